"""Makes sure that Ctrl-C and SIGTERM stop the work.

Python raises KeyboardInterrupt wherever the main thread happens to be, which can fail in three ways:

- A finaliser or a C library can swallow it, or turn it into another error. `stoppable` raises it again and again.
- Other threads never get it. `threads` tells them when their work is no longer wanted.
- A long C call puts it off. `exit_if_stuck` then ends the process.

An interrupt is *absorbed* when the code that catches it goes on to finish with the result that it has so far.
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

INTERRUPTED_EXIT_CODE = 130  # by the shell's convention, 128 + SIGINT
SOLVER_THREAD_NAME = "HiGHS"  # the name of threads that may be slow to stop

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_REPEAT_SECONDS = 0.1  # between two attempts to interrupt the main thread
_LAST_REPEAT_SECONDS = 0.02  # for a repeated signal that has been sent to arrive
_DEADLINE_SECONDS = 2.0  # from a signal until the process is ended by force
_WRAP_UP_SECONDS = 60.0  # the further time that an absorbed interrupt gets
_STDERR = 2

_was_absorbed = threading.Event()
_pool_thread = threading.local()  # in a thread of `threads`, `abandoned` is set once the block has ended
_block_messages: list[str] = []  # of the `stoppable` blocks that the main thread is in, the outermost first


class Interrupted(KeyboardInterrupt):
    """The work was stopped by a signal. The message says how to go on."""


class _StopHandler:
    """A signal handler that raises KeyboardInterrupt, and raises it again until the main thread is on its way out."""

    def __init__(self) -> None:
        self.stop_requested = False
        self.block_ended = False  # the outermost `stoppable` block
        self._next_signal_is_repeat = False

    def __call__(self, *_: object) -> None:
        is_repeat = self._next_signal_is_repeat
        self._next_signal_is_repeat = False
        if is_repeat and not self.stop_requested:  # the interrupt has been absorbed meanwhile
            return
        if not self.stop_requested:
            self.stop_requested = True
            threading.Thread(target=self._repeat_signal, daemon=True).start()
        if self.block_ended:
            return
        if is_repeat and _interrupt_behind(sys.exception()):  # the main thread is cleaning up after the first
            return
        raise KeyboardInterrupt

    def _repeat_signal(self) -> None:
        time.sleep(_REPEAT_SECONDS)
        while self.stop_requested and not self.block_ended:
            self._next_signal_is_repeat = True
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
            time.sleep(_REPEAT_SECONDS)


@contextmanager
def stoppable(message: str = "") -> Iterator[None]:
    """End the block in `Interrupted` after Ctrl-C or SIGTERM, whatever becomes of the KeyboardInterrupt.

    Blocks may be nested, and then share one handler. The error has the message of the innermost block that has one.
    Outside the main thread, which alone can handle signals, the block does nothing.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    outer_handler = signal.getsignal(signal.SIGINT)
    handler = outer_handler if isinstance(outer_handler, _StopHandler) else _StopHandler()
    is_outermost = handler is not outer_handler
    previous_hook = sys.unraisablehook

    def hide_swallowed_interrupt(unraisable: Any) -> None:
        """Keep Python from printing an interrupt that was raised in a finaliser. It will be raised again."""
        if not isinstance(unraisable.exc_value, KeyboardInterrupt):
            previous_hook(unraisable)

    previous_handlers = {number: signal.signal(number, handler) for number in _STOP_SIGNALS}
    sys.unraisablehook = hide_swallowed_interrupt
    _block_messages.append(message)
    try:
        yield
        if handler.stop_requested:
            raise KeyboardInterrupt
    except BaseException as error:
        interrupt = _interrupt_behind(error)  # Typer, for one, turns it into an exit
        if isinstance(interrupt, Interrupted):  # from an inner block, with its message
            raise Interrupted(str(interrupt)) from None
        if handler.stop_requested or interrupt:
            raise Interrupted(_innermost_message()) from None
        raise
    finally:
        if is_outermost:
            handler.block_ended = True
            if handler.stop_requested:
                time.sleep(_LAST_REPEAT_SECONDS)  # a repeat that is under way must not reach the caller's handler
        _block_messages.pop()
        sys.unraisablehook = previous_hook
        for number, previous_handler in previous_handlers.items():
            with suppress(TypeError):  # a handler that was not set from Python cannot be put back
                signal.signal(number, previous_handler)


def absorb_interrupt() -> None:
    """Stop repeating an interrupt that the caller will turn into a result. A second signal still stops the work."""
    handler = signal.getsignal(signal.SIGINT)
    if isinstance(handler, _StopHandler):
        handler.stop_requested = False
    _was_absorbed.set()


def _interrupt_behind(error: BaseException | None) -> KeyboardInterrupt | None:
    """Return the interrupt that is this error, or that was being handled when it was raised, if there is one."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error


def _innermost_message() -> str:
    for message in reversed(_block_messages):
        if message:
            return message
    return "Interrupted."


@contextmanager
def abandonable_threads(count: int) -> Iterator[ThreadPoolExecutor]:
    """Provide a pool of threads whose work is abandoned when the block ends.

    Nothing waits for that work. What has not begun is cancelled, and the rest ends at its next `stop_if_abandoned`.
    """
    abandoned = threading.Event()

    def prepare_thread() -> None:
        _pool_thread.abandoned = abandoned

    pool = ThreadPoolExecutor(count, initializer=prepare_thread)
    try:
        yield pool
    finally:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)


def stop_if_abandoned() -> None:
    """Raise `Interrupted` if this thread belongs to a `threads` block that has ended."""
    if hasattr(_pool_thread, "abandoned") and _pool_thread.abandoned.is_set():
        raise Interrupted


def exit_if_stuck() -> None:
    """Start a thread that ends the process if a signal has not done so in time.

    This is for the command line only. It loses nothing, because the output folder survives any kill.
    """
    # Python writes a signal's number to this socket at once, whatever the main thread is doing.
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach(), warn_on_full_buffer=False)
    threading.Thread(target=_exit_after_signal, args=(receiver,), daemon=True).start()


def _exit_after_signal(receiver: socket.socket) -> None:
    """Wait for a stop signal and then for the deadline, and end the process without any clean-up."""
    while True:
        [signal_number] = receiver.recv(1)
        if signal_number in _STOP_SIGNALS:
            break
    message = _innermost_message()  # now, while the main thread is still in its blocks
    if _was_absorbed.wait(_DEADLINE_SECONDS):
        time.sleep(_WRAP_UP_SECONDS)
    os.write(_STDERR, f"\n{printable(message)}\n".encode(errors="backslashreplace"))
    os._exit(INTERRUPTED_EXIT_CODE)
