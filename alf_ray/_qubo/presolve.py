"""Presolves a problem for `fit`, before it is penalised. The feasible set stays the same, and so does f on it.

There are three steps: big-M coefficients are tightened (_model/reductions/big_m.py), constraints with a switch are
split (here), and the products between one-hot groups are centred (centring.py).
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from alf_ray._model.exact_model import ExactModel
from alf_ray._model.problem import Problem, latest_transform, stated_model, transformed
from alf_ray._model.reductions.big_m import tighten_big_m
from alf_ray._model.reductions.statement import with_repeats_numbered
from alf_ray._model.sparse_rows import by_entry, by_row
from alf_ray._model.transforms import Restated, Transform
from alf_ray._qubo.centring import centred

_MOST_ADDED_CONSTRAINTS = 100_000  # if splitting would add more, nothing is split


@dataclass(frozen=True, eq=False)
class Presolved(Transform):
    """`presolve` changed the problem."""

    before: Problem


@lru_cache(maxsize=64)
def presolve(problem: Problem) -> Problem:
    """Return the presolved problem. It is the same object if no step changes it, or if it was presolved already."""
    if is_presolved(problem):
        return problem
    presolved = centred(split_switched_constraints(tighten_big_m(problem, beyond=1)))
    if presolved is problem:
        return problem
    return transformed(presolved, Presolved(before=problem))


def is_presolved(problem: Problem) -> bool:
    """Return whether the problem is one that `presolve` has changed."""
    return latest_transform(problem, Presolved) is not None


def before_presolve(problem: Problem) -> Problem:
    """Return the problem as it was before `presolve`. Its bits are the same."""
    presolved = latest_transform(problem, Presolved)
    return presolved.before if presolved else problem


def split_switched_constraints(problem: Problem) -> Problem:
    """Split each constraint Σ a·x ≤ M·y into the capacity Σ a·x ≤ M, and the implications x ≤ y, which come last.

    There y is a *switch*, which lets the x be 1. After the split, a flip of y no longer moves a residual by M. No
    temperature could both allow such a move and hold the constraint.
    """
    matrix = problem.matrix
    relations = np.array(problem.relations, str)
    signs = np.where(relations == ">=", -1.0, 1.0)
    coefficients = matrix.data * by_entry(matrix, signs)  # by entry, with every inequality turned into ≤

    negative_counts = by_row(np.add, matrix, np.where(coefficients < 0, 1, 0))
    positive_counts = by_row(np.add, matrix, np.where(coefficients > 0, 1, 0))
    has_switch = (relations != "=") & (problem.bounds == 0) & (negative_counts == 1) & (positive_counts > 1)
    capacities = by_row(np.maximum, matrix, -coefficients)
    smallest_terms = by_row(np.minimum, matrix, np.where(coefficients > 0, coefficients, np.inf))
    # A constraint that lets only one x be 1 is tight already.
    is_split = has_switch & (capacities >= 2 * smallest_terms)
    if not 0 < positive_counts[is_split].sum() <= _MOST_ADDED_CONSTRAINTS:
        return problem

    is_switch_entry = by_entry(matrix, is_split) & (coefficients < 0)
    is_switched_entry = by_entry(matrix, is_split) & (coefficients > 0)
    without_switches = matrix.copy()
    without_switches.data[is_switch_entry] = 0
    without_switches.eliminate_zeros()

    # Each of these has one value for each implication.
    x = matrix.indices[is_switched_entry]
    y = np.repeat(matrix.indices[is_switch_entry], positive_counts[is_split])
    sources = by_entry(matrix, np.arange(matrix.shape[0]))[is_switched_entry]
    names = [f"{problem.constraints[k]} ({problem.variables[i]})" for k, i in zip(sources, x, strict=True)]
    identity = sparse.eye_array(matrix.shape[1], format="csr")
    implications = sparse.csr_array(identity[x] - identity[y])

    split_problem = replace(
        problem,
        matrix=sparse.vstack([without_switches, implications], format="csr"),
        relations=problem.relations + ("<=",) * len(x),
        bounds=np.concatenate([np.where(is_split, signs * capacities, problem.bounds), np.zeros(len(x))]),
        constraints=tuple(with_repeats_numbered([*problem.constraints, *names])),
    )
    if stated := stated_model(problem):
        return transformed(split_problem, Restated(_with_implications(stated, implications)))
    return split_problem


def _with_implications(model: ExactModel, implications: sparse.csr_array) -> ExactModel:
    """Return the model with the constraints implications·bits ≤ 0 added, and the bits added to its variables.

    So the user's own constraints go on judging a solution.
    """
    added_count, bit_count = implications.shape
    return ExactModel(
        offset=model.offset,
        linear=np.pad(model.linear, (0, bit_count)),
        products=sparse.block_diag([model.products, sparse.csr_array((bit_count, bit_count))], format="csr"),
        matrix=sparse.block_diag([model.matrix, implications], format="csr"),
        relations=np.append(model.relations, ["<="] * added_count),
        bounds=np.pad(model.bounds, (0, added_count)),
        low=np.pad(model.low, (0, bit_count)),
        spelling=sparse.vstack([model.spelling, sparse.eye_array(bit_count)], format="csr"),
    )
