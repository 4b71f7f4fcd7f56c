"""The files beside a user's file that it imports. They are read and not run, so imports inside functions count."""

import ast
import hashlib
from contextlib import suppress
from pathlib import Path


def imports_digest(file: Path) -> str:
    """Return a digest of those files, at any depth. Comments and line numbers play no part."""
    trees: dict[Path, str] = {}
    waiting = [file]
    while waiting:
        path = waiting.pop()
        if path in trees:
            continue
        with suppress(OSError, SyntaxError, ValueError):  # the import itself will report it
            tree = ast.parse(path.read_bytes())
            trees[path] = ast.dump(tree)
            waiting += _imported(tree, path, file.parent)
    trees.pop(file, None)
    return hashlib.sha256(repr(sorted(trees.values())).encode()).hexdigest()[:12]


def _imported(tree: ast.AST, path: Path, folder: Path) -> list[Path]:
    files = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                files += _files_along(folder, alias.name)
        elif isinstance(node, ast.ImportFrom) and node.level <= len(path.parents):
            start = path.parents[node.level - 1] if node.level else folder
            for alias in node.names:
                files += _files_along(start, f"{node.module or ''}.{alias.name}")
    return files


def _files_along(folder: Path, dotted: str) -> list[Path]:
    parts = [part for part in dotted.split(".") if part]
    if parts[0] == "alf_ray":  # a checkout may lie beside the file
        return []
    candidates = []
    for part in parts:
        candidates += [folder / f"{part}.py", folder / part / "__init__.py"]
        folder = folder / part
    return [path for path in candidates if path.is_file()]
