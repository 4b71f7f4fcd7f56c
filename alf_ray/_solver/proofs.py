"""Proves small optima, where that takes only a few seconds.

HiGHS works to absolute tolerances, so it is asked only about numbers that those can resolve. A small problem with
other numbers is enumerated.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from alf_ray._model import highs
from alf_ray._model.exact_model import ExactModel
from alf_ray._model.feasibility import feasible_states, is_enumerable
from alf_ray._model.problem import Problem, exact_model, objective_rounding, objective_sign, stated_model
from alf_ray._solver.cost_scaling import objective_reach, scale_costs

PROOF_SECONDS = 20.0
# Each product becomes a variable and up to two constraints. Past a few hundred, a proof in seconds is rare.
PROOF_PRODUCTS = 400


class Proof(NamedTuple):
    """The proved answer to a problem."""

    x: np.ndarray | None  # an optimal solution, or None if there is no feasible one


def is_worth_proving(problem: Problem) -> bool:
    """Return whether the problem is small enough for a proof to be worth trying."""
    return problem.quadratic.nnz <= PROOF_PRODUCTS and len(problem.constraints) <= highs.MAX_HIGHS_CONSTRAINTS


def prove(problem: Problem, seconds: float, offer: Callable[[np.ndarray], None] | None = None) -> Proof | None:
    """Return a proof, or None if none is found in time. `offer` is given the better solutions met on the way."""
    if not is_worth_proving(problem):
        return None
    deadline = time.monotonic() + seconds
    for model in highs.usable_models(problem):
        if _has_products_of_integers(problem, model) or not _can_resolve_objective(problem, model):
            continue
        scaled = scale_costs(model)
        seconds_left = max(deadline - time.monotonic(), 0)
        result = highs.solve(
            scaled.model, highs.allowed_violations(problem), objective_sign(problem), seconds_left, offer
        )
        if result.status == "kInfeasible":
            return Proof(None)
        if result.status == "kTimeLimit":
            return None
        if result.status != "kOptimal":
            continue

        # HiGHS's answer holds only within its tolerances, so both its solution and its bound are checked.
        x = highs.to_bits(model, result.values)
        if problem.violated(x).any():
            continue
        gap = objective_sign(problem) * scaled.model.objective(x)[0] - result.dual_bound
        objective = float(problem.objective(x)[0])
        if scaled.proves(gap, negligible=objective_rounding(problem, objective)):
            return Proof(x)
    return _prove_by_enumeration(problem) if is_enumerable(problem) else None


def _prove_by_enumeration(problem: Problem) -> Proof:
    def minimised_objective(x: np.ndarray) -> np.ndarray:
        return objective_sign(problem) * problem.objective(x)

    best_of_batches = [states[minimised_objective(states).argmin()] for states in feasible_states(problem)]
    return Proof(min(best_of_batches, key=lambda x: minimised_objective(x)[0], default=None))


def _has_products_of_integers(problem: Problem, model: ExactModel) -> bool:
    """Return whether the objective may have products that HiGHS cannot take. Only those of bits can be made linear."""
    return model is stated_model(problem) and model.products.nnz > 0


def _can_resolve_objective(problem: Problem, model: ExactModel) -> bool:
    """Return whether the objective's smallest cost is not lost beside its largest sums."""
    smallest_cost = model.cost_sizes().min(initial=np.inf)
    # The bits' costs were worked out from the integers' products at their lower bounds, which must have left no error.
    stated = exact_model(problem)
    product_sizes = abs(stated.products + stated.products.T)
    from_lower_bounds = abs(stated.low) @ (product_sizes @ (stated.high - stated.low))
    return max(objective_reach(model), from_lower_bounds) <= highs.LARGEST_SUM * smallest_cost
