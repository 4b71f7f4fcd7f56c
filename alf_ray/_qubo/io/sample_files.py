"""Samples in a JSON or CSV file."""

import csv
import io
import json
import re
from collections.abc import Hashable, Set
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

import numpy as np

from alf_ray._errors import InputError
from alf_ray._limits import MAX_INSTANCE_BYTES
from alf_ray._qubo.io.columns import BESIDE, COUNTS, field, is_bit_string, joined, tuple_labels, unpadded
from alf_ray._qubo.io.samples import from_python
from alf_ray._qubo.io.table import Table, from_bit_strings
from alf_ray._text import decode, read_bytes

Rows = list[tuple[int, list[str]]]  # each with its line
_TITLES = 50  # the rows at the top of a file among which a heading is looked for


def from_file(path: Path, variables: Set[Hashable], size: int) -> Table:
    """`variables` are all that a heading may hold, for a QUBO of `size` variables."""
    text = decode(
        read_bytes(path, MAX_INSTANCE_BYTES), path, ". Samples are a SampleSet as JSON, or a CSV of 0/1 or ±1"
    )
    if text.lstrip()[0] in "{[":
        return replace(_from_json(text, path, variables), in_file=True)
    rows, names = _cells(text, path, size), {name for name in variables if isinstance(name, str)}
    rows = _with_one_heading(rows, variables)
    return replace(_from_bit_strings(rows, path, names, size) or _from_values(rows, path, names), in_file=True)


def _from_json(text: str, path: Path, variables: Set[Hashable]) -> Table:
    import dimod

    try:
        data = json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    if not (isinstance(data, dict) and isinstance(data.get("type"), str)):
        return replace(from_python(data, variables, str(path)), typed=False)  # JSON's keys are always text
    if data["type"] != "SampleSet" and "sample_data" not in data:  # a subclass, as OpenJij's, writes its own name
        raise InputError(f"{path}: this is a {data['type'][:40]}, not the SampleSet that a sampler returns")
    try:
        samples = dimod.SampleSet.from_serializable(data)
    except Exception as error:  # dimod lets NumPy's errors through
        raise InputError(f"{path}: the SampleSet is damaged: {type(error).__name__}: {error}") from None
    return from_python(samples, variables, str(path))


def _with_one_heading(rows: Rows, variables: Set[Hashable]) -> Rows:
    """pandas heads columns with a row for each part of their labels, if these are all tuples."""
    tuples = tuple_labels(variables)
    depth = max(map(len, tuples), default=0)
    for start in range(min(len(rows) - depth, _TITLES) if depth else 0):
        columns = zip_longest(*(cells for _, cells in rows[start : start + depth]), fillvalue="")
        labels = [unpadded(column, tuples) for column in columns]
        kept = [label for label in labels if field(label) not in BESIDE]
        # Rows of bits alone are reads, even if they spell labels such as (0, 1).
        only_bits = len(kept) == len(labels) and all(
            cell in ("0", "1") for _, cells in rows[start : start + depth] for cell in cells
        )
        if kept and not only_bits and all(isinstance(label, tuple) and label in variables for label in kept):
            return [(rows[start][0], list(map(str, labels))), *rows[start + depth :]]
    return rows


def _from_bit_strings(rows: Rows, path: Path, variables: set[str], size: int) -> Table | None:
    """A column of bit strings, perhaps beside their counts and energies. None if the file has none."""
    start = next((n for n, (_, cells) in enumerate(rows[:_TITLES]) if any(map(_has_bits, cells))), None)
    if start is None or size == 1 or any(sum(cell in variables for cell in cells) > 1 for _, cells in rows[:start]):
        return None
    first = rows[start][1]
    while start and len(rows[start - 1][1]) == len(first) and _is_damaged_read(rows[start - 1][1]):
        start -= 1
    body = rows[start:]
    heading = [field(cell) for cell in rows[start - 1][1]] if start else []
    named = len(heading) > max(1, len(first) - 1) and any(name in BESIDE for name in heading if name)
    # Else it is a title, or the numbers that pandas gives to columns without a name.
    if not named and (len(heading) != len(first) or set(heading) <= {"", "0", "1"}):
        heading = ["sample", "count"][: len(first)]
    found = [
        n for n, name in enumerate(heading[: len(first)]) if name not in {*COUNTS, "energy"} and _has_bits(first[n])
    ]
    if not found or len(first) > len(heading):
        return None
    column = max(found, key=lambda n: len(joined(first[n])))
    counted = next((n for n, name in enumerate(heading) if name in COUNTS), None)
    for n, name in enumerate(heading[: len(first)]):
        if counted is None and n != column and name not in BESIDE and _number(first[n]) is not None:
            raise InputError(f"{path}: the column {name[:30]} is unknown. If it counts reads, head it `count`")
    for line, cells in body:
        if not max(column, counted or 0) < len(cells) <= len(heading):
            raise InputError(f"{path}, line {line}: {len(cells)} values, where {len(heading)} are expected")
    strings = [cells[column] for _, cells in body]
    table = from_bit_strings(str(path), strings, [line for line, _ in body])
    if len(heading) == 1 and all(map(str.isdigit, strings)):
        return replace(table, form="digits")
    return _with_fields(table, body, dict(enumerate(heading)))


