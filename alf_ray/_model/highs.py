"""Runs the MIP solver HiGHS on a problem, for the check of feasibility and for proofs of optima.

HiGHS works to absolute tolerances, so it is asked only about numbers that those can *resolve*, which means tell apart.
"""

import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._interrupts import SOLVER_THREAD_NAME, stop_if_abandoned
from alf_ray._model import sparse_rows
from alf_ray._model.exact_model import ExactModel
from alf_ray._model.problem import (
    SPIN_WEIGHTS,
    Problem,
    constraint_tolerances,
    exact_model,
    model_over_bits,
    original_of,
)
from alf_ray._model.sparse_rows import by_row, entries_of

MAX_HIGHS_CONSTRAINTS = (
    50_000  # with more constraints, HiGHS overruns its time limit in its set-up, and takes gigabytes
)
LARGEST_SUM = 1e9  # in a larger sum, rounding errors outgrow HiGHS's tolerance of 1e-7
# HiGHS takes a value within 1e-6 of an integer for that integer, and so blurs terms that differ by more than this.
_LARGEST_RATIO = 1e6
_NEGLIGIBLE = 1e-9  # a constraint need not be widened by so little, which is well within HiGHS's tolerance
_POLL_SECONDS = 0.05  # between looks at whether the caller still waits
_CANCEL_SECONDS = 1  # for HiGHS to stop


class HighsResult(NamedTuple):
    """How a run of HiGHS ended."""

    status: str  # HiGHS's own word, such as "kOptimal"
    values: np.ndarray  # of the model's variables
    dual_bound: float  # no solution has a lower objective, when minimised and without the offset


class _Rows(NamedTuple):
    """Constraints as HiGHS takes them: lower ≤ matrix·v ≤ upper."""

    matrix: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray


def can_resolve(matrix: sparse.csr_array, reach: np.ndarray) -> bool:
    """Return whether HiGHS can be trusted on these constraints. `reach` is the most that each one's terms add up to."""
    smallest = sparse_rows.smallest_by_row(matrix)
    largest = by_row(np.maximum, matrix, abs(matrix.data))
    has_narrow_range = largest <= _LARGEST_RATIO * smallest
    has_small_sums = reach <= LARGEST_SUM * np.minimum(smallest, 1)
    return bool((has_narrow_range & has_small_sums).all())


def usable_models(problem: Problem) -> Iterator[ExactModel]:
    """Yield the forms of a problem that HiGHS can resolve: over its integers, which suit it better, then its bits."""
    if problem.integers:
        over_integers = exact_model(problem)
        has_spins = any(integer.weights == SPIN_WEIGHTS for integer in problem.integers)  # HiGHS would let one be 0
        if not has_spins and can_resolve(over_integers.matrix, over_integers.reach):
            yield over_integers
    binary = model_over_bits(problem)
    if can_resolve(binary.matrix, binary.reach):
        yield binary


def allowed_violations(problem: Problem) -> np.ndarray:
    """Return by how much each constraint may be missed and still count as met."""
    allowed = constraint_tolerances(problem).copy()
    if original := original_of(problem):
        # A helper constraint may be one side of any of the user's constraints.
        allowed[original.hard_constraint_count :] = allowed.max(initial=0.0)
    return allowed


def to_bits(model: ExactModel, values: np.ndarray) -> np.ndarray:
    """Return bits that spell these values of the model's variables.

    With weights such as `integers.weights` gives, it is always right to take the largest one that still fits.
    """
    x = np.zeros(model.spelling.shape[1])
    for variable, remainder in enumerate(np.round(values - model.low).tolist()):
        entries = entries_of(model.spelling, variable)
        weights_and_bits = zip(model.spelling.data[entries], model.spelling.indices[entries], strict=True)
        for weight, bit in sorted(weights_and_bits, reverse=True):
            if remainder >= weight:
                x[bit] = 1
                remainder -= weight
    return x


def sides(model: ExactModel) -> tuple[np.ndarray, np.ndarray]:
    """Return the lower and the upper limit on each constraint's left-hand side."""
    lower = np.where(model.relations == "<=", -np.inf, model.bounds)
    upper = np.where(model.relations == ">=", np.inf, model.bounds)
    return lower, upper


