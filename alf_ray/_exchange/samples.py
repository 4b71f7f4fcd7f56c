"""Samples in any of their usual forms, as a table of bits with a label for each column."""

import csv
import io
import json
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from alf_ray._errors import InputError
from alf_ray._limits import MAX_INSTANCE_BYTES
from alf_ray._text import decode, read_bytes

# Columns that `SampleSet.to_pandas_dataframe` and `DataFrame.to_csv` put beside the variables.
_BESIDE = ("", "energy", "num_occurrences", "chain_break_fraction", "num_steps", "num_restarts", "read", "sample")


@dataclass(frozen=True)
class Table:
    where: str  # for messages
    labels: Sequence[Hashable] | None  # None if the columns are in the QUBO's order
    values: np.ndarray  # [row, column]
    counts: np.ndarray | None = None  # the reads that each row stands for
    lines: Sequence[int] | None = None  # of the rows, in a file

    def place(self, row: int) -> str:
        return f"{self.where}, line {self.lines[row]}" if self.lines else f"{self.where}, read {row}"

    def bits(self, columns: Sequence[int]) -> np.ndarray:
        """Of these columns, one row for each read."""
        values = self.values[:, columns]
        mixed = (values == 0).any() and (values == -1).any()
        if (wrong := ~np.isin(values, [0, 1] if mixed else [-1, 0, 1])).any():
            row, column = np.argwhere(wrong)[0]
            name = self.labels[columns[column]] if self.labels else f"column {columns[column] + 1}"
            raise InputError(
                f"{self.place(row)}: {name} is {values[row, column]:g}; all values must be 0 and 1, or all ±1"
            )
        return np.repeat(values > 0, 1 if self.counts is None else self.counts, axis=0).astype(np.uint8)


def from_python(samples: Any, variables: Sequence[Hashable]) -> Table:
    """A SampleSet, a mapping or a list of them, an array, a pair of an array and its labels, or a pandas frame."""
    where, labels, counts = "the samples", None, None
    if hasattr(samples, "record"):
        samples, labels, counts = samples.record.sample, list(samples.variables), samples.record.num_occurrences
    elif hasattr(samples, "columns"):
        labels = [label for label in samples.columns if label in variables or label not in _BESIDE]
        samples, counts = samples[labels], None if "num_occurrences" in labels else samples.get("num_occurrences")
    elif (
        isinstance(samples, tuple)
        and len(samples) == 2
        and not isinstance(samples[0], Mapping)
        and np.ndim(samples[0])
        and not _is_row(samples)
    ):
        samples, labels = samples[0], list(samples[1])
    elif isinstance(samples, Mapping):
        samples = [samples]
    if isinstance(samples, list | tuple) and samples and all(isinstance(one, Mapping) for one in samples):
        labels = list(dict.fromkeys(label for one in samples for label in one))
        for row, label in ((row, label) for row, one in enumerate(samples) for label in labels if label not in one):
            raise InputError(f"{where}, read {row}: there is no variable {label!r}")
        samples = [[one[label] for label in labels] for one in samples]
    try:
        values = np.asarray(samples)
        values = np.atleast_2d(values if values.dtype.kind in "iuf" else values.astype(float))
    except (TypeError, ValueError) as error:
        raise InputError(f"{where} should be a SampleSet, mappings or rows of numbers of one length: {error}") from None
    if values.ndim != 2 or (labels is not None and len(labels) != values.shape[1]):
        raise InputError(f"{where} should have a row for each read and a column for each variable, not {values.shape}")
    return Table(where, labels, values, None if counts is None else np.asarray(counts, int))


def _is_row(pair: tuple) -> bool:
    """Whether a pair is two reads, and not reads with their labels, which are all different."""
    return np.ndim(pair[0]) == 1 and all(isinstance(v, int | float | np.number) and v in (-1, 0, 1) for v in pair[1])


