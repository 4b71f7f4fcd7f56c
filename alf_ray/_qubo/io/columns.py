"""Tells what a column of samples holds: a variable, a bit string, or a *field* such as the energy or a count."""

import ast
import re
from collections.abc import Hashable, Iterable, Mapping

COUNT_FIELDS = ("num_occurrences", "count", "counts", "occurrences", "shots")
# The columns that `SampleSet.to_pandas_dataframe` and `DataFrame.to_csv` put beside the variables. "" is the index.
FIELDS = {"", "energy", "chain_break_fraction", "num_steps", "num_restarts", "read", "sample", *COUNT_FIELDS}

TupleLabels = Mapping[tuple[str, ...], Hashable]  # labels that are tuples, by their parts as text


def field_name(heading: Hashable) -> str:
    """Return a heading as it would be spelled in FIELDS."""
    text = str(heading)
    if text.startswith("Unnamed: "):  # what `read_csv` calls a column without a heading
        return ""
    return text.lower().replace(" ", "_")


def is_field(heading: Hashable) -> bool:
    """Return whether a heading is that of a known field."""
    return field_name(heading) in FIELDS


def is_bit_string(cell: object) -> bool:
    """Return whether a cell is text of 0 and 1, perhaps with spaces or underscores between its registers."""
    return isinstance(cell, str) and bool(re.fullmatch("[01]+", without_separators(cell)))


def is_long_bit_string(cell: str) -> bool:
    """Return whether a cell is a bit string of several characters, and so no value of a single variable."""
    return len(cell) > 1 and is_bit_string(cell)


def without_separators(bit_string: str) -> str:
    """Return a bit string without the spaces and underscores between its registers."""
    return re.sub(r"[\s_]", "", bit_string)


def tuple_labels(labels: Iterable[Hashable]) -> TupleLabels:
    """Return those labels that are tuples, in the form that `unpadded` needs."""
    return {_parts_as_text(label): label for label in labels if isinstance(label, tuple)}


def unpadded(heading: Hashable, labels: TupleLabels) -> Hashable:
    """Return the label that an entry of a pandas MultiIndex stands for. The entry may also have been turned into text.

    pandas pads tuples to one length, with NaN or "", and so turns "energy" into a tuple and integers into floats.
    Any other heading comes back as it is.
    """
    entry = heading
    if isinstance(heading, str) and heading.startswith("("):
        try:
            entry = ast.literal_eval(re.sub(r", nan\b", ", ''", heading))
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return heading
    if not isinstance(entry, tuple):
        return heading

    parts = _parts_as_text(entry)
    if parts in labels:
        return labels[parts]
    if len(parts) < 2:  # it was a plain name before it was padded
        return "".join(parts)
    return heading


def _parts_as_text(label: tuple[object, ...]) -> tuple[str, ...]:
    """Return a tuple's parts as text, with "3" for 3.0, and without padding at the end."""
    parts = [re.sub(r"^(-?\d+)\.0$", r"\1", str(part)) for part in label]
    while parts and field_name(parts[-1]) in ("", "nan"):
        parts.pop()
    return tuple(parts)
