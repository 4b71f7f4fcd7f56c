"""The multiplier update of the self-adaptive Ising machine, as a custom strategy.

From Corentin Delacour, "Self-Adaptive Ising Machines for Constrained Optimization" (arXiv:2501.04971), with the
defaults that its author uses for quadratic knapsacks. Use it with `weights: equal`. Unlike the paper, it anneals on
alf-ray's geometric schedule, and moves λ by the mean of a point's reads; `reads: 1` gives the paper's single read.
"""

from collections.abc import Generator
from typing import Any

import numpy as np

import alf_ray


def self_adaptive(
    study: Any, *, steps: int = 200, alpha: float = 2, eta: float = 20, reads: int | None = None
) -> Generator[Any, Any, None]:
    """Keep μ small and fixed, and let λ follow the residuals at the rate `eta`."""
    problem = study.problem
    unit = weight_units(problem)
    # The paper sets μ from the density times the number of variables, which is the mean number of neighbours.
    neighbours = max(2.0, 2 * problem.quadratic.nnz / len(problem.variables))
    mu = 2 * alpha * neighbours * unit
    lambda_ = np.zeros_like(unit)
    for _ in range(steps):
        point = yield alf_ray.Setting(mu=mu, lambda_=lambda_, reads=reads)
        lambda_ = lambda_ - eta * unit * point.mean_residual


def weight_units(problem: alf_ray.Problem) -> np.ndarray:
    """Return, for each constraint, the weight in the model's own units that is a weight of 1 in the paper's.

    The paper divides the objective and each constraint by their largest numbers. It also works in spins, which doubles
    a residual, and so gives the factor of 4.
    """
    objective_scale = max(abs(problem.linear).max(), abs(problem.quadratic).max() / 2)
    if objective_scale == 0:
        objective_scale = 1.0
    largest_coefficients = abs(problem.matrix).max(axis=1).toarray()
    constraint_scales = np.maximum(largest_coefficients, abs(problem.bounds))
    constraint_scales[constraint_scales == 0] = 1
    return 4 * objective_scale / constraint_scales**2
