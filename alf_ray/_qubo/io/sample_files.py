"""Turns a JSON or CSV file of samples into a `Table`.

A CSV file has either a column of bit strings, or a column for each variable. Its *body* is the rows of reads. Above
that may stand titles, and last a heading. `variable_names` is always the text that may head a variable's column.
"""

import json
import re
from collections.abc import Hashable, Set
from dataclasses import replace
from pathlib import Path

import numpy as np

from alf_ray._errors import InputError
from alf_ray._limits import MAX_INSTANCE_BYTES
from alf_ray._qubo.io.columns import (
    COUNT_FIELDS,
    FIELDS,
    field_name,
    is_field,
    is_long_bit_string,
    without_separators,
)
from alf_ray._qubo.io.csv_rows import MOST_TITLE_ROWS, Row, parse_number, read_rows
from alf_ray._qubo.io.samples import table_from_python
from alf_ray._qubo.io.table import QUOTED_LENGTH, Table, table_from_bit_strings
from alf_ray._text import decode_text, read_decompressed


def table_from_file(path: Path, variable_headings: Set[Hashable], qubo_size: int) -> Table:
    """Read samples of a QUBO with `qubo_size` variables. `variable_headings` is all that may head one's column."""
    data = read_decompressed(path, MAX_INSTANCE_BYTES)
    text = decode_text(data, path, ". Samples are a SampleSet as JSON, or a CSV of 0/1 or ±1")
    if text.lstrip().startswith(("{", "[")):
        table = _from_json(text, path, variable_headings)
    else:
        table = _from_csv(text, path, variable_headings, qubo_size)
    return replace(table, is_from_file=True)


def _from_json(text: str, path: Path, variable_headings: Set[Hashable]) -> Table:
    import dimod

    try:
        document = json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None

    is_from_dimod = isinstance(document, dict) and isinstance(document.get("type"), str)
    if not is_from_dimod:
        table = table_from_python(document, variable_headings, str(path))
        return replace(table, headings_keep_type=False)  # JSON's keys are always text

    # A subclass of SampleSet, such as OpenJij's, writes its own name.
    if document["type"] != "SampleSet" and "sample_data" not in document:
        raise InputError(f"{path}: this is a {document['type'][:40]}, not the SampleSet that a sampler returns")
    try:
        samples = dimod.SampleSet.from_serializable(document)
    except Exception as error:  # dimod lets NumPy's errors through
        raise InputError(f"{path}: the SampleSet is damaged: {type(error).__name__}: {error}") from None
    return table_from_python(samples, variable_headings, str(path))


def _from_csv(text: str, path: Path, variable_headings: Set[Hashable], qubo_size: int) -> Table:
    rows = read_rows(text, path, variable_headings, qubo_size)
    variable_names = {heading for heading in variable_headings if isinstance(heading, str)}
    if qubo_size != 1:  # with one variable, a bit string is just a value
        table = _from_bit_string_column(rows, path, variable_names)
        if table is not None:
            return table
    return _from_variable_columns(rows, path, variable_names)


def _with_fields(table: Table, body: list[Row], field_by_column: dict[int, str]) -> Table:
    """Return the table with the counts and energies that are among these columns."""
    fields = {}
    for column, name in field_by_column.items():
        fields[name] = [_number_or_text(row.cell(column)) for row in body]
    return table.with_fields(fields)


def _number_or_text(cell: str) -> float | str:
    number = parse_number(cell)
    return cell if number is None else number


# A column of bit strings


def _from_bit_string_column(rows: list[Row], path: Path, variable_names: set[str]) -> Table | None:
    """Read a column of bit strings, which may have counts and energies beside it. Return None if there is none."""
    top = rows[:MOST_TITLE_ROWS]
    first = next((index for index, row in enumerate(top) if any(map(is_long_bit_string, row.cells))), None)
    # Under a heading of variables, a cell such as 10 is a count or an energy.
    if first is None or any(_names_several_variables(row, variable_names) for row in rows[:first]):
        return None
    example = rows[first].cells

    start = first
    while start > 0 and _is_damaged_read(rows[start - 1], width=len(example)):
        start -= 1
    body = rows[start:]
    fields = _bit_string_fields(rows[start - 1].cells if start else [], width=len(example))
    string_column = _bit_string_column(fields, example)
    if string_column is None:
        return None
    _check_bit_string_rows(body, fields, example, string_column, path)

    strings = [row.cells[string_column] for row in body]
    table = table_from_bit_strings(str(path), strings, line_numbers=[row.line_number for row in body])
    if len(fields) == 1 and all(string.isdigit() for string in strings):
        return replace(table, form="digits")
    return _with_fields(table, body, dict(enumerate(fields)))


def _names_several_variables(row: Row, variable_names: set[str]) -> bool:
    return len([cell for cell in row.cells if cell in variable_names]) > 1


def _is_damaged_read(row: Row, width: int) -> bool:
    """Return whether a row above the first bit string is a read too, and so must not pass for a title."""
    if len(row.cells) != width or not row.cells[0]:
        return False
    return any(re.fullmatch(r"[\d .]+", cell) for cell in row.cells)


def _bit_string_fields(cells_above: list[str], width: int) -> list[str]:
    """Return each column's field name: from the row above the body, or else a bit string and then a count."""
    names = [field_name(cell) for cell in cells_above]
    names_known_field = any(name in FIELDS for name in names if name)
    if names_known_field and len(names) >= max(2, width):
        return names
    has_pandas_numbers = set(names) <= {"", "0", "1"}  # which it gives to columns without a name
    if len(names) == width and not has_pandas_numbers:
        return names
    return ["sample", "count"][:width]


