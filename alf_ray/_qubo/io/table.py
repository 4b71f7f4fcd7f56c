"""Samples of any origin, as a table whose columns are not yet matched to variables."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from alf_ray._errors import InputError
from alf_ray._qubo.io.columns import COUNTS, is_bit_string, joined

_MAX_COUNT = 10**7  # each read becomes a row of the result


@dataclass(frozen=True)
class Table:
    where: str  # for messages
    labels: Sequence[Hashable] | None  # None if the columns have no heading
    values: np.ndarray  # [row, column]
    counts: np.ndarray | None = None  # the reads that each row stands for
    energies: np.ndarray | None = None  # NaN where a row has none
    lines: Sequence[int] | None = None  # of the rows, in a file
    form: Literal["values", "bit strings", "digits"] = "values"  # digits: a file with only a bit string on each line
    typed: bool = True  # False if the labels may have been turned into text, so that "3" may have been 3
    in_file: bool = False

    def place(self, row: int) -> str:
        return f"{self.where}, line {self.lines[row]}" if self.lines else f"{self.where}, read {row}"

    def bits(self, columns: Sequence[int]) -> np.ndarray:
        """Of these columns."""
        values = self.values[:, columns]
        mixed = (values == 0).any() and (values == -1).any()
        if (wrong := ~np.isin(values, [0, 1] if mixed else [-1, 0, 1])).any():
            row, column = np.argwhere(wrong)[0]
            name = self.labels[columns[column]] if self.labels else f"column {columns[column] + 1}"
            raise InputError(
                f"{self.place(row)}: {name} is {values[row, column]:g}; all values must be 0 and 1, or all ±1"
            )
        return (values > 0).astype(np.uint8)

    def with_fields(self, fields: Mapping[str, Any]) -> "Table":
        """With the counts and energies among these columns."""
        table = replace(self, energies=_floats(fields["energy"])) if "energy" in fields else self
        if (name := next((name for name in COUNTS if name in fields), None)) is None:
            return table
        counts = _floats(fields[name])
        if (wrong := ~((counts >= 0) & (counts == counts.round()) & (counts < _MAX_COUNT))).any():
            row = int(wrong.argmax())
            raise InputError(
                f"{self.place(row)}: {name} is not a count of reads: {str(fields[name][row])[:30]!r} "
                f"should be a whole number from 0 to {_MAX_COUNT - 1:,}"
            )
        return replace(table, counts=counts.astype(int))


def from_bit_strings(where: str, strings: Sequence[str], lines: Sequence[int] | None = None) -> Table:
    table = Table(where, None, np.empty(0), lines=lines, form="bit strings")
    rows = [joined(str(string)) for string in strings]
    for row, string in enumerate(strings):
        if not is_bit_string(string):
            raise InputError(f"{table.place(row)}: {str(string)[:30]!r} is not a string of 0 and 1")
        if len(rows[row]) != len(rows[0]):
            raise InputError(
                f"{table.place(row)}: {len(rows[row])} bits, where the first string has {len(rows[0])}. "
                "A spreadsheet may have dropped leading zeros."
            )
    return replace(table, values=np.frombuffer("".join(rows).encode(), np.uint8).reshape(len(rows), -1) - ord("0"))


def _floats(cells: Sequence[Any]) -> np.ndarray:
    """NaN for what is not a number."""

    def number(cell: Any) -> float:
        try:
            return float(cell)
        except (TypeError, ValueError, OverflowError):
            return np.nan

    return np.array([number(cell) for cell in cells])
