"""Constraints given as lower ≤ a·x ≤ upper, turned into a Problem's one-sided rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse


def one_sided(
    matrix: sparse.csr_array, lower: Sequence[float], upper: Sequence[float], names: Sequence[str]
) -> dict[str, Any]:
    """Arguments for `Problem.from_arrays`. A ranged row becomes two, and a free row none."""
    rows = []
    for k, (low, high, name) in enumerate(zip(lower, upper, names, strict=True)):
        if low == high:
            rows.append((k, "=", low, name))
        elif np.isfinite(low) and np.isfinite(high):
            rows += [(k, ">=", low, f"{name}:lower"), (k, "<=", high, f"{name}:upper")]
        elif np.isfinite(low):
            rows.append((k, ">=", low, name))
        elif np.isfinite(high):
            rows.append((k, "<=", high, name))
    return {
        "matrix": matrix[np.array([row[0] for row in rows], dtype=int)],
        "relations": [row[1] for row in rows],
        "bounds": [row[2] for row in rows],
        "constraints": [row[3] for row in rows],
    }


def some(names: Sequence[str]) -> str:
    """The first few names, for a message."""
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
