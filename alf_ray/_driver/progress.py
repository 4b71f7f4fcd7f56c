"""Shows a run's progress on stderr: as a bar on a terminal, and as plain lines elsewhere."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from alf_ray._text import printable


def duration(seconds: float) -> str:
    """Return a rough time as text: in seconds up to 100 of them, then in minutes up to 100, and then in hours."""
    if seconds < 100:
        return f"{max(1, round(seconds))} s"
    if seconds < 100 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:,.1f} h"


class _Checkpoint(NamedTuple):
    """How many points were done at some moment."""

    time: float
    done: int


class ProgressReporter:
    """Shows progress and messages. The bar is there only within a `with` block."""

    def __init__(self, shown: bool = True, line_seconds: float = 5.0) -> None:
        """Show only warnings unless `shown`. Without a bar, print a line of progress at most every `line_seconds`."""
        self._shown = shown
        self._line_seconds = line_seconds
        self._bar: Progress | None = None
        self._last_line_time = time.monotonic()
        self._first_points: _Checkpoint | None = None  # the rate is measured from here, so start-up does not count

    def __enter__(self) -> Self:
        if self._shown and sys.stderr.isatty():
            self._bar = Progress(
                BarColumn(),
                TextColumn("{task.description}", markup=False),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task("", total=None)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Hide the bar for a block, since it would overwrite what goes to stdout."""
        if self._bar:
            self._bar.stop()
        yield
        if self._bar:
            self._bar.start()

    def say(self, text: str) -> None:
        """Print a message that stays, unless progress is turned off."""
        if self._shown:
            self.warn(text)

    def warn(self, text: str) -> None:
        """Print a message that stays, even if progress is turned off."""
        if self._bar:
            self._bar.console.print(printable(text), markup=False, highlight=False, emoji=False, soft_wrap=True)
        else:
            print(printable(text), file=sys.stderr, flush=True)

    def show_stage(self, text: str, done: int = 0, total: int | None = None) -> None:
        """Show what is being done now, and with a `total` how far it is."""
        if self._bar:
            self._bar.update(self._task, description=text, completed=done if total else None, total=total)
        elif self._shown and time.monotonic() - self._last_line_time > self._line_seconds:
            self._last_line_time = time.monotonic()
            self.say(text)

    def show_points(self, stored: int, done: int, remaining: int, cores: int) -> None:
        """Show how far the annealing is. `stored` points were there at the start, and `done` have come since."""
        now = time.monotonic()
        if self._first_points is None and done:
            self._first_points = _Checkpoint(now, done)
        finished = stored + done
        total = finished + remaining
        text = f"{finished:,}/{total:,} points"
        first = self._first_points
        if not cores:
            text += ", waiting for the cluster to offer a CPU"
        elif remaining and first is not None and done > first.done:
            seconds_left = remaining * (now - first.time) / (done - first.done)
            text += f", about {duration(seconds_left)} left"
        self.show_stage(text, finished, total)

    def show_best_objective(self, objective: float | None, share_done: float) -> None:
        """Show the best objective that a search for a solution has met so far."""
        text = "no feasible solution yet" if objective is None else f"best objective {objective:.12g}"
        self.show_stage(f"searching: {text}", done=round(100 * share_done), total=100)
