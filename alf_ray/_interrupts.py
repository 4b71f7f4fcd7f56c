"""Ctrl-C and SIGTERM, made to arrive.

Python raises KeyboardInterrupt wherever the main thread happens to be. A finaliser or a C library can swallow it
there, or turn it into another error, and a long C call puts it off.
"""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from alf_ray._text import printable

EXIT_CODE = 130
SOLVER_THREAD = "HiGHS"  # the name of threads that may be slow to stop
_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_AGAIN_SECONDS = 0.1
_DEADLINE_SECONDS, _WRAP_UP_SECONDS = 2.0, 60.0
_absorbed = threading.Event()
_own = threading.local()
_messages: list[str] = []  # of the `stoppable` blocks that the main thread is in


class Interrupted(KeyboardInterrupt):
    """Its message says how to go on."""


def _interrupt_behind(error: BaseException | None) -> KeyboardInterrupt | None:
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error


class _Stop:
    """Raises KeyboardInterrupt on a signal, and again until the main thread is on its way out."""

    def __init__(self) -> None:
        self.asked, self.over, self._repeating = False, False, False

    def __call__(self, *_: object) -> None:
        repeated, self._repeating = self._repeating, False
        if repeated and not self.asked:  # it has been absorbed meanwhile
            return
        if not self.asked:
            self.asked = True
            threading.Thread(target=self._repeat, daemon=True).start()
        if not self.over and not (repeated and _interrupt_behind(sys.exception())):
            raise KeyboardInterrupt

    def _repeat(self) -> None:
        time.sleep(_AGAIN_SECONDS)
        while self.asked and not self.over:
            self._repeating = True
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
            time.sleep(_AGAIN_SECONDS)


@contextmanager
def stoppable(message: str = "") -> Iterator[None]:
    """After either signal the block ends in `Interrupted`, with the message of the innermost block that has one."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    outer, hook = signal.getsignal(signal.SIGINT), sys.unraisablehook
    stop = outer if isinstance(outer, _Stop) else _Stop()

    def quiet(lost: Any) -> None:
        if not isinstance(lost.exc_value, KeyboardInterrupt):
            hook(lost)

    before = {number: signal.signal(number, stop) for number in _SIGNALS}
    sys.unraisablehook = quiet
    _messages.append(message)
    try:
        yield
        if stop.asked:
            raise KeyboardInterrupt
    except BaseException as error:
        cause = _interrupt_behind(error)  # Typer, for one, turns it into an exit
        if stop.asked or cause:
            raise Interrupted(str(cause) if isinstance(cause, Interrupted) else _message()) from None
        raise
    finally:
        if stop is not outer:
            stop.over = True
            time.sleep(0.02 * stop.asked)  # a repeat that is under way must not reach the caller's handler
        _messages.pop()
        sys.unraisablehook = hook
        for number, handler in before.items():
            with suppress(TypeError):  # a handler that was not set from Python cannot be put back
                signal.signal(number, handler)


def absorb_interrupt() -> None:
    """For a handler that turns Ctrl-C into a result. A second one still stops it."""
    if isinstance(stop := signal.getsignal(signal.SIGINT), _Stop):
        stop.asked = False
    _absorbed.set()


def _message() -> str:
    return next(filter(None, reversed(_messages)), "Interrupted.")


@contextmanager
def threads(count: int) -> Iterator[ThreadPoolExecutor]:
    """Only the main thread is interrupted. So when the block ends, work that calls `stop_if_abandoned` ends too."""
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(count, initializer=lambda: setattr(_own, "abandoned", abandoned))
    try:
        yield pool
    finally:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)


def stop_if_abandoned() -> None:
    if hasattr(_own, "abandoned") and _own.abandoned.is_set():
        raise Interrupted


def exit_if_stuck() -> None:
    """End the process when a signal has not done so in time. For the command line: the store survives any kill."""
    listening, ringing = socket.socketpair()
    ringing.setblocking(False)
    signal.set_wakeup_fd(ringing.detach(), warn_on_full_buffer=False)  # written at once, whatever Python is doing

    def watch() -> None:
        while listening.recv(1)[0] not in _SIGNALS:
            pass
        message = _message()
        if _absorbed.wait(_DEADLINE_SECONDS):
            time.sleep(_WRAP_UP_SECONDS)
        os.write(2, f"\n{printable(message)}\n".encode(errors="backslashreplace"))
        os._exit(EXIT_CODE)

    threading.Thread(target=watch, daemon=True).start()
