"""Combine an encoding's layout with the weights of one setting, which gives the Hamiltonian that the kernel anneals."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.setting import Setting, weights_of
from alf_ray._samplers.numba_sa.arguments import Folded, Weights
from alf_ray._samplers.numba_sa.folding import Expanded, Penalty
from alf_ray._samplers.numba_sa.layout import Layout, folding_of, lay_out

# μ, λ and T need not be exact in float32. But they must be so far inside its range that their products are too.
_FLOAT32_SMALLEST = 1e-15
_FLOAT32_LARGEST = 1e15


class Hamiltonian(NamedTuple):
    """An encoding at one setting, as the kernel takes it."""

    encoding: Encoding
    layout: Layout
    weights: Weights
    folded: Folded
    penalty: Penalty | None  # of the folded constraints, if there are any


def hamiltonian_at(encoding: Encoding, setting: Setting, hot: float, cold: float) -> Hamiltonian:
    """Return the Hamiltonian of a setting. The temperatures take part in the choice of its number type."""
    mu, lam = weights_of(setting, len(encoding.slack_constant))
    squares, slopes = encoding.term_coefficients(mu, lam)
    folding = folding_of(encoding)
    has_folded = len(folding.constant) > 0
    allow_float32 = _is_in_float32_range(np.concatenate([(hot, cold), mu, lam]))
    if allow_float32 and has_folded:
        allow_float32 = bool(folding.fits_float32(squares, cold))
    layout = lay_out(encoding, allow_float32)

    caps = encoding.residual_caps(mu, lam)
    if encoding.has_hinged:
        # A cap below every possible residual makes the term a constant. Raised that far, it is finite in float32.
        caps = np.maximum(caps, encoding.least_slack - 2.0**encoding.slack_bit_counts)
    # A tight constraint's term has r·(r − 1) in place of r², and the difference is linear in r.
    slopes_of_plain_squares = slopes + np.where(encoding.is_tight, squares, 0.0)
    weights = Weights(
        half_mu=squares[layout.factored_indices].astype(layout.real),
        lam=slopes_of_plain_squares[layout.factored_indices].astype(layout.real),
        cap=caps[layout.factored_indices].astype(layout.real),
    )

    if not has_folded:
        return Hamiltonian(encoding, layout, weights, folded=_nothing_folded(layout.real), penalty=None)
    expanded = folding.expand(squares, slopes, layout.real)
    folded = _folded_for_kernel(expanded, layout.real)
    return Hamiltonian(encoding, layout, weights, folded=folded, penalty=expanded.penalty)


def _is_in_float32_range(values: np.ndarray) -> bool:
    sizes = abs(values)
    is_moderate = (sizes > _FLOAT32_SMALLEST) & (sizes < _FLOAT32_LARGEST)
    return bool(((sizes == 0) | is_moderate).all())


@cache
def _nothing_folded(real: Any) -> Folded:
    """Return the empty arrays, of the kernel's types, that stand in if no constraint is folded."""
    no_values = np.empty(0, real)
    no_indices = np.empty(0, np.uint32)
    return Folded(quantum=0.0, bias=no_values, start=no_indices, neighbour=no_indices, coupling=no_values)


def _folded_for_kernel(expanded: Expanded, real: Any) -> Folded:
    """Convert the folded constraints to the kernel's types."""
    couplings = expanded.penalty.couplings
    return Folded(
        quantum=float(expanded.quantum),
        bias=expanded.bias.astype(real),
        start=couplings.indptr.astype(np.uint32),
        neighbour=couplings.indices.astype(np.uint32),
        coupling=couplings.data.astype(real),
    )
