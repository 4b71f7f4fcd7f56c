"""What can be proved in a few seconds: that a problem is infeasible, and small optima.

HiGHS works to absolute tolerances, so it is asked only about numbers that those can resolve. A small problem with
other numbers is enumerated.
"""

import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._interrupts import SOLVER_THREAD, stop_if_abandoned
from alf_ray._model import sparse_rows
from alf_ray._solver.cost_scaling import scale_costs
from alf_ray._model.exact_model import Model
from alf_ray._model.problem import (
    Problem,
    exact_model,
    original_of,
    over_bits,
    rounding,
    sign,
    stated_model,
    tolerance,
    variables_on_grid,
)
from alf_ray._model.reductions.grids import no_solution_on_grid
from alf_ray._model.sparse_rows import HIGHS_LARGEST_SUM, resolves_rows

FEASIBILITY_SECONDS = 3.0
PROOF_SECONDS = 20.0
# Each product becomes a variable and up to two rows. Past a few hundred, a proof in seconds is rare.
PROOF_PRODUCTS = 400
SOLVER_ROWS = 50_000  # past these, HiGHS overruns its time limit in its set-up, and takes gigabytes
_NEGLIGIBLE = 1e-9  # a side need not be widened by so little, which is well within HiGHS's tolerance
_ENUMERATED_TERMS = 2**26  # states × terms: about a second


def check_feasible(problem: Problem, where: str) -> None:
    """Refuse a problem that provably has no feasible selection."""
    if not problem.violated(np.zeros(len(problem.variables))).any():
        return
    lower, upper = _sides(over_bits(problem))
    least, most = problem.matrix.minimum(0).sum(axis=1), problem.matrix.maximum(0).sum(axis=1)
    slop = _allowed(problem)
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


def provable(problem: Problem) -> bool:
    """Whether a proof is worth trying."""
    return problem.quadratic.nnz <= PROOF_PRODUCTS and len(problem.constraints) <= SOLVER_ROWS


class Proof(NamedTuple):
    x: np.ndarray | None  # an optimal solution, or None if there is no feasible one


def prove(problem: Problem, seconds: float, offer: Callable[[np.ndarray], None] | None = None) -> Proof | None:
    """If it comes in time. `offer` is given the better solutions that HiGHS meets on the way."""
    if not provable(problem):
        return None
    deadline = time.monotonic() + seconds
    for model in _forms(problem):
        linear = model is not stated_model(problem) or not model.products.nnz  # only products of bits can be made so
        if not linear or not _resolves_objective(problem, model):
            continue
        scaled = scale_costs(model)
        result = _solve(scaled.model, _allowed(problem), sign(problem), max(deadline - time.monotonic(), 0), offer)
        if result.status == "kInfeasible":
            return Proof(None)
        if result.status == "kTimeLimit":
            return None
        if result.status != "kOptimal" or problem.violated(x := _bits(model, result.values)).any():
            continue
        gap = sign(problem) * scaled.model.objective(x)[0] - result.dual_bound
        if scaled.proves(gap, rounding(problem, float(problem.objective(x)[0]))):
            return Proof(x)
    if not _enumerable(problem):
        return None
    leaders = (x[(sign(problem) * problem.objective(x)).argmin()] for x in _feasible_states(problem))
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


def _allowed(problem: Problem) -> np.ndarray:
    """Return by how much each row may be missed. A helper row may be one side of any of the model's own."""
    allowed = tolerance(problem).copy()
    if original := original_of(problem):
        allowed[original.constraints :] = allowed.max(initial=0.0)
    return allowed


def _infeasible(problem: Problem) -> bool:
    for model in _forms(problem) if len(problem.constraints) <= SOLVER_ROWS else ():
        bare = replace(model, linear=0 * model.linear, products=sparse.csr_array(model.products.shape))
        result = _solve(bare, _allowed(problem), 1, FEASIBILITY_SECONDS)
        if result.status != "kOptimal" or not problem.violated(_bits(model, result.values)).any():
            return result.status == "kInfeasible"
    return _enumerable(problem) and next(_feasible_states(problem), None) is None


def _forms(problem: Problem) -> Iterator[Model]:
    """Those whose rows HiGHS resolves: over the model's own integers, which suit it better, and over their bits."""
    own, bits = exact_model(problem), over_bits(problem)
    if (
        problem.integers
        and all(one.weights != (2,) for one in problem.integers)
        and resolves_rows(own.matrix, own.reach)
    ):
        yield own
    if resolves_rows(bits.matrix, bits.reach):
        yield bits


