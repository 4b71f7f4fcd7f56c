"""Converts variables' labels to JSON and back. A CQM's labels need not be text: they may be numbers or tuples."""

from collections.abc import Hashable
from typing import Any


def label_to_json(label: Hashable) -> Any:
    """Return the label as JSON can hold it. A tuple becomes a list, and a label of an unknown type its text."""
    if isinstance(label, tuple):
        return [label_to_json(part) for part in label]
    plain = label.item() if hasattr(label, "item") else label  # NumPy's numbers become Python's
    if isinstance(plain, str | int | float | None):
        return plain
    return str(plain)


def label_from_json(label: Any) -> Hashable:
    """Return the label that `written` has converted, with tuples in place of its lists."""
    if isinstance(label, list):
        return tuple(label_from_json(part) for part in label)
    return label