def solve(
    model: ExactModel, allowed: np.ndarray, sign: int, seconds: float, offer: Callable[[np.ndarray], None] | None = None
) -> HighsResult:
    """Minimise sign × the model's objective, whose products must be of binary variables.

    A constraint counts as met where it is missed by at most `allowed`. `offer` is given the bits of each better
    solution that HiGHS finds on the way.
    """
    variable_count = len(model.low)
    highs = _loaded_solver(model, allowed, sign, seconds)
    if offer:

        def offer_bits(event: Any) -> None:
            offer(to_bits(model, np.array(event.data_out.mip_solution)[:variable_count]))

        highs.cbMipImprovingSolution.subscribe(offer_bits)
    run_highs(highs)
    return HighsResult(
        status=highs.getModelStatus().name,
        values=np.array(highs.getSolution().col_value)[:variable_count],
        dual_bound=highs.getInfo().mip_dual_bound,
    )


def run_highs(highs: Any) -> None:
    """Run HiGHS on a thread of its own, so that this one stays free for Ctrl-C, and wait until it ends."""
    highs.HandleUserInterrupt = True
    solver = threading.Thread(target=highs.run, name=SOLVER_THREAD_NAME, daemon=True)
    solver.start()
    try:
        while solver.is_alive():
            solver.join(_POLL_SECONDS)
            stop_if_abandoned()
    except BaseException:
        highs.cancelSolve()
        solver.join(_CANCEL_SECONDS)
        raise


def _loaded_solver(model: ExactModel, allowed: np.ndarray, sign: int, seconds: float) -> Any:
    """Return a HiGHS object that holds the model. Its columns are the variables, and then one for each product."""
    import highspy

    products = (sign * model.products).tocoo()
    variable_count = len(model.low)
    column_count = variable_count + products.nnz
    lower = np.append(model.low, np.zeros(products.nnz))
    upper = np.append(model.high, np.ones(products.nnz))
    costs = np.concatenate([sign * model.linear, products.data])
    is_integer = model.high > model.low  # a constant may have any value
    rows = _stacked(_constraint_rows(model, allowed, column_count), _product_rows(products, variable_count))

    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("time_limit", seconds)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("mip_abs_gap", 0.0)
    highs.addVars(column_count, lower, upper)
    highs.changeColsCost(column_count, np.arange(column_count), costs)
    highs.changeColsIntegrality(variable_count, np.arange(variable_count), is_integer.astype(np.uint8))
    matrix = rows.matrix
    highs.addRows(matrix.shape[0], rows.lower, rows.upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    return highs


def _constraint_rows(model: ExactModel, allowed: np.ndarray, column_count: int) -> _Rows:
    """Return the model's constraints, widened by `allowed`, over this many columns."""
    # Tiny numbers would all look alike to HiGHS, so they are scaled up: by powers of two, which round nothing.
    _, exponents = np.frexp(sparse_rows.smallest_by_row(model.matrix))
    scale = 2.0 ** np.maximum(0, -exponents)
    to_all_columns = sparse.eye_array(len(model.low), column_count, format="csr")
    matrix = model.matrix.multiply(scale[:, None]).tocsr() @ to_all_columns

    lower, upper = sides(model)
    margin = np.where(scale * allowed > _NEGLIGIBLE, scale * allowed, 0.0)
    return _Rows(matrix, lower=scale * lower - margin, upper=scale * upper + margin)


def _product_rows(products: sparse.coo_array, variable_count: int) -> _Rows:
    """Return the constraints that make the column z of each product equal to x·y at any optimum.

    Where the objective rewards z, the constraints z ≤ x and z ≤ y are enough. Elsewhere x + y − z ≤ 1 is.
    """
    identity = sparse.eye_array(variable_count + products.nnz, format="csr")
    x = identity[products.row]
    y = identity[products.col]
    z = identity[variable_count:]
    rewarded = np.flatnonzero(products.data < 0)
    punished = np.flatnonzero(products.data > 0)
    matrix = sparse.vstack([(z - x)[rewarded], (z - y)[rewarded], (x + y - z)[punished]], format="csr")
    upper = np.concatenate([np.zeros(2 * len(rewarded)), np.ones(len(punished))])
    return _Rows(matrix, lower=np.full(len(upper), -np.inf), upper=upper)


def _stacked(first: _Rows, second: _Rows) -> _Rows:
    return _Rows(
        matrix=sparse.vstack([first.matrix, second.matrix], format="csr"),
        lower=np.concatenate([first.lower, second.lower]),
        upper=np.concatenate([first.upper, second.upper]),
    )
