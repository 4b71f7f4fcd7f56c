"""Refuses a problem that provably has no feasible solution. HiGHS decides, or enumeration where HiGHS cannot."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._model import highs
from alf_ray._model.problem import Problem, exact_model, model_over_bits, variables_on_grid
from alf_ray._model.reductions.grids import no_solution_on_grid

_HIGHS_SECONDS = 3.0  # every model is checked when it is read, so this must be short
_ENUMERATED_TERMS = 2**26  # the most states × terms that are enumerated, which takes about a second
_BATCH_STATES = 2**12


def check_feasible(problem: Problem, where: str) -> None:
    """Raise InputError if the problem provably has no feasible solution. If that stays undecided, it passes."""
    all_zeros = np.zeros(len(problem.variables))
    if not problem.violated(all_zeros).any():
        return
    impossible = _impossible_constraints(problem)
    if not impossible and not _is_proved_infeasible(problem):
        return

    if on_grid := variables_on_grid(problem):
        raise InputError(f"{where}: {no_solution_on_grid(on_grid)}")
    if not impossible and len(problem.constraints) > 1:
        raise InputError(f"{where}: infeasible: no selection meets all the constraints at once")
    k = impossible[0] if impossible else 0
    constraint = f"{problem.constraints[k]} ({problem.relations[k]} {exact_model(problem).bounds[k]:g})"
    raise InputError(f"{where}: infeasible: no selection meets the constraint {constraint}")


def is_enumerable(problem: Problem) -> bool:
    """Return whether the problem is small enough for all its states to be judged."""
    bit_count = len(problem.variables)
    return 2**bit_count * (bit_count + problem.matrix.nnz) <= _ENUMERATED_TERMS


def feasible_states(problem: Problem) -> Iterator[np.ndarray]:
    """Yield all feasible states, in batches of [state, bit]. No batch is empty."""
    bit_count = len(problem.variables)
    state_count = 2**bit_count
    for start in range(0, state_count, _BATCH_STATES):
        numbers = np.arange(start, min(start + _BATCH_STATES, state_count))
        states = (numbers[:, None] >> np.arange(bit_count)) & 1
        feasible = states[~problem.violated(states).any(axis=1)]
        if len(feasible):
            yield feasible


def _impossible_constraints(problem: Problem) -> list[int]:
    """Return the indices of the constraints whose left-hand side cannot reach their bound."""
    lower, upper = highs.sides(model_over_bits(problem))
    least = problem.matrix.minimum(0).sum(axis=1)
    most = problem.matrix.maximum(0).sum(axis=1)
    allowed = highs.allowed_violations(problem)
    return np.flatnonzero((least > upper + allowed) | (most < lower - allowed)).tolist()


def _is_proved_infeasible(problem: Problem) -> bool:
    if len(problem.constraints) <= highs.MAX_HIGHS_CONSTRAINTS:
        for model in highs.usable_models(problem):
            without_objective = replace(model, linear=0 * model.linear, products=sparse.csr_array(model.products.shape))
            result = highs.solve(without_objective, highs.allowed_violations(problem), sign=1, seconds=_HIGHS_SECONDS)
            if result.status != "kOptimal":
                return result.status == "kInfeasible"
            if not problem.violated(highs.to_bits(model, result.values)).any():
                return False
            # HiGHS's solution is feasible only within its tolerances, so it decides nothing.
    return is_enumerable(problem) and next(feasible_states(problem), None) is None
