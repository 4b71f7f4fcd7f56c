"""Compiling the kernel, with a disk cache that cannot go stale and is never required."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit

_SOURCES = ("kernel.py", "lanes.py", "variates.py", "compiling.py")
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


def compiled(function: Callable) -> Any:
    # Numba watches only the function's own file, but it names the cache after the function.
    digest = hashlib.sha256(b"".join(Path(__file__).with_name(name).read_bytes() for name in _SOURCES))
    function.__qualname__ += f"_{digest.hexdigest()[:12]}"
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return njit(**_OPTIONS)(function)
