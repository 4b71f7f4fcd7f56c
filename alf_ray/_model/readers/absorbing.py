"""Takes out of a draft what modelling tools add to express a constant or a range. Each step is exact.

A row with one variable is *absorbed* into that variable's bounds, and a slack column into the sides of its row.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache

import numpy as np

from alf_ray._errors import InputError
from alf_ray._model.decimals import shortest_decimal, uncertainty
from alf_ray._model.readers.draft import Draft
from alf_ray._model.reductions.integers import INTEGER_TOLERANCE
from alf_ray._model.sparse_rows import entries_of

INFINITE = 1e20  # solvers take any number from here on as infinity, and write it so
_SAME_BOUND = 1e-12  # a continuous column whose bounds differ by no more than this share is a constant
_CANCELLATION = 100  # a difference that is so much smaller than its terms is worked out in fractions


class Absorber:
    """Holds a draft's linear terms, sides and bounds, as they stand after each step.

    Attributes:
        matrix: The rows' linear terms, as [row, column].
        row_low, row_high: The rows' sides. Both are infinite once a row has been absorbed.
        low, high: The columns' bounds.
        is_integer: A flag for each column, which is also set for the binary ones.
        is_absorbed: A flag for each column.
        row_by_slack: For each absorbed column that was in an equality, that row.
    """

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        column_count = len(draft.columns)
        self.matrix = draft.entries.matrix(len(draft.rows), column_count)
        self.row_low = _with_infinities(low for _, low, _ in draft.rows)
        self.row_high = _with_infinities(high for _, _, high in draft.rows)
        self.low = _with_infinities(draft.lower.get(column, 0.0) for column in range(column_count))
        self.high = _with_infinities(draft.upper.get(column, np.inf) for column in range(column_count))
        self.is_integer = np.isin(np.arange(column_count), list(draft.integer | draft.binary))
        self.is_absorbed = np.zeros(column_count, bool)
        self.row_by_slack: dict[int, int] = {}

        binary = np.array(sorted(draft.binary), dtype=int)
        self._tighten(binary, low=np.zeros(len(binary)), high=np.ones(len(binary)))

    @property
    def is_binary(self) -> np.ndarray:
        return self.is_integer & (self.low >= 0) & (self.high <= 1)

    @property
    def is_constant(self) -> np.ndarray:
        """Whether each column has only one value. A binary column stays a variable even then."""
        return ~self.is_binary & (self.low == self.high)

    @property
    def constant_values(self) -> np.ndarray:
        """The value of each constant, and 0 for each other column."""
        return np.where(self.is_constant, self.low, 0.0)

    def absorb_singleton_rows(self) -> None:
        """Turn each linear row with only one variable, which is not binary, into bounds. Pyomo pins its constant so."""
        nonlinear_rows = [*self._draft.row_products, *self._draft.indicators]
        is_linear = ~np.isin(np.arange(len(self.row_low)), nonlinear_rows)
        while True:  # a variable that becomes a constant may leave further rows with one variable
            rows, columns = self._singletons(is_linear)
            if not len(rows):
                return
            constants = self.constant_values
            ranges = [self._implied_range(column, row, constants) for column, row in zip(columns, rows, strict=True)]
            low, high = np.transpose(ranges)
            self._tighten(columns, low, high)
            self.row_low[rows] = -np.inf
            self.row_high[rows] = np.inf

    def absorb_slack_columns(self, is_dispensable: np.ndarray) -> None:
        """Absorb each dispensable continuous column that is in one equality and no other row, or in no row at all."""
        rows_in_force = np.flatnonzero(self._has_a_side())
        by_column = self.matrix[rows_in_force].tocsc()
        row_counts = np.diff(by_column.indptr)
        was_equality = self.row_low == self.row_high  # an equality may have several slack columns
        is_continuous = ~self.is_integer & ~self.is_constant

        for column in np.flatnonzero(is_dispensable & is_continuous & (row_counts <= 1)).tolist():
            if row_counts[column] == 1:
                entry = by_column.indptr[column]
                row = rows_in_force[by_column.indices[entry]]
                if not was_equality[row]:
                    continue
                self._widen_row(row, column, coefficient=by_column.data[entry])
                self.row_by_slack[column] = int(row)
            self.is_absorbed[column] = True

    def _has_a_side(self) -> np.ndarray:
        return (self.row_low > -np.inf) | (self.row_high < np.inf)

    def _singletons(self, is_linear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows that `absorb_singleton_rows` can absorb now, and the column of each."""
        variables = np.flatnonzero(~self.is_constant)
        terms = self.matrix[:, variables]
        rows = np.flatnonzero((np.diff(terms.indptr) == 1) & self._has_a_side() & is_linear)
        columns = variables[terms.indices[terms.indptr[rows]]]
        is_absorbable = ~self.is_binary[columns]
        return rows[is_absorbable], columns[is_absorbable]

    def _implied_range(self, column: int, row: int, constants: np.ndarray) -> tuple[float, float]:
        """Return the bounds that a row puts on a column, if its other columns are constants.

        They are worked out in fractions. In doubles, an integer with 0.07 x ≤ 7,000,000 would lose its last value.
        """
        entries = entries_of(self.matrix, row)
        others = dict(zip(self.matrix.indices[entries].tolist(), self.matrix.data[entries].tolist(), strict=True))
        coefficient = others.pop(column)
        constant_sum = sum(shortest_decimal(a) * shortest_decimal(constants[j]) for j, a in others.items())
        sum_uncertainty = sum(
            _uncertainty(a) * abs(constants[j]) + abs(a) * _uncertainty(constants[j]) for j, a in others.items()
        )

        def bound_from(side: float, is_upper: bool) -> float:
            if math.isinf(side):
                return math.inf if is_upper else -math.inf
            bound = (shortest_decimal(side) - constant_sum) / shortest_decimal(coefficient)
            if not self.is_integer[column]:
                return float(bound)
            # An integer keeps each value that the row's rounded numbers may allow.
            row_uncertainty = sum_uncertainty + _uncertainty(side) + _uncertainty(coefficient) * abs(bound)
            margin = Fraction(row_uncertainty / abs(coefficient))
            return float(math.floor(bound + margin) if is_upper else math.ceil(bound - margin))

        if coefficient > 0:
            return bound_from(self.row_low[row], is_upper=False), bound_from(self.row_high[row], is_upper=True)
        return bound_from(self.row_high[row], is_upper=False), bound_from(self.row_low[row], is_upper=True)

    def _widen_row(self, row: int, slack: int, coefficient: float) -> None:
        """Move a slack column's term into the sides of its row."""
        at_least_term = self.low[slack] if coefficient > 0 else self.high[slack]
        at_greatest_term = self.high[slack] if coefficient > 0 else self.low[slack]
        self.row_low[row] = _side_less_term(self.row_low[row], coefficient, at_greatest_term)
        self.row_high[row] = _side_less_term(self.row_high[row], coefficient, at_least_term)

    def _tighten(self, columns: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        """Add these bounds to these columns. Raise InputError if that leaves any column without a value."""
        np.maximum.at(self.low, columns, low)
        np.minimum.at(self.high, columns, high)
        self.low = np.where(self.is_integer, np.ceil(self.low - INTEGER_TOLERANCE), self.low)
        self.high = np.where(self.is_integer, np.floor(self.high + INTEGER_TOLERANCE), self.high)
        is_pinned = np.isclose(self.low, self.high, rtol=_SAME_BOUND, atol=0) & ~self.is_integer
        self.high = np.where(is_pinned, self.low, self.high)

        has_no_value = (self.low > self.high) | (self.low == np.inf) | (self.high == -np.inf)
        if has_no_value.any():
            name = list(self._draft.columns)[has_no_value.argmax()]
            raise InputError(f"{self._draft.path}: infeasible: no value meets the bounds on {name}")


@lru_cache(maxsize=4096)
def _uncertainty(value: float) -> float:
    return float(uncertainty(np.array([value]))[0])


def _side_less_term(side: float, coefficient: float, value: float) -> float:
    """Return side − coefficient·value. It is worked out in doubles, which digests rest on, unless its terms cancel."""
    in_doubles = side - coefficient * value
    if not math.isfinite(in_doubles) or abs(in_doubles) > abs(side) / _CANCELLATION:
        return in_doubles
    return float(shortest_decimal(side) - shortest_decimal(coefficient) * shortest_decimal(value))


def _with_infinities(values: Iterable[float]) -> np.ndarray:
    """Return the values as an array, with infinity for each one that stands for it."""
    array = np.fromiter(values, float)
    return np.where(abs(array) >= INFINITE, np.copysign(np.inf, array), array)
