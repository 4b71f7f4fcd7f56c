"""The value that Optuna minimises. A point has one, and a trial has that of its best point."""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from alf_ray._model.problem import Problem
from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.residuals import ResidualBlock, residual_blocks
from alf_ray._samplers.point import Point
from alf_ray._samplers.score import Target, is_within_epsilon, reads_to_success

NO_SUCCESS = 100.0  # above log₁₀ of any TTε
_TIE_BREAK = 1e-4  # the weight of the relative error, which is too small to outweigh one more success
_BATCH_VALUES = 2**17  # the most reads × bits, or reads × constraints, of the points that are judged together
_LEAST_TTE = 1e-12  # a coarse clock may give 0, which has no logarithm


def point_value(point: Point, target: Target, reads: int | None = None, violations: np.ndarray | None = None) -> float:
    """Return log₁₀ TTε, on the point's first `reads` or on all of them.

    Most of the space has no success at all. There the value is 100 plus the reads' mean distance from a success, which
    is their relative error plus their relative violation. So it still slopes the right way.
    `violations` are the point's `relative_violations`, if the caller has them.
    """
    objectives = point.objectives[:reads]
    feasible = point.feasible[:reads]
    errors = abs(objectives - target.optimum) / (abs(target.optimum) or 1.0)

    successes = int(np.count_nonzero(is_within_epsilon(objectives[feasible], target)))
    needed_reads = reads_to_success(successes / len(objectives), target.probability)
    if needed_reads is None:
        if feasible.all():
            return NO_SUCCESS + float(errors.mean())
        if violations is None:
            violations = _sum_violations(point.blocks(), point.encoding.problem, point.reads)
        return NO_SUCCESS + float((errors + violations[:reads]).mean())

    cost_per_read = point.setting.sweeps or point.outcome.seconds / point.reads
    tte = max(cost_per_read * needed_reads, _LEAST_TTE)
    mean_error = float(errors[feasible].mean())
    return math.log10(tte) + _TIE_BREAK * min(1.0, mean_error)


def relative_violations(points: Iterable[Point]) -> dict[Point, np.ndarray]:
    """Return the relative violation of each read, for those of the points that are judged faster together."""
    points_by_encoding: dict[Encoding, list[Point]] = defaultdict(list)
    for point in points:
        # NumPy sums the violations of a single read in another order, which could round differently.
        if point.reads > 1 and not isinstance(point.outcome.detail, ResidualBlock):
            points_by_encoding[point.encoding].append(point)

    violations: dict[Point, np.ndarray] = {}
    for encoding, alike in points_by_encoding.items():
        values_per_point = max(point.reads for point in alike) * max(encoding.size, len(encoding.slack_constant))
        batch_size = max(1, _BATCH_VALUES // values_per_point)
        for start in range(0, len(alike), batch_size):
            batch = alike[start : start + batch_size]
            states = np.concatenate(
                [np.unpackbits(point.packed_states(), axis=1, count=point.reads).T for point in batch]
            )
            blocks = residual_blocks(encoding, batch[0].setting, states)  # A setting bears only on r, which is unused.
            totals = _sum_violations(blocks, encoding.problem, len(states))
            ends = np.cumsum([point.reads for point in batch])
            violations.update(zip(batch, np.split(totals, ends[:-1]), strict=True))
    return violations


def _sum_violations(blocks: Iterable[ResidualBlock], problem: Problem, read_count: int) -> np.ndarray:
    """Return for each read the sum of its violations, each as a share of its constraint's size."""
    sizes = _constraint_sizes(problem)
    total = np.zeros(read_count)
    for block in blocks:
        violations = block.violated * abs(block.room) / sizes[block.constraints]
        total += violations.sum(axis=1)
    return total


@lru_cache(maxsize=64)
def _constraint_sizes(problem: Problem) -> np.ndarray:
    """Return for each constraint the larger of its bound and its largest coefficient, or 1 if both are 0."""
    sizes = np.maximum(abs(problem.bounds), abs(problem.matrix).max(axis=1).toarray())
    return np.where(sizes > 0, sizes, 1.0)
