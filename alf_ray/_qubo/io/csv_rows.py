"""Splits the text of a CSV file of samples into rows of cells, whatever program or person has written it."""

import csv
import io
import re
from collections.abc import Hashable, Set
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from alf_ray._errors import InputError
from alf_ray._qubo.io.columns import (
    is_bit_string,
    is_field,
    is_long_bit_string,
    tuple_labels,
    unpadded,
    without_separators,
)

MOST_TITLE_ROWS = 50  # a heading is looked for among so many rows at the top of a file
_SEPARATORS = ";\t|,"  # in order of precedence: beside any of the first three, a comma is a decimal comma
_INSPECTED_LINES = 3  # the separator is told from the last lines, since those hold numbers
# Excel's "sep=", a fence of Markdown, or a comment. A spreadsheet's error, such as #N/A or #DIV/0!, is no comment.
_IGNORED_ROW = re.compile(r"sep=|#(?![A-Z/0]+[!?]?$)|```")


class Row(NamedTuple):
    line_number: int
    cells: list[str]  # without empty cells at the end

    def cell(self, column: int) -> str:
        """Return the cell in this column, which is empty if the row ends before it."""
        return self.cells[column] if column < len(self.cells) else ""


def read_rows(text: str, path: Path, variable_headings: Set[Hashable], qubo_size: int) -> list[Row]:
    """Return the rows that hold anything. A bit string is always one cell, and a heading always one row."""
    separator = _separator_of(text)
    rows = _split_rows(text, separator, path)
    if separator == " ":
        rows = _with_registers_joined(rows, qubo_size)
    return _with_tuple_heading_joined(rows, variable_headings)


def parse_number(cell: str) -> float | None:
    """Return a cell's number, or None. It may have a decimal comma or a typographic minus, or be True or False."""
    word = cell.lower().replace("−", "-").replace(",", ".")
    if word == "true":
        return 1.0
    if word == "false":
        return 0.0
    try:
        return float(word)
    except ValueError:
        return None


def _separator_of(text: str) -> str:
    lines = [line for line in text.split("\n") if line.strip(" " + _SEPARATORS)]
    data_lines = [line for line in lines if not line.lstrip().startswith(("# ", "```"))]
    last_lines = "".join(data_lines[-_INSPECTED_LINES:])
    for separator in _SEPARATORS:
        if separator in last_lines:
            return separator
    return " "


def _split_rows(text: str, separator: str, path: Path) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for raw_cells in reader:
            cells = [cell.strip() for cell in raw_cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not _IGNORED_ROW.match(cells[0]):
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: not a readable CSV: {error}") from None
    return rows


def _with_registers_joined(rows: list[Row], qubo_size: int) -> list[Row]:
    """Join the cells of each bit string. A space may part its registers, and also the string from its count."""
    start = next((index for index, row in enumerate(rows) if _may_be_bits_and_count(row)), len(rows))
    titles = rows[:start]
    body = rows[start:]
    # Under a heading of several fields, each cell is a column of its own.
    has_wide_heading = any(len(row.cells) > 2 and any(map(is_field, row.cells)) for row in titles)
    has_bit_strings = any(any(map(is_long_bit_string, row.cells)) for row in body)
    if has_wide_heading or not has_bit_strings:
        return rows

    ends_in_count = all(len(without_separators("".join(row.cells[:-1]))) == qubo_size for row in body)
    if ends_in_count:
        return titles + [Row(row.line_number, [" ".join(row.cells[:-1]), row.cells[-1]]) for row in body]
    has_only_bits = all(all(map(is_bit_string, row.cells)) for row in body)
    if has_only_bits:
        return titles + [Row(row.line_number, [" ".join(row.cells)]) for row in body]
    return rows


def _may_be_bits_and_count(row: Row) -> bool:
    """Return whether a row is one bit string, or has only bit strings before its last cell."""
    registers = row.cells[:-1] if len(row.cells) > 1 else row.cells
    return all(is_bit_string(cell) for cell in registers)


def _with_tuple_heading_joined(rows: list[Row], variable_headings: Set[Hashable]) -> list[Row]:
    """Join a heading of several rows into one, and drop the titles above it.

    If the labels are all tuples, pandas writes one row of the heading for each of their parts.
    """
    labels = tuple_labels(variable_headings)
    depth = max(map(len, labels), default=0)
    if not depth:
        return rows
    for start in range(min(len(rows) - depth, MOST_TITLE_ROWS)):
        heading_rows = rows[start : start + depth]
        columns = zip_longest(*(row.cells for row in heading_rows), fillvalue="")
        headings = [unpadded(column, labels) for column in columns]
        if _is_tuple_heading(heading_rows, headings, variable_headings):
            joined = Row(rows[start].line_number, [str(heading) for heading in headings])
            return [joined, *rows[start + depth :]]
    return rows


def _is_tuple_heading(rows: list[Row], headings: list[Hashable], variable_headings: Set[Hashable]) -> bool:
    """Return whether these rows, whose columns spell these headings, hold just tuple labels and fields."""
    labels = [heading for heading in headings if not is_field(heading)]
    # Rows of bits alone are reads, even if they spell labels such as (0, 1).
    has_only_bits = all(set(row.cells) <= {"0", "1"} for row in rows)
    if not labels or (has_only_bits and len(labels) == len(headings)):
        return False
    return all(isinstance(label, tuple) and label in variable_headings for label in labels)
