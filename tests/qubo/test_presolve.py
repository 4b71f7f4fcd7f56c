"""Presolve changes neither the feasible solutions nor their objectives."""

import numpy as np
import pytest

from alf_ray import Problem
from alf_ray._model.generators.families import row_and_column_sums
from alf_ray._model.problem import model_over_bits
from alf_ray._qubo.presolve import presolve, split_switched_constraints
from tests.support import all_states

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("sign", "relation"), [(1, "<="), (-1, ">=")])
def test_splitting_keeps_the_feasible_set(sign, relation):
    matrix = sign * np.array([[3, 4, 5, -8, 0], [1, 1, 1, 0, -99], [1, 1, 0, -1, 0]])
    problem = Problem.from_arrays(np.ones(5), matrix, relation, [0, 0, 0])
    after = split_switched_constraints(problem)

    x = all_states(5)
    assert len(after.constraints) == 3 + 6
    assert list(after.violated(x).any(axis=1)) == list(problem.violated(x).any(axis=1))


@pytest.mark.parametrize("seed", range(30))
def test_presolve_keeps_the_feasible_set_and_its_objectives(seed):
    """The variables form a 4 × 4 table with one-hot groups and dense products. One constraint has a big M of 99."""
    random = np.random.default_rng(seed)
    products = random.integers(20, 60, (16, 16)) / random.choice([1, 7])
    rows, columns = (part.toarray() for part in row_and_column_sums(4, 4))
    layouts = [np.vstack([rows, columns]), columns, 3 * rows[:3]]
    groups = layouts[seed % 3]
    weights = random.integers(1, 9, 16)
    has_weight = random.random(16) < 0.3
    big_m = np.where(has_weight, weights, 0) - 99 * np.eye(16)[seed % 16]
    big_m_bound = 5 * random.integers(0, 2)
    relations = ["="] * len(groups) + ["<="]
    bounds = [*groups.max(axis=1), big_m_bound]
    problem = Problem.from_arrays(products, np.vstack([groups, big_m]), relations, bounds, offset=3)

    presolved = presolve(problem)

    assert presolved.quadratic.power(2).sum() < problem.quadratic.power(2).sum() * 0.6
    always_holds = big_m.clip(0).sum() <= big_m_bound  # such a constraint stays as it is
    assert abs(presolved.matrix).max() < 99 or always_holds

    x = all_states(16)
    is_feasible = ~problem.violated(x).any(axis=1)
    annealed = model_over_bits(presolved)
    is_feasible_after = ~annealed.violated(annealed.values(x)).any(axis=0)
    assert (is_feasible_after == is_feasible).all()
    assert annealed.objective(x[is_feasible]) == pytest.approx(problem.objective(x[is_feasible]))
