"""Where a QUBO in doubles cannot hold a model: its small terms vanish beside its large ones."""

import numpy as np

from alf_ray._model import sparse_rows
from alf_ray._model.decimals import EXACT_SUMS
from alf_ray._model.problem import Problem, exact_model
from alf_ray._model.sparse_rows import by_entry, by_row
from alf_ray._text import some, warn


def warn_of_lost_terms(problem: Problem, where: str) -> None:
    rows = np.flatnonzero(_row_ranges(problem) ** 2 > EXACT_SUMS)  # a penalty squares its row
    parts = [f"constraint {some([problem.constraints[k] for k in rows])}"] if len(rows) else []
    sizes = abs(problem.matrix[rows]).sum(axis=0)
    if (terms := _objective_sizes(problem)).sum() > EXACT_SUMS * _smallest_cost(problem):
        parts, sizes = ["the objective", *parts], terms
    if parts:
        warn(
            f"{where}: a QUBO in double precision cannot hold {' and '.join(parts)}: small terms are lost beside "
            f"those of {some(_owners(problem, sizes > sizes.max() / 16))}. Solutions are still judged exactly, but an "
            "annealer may miss the good ones. Narrow the bounds, or round or rescale the coefficients."
        )


def _row_ranges(problem: Problem) -> np.ndarray:
    """Each row's terms ÷ the least by which it must be told from a row that is met. 0 if every x meets it."""
    rows, relations = problem.matrix, exact_model(problem).relations
    total = abs(rows).sum(axis=1)
    whole = (relations == "=") & ~by_row(np.logical_or, rows, rows.data % 1 != 0) & (total < 2**62)
    step = np.where(whole, sparse_rows.divisors(rows, rows.data * by_entry(rows, whole)), sparse_rows.smallest(rows))
    over, under = rows.maximum(0).sum(axis=1) > problem.bounds, rows.minimum(0).sum(axis=1) < problem.bounds
    return total / step * ((over & (relations != ">=")) | (under & (relations != "<=")))


def _objective_sizes(problem: Problem) -> np.ndarray:
    return abs(problem.linear) + (abs(problem.quadratic).sum(axis=0) + abs(problem.quadratic).sum(axis=1)) / 2


def _smallest_cost(problem: Problem) -> float:
    model = exact_model(problem)
    costs = abs(np.concatenate([model.linear, model.products.data]))
    return float(costs[costs > sparse_rows.dust(costs.max())].min(initial=np.inf))


def _owners(problem: Problem, bits: np.ndarray) -> list[str]:
    """The model's own variables that have these bits."""
    names = [one.name for one in problem.integers or () for _ in one.weights]
    names += problem.variables[len(names) :]
    return list(dict.fromkeys(names[bit] for bit in np.flatnonzero(bits)))