def _bits(model: Model, values: np.ndarray) -> np.ndarray:
    """Of each variable's weights, the largest that still fits is always right."""
    x = np.zeros(model.spelling.shape[1])
    for i, rest in enumerate(np.round(values - model.low).tolist()):
        own = slice(*model.spelling.indptr[i : i + 2])
        for weight, bit in sorted(zip(model.spelling.data[own], model.spelling.indices[own], strict=True))[::-1]:
            x[bit] = rest >= weight
            rest -= weight * x[bit]
    return x


def _enumerable(problem: Problem) -> bool:
    n = len(problem.variables)
    return 2**n * (n + problem.matrix.nnz) <= _ENUMERATED_TERMS


def _feasible_states(problem: Problem) -> Iterator[np.ndarray]:
    """In batches, none of them empty."""
    n, batch = len(problem.variables), 2**12
    for first in range(0, 2**n, batch):
        x = np.arange(first, min(first + batch, 2**n))[:, None] >> np.arange(n) & 1
        if len(x := x[~problem.violated(x).any(axis=1)]):
            yield x


def _sides(model: Model) -> tuple[np.ndarray, np.ndarray]:
    kinds = model.relations
    return np.where(kinds == "<=", -np.inf, model.bounds), np.where(kinds == ">=", np.inf, model.bounds)


class _Result(NamedTuple):
    status: str
    values: np.ndarray  # of the model's variables
    dual_bound: float  # no solution has a lower objective, when minimised and without the offset


def _solve(
    model: Model, allowed: np.ndarray, direction: int, seconds: float, offer: Callable[[np.ndarray], None] | None = None
) -> _Result:
    """Run HiGHS on a model whose constraints count as met where they are missed by at most `allowed`."""
    import highspy

    n, pairs = len(model.low), (direction * model.products).tocoo()
    # z stands for x_i x_j. Where it is rewarded z ≤ x_i, x_j is enough; elsewhere z ≥ x_i + x_j − 1 is.
    unit = sparse.eye_array(size := n + pairs.nnz, format="csr")
    first, second, product = unit[pairs.row], unit[pairs.col], unit[n:]
    gain, loss = np.flatnonzero(pairs.data < 0), np.flatnonzero(pairs.data > 0)
    links = [(product - first)[gain], (product - second)[gain], (first + second - product)[loss]]
    limits = np.repeat([0.0, 1.0], [2 * len(gain), len(loss)])
    # Tiny numbers would all look alike to HiGHS, so they are scaled up: by powers of two, which round nothing.
    scale = _scale_up(sparse_rows.smallest(model.matrix))
    rows = sparse.vstack([model.matrix.multiply(scale[:, None]).tocsr() @ unit[:n], *links], format="csr")
    lower, upper = scale * np.array(_sides(model))
    margin = np.where(scale * allowed > _NEGLIGIBLE, scale * allowed, 0.0)
    lower, upper = lower - margin, upper + margin
    lower, upper = np.concatenate([lower, np.full(len(limits), -np.inf)]), np.concatenate([upper, limits])
    cost = np.concatenate([direction * model.linear, pairs.data])

    highs = highspy.Highs()
    highs.silent()
    for option, value in [("time_limit", seconds), ("mip_rel_gap", 0.0), ("mip_abs_gap", 0.0)]:
        highs.setOptionValue(option, value)
    highs.addVars(size, np.append(model.low, np.zeros(pairs.nnz)), np.append(model.high, np.ones(pairs.nnz)))
    highs.changeColsCost(size, np.arange(size), cost)
    highs.changeColsIntegrality(n, np.arange(n), (model.high > model.low).astype(np.uint8))
    highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    if offer:
        highs.cbMipImprovingSolution.subscribe(lambda e: offer(_bits(model, np.array(e.data_out.mip_solution)[:n])))
    run_highs(highs)
    values = np.array(highs.getSolution().col_value)[:n]
    return _Result(highs.getModelStatus().name, values, highs.getInfo().mip_dual_bound)


def _scale_up(smallest: Any) -> Any:
    return 2.0 ** np.maximum(0, -np.frexp(smallest)[1])


def run_highs(highs: Any) -> None:
    highs.HandleUserInterrupt = True
    solver = threading.Thread(target=highs.run, name=SOLVER_THREAD, daemon=True)  # leaves this one free for Ctrl-C
    solver.start()
    try:
        while solver.is_alive():
            solver.join(0.05)
            stop_if_abandoned()
    except BaseException:
        highs.cancelSolve()
        solver.join(1)
        raise
