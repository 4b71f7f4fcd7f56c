"""Shows a run's progress on stderr: as a bar on a terminal, and as plain lines elsewhere."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from alf_ray._text import plural, printable

if TYPE_CHECKING:
    from alf_ray._driver.forecast import Forecast

_LEAST_TIMED_SECONDS = 2.0  # before the time that is left is estimated


def duration(seconds: float) -> str:
    """Return a rough time as text: in seconds up to 100 of them, then in minutes up to 100, and then in hours."""
    if seconds < 100:
        return f"{max(1, round(seconds))} s"
    if seconds < 100 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:,.1f} h"


class ProgressReporter:
    """Shows progress and messages. The bar is there only within a `with` block."""

    def __init__(self, shown: bool = True, line_seconds: float = 5.0) -> None:
        """Show only warnings unless `shown`. Without a bar, print a line of progress at most every `line_seconds`."""
        self._shown = shown
        self._line_seconds = line_seconds
        self._bar: Progress | None = None
        self._last_line_time = time.monotonic()
        self._first_point_time: float | None = None  # The rate is measured from here, so start-up does not count.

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

    def show_forecast(self, stored_points: int, forecast: "Forecast", cores: int) -> None:
        """Show how far the searches are. `stored_points` were there at the start."""
        if not self._shown:
            return
        now = time.monotonic()
        if self._first_point_time is None and forecast.new_points:
            self._first_point_time = now
        done = stored_points + forecast.new_points
        remainder = forecast.remainder()
        if remainder is None:
            text = plural(done, "point")
        elif remainder.is_exact:
            text = f"{done:,}/{done + remainder.points:,} points"
        else:
            text = f"{done:,} of about {done + remainder.points:,} points"
        text += f", {forecast.ended_count:,}/{forecast.study_count:,} studies"

        elapsed = now - (self._first_point_time or now)
        if not cores:
            text += ", waiting for the cluster to offer a CPU"
        elif forecast.ended_count == forecast.study_count:
            text += ", making fresh reads"
        elif remainder and remainder.share_of_work and elapsed > _LEAST_TIMED_SECONDS:
            text += f", about {duration(elapsed * remainder.share_of_work)} left"
        if remainder is None:
            self.show_stage(text, forecast.ended_count, forecast.study_count)
        else:
            self.show_stage(text, done, done + remainder.points)

    def show_best_objective(self, objective: float | None, share_done: float) -> None:
        """Show the best objective that a search for a solution has met so far."""
        text = "no feasible solution yet" if objective is None else f"best objective {objective:.12g}"
        self.show_stage(f"searching: {text}", done=round(100 * share_done), total=100)
