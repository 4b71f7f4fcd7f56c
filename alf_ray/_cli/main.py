"""The `alf-ray` process: its streams, its warnings and its exit code."""

import gc
import os
import sys
import threading
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from alf_ray._cli.commands import app
from alf_ray._errors import Doubt, InputError, RunError
from alf_ray._interrupts import EXIT_CODE, SOLVER_THREAD, exit_if_stuck, stoppable
from alf_ray._text import printable


def _show_warning(otherwise: Callable[..., None], message: Warning | str, *details: Any) -> None:
    if isinstance(message, Doubt):
        print(f"Warning: {message}", file=sys.stderr, flush=True)
    else:
        otherwise(message, *details)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # μ and λ must not crash an ASCII terminal
            stream.reconfigure(errors="backslashreplace")

    gc.set_threshold(20_000)  # imports and a large store make many objects that last

    warnings.showwarning = partial(_show_warning, warnings.showwarning)
    warnings.simplefilter("default", Doubt)
    exit_if_stuck()
    code, message = 0, ""
    try:
        with stoppable():
            app(prog_name="alf-ray")
    except SystemExit as leaving:
        code = leaving.code if isinstance(leaving.code, int) else 1
    except KeyboardInterrupt as interrupt:
        code, message = EXIT_CODE, str(interrupt) or "Interrupted."
    except InputError as error:
        code, message = 2, f"Error: {error}"
    except (RunError, OSError) as error:
        code, message = 1, f"Error: {error}"
    if message:
        print(printable(message), file=sys.stderr, flush=True)
    solving = any(thread.name == SOLVER_THREAD for thread in threading.enumerate())
    if code == EXIT_CODE or solving or (code and "ray" in sys.modules and sys.modules["ray"].is_initialized()):
        sys.stdout.flush()
        os._exit(code)  # the exit would wait for a thread that is still at work, or for a Ray head that is gone
    gc.freeze()  # spares the exit a walk over all of them
    sys.exit(code)