def _bit_string_column(fields: list[str], example: list[str]) -> int | None:
    """Return the column of the longest bit string in an example row. Return None if the row does not fit the fields."""
    if len(example) > len(fields):
        return None
    candidates = []
    for column, cell in enumerate(example):
        is_numeric_field = fields[column] in (*COUNT_FIELDS, "energy")
        if not is_numeric_field and is_long_bit_string(cell):
            candidates.append(column)
    return max(candidates, key=lambda column: len(without_separators(example[column])), default=None)


def _check_bit_string_rows(
    body: list[Row], fields: list[str], example: list[str], string_column: int, path: Path
) -> None:
    """Raise InputError if a column may hold counts under an unknown name, or if a row has too few or too many cells."""
    count_columns = [column for column, name in enumerate(fields) if name in COUNT_FIELDS]
    if not count_columns:
        for column, cell in enumerate(example):
            name = fields[column]
            if column != string_column and name not in FIELDS and parse_number(cell) is not None:
                raise InputError(
                    f"{path}: the column {name[:QUOTED_LENGTH]} is unknown. If it counts reads, head it `count`"
                )

    last_needed = max(string_column, count_columns[0]) if count_columns else string_column
    for row in body:
        if not last_needed < len(row.cells) <= len(fields):
            place = f"{path}, line {row.line_number}"
            raise InputError(f"{place}: {len(row.cells)} values, where {len(fields)} are expected")


# A column for each variable


def _from_variable_columns(rows: list[Row], path: Path, variable_names: set[str]) -> Table:
    start = _start_of_body(rows, path, variable_names)
    body = rows[start:]
    cells_above = rows[start - 1].cells if start else []
    width = len(body[0].cells)
    if variable_names.intersection(cells_above):  # then the first read may just end in empty cells
        width = max(width, len(cells_above))
    heading = _heading(cells_above, width, variable_names)

    # Known fields and columns of remarks are set aside. Any other column is taken for a variable.
    field_by_column = {}
    remark_columns = set()
    for column, name in enumerate(heading):
        if name in variable_names:
            continue
        if all(parse_number(row.cell(column)) is None for row in body):
            remark_columns.add(column)
        elif is_field(name):
            field_by_column[column] = field_name(name)
    set_aside = remark_columns | field_by_column.keys()
    variable_columns = [column for column in range(width) if column not in set_aside]

    table = Table(
        where=str(path),
        headings=[heading[column] for column in variable_columns] if heading else None,
        values=_parse_values(body, variable_columns, width, heading, path),
        line_numbers=[row.line_number for row in body],
        headings_keep_type=False,
    )
    return _with_fields(table, body, field_by_column)


def _start_of_body(rows: list[Row], path: Path, variable_names: set[str]) -> int:
    for index, row in enumerate(rows):
        if _is_mostly_numbers(row):
            is_last = index == len(rows) - 1
            if not is_last and _is_heading_of_numbers(row, variable_names):
                return index + 1
            return index
    raise InputError(f"{path}: there is no row of numbers. Samples are a row of 0/1 or ±1 for each read")


def _is_mostly_numbers(row: Row) -> bool:
    """Return whether a row looks like a read. Most cells decide, so that one bad cell gets its own message."""
    if any(is_field(cell) for cell in row.cells if cell):
        return False
    numbers = [cell for cell in row.cells if parse_number(cell) is not None]
    return 2 * len(numbers) > len(row.cells)


def _is_heading_of_numbers(row: Row, variable_names: set[str]) -> bool:
    """Return whether a row of numbers is a heading: no two of them are the same, which three bits cannot be."""
    cells = row.cells
    are_distinct = len(cells) > 2 and len(set(cells)) == len(cells)
    return are_distinct and all(cell.isdigit() or not cell or cell in variable_names for cell in cells)


def _heading(cells_above: list[str], width: int, variable_names: set[str]) -> list[str]:
    """Return the heading that the row above the body gives, or an empty list if that row is only a title."""
    heading = cells_above
    if heading and len(heading) == width - 1 and heading[0] in variable_names:
        heading = ["", *heading]  # R writes no heading above its row names
    if len(heading) != width or (width == 1 and heading[0] not in variable_names):
        return []

    # Upper and lower case are the same, unless that makes two variables' names alike.
    name_by_lower_case = {name.lower(): name for name in variable_names}
    if len(name_by_lower_case) < len(variable_names):
        return heading
    return [name_by_lower_case.get(name.lower(), name) for name in heading]


def _parse_values(body: list[Row], columns: list[int], width: int, heading: list[str], path: Path) -> np.ndarray:
    """Return the numbers in these columns, as [row, column]."""
    last_needed = max(columns, default=0)
    values = np.empty((len(body), len(columns)))
    for index, (line_number, cells) in enumerate(body):
        if not last_needed < len(cells) <= width:
            raise InputError(f"{path}, line {line_number}: {len(cells)} values, where the others have {width}")
        numbers = [parse_number(cells[column]) for column in columns]
        if None in numbers:
            column = columns[numbers.index(None)]
            name = heading[column] if heading else f"column {column + 1}"
            cell = cells[column][:QUOTED_LENGTH]
            raise InputError(f"{path}, line {line_number}: {name} is {cell!r}, which is not a number")
        values[index] = numbers
    return values
