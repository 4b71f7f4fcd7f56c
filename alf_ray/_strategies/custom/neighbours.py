"""Running a user's file so that it imports the modules beside it, and nobody else does.

Python keeps one module for each name, so two folders that each have a settings.py would share the first. Here each
folder is a package under a private name, and its modules get an `__import__` that looks in that package first.
"""

import builtins
import hashlib
import importlib
import importlib.util
import os
import sys
import threading
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

_PREFIX = "_alf_ray_user_"
_INSTALLED = {"site-packages", "dist-packages"}
_FIRST_PATH = frozenset(sys.path)  # before any user's file could add to it
_loading = threading.RLock()
_packages: dict[str, "_Package"] = {}  # by private name
_appended: set[str] = set()  # our entries of sys.path


def run_file(path: Path) -> ModuleType:
    """Return a new module of this file. If a module of its folder has been edited, all are imported anew."""
    folder = path.parent
    name = _PREFIX + _short_hash(bytes(folder))
    with _loading:
        if _Finder not in sys.meta_path:
            sys.meta_path.insert(0, _Finder)
        _append_to_path(folder)
        importlib.invalidate_caches()
        if name not in _packages or _packages[name].is_edited():
            _packages[name] = _Package(name, folder)
        own_name = f"{name}._{_short_hash(bytes(path))}"
        loader = _Loader(own_name, str(path))
        module = importlib.util.module_from_spec(_spec(own_name, loader))
        sys.modules[own_name] = module
        loader.exec_module(module)
    return module


def _append_to_path(folder: Path) -> None:
    """Serve pickle and child processes, which know modules by their plain names."""
    entry = os.path.join(folder, ".")  # spelled unlike any entry that a user would add or look for
    _appended.add(entry)
    if entry not in sys.path:
        sys.path.append(entry)


def is_private(module_name: str) -> bool:
    """Return whether `run_file` made the module, or imported it."""
    return module_name.startswith(_PREFIX)


class _Package:
    """One folder's modules. Making it forgets those that were imported before."""

    def __init__(self, name: str, folder: Path) -> None:
        self._name = name
        self._folder = folder
        self.sources: dict[Path, bytes] = {}  # as they were imported
        self.builtins = vars(builtins) | {"__import__": self._import}
        # importlib.import_module does not go through `__import__`, so these modules get a stand-in for importlib.
        self._importlib = ModuleType("importlib")
        vars(self._importlib).update(import_module=self._import_module, __getattr__=importlib.__getattribute__)
        for known in list(sys.modules):
            if known.partition(".")[0] == name:
                del sys.modules[known]
        self._module = importlib.util.module_from_spec(ModuleSpec(name, None, is_package=True))
        self._module.__path__ = [str(folder)]
        sys.modules[name] = self._module

    def is_edited(self) -> bool:
        return any(not path.is_file() or path.read_bytes() != source for path, source in self.sources.items())

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] | None = (), level: int = 0
    ) -> ModuleType:
        top = name.partition(".")[0]
        from_c_code = fromlist == []  # which then looks the plain name up in sys.modules
        if level or from_c_code:
            return builtins.__import__(name, globals, locals, fromlist, level)
        if self._owns(name, (globals or {}).get("__file__")):
            module = builtins.__import__(f"{self._name}.{name}", globals, locals, fromlist)
            return module if fromlist else sys.modules[f"{self._name}.{top}"]
        if _is_borrowed(top):
            raise ModuleNotFoundError(f"No module named {top!r}", name=top)
        module = builtins.__import__(name, globals, locals, fromlist)
        return self._importlib if module is importlib else module

    def _import_module(self, name: str, package: str | None = None) -> ModuleType:
        if name.startswith("."):
            return importlib.import_module(name, package)
        return self._import(name, fromlist=("__name__",))

    def _owns(self, name: str, importer: str | None) -> bool:
        """Return whether an import of this name, by the file `importer`, means one of the folder's modules."""
        top, _, submodule = name.partition(".")
        if top == "alf_ray" or self._folder.name in _INSTALLED:
            return False
        self._module.__path__ = [str(self._folder), *self._added_subfolders()]
        spec = PathFinder.find_spec(top, self._module.__path__)
        if spec is None:
            return False
        if spec.origin is None:  # a folder without __init__.py comes last, as it does in Python
            return not _is_library(top) and not _is_elsewhere(top)
        imports_itself = spec.origin == importer
        lacks_submodule = bool(submodule) and spec.submodule_search_locations is None
        return not (_is_library(top) and (imports_itself or lacks_submodule))

    def _added_subfolders(self) -> list[str]:
        added = [Path(entry).resolve() for entry in sys.path if entry not in _FIRST_PATH and entry not in _appended]
        return [str(path) for path in added if self._folder in path.parents and not _INSTALLED & set(path.parts)]


class _Loader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        """Compile the source itself. Python's cache misses an edit of the same length within the same second."""
        path = Path(self.path)
        source = path.read_bytes()
        _package_of(fullname).sources[path] = source
        return compile(source, self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = _package_of(self.name).builtins
        super().exec_module(module)
        plain_name = self.name.partition(".")[2]
        if "." not in plain_name and _is_library(plain_name):
            _fall_back_on_library(module, plain_name)


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name.partition(".")[0] not in _packages:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec


def _spec(name: str, loader: _Loader) -> ModuleSpec:
    spec = ModuleSpec(name, loader, origin=loader.path)
    spec.has_location = True
    return spec


def _package_of(module_name: str) -> _Package:
    return _packages[module_name.partition(".")[0]]


def _origin(name: str) -> Path | None:
    """Return the file or folder that a plain import of this top-level name would give."""
    try:
        spec = importlib.util.find_spec(name)
    except ValueError:  # a module without a spec, such as __main__
        return None
    if spec is None:
        return None
    places = [*(spec.submodule_search_locations or ()), spec.origin]
    return Path(places[0]) if places[0] else None


def _is_library(name: str) -> bool:
    if name in sys.stdlib_module_names:
        return True
    origin = _origin(name)
    return origin is not None and bool(_INSTALLED & set(origin.parts))


def _is_borrowed(name: str) -> bool:
    """Return whether Python finds the module only because a strategy's folder was appended to sys.path."""
    origin = _origin(name)
    if origin is None or os.path.join(origin.parent, ".") not in _appended:
        return False
    return PathFinder.find_spec(name, [entry for entry in sys.path if entry not in _appended]) is None


def _is_elsewhere(name: str) -> bool:
    """Return whether the caller has a module of this name, other than a folder without __init__.py."""
    origin = _origin(name)
    if origin is None or _is_borrowed(name):
        return False
    return origin.is_file() or (origin / "__init__.py").is_file()


def _fall_back_on_library(module: ModuleType, library: str) -> None:
    """Let a strategy in random.py not take Python's module away from the files beside it."""

    def from_library(name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(importlib.import_module(library), name)

    vars(module).setdefault("__getattr__", from_library)


def _short_hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]
