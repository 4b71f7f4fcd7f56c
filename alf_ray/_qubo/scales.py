"""Characteristic sizes of a Hamiltonian, from which schedules and searches take their scale."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from alf_ray._model.problem import Problem
from alf_ray._qubo.encoding import Encoding, minimised


@dataclass(frozen=True)
class ObjectiveSizes:
    largest_flip: float  # a bound on one flip's change of f
    typical_flip: float  # the median over variables of that bound
    typical_term: float  # the mean size of f's nonzero coefficients


def objective_sizes(encoding: Encoding) -> ObjectiveSizes:
    return sizes_of(encoding.problem)


def typical_flip(problem: Problem) -> float:
    return sizes_of(problem).typical_flip


@lru_cache(maxsize=64)
def sizes_of(problem: Problem) -> ObjectiveSizes:
    linear, couplings = minimised(problem)
    flips = abs(linear) + abs(couplings).sum(axis=1)
    terms = abs(np.concatenate([linear[linear != 0], problem.quadratic.data]))
    return ObjectiveSizes(
        float(flips.max()),
        float(np.median(flips[flips > 0])) if len(terms) else 0.0,
        float(terms.mean()) if len(terms) else 0.0,
    )


def temperatures(encoding: Encoding, mu: float | np.ndarray) -> tuple[float, float]:
    """The ends of the default geometric schedule. They scale with H, so its units do not matter."""
    size, n = objective_sizes(encoding), len(encoding.problem.variables)
    squares = _squares(encoding, mu) if isinstance(mu, np.ndarray) else mu * _unit_squares(encoding)
    own = squares[:n][squares[:n] > 0]
    # Hot enough for the largest slack bit to flip freely, and any variable that the objective alone holds.
    hot = max(float(squares.max()), size.largest_flip) or 1.0
    # Cold enough that neither a typical term nor a hundredth of a typical flip is thermal noise.
    # Without slack bits to settle, a twentieth will do: a flip that costs so much is made once in e²⁰ tries.
    share = 20 if encoding.tight.any() and not encoding.bits.any() else 100
    cold = min(0.4 * size.typical_term, size.typical_flip / share) or (float(own.min()) / 20 if len(own) else hot)
    return hot, min(hot, cold)


@lru_cache(maxsize=8)
def _unit_squares(encoding: Encoding) -> np.ndarray:
    return _squares(encoding, 1.0)


def _squares(encoding: Encoding, mu: float | np.ndarray) -> np.ndarray:
    """For each variable and slack bit, Σ_k μ_k (Δr_k)² of its flip.

    Of its tight rows only the largest counts: each is idle unless another of its variables stands in the way.
    """
    squares, weights = encoding.state_rows.power(2), mu * encoding.per_unit**-2
    total = squares.T @ (weights * ~encoding.tight)
    if encoding.tight.any():
        total += squares.multiply((weights * encoding.tight)[:, None]).max(axis=0).toarray().ravel()
    return total


def natural_mu(encoding: Encoding) -> float:
    """The μ at which a typical flip moves the penalty about as much as it moves f."""
    coefficients = abs(encoding.rows.data) / np.repeat(encoding.per_unit, np.diff(encoding.rows.indptr))
    if not len(coefficients):
        return 1.0
    per_variable = (coefficients**2).sum() / len(np.unique(encoding.rows.indices))
    return float((objective_sizes(encoding).typical_flip or 1.0) / per_variable)


def norm_ratio(encoding: Encoding) -> float | None:
    """‖constraint coefficients, slack bits included‖ ÷ ‖objective coefficients‖."""
    problem = encoding.problem
    objective = (problem.linear**2).sum() + (problem.quadratic.data**2).sum()
    constraints = encoding.state_rows.power(2).sum(axis=1) @ encoding.per_unit**-2
    return float(np.sqrt(constraints / objective)) if objective else None
