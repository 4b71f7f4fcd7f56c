"""What HiGHS can settle in a few seconds: whether a problem is feasible, and small optima."""

import threading
from typing import Any

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._problems.problem import Problem, sign, tolerance

FEASIBILITY_SECONDS = 3.0
PROOF_SECONDS = 20.0
# Each product becomes a variable and up to two rows. Past a few hundred, a proof in seconds is rare.
PROOF_PRODUCTS = 400
SOLVER_ROWS = 50_000  # past these, HiGHS overruns its time limit in its set-up, and takes gigabytes


def check_feasible(problem: Problem, where: str) -> None:
    """Refuse a problem that provably has no feasible selection."""
    n = len(problem.variables)
    if not problem.violated(np.zeros(n)).any():
        return
    lower, upper = _sides(problem)
    least, most = problem.matrix.minimum(0).sum(axis=1), problem.matrix.maximum(0).sum(axis=1)
    slop = tolerance(problem)
    impossible = np.flatnonzero((least > upper + slop) | (most < lower - slop))
    if len(impossible) == 0:
        if len(problem.constraints) > SOLVER_ROWS:
            return
        if _solve(np.zeros(n), problem.matrix, lower, upper, n, FEASIBILITY_SECONDS)[0] != "kInfeasible":
            return
        if len(problem.constraints) > 1:
            raise InputError(f"{where}: infeasible: no selection meets all the constraints at once")
    k = impossible[0] if len(impossible) else 0
    rule = f"{problem.constraints[k]} ({problem.relations[k]} {problem.bounds[k]:g})"
    raise InputError(f"{where}: infeasible: no selection meets the constraint {rule}")


def provable(problem: Problem) -> bool:
    """Whether a proof is worth trying."""
    return problem.quadratic.nnz <= PROOF_PRODUCTS and len(problem.constraints) <= SOLVER_ROWS


def prove_optimum(problem: Problem, seconds: float = PROOF_SECONDS) -> float | None:
    """The optimum, if HiGHS proves it in time."""
    if not provable(problem):
        return None
    n, pairs = len(problem.variables), (sign(problem) * problem.quadratic).tocoo()
    # z stands for x_i x_j. Where it is rewarded z ≤ x_i, x_j is enough; elsewhere z ≥ x_i + x_j − 1 is.
    unit = sparse.eye_array(n + pairs.nnz, format="csr")
    first, second, product = unit[pairs.row], unit[pairs.col], unit[n:]
    gain, loss = np.flatnonzero(pairs.data < 0), np.flatnonzero(pairs.data > 0)
    links = [(product - first)[gain], (product - second)[gain], (first + second - product)[loss]]
    limits = np.repeat([0.0, 1.0], [2 * len(gain), len(loss)])
    lower, upper = _sides(problem)
    status, values = _solve(
        np.concatenate([sign(problem) * problem.linear, pairs.data]),
        sparse.vstack([problem.matrix @ unit[:n], *links], format="csr"),
        np.concatenate([lower, np.full(len(limits), -np.inf)]),
        np.concatenate([upper, limits]),
        n,
        seconds,
    )
    if status != "kOptimal":
        return None
    x = np.round(values[:n])
    return None if problem.violated(x).any() else float(problem.objective(x)[0])


def _sides(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    kinds = np.array(problem.relations, dtype=str)
    return np.where(kinds == "<=", -np.inf, problem.bounds), np.where(kinds == ">=", np.inf, problem.bounds)


def _solve(
    cost: np.ndarray, rows: Any, lower: np.ndarray, upper: np.ndarray, binaries: int, seconds: float
) -> tuple[str, np.ndarray]:
    import highspy

    highs = highspy.Highs()
    highs.silent()
    for option, value in [("time_limit", seconds), ("mip_rel_gap", 0.0), ("mip_abs_gap", 0.0)]:
        highs.setOptionValue(option, value)
    n = len(cost)
    highs.addVars(n, np.zeros(n), np.ones(n))
    # HiGHS's tolerances are absolute, so tiny costs would all look alike to it.
    highs.changeColsCost(n, np.arange(n), cost / min(1.0, abs(cost).max() or 1.0))
    highs.changeColsIntegrality(binaries, np.arange(binaries), np.ones(binaries, np.uint8))
    highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    run_highs(highs)
    return highs.getModelStatus().name, np.array(highs.getSolution().col_value)


def run_highs(highs: Any) -> None:
    highs.HandleUserInterrupt = True
    solver = threading.Thread(target=highs.run, daemon=True)  # leaves this thread free for Ctrl-C
    solver.start()
    try:
        solver.join()
    except BaseException:
        highs.cancelSolve()
        raise
