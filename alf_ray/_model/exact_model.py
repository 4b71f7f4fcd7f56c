"""Judges solutions exactly, on a model in the user's own variables and numbers, and not on its bits or its QUBO.

Doubles do the work wherever they provably give the exact answer, and fractions do the rest.

A constraint's *excess* is the amount by which it is missed, and is at most 0 where it is met. A constraint with rounded
numbers (see decimals.py) has an *allowance*: an excess that their uncertainty could explain is no violation.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._model import sparse_rows
from alf_ray._model.decimals import EPSILON, LARGEST_EXACT_INTEGER, decimal_places, shortest_decimal, uncertainty
from alf_ray._model.sparse_rows import by_entry, by_row, entries_of

_CANCELLATION = 1e4  # a sum that is so much smaller than its terms has lost four of its 16 digits
_CANCELLED_BOUND = 1e-11  # a bound so far below its coefficients may be what is left of constants that cancel
_TYPED_PRECISION = 1e-12  # relative. An optimum that a user states has only so many digits


class _ScaledConstraints(NamedTuple):
    """The constraints, each multiplied by the power of ten that makes it integer if its sums are then exact."""

    matrix: sparse.csr_array
    bounds: np.ndarray
    is_exact: np.ndarray  # [constraint]. The other constraints are left as they were
    lower: np.ndarray  # [constraint, 1]: the least left-hand side that meets it, which may be −∞
    upper: np.ndarray  # [constraint, 1]: the greatest


class _Margins(NamedTuple):
    """How much doubt there is about some constraints' excess. Each array is [constraint, read]."""

    allowance: np.ndarray  # what their rounded numbers leave open
    summing_error: np.ndarray  # a bound on the error of working the excess out in doubles


class _ObjectiveTerms(NamedTuple):
    """The objective's constant, then its linear terms, then its products."""

    coefficients: np.ndarray
    sizes: np.ndarray  # the largest absolute value that each term can take


