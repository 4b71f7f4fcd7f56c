"""Derives the bounds on integer variables that linear constraints imply. No bound cuts a feasible solution off."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._model.decimals import LARGEST_EXACT_INTEGER, uncertainty
from alf_ray._model.highs import can_resolve
from alf_ray._model.reductions.matrices import LinearConstraints

_ROUNDS = 20  # each passes a bound on through one more constraint
_MOST_LINEAR_PROGRAMS = 200  # each gives one bound, and takes a few milliseconds
_LINEAR_PROGRAM_SECONDS = 2
# These margins make sure that rounding never cuts a feasible value off.
_ABSOLUTE_MARGIN = 1e-6
_LEAST_RELATIVE_MARGIN = 1e-11  # of a constraint's terms
_LINEAR_PROGRAM_MARGIN = 1e-9  # of the largest value in its solution


class Box(NamedTuple):
    """A lower and an upper bound for each variable. Either may be infinite."""

    low: np.ndarray
    high: np.ndarray

    def is_empty(self) -> bool:
        """Return whether some variable has no value left."""
        return bool((self.low > self.high).any())

    def is_unbounded(self, variables: int | list[int]) -> bool:
        """Return whether any of these variables lacks a bound."""
        return bool(np.isinf(self.low[variables]).any() or np.isinf(self.high[variables]).any())

    def copy(self) -> "Box":
        return Box(self.low.copy(), self.high.copy())


class _Inequalities(NamedTuple):
    """Constraints in the form matrix·v ≤ bounds."""

    matrix: sparse.coo_array
    bounds: np.ndarray
    relative_margins: np.ndarray  # [inequality]: the share by which its terms may be off


def implied_bounds(constraints: LinearConstraints, box: Box) -> Box:
    """Return the box, tightened by each constraint alone, and then by all at once where a bound is still missing."""
    inequalities = _as_inequalities(constraints)
    for _ in range(_ROUNDS):
        previous = box
        box = _tightened_by_each(inequalities, previous)
        if np.array_equal(box, previous) or box.is_empty():
            break
    if _suits_highs(inequalities, box):
        return _filled_by_linear_programs(inequalities, box)
    return box


def _as_inequalities(constraints: LinearConstraints) -> _Inequalities:
    """Return each ≥ constraint negated, and each equality as two inequalities."""
    relations = np.array(constraints.relations, str)
    at_most = np.flatnonzero(relations != ">=")
    at_least = np.flatnonzero(relations != "<=")
    matrix = sparse.coo_array(sparse.vstack([constraints.matrix[at_most], -constraints.matrix[at_least]]))
    matrix.eliminate_zeros()
    bounds = np.concatenate([constraints.bounds[at_most], -constraints.bounds[at_least]])

    # A number such as 0.333333333333 was rounded when it was written. An inequality's margin covers the largest
    # relative error among its numbers, and for a coefficient twice that.
    coefficient_errors = uncertainty(matrix.data) / abs(matrix.data)
    bound_errors = uncertainty(bounds) / np.where(bounds == 0, 1, abs(bounds))
    margins = np.maximum(bound_errors, _LEAST_RELATIVE_MARGIN)
    np.maximum.at(margins, matrix.row, 2 * coefficient_errors)
    return _Inequalities(matrix, bounds, margins)


def _tightened_by_each(inequalities: _Inequalities, box: Box) -> Box:
    """Tighten a box by this rule: a term is at most its inequality's bound, less the least that the others can be."""
    matrix, bounds, relative_margins = inequalities

    def row_sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(matrix.row, weights=values, minlength=len(bounds))

    # The next arrays have one value for each term.
    is_positive = matrix.data > 0
    least = matrix.data * np.where(is_positive, box.low[matrix.col], box.high[matrix.col])
    is_infinite = np.isinf(least)
    infinite_others = row_sums(is_infinite)[matrix.row] - is_infinite  # how many, in the same inequality
    others_are_finite = infinite_others == 0
    finite_least = np.where(is_infinite, 0.0, least)
    least_of_others = row_sums(finite_least)[matrix.row] - finite_least

    # These have one value for each inequality. A sum of large or fractional terms is off by a share of their sizes.
    summed_sizes = row_sums(abs(finite_least)) + abs(bounds)
    has_fractions = row_sums(matrix.data % 1) + bounds % 1 > 0
    is_inexact = has_fractions | (summed_sizes >= LARGEST_EXACT_INTEGER)
    margins = np.where(is_inexact, relative_margins * summed_sizes, 0.0)

    # Each term limits its variable: from above if its coefficient is positive, and else from below.
    limits = ((bounds + margins)[matrix.row] - least_of_others) / matrix.data
    low, high = box.copy()
    gives_upper = others_are_finite & is_positive
    gives_lower = others_are_finite & ~is_positive
    np.minimum.at(high, matrix.col[gives_upper], np.floor(limits[gives_upper] + _ABSOLUTE_MARGIN))
    np.maximum.at(low, matrix.col[gives_lower], np.ceil(limits[gives_lower] - _ABSOLUTE_MARGIN))
    return Box(low + 0.0, high + 0.0)  # turns −0 into 0


def _suits_highs(inequalities: _Inequalities, box: Box) -> bool:
    """Return whether there is a linear program to solve, and HiGHS can be trusted with its numbers."""
    if not inequalities.matrix.nnz or not (box.low <= box.high).all():
        return False
    # A missing bound has no size to go by, so it counts as 1.
    low_sizes = np.where(np.isinf(box.low), 1, abs(box.low))
    high_sizes = np.where(np.isinf(box.high), 1, abs(box.high))
    largest_sums = abs(inequalities.matrix) @ np.maximum(low_sizes, high_sizes) + abs(inequalities.bounds)
    return can_resolve(inequalities.matrix.tocsr(), largest_sums)


def _filled_by_linear_programs(inequalities: _Inequalities, box: Box) -> Box:
    """Return the box with its missing bounds replaced by the extremes of the linear relaxation."""
    missing = [(variable, -1) for variable in np.flatnonzero(np.isinf(box.low)).tolist()]
    missing += [(variable, 1) for variable in np.flatnonzero(np.isinf(box.high)).tolist()]
    box = box.copy()
    for variable, direction in missing[:_MOST_LINEAR_PROGRAMS]:
        extreme = _extreme_value(inequalities, box, variable, direction)
        if not np.isfinite(extreme):
            break  # one missing bound is enough for the model to be refused
        if direction > 0:
            box.high[variable] = extreme
        else:
            box.low[variable] = extreme
    return box


def _extreme_value(inequalities: _Inequalities, box: Box, variable: int, direction: int) -> float:
    """Return an integer's upper bound for the direction 1, or its lower bound for −1. Return infinity on failure."""
    from scipy.optimize import linprog

    costs = np.zeros(len(box.low))
    costs[variable] = -direction  # linprog minimises
    solution = linprog(
        costs,
        A_ub=inequalities.matrix,
        b_ub=inequalities.bounds,
        bounds=np.column_stack([box.low, box.high]),
        options={"time_limit": _LINEAR_PROGRAM_SECONDS},
    )
    if not solution.success:
        return np.inf
    relative_margin = max(_LINEAR_PROGRAM_MARGIN, inequalities.relative_margins.max())
    margin = _ABSOLUTE_MARGIN + relative_margin * abs(solution.x).max()
    if direction > 0:
        return np.floor(solution.x[variable] + margin)
    return np.ceil(solution.x[variable] - margin)
