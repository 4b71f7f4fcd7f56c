"""The generator of random quadratic knapsacks."""

import pytest

from alf_ray._model.generators.quadratic_knapsack import random_knapsack


def test_the_numbers_have_the_published_distribution():
    problem = random_knapsack(300, 0.25, 1)
    pair_profits = problem.quadratic.data
    weights = problem.matrix.data
    pair_count = 300 * 299 / 2
    assert len(pair_profits) / pair_count == pytest.approx(0.25, abs=0.01)
    assert (pair_profits.min(), pair_profits.max()) == (1, 100)
    assert (weights.min(), weights.max()) == (1, 50)
    assert 50 <= problem.bounds[0] <= weights.sum()


def test_the_seed_decides_the_model():
    digest = random_knapsack(300, 0.25, 1).digest
    assert random_knapsack(300, 0.25, 1).digest == digest
    assert random_knapsack(300, 0.25, 2).digest != digest
