"""The search bounded by work and not by the clock, so that it gives the same stand-in for an unknown f* anywhere."""

import math
import time
from collections.abc import Callable

import numpy as np

from alf_ray._interrupts import threads
from alf_ray._model.problem import Problem, sign
from alf_ray._solver.search import Search

SEARCHES = 2  # independent ones, whatever the number of cores
_PERSISTENCE = 5  # the factor on the work while nothing is feasible


def work_of(problem: Problem) -> float:
    """Of one search: about 3 s from 500 variables on, and up to 15 s for a large model."""
    n = len(problem.variables)
    return float(np.clip(1e4 * n**2, 1e7, np.clip(5e4 * (n + problem.matrix.nnz), 2e9, 1e10)))


def best_found(
    problem: Problem, seconds: float = math.inf, show: Callable[[float | None, float], None] | None = None
) -> np.ndarray | None:
    """`show` is told the best objective so far, and the share of the work that is done."""
    from alf_ray._solver.anneal import anneal, load_kernel  # Numba is slow to import

    load_kernel()
    work, deadline = work_of(problem), time.monotonic() + seconds
    searches = [Search(problem, seed) for seed in range(SEARCHES)]

    def run(search: Search) -> None:
        done, left = 0, seconds
        while done < work * (_PERSISTENCE if search.x is None else 1) and left > 0:
            plan = search.plan()._replace(seconds=left)
            search.record(plan, outcome := anneal(problem, plan))
            done, left = done + max(outcome.work, plan.work), deadline - time.monotonic()
            if show:
                best = min(one.value for one in searches)
                show(sign(problem) * best if math.isfinite(best) else None, min(1, done / work))

    with threads(SEARCHES) as pool:
        list(pool.map(run, searches))
    return min(searches, key=lambda search: search.value).x
