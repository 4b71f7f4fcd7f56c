"""Whether the energies that samples carry are those of a QUBO."""

from collections.abc import Hashable, Mapping
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np

from alf_ray._qubo.io.table import Table

if TYPE_CHECKING:
    import dimod

_SUMMING = 1e-13  # of the sum of all coefficients' sizes: what the order of summing in doubles may change
_PRINTING = 1e-5  # of an energy: what printing six digits, or single precision, may change


class Match(IntEnum):
    NONE = 0
    SCALED = 1  # up to a positive factor and a constant
    ROUNDED = 2
    EXACT = 3


def match(bqm: "dimod.BinaryQuadraticModel", table: Table, columns: Mapping[Hashable, int]) -> Match | None:
    """With each variable in its column. None if there are no energies, or variables are left out."""
    import dimod

    if table.energies is None or not (rows := np.isfinite(table.energies)).any():
        return None
    variables = list(bqm.variables)
    if not variables or any(label not in columns for label in variables):
        return None
    states = (table.values[rows][:, [columns[label] for label in variables]] > 0).astype(np.int8)
    bqm = bqm.change_vartype(dimod.BINARY, inplace=False)
    given, own = table.energies[rows], bqm.energies((states, variables))
    linear, (_, _, pairs), offset = bqm.to_numpy_vectors()[:3]
    noise = _SUMMING * (abs(linear).sum() + abs(pairs).sum() + abs(offset))
    # A machine may have been given the QUBO without its constant, or the Ising form without its own.
    constants = 0, offset, offset + linear.sum() / 2 + pairs.sum() / 4
    for found, tolerance in [(Match.EXACT, noise), (Match.ROUNDED, noise + _PRINTING * abs(given))]:
        if any((abs(own - constant - given) <= tolerance).all() for constant in constants):
            return found
    return Match.SCALED if _on_a_line(own, given, noise) else Match.NONE


def _on_a_line(own: np.ndarray, given: np.ndarray, noise: float) -> bool:
    """Any two points are, so it takes three that lie well apart."""
    tolerance = _PRINTING * np.ptp(given)
    if np.ptp(own) <= noise or (np.diff(np.sort(given)) > 100 * tolerance).sum() < 2:
        return False
    own, given = own - own.mean(), given - given.mean()
    scale = own @ given / (own @ own)
    return bool(scale > 0 and (abs(scale * own - given) <= tolerance).all())
