"""A binary search on the penalty weight, as a custom strategy.

Searching for the least weight that still gives feasible reads follows Diez García, Ayodele and Moraglio, "Exact and
sequential penalty weights in quadratic unconstrained binary optimisation with a digital annealer" (GECCO 2022).
The range and the test of a weight are this example's own.
"""

import math
from collections.abc import Generator
from typing import Any

import alf_ray


def binary_search(study: Any, *, steps: int = 10, span: float = 1e6, share: float = 0.5) -> Generator[Any, Any, Any]:
    """Find the least μ at which `share` of the reads are feasible, between a safe weight and 1/`span` of that."""
    high = safe_weight(study.problem)
    low = high / span
    for _ in range(steps):
        mu = math.sqrt(low * high)  # the middle on a logarithmic scale
        point = yield alf_ray.Setting(mu=mu)
        if point.feasibility >= share:
            high = mu
        else:
            low = mu
    return alf_ray.Setting(mu=high)


def safe_weight(problem: alf_ray.Problem) -> float:
    """Return a weight whose penalty outweighs what the objective can gain from flipping any one variable."""
    couplings = abs(problem.quadratic)
    largest_gains = abs(problem.linear) + couplings.sum(axis=0) + couplings.sum(axis=1)
    if largest_gains.max() == 0:  # without an objective, any weight will do
        return 1.0
    return 4 * largest_gains.max()
