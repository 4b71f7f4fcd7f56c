"""Rendering figures as PDF and PNG.

That is most of a report's time, so extra processes, called renderers, share the work. A renderer reads pickled
figures from its standard input, and writes the pickled results to its standard output.
"""

import io
import json
import os
import pickle
import queue
import subprocess
import sys
import threading
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure

from alf_ray._analysis.report import fonts
from alf_ray._analysis.report.style import MATPLOTLIB_SETTINGS
from alf_ray._interrupts import abandonable_threads

_DOTS_PER_INCH = 130
_FIGURES_PER_RENDERER = 2  # One is queued behind the other, so that no renderer waits while this process renders.
# multiprocessing will not do: a fork would copy Ray's threads, and a spawn would run the user's script again.
_RENDERER_SCRIPT = """
import json, sys
sys.path[:], font_files = json.loads(sys.argv[1])
from alf_ray._analysis.report import rendering
rendering.run_renderer(font_files)
"""

_settings_lock = threading.RLock()  # Matplotlib's settings belong to the whole process, so threads take turns.


class Rendered(NamedTuple):
    pdf: bytes
    png: bytes


class _Job(NamedTuple):
    """A figure and its future rendering, which is None if a renderer fails on it."""

    figure: Figure
    future: Future[Rendered | None]

    def result(self) -> Rendered:
        """Wait for the rendering. If the renderer has failed, render the figure in this process."""
        return self.future.result() or render(self.figure)


@contextmanager
def report_style(font_files: list[str]) -> Iterator[None]:
    """Apply the report's Matplotlib settings and fonts for the length of the block."""
    with _settings_lock:
        settings: dict[Any, Any] = MATPLOTLIB_SETTINGS | {"font.family": fonts.register_fonts(font_files)}
        with matplotlib.rc_context(settings), warnings.catch_warnings():
            # A user's name may be in a script that no installed font has.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            yield


def render(figure: Figure) -> Rendered:
    """Render the figure in this process."""
    return Rendered(pdf=_render_as(figure, "pdf"), png=_render_as(figure, "png"))


def _render_as(figure: Figure, file_format: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, dpi=_DOTS_PER_INCH)
    return buffer.getvalue()


def render_all(figures: Iterable[Figure], renderers: int, font_files: list[str]) -> Iterator[Rendered]:
    """Yield the figures' renderings in order. A figure that finds all renderers busy is rendered in this process."""
    with ExitStack() as stack:
        executor = stack.enter_context(abandonable_threads(max(1, renderers)))  # Each thread waits for one renderer.
        idle_renderers: queue.SimpleQueue[subprocess.Popen] = queue.SimpleQueue()
        for _ in range(renderers):
            idle_renderers.put(stack.enter_context(_renderer_process(font_files)))

        jobs: deque[_Job] = deque()
        for figure in figures:
            unfinished_jobs = [job for job in jobs if not job.future.done()]
            if len(unfinished_jobs) < _FIGURES_PER_RENDERER * renderers:
                future = executor.submit(_render_elsewhere, pickle.dumps(figure), idle_renderers)
            else:
                future = Future()
                future.set_result(render(figure))
            jobs.append(_Job(figure, future))

            while jobs and jobs[0].future.done():
                yield jobs.popleft().result()
        for job in jobs:
            yield job.result()


def _render_elsewhere(pickled_figure: bytes, idle_renderers: queue.SimpleQueue[subprocess.Popen]) -> Rendered | None:
    """Have the next idle renderer render a figure. Return None if it fails."""
    renderer = idle_renderers.get()
    assert renderer.stdin is not None
    assert renderer.stdout is not None
    try:
        renderer.stdin.write(pickled_figure)
        renderer.stdin.flush()
        return pickle.load(renderer.stdout)
    except (OSError, EOFError, ValueError, pickle.UnpicklingError):
        return None
    finally:
        idle_renderers.put(renderer)


@contextmanager
def _renderer_process(font_files: list[str]) -> Iterator[subprocess.Popen]:
    """Run a renderer for the length of the block. It also ends if this process is killed, as its input then closes."""
    import_path = [os.path.abspath(entry) for entry in sys.path]
    renderer = subprocess.Popen(
        [sys.executable, "-P", "-c", _RENDERER_SCRIPT, json.dumps([import_path, font_files])],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        yield renderer
    finally:
        renderer.kill()
        with suppress(OSError), renderer:  # Leaving this block closes the pipes, and waits for the process.
            pass


def run_renderer(font_files: list[str]) -> None:
    """Render the figures that arrive on standard input, until it closes. This is a renderer's main function."""
    with report_style(font_files), suppress(EOFError):
        while True:
            figure = pickle.load(sys.stdin.buffer)  # It comes from the process that started this one.
            pickle.dump(render(figure), sys.stdout.buffer)
            sys.stdout.buffer.flush()