def from_file(path: Path, variables: Sequence[str]) -> Table:
    """`variables` are the names that a heading may hold."""
    text = decode(
        read_bytes(path, MAX_INSTANCE_BYTES), path, ". Samples are a SampleSet as JSON, or a CSV of 0/1 or ±1"
    )
    return _from_json(text, path) if text.lstrip()[0] in "{[" else _from_csv(text, path, set(variables))


def _from_json(text: str, path: Path) -> Table:
    import dimod

    try:
        data = json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    if isinstance(data, dict) and isinstance(data.get("type"), str):
        if data["type"] != "SampleSet":
            raise InputError(f"{path}: this is a {data['type'][:40]}, not the SampleSet that a sampler returns")
        try:
            data = dimod.SampleSet.from_serializable(data)
        except Exception as error:  # dimod lets NumPy's errors through
            raise InputError(f"{path}: the SampleSet is damaged: {type(error).__name__}: {error}") from None
    try:
        table = from_python(data, ())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Table(str(path), table.labels, table.values, table.counts)


def _from_csv(text: str, path: Path, variables: set[str]) -> Table:
    rows = _cells(text, path)
    # Above the values may stand titles, and last the heading.
    start = next((n for n, (_, cells) in enumerate(rows) if _are_values(cells)), None)
    if start is None:
        raise InputError(f"{path}: there is no row of numbers. Samples are a row of 0/1 or ±1 for each read")
    if rows[start + 1 :] and _counts_up(rows[start][1]):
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
    beside = {n: name.lower().replace(" ", "_") for n, name in enumerate(heading) if name not in variables}
    remarks = {n for n in beside if all(_number("".join(cells[n : n + 1])) is None for _, cells in body)}
    kept = [n for n in range(width) if beside.get(n) not in _BESIDE and n not in remarks]
    counted = [n for n, name in beside.items() if name == "num_occurrences" and n not in remarks][:1]
    values = np.empty((len(body), len(kept + counted)))
    for row, (line, cells) in enumerate(body):
        if not max(kept + counted, default=0) < len(cells) <= width:  # empty cells at the end have been cut
            raise InputError(f"{path}, line {line}: {len(cells)} values, where the others have {width}")
        numbers = [_number(cells[n]) for n in kept + counted]
        if None in numbers:
            column = (kept + counted)[numbers.index(None)]
            name = heading[column] if heading else f"column {column + 1}"
            raise InputError(f"{path}, line {line}: {name} is {cells[column][:30]!r}, which is not a number")
        values[row] = numbers
    lines, counts = [line for line, _ in body], values[:, -1] if counted else None
    if counts is not None and (wrong := ~((counts >= 0) & (counts % 1 == 0) & (counts < 1e7))).any():
        raise InputError(f"{path}, line {lines[wrong.argmax()]}: num_occurrences is not a count of reads")
    labels = [heading[n] for n in kept] if heading else None
    return Table(str(path), labels, values[:, : len(kept)], None if counts is None else counts.astype(int), lines)


def _cells(text: str, path: Path) -> list[tuple[int, list[str]]]:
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
    if len(rows[-1][1] if rows else ()) == 1 and all(set(cells[0]) <= {"0", "1"} for _, cells in rows):
        return [(line, list(cells[0])) for line, cells in rows]  # bit strings
    return rows


def _are_values(cells: list[str]) -> bool:
    """By the most of them, so that one bad cell is told as such."""
    return 2 * sum(_number(cell) is not None for cell in cells) > len(cells) and not set(map(str.lower, cells)) & set(
        _BESIDE[1:]
    )


def _counts_up(cells: list[str]) -> bool:
    """Whether a row of numbers is a heading: no two of them are the same, which three bits cannot be."""
    return len(set(cells)) == len(cells) > 2 and all(cell.isdigit() or not cell for cell in cells)


def _number(cell: str) -> float | None:
    word = cell.lower().replace("−", "-").replace(",", ".")
    try:
        return float({"true": "1", "false": "0"}.get(word, word))
    except ValueError:
        return None
