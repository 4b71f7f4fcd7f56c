"""Samples as Python objects."""

from collections.abc import Hashable, Iterator, Mapping, Sequence, Set
from dataclasses import replace
from typing import Any

import numpy as np

from alf_ray._errors import InputError
from alf_ray._qubo.io.columns import BESIDE, field, is_bit_string, tuple_labels, unpadded
from alf_ray._qubo.io.table import Table, from_bit_strings


def from_python(samples: Any, variables: Set[Hashable], where: str = "the samples") -> Table:
    """A SampleSet, a frame, counts, an array with or without its labels, or reads: mappings, Series or bit strings.

    `variables` are all that may label a variable's column.
    """
    import pandas as pd

    if hasattr(samples, "record"):
        record = samples.record
        table = Table(where, list(samples.variables), record.sample, np.asarray(record.num_occurrences, int))
        return table.with_fields({"energy": record.energy})
    if hasattr(samples, "columns"):
        table = _from_columns(where, list(samples.columns), np.asarray(samples), variables)
        return replace(table, typed=not all(isinstance(label, str) for label in table.labels or ()))
    if _is_labelled_array(samples):
        return _table(where, list(samples[1]), samples[0])

    def plain(read: Any) -> Any:
        return _from_series(where, read, variables) if isinstance(read, pd.Series) else read

    samples = plain(samples)
    if isinstance(samples, Mapping) and _are_counts(samples, variables):
        return from_bit_strings(where, list(samples)).with_fields({"count": list(samples.values())})
    if isinstance(samples, Mapping | str):
        samples = [samples]
    if isinstance(samples, Sequence | Iterator) or (isinstance(samples, np.ndarray) and samples.ndim == 1):
        samples = list(map(plain, samples))
        if samples and all(isinstance(read, Mapping) for read in samples):
            return _from_mappings(where, samples, variables)
        if _are_bit_strings(samples):
            return from_bit_strings(where, samples)
    return _table(where, None, samples)


def _from_series(where: str, series: Any, variables: Set[Hashable]) -> dict[Hashable, Any] | list[Any]:
    """A plain row if it has only the index that pandas gives by default, and those numbers are not all labels."""
    labels = list(series.index)
    if series.index.has_duplicates:
        raise InputError(f"{where}: the label {labels[series.index.duplicated().argmax()]!r} is there twice")
    if labels == list(range(len(labels))) and not all(label in variables for label in labels):
        return list(series)
    return dict(zip(labels, series, strict=True))


def _from_mappings(where: str, reads: Sequence[Mapping[Hashable, Any]], variables: Set[Hashable]) -> Table:
    labels = list(dict.fromkeys(label for read in reads for label in read))
    cells = np.empty((len(reads), len(labels)), object)
    for row, read in enumerate(reads):
        for column, label in enumerate(labels):
            if label not in read:
                raise InputError(f"{where}, read {row}: there is no variable {label!r}")
            cells[row, column] = read[label]
    return _from_columns(where, labels, cells, variables)


def _from_columns(where: str, labels: list[Hashable], cells: np.ndarray, variables: Set[Hashable]) -> Table:
    """Columns of variables, or one of whole reads, beside any counts and energies."""
    tuples = tuple_labels(variables)
    labels = [label if label in variables else unpadded(label, tuples) for label in labels]
    beside = {n: field(label) for n, label in enumerate(labels) if label not in variables and field(label) in BESIDE}
    fields = {name: cells[:, n] for n, name in beside.items()}
    kept = [n for n in range(len(labels)) if n not in beside]
    if not kept and "sample" in fields:
        table = from_python(list(fields["sample"]), variables, where)
    elif len(kept) == 1 and _are_bit_strings(cells[:, kept[0]]):
        table = from_bit_strings(where, list(cells[:, kept[0]]))
    else:
        table = _table(where, [labels[n] for n in kept], cells[:, kept])
    if len(table.values) != len(cells):
        raise InputError(f"{where}: the column sample should have one read in each row")
    return table.with_fields(fields)


def _table(where: str, labels: list[Hashable] | None, rows: Any) -> Table:
    try:
        values = np.asarray(rows)
        values = np.atleast_2d(values if values.dtype.kind in "iuf" else values.astype(float))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{where} should be a SampleSet, mappings, bit strings or rows of numbers of one length: {error}"
        ) from None
    if values.ndim != 2 or (labels is not None and len(labels) != values.shape[1]):
        raise InputError(f"{where} should have a row for each read and a column for each variable, not {values.shape}")
    return Table(where, labels, values)


def _are_counts(mapping: Mapping[Any, Any], variables: Set[Hashable]) -> bool:
    """By most of the keys, so that one bad key is told as such."""
    strangers = [key for key in mapping if key not in variables]
    return bool(strangers) and 2 * sum(is_bit_string(key) or str(key)[:2] == "0x" for key in mapping) > len(mapping)


def _are_bit_strings(reads: Any) -> bool:
    return all(isinstance(read, str) for read in reads) and any(len(read) > 1 and is_bit_string(read) for read in reads)


def _is_labelled_array(pair: Any) -> bool:
    """Whether it is dimod's pair of reads and their labels, and not two reads."""
    if not isinstance(pair, tuple) or len(pair) != 2 or isinstance(pair[0], Mapping) or not np.ndim(pair[0]):
        return False
    return np.ndim(pair[0]) > 1 or not all(isinstance(v, int | float | np.number) and v in (-1, 0, 1) for v in pair[1])
