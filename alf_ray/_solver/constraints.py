"""Put a problem's constraints into the form that the search takes, and find the variables that they fix.

A constraint's *activity* is its left-hand side a·x. The constraint is met where that lies between two bounds.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._model.problem import Problem, constraint_tolerances
from alf_ray._model.sparse_rows import by_entry, by_row
from alf_ray._solver.tuning import TUNING

_NEGLIGIBLE = 1e-300  # a constraint whose coefficients sum to less is not scaled, since its factor could overflow


class Bounds(NamedTuple):
    """The least and the most that each of several quantities can be."""

    lower: np.ndarray
    upper: np.ndarray


class Constraints(NamedTuple):
    """The constraints lower ≤ matrix·x ≤ upper. The bounds include their tolerances, and may be infinite."""

    matrix: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray

    def select(self, indices: np.ndarray) -> "Constraints":
        """Return the constraints with these indices, in that order."""
        return Constraints(matrix=self.matrix[indices], lower=self.lower[indices], upper=self.upper[indices])

    def activity_bounds(self, variables: Bounds) -> Bounds:
        """Return each constraint's least and greatest activity, for variables within these bounds."""
        positive = self.matrix.maximum(0)
        negative = self.matrix.minimum(0)
        return Bounds(
            lower=positive @ variables.lower + negative @ variables.upper,
            upper=positive @ variables.upper + negative @ variables.lower,
        )


def scaled_constraints(problem: Problem) -> Constraints:
    """Return the problem's constraints, each scaled to a mean coefficient near 1, so that one weight suits them all.

    The factors are powers of two, which round nothing.
    """
    matrix = problem.matrix.copy()
    coefficient_sums = abs(matrix).sum(axis=1)

    # The kernel's running sums of fractions drift, so such constraints get a wider tolerance.
    has_fractions = by_row(np.logical_or, matrix, matrix.data % 1 != 0)
    drift = np.where(has_fractions, TUNING.constraint_drift * coefficient_sums, 0.0)
    tolerances = np.maximum(constraint_tolerances(problem), drift)
    relations = np.array(problem.relations, str)
    lower = np.where(relations == "<=", -np.inf, problem.bounds - tolerances)
    upper = np.where(relations == ">=", np.inf, problem.bounds + tolerances)

    term_counts = np.maximum(1, np.diff(matrix.indptr))
    mean_coefficients = np.where(coefficient_sums > _NEGLIGIBLE, coefficient_sums / term_counts, 1)
    scale = 2.0 ** -np.round(np.log2(mean_coefficients))
    matrix.data *= by_entry(matrix, scale)
    return Constraints(matrix=matrix, lower=lower * scale, upper=upper * scale)


def implied_bounds(constraints: Constraints) -> Bounds:
    """Return each variable's bounds, which are 0 and 1 unless a single constraint rules out one of those values."""
    matrix = constraints.matrix
    lower = np.zeros(matrix.shape[1])
    upper = np.ones(matrix.shape[1])
    sizes = abs(matrix.data)
    is_positive = matrix.data > 0
    for _ in range(TUNING.fixing_rounds):  # since fixing one variable may force another
        activity = constraints.activity_bounds(Bounds(lower, upper))
        # For each entry of the matrix: whether taking its larger value would pass the constraint's upper bound whatever
        # the other variables are, and likewise for its smaller value and the lower bound.
        is_undecided = (lower < upper)[matrix.indices]
        overshoots = is_undecided & (sizes > by_entry(matrix, constraints.upper - activity.lower))
        undershoots = is_undecided & (sizes > by_entry(matrix, activity.upper - constraints.lower))
        if not (overshoots | undershoots).any():
            break
        cannot_be_one = np.where(is_positive, overshoots, undershoots)
        cannot_be_zero = np.where(is_positive, undershoots, overshoots)
        upper[matrix.indices[cannot_be_one]] = 0
        lower[matrix.indices[cannot_be_zero]] = 1
        lower = np.minimum(lower, upper)  # a variable that can be neither is fixed at 0: the model is infeasible
    return Bounds(lower, upper)
