"""Simulates a machine that holds an Ising model as signed integers of few bits, and adds noise to it.

The Ising model's linear coefficients are its *fields*, and its quadratic ones its *couplings*.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from alf_ray._qubo.expansion import Coefficients
from alf_ray._schema import Int, Number, Section

_BitCount = Annotated[Int, Field(ge=2, le=64)]
_MOST_USED_BITS = 40  # with more, sums of coefficients would not be exact in doubles
_SCALING_TRIES = 8  # to find a scale at which the corrected fields fit
_MAGNETISATION_STEPS = 256  # the magnetisation is rounded to 1/256, so that it is the same on any CPU

# The search for the scale that rounds the couplings least
_FINE_COUPLING = 2**12  # if the largest coupling is above this, the largest scale is as good as any
_SAMPLED_COUPLINGS = 2000  # the search looks at about so many
_SCALE_SHARES = np.linspace(1, 0.5, 101)  # the scales that it tries, as shares of the largest
_LEAST_ERROR = 1e-3  # added to each scale's error, so that the largest wins among those that round nothing


class HeldQubo(NamedTuple):
    """A QUBO as a machine holds it."""

    qubo: Coefficients
    scale: float  # the factor by which its energies were multiplied


class Machine(Section):
    """The precision and the noise of a machine. Where a number of bits is left out, there is no limit."""

    coupling_bits: _BitCount | None = None
    field_bits: _BitCount | None = None
    noise: Annotated[Number, Field(ge=0, le=1)] = 0.0  # its standard deviation, as a share of the largest coupling

    def scale_and_round(self, qubo: Coefficients) -> HeldQubo:
        """Scale a QUBO so that its Ising form fills the machine's range, and round that form to integers.

        Most bits of a solution have the same value, so the couplings' rounding errors add up to a false field. The
        fields are corrected for that, at the magnetisation that minimises H.
        """
        ising = qubo.to_ising()
        has_limit = self.coupling_bits or self.field_bits
        if not has_limit or not (ising.couplings.any() or ising.linear.any()):
            return HeldQubo(qubo, scale=1.0)
        field_limit = _largest_integer(self.field_bits)
        largest_scale = min(
            _filling_scale(ising.couplings, _largest_integer(self.coupling_bits)),
            _filling_scale(ising.linear, field_limit),
        )

        magnetisation = _best_magnetisation(qubo)
        for _ in range(_SCALING_TRIES):
            scale = _least_rounding_scale(ising.couplings, largest_scale)
            couplings = np.round(scale * ising.couplings)
            errors = scale * ising.couplings - couplings
            fields = scale * ising.linear + magnetisation * ising.sum_by_variable(errors)
            if abs(fields).max() < field_limit + 0.5:
                break
            largest_scale = scale * field_limit / abs(fields).max()

        offset = scale * ising.offset - errors.sum() * magnetisation**2
        fields = np.round(fields).clip(-field_limit, field_limit)
        rounded = ising._replace(linear=fields, couplings=couplings, offset=round(offset))
        return HeldQubo(_without_zero_couplings(rounded).to_qubo(), scale)

    def add_noise(self, qubo: Coefficients, seed: Any) -> Coefficients:
        """Return the QUBO as one call to the machine finds it: with noise on each Ising coefficient that is not 0."""
        if not self.noise:
            return qubo
        ising = qubo.to_ising()
        random = np.random.default_rng(seed)
        deviation = self.noise * abs(ising.couplings).max(initial=0)

        def with_noise(values: np.ndarray) -> np.ndarray:
            noise = deviation * random.standard_normal(len(values))
            return np.where(values != 0, values + noise, 0.0)

        fields = with_noise(ising.linear)
        couplings = with_noise(ising.couplings)
        return _without_zero_couplings(ising._replace(linear=fields, couplings=couplings)).to_qubo()


def _largest_integer(bits: int | None) -> float:
    """Return the largest signed integer of so many bits."""
    used_bits = min(bits or _MOST_USED_BITS, _MOST_USED_BITS)
    return 2.0 ** (used_bits - 1) - 1


def _filling_scale(values: np.ndarray, limit: float) -> float:
    """Return the factor that takes the largest of these values to the limit, or infinity if all are 0."""
    largest = abs(values).max(initial=0)
    return limit / largest if largest else np.inf


def _without_zero_couplings(model: Coefficients) -> Coefficients:
    kept = model.couplings != 0
    return model._replace(first=model.first[kept], second=model.second[kept], couplings=model.couplings[kept])


def _best_magnetisation(qubo: Coefficients) -> float:
    """Return the mean spin at which the expected H is least, if every bit is 1 with the same probability p."""
    # The expected H is offset + slope·p + curvature·p².
    slope = qubo.linear.sum()
    curvature = qubo.couplings.sum()
    probability = np.clip(-slope / (2 * curvature), 0, 1) if curvature > 0 else 0.5
    magnetisation = 2 * float(probability) - 1
    return round(_MAGNETISATION_STEPS * magnetisation) / _MAGNETISATION_STEPS


def _least_rounding_scale(couplings: np.ndarray, largest_scale: float) -> float:
    """Return the scale, from half the largest up, at which rounding changes the couplings least.

    Penalties repeat a few values many times. A smaller scale may make those integers, and so round far less.
    """
    stride = 1 + len(couplings) // _SAMPLED_COUPLINGS
    sizes = abs(couplings[::stride])
    if not sizes.any() or largest_scale * sizes.max() > _FINE_COUPLING:
        return largest_scale
    scales = largest_scale * _SCALE_SHARES
    scaled_sizes = scales[:, None] * sizes
    squared_errors = ((np.round(scaled_sizes) - scaled_sizes) ** 2).sum(axis=1) + _LEAST_ERROR
    return float(scales[np.argmin(squared_errors / scales**2)])
