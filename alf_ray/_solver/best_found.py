"""Search for a stand-in for an unknown optimum f*.

The search is bounded by its work and not by the clock, so that it gives the same solution on every machine.
"""

import math
import time
from collections.abc import Callable

import numpy as np

from alf_ray._interrupts import abandonable_threads
from alf_ray._model.problem import Problem, objective_sign
from alf_ray._solver.search import AnnealPlanner
from alf_ray._solver.tuning import TUNING

SEARCH_COUNT = TUNING.best_found_searches

# It is told the best objective so far, or None, and the share of the work that is done.
ShowProgress = Callable[[float | None, float], None]


def work_budget(problem: Problem) -> float:
    """Return the work of one search: about 3 s from 500 variables on, and up to 15 s for a large model."""
    variable_count = len(problem.variables)
    term_count = variable_count + problem.matrix.nnz
    cap = np.clip(TUNING.budget_cap_per_term * term_count, TUNING.least_budget_cap, TUNING.largest_budget_cap)
    return float(np.clip(TUNING.budget_per_squared_variable * variable_count**2, TUNING.least_budget, cap))


def best_found(problem: Problem, seconds: float = math.inf, show: ShowProgress | None = None) -> np.ndarray | None:
    """Return the best feasible x of a few independent searches, or None.

    If `seconds` cuts the searches short, the result is no longer reproducible.
    """
    from alf_ray._solver.anneal import anneal, load_kernel  # Numba is slow to import

    load_kernel()
    budget = work_budget(problem)
    deadline = time.monotonic() + seconds
    searches = [AnnealPlanner(problem, seed) for seed in range(SEARCH_COUNT)]

    def budget_of(search: AnnealPlanner) -> float:
        return budget * TUNING.infeasible_budget_factor if search.best_x is None else budget

    def best_objective() -> float | None:
        least = min(search.best_objective for search in searches)
        return objective_sign(problem) * least if math.isfinite(least) else None

    def run(search: AnnealPlanner) -> None:
        work_done = 0
        seconds_left = seconds
        while work_done < budget_of(search) and seconds_left > 0:
            plan = search.plan()._replace(seconds=seconds_left)
            outcome = anneal(problem, plan)
            search.record(plan, outcome)
            work_done += max(outcome.work, plan.work)  # an anneal with nothing to move does no work, but must count
            seconds_left = deadline - time.monotonic()
            if show:
                show(best_objective(), min(1, work_done / budget))

    with abandonable_threads(SEARCH_COUNT) as pool:
        list(pool.map(run, searches))  # which waits for them, and raises their errors
    return min(searches, key=lambda search: search.best_objective).best_x
