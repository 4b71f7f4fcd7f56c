"""The search itself: the optima that it reaches, and the structure that it finds."""

import dimod
import numpy as np
import pytest

from alf_ray import Problem, read_problem
from alf_ray._model.generators import families
from alf_ray._solver.anneal import anneal
from alf_ray._solver.best_found import best_found
from alf_ray._solver.layout import prepare
from alf_ray._solver.search import AnnealPlanner
from benchmarks.families import colouring, facilities, general, tour
from tests.solver.models import enumerated_optimum, model_with_reductions
from tests.support import MixedProblem, prove_optimum

pytestmark = pytest.mark.slow


def polynomial(seed):
    """Return a polynomial in eight bits whose terms have degrees up to four, so that its product bits are nested."""
    terms = {}
    for i in range(7):
        variables = (i, (i + seed + 1) % 7, (3 * i + 2) % 7, 7)
        terms[variables] = i if i % 2 == 0 else -i
    return dimod.BinaryPolynomial(terms, "BINARY")


@pytest.mark.parametrize("seed", range(20))
def test_the_search_reaches_the_enumerated_optimum(seed):
    problems = [
        MixedProblem(seed, n=11).problem,
        read_problem(model_with_reductions(seed)),
        read_problem(polynomial(seed)),
    ]
    for problem in problems:
        x = best_found(problem)
        assert not problem.violated(x).any()
        assert problem.objective(x)[0] == pytest.approx(enumerated_optimum(problem))


@pytest.mark.parametrize(
    "problem",
    [families.assignment(14, 3), families.set_cover(60, 1), facilities(8, 1, 4), general(40, 5), colouring(14, 1)],
)
def test_the_search_reaches_what_highs_proves(problem):
    assert problem.objective(best_found(problem))[0] == prove_optimum(problem)


def test_a_permutation_is_recognised_whatever_the_order_and_units():
    six_cities = tour(6, 0)
    random = np.random.default_rng(0)
    constraint_order = random.permutation(12)
    variable_order = random.permutation(36)
    objective = six_cities.quadratic[variable_order][:, variable_order]
    matrix = six_cities.matrix[constraint_order][:, variable_order]
    disguised = Problem.from_arrays(objective, -7 * matrix, "=", [-7] * 12)

    member_in_role = prepare(disguised).layout.groups.member_in_role

    assert member_in_role.shape == (6, 6)
    assert sorted(member_in_role.ravel()) == list(range(36))


def test_a_sparse_objective_too_wide_for_the_dense_table_is_followed_exactly():
    """Neighbours on a ring earn 1 if they differ. Half the bits must be 1, so no single flip is feasible."""
    size = 3000
    ring = np.zeros((size, size), np.int8)
    ring[np.arange(size), (np.arange(size) + 1) % size] = 2
    problem = Problem.from_arrays(ring - 2 * np.eye(size, dtype=np.int8), np.ones(size), "=", size // 2)
    search = AnnealPlanner(problem, seed=0)
    plan = search.plan()._replace(work=10**8, hot=1, cold=0.1)

    search.record(plan, anneal(problem, plan))

    assert len(prepare(problem).layout.couplings.table) == 0
    assert -size <= search.best_objective < -0.95 * size
