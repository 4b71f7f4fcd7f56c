"""Digests of a user's code, by which an output folder notices that the code has been edited.

Comments and line numbers play no part in them. They are stored, so the text that is hashed must never change.
"""

import ast
import hashlib
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from types import CodeType
from typing import Any

from alf_ray._strategies.custom import neighbours
from alf_ray._strategies.custom.user_code import unwrapped


def function_digest(function: Callable) -> str:
    """Return a digest such as "Python 3.11 CODE IMPORTS".

    CODE stands for the function, and for what it uses of its module's functions and constants. IMPORTS stands for the
    files beside it that it imports. Only a function that was given as FILE.py:NAME has that word.
    """
    function = unwrapped(function)
    namespace = getattr(function, "__globals__", {})
    outline = _Outliner(namespace).outline(function)
    words = ["Python", f"{sys.version_info.major}.{sys.version_info.minor}", _hash(outline)]
    if neighbours.is_private(namespace.get("__name__", "")):
        words.append(_imports_digest(Path(namespace["__file__"])))
    return " ".join(words)


def shows_edit(old_digest: str | None, new_digest: str | None) -> bool:
    """Return whether two digests prove that the code has changed."""
    if not old_digest or not new_digest:
        return False
    _, old_python, *old_hashes = old_digest.split()
    _, new_python, *new_hashes = new_digest.split()
    if old_python != new_python:
        return False  # The same source gives other bytecode.
    # A hash that only one of them has proves nothing.
    return any(old != new for old, new in zip(old_hashes, new_hashes, strict=False))


class _Outliner:
    """Describes functions of one module as nested lists of their bytecode, names and constants."""

    def __init__(self, namespace: dict[str, Any]) -> None:
        self._namespace = namespace
        self._visited: set[Callable] = set()  # Functions may call each other in a circle.

    def outline(self, value: Any) -> Any:
        """Return the outline of a function of this module that is new to it, and treat anything else as a constant."""
        is_from_module = inspect.isfunction(value) and value.__globals__ is self._namespace
        if not is_from_module or value in self._visited:
            return _constant(value)
        self._visited.add(value)
        positional_defaults = value.__defaults__ or ()
        keyword_defaults = value.__kwdefaults__ or {}
        defaults = [_constant(default) for default in (*positional_defaults, *keyword_defaults.values())]
        return [self._outline_code(value.__code__), defaults]

    def _outline_code(self, code: CodeType) -> list[Any]:
        # The code of an inner function is among the constants.
        constants = [self._outline_code(item) if inspect.iscode(item) else _constant(item) for item in code.co_consts]
        used_globals = [self.outline(self._namespace.get(name)) for name in code.co_names]
        return [code.co_code, code.co_names, constants, used_globals]


def _constant(value: Any) -> Any:
    """Return numbers, text and tuples of them. Anything else gives None, as its repr may differ between runs."""
    if isinstance(value, tuple):
        return [_constant(item) for item in value]
    if isinstance(value, int | float | str | bytes):
        return value
    return None


def _imports_digest(file: Path) -> str:
    """Return a digest of the files beside this one that it imports, at any depth.

    They are parsed and not run, so that imports inside functions count too.
    """
    syntax_trees: dict[Path, str] = {}
    waiting = [file]
    while waiting:
        path = waiting.pop()
        if path in syntax_trees:
            continue
        try:
            tree = ast.parse(path.read_bytes())
            syntax_trees[path] = ast.dump(tree)
            waiting += _imported_files(tree, path, file.parent)
        except (OSError, SyntaxError, ValueError):
            continue  # The import itself will report it.
    syntax_trees.pop(file, None)
    return _hash(sorted(syntax_trees.values()))


def _imported_files(tree: ast.AST, importer: Path, folder: Path) -> list[Path]:
    """Return the files that the import statements of `importer` name. Absolute imports are looked for in `folder`."""
    files = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                files += _files_along(folder, alias.name)
        elif isinstance(node, ast.ImportFrom) and node.level <= len(importer.parents):
            start = importer.parents[node.level - 1] if node.level else folder  # `level` counts the leading dots.
            module = node.module or ""
            for alias in node.names:
                files += _files_along(start, f"{module}.{alias.name}")
    return files


def _files_along(folder: Path, dotted_name: str) -> list[Path]:
    """Return the files that importing this name runs: for a.b, those of both a and a.b."""
    parts = [part for part in dotted_name.split(".") if part]
    if parts[0] == "alf_ray":  # A checkout of alf-ray may lie beside the file.
        return []
    candidates = []
    for part in parts:
        candidates += [folder / f"{part}.py", folder / part / "__init__.py"]
        folder = folder / part
    return [path for path in candidates if path.is_file()]


def _hash(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:12]
