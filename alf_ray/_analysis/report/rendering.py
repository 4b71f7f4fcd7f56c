"""Figures as PDF and PNG. Rendering is most of a report's time, so helper processes share it."""

import io
import json
import os
import pickle
import queue
import subprocess
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress

import matplotlib
from matplotlib.backends import backend_agg, backend_pdf  # noqa: F401  (here, so that they can be loaded ahead)
from matplotlib.figure import Figure

from alf_ray._analysis.report import fonts
from alf_ray._analysis.report.style import SETTINGS
from alf_ray._interrupts import threads

Rendered = dict[str, bytes]  # by suffix
# Not multiprocessing: a fork would copy Ray's threads, and a spawn would run the user's script again.
_START = """
import json, sys
sys.path[:], files = json.loads(sys.argv[1])
from alf_ray._analysis.report import rendering
rendering.serve(files)
"""
_drawing = threading.RLock()  # Matplotlib's settings belong to the whole process, so threads take turns


@contextmanager
def styled(font_files: list[str]) -> Iterator[None]:
    with (
        _drawing,
        matplotlib.rc_context(SETTINGS | {"font.family": fonts.families(font_files)}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that no installed font has
        yield


def render(figure: Figure) -> Rendered:
    buffers = {"pdf": io.BytesIO(), "png": io.BytesIO()}
    for kind, buffer in buffers.items():
        figure.savefig(buffer, format=kind, dpi=130)
    return {kind: buffer.getvalue() for kind, buffer in buffers.items()}


def render_all(figures: Iterable[Figure], helpers: int, font_files: list[str]) -> Iterator[Rendered]:
    """In order. A figure that finds no helper free, or that a helper fails on, is rendered in this process."""
    idle: queue.SimpleQueue[subprocess.Popen] = queue.SimpleQueue()

    def delegate(message: bytes) -> Rendered | None:
        helper = idle.get()
        assert helper.stdin and helper.stdout
        try:
            helper.stdin.write(message)
            helper.stdin.flush()
            return pickle.load(helper.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            return None
        finally:
            idle.put(helper)

    with ExitStack() as stack:
        pool = stack.enter_context(threads(max(1, helpers)))
        for _ in range(helpers):
            idle.put(stack.enter_context(_helper(font_files)))
        waiting: list[tuple[Figure, Future]] = []
        for figure in figures:
            # Two each, so that none waits while this process renders.
            if sum(not future.done() for _, future in waiting) < 2 * helpers:
                waiting.append((figure, pool.submit(delegate, pickle.dumps(figure))))
            else:
                waiting.append((figure, Future()))
                waiting[-1][1].set_result(render(figure))
            while waiting and waiting[0][1].done():
                first, future = waiting.pop(0)
                yield future.result() or render(first)
        yield from (future.result() or render(figure) for figure, future in waiting)


@contextmanager
def _helper(font_files: list[str]) -> Iterator[subprocess.Popen]:
    """It also ends when this process is killed, since its input then closes."""
    arguments = json.dumps([[os.path.abspath(entry) for entry in sys.path], font_files])
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    helper = subprocess.Popen([sys.executable, "-P", "-c", _START, arguments], start_new_session=True, **pipes)  # type: ignore[call-overload]
    try:
        yield helper
    finally:
        helper.kill()
        with suppress(OSError), helper:  # closes its pipes, and waits
            pass


def serve(font_files: list[str]) -> None:
    with styled(font_files), suppress(EOFError):
        while True:
            pickle.dump(render(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)  # from the process that started it
            sys.stdout.buffer.flush()
