"""The `alf-ray` process: its streams, its warnings and its exit code."""

import gc
import os
import sys
import threading
import warnings
from typing import Any, NamedTuple

from alf_ray._cli.commands import app
from alf_ray._errors import DoubtWarning, InputError, RunError
from alf_ray._interrupts import INTERRUPTED_EXIT_CODE, SOLVER_THREAD_NAME, exit_if_stuck, stoppable
from alf_ray._text import printable

_FAILED_EXIT_CODE = 1
_BAD_INPUT_EXIT_CODE = 2
_GC_THRESHOLD = 20_000  # imports and a large store make many objects that last, so frequent collections are wasted


class _Ending(NamedTuple):
    """How a command ended."""

    code: int
    message: str = ""  # for stderr


def main() -> None:
    """Run the command in `sys.argv`, and end the process."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # μ and λ must not crash an ASCII terminal
            stream.reconfigure(errors="backslashreplace")
    gc.set_threshold(_GC_THRESHOLD)
    _print_doubts_plainly()
    exit_if_stuck()

    ending = _run_command()
    if ending.message:
        print(printable(ending.message), file=sys.stderr, flush=True)
    if _could_hang_at_exit(ending.code):
        sys.stdout.flush()
        os._exit(ending.code)
    gc.freeze()  # this spares the exit a walk over all objects
    sys.exit(ending.code)


def _print_doubts_plainly() -> None:
    """Have alf-ray's own warnings printed as one line each, without a file name. Others stay as they are."""
    show_other_warning = warnings.showwarning

    def show_warning(message: Warning | str, *details: Any, **keywords: Any) -> None:
        if isinstance(message, DoubtWarning):
            print(f"Warning: {message}", file=sys.stderr, flush=True)
        else:
            show_other_warning(message, *details, **keywords)

    warnings.showwarning = show_warning
    warnings.simplefilter("default", DoubtWarning)


def _run_command() -> _Ending:
    """Run the command, and turn each error that a user can expect into an exit code and a message."""
    try:
        with stoppable():
            app(prog_name="alf-ray")
    except SystemExit as request:  # Typer ends every command so
        return _Ending(request.code if isinstance(request.code, int) else _FAILED_EXIT_CODE)
    except KeyboardInterrupt as interrupt:
        return _Ending(INTERRUPTED_EXIT_CODE, str(interrupt) or "Interrupted.")
    except InputError as error:
        return _Ending(_BAD_INPUT_EXIT_CODE, f"Error: {error}")
    except (RunError, OSError) as error:
        return _Ending(_FAILED_EXIT_CODE, f"Error: {error}")
    return _Ending(0)


def _could_hang_at_exit(code: int) -> bool:
    """Return whether a normal exit could wait for a thread that is still at work, or for a Ray head that is gone."""
    was_interrupted = code == INTERRUPTED_EXIT_CODE
    is_solver_running = any(thread.name == SOLVER_THREAD_NAME for thread in threading.enumerate())
    if was_interrupted or is_solver_running:
        return True
    return code != 0 and "ray" in sys.modules and sys.modules["ray"].is_initialized()
