"""Progress on stderr: a bar on a terminal, plain lines elsewhere."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from alf_ray._text import printable


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(1, round(seconds))} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"


class Reporter:
    def __init__(self, shown: bool = True, line_seconds: float = 5.0) -> None:
        self._shown, self._line_seconds = shown, line_seconds
        self._bar: Progress | None = None
        self._printed = time.monotonic()
        self._first: tuple[float, int] | None = None  # when the first point came, so start-up is not counted

    def __enter__(self) -> Self:
        if self._shown and sys.stderr.isatty():
            columns = BarColumn(), TextColumn("{task.description}", markup=False)
            self._bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._task = self._bar.add_task("", total=None)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Without the bar, which would overwrite what goes to stdout."""
        self.__exit__()
        yield
        if self._bar:
            self._bar.start()

    def say(self, text: str) -> None:
        if self._shown:
            self.warn(text)

    def warn(self, text: str) -> None:
        if self._bar:
            self._bar.console.print(printable(text), markup=False, highlight=False, emoji=False, soft_wrap=True)
        else:
            print(printable(text), file=sys.stderr, flush=True)

    def points(self, stored: int, done: int, remaining: int, cores: int) -> None:
        """`stored` points were there at the start, and `done` have come since."""
        now = time.monotonic()
        if self._first is None and done:
            self._first = now, done
        text = f"{stored + done:,}/{stored + done + remaining:,} points"
        if not cores:
            text += ", waiting for the cluster to offer a CPU"
        elif self._first and done > self._first[1] and remaining:
            text += f", about {duration(remaining * (now - self._first[0]) / (done - self._first[1]))} left"
        self.stage(text, stored + done, stored + done + remaining)

    def best(self, objective: float | None, share: float) -> None:
        """Of a search for a solution, of which this share is done."""
        found = "no feasible solution yet" if objective is None else f"best objective {objective:.12g}"
        self.stage(f"searching: {found}", round(100 * share), 100)

    def stage(self, text: str, done: int = 0, total: int | None = None) -> None:
        if self._bar:
            self._bar.update(self._task, description=text, completed=done if total else None, total=total)
        elif self._shown and time.monotonic() - self._printed > self._line_seconds:
            self._printed = time.monotonic()
            self.say(text)
