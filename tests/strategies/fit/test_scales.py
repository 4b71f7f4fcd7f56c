"""What is taken from an instance before any annealing: its kinds of constraint, and their dual values."""

import numpy as np
import pytest
from scipy.optimize import linprog

from alf_ray import Problem
from alf_ray._strategies.fit.scales import scales_of
from benchmarks import families


def test_kinds_come_from_the_coefficients_alone():
    constraints = [
        ([2, 2, 2], "=", 2, ["= unit"]),
        ([1, 2, 1], "=", 1, ["= general"]),
        ([1, 1, 0], "<=", 1, ["<= unit tight"]),
        ([-7, -7, 0], ">=", -7, ["<= unit tight"]),
        ([1, -1, 0], ">=", 0, ["<= unit tight"]),
        ([1, 0, 1], ">=", 1, [">= unit tight"]),
        ([-1, -1, -1], "<=", -1, [">= unit"]),
        ([0.5, 0.7, 0.9], "<=", 1.5, ["<= general"]),
        ([1, 1, 1], "<=", 3, []),  # every x meets it
    ]
    matrix, relations, bounds, expected_kinds = zip(*constraints, strict=True)
    masks = scales_of(Problem.from_arrays([1, 2, 3], matrix, relations, bounds)).kinds
    for index, expected in enumerate(expected_kinds):
        assert [str(kind) for kind, mask in masks.items() if mask[index]] == expected


def test_dual_values_are_those_of_the_linear_programme():
    problem = families.multi_knapsack(40, 1, dimensions=3)
    programme = linprog(-problem.linear, A_ub=problem.matrix.toarray(), b_ub=problem.bounds, bounds=(0, 1))
    scales = scales_of(problem)
    assert scales.dual_values / scales.mean_coefficients == pytest.approx(
        -programme.ineqlin.marginals, rel=0.01, abs=1e-3
    )


def test_a_quadratic_objectives_dual_value_is_its_slope():
    """With k of n chosen, f = −k(k − 1)/2 falls by about k for each one more."""
    all_pairs = np.triu(np.ones((40, 40)), 1)
    problem = Problem.from_arrays(-all_pairs, np.ones(40), "<=", 20)
    assert scales_of(problem).dual_values[0] == pytest.approx(20, abs=1.1)


def test_constraints_without_an_interior_have_finite_dual_values():
    problem = Problem.from_arrays([3, 5, 4], [[1, 1, 1], [1, 1, 1]], ["<=", ">="], [2, 2])
    assert abs(scales_of(problem).dual_values).max() < 6
