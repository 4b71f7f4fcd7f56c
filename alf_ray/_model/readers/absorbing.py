"""Taking out the columns that modelling tools add to a file, to express a constant or a range. Each step is exact."""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache

import numpy as np

from alf_ray._errors import InputError
from alf_ray._model.decimals import fraction, uncertainty
from alf_ray._model.readers.draft import Draft

INFINITE = 1e20  # solvers take any number from here on as infinity, and write it so
_WHOLE = 1e-9  # a bound this close to a whole number is that number


class Absorber:
    """A draft's rows and bounds, as they stand after each step."""

    def __init__(self, draft: Draft) -> None:
        n, self._draft = len(draft.columns), draft
        self.matrix = draft.entries.matrix(len(draft.rows), n)
        self.row_low, self.row_high = _bounds(row[1] for row in draft.rows), _bounds(row[2] for row in draft.rows)
        self.low = _bounds(draft.lower.get(i, 0.0) for i in range(n))
        self.high = _bounds(draft.upper.get(i, np.inf) for i in range(n))
        self.integer = np.isin(np.arange(n), list(draft.integer | draft.binary))
        self.absorbed = np.zeros(n, bool)
        self.slack_rows: dict[int, int] = {}  # by absorbed column: the equality that it was in
        declared = np.array(sorted(draft.binary), dtype=int)
        self._tighten(declared, np.zeros(len(declared)), np.ones(len(declared)))

    @property
    def binary(self) -> np.ndarray:
        return self.integer & (self.low >= 0) & (self.high <= 1)

    @property
    def constant(self) -> np.ndarray:
        return ~self.binary & (self.low == self.high)

    @property
    def values(self) -> np.ndarray:
        return np.where(self.constant, self.low, 0.0)

    def absorb_lone_rows(self) -> None:
        """A row over one column that is not binary is a bound on it. Pyomo pins its constant that way."""
        linear = ~np.isin(np.arange(len(self.row_low)), [*self._draft.row_products, *self._draft.indicators])
        while True:
            open_columns = np.flatnonzero(~self.constant)
            rest = self.matrix[:, open_columns]
            rows = np.flatnonzero((np.diff(rest.indptr) == 1) & self._bounded_rows() & linear)
            rows = rows[~self.binary[open_columns[rest.indices[rest.indptr[rows]]]]]
            if not len(rows):
                return
            columns = open_columns[rest.indices[rest.indptr[rows]]]
            values = self.values
            ends = [self._range_of(column, row, values) for column, row in zip(columns, rows, strict=True)]
            self._tighten(columns, *np.transpose(ends))
            self.row_low[rows], self.row_high[rows] = -np.inf, np.inf

    def absorb_ranges(self, unpriced: np.ndarray) -> None:
        """A continuous column that is in one equality and nowhere else widens that row by its bounds."""
        bounded = np.flatnonzero(self._bounded_rows())
        columns, equality = self.matrix[bounded].tocsc(), self.row_low == self.row_high
        for i in np.flatnonzero(unpriced & ~self.integer & ~self.constant & (np.diff(columns.indptr) <= 1)):
            if columns.indptr[i] < columns.indptr[i + 1]:
                row, coefficient = bounded[columns.indices[columns.indptr[i]]], columns.data[columns.indptr[i]]
                if not equality[row]:
                    continue
                least, most = (self.low[i], self.high[i])[:: 1 if coefficient > 0 else -1]
                self.row_low[row] = _less(self.row_low[row], coefficient, most)
                self.row_high[row] = _less(self.row_high[row], coefficient, least)
                self.slack_rows[int(i)] = int(row)
            self.absorbed[i] = True

    def _range_of(self, column: int, row: int, values: np.ndarray) -> list[float]:
        """In a row whose other columns are constants. In doubles, 0.07 x ≤ 7,000,000 would lose its last value."""
        own = slice(*self.matrix.indptr[row : row + 2])
        terms = dict(zip(self.matrix.indices[own].tolist(), self.matrix.data[own].tolist(), strict=True))
        factor = terms.pop(column)
        shift = sum(fraction(a) * fraction(values[j]) for j, a in terms.items())
        doubt = sum(_doubt(a) * abs(values[j]) + abs(a) * _doubt(values[j]) for j, a in terms.items())
        sides, ends = (self.row_low[row], self.row_high[row])[:: 1 if factor > 0 else -1], []
        for side, outward in zip(sides, (-1, 1), strict=True):
            if math.isinf(side):
                ends.append(outward * math.inf)
                continue
            end = (fraction(side) - shift) / fraction(factor)
            spare = Fraction((doubt + _doubt(side) + _doubt(factor) * abs(end)) / abs(factor))
            ends.append(float(outward * math.floor(outward * end + spare) if self.integer[column] else end))
        return ends

    def _bounded_rows(self) -> np.ndarray:
        return (self.row_low > -np.inf) | (self.row_high < np.inf)

    def _tighten(self, columns: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        np.maximum.at(self.low, columns, low)
        np.minimum.at(self.high, columns, high)
        self.low = np.where(self.integer, np.ceil(self.low - _WHOLE), self.low)
        self.high = np.where(self.integer, np.floor(self.high + _WHOLE), self.high)
        self.high = np.where(np.isclose(self.low, self.high, 1e-12, 0) & ~self.integer, self.low, self.high)
        if (empty := (self.low > self.high) | (self.low == np.inf) | (self.high == -np.inf)).any():
            name = list(self._draft.columns)[empty.argmax()]
            raise InputError(f"{self._draft.path}: infeasible: no value meets the bounds on {name}")


@lru_cache(maxsize=4096)
def _doubt(value: float) -> float:
    return float(uncertainty(np.array([value]))[0])


def _less(side: float, coefficient: float, value: float) -> float:
    """side − coefficient·value. It is the sum in doubles, which digests rest on, unless its terms cancel."""
    plain = side - coefficient * value
    if not math.isfinite(plain) or abs(plain) > abs(side) / 100:
        return plain
    return float(fraction(side) - fraction(coefficient) * fraction(value))


def _bounds(values: Iterable[float]) -> np.ndarray:
    found = np.fromiter(values, float)
    return np.where(abs(found) >= INFINITE, np.copysign(np.inf, found), found)
