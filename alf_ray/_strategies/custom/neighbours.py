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

_PREFIX = "_alf_ray_user_"  # of the private names
_INSTALL_FOLDERS = {"site-packages", "dist-packages"}
_INITIAL_PATH = frozenset(sys.path)  # as it was before any user's file could add to it
_loading_lock = threading.RLock()
_packages: dict[str, "_Package"] = {}  # by private name
_appended_entries: set[str] = set()  # the entries that this module has added to sys.path


def run_file(path: Path) -> ModuleType:
    """Return a new module of this file. If a module of its folder has been edited, all are imported anew."""
    folder = path.parent
    package_name = _PREFIX + _short_hash(bytes(folder))
    module_name = f"{package_name}._{_short_hash(bytes(path))}"
    with _loading_lock:
        if _Finder not in sys.meta_path:
            sys.meta_path.insert(0, _Finder)
        _append_to_path(folder)
        importlib.invalidate_caches()
        if package_name not in _packages or _packages[package_name].is_edited():
            _packages[package_name] = _Package(package_name, folder)

        loader = _Loader(module_name, str(path))
        spec = ModuleSpec(module_name, loader, origin=loader.path)
        spec.has_location = True  # This gives the module its `__file__`.
        module = importlib.util.module_from_spec(spec)
        sys.modules[module_name] = module
        loader.exec_module(module)
    return module


def _append_to_path(folder: Path) -> None:
    """Put the folder last on sys.path, for pickle and child processes, which know modules by their plain names."""
    entry = os.path.join(folder, ".")  # spelled unlike any entry that a user would add or look for
    _appended_entries.add(entry)
    if entry not in sys.path:
        sys.path.append(entry)


def is_private(module_name: str) -> bool:
    """Return whether `run_file` made the module, or imported it."""
    return module_name.startswith(_PREFIX)


class _Package:
    """The private package of one folder's modules. Creating it forgets those that were imported before."""

    def __init__(self, name: str, folder: Path) -> None:
        self._name = name
        self._folder = folder
        self.sources: dict[Path, bytes] = {}  # as they were imported
        self.builtins = vars(builtins) | {"__import__": self._import}
        # importlib.import_module does not go through `__import__`, so these modules get a stand-in for importlib.
        self._importlib = ModuleType("importlib")
        vars(self._importlib).update(import_module=self._import_module, __getattr__=importlib.__getattribute__)

        for module_name in list(sys.modules):
            if _top_level(module_name) == name:
                del sys.modules[module_name]
        self._module = importlib.util.module_from_spec(ModuleSpec(name, None, is_package=True))
        self._module.__path__ = [str(folder)]
        sys.modules[name] = self._module

    def is_edited(self) -> bool:
        """Return whether a module's file has changed or gone since it was imported."""
        return any(not path.is_file() or path.read_bytes() != source for path, source in self.sources.items())

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] | None = (), level: int = 0
    ) -> ModuleType:
        """Stand in for `__import__`: give the folder's own module if it has one, and else the usual one."""
        is_relative = level != 0
        is_from_c_code = fromlist == []  # C code then looks the plain name up in sys.modules.
        if is_relative or is_from_c_code:
            return builtins.__import__(name, globals, locals, fromlist, level)

        top = _top_level(name)
        importer = globals.get("__file__") if globals else None
        if self._owns(name, importer):
            module = builtins.__import__(f"{self._name}.{name}", globals, locals, fromlist)
            if fromlist:
                return module
            return sys.modules[f"{self._name}.{top}"]  # `import a.b` binds the name `a`.

        if _is_borrowed(top):
            raise ModuleNotFoundError(f"No module named {top!r}", name=top)
        module = builtins.__import__(name, globals, locals, fromlist)
        return self._importlib if module is importlib else module

    def _import_module(self, name: str, package: str | None = None) -> ModuleType:
        """Stand in for `importlib.import_module`."""
        if name.startswith("."):
            return importlib.import_module(name, package)
        return self._import(name, fromlist=("__name__",))  # With a fromlist, it returns the innermost module.

    def _owns(self, name: str, importer: str | None) -> bool:
        """Return whether an import of this name, by the file `importer`, means one of the folder's modules."""
        top, _, submodule = name.partition(".")
        if top == "alf_ray" or self._folder.name in _INSTALL_FOLDERS:
            return False  # A checkout of alf-ray may lie beside the file, and installed libraries are not the user's.
        self._module.__path__ = [str(self._folder), *self._added_subfolders()]
        spec = PathFinder.find_spec(top, self._module.__path__)
        if spec is None:
            return False
        if spec.origin is None:  # A folder without __init__.py comes last, as it does in Python.
            return not _is_library(top) and not _is_elsewhere(top)
        if not _is_library(top):
            return True

        # It is named as a library. That library is meant if the import makes no sense for the user's module.
        imports_itself = spec.origin == importer
        lacks_submodule = bool(submodule) and spec.submodule_search_locations is None
        return not imports_itself and not lacks_submodule

    def _added_subfolders(self) -> list[str]:
        """Return the folders inside this one that the user's code has put on sys.path."""
        subfolders = []
        for entry in sys.path:
            if entry in _INITIAL_PATH or entry in _appended_entries:
                continue
            path = Path(entry).resolve()
            if self._folder in path.parents and not _is_installed(path):
                subfolders.append(str(path))
        return subfolders


