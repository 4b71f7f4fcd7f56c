"""Runs HiGHS on a problem, for the check of feasibility and for proofs of optima.

HiGHS works to absolute tolerances, so it is asked only about numbers that those can resolve.
"""

import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._interrupts import SOLVER_THREAD, stop_if_abandoned
from alf_ray._model import sparse_rows
from alf_ray._model.exact_model import Model
from alf_ray._model.problem import Problem, exact_model, original_of, over_bits, tolerance
from alf_ray._model.sparse_rows import resolves_rows

SOLVER_ROWS = 50_000  # past these, HiGHS overruns its time limit in its set-up, and takes gigabytes
_NEGLIGIBLE = 1e-9  # a side need not be widened by so little, which is well within HiGHS's tolerance


def usable_models(problem: Problem) -> Iterator[Model]:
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


def allowed_violations(problem: Problem) -> np.ndarray:
    """Return by how much each row may be missed. A helper row may be one side of any of the model's own."""
    allowed = tolerance(problem).copy()
    if original := original_of(problem):
        allowed[original.constraints :] = allowed.max(initial=0.0)
    return allowed


def to_bits(model: Model, values: np.ndarray) -> np.ndarray:
    """Of each variable's weights, the largest that still fits is always right."""
    x = np.zeros(model.spelling.shape[1])
    for i, rest in enumerate(np.round(values - model.low).tolist()):
        own = slice(*model.spelling.indptr[i : i + 2])
        for weight, bit in sorted(zip(model.spelling.data[own], model.spelling.indices[own], strict=True))[::-1]:
            x[bit] = rest >= weight
            rest -= weight * x[bit]
    return x


def sides(model: Model) -> tuple[np.ndarray, np.ndarray]:
    kinds = model.relations
    return np.where(kinds == "<=", -np.inf, model.bounds), np.where(kinds == ">=", np.inf, model.bounds)


class HighsResult(NamedTuple):
    status: str
    values: np.ndarray  # of the model's variables
    dual_bound: float  # no solution has a lower objective, when minimised and without the offset


def solve(
    model: Model, allowed: np.ndarray, direction: int, seconds: float, offer: Callable[[np.ndarray], None] | None = None
) -> HighsResult:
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
    lower, upper = scale * np.array(sides(model))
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
        highs.cbMipImprovingSolution.subscribe(lambda e: offer(to_bits(model, np.array(e.data_out.mip_solution)[:n])))
    run_highs(highs)
    values = np.array(highs.getSolution().col_value)[:n]
    return HighsResult(highs.getModelStatus().name, values, highs.getInfo().mip_dual_bound)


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
