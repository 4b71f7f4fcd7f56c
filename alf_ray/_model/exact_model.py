"""A model in the user's own variables and numbers. Every solution is judged on it, and not on its bits or its QUBO.

Doubles do the work wherever they provably give the exact answer, and fractions do the rest.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._model import sparse_rows
from alf_ray._model.decimals import EPSILON, EXACT_SUMS, fraction, places, uncertainty
from alf_ray._model.sparse_rows import by_entry, by_row

_CANCELLED = 1e4  # a sum that is so much smaller than its terms has lost four of its 16 digits
_CANCELLED_SIDE = 1e-11  # a side so far below its row's coefficients may be what is left of constants that cancel


class _Scaled(NamedTuple):
    """Each row times the power of ten that makes it whole, if its sums are then `exact` in doubles."""

    matrix: sparse.csr_array
    bounds: np.ndarray
    exact: np.ndarray


@dataclass(frozen=True, eq=False)
class Model:
    """offset + linear·v + vᵀ products v, under `matrix`·v `relations` `bounds`, where v = low + spelling·bits."""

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
        return self.low + self.spelling.sum(axis=1)

    def values(self, x: np.ndarray) -> np.ndarray:
        """[variable, read], from bits as [read, bit]."""
        return self.low[:, None] + self.spelling @ np.atleast_2d(x).T.astype(float, order="C")

    def objective(self, x: np.ndarray) -> np.ndarray:
        return self.objective_at(self.values(x))

    def objective_at(self, values: np.ndarray) -> np.ndarray:
        v = np.ascontiguousarray(values.T)
        # Sums and sparse products only: BLAS rounds fractions differently from one CPU to the next.
        found = self.offset + (v * (self.linear + (self.products @ v.T).T)).sum(axis=1)
        if not self._whole_objective:
            sizes = abs(self.offset) + (abs(v) * (abs(self.linear) + (abs(self.products) @ abs(v.T)).T)).sum(axis=1)
            cancelled = sizes > _CANCELLED * abs(found)
            distinct, which = np.unique(v[cancelled], axis=0, return_inverse=True)
            found[cancelled] = np.array([float(self._exact_objective(row)) for row in distinct])[which.ravel()]
        return found

    def violated(self, v: np.ndarray, part: slice = slice(None)) -> np.ndarray:
        """[constraint, read], from `values`. A row may be missed by the uncertainty of its rounded numbers alone."""
        matrix, bounds, exact = self._scaled
        rows = np.arange(len(bounds))[part]
        excess = _excess((matrix if len(rows) == len(bounds) else matrix[part]) @ v, bounds[part], self.relations[part])
        broken, inexact = excess > 0, np.flatnonzero(~exact[part])
        if len(inexact):
            rows, excess = rows[inexact], excess[inexact]
            allowed, error = self._margins(rows, abs(v))
            broken[inexact] = excess > allowed
            for k, read in np.argwhere((abs(excess - allowed) <= error) & (error > 0)):
                broken[inexact[k], read] = self._exact_excess(rows[k], v[:, read]) > allowed[k, read]
        return broken

    @cached_property
    def tolerance(self) -> np.ndarray:
        """By how much each row, worked out in doubles, can seem to be missed when it is met."""
        rows = np.arange(len(self.bounds))
        whole = self._scaled.exact & (self._places == 0)
        return np.where(whole, 0.0, np.add(*self._margins(rows, self.largest[:, None]))[:, 0])

    @cached_property
    def allowance(self) -> np.ndarray:
        """Return the most by which each row may be missed, because of its rounded numbers, and still be met."""
        allowed, _ = self._margins(np.arange(len(self.bounds)), self.largest[:, None])
        return allowed[:, 0]

    @cached_property
    def largest(self) -> np.ndarray:
        """The most that each |v| can be."""
        return np.maximum(abs(self.low), abs(self.high))

    @cached_property
    def reach(self) -> np.ndarray:
        """The most that each row's terms and bound add up to, in size."""
        return abs(self.matrix) @ self.largest + abs(self.bounds)

    def rounding(self, value: float) -> float:
        """How far from `value` an objective may come out that equals it in exact arithmetic."""
        typed = 1e-12 * abs(value)  # a stated optimum has only so many digits
        if self._whole_objective:
            return min(typed, 0.25)
        numbers, sizes = self._objective_terms
        smallest, each_sum = abs(numbers[numbers != 0]).min(initial=np.inf), (len(self.low) + 2) * EPSILON
        # Each addition loses up to one ulp of the running sum, which only terms that cancel can take past the value.
        signed = np.where(self.low.min() < 0, np.inf, min(sizes[numbers > 0].sum(), sizes[numbers < 0].sum()))
        cancelling = min(2 * signed, _CANCELLED * abs(value) + 1e-9 * smallest / each_sum)
        rounded = min(2 * signed, sizes[np.isinf(places(numbers))].sum())
        return float(max(min(typed, smallest / 4), each_sum * (abs(value) + max(cancelling, rounded))))

    @cached_property
    def _objective_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients, and the most that each one's term can be in size."""
        pairs = self.products.tocoo()
        numbers = np.concatenate([[self.offset], self.linear, pairs.data])
        factors = np.concatenate([[1.0], self.largest, self.largest[pairs.row] * self.largest[pairs.col]])
        return numbers, abs(numbers) * factors

    @cached_property
    def _whole_objective(self) -> bool:
        numbers, sizes = self._objective_terms
        return bool(not (numbers % 1).any() and not (self.low % 1).any() and sizes.sum() < EXACT_SUMS)

    def _exact_objective(self, v: np.ndarray) -> Fraction:
        used = np.flatnonzero(v)
        pairs, own = self.products[used][:, used].tocoo(), list(map(fraction, v[used]))
        terms = [fraction(c) * value for c, value in zip(self.linear[used], own, strict=True)]
        terms += [fraction(c) * own[i] * own[j] for i, j, c in zip(pairs.row, pairs.col, pairs.data, strict=True)]
        return sum(terms, fraction(self.offset))

    @cached_property
    def _places(self) -> np.ndarray:
        """Of each row's numbers. A constant that is not whole counts as rounded."""
        own = np.where((self.low % 1 != 0)[self.matrix.indices], np.inf, places(self.matrix.data))
        return np.maximum(by_row(np.maximum, self.matrix, own), places(self.bounds))

    @cached_property
    def _scaled(self) -> _Scaled:
        exact = np.maximum(self.reach, 1) * 10.0**self._places < np.where(self._places, EXACT_SUMS / 8, EXACT_SUMS)
        factor, matrix = 10.0 ** np.where(exact, self._places, 0), self.matrix.copy()
        matrix.data = np.where(by_entry(matrix, exact), np.round(matrix.data * by_entry(matrix, factor)), matrix.data)
        return _Scaled(matrix, np.where(exact, np.round(self.bounds * factor), self.bounds), exact)

    @cached_property
    def _uncertainties(self) -> sparse.csr_array:
        found, sizes = self.matrix.copy(), abs(self.matrix.data)
        of_constants = (uncertainty(self.low) / np.where(self.low, abs(self.low), 1))[found.indices] * sizes
        found.data = np.where(sparse_rows.sizes(self.matrix) > 0, uncertainty(found.data) + of_constants, sizes)
        return found

    @cached_property
    def _side_uncertainties(self) -> np.ndarray:
        """Return the right-hand sides' uncertainties. A side such as 1.1102230246251565e-16 stands for 0."""
        found = uncertainty(self.bounds)
        tiny = abs(self.bounds) < _CANCELLED_SIDE * by_row(np.maximum, self.matrix, abs(self.matrix.data)).clip(max=100)
        for row in np.flatnonzero(tiny & (found > 0)):
            side = abs(self.bounds[row])
            if side < sparse_rows.dust(1.0) or float(f"{side:.9g}") != side:  # a short one was typed
                found[row] = 2 * side
        return found

    @cached_property
    def _smallest(self) -> np.ndarray:
        return sparse_rows.smallest(self.matrix)

    def _margins(self, rows: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At these |v|: what the rows' rounded numbers leave open, and a bound on the error of their sums."""
        matrix, bounds = self.matrix[rows], self.bounds[rows]
        allowed = self._uncertainties[rows] @ sizes + self._side_uncertainties[rows, None]
        allowed = np.minimum(allowed, self._smallest[rows, None] / 2)  # rounding never hides a whole term
        return allowed, (np.diff(matrix.indptr)[:, None] + 2) * EPSILON * (abs(matrix) @ sizes + abs(bounds[:, None]))

    def _exact_excess(self, row: int, v: np.ndarray) -> Fraction:
        own = slice(*self.matrix.indptr[row : row + 2])
        terms = zip(self.matrix.data[own], v[self.matrix.indices[own]], strict=True)
        difference = sum((fraction(a) * fraction(value) for a, value in terms if value), -fraction(self.bounds[row]))
        return {"<=": difference, ">=": -difference, "=": abs(difference)}[self.relations[row]]


def _excess(sums: np.ndarray, bounds: np.ndarray, relations: np.ndarray) -> np.ndarray:
    """By how much rows are missed, from a·v. It overwrites that, since new memory costs more than the sums."""
    sums -= bounds[:, None]
    sums[relations == ">="] *= -1
    sums[relations == "="] = abs(sums[relations == "="])
    return sums
