"""Measures the characteristic sizes of a Hamiltonian, from which schedules and searches take their scale.

A variable's *flip bound* is the most by which flipping it can change f.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from alf_ray._model.problem import Problem
from alf_ray._model.sparse_rows import by_entry
from alf_ray._qubo.encoding import Encoding, minimised_objective

# The default cold end is low enough that neither a typical term, nor a small part of a typical flip, is thermal noise.
_COLD_SHARE_OF_TERM = 0.4
_FLIP_OVER_COLD = 100
# Without slack bits to settle, this is enough: a flip that costs so much is made once in e²⁰ tries.
_FROZEN_FLIP_OVER_COLD = 20


@dataclass(frozen=True)
class ObjectiveSizes:
    """The sizes of f. All are 0 if it is constant."""

    largest_flip: float  # the largest flip bound
    typical_flip: float  # the median of the flip bounds that are not 0
    typical_term: float  # the mean absolute value of the coefficients that are not 0


def objective_sizes(encoding: Encoding) -> ObjectiveSizes:
    """Return the sizes of the encoded problem's objective."""
    return objective_sizes_of(encoding.problem)


def typical_flip(problem: Problem) -> float:
    """Return the median of the flip bounds that are not 0."""
    return objective_sizes_of(problem).typical_flip


@lru_cache(maxsize=64)
def objective_sizes_of(problem: Problem) -> ObjectiveSizes:
    """Return the sizes of the problem's objective."""
    linear, couplings = minimised_objective(problem)
    term_sizes = abs(np.concatenate([linear[linear != 0], problem.quadratic.data]))
    if not len(term_sizes):
        return ObjectiveSizes(largest_flip=0.0, typical_flip=0.0, typical_term=0.0)
    flip_bounds = abs(linear) + abs(couplings).sum(axis=1)
    return ObjectiveSizes(
        largest_flip=float(flip_bounds.max()),
        typical_flip=float(np.median(flip_bounds[flip_bounds > 0])),
        typical_term=float(term_sizes.mean()),
    )


def default_temperatures(encoding: Encoding, mu: float | np.ndarray) -> tuple[float, float]:
    """Return the hot and the cold end of the default schedule. They scale with H, so its units do not matter."""
    if isinstance(mu, np.ndarray):
        flip_penalties = _flip_penalties(encoding, mu)
    else:
        flip_penalties = mu * _flip_penalties_at_unit_mu(encoding)

    # Hot enough for the largest slack bit to flip freely, and any variable that the objective alone holds.
    hot = max(float(flip_penalties.max()), objective_sizes(encoding).largest_flip)
    if hot == 0:
        hot = 1.0

    cold = _cold_for_objective(encoding)
    if cold == 0:  # there is no objective, so the smallest penalty of a variable sets the scale
        of_variables = flip_penalties[: len(encoding.problem.variables)]
        positive = of_variables[of_variables > 0]
        cold = float(positive.min()) / _FROZEN_FLIP_OVER_COLD if len(positive) else hot
    return hot, min(hot, cold)


def natural_mu(encoding: Encoding) -> float:
    """Return the μ at which a typical flip moves the penalty about as much as it moves f."""
    rows = encoding.slack_matrix
    if not rows.nnz:
        return 1.0
    coefficients = abs(rows.data) / by_entry(rows, encoding.steps_per_unit)
    constrained_variable_count = len(np.unique(rows.indices))
    squares_per_variable = (coefficients**2).sum() / constrained_variable_count
    return float((objective_sizes(encoding).typical_flip or 1.0) / squares_per_variable)


def norm_ratio(encoding: Encoding) -> float | None:
    """Return ‖the residuals' coefficients, slack bits included‖ ÷ ‖f's coefficients‖, or None if f is constant."""
    problem = encoding.problem
    objective_squares = (problem.linear**2).sum() + (problem.quadratic.data**2).sum()
    if not objective_squares:
        return None
    constraint_squares = encoding.residual_matrix.power(2).sum(axis=1) @ encoding.steps_per_unit**-2
    return float(np.sqrt(constraint_squares / objective_squares))


def _cold_for_objective(encoding: Encoding) -> float:
    sizes = objective_sizes(encoding)
    has_only_tight_slack = encoding.has_tight and not encoding.has_slack_bits
    flip_over_cold = _FROZEN_FLIP_OVER_COLD if has_only_tight_slack else _FLIP_OVER_COLD
    return min(_COLD_SHARE_OF_TERM * sizes.typical_term, sizes.typical_flip / flip_over_cold)


@lru_cache(maxsize=8)
def _flip_penalties_at_unit_mu(encoding: Encoding) -> np.ndarray:
    return _flip_penalties(encoding, 1.0)


def _flip_penalties(encoding: Encoding, mu: float | np.ndarray) -> np.ndarray:
    """Return Σ_k μ_k·(Δr_k)² for the flip of each bit of the state.

    Of a bit's tight inequalities only the largest counts: each is idle unless another of its variables is in the way.
    """
    squared_steps = encoding.residual_matrix.power(2)
    weights = mu * encoding.steps_per_unit**-2
    penalties = squared_steps.T @ np.where(encoding.is_tight, 0.0, weights)
    if encoding.has_tight:
        tight_weights = np.where(encoding.is_tight, weights, 0.0)
        penalties += squared_steps.multiply(tight_weights[:, None]).max(axis=0).toarray().ravel()
    return penalties
