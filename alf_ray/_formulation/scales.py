"""Characteristic sizes of a Hamiltonian, from which schedules and searches take their scale."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from alf_ray._formulation.encoding import Encoding, minimised


@dataclass(frozen=True)
class Scales:
    largest_flip: float  # a bound on one flip's change of f
    typical_flip: float  # the median over variables of that bound
    typical_term: float  # the mean size of f's nonzero coefficients
    largest_square: float  # the most that Σ_k (Δr_k)² reaches in one flip, slack bits included
    smallest_square: float  # the least, over flips of x that touch a constraint


@lru_cache(maxsize=8)
def scales(encoding: Encoding) -> Scales:
    problem = encoding.problem
    linear, couplings = minimised(problem)
    flips = abs(linear) + abs(couplings).sum(axis=1)
    terms = abs(np.concatenate([linear[linear != 0], problem.quadratic.data]))
    squares = encoding.state_rows.power(2).T @ encoding.scale**-2
    own = squares[: len(linear)]
    return Scales(
        float(flips.max()),
        float(np.median(flips[flips > 0])) if len(terms) else 0.0,
        float(terms.mean()) if len(terms) else 0.0,
        float(squares.max()),
        float(own[own > 0].min()) if own.any() else 0.0,
    )


def temperatures(encoding: Encoding, mu: float) -> tuple[float, float]:
    """The ends of the default geometric schedule. They scale with H, so its units do not matter."""
    size = scales(encoding)
    # Hot enough to melt the top slack bit, and any variable that the objective alone holds.
    hot = max(mu * size.largest_square, size.largest_flip) or 1.0
    # Cold enough that neither a typical term nor a hundredth of a typical flip is thermal noise.
    cold = min(0.4 * size.typical_term, size.typical_flip / 100) or mu * size.smallest_square / 20 or hot
    return hot, min(hot, cold)


def natural_mu(encoding: Encoding) -> float:
    """The μ at which a typical flip moves the penalty about as much as it moves f."""
    coefficients = abs(encoding.rows.data) / np.repeat(encoding.scale, np.diff(encoding.rows.indptr))
    if not len(coefficients):
        return 1.0
    per_variable = (coefficients**2).sum() / len(np.unique(encoding.rows.indices))
    return float((scales(encoding).typical_flip or 1.0) / per_variable)


def norm_ratio(encoding: Encoding) -> float | None:
    """‖constraint coefficients, slack bits included‖ ÷ ‖objective coefficients‖."""
    problem = encoding.problem
    objective = (problem.linear**2).sum() + (problem.quadratic.data**2).sum()
    constraints = encoding.state_rows.power(2).sum(axis=1) @ encoding.scale**-2
    return float(np.sqrt(constraints / objective)) if objective else None
