"""The expected cost in a random order, against walking through the orders."""

import itertools
import math
from statistics import fmean

import numpy as np
import pytest

from alf_ray._analysis.random_order import RandomOrder
from alf_ray._analysis.ranking import Measurement, rank_strategies
from alf_ray._samplers.point import Study

TRIALS = 60  # of a simulated random search


def cost_in_order(order, full_costs, cost_to_goal):
    """Return the cost of running the trials in this order, until one reaches the goal."""
    spent = 0
    for trial in order:
        if trial in cost_to_goal:
            return spent + cost_to_goal[trial]
        spent += full_costs[trial]
    raise AssertionError("no trial reaches the goal")


@pytest.mark.parametrize("seed", range(20))
def test_expected_cost_is_the_mean_over_all_permutations(seed):
    random = np.random.default_rng(seed)
    trial_count = random.integers(1, 7)
    full_costs = random.lognormal(0, 2, trial_count).tolist()
    all_orders = list(itertools.permutations(range(trial_count)))
    random_order = RandomOrder(full_costs)
    cost_to_goal = {}
    for trial in random.integers(trial_count, size=8).tolist():  # some trials reach the goal more than once
        cost = full_costs[trial] * random.uniform()
        random_order.reach(trial, cost)
        cost_to_goal[trial] = min(cost, cost_to_goal.get(trial, math.inf))
        truth = fmean(cost_in_order(order, full_costs, cost_to_goal) for order in all_orders)
        assert random_order.expected_cost() == pytest.approx(truth)


def random_search(random, chance, cost_spread):
    """Simulate a search with a success, in which each trial succeeds with this chance whatever it costs."""
    successes = []
    while len(successes) == 0:
        costs = random.lognormal(0, cost_spread, TRIALS)
        successes = np.flatnonzero(random.random(TRIALS) < chance)
    order = RandomOrder(costs.tolist())
    for trial in successes:
        order.reach(trial, costs[trial])
    return Measurement(spent=order.expected_cost(), waiting_times=order.effective_successes())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chance", "cost_spread", "instances"), [(0.1, 0, 1), (0.1, 1.5, 1), (0.3, 1.5, 1), (0.1, 1, 6)]
)
def test_intervals_cover_the_ratio_of_two_random_searches(chance, cost_spread, instances):
    """A search whose trials succeed twice as often is expected to cost half as much."""
    random = np.random.default_rng(0)
    covered = []
    for seed in range(1000):
        measurements = {}
        for instance in map(str, range(instances)):
            measurements[Study(instance, "slow", 0)] = random_search(random, chance, cost_spread)
            measurements[Study(instance, "fast", 0)] = random_search(random, 2 * chance, cost_spread)
        _, second = rank_strategies(measurements, 0.99, seed)
        truth = 2 if second.strategy == "slow" else 1 / 2
        covered.append(second.tte_ratio_low <= truth <= (second.tte_ratio_high or math.inf))
    assert 0.9 <= fmean(covered) <= 0.99
