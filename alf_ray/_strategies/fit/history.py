"""What a fit is asked to do, what it has measured so far, and the step that measures more.

A *stage* of the method is a generator. It yields a *generation*, which is a list of specs to measure together, and is
sent their points. In the end it returns what it found.
"""

import math
import time
from collections import defaultdict
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from alf_ray._model.problem import objective_sign
from alf_ray._qubo.setting import is_hinge_probe
from alf_ray._samplers.point import Point
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.measurement import Measurement, measurements_of
from alf_ray._strategies.fit.scales import Scales
from alf_ray._strategies.fit.scorer import Scorer
from alf_ray._strategies.fit.tuning import TUNING

_Result = TypeVar("_Result")
Stage = Generator[list[PointSpec], list[Point], _Result]


@dataclass(frozen=True, kw_only=True)
class FitTask:
    """The instance, what may be spent on it, and what the sampler lets a setting choose."""

    scales: Scales
    epsilon: float
    rng: np.random.Generator
    points: int  # the most that the search may measure
    reads: int  # of a point
    sweeps: int | None  # of a read, where they are not free
    sweeps_are_free: bool  # whether the search chooses them
    takes_temperatures: bool  # whether the sampler does
    takes_hinge: bool  # whether the sampler takes `slack: none`
    per_constraint: bool  # whether single constraints may get corrections, or only whole kinds
    sweep_budget: float = math.inf  # over all reads
    deadline: float = math.inf  # by `time.monotonic`


@dataclass(frozen=True)
class History:
    """All that a search has measured, and the scorer that knows its best solution."""

    scorer: Scorer
    measurements: tuple[Measurement, ...] = ()
    sweeps_spent: int = 0  # over all reads
    out_of_time: bool = False

    def extended(self, generation: Sequence[Measurement]) -> "History":
        """Return the history with one more generation."""
        points = [measurement.point for measurement in generation]
        kept = tuple(measurement.without_constraint_means() for measurement in generation)
        sweeps = sum(point.reads * (point.setting.sweeps or 0) for point in points)
        return History(
            scorer=self.scorer.updated_with(points),
            measurements=self.measurements + kept,
            sweeps_spent=self.sweeps_spent + sweeps,
        )

    def share_spent(self, task: FitTask) -> float:
        """Return the share of the task's points or of its sweeps that is spent, whichever is larger."""
        return max(len(self.measurements) / task.points, self.sweeps_spent / task.sweep_budget)

    def ranked(self, among: Sequence[Measurement] = ()) -> list[Measurement]:
        """Return the first measurement of each setting, best first. A setting is judged on all the reads that it got.

        With `among`, only the settings of those measurements are ranked. A hinge is no QUBO, and is never ranked.
        """
        wanted_specs = {measurement.spec for measurement in among or self.measurements}
        repeats_by_spec: dict[PointSpec, list[Measurement]] = defaultdict(list)
        for measurement in self.measurements:
            if measurement.spec in wanted_specs and not is_hinge_probe(measurement.point.setting):
                repeats_by_spec[measurement.spec].append(measurement)
        ranking = sorted(repeats_by_spec.values(), key=self.scorer.standing, reverse=True)
        return [repeats[0] for repeats in ranking]

    def best(self, among: Sequence[Measurement] = ()) -> Measurement:
        """Return the first of `ranked`."""
        return self.ranked(among)[0]

    def good_solutions(self, count: int) -> list[np.ndarray]:
        """Return up to so many solutions: the best that was met, and others spread over those that are close to it."""
        problem = self.scorer.scales.problem
        best_objective = self.scorer.best_objective
        largest_gap = self.scorer.epsilon / TUNING.aimed_epsilon_divisor * abs(best_objective)

        solution_by_gap = {}  # one for each objective
        for measurement in self.measurements:
            reads = measurement.point.outcome
            if reads.best_value is not None:
                solution_by_gap[objective_sign(problem) * reads.best_value - best_objective] = reads.best_solution
        close = [solution_by_gap[gap] for gap in sorted(solution_by_gap) if gap <= largest_gap]

        places = np.linspace(0, len(close) - 1, min(count, len(close))).round().astype(int)
        return [np.unpackbits(close[place], count=len(problem.variables)) for place in places]


class SearchExhausted(Exception):
    """The points, the sweeps or the time have run out. It carries the history out of whichever stage was running."""

    def __init__(self, history: History) -> None:
        self.history = history


def measure(
    task: FitTask, history: History, candidates: Sequence[Candidate], reads: int | None = None
) -> Stage[tuple[History, list[Measurement]]]:
    """Measure one generation, and return the longer history and the new measurements.

    The generation gets fewer candidates or fewer reads if the task has no more left. Where too little is left, this
    raises `SearchExhausted`. But a search's first generation is always measured, so that there is a result.
    """
    points_left = task.points - len(history.measurements)
    candidates = candidates[:points_left]
    specs = [candidate.spec(task.scales) for candidate in candidates]

    sweeps_per_read = sum(spec.setting.sweeps or 0 for spec in specs) or 1  # for one read of every candidate
    reads_within_share = TUNING.generation_budget_share * task.sweep_budget / sweeps_per_read
    reads = int(min(reads or task.reads, max(TUNING.fewest_reads, reads_within_share)))

    if history.measurements:
        reads_left = (task.sweep_budget - history.sweeps_spent) / sweeps_per_read
        reads = int(min(reads, reads_left))
        too_few_reads = reads < TUNING.last_reads_share * min(task.reads, TUNING.fewest_reads)
        if not candidates or too_few_reads:
            raise SearchExhausted(history)
        if time.monotonic() > task.deadline:
            raise SearchExhausted(replace(history, out_of_time=True))

    points = yield [spec.with_setting(reads=reads) for spec in specs]
    generation = measurements_of(task.scales, candidates, points)
    return history.extended(generation), generation
