"""Decorators that compile a kernel with Numba, with a disk cache that cannot go stale and is never required.

Both this folder's kernel and the solver's use them. Whatever a kernel calls, and every constant that it reads, must be
defined in the kernel's own folder: Numba freezes those into the machine code, and only that folder is watched.
"""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable)

_OPTIONS = {
    "nogil": True,  # so that several threads can anneal at once
    "error_model": "numpy",  # no test for a division by zero
    "_nrt": False,  # no reference counting, so a kernel cannot allocate arrays
}


def compiled(function: Callable) -> Any:
    """Compile a kernel's entry point at its first call, and cache the machine code on disk if that is possible."""
    # Numba watches only the function's own file. But it names the cache after the function, so a digest in that name
    # makes a change to any other source start a new cache.
    folder = Path(inspect.getfile(function)).parent
    function.__qualname__ += f"_{_source_digest(folder)}"
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return njit(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile a part of a kernel into its callers, since a real call would copy the descriptor of every array.

    The result can be called only from compiled code.
    """
    compile_inline = njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
    return cast(Function, compile_inline(function))


def _source_digest(folder: Path) -> str:
    """Return a short hash of this file and of every module in the folder."""
    digest = hashlib.sha256()
    for path in [Path(__file__), *sorted(folder.glob("*.py"))]:
        if path.is_file():
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]
