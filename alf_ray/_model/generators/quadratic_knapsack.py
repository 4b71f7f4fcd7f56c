"""Random quadratic knapsacks with the distribution of Billionnet and Soutif's set."""

import numpy as np

from alf_ray._model.problem import Problem, check_size
from alf_ray._model.readers.qkp import knapsack


def generate(items: int, density: float, seed: int) -> Problem:
    """Profits are 1–100 with probability `density`, else 0; weights 1–50; capacity from 50 to their sum."""
    check_size("generate", items, terms=items * (items - 1) // 2)
    # RandomState's streams are frozen, so a seed names the same instance under every NumPy.
    random = np.random.RandomState(seed)
    profits = np.zeros((items, items), np.int8)
    for i in range(items):
        profits[i, i:] = random.randint(1, 101, items - i) * (random.random_sample(items - i) < density)
    weights = random.randint(1, 51, items)
    total = int(weights.sum())
    capacity = random.randint(min(50, total), total + 1)
    return knapsack(f"generated_{items}_{100 * density:g}_{seed}", profits, weights, capacity, "<=")
