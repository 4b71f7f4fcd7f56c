"""Cuts big-M coefficients down to what their constraints need. The feasible set stays the same.

An inequality's *worst excess* is the most by which it can be missed. A term that takes so much off its left-hand side
is enough to meet it, so no coefficient needs to be larger. This is the coefficient tightening of MIP presolvers.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from alf_ray._model.decimals import shortest_decimal
from alf_ray._model.exact_model import ExactModel
from alf_ray._model.problem import (
    Problem,
    constraint_tolerances,
    exact_model,
    latest_transform,
    original_of,
    transformed,
)
from alf_ray._model.sparse_rows import by_row, entries_of
from alf_ray._model.transforms import Restated, Transform

# A coefficient within this factor of its need stays as it was written, so that μ and λ refer to the user's own
# constraint.
_TOLERATED_FACTOR = 1024


@dataclass(frozen=True, eq=False)
class Tightened(Transform):
    """Big-M coefficients were cut down."""

    before: Problem


def tighten_big_m(problem: Problem, beyond: float = _TOLERATED_FACTOR) -> Problem:
    """Tighten each inequality that has a coefficient of more than `beyond` times its worst excess.

    The same object comes back if no coefficient changes.
    """
    model = exact_model(problem)
    signs = np.select([model.relations == "<=", model.relations == ">="], [1, -1], 0)  # these turn each into ≤
    # After a reduction the model is over bits, and no longer shows how far its rounded numbers may be off.
    allowances = constraint_tolerances(problem) if original_of(problem) else np.zeros(len(problem.bounds))

    matrix = problem.matrix.copy()
    bounds = problem.bounds.copy()
    for k in _candidates(problem, signs, beyond):
        sign = int(signs[k])
        excess = _worst_excess(model, k, sign)
        if excess > allowances[k] and _can_be_violated(problem, k, sign):
            entries = entries_of(matrix, k)
            matrix.data[entries] = matrix.data[entries].clip(-float(excess), float(excess))
            # The bound moves with the coefficients, so that the worst excess stays the same.
            worst_sum = sum(
                shortest_decimal(coefficient) for coefficient in matrix.data[entries] if sign * coefficient > 0
            )
            bounds[k] = float(worst_sum - sign * excess)

    if (matrix.data == problem.matrix.data).all():
        return problem
    return transformed(problem, Restated(model), Tightened(before=problem), matrix=matrix, bounds=bounds)


def as_stored(problem: Problem, digests: Collection[str]) -> Problem:
    """Return the problem as it was before tightening if only that form has one of these digests, and else as it is.

    A folder or a recipe may hold a model with its big-M coefficients as they were written. Its weights are for those.
    """
    tightening = latest_transform(problem, Tightened)
    if tightening is None or problem.digest in digests:
        return problem
    # The problem may have been renamed since, or read again for the other sense.
    loose = replace(tightening.before, name=problem.name, sense=problem.sense, stated_optimum=problem.stated_optimum)
    return loose if loose.digest in digests else problem


def _candidates(problem: Problem, signs: np.ndarray, beyond: float) -> list[int]:
    """Return the indices of the inequalities that seem to need tightening, by a quick estimate in doubles."""
    matrix = problem.matrix
    worst_sums = np.where(signs > 0, matrix.maximum(0).sum(axis=1), matrix.minimum(0).sum(axis=1))
    worst_excess = signs * (worst_sums - problem.bounds)
    may_be_violated = worst_excess > -exact_model(problem).tolerance
    has_big_m = by_row(np.maximum, matrix, abs(matrix.data)) > beyond * worst_excess
    return np.flatnonzero((signs != 0) & may_be_violated & has_big_m).tolist()


def _worst_excess(model: ExactModel, constraint: int, sign: int) -> Fraction:
    """Return an inequality's worst excess exactly, from the user's own numbers."""
    row = model.matrix[[constraint]]
    worst_values = np.where(sign * row.data > 0, model.high[row.indices], model.low[row.indices])
    worst_sum = sum(
        shortest_decimal(a) * shortest_decimal(value) for a, value in zip(row.data, worst_values, strict=True)
    )
    return sign * (worst_sum - shortest_decimal(model.bounds[constraint]))


def _can_be_violated(problem: Problem, constraint: int, sign: int) -> bool:
    """Return whether an inequality's worst state counts as a violation, given the allowance for rounded numbers."""
    entries = entries_of(problem.matrix, constraint)
    worst_state = np.zeros(len(problem.variables))
    worst_state[problem.matrix.indices[entries]] = np.where(sign * problem.matrix.data[entries] > 0, 1.0, 0.0)
    model = exact_model(problem)
    return bool(model.violated(model.values(worst_state), slice(constraint, constraint + 1)).any())
