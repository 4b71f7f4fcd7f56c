"""Proves small optima, where that takes only a few seconds.

HiGHS works to absolute tolerances, so it is asked only about numbers that those can resolve. A small problem with
other numbers is enumerated.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from alf_ray._model import highs, sparse_rows
from alf_ray._model.exact_model import Model
from alf_ray._model.feasibility import feasible_states, is_enumerable
from alf_ray._model.problem import Problem, exact_model, rounding, sign, stated_model
from alf_ray._model.sparse_rows import HIGHS_LARGEST_SUM
from alf_ray._solver.cost_scaling import scale_costs

PROOF_SECONDS = 20.0
# Each product becomes a variable and up to two rows. Past a few hundred, a proof in seconds is rare.
PROOF_PRODUCTS = 400


def provable(problem: Problem) -> bool:
    """Whether a proof is worth trying."""
    return problem.quadratic.nnz <= PROOF_PRODUCTS and len(problem.constraints) <= highs.SOLVER_ROWS


class Proof(NamedTuple):
    x: np.ndarray | None  # an optimal solution, or None if there is no feasible one


def prove(problem: Problem, seconds: float, offer: Callable[[np.ndarray], None] | None = None) -> Proof | None:
    """If it comes in time. `offer` is given the better solutions that HiGHS meets on the way."""
    if not provable(problem):
        return None
    deadline = time.monotonic() + seconds
    for model in highs.usable_models(problem):
        linear = model is not stated_model(problem) or not model.products.nnz  # only products of bits can be made so
        if not linear or not _resolves_objective(problem, model):
            continue
        scaled = scale_costs(model)
        result = highs.solve(
            scaled.model, highs.allowed_violations(problem), sign(problem), max(deadline - time.monotonic(), 0), offer
        )
        if result.status == "kInfeasible":
            return Proof(None)
        if result.status == "kTimeLimit":
            return None
        if result.status != "kOptimal" or problem.violated(x := highs.to_bits(model, result.values)).any():
            continue
        gap = sign(problem) * scaled.model.objective(x)[0] - result.dual_bound
        if scaled.proves(gap, rounding(problem, float(problem.objective(x)[0]))):
            return Proof(x)
    if not is_enumerable(problem):
        return None
    leaders = (x[(sign(problem) * problem.objective(x)).argmin()] for x in feasible_states(problem))
    return Proof(min(leaders, key=lambda x: sign(problem) * problem.objective(x)[0], default=None))


def _resolves_objective(problem: Problem, model: Model) -> bool:
    """The costs of bits were worked out from the model's own terms, so those must have left no error in them."""
    smallest = _costs(model).min(initial=np.inf)
    reach = abs(model.linear) @ model.largest + abs(model.products.data).sum()
    own = exact_model(problem)
    slopes = abs(own.low) @ (abs(own.products + own.products.T) @ (own.high - own.low))
    return max(reach, slopes) <= HIGHS_LARGEST_SUM * smallest


def _costs(model: Model) -> np.ndarray:
    costs = abs(np.concatenate([model.linear, model.products.data]))
    return costs[costs > sparse_rows.dust(costs.max())]
