"""Generates random models of families other than the quadratic knapsack.

Several of them arrange their binary variables as a *table*, such as agents by jobs, which is numbered row by row.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from alf_ray._model.problem import Problem, check_size

_CAPACITY_SHARE = 0.8  # an agent's capacity, as a share of what an even split of the jobs would take from it
_FLOW_DENSITY = 0.7  # the probability that a flow between two facilities is drawn
_LOCATION_GRID_SIDE = 20
_ELEMENTS_PER_SET = 4  # on average


def independent_set(size: int, seed: int, degree: float = 10, heaviest: int = 1) -> Problem:
    """Return the problem of choosing vertices of the greatest total weight, no two of which are neighbours.

    The graph has `size` vertices, with weights from 1 to `heaviest`, and with `degree` neighbours on average.
    """
    random = np.random.RandomState(seed)
    edges = random_edges(random, size, degree)
    weights = random.randint(1, heaviest + 1, size)
    return Problem.from_arrays(
        objective=weights,
        matrix=summing_matrix(edges, size),
        relations="<=",
        bounds=np.ones(len(edges)),
        sense="max",
        name=f"independent_{size}_{seed}",
    )


def assignment(size: int, seed: int, agents: int = 5) -> Problem:
    """Return a generalised assignment problem: each of `size` jobs goes to one agent, within the agents' capacities."""
    random = np.random.RandomState(seed)
    costs = random.randint(10, 51, (agents, size))
    loads = random.randint(5, 26, (agents, size))
    capacities = np.floor(_CAPACITY_SHARE * loads.sum(axis=1) / agents)

    sum_by_agent, sum_by_job = row_and_column_sums(agents, size)
    load_by_agent = sum_by_agent.multiply(loads.ravel())
    return Problem.from_arrays(
        objective=costs.ravel(),
        matrix=sparse.vstack([sum_by_job, load_by_agent]),
        relations=["="] * size + ["<="] * agents,
        bounds=np.concatenate([np.ones(size), capacities]),
        name=f"gap_{size}_{seed}",
    )


def quadratic_assignment(size: int, seed: int) -> Problem:
    """Return the problem of placing `size` facilities at as many locations, at the least sum of flow × distance."""
    check_size("generate", size**2, terms=size**4 // 2)
    random = np.random.RandomState(seed)
    amounts = random.randint(0, 10, (size, size))
    has_flow = random.random_sample((size, size)) < _FLOW_DENSITY
    flows_one_way = np.triu(np.where(has_flow, amounts, 0), k=1)
    distances = random_distances(random, size, _LOCATION_GRID_SIDE)
    return assignment_of_facilities(flows_one_way + flows_one_way.T, distances, f"qap_{size}_{seed}")


def set_cover(size: int, seed: int, members: int = 12, dearest: int = 50) -> Problem:
    """Return the problem of choosing the cheapest of `size` sets that together cover every element.

    Each element is in `members` of the sets, and a set costs from 1 to `dearest`.
    """
    random = np.random.RandomState(seed)
    sets_per_element = min(members, size)
    element_count = size * _ELEMENTS_PER_SET // sets_per_element
    sets_by_element = [random.choice(size, sets_per_element, replace=False) for _ in range(element_count)]
    costs = random.randint(1, dearest + 1, size)
    return Problem.from_arrays(
        objective=costs,
        matrix=summing_matrix(sets_by_element, size),
        relations=">=",
        bounds=np.ones(element_count),
        name=f"cover_{size}_{seed}",
    )


def multi_knapsack(size: int, seed: int, dimensions: int = 8) -> Problem:
    """Return a multidimensional knapsack of `size` items, in which each capacity is a quarter of the total weight.

    An item's value grows with its mean weight, so that no item is plainly better than the others.
    """
    random = np.random.RandomState(seed)
    weights = random.randint(1, 1000, (dimensions, size))
    values = np.round(weights.mean(axis=0) + 500 * random.random_sample(size))
    return Problem.from_arrays(
        objective=values,
        matrix=weights,
        relations="<=",
        bounds=weights.sum(axis=1) // 4,
        sense="max",
        name=f"mkp_{size}_{seed}",
    )


# The generators by their names in an experiment file. Each takes a size and a seed.
FAMILIES: dict[str, Callable[[int, int], Problem]] = {
    "multi_knapsack": multi_knapsack,
    "independent_set": independent_set,
    "set_cover": set_cover,
    "assignment": assignment,
    "quadratic_assignment": quadratic_assignment,
}


def assignment_of_facilities(flows: np.ndarray, distances: np.ndarray, name: str) -> Problem:
    """Return the quadratic assignment problem with these matrices, over a table of facilities by locations."""
    size = len(flows)
    sum_by_facility, sum_by_location = row_and_column_sums(size, size)
    return Problem.from_arrays(
        objective=sparse.kron(flows, distances, format="csr"),
        matrix=sparse.vstack([sum_by_facility, sum_by_location]),
        relations="=",
        bounds=np.ones(2 * size),
        name=name,
    )


def summing_matrix(members: Sequence[Any], width: int) -> sparse.csr_array:
    """Return a matrix with a row for each list of variables, which sums those variables."""
    columns = np.concatenate(members)
    row_starts = np.cumsum([0] + [len(variables) for variables in members])
    return sparse.csr_array((np.ones(len(columns)), columns, row_starts), shape=(len(members), width))


def row_and_column_sums(height: int, width: int) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return two matrices over a table of variables: one sums each of its rows, and the other each of its columns."""
    table = np.arange(height * width).reshape(height, width)
    return summing_matrix(list(table), table.size), summing_matrix(list(table.T), table.size)


def random_edges(random: np.random.RandomState, vertices: int, degree: float) -> list[tuple[int, int]]:
    """Return the edges of a random graph in which a vertex has `degree` neighbours on average."""
    edge_probability = degree / (vertices - 1)
    edges = []
    for vertex in range(vertices):
        later_vertices = np.arange(vertex + 1, vertices)
        is_neighbour = random.random_sample(len(later_vertices)) < edge_probability
        for neighbour in later_vertices[is_neighbour].tolist():
            edges.append((vertex, neighbour))
    return edges


def random_distances(random: np.random.RandomState, size: int, side: int) -> np.ndarray:
    """Return the rounded distances between `size` random points of a square grid."""
    points = random.randint(0, side, (size, 2))
    differences = points[:, np.newaxis] - points
    return np.round(np.linalg.norm(differences, axis=2))
