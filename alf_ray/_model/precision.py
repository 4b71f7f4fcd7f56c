"""Warns where a QUBO in doubles cannot hold a model, because its small terms vanish beside its large ones."""

import numpy as np

from alf_ray._model import sparse_rows
from alf_ray._model.decimals import LARGEST_EXACT_INTEGER
from alf_ray._model.problem import Problem, exact_model
from alf_ray._model.sparse_rows import by_entry, by_row
from alf_ray._text import first_few, warn

_BLAMED_RANGE = 16  # the warning names the variables whose terms are within this factor of the largest
_INT64_LIMIT = 2**62  # greatest common divisors are worked out in 64-bit integers


def warn_of_lost_terms(problem: Problem, where: str) -> None:
    """Warn if the objective or a penalty spans more digits than a double has, and name the variables to blame."""
    too_wide = np.flatnonzero(
        _constraint_ranges(problem) ** 2 > LARGEST_EXACT_INTEGER
    )  # a penalty squares its constraint
    objective_sizes = _objective_size_by_bit(problem)
    objective_is_too_wide = objective_sizes.sum() > LARGEST_EXACT_INTEGER * _smallest_cost(problem)

    parts = []
    if objective_is_too_wide:
        parts.append("the objective")
    if len(too_wide):
        parts.append(f"constraint {first_few([problem.constraints[k] for k in too_wide])}")
    if not parts:
        return

    sizes = objective_sizes if objective_is_too_wide else abs(problem.matrix[too_wide]).sum(axis=0)
    blamed = _variables_of_bits(problem, np.flatnonzero(sizes > sizes.max() / _BLAMED_RANGE))
    warn(
        f"{where}: a QUBO in double precision cannot hold {' and '.join(parts)}: small terms are lost beside "
        f"those of {first_few(blamed)}. Solutions are still judged exactly, but an "
        "annealer may miss the good ones. Narrow the bounds, or round or rescale the coefficients."
    )


def _constraint_ranges(problem: Problem) -> np.ndarray:
    """Return each constraint's total of |coefficients| ÷ the smallest violation that its penalty has to show.

    A constraint that every x meets gets 0, because it stays out of the QUBO.
    """
    matrix = problem.matrix
    relations = exact_model(problem).relations
    totals = abs(matrix).sum(axis=1)

    # An equality of integers can be missed by their greatest common divisor, which may be far below the smallest.
    has_fractions = by_row(np.logical_or, matrix, matrix.data % 1 != 0)
    is_integer_equality = (relations == "=") & ~has_fractions & (totals < _INT64_LIMIT)
    divisors = sparse_rows.gcd_by_row(matrix, np.where(by_entry(matrix, is_integer_equality), matrix.data, 0))
    smallest_violations = np.where(is_integer_equality, divisors, sparse_rows.smallest_by_row(matrix))

    can_be_above = (matrix.maximum(0).sum(axis=1) > problem.bounds) & (relations != ">=")
    can_be_below = (matrix.minimum(0).sum(axis=1) < problem.bounds) & (relations != "<=")
    return np.where(can_be_above | can_be_below, totals / smallest_violations, 0.0)


def _objective_size_by_bit(problem: Problem) -> np.ndarray:
    """Return the total |coefficient| of each bit in the objective. A product counts half for each of its bits."""
    products = abs(problem.quadratic)
    return abs(problem.linear) + (products.sum(axis=0) + products.sum(axis=1)) / 2


def _smallest_cost(problem: Problem) -> float:
    """Return the smallest |coefficient| of the objective in the user's own variables, or infinity if it has none."""
    return float(exact_model(problem).cost_sizes().min(initial=np.inf))


def _variables_of_bits(problem: Problem, bits: np.ndarray) -> list[str]:
    """Return the names of the user's variables to which these bits belong, each once."""
    name_by_bit: list[str] = []
    for integer in problem.integers or ():
        name_by_bit += [integer.name] * len(integer.weights)
    name_by_bit += problem.variables[len(name_by_bit) :]  # any other bit stands for itself
    return list(dict.fromkeys(name_by_bit[bit] for bit in bits))
