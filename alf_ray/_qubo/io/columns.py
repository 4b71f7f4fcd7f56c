"""What a column of samples holds: a variable, a bit string, or a field such as the energy."""

import ast
import re
from collections.abc import Hashable, Iterable, Mapping

COUNTS = ("num_occurrences", "count", "counts", "occurrences", "shots")
# Columns that `SampleSet.to_pandas_dataframe` and `DataFrame.to_csv` put beside the variables.
BESIDE = {"", "energy", "chain_break_fraction", "num_steps", "num_restarts", "read", "sample", *COUNTS}

Tuples = Mapping[tuple[str, ...], Hashable]


def field(label: Hashable) -> str:
    """The label as it is spelt in `BESIDE`. `read_csv` calls a column without a heading "Unnamed"."""
    text = str(label)
    return "" if text.startswith("Unnamed: ") else text.lower().replace(" ", "_")


def is_bit_string(cell: object) -> bool:
    return isinstance(cell, str) and bool(re.fullmatch("[01]+", joined(cell)))


def joined(string: str) -> str:
    """A bit string without the marks between its registers."""
    return re.sub(r"[\s_]", "", string)


def tuple_labels(labels: Iterable[Hashable]) -> Tuples:
    """Those that are tuples, by their parts as text."""
    return {_parts(label): label for label in labels if isinstance(label, tuple)}


def unpadded(label: Hashable, tuples: Tuples) -> Hashable:
    """The label that an entry of a pandas MultiIndex stands for, also as text.

    pandas pads tuples to one length, with NaN or "", and so turns "energy" into a tuple and integers into floats.
    """
    entry = label
    if isinstance(label, str) and label.startswith("("):
        try:
            entry = ast.literal_eval(re.sub(r", nan\b", ", ''", label))
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return label
    if not isinstance(entry, tuple):
        return label
    parts = _parts(entry)
    return tuples.get(parts, "".join(parts) if len(parts) < 2 else label)


def _parts(label: tuple[object, ...]) -> tuple[str, ...]:
    parts = [re.sub(r"^(-?\d+)\.0$", r"\1", str(part)) for part in label]
    while parts and field(parts[-1]) in ("", "nan"):
        parts.pop()
    return tuple(parts)
