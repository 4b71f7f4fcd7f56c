"""Compiling a kernel, with a disk cache that cannot go stale and is never required."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable)
_SOURCES = ("kernel.py", "lanes.py", "variates.py", "walker.py", "moves.py", "layout.py")  # in either kernel's folder
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


def compiled(function: Callable) -> Any:
    # Numba watches only the function's own file, but it names the cache after the function.
    sources = [Path(__file__), *(Path(inspect.getfile(function)).with_name(name) for name in _SOURCES)]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources if path.exists()))
    function.__qualname__ += f"_{digest.hexdigest()[:12]}"
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return njit(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """For a kernel's parts. A call would copy every array's descriptor."""
    return cast(Function, njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function))
