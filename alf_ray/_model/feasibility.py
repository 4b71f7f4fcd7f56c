"""Refuses a problem that provably has no feasible solution. HiGHS decides, or enumeration where it cannot."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._model import highs
from alf_ray._model.problem import Problem, exact_model, over_bits, variables_on_grid
from alf_ray._model.reductions.grids import no_solution_on_grid

FEASIBILITY_SECONDS = 3.0
_ENUMERATED_TERMS = 2**26  # states × terms: about a second


def check_feasible(problem: Problem, where: str) -> None:
    """Refuse a problem that provably has no feasible selection."""
    if not problem.violated(np.zeros(len(problem.variables))).any():
        return
    lower, upper = highs.sides(over_bits(problem))
    least, most = problem.matrix.minimum(0).sum(axis=1), problem.matrix.maximum(0).sum(axis=1)
    slop = highs.allowed_violations(problem)
    impossible = np.flatnonzero((least > upper + slop) | (most < lower - slop))
    if len(impossible) == 0 and not _infeasible(problem):
        return
    if on_grid := variables_on_grid(problem):
        raise InputError(f"{where}: {no_solution_on_grid(on_grid)}")
    if len(impossible) == 0 and len(problem.constraints) > 1:
        raise InputError(f"{where}: infeasible: no selection meets all the constraints at once")
    k = impossible[0] if len(impossible) else 0
    rule = f"{problem.constraints[k]} ({problem.relations[k]} {exact_model(problem).bounds[k]:g})"
    raise InputError(f"{where}: infeasible: no selection meets the constraint {rule}")


def _infeasible(problem: Problem) -> bool:
    for model in highs.usable_models(problem) if len(problem.constraints) <= highs.SOLVER_ROWS else ():
        bare = replace(model, linear=0 * model.linear, products=sparse.csr_array(model.products.shape))
        result = highs.solve(bare, highs.allowed_violations(problem), 1, FEASIBILITY_SECONDS)
        if result.status != "kOptimal" or not problem.violated(highs.to_bits(model, result.values)).any():
            return result.status == "kInfeasible"
    return is_enumerable(problem) and next(feasible_states(problem), None) is None


def is_enumerable(problem: Problem) -> bool:
    n = len(problem.variables)
    return 2**n * (n + problem.matrix.nnz) <= _ENUMERATED_TERMS


def feasible_states(problem: Problem) -> Iterator[np.ndarray]:
    """In batches, none of them empty."""
    n, batch = len(problem.variables), 2**12
    for first in range(0, 2**n, batch):
        x = np.arange(first, min(first + batch, 2**n))[:, None] >> np.arange(n) & 1
        if len(x := x[~problem.violated(x).any(axis=1)]):
            yield x
