"""A CQM's own labels for its variables, which may be numbers or tuples, as JSON can hold them."""

from collections.abc import Hashable
from typing import Any


def written(label: Hashable) -> Any:
    """A label of any other type becomes its text."""
    if isinstance(label, tuple):
        return list(map(written, label))
    plain = label.item() if hasattr(label, "item") else label
    return plain if isinstance(plain, str | int | float) or plain is None else str(plain)


def restored(label: Any) -> Hashable:
    return tuple(map(restored, label)) if isinstance(label, list) else label