@dataclass(frozen=True, eq=False)
class ExactModel:
    """The objective offset + linear·v + vᵀ products v, under the constraints matrix·v `relations` bounds.

    The variables v are spelled in bits: v = low + spelling·bits.
    """

    offset: float
    linear: np.ndarray
    products: sparse.csr_array
    matrix: sparse.csr_array
    relations: np.ndarray
    bounds: np.ndarray
    low: np.ndarray
    spelling: sparse.csr_array  # [variable, bit]. A constant has no bits

    @cached_property
    def high(self) -> np.ndarray:
        """Each variable's upper bound."""
        return self.low + self.spelling.sum(axis=1)

    @cached_property
    def largest(self) -> np.ndarray:
        """The largest absolute value that each variable can take."""
        return np.maximum(abs(self.low), abs(self.high))

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return the variables' values as [variable, read], from bits as [read, bit]."""
        bits = np.atleast_2d(x).T.astype(float, order="C")
        if self._variables_are_bits:
            return bits
        return self.low[:, None] + self.spelling @ bits

    @cached_property
    def _variables_are_bits(self) -> bool:
        variable_count, bit_count = self.spelling.shape
        if variable_count != bit_count or self.low.any():
            return False
        return (self.spelling != sparse.eye_array(bit_count, format="csr")).nnz == 0

    # The objective

    def objective(self, x: np.ndarray) -> np.ndarray:
        """Return the objective of each read, from bits as [read, bit]."""
        return self.objective_at(self.values(x))

    def objective_at(self, values: np.ndarray) -> np.ndarray:
        """Return the objective of each read, from values as [variable, read]."""
        reads = np.ascontiguousarray(values.T)
        objectives = _quadratic_form(self.offset, self.linear, self.products, reads)
        if self._objective_is_exact:
            return objectives

        # Where large terms have cancelled, too few digits are left. Those reads are worked out again in fractions.
        term_sizes = _quadratic_form(abs(self.offset), abs(self.linear), abs(self.products), abs(reads))
        has_cancelled = term_sizes > _CANCELLATION * abs(objectives)
        if not has_cancelled.any():
            return objectives
        distinct_reads, index_of_read = np.unique(reads[has_cancelled], axis=0, return_inverse=True)
        exact_objectives = np.array([float(self._exact_objective(read)) for read in distinct_reads])
        objectives[has_cancelled] = exact_objectives[index_of_read.ravel()]
        return objectives

    def rounding(self, value: float) -> float:
        """Return how far from `value` an objective may come out that equals it in exact arithmetic."""
        typing_error = _TYPED_PRECISION * abs(value)
        if self._objective_is_exact:
            return min(typing_error, 0.25)  # different objectives are at least 1 apart

        coefficients, sizes = self._objective_terms
        smallest = abs(coefficients[coefficients != 0]).min(initial=np.inf)
        typing_error = min(typing_error, smallest / 4)

        # Each addition loses up to one ulp of the running sum, which only terms that cancel can take past the value.
        relative_error = (len(self.low) + 2) * EPSILON
        if self.low.min() < 0:  # then a coefficient's sign does not tell its term's
            can_cancel = np.inf
        else:
            can_cancel = 2 * min(sizes[coefficients > 0].sum(), sizes[coefficients < 0].sum())
        # `objective_at` turns to fractions where more than this cancels, but those cannot mend a rounded coefficient.
        cancels_in_doubles = min(can_cancel, _CANCELLATION * abs(value) + 1e-9 * smallest / relative_error)
        cancels_rounded = min(can_cancel, sizes[np.isinf(decimal_places(coefficients))].sum())
        summing_error = relative_error * (abs(value) + max(cancels_in_doubles, cancels_rounded))
        return float(max(typing_error, summing_error))

    def cost_sizes(self) -> np.ndarray:
        """Return the absolute values of the objective's coefficients, without its constant, zeros and dust."""
        sizes = abs(np.concatenate([self.linear, self.products.data]))
        return sizes[sizes > sparse_rows.dust(sizes.max())]

    @cached_property
    def _objective_terms(self) -> _ObjectiveTerms:
        pairs = self.products.tocoo()
        coefficients = np.concatenate([[self.offset], self.linear, pairs.data])
        factors = np.concatenate([[1.0], self.largest, self.largest[pairs.row] * self.largest[pairs.col]])
        return _ObjectiveTerms(coefficients, sizes=abs(coefficients) * factors)

    @cached_property
    def _objective_is_exact(self) -> bool:
        """Whether every sum in the objective is an integer that a double holds."""
        coefficients, sizes = self._objective_terms
        has_fractions = (coefficients % 1).any() or (self.low % 1).any()
        return bool(not has_fractions and sizes.sum() < LARGEST_EXACT_INTEGER)

    def _exact_objective(self, values: np.ndarray) -> Fraction:
        """Return one read's objective, worked out in fractions."""
        nonzero = np.flatnonzero(values)
        exact_values = [shortest_decimal(value) for value in values[nonzero]]
        total = shortest_decimal(self.offset)
        for coefficient, value in zip(self.linear[nonzero], exact_values, strict=True):
            total += shortest_decimal(coefficient) * value
        pairs = self.products[nonzero][:, nonzero].tocoo()
        for i, j, coefficient in zip(pairs.row, pairs.col, pairs.data, strict=True):
            total += shortest_decimal(coefficient) * exact_values[i] * exact_values[j]
        return total

    # The constraints

    def violated(self, values: np.ndarray, block: slice = slice(None)) -> np.ndarray:
        """Return [constraint, read]: whether each read violates each constraint in the block.

        `values` is [variable, read].
        """
        scaled = self._scaled_constraints
        lower = scaled.lower[block]
        # Slicing a sparse matrix copies it.
        matrix = scaled.matrix if len(lower) == len(self.bounds) else scaled.matrix[block]
        sums = matrix @ values
        violated = sums < lower
        violated |= sums > scaled.upper[block]
        if self._constraints_are_exact:
            return violated

        inexact = np.flatnonzero(~scaled.is_exact[block])
        if len(inexact):
            constraints = np.arange(len(self.bounds))[block][inexact]
            excess = _excess(sums[inexact], scaled.bounds[constraints], self.relations[constraints])
            violated[inexact] = self._exceeds_allowance(constraints, excess, values)
        return violated

    @cached_property
    def tolerance(self) -> np.ndarray:
        """By how much each constraint, worked out in doubles, can seem to be missed when it is met."""
        is_integer = self._scaled_constraints.is_exact & (self._places == 0)
        margins = self._widest_margins()
        return np.where(is_integer, 0.0, (margins.allowance + margins.summing_error)[:, 0])

    @cached_property
    def allowance(self) -> np.ndarray:
        """The most by which each constraint may be missed, because of its rounded numbers, and still be met."""
        return self._widest_margins().allowance[:, 0]

    @cached_property
    def reach(self) -> np.ndarray:
        """The most that the absolute values of each constraint's terms and bound can add up to."""
        return abs(self.matrix) @ self.largest + abs(self.bounds)

    def _exceeds_allowance(self, constraints: np.ndarray, excess: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return [constraint, read]: whether the excess is above the allowance. Fractions decide the close calls."""
        allowance, summing_error = self._margins(constraints, abs(values))
        exceeds = excess > allowance
        is_close = (abs(excess - allowance) <= summing_error) & (summing_error > 0)
        for k, read in np.argwhere(is_close):
            exceeds[k, read] = self._exact_excess(constraints[k], values[:, read]) > allowance[k, read]
        return exceeds

    def _exact_excess(self, constraint: int, values: np.ndarray) -> Fraction:
        """Return one read's excess in one constraint, worked out in fractions."""
        entries = entries_of(self.matrix, constraint)
        difference = -shortest_decimal(self.bounds[constraint])
        for coefficient, value in zip(self.matrix.data[entries], values[self.matrix.indices[entries]], strict=True):
            if value:
                difference += shortest_decimal(coefficient) * shortest_decimal(value)
        relation = self.relations[constraint]
        if relation == "=":
            return abs(difference)
        return difference if relation == "<=" else -difference

    def _margins(self, constraints: np.ndarray, value_sizes: np.ndarray) -> _Margins:
        """Return these constraints' margins where the variables have these absolute values, as [variable, read]."""
        allowance = self._coefficient_uncertainties[constraints] @ value_sizes
        allowance = allowance + self._bound_uncertainties[constraints, None]
        half_a_term = self._smallest_coefficients[constraints, None] / 2
        allowance = np.minimum(allowance, half_a_term)  # rounding must never hide an entire term

        matrix = self.matrix[constraints]
        term_counts = np.diff(matrix.indptr)[:, None]
        term_sizes = abs(matrix) @ value_sizes + abs(self.bounds[constraints, None])
        return _Margins(allowance, summing_error=(term_counts + 2) * EPSILON * term_sizes)

    def _widest_margins(self) -> _Margins:
        """Return all constraints' margins for one read, in which every variable is as large as it can be."""
        return self._margins(np.arange(len(self.bounds)), self.largest[:, None])

    @cached_property
    def _places(self) -> np.ndarray:
        """The most decimal places among each constraint's numbers, and infinity if one of them is rounded."""
        # Only a constant can have a fractional value. Its terms count as rounded.
        has_fractional_value = (self.low % 1 != 0)[self.matrix.indices]
        term_places = np.where(has_fractional_value, np.inf, decimal_places(self.matrix.data))
        return np.maximum(by_row(np.maximum, self.matrix, term_places), decimal_places(self.bounds))

    @cached_property
    def _scaled_constraints(self) -> _ScaledConstraints:
        # Multiplying by a power of ten is itself inexact. With three bits to spare, rounding finds the right integer.
        limit = np.where(self._places == 0, LARGEST_EXACT_INTEGER, LARGEST_EXACT_INTEGER / 8)
        is_exact = np.maximum(self.reach, 1) * 10.0**self._places < limit
        factors = 10.0 ** np.where(is_exact, self._places, 0)

        matrix = self.matrix.copy()
        integer_coefficients = np.round(matrix.data * by_entry(matrix, factors))
        matrix.data = np.where(by_entry(matrix, is_exact), integer_coefficients, matrix.data)
        bounds = np.where(is_exact, np.round(self.bounds * factors), self.bounds)
        lower = np.where(self.relations == "<=", -np.inf, bounds)
        upper = np.where(self.relations == ">=", np.inf, bounds)
        return _ScaledConstraints(matrix, bounds, is_exact, lower=lower[:, None], upper=upper[:, None])

    @cached_property
    def _constraints_are_exact(self) -> bool:
        return bool(self._scaled_constraints.is_exact.all())

    @cached_property
    def _coefficient_uncertainties(self) -> sparse.csr_array:
        """The matrix with each coefficient replaced by its uncertainty."""
        sizes = abs(self.matrix.data)
        # A variable that is a rounded constant passes its relative uncertainty on to its coefficients.
        of_constants = uncertainty(self.low) / np.where(self.low == 0, 1, abs(self.low))
        of_terms = uncertainty(self.matrix.data) + of_constants[self.matrix.indices] * sizes
        is_dust = sparse_rows.entry_sizes_without_dust(self.matrix) == 0

        uncertainties = self.matrix.copy()
        uncertainties.data = np.where(is_dust, sizes, of_terms)  # dust may stand for 0
        return uncertainties

    @cached_property
    def _bound_uncertainties(self) -> np.ndarray:
        """The uncertainty of each right-hand side. One such as 1.1102230246251565e-16 may stand for 0."""
        uncertainties = uncertainty(self.bounds)
        largest_coefficients = by_row(np.maximum, self.matrix, abs(self.matrix.data))
        is_tiny = abs(self.bounds) < _CANCELLED_BOUND * largest_coefficients.clip(max=100)
        for constraint in np.flatnonzero(is_tiny & (uncertainties > 0)):
            size = abs(self.bounds[constraint])
            looks_typed = float(f"{size:.9g}") == size
            if size < sparse_rows.dust(1.0) or not looks_typed:
                uncertainties[constraint] = 2 * size
        return uncertainties

    @cached_property
    def _smallest_coefficients(self) -> np.ndarray:
        return sparse_rows.smallest_by_row(self.matrix)


def _quadratic_form(offset: float, linear: np.ndarray, products: sparse.csr_array, reads: np.ndarray) -> np.ndarray:
    """Return offset + linear·v + vᵀ products v for each row v of `reads`."""
    # This uses only sums and sparse products, because BLAS rounds fractions differently from one CPU to the next.
    slopes = linear + (products @ reads.T).T if products.nnz else linear
    return offset + (reads * slopes).sum(axis=1)


def _excess(sums: np.ndarray, bounds: np.ndarray, relations: np.ndarray) -> np.ndarray:
    """Return the excess as [constraint, read], from the left-hand sides' sums.

    It overwrites `sums`, since new memory costs more than the arithmetic.
    """
    sums -= bounds[:, None]
    sums[relations == ">="] *= -1
    sums[relations == "="] = abs(sums[relations == "="])
    return sums
