"""Rows of constraints as whole numbers, for all rows at once."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

LARGEST_SCALE = 10**6
# HiGHS takes a value within 1e-6 of a whole number for that number, and so blurs terms that differ by more than this.
_HIGHS_RATIO = 1e6
HIGHS_LARGEST_SUM = 1e9  # of a sum. Past it, rounding errors outgrow HiGHS's tolerance of 1e-7


def by_row(reduce: Any, rows: sparse.csr_array, values: np.ndarray, empty: float = 0) -> np.ndarray:
    """A NumPy ufunc's reduction of `values`, which stand in the place of the rows' entries."""
    found, filled = np.full(rows.shape[0], empty, values.dtype), np.diff(rows.indptr) > 0
    if filled.any():
        found[filled] = reduce.reduceat(values, rows.indptr[:-1][filled])
    return found


def by_entry(rows: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Each row's value, once for each of its entries."""
    return np.repeat(values, np.diff(rows.indptr))


def dust(largest: Any) -> Any:
    """Below this size, a coefficient beside `largest` is what rounding has left of terms that cancel."""
    return np.minimum(1e-14 * largest, 1e-10)


def sizes(rows: sparse.csr_array) -> np.ndarray:
    """|a| for each entry, and 0 for dust."""
    size = abs(rows.data)
    largest = by_entry(rows, by_row(np.maximum, rows, size))
    return np.where(size < dust(largest), 0.0, size)


def smallest(rows: sparse.csr_array) -> np.ndarray:
    size = sizes(rows)
    return by_row(np.minimum, rows, np.where(size > 0, size, np.inf), 1)


def resolves_rows(rows: sparse.csr_array, reach: np.ndarray) -> bool:
    """Whether HiGHS's word on these rows can be trusted. `reach` is the most that each one's terms add up to."""
    least = smallest(rows)
    within = by_row(np.maximum, rows, abs(rows.data)) <= _HIGHS_RATIO * least
    return bool((within & (reach <= HIGHS_LARGEST_SUM * np.minimum(least, 1))).all())


def common_denominators(rows: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """For each row, the least factor that makes its `values` whole, or 0 if there is none up to LARGEST_SCALE."""
    denominators, fractional = np.ones(len(values), np.int64), values % 1 != 0
    distinct, places = np.unique(values[fractional], return_inverse=True)
    denominators[fractional] = np.array([_denominator(value) for value in distinct.tolist()], np.int64)[places]
    common = by_row(np.lcm, rows, denominators, 1)
    overflowed = by_row(np.logical_or, rows, by_entry(rows, common) % np.maximum(denominators, 1) != 0)
    return np.where((common > 0) & (common <= LARGEST_SCALE) & ~overflowed, common, 0).astype(float)


def divisors(rows: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """The greatest common divisor of each row's whole `values`."""
    return np.maximum(1, by_row(np.gcd, rows, abs(values).astype(np.int64))).astype(float)


def _denominator(value: float) -> int:
    fraction = Fraction(value).limit_denominator(LARGEST_SCALE)
    return fraction.denominator if math.isclose(fraction, value, rel_tol=1e-14) else 0
