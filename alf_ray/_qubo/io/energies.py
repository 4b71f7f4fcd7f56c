"""Checks whether the energies that samples carry are those of a QUBO. That can confirm the order of their columns."""

from collections.abc import Hashable, Mapping
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np

from alf_ray._qubo.io.table import Table

if TYPE_CHECKING:
    import dimod

_SUMMING_ERROR = 1e-13  # what the order of summing in doubles may change, as a share of all |coefficients|
_PRINTING_ERROR = 1e-5  # what printing six digits, or single precision, may change, as a share of an energy
_WELL_APART = 100  # energies are clearly different if they are so many tolerances apart


class Match(IntEnum):
    """How well stated energies agree with a QUBO's. A better match is greater."""

    NONE = 0
    SCALED = 1  # up to a positive factor and a constant
    ROUNDED = 2
    EXACT = 3


def match_energies(bqm: "dimod.BinaryQuadraticModel", table: Table, columns: Mapping[Hashable, int]) -> Match | None:
    """Return how well the table's energies match, if each variable is in the column that `columns` gives for it.

    Return None if the table has no energies, or leaves variables out.
    """
    import dimod

    if table.energies is None:
        return None
    has_energy = np.isfinite(table.energies)
    variables = list(bqm.variables)
    if not has_energy.any() or not variables or any(label not in columns for label in variables):
        return None

    bqm = bqm.change_vartype(dimod.BINARY, inplace=False)
    values = table.values[has_energy][:, [columns[label] for label in variables]]
    computed = bqm.energies(((values > 0).astype(np.int8), variables))
    stated = table.energies[has_energy]

    vectors = bqm.to_numpy_vectors()
    linear = vectors.linear_biases
    couplings = vectors.quadratic.biases
    summing_error = _SUMMING_ERROR * (abs(linear).sum() + abs(couplings).sum() + abs(vectors.offset))
    # A machine may have been given the QUBO without its constant, or the Ising form without its own.
    ising_offset = vectors.offset + linear.sum() / 2 + couplings.sum() / 4
    differences = [abs(computed - left_out - stated) for left_out in (0, vectors.offset, ising_offset)]

    if any((difference <= summing_error).all() for difference in differences):
        return Match.EXACT
    if any((difference <= summing_error + _PRINTING_ERROR * abs(stated)).all() for difference in differences):
        return Match.ROUNDED
    return Match.SCALED if _lie_on_rising_line(computed, stated, summing_error) else Match.NONE


def _lie_on_rising_line(computed: np.ndarray, stated: np.ndarray, summing_error: float) -> bool:
    """Return whether stated = factor·computed + constant, for a positive factor.

    Any two points lie on a line, so it takes three that are well apart.
    """
    tolerance = _PRINTING_ERROR * np.ptp(stated)
    wide_gap_count = np.count_nonzero(np.diff(np.sort(stated)) > _WELL_APART * tolerance)
    if np.ptp(computed) <= summing_error or wide_gap_count < 2:
        return False
    computed = computed - computed.mean()
    stated = stated - stated.mean()
    factor = computed @ stated / (computed @ computed)  # by least squares
    return bool(factor > 0 and (abs(factor * computed - stated) <= tolerance).all())
