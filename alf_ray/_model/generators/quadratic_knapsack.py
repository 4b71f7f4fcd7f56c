"""Generates random quadratic knapsacks with the distribution of Billionnet and Soutif's set."""

import numpy as np

from alf_ray._model.problem import Problem, check_size
from alf_ray._model.readers.qkp import knapsack

_HIGHEST_PROFIT = 100
_HIGHEST_WEIGHT = 50


def random_knapsack(items: int, density: float, seed: int) -> Problem:
    """Return a knapsack in which each item and each pair of items has a profit with probability `density`.

    Profits are 1 to 100, and weights 1 to 50. The capacity lies between 50 and the total weight.
    """
    check_size("generate", items, terms=items * (items - 1) // 2)
    random = np.random.RandomState(seed)

    profits = np.zeros((items, items), np.int8)
    for item in range(items):
        count = items - item  # the item itself, and its pairs with the later ones
        amounts = random.randint(1, _HIGHEST_PROFIT + 1, count)
        has_profit = random.random_sample(count) < density
        profits[item, item:] = np.where(has_profit, amounts, 0)

    weights = random.randint(1, _HIGHEST_WEIGHT + 1, items)
    total_weight = int(weights.sum())
    capacity = random.randint(min(_HIGHEST_WEIGHT, total_weight), total_weight + 1)
    name = f"generated_{items}_{100 * density:g}_{seed}"
    return knapsack(name=name, profits=profits, weights=weights, capacity=capacity, relation="<=")