def _is_damaged_read(cells: list[str]) -> bool:
    """Whether a row above the first bit string is a read too, and so must not pass for a title."""
    return bool(cells[0]) and any(re.fullmatch(r"[\d .]+", cell) for cell in cells)


def _has_bits(cell: str) -> bool:
    return len(cell) > 1 and is_bit_string(cell)


def _from_values(rows: Rows, path: Path, variables: set[str]) -> Table:
    # Above the values may stand titles, and last the heading.
    start = next((n for n, (_, cells) in enumerate(rows) if _are_values(cells)), None)
    if start is None:
        raise InputError(f"{path}: there is no row of numbers. Samples are a row of 0/1 or ±1 for each read")
    if rows[start + 1 :] and _counts_up(rows[start][1], variables):
        start += 1
    heading, body = rows[start - 1][1] if start else [], rows[start:]
    width = max(len(body[0][1]), len(heading) * bool(variables.intersection(heading)))
    if len(heading) == width - 1 and heading and variables.issuperset(heading[:1]):  # R leaves its row names unheaded
        heading = ["", *heading]
    if len(heading) != width or (width == 1 and heading[0] not in variables):
        heading = []
    # Names are matched in any case, where that leaves no doubt.
    folded = {name.lower(): name for name in variables}
    heading = [folded.get(name.lower(), name) if len(folded) == len(variables) else name for name in heading]
    beside = {n: field(name) for n, name in enumerate(heading) if name not in variables}
    remarks = {n for n in beside if all(_number("".join(cells[n : n + 1])) is None for _, cells in body)}
    kept = [n for n in range(width) if beside.get(n) not in BESIDE and n not in remarks]
    values = np.empty((len(body), len(kept)))
    for row, (line, cells) in enumerate(body):
        if not max(kept, default=0) < len(cells) <= width:  # empty cells at the end have been cut
            raise InputError(f"{path}, line {line}: {len(cells)} values, where the others have {width}")
        numbers = [_number(cells[n]) for n in kept]
        if None in numbers:
            column = kept[numbers.index(None)]
            name = heading[column] if heading else f"column {column + 1}"
            raise InputError(f"{path}, line {line}: {name} is {cells[column][:30]!r}, which is not a number")
        values[row] = numbers
    labels = [heading[n] for n in kept] if heading else None
    table = Table(str(path), labels, values, lines=[line for line, _ in body], typed=False)
    return _with_fields(table, body, {n: name for n, name in beside.items() if n not in remarks})


def _with_fields(table: Table, body: Rows, names: dict[int, str]) -> Table:
    columns = {name: ["".join(cells[n : n + 1]) for _, cells in body] for n, name in names.items()}
    return table.with_fields(
        {name: [cell if (v := _number(cell)) is None else v for cell in cells] for name, cells in columns.items()}
    )


def _cells(text: str, path: Path, size: int) -> Rows:
    """Each row that holds anything, with its line. The separator is told from the last rows, which are numbers."""
    lines = [line for line in text.split("\n") if line.strip(" \t,;|") and not line.lstrip().startswith(("# ", "```"))]
    last = "".join(lines[-3:])
    separator = next((mark for mark in ";\t|," if mark in last), " ")  # beside the first three, a comma is decimal
    reader, rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), []
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            # A comment, unless it is a spreadsheet's error such as #N/A.
            if cells and not re.match(r"sep=|#(?![A-Z/0]+[!?]?$)|```", cells[0]):
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: not a readable CSV: {error}") from None
    return _with_registers_joined(rows, size) if separator == " " else rows


def _with_registers_joined(rows: Rows, size: int) -> Rows:
    """A space may part the registers of a bit string, and also the string from its count."""
    start = next((n for n, (_, cells) in enumerate(rows) if all(map(is_bit_string, cells[:-1] or cells))), len(rows))
    body = rows[start:]
    headed = any(len(cells) > 2 and field(cell) in BESIDE for _, cells in rows[:start] for cell in cells)
    if headed or not any(_has_bits(cell) for _, cells in body for cell in cells):
        return rows
    if all(len(joined("".join(cells[:-1]))) == size for _, cells in body):
        return rows[:start] + [(line, [" ".join(cells[:-1]), cells[-1]]) for line, cells in body]
    if all(is_bit_string(cell) for _, cells in body for cell in cells):
        return rows[:start] + [(line, [" ".join(cells)]) for line, cells in body]
    return rows


def _are_values(cells: list[str]) -> bool:
    """By the most of them, so that one bad cell is told as such."""
    named = any(field(cell) in BESIDE for cell in cells if cell)
    return 2 * sum(_number(cell) is not None for cell in cells) > len(cells) and not named


def _counts_up(cells: list[str], variables: set[str]) -> bool:
    """Whether a row of numbers is a heading: no two of them are the same, which three bits cannot be."""
    return len(set(cells)) == len(cells) > 2 and all(cell.isdigit() or not cell or cell in variables for cell in cells)


def _number(cell: str) -> float | None:
    word = cell.lower().replace("−", "-").replace(",", ".")
    try:
        return float({"true": "1", "false": "0"}.get(word, word))
    except ValueError:
        return None
