"""Seeded models of more families than a sweep file can generate, for trying `fit`."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from alf_ray import Problem
from alf_ray._model.generators.families import (
    assignment,
    cover,
    graph,
    independent_set,
    knapsacks,
    permutation,
    quadratic_assignment,
    random_distances,
    rows_of,
)


def tour(size: int, seed: int) -> Problem:
    distances = random_distances(np.random.RandomState(seed), size, 100)
    return permutation(np.roll(np.eye(size), 1, axis=1), distances, f"tour_{size}_{seed}")


def colouring(size: int, seed: int, colours: int = 6) -> Problem:
    """x says which colour each vertex has, and y, the last row of the table, which colours are used."""
    table = np.arange((size + 1) * colours).reshape(size + 1, colours)
    edges = graph(np.random.RandomState(seed), size, 7)
    pairs = rows_of([table[list(edge), colour] for edge in edges for colour in range(colours)], table.size)
    clashes = pairs - rows_of([table[-1, [colour]] for _ in edges for colour in range(colours)], table.size)
    rows, costs = sparse.vstack([rows_of(list(table[:-1]), table.size), clashes]), np.isin(table.ravel(), table[-1])
    relations, bounds = ["="] * size + ["<="] * pairs.shape[0], [1] * size + [0] * pairs.shape[0]
    return Problem.from_arrays(costs, rows, relations, bounds, name=f"colouring_{size}_{seed}")


def facilities(size: int, seed: int, sites: int = 8) -> Problem:
    """Customers go to sites that are open, and the last row of the table opens them."""
    random, table = np.random.RandomState(seed), np.arange((size + 1) * sites).reshape(size + 1, sites)
    costs = np.vstack([random_distances(random, size + sites, 100)[sites:, :sites], random.randint(80, 200, sites)])
    demand = np.append(random.randint(5, 30, size), -4 * size * 17 // sites)
    loads = rows_of(list(table.T), table.size).multiply(np.repeat(demand, sites))
    rows = sparse.vstack([rows_of(list(table[:-1]), table.size), loads])
    relations, bounds = ["="] * size + ["<="] * sites, [1] * size + [0] * sites
    return Problem.from_arrays(costs.ravel(), rows, relations, bounds, name=f"facilities_{size}_{seed}")


def general(size: int, seed: int) -> Problem:
    """Sparse rows of all signs and sizes around a planted solution."""
    random = np.random.RandomState(seed)
    shape, planted = (size // 2, size), random.random_sample(size) < 0.4
    signs = np.where(random.random_sample(shape) < 0.8, 1, -1) * random.choice([-1, 1], (shape[0], 1))
    rows = (
        signs
        * (random.random_sample(shape) < 7 / size)
        * random.randint(1, 2 + 200 * random.randint(0, 2, (shape[0], 1)), shape)
    )
    bounds = rows @ planted + np.floor(abs(rows).max(axis=1) * random.random_sample(shape[0]))
    return Problem.from_arrays(
        np.round(10 ** random.uniform(1, 3, size)), rows, "<=", bounds, name=f"general_{size}_{seed}"
    )


VARIED: dict[str, Callable[[int], Problem]] = {
    "independent set": lambda seed: independent_set(150, seed),
    "weighted independent set": lambda seed: independent_set(120, seed, 20, 100),
    "assignment with capacities": lambda seed: assignment(40, seed),
    "quadratic assignment": lambda seed: quadratic_assignment(12, seed),
    "tour": lambda seed: tour(13, seed),
    "weighted cover": lambda seed: cover(300, seed),
    "cover of triples": lambda seed: cover(90, seed, 3, 1),
    "colouring": lambda seed: colouring(22, seed),
    "knapsacks": lambda seed: knapsacks(80, seed),
    "facilities": lambda seed: facilities(20, seed),
    "general": lambda seed: general(70, seed),
}
