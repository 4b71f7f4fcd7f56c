"""What is taken from an instance before any annealing."""

import numpy as np
import pytest
from scipy.optimize import linprog

from alf_ray import Problem
from alf_ray._strategies.fit.family import held_out
from alf_ray._strategies.fit.scales import scales_of
from benchmarks import families


def test_kinds_come_from_the_rows_alone():
    rows = [
        ([2, 2, 2], "=", 2, "= unit"),
        ([1, 2, 1], "=", 1, "= general"),
        ([1, 1, 0], "<=", 1, "<= unit tight"),
        ([-7, -7, 0], ">=", -7, "<= unit tight"),
        ([1, -1, 0], ">=", 0, "<= unit tight"),
        ([1, 0, 1], ">=", 1, ">= unit tight"),
        ([-1, -1, -1], "<=", -1, ">= unit"),
        ([0.5, 0.7, 0.9], "<=", 1.5, "<= general"),
        ([1, 1, 1], "<=", 3, None),
    ]
    matrix, relations, bounds, kinds = zip(*rows, strict=True)
    members = scales_of(Problem.from_arrays([1, 2, 3], matrix, relations, bounds)).members
    assert [next((str(kind) for kind in members if members[kind][k]), None) for k in range(len(rows))] == list(kinds)


def test_prices_are_the_linear_programmes_duals():
    problem = families.knapsacks(40, 1, dimensions=3)
    scales, rows = scales_of(problem), problem.matrix.toarray()
    duals = -linprog(-problem.linear, rows, problem.bounds, bounds=(0, 1)).ineqlin.marginals
    assert scales.price / scales.size == pytest.approx(duals, rel=0.01, abs=1e-3)


def test_a_quadratic_objectives_price_is_its_slope():
    """With k of n chosen, f = −k(k − 1)/2 falls by about k for each one more."""
    problem = Problem.from_arrays(-np.triu(np.ones((40, 40)), 1), np.ones(40), "<=", 20)
    assert scales_of(problem).price[0] == pytest.approx(20, abs=1.1)


def test_a_row_without_an_interior_has_a_finite_price():
    problem = Problem.from_arrays([3, 5, 4], [[1, 1, 1], [1, 1, 1]], ["<=", ">="], [2, 2])
    assert abs(scales_of(problem).price).max() < 6


def test_an_instance_with_a_kind_of_its_own_is_never_held_out():
    every = [scales_of(families.independent_set(12, seed, 4)) for seed in range(7)] + [scales_of(families.tour(4, 0))]
    assert len(held_out(every)) == 2 and 7 not in held_out(every)
    assert {6 - index for index in held_out(every[6::-1] + every[7:])} == held_out(every)
    assert held_out(every[6:]) == set()
