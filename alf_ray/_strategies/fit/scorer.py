"""How good a point is, without f*: the best feasible objective found so far stands in for it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from alf_ray._model.problem import original_of, sign
from alf_ray._qubo.presolve import is_presolved
from alf_ray._samplers.point import Point
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.scales import Scales, scales_of

_SAFETY = 0.9  # the share of ε that counts, since the best objective found may fall short of f*
ENOUGH = 0.15  # a smaller share of successes is mostly noise in 64 reads, so ε is widened until there are this many
_CERTAIN = 0.99  # from this p on, one read is enough, and TTε falls no further


def set_up_sweeps(variables: int) -> float:
    """What starting a read costs, in sweeps: three to fill its fields, and 600 flips whatever its size."""
    return 3 + 600 / variables


class RowMeans(NamedTuple):
    """Over reads, for each constraint, in its mean coefficient."""

    broken: np.ndarray
    residual: np.ndarray
    room: np.ndarray
    square: np.ndarray  # of the room
    feasible: np.ndarray  # one number: the share of reads that meet all constraints


@dataclass(frozen=True, eq=False)
class Measured:
    """A candidate with its point."""

    candidate: Candidate
    point: Point
    f: np.ndarray  # [read], in minimisation form
    misses: np.ndarray  # [read]: the constraints that it breaks
    excess: np.ndarray  # [read]: and by how much room in all
    rows: RowMeans | None  # left out of the history, since they can be large


def measured(scales: Scales, candidate: Candidate, point: Point) -> Measured:
    # The first version of the method did not presolve.
    if is_presolved(scales.encoding.problem) and not is_presolved(point.encoding.problem):
        scales = scales_of(point.encoding.problem, presolved=False)
    unit, parts = scales.encoding.unit * scales.size, []
    misses, excess = np.zeros(len(point.reads)), np.zeros(len(point.reads))
    for part, violated, residual, room in point.blocks():
        room = room / unit[part]
        misses = misses + violated.sum(axis=1)
        if original_of(scales.encoding.problem):  # helper rows make no read infeasible, but they need weights too
            violated = np.where(scales.encoding.equality[part], abs(room), -room) > 1e-9
        excess = excess + (abs(room) * violated).sum(axis=1)
        parts.append([array.mean(axis=0) for array in (violated, residual / unit[part], room, room**2)])
    rows = RowMeans._make([*map(np.concatenate, zip(*parts, strict=True)), (misses == 0).mean()])
    return Measured(
        candidate, point, sign(scales.encoding.problem) * point.objectives, misses, excess * (misses > 0), rows
    )


def pooled(points: Sequence[Measured], shares: np.ndarray) -> RowMeans:
    """A generation's reads as one. Poor candidates count a little, since they show which rows give way first."""
    fields = zip(*(one.rows or () for one in points), strict=True)
    return RowMeans._make(np.average(field, axis=0, weights=shares + 0.1) for field in fields)


@dataclass(frozen=True, eq=False)
class Scorer:
    scales: Scales
    epsilon: float
    timed: bool  # whether points differ in their sweeps, so that a success is worth what it saves
    best: float = math.inf  # the least feasible f so far
    best_x: np.ndarray | None = None
    sufficient: float = 1.0  # the success rate beyond which only a shorter read adds merit, where reads are timed

    def after(self, points: Iterable[Point]) -> "Scorer":
        """With the best solution of these too."""
        found, direction = self, sign(self.scales.encoding.problem)
        for reads in (point.reads for point in points):
            if reads.best_value is not None and direction * reads.best_value < found.best:
                x = np.unpackbits(reads.best_solution, count=self.scales.rows.shape[1])
                found = replace(self, best=direction * reads.best_value, best_x=x)
        return found

    def distance(self, one: Measured) -> np.ndarray:
        """How far each read is from the best objective, with 1 at the edge of success.

        An infeasible read starts at that edge. Its repair is put at one typical variable for each broken constraint,
        and two for each unit of missing room: one out and one in.
        """
        energy, best = self.scales.energy, self.best if self.best_x is not None else float(one.f.mean())
        window = max(_SAFETY * self.epsilon * abs(best), 1e-3 * energy)  # ε or the best objective may be 0
        repaired = np.maximum(one.f - best + 2 * energy * one.excess, 0) + energy * one.misses
        return repaired / window + (one.misses > 0)

    def width(self, points: Sequence[Measured]) -> float:
        """The factor on ε at which enough of these reads succeed."""
        return max(1.0, float(np.quantile(np.concatenate([self.distance(one) for one in points]), ENOUGH)))

    def success(self, one: Measured) -> float:
        return float(((self.distance(one) <= 1) & (one.misses == 0)).mean())

    def merits(self, points: Sequence[Measured]) -> list[float]:
        """Of each, at the width that they have together."""
        width = self.width(points)
        return [self.merit([one], width) for one in points]

    def merit(self, points: Sequence[Measured], width: float = 1.0) -> float:
        """The logarithm of the rate of success, smoothed, for points of one setting.

        A widened ε alone would favour a setting whose reads all end on one mediocre state, so ε itself counts too.
        """
        x = np.minimum(np.concatenate([self.distance(one) for one in points]), 1e9)
        feasible = np.concatenate([one.misses == 0 for one in points])
        if self.timed and width == 1:
            cost = (points[0].point.setting.sweeps or 1) + set_up_sweeps(self.scales.rows.shape[1])
            success = min(_CERTAIN * _soft_success(x, feasible), self.sufficient)
            return math.log(-math.log1p(-success) / cost)
        exact = _quality(x, feasible)
        if width == 1:
            return math.log(exact)
        # When even the edge is far off, a nearly feasible read is worth a fifth of a feasible one.
        worth = np.where(feasible, 1.0, 0.2 * (width > 1.5))
        return (math.log(exact) + math.log(_quality(x / width, worth))) / 2

    def standing(self, points: Sequence[Measured]) -> tuple[bool, float]:
        """For the last word on a setting. Without a success, being cheap is no merit."""
        succeeded = any(map(self.success, points))
        luck = 2 / sum(len(one.f) for one in points) ** 0.5  # which a few reads may have had
        return succeeded, self.merit(points, 1.0 if succeeded else 2.0) - luck


def _quality(x: np.ndarray, worth: np.ndarray) -> float:
    """At a fixed cost, better solutions break the ties between successes, and lead to a better stand-in for f*."""
    return _soft_success(x, worth) + 0.3 * float((worth * np.exp(-2 * x)).mean())


def _soft_success(x: np.ndarray, worth: np.ndarray) -> float:
    """The share of reads within distance 1, by a soft step. A tail gives it a slope where all reads fail."""
    step = worth / (1 + x**8)
    return float((step + (1 - step) * 0.1 / (1 + x) ** 2).mean())
