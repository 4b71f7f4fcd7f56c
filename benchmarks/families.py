"""Seeded models of several families, for trying `fit` on more than the public ones."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from alf_ray import Problem


def _rows(members: Sequence[Any], width: int) -> sparse.csr_array:
    """A row of ones for each list of variables."""
    starts = np.cumsum([0, *map(len, members)])
    return sparse.csr_array((np.ones(starts[-1]), np.concatenate(members), starts), shape=(len(members), width))


def _one_of_each(height: int, width: int) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The sums along the rows and along the columns of a table of variables."""
    table = np.arange(height * width).reshape(height, width)
    return _rows(list(table), table.size), _rows(list(table.T), table.size)


def _graph(random: np.random.RandomState, vertices: int, degree: float) -> list[tuple[int, int]]:
    return [pair for pair in combinations(range(vertices), 2) if random.random_sample() < degree / (vertices - 1)]


def independent_set(size: int, seed: int, degree: float = 10, heaviest: int = 1) -> Problem:
    random = np.random.RandomState(seed)
    edges, weights = _graph(random, size, degree), random.randint(1, heaviest + 1, size)
    name = f"independent_{size}_{seed}"
    return Problem.from_arrays(weights, _rows(edges, size), "<=", np.ones(len(edges)), sense="max", name=name)


def assignment(size: int, seed: int, agents: int = 5) -> Problem:
    """Each job goes to one agent, within the agents' capacities."""
    random = np.random.RandomState(seed)
    costs, needs = random.randint(10, 51, (agents, size)), random.randint(5, 26, (agents, size))
    loads, jobs = _one_of_each(agents, size)
    rows = sparse.vstack([jobs, loads.multiply(needs.ravel())])
    bounds = [*np.ones(size), *np.floor(0.8 * needs.sum(axis=1) / agents)]
    return Problem.from_arrays(costs.ravel(), rows, ["="] * size + ["<="] * agents, bounds, name=f"gap_{size}_{seed}")


def _permutation(flows: np.ndarray, distances: np.ndarray, name: str) -> Problem:
    size = len(flows)
    rows = sparse.vstack(_one_of_each(size, size))
    return Problem.from_arrays(sparse.kron(flows, distances, format="csr"), rows, "=", np.ones(2 * size), name=name)


def _distances(random: np.random.RandomState, size: int, side: int) -> np.ndarray:
    places = random.randint(0, side, (size, 2))
    return np.round(np.linalg.norm(places[:, None] - places, axis=2))


def quadratic_assignment(size: int, seed: int) -> Problem:
    random = np.random.RandomState(seed)
    flows = np.triu(random.randint(0, 10, (size, size)) * (random.random_sample((size, size)) < 0.7), 1)
    return _permutation(flows + flows.T, _distances(random, size, 20), f"qap_{size}_{seed}")


def tour(size: int, seed: int) -> Problem:
    distances = _distances(np.random.RandomState(seed), size, 100)
    return _permutation(np.roll(np.eye(size), 1, axis=1), distances, f"tour_{size}_{seed}")


def cover(size: int, seed: int, members: int = 12, dearest: int = 50) -> Problem:
    random = np.random.RandomState(seed)
    rows = _rows([random.choice(size, members, replace=False) for _ in range(size * 4 // members)], size)
    costs = random.randint(1, dearest + 1, size)
    return Problem.from_arrays(costs, rows, ">=", np.ones(rows.shape[0]), name=f"cover_{size}_{seed}")


def colouring(size: int, seed: int, colours: int = 6) -> Problem:
    """x says which colour each vertex has, and y, the last row of the table, which colours are used."""
    table = np.arange((size + 1) * colours).reshape(size + 1, colours)
    edges = _graph(np.random.RandomState(seed), size, 7)
    pairs = _rows([table[list(edge), colour] for edge in edges for colour in range(colours)], table.size)
    clashes = pairs - _rows([table[-1, [colour]] for _ in edges for colour in range(colours)], table.size)
    rows, costs = sparse.vstack([_rows(list(table[:-1]), table.size), clashes]), np.isin(table.ravel(), table[-1])
    relations, bounds = ["="] * size + ["<="] * pairs.shape[0], [1] * size + [0] * pairs.shape[0]
    return Problem.from_arrays(costs, rows, relations, bounds, name=f"colouring_{size}_{seed}")


def knapsacks(size: int, seed: int, dimensions: int = 8) -> Problem:
    random = np.random.RandomState(seed)
    weights = random.randint(1, 1000, (dimensions, size))
    values = np.round(weights.mean(axis=0) + 500 * random.random_sample(size))
    return Problem.from_arrays(values, weights, "<=", weights.sum(axis=1) // 4, sense="max", name=f"mkp_{size}_{seed}")


def facilities(size: int, seed: int, sites: int = 8) -> Problem:
    """Customers go to sites that are open, and the last row of the table opens them."""
    random, table = np.random.RandomState(seed), np.arange((size + 1) * sites).reshape(size + 1, sites)
    costs = np.vstack([_distances(random, size + sites, 100)[sites:, :sites], random.randint(80, 200, sites)])
    demand = np.append(random.randint(5, 30, size), -4 * size * 17 // sites)
    loads = _rows(list(table.T), table.size).multiply(np.repeat(demand, sites))
    rows = sparse.vstack([_rows(list(table[:-1]), table.size), loads])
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
