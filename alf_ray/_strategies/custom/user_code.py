"""Loading a user's function, and telling what went wrong in it by its own file and line."""

import hashlib
import importlib
import inspect
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from alf_ray._errors import InputError
from alf_ray._schema import suggest
from alf_ray._strategies.custom import neighbours
from alf_ray._strategies.custom.digests import imports_digest

_PACKAGE = str(Path(__file__).parents[2])


class _Overtime(BaseException):
    """Not an Exception, which the user's code might catch."""


def load(reference: str, base: Path) -> Any:
    """`reference` is FILE.py:NAME, relative to `base`, or MODULE:NAME."""
    where, _, name = reference.rpartition(":")
    if not where or not name:
        raise InputError(f"function: {reference!r} should be FILE.py:NAME or MODULE:NAME")
    path = (base / Path(where).expanduser()).resolve()
    if where.endswith(".py") and not path.is_file():
        raise InputError(f"function: there is no file {path}")
    try:
        module = neighbours.run_file(path) if where.endswith(".py") else importlib.import_module(where)
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"function: cannot import {where}: {_described(error, str(path))}") from None
    if not callable(function := getattr(module, name, None)):
        functions = [key for key, value in vars(module).items() if inspect.isgeneratorfunction(value)]
        raise InputError(f"function: {where} has no function {name!r}. {suggest(name, functions) * bool(functions)}")
    return function


def name_of(function: Callable) -> str:
    file = file_of(function)
    return f"{Path(file).name if file else 'Python'}:{getattr(function, '__name__', type(function).__name__)}"


def file_of(function: Callable) -> str | None:
    """The file that it can be loaded from again, if there is one. A script would run its sweep a second time."""
    module = sys.modules.get(getattr(function, "__module__", ""))
    reachable = module and module.__name__ != "__main__" and vars(module).get(getattr(function, "__name__", ""))
    return getattr(module, "__file__", None) if reachable is function else None


def digest(function: Any) -> str:
    """Of its code, and of the functions of its module that it calls. Comments and line numbers play no part.

    For a function from FILE.py, a further word stands for the files beside it that it imports.
    """
    seen: set[Any] = set()

    def parts(code: Any, names: dict[str, Any]) -> list[Any]:
        constants = [parts(one, names) if inspect.iscode(one) else _constant(one) for one in code.co_consts]
        return [code.co_code, code.co_names, constants, [of(names.get(name), names) for name in code.co_names]]

    def of(value: Any, names: dict[str, Any]) -> Any:
        if not inspect.isfunction(value) or value.__globals__ is not names or value in seen:
            return _constant(value)
        seen.add(value)
        defaults = [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
        return [parts(value.__code__, names), list(map(_constant, defaults))]

    own = _unwrapped(function)
    module = getattr(own, "__globals__", {})
    text = repr(of(own, module))
    words = ["Python", f"{sys.version_info[0]}.{sys.version_info[1]}", hashlib.sha256(text.encode()).hexdigest()[:12]]
    if neighbours.is_private(module.get("__name__", "")):
        words.append(imports_digest(Path(module["__file__"])))
    return " ".join(words)


def edited(before: str | None, now: str | None) -> bool:
    """From two digests. Those of different Pythons cannot be compared, and nor can a word that only one has."""
    if not before or not now or before.split()[:2] != now.split()[:2]:
        return False
    return any(old != new for old, new in zip(before.split(), now.split(), strict=False))


def _constant(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_constant, value))
    return value if isinstance(value, int | float | str | bytes) else None


def _unwrapped(function: Any) -> Any:
    return inspect.unwrap(getattr(function, "func", function))  # past functools.partial and decorators


def place(function: Callable, generator: Any = None) -> str:
    """The line at which the generator waits, or else the function's first."""
    while inspect.isgenerator(getattr(generator, "gi_yieldfrom", None)):
        generator = generator.gi_yieldfrom
    if frame := getattr(generator, "gi_frame", None):
        return f"{frame.f_code.co_filename}, line {frame.f_lineno}"
    code = getattr(_unwrapped(function), "__code__", None)
    return f"{code.co_filename}, line {code.co_firstlineno}" if code else name_of(function)


@contextmanager
def guarded(function: Callable, seconds: float) -> Iterator[None]:
    """An error in the block becomes an InputError. So does its taking too long, if this is the main thread."""
    file = place(function).rpartition(", line ")[0]
    try:
        with _deadline(seconds):
            yield
    except StopIteration:
        raise
    except _Overtime as error:
        advice = f"it has yielded nothing for {seconds:g} s. If it needs longer, raise `max_seconds`"
        raise InputError(f"{_line(error, file) or place(function)}: {advice}") from None
    except (Exception, SystemExit) as error:
        raise InputError(_described(error, file)) from None


@contextmanager
def _deadline(seconds: float) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def overtime(*_: object) -> None:
        raise _Overtime

    handler = signal.signal(signal.SIGALRM, overtime)
    timer = signal.setitimer(signal.ITIMER_REAL, seconds, 1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        with suppress(TypeError):  # a handler that was not set from Python cannot be put back
            signal.signal(signal.SIGALRM, handler)


def _described(error: BaseException, file: str) -> str:
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return ": ".join(filter(None, [_line(error, file), cause[:1000]]))


def _line(error: BaseException, file: str) -> str | None:
    """The innermost of the user's own lines."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if frame.filename == file]
    own = own or [frame for frame in frames if not frame.filename.startswith((_PACKAGE, sys.base_prefix, "<frozen"))]
    return f"{own[-1].filename}, line {own[-1].lineno}" if own else None
