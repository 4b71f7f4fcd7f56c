"""Turns samples that are Python objects into a `Table`.

`variable_headings` is always the set of all that may head a variable's column, as names.py gives it.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence, Set
from dataclasses import replace
from typing import Any

import numpy as np

from alf_ray._errors import InputError
from alf_ray._qubo.io.columns import field_name, is_bit_string, is_field, is_long_bit_string, tuple_labels, unpadded
from alf_ray._qubo.io.table import Table, table_from_bit_strings


def table_from_python(samples: Any, variable_headings: Set[Hashable], where: str = "the samples") -> Table:
    """Return the table of a SampleSet, a frame, counts, an array with or without labels, or one read or several.

    A read is a mapping, a Series, a bit string or a row of numbers.
    """
    if hasattr(samples, "record"):
        return _from_sample_set(samples, where)
    if hasattr(samples, "columns"):
        return _from_frame(samples, variable_headings, where)
    if _is_labelled_array(samples):
        rows, labels = samples
        return _from_array(rows, list(labels), where)

    samples = _without_series(samples, variable_headings, where)
    if isinstance(samples, Mapping) and _are_counts(samples, variable_headings):
        table = table_from_bit_strings(where, list(samples))
        return table.with_fields({"count": list(samples.values())})
    if isinstance(samples, Mapping | str):
        return _from_reads([samples], variable_headings, where)
    is_vector = isinstance(samples, np.ndarray) and samples.ndim == 1  # its items may be strings or mappings
    if isinstance(samples, Sequence | Iterator) or is_vector:
        reads = [_without_series(read, variable_headings, where) for read in samples]
        return _from_reads(reads, variable_headings, where)
    return _from_array(samples, headings=None, where=where)


def _from_sample_set(samples: Any, where: str) -> Table:
    record = samples.record
    counts = np.asarray(record.num_occurrences, int)
    table = Table(where, headings=list(samples.variables), values=record.sample, counts=counts)
    return table.with_fields({"energy": record.energy})


def _from_frame(frame: Any, variable_headings: Set[Hashable], where: str) -> Table:
    table = _from_columns(np.asarray(frame), list(frame.columns), variable_headings, where)
    are_all_text = all(isinstance(heading, str) for heading in table.headings or ())  # as after `read_csv`
    return replace(table, headings_keep_type=not are_all_text)


def _from_reads(reads: list[Any], variable_headings: Set[Hashable], where: str) -> Table:
    if reads and all(isinstance(read, Mapping) for read in reads):
        return _from_mappings(reads, variable_headings, where)
    if _are_bit_strings(reads):
        return table_from_bit_strings(where, reads)
    return _from_array(reads, headings=None, where=where)


def _from_mappings(reads: Sequence[Mapping[Hashable, Any]], variable_headings: Set[Hashable], where: str) -> Table:
    headings: dict[Hashable, None] = {}  # a set that keeps its order
    for read in reads:
        headings |= dict.fromkeys(read)
    cells = np.empty((len(reads), len(headings)), object)
    for row, read in enumerate(reads):
        for column, heading in enumerate(headings):
            if heading not in read:
                raise InputError(f"{where}, read {row}: there is no variable {heading!r}")
            cells[row, column] = read[heading]
    return _from_columns(cells, list(headings), variable_headings, where)


def _from_columns(cells: np.ndarray, headings: list[Hashable], variable_headings: Set[Hashable], where: str) -> Table:
    """Return the table of columns that hold fields, and either a variable each or all together entire reads."""
    labels = tuple_labels(variable_headings)
    headings = [heading if heading in variable_headings else unpadded(heading, labels) for heading in headings]
    fields = {}
    other_columns = []
    for column, heading in enumerate(headings):
        if heading not in variable_headings and is_field(heading):
            fields[field_name(heading)] = cells[:, column]
        else:
            other_columns.append(column)

    if not other_columns and "sample" in fields:
        table = table_from_python(list(fields["sample"]), variable_headings, where)
    elif len(other_columns) == 1 and _are_bit_strings(cells[:, other_columns[0]]):
        table = table_from_bit_strings(where, list(cells[:, other_columns[0]]))
    else:
        table = _from_array(cells[:, other_columns], [headings[column] for column in other_columns], where)
    if len(table.values) != len(cells):
        raise InputError(f"{where}: the column sample should have one read in each row")
    return table.with_fields(fields)


def _from_array(rows: Any, headings: list[Hashable] | None, where: str) -> Table:
    """Return the table of rows of numbers, or of one such row."""
    try:
        values = np.asarray(rows)
        is_numeric = values.dtype.kind in "iuf"
        values = np.atleast_2d(values if is_numeric else values.astype(float))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{where} should be a SampleSet, mappings, bit strings or rows of numbers of one length: {error}"
        ) from None
    if values.ndim != 2 or (headings is not None and len(headings) != values.shape[1]):
        raise InputError(f"{where} should have a row for each read and a column for each variable, not {values.shape}")
    return Table(where, headings, values)


def _without_series(read: Any, variable_headings: Set[Hashable], where: str) -> Any:
    """Return anything but a pandas Series as it is, and a Series as a mapping.

    A Series becomes a plain list if it has only pandas' default index, and those numbers are not all labels.
    """
    import pandas as pd

    if not isinstance(read, pd.Series):
        return read
    index = list(read.index)
    if read.index.has_duplicates:
        raise InputError(f"{where}: the label {index[read.index.duplicated().argmax()]!r} is there twice")
    has_default_index = index == list(range(len(index)))
    if has_default_index and not all(number in variable_headings for number in index):
        return list(read)
    return dict(zip(index, read, strict=True))


def _are_counts(mapping: Mapping[Any, Any], variable_headings: Set[Hashable]) -> bool:
    """Return whether a mapping counts bit strings. Most keys decide, so that one bad key gets its own message."""
    if all(key in variable_headings for key in mapping):
        return False
    # Qiskit's raw counts have hexadecimal keys. They count here, so that they are refused as bad bit strings.
    state_keys = [key for key in mapping if is_bit_string(key) or str(key).startswith("0x")]
    return 2 * len(state_keys) > len(mapping)


def _are_bit_strings(reads: Any) -> bool:
    """Return whether the reads are meant as bit strings. Again, a bad one among them gets its own message later."""
    return all(isinstance(read, str) for read in reads) and any(is_long_bit_string(read) for read in reads)


def _is_labelled_array(samples: Any) -> bool:
    """Return whether the samples are dimod's pair of reads and their labels, and not a pair of reads."""
    if not isinstance(samples, tuple) or len(samples) != 2:
        return False
    first, second = samples
    if isinstance(first, Mapping) or np.ndim(first) == 0:
        return False
    if np.ndim(first) > 1:
        return True
    second_is_read = all(isinstance(item, int | float | np.number) and item in (-1, 0, 1) for item in second)
    return not second_is_read
