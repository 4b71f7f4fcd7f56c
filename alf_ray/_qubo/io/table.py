"""Defines `Table`: samples of any origin, whose columns have not yet been matched to variables."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from alf_ray._errors import InputError
from alf_ray._qubo.io.columns import COUNT_FIELDS, is_bit_string, without_separators

QUOTED_LENGTH = 30  # a message quotes at most so many characters of a cell
_COUNT_LIMIT = 10**7  # a count must be below this, since each read becomes a row of the result


@dataclass(frozen=True)
class Table:
    """Samples as rows of numbers, with whatever their source says about them."""

    where: str  # what messages call the source
    headings: Sequence[Hashable] | None  # None if the columns have none
    values: np.ndarray  # [row, column]
    counts: np.ndarray | None = None  # the number of reads that each row stands for
    energies: np.ndarray | None = None  # NaN where a row has none
    line_numbers: Sequence[int] | None = None  # of the rows, in a file
    # "digits" is a file with only a bit string on each line, which may just be values without separators.
    form: Literal["values", "bit strings", "digits"] = "values"
    headings_keep_type: bool = True  # False if they may have been turned into text, so that "3" may have been 3
    is_from_file: bool = False

    def place_of(self, row: int) -> str:
        """Return where a row is, for a message."""
        if self.line_numbers:
            return f"{self.where}, line {self.line_numbers[row]}"
        return f"{self.where}, read {row}"

    def bits(self, columns: Sequence[int]) -> np.ndarray:
        """Return these columns as 0 and 1. Raise InputError unless their values are all bits, or all spins."""
        values = self.values[:, columns]
        allowed = [0, 1] if (values == 0).any() else [-1, 1]
        is_wrong = ~np.isin(values, allowed)
        if is_wrong.any():
            row, index = np.argwhere(is_wrong)[0]
            column = columns[index]
            name = self.headings[column] if self.headings else f"column {column + 1}"
            raise InputError(
                f"{self.place_of(row)}: {name} is {values[row, index]:g}; all values must be 0 and 1, or all ±1"
            )
        return (values > 0).astype(np.uint8)

    def with_fields(self, fields: Mapping[str, Any]) -> "Table":
        """Return the table with the energies and the counts that are among these columns, which are by field name."""
        table = self
        if "energy" in fields:
            table = replace(table, energies=_as_floats(fields["energy"]))
        for name in COUNT_FIELDS:
            if name in fields:
                return replace(table, counts=self._checked_counts(name, fields[name]))
        return table

    def _checked_counts(self, name: str, cells: Sequence[Any]) -> np.ndarray:
        counts = _as_floats(cells)
        is_count = (counts >= 0) & (counts == counts.round()) & (counts < _COUNT_LIMIT)
        if not is_count.all():
            row = int(is_count.argmin())
            raise InputError(
                f"{self.place_of(row)}: {name} is not a count of reads: {str(cells[row])[:QUOTED_LENGTH]!r} "
                f"should be a whole number from 0 to {_COUNT_LIMIT - 1:,}"
            )
        return counts.astype(int)


def table_from_bit_strings(where: str, strings: Sequence[str], line_numbers: Sequence[int] | None = None) -> Table:
    """Return a table with a row for each bit string, and a column for each of its bits."""
    table = Table(where, headings=None, values=np.empty(0), line_numbers=line_numbers, form="bit strings")
    digits = [without_separators(str(string)) for string in strings]
    for row, string in enumerate(strings):
        if not is_bit_string(string):
            raise InputError(f"{table.place_of(row)}: {str(string)[:QUOTED_LENGTH]!r} is not a string of 0 and 1")
        if len(digits[row]) != len(digits[0]):
            raise InputError(
                f"{table.place_of(row)}: {len(digits[row])} bits, where the first string has {len(digits[0])}. "
                "A spreadsheet may have dropped leading zeros."
            )
    characters = np.frombuffer("".join(digits).encode(), np.uint8)
    return replace(table, values=characters.reshape(len(digits), -1) - ord("0"))


def _as_floats(cells: Sequence[Any]) -> np.ndarray:
    """Return the cells as numbers, with NaN for each one that is none."""
    numbers = []
    for cell in cells:
        try:
            numbers.append(float(cell))
        except (TypeError, ValueError, OverflowError):
            numbers.append(np.nan)
    return np.array(numbers)
