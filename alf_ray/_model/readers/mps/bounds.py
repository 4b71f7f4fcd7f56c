"""Reads a line of the BOUNDS section of an MPS file: `type [set] column [value]`."""

import math
from typing import NamedTuple

from alf_ray._model.readers.draft import Draft
from alf_ray._model.readers.mps.fields import LineError, UnsupportedLineError, expected, parse_number
from alf_ray._model.readers.mps.named_sets import NamedSets
from alf_ray._model.readers.syntax import fortran_number


class _BoundType(NamedTuple):
    sides: tuple[str, ...]  # the bounds that it sets
    needs_value: bool  # if it needs none, it sets them to infinity, or makes the column binary
    makes_integer: bool = False
    makes_binary: bool = False


_BOUND_TYPES = {
    "LO": _BoundType(("lower",), needs_value=True),
    "UP": _BoundType(("upper",), needs_value=True),
    "FX": _BoundType(("lower", "upper"), needs_value=True),
    "LI": _BoundType(("lower",), needs_value=True, makes_integer=True),
    "UI": _BoundType(("upper",), needs_value=True, makes_integer=True),
    "MI": _BoundType(("lower",), needs_value=False),
    "PL": _BoundType(("upper",), needs_value=False),
    "FR": _BoundType(("lower", "upper"), needs_value=False),
    "BV": _BoundType(("lower", "upper"), needs_value=False, makes_binary=True),
}
_SEMI_CONTINUOUS_TYPES = ("SC", "SI")


def read_bound(fields: list[str], draft: Draft, sets: NamedSets) -> None:
    """Check the fields of one bound, and give the bound to its column in the draft."""
    bound_type = _bound_type(fields)
    names, value = _names_and_value(fields[1:], bound_type, draft)
    column_name = names[-1]
    if len(names) > 1:
        if column_name not in draft.columns and " ".join(names[-2:]) in draft.columns:
            # The two are one name with a space, which another split of the line will keep together.
            raise LineError(f"COLUMNS has no column {column_name}")
        sets.record(names[0], [f"the {side} bound of {column_name}" for side in bound_type.sides])

    # The column may be new: Pyomo and HiGHS first name a column here if it is only in products.
    _apply(bound_type, value, draft.column(column_name), draft)


def _bound_type(fields: list[str]) -> _BoundType:
    """Return the type that the first field names, after checking that the right number of fields follows it."""
    code = fields[0].upper()
    if code in _SEMI_CONTINUOUS_TYPES:
        raise UnsupportedLineError("semi-continuous variables are not supported")
    bound_type = _BOUND_TYPES.get(code)
    if bound_type is not None:
        fewest_fields = 3 if bound_type.needs_value else 2
        if fewest_fields <= len(fields) <= 4:
            return bound_type
    raise expected("a bound such as 'UP BND x 1'", fields)


def _names_and_value(fields: list[str], bound_type: _BoundType, draft: Draft) -> tuple[list[str], float]:
    """Split the fields after the type into the names, of which the last is the column's, and the value.

    The set's name may be left out, and a type that needs no value may have one all the same. So two fields are either
    a set and a column, or a column and a value.
    """
    if len(fields) == 1:
        return fields, 0.0
    last = fields[-1]
    if bound_type.needs_value or len(fields) == 3:
        has_value = True
    else:
        has_value = last not in draft.columns and fortran_number(last) is not None
    if has_value:
        return fields[:-1], parse_number(last)
    return fields, 0.0


def _apply(bound_type: _BoundType, value: float, column: int, draft: Draft) -> None:
    if bound_type.makes_binary:
        draft.binary.add(column)
        return
    if "lower" in bound_type.sides:
        draft.lower[column] = value if bound_type.needs_value else -math.inf
    if "upper" in bound_type.sides:
        draft.upper[column] = value if bound_type.needs_value else math.inf
    if bound_type.sides == ("upper",) and bound_type.needs_value and value < 0:
        draft.lower.setdefault(column, -math.inf)  # by MPS's rule, a negative upper bound lifts the default of 0
    if bound_type.makes_integer:
        draft.integer.add(column)
