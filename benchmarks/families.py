"""Seeded models of more families than an experiment file can generate, on which `fit` and `solve` are tried.

Several of them arrange their binary variables as a *table*, which is numbered row by row.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from alf_ray import Problem
from alf_ray._model.generators.families import (
    assignment,
    assignment_of_facilities,
    independent_set,
    multi_knapsack,
    quadratic_assignment,
    random_distances,
    random_edges,
    set_cover,
    summing_matrix,
)

_GRID_SIDE = 100  # of the square in which cities, customers and sites lie
_MEAN_DEMAND = 17  # of a customer, whose demand is drawn from 5 to 29
_SPARE_CAPACITY = 4  # All sites together can serve so many times the expected demand.


def tour(size: int, seed: int) -> Problem:
    """Return a travelling salesman's problem, as the assignment of cities to the positions of a round trip."""
    distances = random_distances(np.random.RandomState(seed), size, _GRID_SIDE)
    is_next_position = np.roll(np.eye(size), 1, axis=1)
    return assignment_of_facilities(is_next_position, distances, f"tour_{size}_{seed}")


def colouring(size: int, seed: int, colours: int = 6) -> Problem:
    """Return the problem of colouring a random graph with the fewest colours, so that neighbours differ."""
    table = np.arange((size + 1) * colours).reshape(size + 1, colours)
    has_colour = table[:-1]  # [vertex, colour]
    is_used = table[-1]  # [colour]

    # For each edge and colour: the ends that have the colour − whether it is used ≤ 0.
    both_ends = []
    their_colour = []
    for first, second in random_edges(np.random.RandomState(seed), size, degree=7):
        for colour in range(colours):
            both_ends.append([has_colour[first, colour], has_colour[second, colour]])
            their_colour.append([is_used[colour]])
    clashes = summing_matrix(both_ends, table.size) - summing_matrix(their_colour, table.size)
    colours_by_vertex = summing_matrix(list(has_colour), table.size)

    return Problem.from_arrays(
        objective=np.isin(table.ravel(), is_used),
        matrix=sparse.vstack([colours_by_vertex, clashes]),
        relations=["="] * size + ["<="] * len(both_ends),
        bounds=[1] * size + [0] * len(both_ends),
        name=f"colouring_{size}_{seed}",
    )


def facilities(size: int, seed: int, sites: int = 8) -> Problem:
    """Return the problem of opening sites, and serving each customer from an open one within its capacity.

    The table has a row for each customer, which says where it is served, and a last row which opens the sites.
    """
    random = np.random.RandomState(seed)
    table = np.arange((size + 1) * sites).reshape(size + 1, sites)
    distances = random_distances(random, size + sites, _GRID_SIDE)[sites:, :sites]
    opening_costs = random.randint(80, 200, sites)
    demands = random.randint(5, 30, size)
    minus_capacity = -_SPARE_CAPACITY * size * _MEAN_DEMAND // sites

    # For each site: its customers' demands − its capacity if it is open ≤ 0.
    load_by_table_row = np.append(demands, minus_capacity)
    loads = summing_matrix(list(table.T), table.size).multiply(np.repeat(load_by_table_row, sites))
    sites_by_customer = summing_matrix(list(table[:-1]), table.size)

    return Problem.from_arrays(
        objective=np.vstack([distances, opening_costs]).ravel(),
        matrix=sparse.vstack([sites_by_customer, loads]),
        relations=["="] * size + ["<="] * sites,
        bounds=[1] * size + [0] * sites,
        name=f"facilities_{size}_{seed}",
    )


def general(size: int, seed: int) -> Problem:
    """Return a model whose sparse inequalities have all signs and sizes, and are all met by a planted solution."""
    random = np.random.RandomState(seed)
    constraint_count = size // 2
    shape = (constraint_count, size)
    planted = random.random_sample(size) < 0.4

    # Four in five terms have their constraint's sign. A constraint has about seven, either all 1 or up to 201 in size.
    term_signs = np.where(random.random_sample(shape) < 0.8, 1, -1)
    constraint_signs = random.choice([-1, 1], (constraint_count, 1))
    has_term = random.random_sample(shape) < 7 / size
    has_large_terms = random.randint(0, 2, (constraint_count, 1)) == 1
    magnitudes = random.randint(1, np.where(has_large_terms, 202, 2), shape)
    matrix = np.where(has_term, term_signs * constraint_signs * magnitudes, 0)

    planted_slack = np.floor(abs(matrix).max(axis=1) * random.random_sample(constraint_count))
    costs = np.round(10 ** random.uniform(1, 3, size))
    return Problem.from_arrays(
        objective=costs,
        matrix=matrix,
        relations="<=",
        bounds=matrix @ planted + planted_slack,
        name=f"general_{size}_{seed}",
    )


def independent_set_lp(size: int, edges: set[tuple[int, int]]) -> str:
    """Return the LP file of a graph's largest independent set, for benchmarks that include reading the model."""
    names = [f"x{vertex}" for vertex in range(size)]
    objective = "\n + ".join(names)
    conflicts = [f" x{first} + x{second} <= 1" for first, second in sorted(edges)]
    return "\n".join(["max", objective, "st", *conflicts, "bin", *names, "end"])


# Each makes a model of its family from a seed.
VARIED: dict[str, Callable[[int], Problem]] = {
    "independent set": lambda seed: independent_set(150, seed),
    "weighted independent set": lambda seed: independent_set(120, seed, degree=20, heaviest=100),
    "assignment with capacities": lambda seed: assignment(40, seed),
    "quadratic assignment": lambda seed: quadratic_assignment(12, seed),
    "tour": lambda seed: tour(13, seed),
    "weighted cover": lambda seed: set_cover(300, seed),
    "cover of triples": lambda seed: set_cover(90, seed, members=3, dearest=1),
    "colouring": lambda seed: colouring(22, seed),
    "knapsacks": lambda seed: multi_knapsack(80, seed),
    "facilities": lambda seed: facilities(20, seed),
    "general": lambda seed: general(70, seed),
}
