"""Loading and calling a user's function, so that whatever goes wrong is reported with the user's own file and line.

A *reference* names a function, as FILE.py:NAME or as MODULE:NAME.
"""

import importlib
import inspect
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from alf_ray._errors import InputError
from alf_ray._schema import suggest
from alf_ray._strategies.custom import neighbours

# The file names of alf-ray's own code, and of Python's, start with one of these.
_NOT_THE_USERS = (str(Path(__file__).parents[2]), sys.base_prefix, "<frozen")
_MAX_CAUSE_CHARACTERS = 1000
_ALARM_REPEAT_SECONDS = 1  # A bare `except:` in the user's code can swallow one alarm.


class Reference(NamedTuple):
    """The two parts of FILE.py:NAME or MODULE:NAME."""

    container: str  # the file or the module. It is empty if the text had no colon
    name: str

    @classmethod
    def parse(cls, text: str) -> "Reference":
        container, _, name = text.rpartition(":")
        return cls(container, name)

    @property
    def is_in_file(self) -> bool:
        return self.container.endswith(".py")


class _Overtime(BaseException):
    """The user's code has run for too long. This is no Exception, because that code might catch those."""


def load(text: str, base: Path) -> Any:
    """Return the function that this reference names. A file's path is relative to `base`."""
    reference = Reference.parse(text)
    if not reference.container or not reference.name:
        raise InputError(f"function: {text!r} should be FILE.py:NAME or MODULE:NAME")
    module = _load_module(reference, base)
    function = getattr(module, reference.name, None)
    if not callable(function):
        generator_names = [name for name, value in vars(module).items() if inspect.isgeneratorfunction(value)]
        suggestion = suggest(reference.name, generator_names) if generator_names else ""
        raise InputError(f"function: {reference.container} has no function {reference.name!r}. {suggestion}")
    return function


def _load_module(reference: Reference, base: Path) -> ModuleType:
    """Run the reference's file, or import its module."""
    path = (base / Path(reference.container).expanduser()).resolve()
    if reference.is_in_file and not path.is_file():
        raise InputError(f"function: there is no file {path}")
    try:
        if reference.is_in_file:
            return neighbours.run_file(path)
        return importlib.import_module(reference.container)
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"function: cannot import {reference.container}: {_describe(error, str(path))}") from None


def reference_to(function: Callable) -> str:
    """Return the reference that is stored for a function given in Python. Without a file it is Python:NAME."""
    file = file_of(function)
    container = Path(file).name if file else "Python"
    name = getattr(function, "__name__", type(function).__name__)
    return f"{container}:{name}"


def file_of(function: Callable) -> str | None:
    """Return the file from which the function can be loaded again, or None."""
    module = sys.modules.get(getattr(function, "__module__", ""))
    if module is None:
        return None
    if module.__name__ == "__main__":
        return None  # Loading the user's script would run its experiment a second time.
    name = getattr(function, "__name__", "")
    if vars(module).get(name) is not function:
        return None  # It is not defined at the top level of its module.
    return getattr(module, "__file__", None)


def unwrapped(function: Any) -> Any:
    """Return the function inside any `functools.partial` and decorators."""
    return inspect.unwrap(getattr(function, "func", function))


def place(function: Callable, generator: Any = None) -> str:
    """Return "FILE, line N" for the `yield` at which the generator waits, or else for the function's first line."""
    while inspect.isgenerator(getattr(generator, "gi_yieldfrom", None)):
        generator = generator.gi_yieldfrom
    if frame := getattr(generator, "gi_frame", None):
        return f"{frame.f_code.co_filename}, line {frame.f_lineno}"
    if code := _code_of(function):
        return f"{code.co_filename}, line {code.co_firstlineno}"
    return reference_to(function)


def _code_of(function: Callable) -> Any:
    """Return the function's code object. A callable object has none."""
    return getattr(unwrapped(function), "__code__", None)


@contextmanager
def guarded(function: Callable, seconds: float) -> Iterator[None]:
    """Turn any error of the user's function in this block into an InputError, and likewise its taking too long."""
    code = _code_of(function)
    file = code.co_filename if code else ""
    try:
        with _time_limit(seconds):
            yield
    except StopIteration:  # The user's generator has returned.
        raise
    except _Overtime as error:
        line = _innermost_user_line(error, file) or place(function)
        advice = f"it has yielded nothing for {seconds:g} s. If it needs longer, raise `max_seconds`"
        raise InputError(f"{line}: {advice}") from None
    except (Exception, SystemExit) as error:
        raise InputError(_describe(error, file)) from None


@contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    """Raise _Overtime in the block after so many seconds. That takes a signal, so other threads have no limit."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def raise_overtime(*_: object) -> None:
        raise _Overtime

    previous_handler = signal.signal(signal.SIGALRM, raise_overtime)
    previous_timer = signal.setitimer(signal.ITIMER_REAL, seconds, _ALARM_REPEAT_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *previous_timer)
        with suppress(TypeError):  # A handler that was not set from Python cannot be put back.
            signal.signal(signal.SIGALRM, previous_handler)


def _describe(error: BaseException, file: str) -> str:
    """Return the user's line at which the error arose, if there is one, and then the error."""
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    parts = [_innermost_user_line(error, file), cause[:_MAX_CAUSE_CHARACTERS]]
    return ": ".join(part for part in parts if part)


def _innermost_user_line(error: BaseException, file: str) -> str | None:
    """Return the traceback's last line in `file`, or else its last that is neither alf-ray's nor Python's."""
    frames = traceback.extract_tb(error.__traceback__)
    user_frames = [frame for frame in frames if frame.filename == file]
    if not user_frames:
        user_frames = [frame for frame in frames if not frame.filename.startswith(_NOT_THE_USERS)]
    if not user_frames:
        return None
    innermost = user_frames[-1]
    return f"{innermost.filename}, line {innermost.lineno}"
