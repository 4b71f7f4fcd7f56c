"""What a fit is asked to do, what it has measured so far, and the step that measures more."""

import math
import time
from collections import defaultdict
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from alf_ray._model.problem import sign
from alf_ray._qubo.setting import is_hinge_probe
from alf_ray._samplers.point import Point
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.scales import Scales
from alf_ray._strategies.fit.scorer import Measured, Scorer, measured

Found = TypeVar("Found")
Stage = Generator[list[PointSpec], list[Point], Found]
_FEWEST_READS = 8  # the kernel's narrowest vector


@dataclass(frozen=True)
class Task:
    """The instance, what may be spent on it, and what the sampler lets a setting choose."""

    scales: Scales
    epsilon: float
    rng: np.random.Generator
    points: int
    reads: int
    sweeps: int | None  # of a read, where they are not free
    free_sweeps: bool
    temperatures: bool
    hinge: bool = True  # whether the sampler takes `slack: none`
    per_row: bool = True
    budget: float = math.inf  # in sweeps, over all reads
    deadline: float = math.inf  # by `time.monotonic`


@dataclass(frozen=True)
class History:
    scorer: Scorer
    points: tuple[Measured, ...] = ()
    sweeps: int = 0  # over all their reads
    out_of_time: bool = False

    def spent(self, task: Task) -> float:
        """The share of what the task allows."""
        return max(len(self.points) / task.points, self.sweeps / task.budget)

    def ranked(self, points: Sequence[Measured] | None = None) -> list[Measured]:
        """One for each setting, best first, on all its reads."""
        groups: dict[PointSpec, list[Measured]] = defaultdict(list)
        specs = {one.point.request.spec for one in points or self.points}
        for one in (one for one in self.points if not is_hinge_probe(one.point.setting)):
            if one.point.request.spec in specs:
                groups[one.point.request.spec].append(one)
        return [own[0] for own in sorted(groups.values(), key=self.scorer.standing, reverse=True)]

    def good_solutions(self, count: int) -> list[np.ndarray]:
        """The best that was met, and others from there to a third of ε."""
        met = {reads.best_value: reads.best_solution for reads in (one.point.reads for one in self.points)}
        scorer, problem = self.scorer, self.scorer.scales.encoding.problem
        gaps = {sign(problem) * value - scorer.best: x for value, x in met.items() if value is not None}
        good = [gaps[gap] for gap in sorted(gaps) if gap <= scorer.epsilon / 3 * abs(scorer.best)]
        places = np.linspace(0, len(good) - 1, min(count, len(good))).round().astype(int)
        return [np.unpackbits(good[place], count=len(problem.variables)) for place in places]


class Exhausted(Exception):
    """The points, the budget or the time have run out."""

    def __init__(self, history: History) -> None:
        self.history = history


def measure(
    task: Task, history: History, candidates: Sequence[Candidate], reads: int | None = None, share: float = 0.06
) -> Stage[tuple[History, list[Measured]]]:
    """One generation. Under a budget it gets fewer reads, so as to take about `share` of that."""
    candidates = candidates[: task.points - len(history.points)]
    specs = [candidate.spec(task.scales) for candidate in candidates]
    sweeps = sum(spec.setting.sweeps or 0 for spec in specs)
    reads = reads or task.reads
    reads = int(min(reads, max(_FEWEST_READS, share * task.budget / (sweeps or 1))))
    if history.points:
        reads = int(min(reads, (task.budget - history.sweeps) / (sweeps or 1)))
        if not candidates or reads < min(task.reads, _FEWEST_READS) / 2:
            raise Exhausted(history)
        if time.monotonic() > task.deadline:
            raise Exhausted(replace(history, out_of_time=True))
    points = yield [spec.with_setting(reads=reads) for spec in specs]
    found = [measured(task.scales, *pair) for pair in zip(candidates, points, strict=True)]
    kept = (*history.points, *(replace(one, rows=None) for one in found))
    spent = sum(len(point.reads) * (point.setting.sweeps or 0) for point in points)
    return History(history.scorer.after(points), kept, history.sweeps + spent), found
