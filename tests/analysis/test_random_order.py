"""The expected cost in a random order, against walking through the orders."""

import itertools
import math
from statistics import fmean

import numpy as np
import pytest

from alf_ray._analysis.random_order import RandomOrder
from alf_ray._analysis.ranking import Outcome, ranked
from alf_ray._samplers.point import Study


def walked(order, costs, to_goal):
    spent = 0
    for trial in order:
        if trial in to_goal:
            return spent + to_goal[trial]
        spent += costs[trial]


@pytest.mark.parametrize("seed", range(20))
def test_expected_cost_is_the_mean_over_all_permutations(seed):
    random = np.random.default_rng(seed)
    costs = random.lognormal(0, 2, random.integers(1, 7)).tolist()
    order = RandomOrder(costs)
    to_goal = {}
    for trial in random.integers(len(costs), size=8).tolist():
        cost = costs[trial] * random.uniform()
        order.reach(trial, cost)
        to_goal[trial] = min(cost, to_goal.get(trial, math.inf))
        truth = fmean(walked(one, costs, to_goal) for one in itertools.permutations(range(len(costs))))
        assert order.expected_cost() == pytest.approx(truth)


def random_search(random, chance, spread):
    """Sixty draws, of which each succeeds with this chance whatever it costs."""
    costs = random.lognormal(0, spread, 60)
    successes = np.flatnonzero(random.random(60) < chance)
    if not len(successes):
        return random_search(random, chance, spread)
    order = RandomOrder(costs.tolist())
    for trial in successes:
        order.reach(trial, costs[trial])
    return Outcome(0, 0, 0, spent=order.expected_cost(), waits=order.effective_successes())


@pytest.mark.slow
@pytest.mark.parametrize(("chance", "spread", "instances"), [(0.1, 0, 1), (0.1, 1.5, 1), (0.3, 1.5, 1), (0.1, 1, 6)])
def test_intervals_cover_the_ratio_of_two_random_searches(chance, spread, instances):
    """A search whose draws succeed twice as often is expected to cost half as much."""
    random = np.random.default_rng(0)
    covered = []
    for seed in range(1000):
        outcomes = {
            Study(str(instance), label, 0): random_search(random, chance * factor, spread)
            for instance in range(instances)
            for label, factor in [("slow", 1), ("fast", 2)]
        }
        _, second = ranked(outcomes, 0.99, seed)
        truth = 2 if second.strategy == "slow" else 1 / 2
        covered.append(second.tte_ratio_low <= truth <= (second.tte_ratio_high or math.inf))
    assert 0.9 <= fmean(covered) <= 0.99
