"""The value that Optuna minimises. A point has one, and a trial has that of its best point."""

import math
from functools import lru_cache

import numpy as np

from alf_ray._model.problem import Problem
from alf_ray._samplers.point import Point
from alf_ray._samplers.score import Target, is_within_epsilon, reads_to_success

NO_SUCCESS = 100.0  # above log₁₀ of any TTε
_TIE_BREAK = 1e-4  # the weight of the relative error, which is too small to outweigh one more success
_LEAST_TTE = 1e-12  # a coarse clock may give 0, which has no logarithm


def point_value(point: Point, target: Target, reads: int | None = None) -> float:
    """Return log₁₀ TTε, on the point's first `reads` or on all of them.

    Most of the space has no success at all. There the value is 100 plus the reads' mean distance from a success, which
    is their relative error plus their relative violation. So it still slopes the right way.
    """
    objectives = point.objectives[:reads]
    feasible = point.feasible[:reads]
    errors = abs(objectives - target.optimum) / (abs(target.optimum) or 1.0)

    successes = int(np.count_nonzero(is_within_epsilon(objectives[feasible], target)))
    needed_reads = reads_to_success(successes / len(objectives), target.probability)
    if needed_reads is None:
        distances = errors if feasible.all() else errors + _relative_violations(point)[:reads]
        return NO_SUCCESS + float(distances.mean())

    cost_per_read = point.setting.sweeps or point.outcome.seconds / point.reads
    tte = max(cost_per_read * needed_reads, _LEAST_TTE)
    mean_error = float(errors[feasible].mean())
    return math.log10(tte) + _TIE_BREAK * min(1.0, mean_error)


def _relative_violations(point: Point) -> np.ndarray:
    """Return for each read the sum of its violations, each as a share of its constraint's size."""
    sizes = _constraint_sizes(point.encoding.problem)
    total = np.zeros(point.reads)
    for block in point.blocks():
        violations = block.violated * abs(block.room) / sizes[block.constraints]
        total += violations.sum(axis=1)
    return total


@lru_cache(maxsize=64)
def _constraint_sizes(problem: Problem) -> np.ndarray:
    """Return for each constraint the larger of its bound and its largest coefficient, or 1 if both are 0."""
    sizes = np.maximum(abs(problem.bounds), abs(problem.matrix).max(axis=1).toarray())
    return np.where(sizes > 0, sizes, 1.0)
