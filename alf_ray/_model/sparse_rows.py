"""Works on all rows of a sparse matrix at once: sums and extremes by row, and the factors that make rows integer.

An *entry* is a stored coefficient. An array "by entry" has one value for each, in the order of `matrix.data`.
*Dust* is a coefficient that is only what rounding has left of terms that cancel.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

LARGEST_SCALE = 10**6  # the largest factor that is tried to make a row's coefficients integers


def by_row(ufunc: Any, matrix: sparse.csr_array, values: np.ndarray, empty: float = 0) -> np.ndarray:
    """Reduce values by entry to one for each row, with a ufunc such as `np.add`. A row without entries gets `empty`."""
    reduced = np.full(matrix.shape[0], empty, values.dtype)
    has_entries = np.diff(matrix.indptr) > 0
    if has_entries.any():
        reduced[has_entries] = ufunc.reduceat(values, matrix.indptr[:-1][has_entries])
    return reduced


def by_entry(matrix: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Repeat each row's value once for each of the row's entries."""
    return np.repeat(values, np.diff(matrix.indptr))


def entries_of(matrix: sparse.csr_array, row: int) -> slice:
    """Return where a row's entries are in `matrix.data` and `matrix.indices`."""
    return slice(matrix.indptr[row], matrix.indptr[row + 1])


def dust(largest: Any) -> Any:
    """Return the size below which a coefficient is dust, if the largest one beside it has this size."""
    return np.minimum(1e-14 * largest, 1e-10)


def entry_sizes_without_dust(matrix: sparse.csr_array) -> np.ndarray:
    """Return the absolute value of each entry, with 0 for dust."""
    absolute = abs(matrix.data)
    largest_in_row = by_entry(matrix, by_row(np.maximum, matrix, absolute))
    return np.where(absolute < dust(largest_in_row), 0.0, absolute)


def smallest_by_row(matrix: sparse.csr_array) -> np.ndarray:
    """Return the size of each row's smallest entry that is not dust. A row without entries gets 1."""
    entry_sizes = entry_sizes_without_dust(matrix)
    return by_row(np.minimum, matrix, np.where(entry_sizes > 0, entry_sizes, np.inf), empty=1)


def common_denominators(matrix: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Return for each row the least factor that makes its `values` integers, or 0 if none up to LARGEST_SCALE does."""
    is_fractional = values % 1 != 0
    distinct_values, index_of_value = np.unique(values[is_fractional], return_inverse=True)
    distinct_denominators = np.array([_denominator(value) for value in distinct_values.tolist()], np.int64)
    denominators = np.ones(len(values), np.int64)
    denominators[is_fractional] = distinct_denominators[index_of_value]

    common = by_row(np.lcm, matrix, denominators, empty=1)
    # A least common multiple that has overflowed 64 bits is no longer a multiple of each denominator.
    remainders = by_entry(matrix, common) % np.maximum(denominators, 1)
    has_overflowed = by_row(np.logical_or, matrix, remainders != 0)
    is_usable = (common > 0) & (common <= LARGEST_SCALE) & ~has_overflowed
    return np.where(is_usable, common, 0).astype(float)


def gcd_by_row(matrix: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Return the greatest common divisor of each row's integer `values`. A row of zeros gets 1."""
    greatest = by_row(np.gcd, matrix, abs(values).astype(np.int64))
    return np.maximum(1, greatest).astype(float)


def _denominator(value: float) -> int:
    """Return the denominator of the simple fraction that a double stands for, or 0 if there is none."""
    nearest = Fraction(value).limit_denominator(LARGEST_SCALE)
    return nearest.denominator if math.isclose(nearest, value, rel_tol=1e-14) else 0
