"""Where the time of a run went, what held it back, and what to change."""

import time
from collections.abc import Callable
from typing import NamedTuple

from alf_ray._driver.progress import duration
from alf_ray._strategies.custom.strategy import Custom
from alf_ray._strategies.strategy import Strategy
from alf_ray._text import first_few, plural, shortened

_GOOD_SHARE = 0.7  # of the cores' time in annealing, from which there is little to gain
_BUSY_DRIVER_SHARE = 0.6  # of the time on the clock, from which the driver is what the workers wait for


class _Loss(NamedTuple):
    core_seconds: float
    sentence: str


class Usage:
    """The account of a run, whose stages are the start, the annealing, the report and the wait for the writer."""

    def __init__(
        self, clock: Callable[[], float] = time.monotonic, driver_clock: Callable[[], float] = time.thread_time
    ) -> None:
        """`driver_clock` gives the CPU time of the driver's loop."""
        self.clock = clock
        self._driver_clock = driver_clock
        self._began = clock()
        self._start_seconds = 0.0
        self._noted_at = 0.0  # the end of the time that is accounted for
        self._driver_cpu_at_start = 0.0

        # Of the annealing stage
        self._loop_seconds = 0.0
        self._driver_seconds = 0.0
        self._core_seconds = 0.0
        self._unfed_core_seconds = 0.0  # of the cores for which there was no task
        self._annealing_seconds = 0.0
        self._optimum_seconds = 0.0
        self._labels_on_driver: dict[str, None] = {}  # of the custom strategies, in their order

        self._report_seconds = 0.0
        self._writer_seconds = 0.0

    def note_start(self) -> None:
        """Note that the pool is up."""
        self._noted_at = self.clock()
        self._start_seconds = self._noted_at - self._began
        self._driver_cpu_at_start = self._driver_clock()

    def note_turn(self, cores: int, tasks: int) -> None:
        """Note that there have been so many cores and tasks since the last call."""
        seconds = self._elapsed()
        self._loop_seconds += seconds
        self._core_seconds += cores * seconds
        self._unfed_core_seconds += max(0, cores - tasks) * seconds
        self._driver_seconds = self._driver_clock() - self._driver_cpu_at_start

    def note_work(self, annealing_seconds: float) -> None:
        self._annealing_seconds += annealing_seconds

    def note_optimum(self, seconds: float) -> None:
        self._optimum_seconds += seconds

    def note_search_on_driver(self, strategy: Strategy, label: str) -> None:
        if isinstance(strategy, Custom) and not strategy.on_workers:
            self._labels_on_driver[shortened(label)] = None

    def note_report(self) -> None:
        """Note that the tables and the report are written."""
        self._report_seconds = self._elapsed()

    def note_writer(self) -> None:
        """Note that the writer has caught up."""
        self._writer_seconds = self._elapsed()

    def lines(self) -> list[str]:
        """Return the lines that end a run's summary. There are none if nothing was annealed."""
        if not self._core_seconds:
            return []
        cores = self._core_seconds / self._loop_seconds
        seconds = self._start_seconds + self._loop_seconds + self._report_seconds + self._writer_seconds
        share = min(1.0, self._annealing_seconds / (cores * seconds))
        lines = [
            f"Time:    {duration(seconds)} on {plural(max(1, round(cores)), 'core')}, {share:.0%} of it annealing."
        ]
        if share < _GOOD_SHARE:
            largest = max(self._losses(cores))
            lines.append(f"         {min(1.0, largest.core_seconds / (cores * seconds)):.0%} {largest.sentence}")
        return lines

    def _losses(self, cores: float) -> list[_Loss]:
        """Return the uses of the cores' time besides annealing."""
        losses = [
            _Loss(cores * self._start_seconds, "went to starting up, which a larger experiment would outweigh."),
            _Loss(self._optimum_seconds, "went to the searches for f*. State each `optimum` that you know."),
            _Loss(
                cores * self._report_seconds, "went to the tables and figures. `--no-report` leaves out the figures."
            ),
            _Loss(cores * self._writer_seconds, "was the wait for MLflow's writer. Set `mlflow.log: best` in --conf."),
        ]
        rest = self._core_seconds - self._annealing_seconds - self._optimum_seconds
        if cores > 1 and self._driver_seconds > _BUSY_DRIVER_SHARE * self._loop_seconds:
            return [*losses, _Loss(rest, f"was the wait for the driver. {self._advice_on_driver()}")]
        return [
            *losses,
            _Loss(
                self._unfed_core_seconds,
                "was idle, with too few studies. Add instances or repeats, or use fewer cores.",
            ),
            _Loss(
                rest - self._unfed_core_seconds,
                "went to the workers' start, and to planning, scoring and storing points. More cores share that too.",
            ),
        ]

    def _advice_on_driver(self) -> str:
        if self._labels_on_driver:
            return f"Set `on_workers: true` for {first_few(list(self._labels_on_driver))}."
        return "Fewer cores would be as fast."

    def _elapsed(self) -> float:
        now = self.clock()
        seconds = now - self._noted_at
        self._noted_at = now
        return seconds
