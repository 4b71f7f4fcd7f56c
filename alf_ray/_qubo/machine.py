"""A machine that holds an Ising model of signed whole numbers with few bits, and adds noise to it."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from alf_ray._qubo.expansion import Coefficients
from alf_ray._schema import Int, Number, Section

_Bits = Annotated[Int, Field(ge=2, le=64)]
_MOST_BITS = 40  # that are used. With more, sums of coefficients would not be exact in doubles
_FINE = 2**12  # with couplings that reach so far, the largest scale is as good as any
_SAMPLED = 2000  # couplings from which the scale is chosen
_TRIES = 8  # to find a scale at which the corrected fields fit


class Machine(Section):
    coupling_bits: _Bits | None = None
    field_bits: _Bits | None = None
    noise: Annotated[Number, Field(ge=0, le=1)] = 0.0  # its standard deviation, as a share of the largest coupling

    def held(self, qubo: Coefficients) -> tuple[Coefficients, float]:
        """The model scaled to fill the range and rounded, and the factor by which it was scaled.

        Most bits of a solution have the same value, so the couplings' rounding errors add up to a false field.
        That field, at the mean spin, is taken off again.
        """
        exact = qubo.substituted(0.5, 0.5)
        sizes = [abs(part).max(initial=0) for part in (exact.couplings, exact.linear)]
        if not (self.coupling_bits or self.field_bits) or not any(sizes):
            return qubo, 1.0
        most = [2.0 ** (min(bits or _MOST_BITS, _MOST_BITS) - 1) - 1 for bits in (self.coupling_bits, self.field_bits)]
        scale = min(limit / size for limit, size in zip(most, sizes, strict=True) if size)
        spin, n = _mean_spin(qubo), len(qubo.linear)
        for _ in range(_TRIES):
            used = _kindest_scale(exact.couplings, scale)
            couplings = np.round(used * exact.couplings)
            errors = used * exact.couplings - couplings
            fields = used * exact.linear + spin * sum(
                np.bincount(ends, errors, n) for ends in (qubo.first, qubo.second)
            )
            if abs(fields).max() < most[1] + 0.5:
                break
            scale = used * most[1] / abs(fields).max()
        offset = used * exact.offset - errors.sum() * spin**2
        fields = np.round(fields).clip(-most[1], most[1])
        return _over_bits(exact._replace(linear=fields, couplings=couplings, offset=round(offset))), used

    def disturbed(self, qubo: Coefficients, seed: Any) -> Coefficients:
        """As one call finds it."""
        if not self.noise:
            return qubo
        held, random = qubo.substituted(0.5, 0.5), np.random.default_rng(seed)
        deviation = self.noise * abs(held.couplings).max(initial=0)
        fields, couplings = (
            v + deviation * random.standard_normal(len(v)) * (v != 0) for v in (held.linear, held.couplings)
        )
        return _over_bits(held._replace(linear=fields, couplings=couplings))


def _over_bits(ising: Coefficients) -> Coefficients:
    kept = ising.couplings != 0
    pairs = ising.first[kept], ising.second[kept], ising.couplings[kept]
    return Coefficients(ising.linear, *pairs, ising.offset).substituted(2, -1)


def _mean_spin(qubo: Coefficients) -> float:
    """Where H is least if every bit has the same chance to be 1. To 1/256, so that it is the same on any CPU."""
    slope, curvature = qubo.linear.sum(), qubo.couplings.sum()
    chance = np.clip(-slope / (2 * curvature), 0, 1) if curvature > 0 else 0.5
    return round(256 * (2 * float(chance) - 1)) / 256


def _kindest_scale(couplings: np.ndarray, largest: float) -> float:
    """Penalties repeat a few values many times. A smaller scale may make those whole, and so round far less."""
    sizes = abs(couplings[:: 1 + len(couplings) // _SAMPLED])
    if not sizes.any() or largest * sizes.max() > _FINE:
        return largest
    scales = largest * np.linspace(1, 0.5, 101)
    errors = ((np.round(scales[:, None] * sizes) - scales[:, None] * sizes) ** 2).sum(axis=1) + 1e-3
    return float(scales[np.argmin(errors / scales**2)])
