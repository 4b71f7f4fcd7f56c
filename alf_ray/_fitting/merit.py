"""How good a point is, without f*: the best feasible value met so far stands in for it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from alf_ray._fitting.ground import Ground
from alf_ray._problems.problem import sign
from alf_ray._scoring.point import Point

_SAFETY = 0.9  # the share of ε that counts, since the best value met may fall short of f*
ENOUGH = 0.15  # a smaller share of successes is mostly noise in 64 reads, so ε is widened until there are this many
_CERTAIN = 0.99  # from this p on, one read is enough, and TTε falls no further


def set_up_sweeps(variables: int) -> float:
    """What starting a read costs, in sweeps: three to fill its fields, and 600 flips whatever its size."""
    return 3 + 600 / variables


@dataclass(frozen=True, eq=False)
class Outcome:
    """What is kept of a point's reads."""

    point: Point
    f: np.ndarray  # [read], in minimisation form
    misses: np.ndarray  # [read]: the constraints that it breaks
    excess: np.ndarray  # [read]: and by how much room in all


@dataclass(frozen=True, eq=False)
class Rows:
    """Means over reads, for each constraint."""

    broken: np.ndarray
    shortfall: np.ndarray  # the room that is missing
    residual: np.ndarray
    room: np.ndarray
    square: np.ndarray  # of the room


class Judge:
    def __init__(self, ground: Ground, epsilon: float, timed: bool) -> None:
        """`timed` says that points differ in their sweeps, so that a success is worth what it saves."""
        self._ground, self._epsilon, self.timed = ground, epsilon, timed
        self._sign, self._best = sign(ground.encoding.problem), math.inf
        self.best_x: np.ndarray | None = None

    def note(self, point: Point) -> None:
        reads, variables = point.reads, self._ground.rows.shape[1]
        if reads.best_value is not None and self._sign * reads.best_value < self._best:
            self._best, self.best_x = self._sign * reads.best_value, np.unpackbits(reads.best_solution, count=variables)

    def take(self, point: Point) -> tuple[Outcome, Rows]:
        self.note(point)
        unit, parts = self._ground.encoding.unit * self._ground.size, []
        misses, excess = np.zeros(len(point.reads)), np.zeros(len(point.reads))
        for part, violated, residual, room in point.blocks():
            room = room / unit[part]
            short = abs(room) * violated
            misses, excess = misses + violated.sum(axis=1), excess + short.sum(axis=1)
            means = [array.mean(axis=0) for array in (violated, short, residual, room, room**2)]
            means[2] = means[2] / unit[part]
            parts.append(means)
        outcome = Outcome(point, self._sign * point.reads.objective, misses, excess)
        return outcome, Rows(*map(np.concatenate, zip(*parts, strict=True)))

    def distance(self, outcome: Outcome) -> np.ndarray:
        """How far each read is from the best value, with 1 at the edge of success.

        An infeasible read starts at that edge. Its repair is put at one typical variable for each broken constraint,
        and two for each unit of missing room: one out and one in.
        """
        energy, best = self._ground.energy, self._best if self.best_x is not None else float(outcome.f.mean())
        window = max(_SAFETY * self._epsilon * abs(best), 1e-3 * energy)  # ε or the best value may be 0
        repaired = np.maximum(outcome.f - best + 2 * energy * outcome.excess, 0) + energy * outcome.misses
        return repaired / window + (outcome.misses > 0)

    def width(self, outcomes: Sequence[Outcome]) -> float:
        """The factor on ε at which enough of these reads succeed."""
        return max(1.0, float(np.quantile(np.concatenate([self.distance(outcome) for outcome in outcomes]), ENOUGH)))

    def success(self, outcome: Outcome) -> float:
        return float(((self.distance(outcome) <= 1) & (outcome.misses == 0)).mean())

    def merit(self, outcomes: Sequence[Outcome], width: float = 1.0) -> float:
        """The logarithm of the rate of success, smoothed, for points of one setting.

        A widened ε alone would favour a setting whose reads all end on one mediocre state, so ε itself counts too.
        """
        x = np.minimum(np.concatenate([self.distance(outcome) for outcome in outcomes]), 1e9)
        feasible = np.concatenate([outcome.misses == 0 for outcome in outcomes])
        if self.timed and width == 1:
            cost = (outcomes[0].point.request.setting.sweeps or 1) + set_up_sweeps(self._ground.rows.shape[1])
            return math.log(-math.log1p(-_CERTAIN * _soft_success(x, feasible)) / cost)
        exact = _quality(x, feasible)
        if width == 1:
            return math.log(exact)
        # When even the edge is far off, a nearly feasible read is worth a fifth of a feasible one.
        worth = np.where(feasible, 1.0, 0.2 * (width > 1.5))
        return (math.log(exact) + math.log(_quality(x / width, worth))) / 2

    def standing(self, outcomes: Sequence[Outcome]) -> tuple[bool, float]:
        """For the last word on a setting. Without a success, being cheap is no merit."""
        succeeded = any(map(self.success, outcomes))
        return succeeded, self.merit(outcomes, 1.0 if succeeded else 2.0)


def _quality(x: np.ndarray, worth: np.ndarray) -> float:
    """At a fixed cost, better solutions break the ties between successes, and lead to a better stand-in for f*."""
    return _soft_success(x, worth) + 0.3 * float((worth * np.exp(-2 * x)).mean())


def _soft_success(x: np.ndarray, worth: np.ndarray) -> float:
    """The share of reads within distance 1, by a soft step. A tail gives it a slope where all reads fail."""
    step = worth / (1 + x**8)
    return float((step + (1 - step) * 0.1 / (1 + x) ** 2).mean())