class _Loader(SourceFileLoader):
    """Loads a module of a private package, and gives it that package's `__import__`."""

    def get_code(self, fullname: str) -> CodeType:
        """Compile the source itself. Python's cache misses an edit of the same length within the same second."""
        path = Path(self.path)
        source = path.read_bytes()
        _package_of(fullname).sources[path] = source
        return compile(source, self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = _package_of(self.name).builtins
        super().exec_module(module)
        _, _, plain_name = self.name.partition(".")
        if "." not in plain_name and _is_library(plain_name):
            _fall_back_on_library(module, plain_name)


class _Finder:
    """The entry of sys.meta_path that has `_Loader` load every module of a private package."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if _top_level(name) not in _packages:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec


def _package_of(module_name: str) -> _Package:
    return _packages[_top_level(module_name)]


def _top_level(module_name: str) -> str:
    """Return the part of a dotted name before its first dot."""
    top, _, _ = module_name.partition(".")
    return top


def _origin(name: str) -> Path | None:
    """Return the file or folder that a plain import of this top-level name would give."""
    try:
        spec = importlib.util.find_spec(name)
    except ValueError:  # a module without a spec, such as __main__
        return None
    if spec is None:
        return None
    package_folders = list(spec.submodule_search_locations or ())
    location = package_folders[0] if package_folders else spec.origin
    return Path(location) if location else None


def _is_installed(path: Path) -> bool:
    return not _INSTALL_FOLDERS.isdisjoint(path.parts)


def _is_library(name: str) -> bool:
    """Return whether this top-level name is that of one of Python's modules, or of an installed one."""
    if name in sys.stdlib_module_names:
        return True
    origin = _origin(name)
    return origin is not None and _is_installed(origin)


def _is_borrowed(name: str) -> bool:
    """Return whether Python finds the module only because a strategy's folder was appended to sys.path."""
    origin = _origin(name)
    if origin is None or os.path.join(origin.parent, ".") not in _appended_entries:
        return False
    other_entries = [entry for entry in sys.path if entry not in _appended_entries]
    return PathFinder.find_spec(name, other_entries) is None


def _is_elsewhere(name: str) -> bool:
    """Return whether the caller has a module of this name, other than a folder without __init__.py."""
    origin = _origin(name)
    if origin is None or _is_borrowed(name):
        return False
    return origin.is_file() or (origin / "__init__.py").is_file()


def _fall_back_on_library(module: ModuleType, library: str) -> None:
    """Make a module that is named as a library take the names that it lacks from that library.

    Otherwise a strategy in random.py would take Python's module away from the files beside it.
    """

    def from_library(name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(importlib.import_module(library), name)

    vars(module).setdefault("__getattr__", from_library)


def _short_hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]
