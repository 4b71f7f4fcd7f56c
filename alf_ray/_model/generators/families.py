"""Seeded models of families other than the quadratic knapsack. A seed names the same model in every release."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from alf_ray._model.problem import Problem, check_size


def rows_of(members: Sequence[Any], width: int) -> sparse.csr_array:
    """A row of ones for each list of variables."""
    starts = np.cumsum([0, *map(len, members)])
    return sparse.csr_array((np.ones(starts[-1]), np.concatenate(members), starts), shape=(len(members), width))


def one_of_each(height: int, width: int) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The sums along the rows and along the columns of a table of variables."""
    table = np.arange(height * width).reshape(height, width)
    return rows_of(list(table), table.size), rows_of(list(table.T), table.size)


def graph(random: np.random.RandomState, vertices: int, degree: float) -> list[tuple[int, int]]:
    chance = degree / (vertices - 1)
    later = (np.flatnonzero(random.random_sample(vertices - 1 - first) < chance) for first in range(vertices))
    return [(first, first + 1 + int(gap)) for first, gaps in enumerate(later) for gap in gaps]


def random_distances(random: np.random.RandomState, size: int, side: int) -> np.ndarray:
    places = random.randint(0, side, (size, 2))
    return np.round(np.linalg.norm(places[:, None] - places, axis=2))


def permutation(flows: np.ndarray, distances: np.ndarray, name: str) -> Problem:
    size = len(flows)
    rows = sparse.vstack(one_of_each(size, size))
    return Problem.from_arrays(sparse.kron(flows, distances, format="csr"), rows, "=", np.ones(2 * size), name=name)


def independent_set(size: int, seed: int, degree: float = 10, heaviest: int = 1) -> Problem:
    random = np.random.RandomState(seed)
    edges, weights = graph(random, size, degree), random.randint(1, heaviest + 1, size)
    name = f"independent_{size}_{seed}"
    return Problem.from_arrays(weights, rows_of(edges, size), "<=", np.ones(len(edges)), sense="max", name=name)


def assignment(size: int, seed: int, agents: int = 5) -> Problem:
    """Each job goes to one agent, within the agents' capacities."""
    random = np.random.RandomState(seed)
    costs, needs = random.randint(10, 51, (agents, size)), random.randint(5, 26, (agents, size))
    loads, jobs = one_of_each(agents, size)
    rows = sparse.vstack([jobs, loads.multiply(needs.ravel())])
    bounds = [*np.ones(size), *np.floor(0.8 * needs.sum(axis=1) / agents)]
    return Problem.from_arrays(costs.ravel(), rows, ["="] * size + ["<="] * agents, bounds, name=f"gap_{size}_{seed}")


def quadratic_assignment(size: int, seed: int) -> Problem:
    check_size("generate", size**2, terms=size**4 // 2)
    random = np.random.RandomState(seed)
    flows = np.triu(random.randint(0, 10, (size, size)) * (random.random_sample((size, size)) < 0.7), 1)
    return permutation(flows + flows.T, random_distances(random, size, 20), f"qap_{size}_{seed}")


def cover(size: int, seed: int, members: int = 12, dearest: int = 50) -> Problem:
    random, members = np.random.RandomState(seed), min(members, size)
    rows = rows_of([random.choice(size, members, replace=False) for _ in range(size * 4 // members)], size)
    costs = random.randint(1, dearest + 1, size)
    return Problem.from_arrays(costs, rows, ">=", np.ones(rows.shape[0]), name=f"cover_{size}_{seed}")


def knapsacks(size: int, seed: int, dimensions: int = 8) -> Problem:
    random = np.random.RandomState(seed)
    weights = random.randint(1, 1000, (dimensions, size))
    values = np.round(weights.mean(axis=0) + 500 * random.random_sample(size))
    return Problem.from_arrays(values, weights, "<=", weights.sum(axis=1) // 4, sense="max", name=f"mkp_{size}_{seed}")


# By their names in an experiment file. Each takes a size and a seed.
FAMILIES: dict[str, Callable[[int, int], Problem]] = {
    "multi_knapsack": knapsacks,
    "independent_set": independent_set,
    "set_cover": cover,
    "assignment": assignment,
    "quadratic_assignment": quadratic_assignment,
}
