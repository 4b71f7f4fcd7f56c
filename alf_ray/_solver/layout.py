"""Find a problem's structure, and lay it out in arrays for the search's kernel.

The structure is found from the constraints and the reductions, and never from names:

- A *one-hot group* is the variables of a constraint which says that just one of them is 1. They are its *members*.
- Members of different groups have the same *role* if they occur in the same other constraints. In a permutation a role
  is a place, and in an assignment it is an agent. Two groups can swap the roles of their chosen members.
- An *integer* variable of the user's model is spelled by several bits.
- A *product bit* stands for the product of two other bits, its *factors*. Three constraints tie it to them.
- A *plain* constraint has no product bit.

No move violates a one-hot group or a tie, so the kernel is not given those constraints.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._model.one_hot import choose_disjoint_rows, one_hot_constraints
from alf_ray._model.problem import Problem, product_links
from alf_ray._model.sparse_rows import by_entry
from alf_ray._qubo.encoding import minimised_objective
from alf_ray._solver.constraints import Bounds, Constraints, implied_bounds, scaled_constraints
from alf_ray._solver.tuning import TUNING

# These stand in place of the group of a variable that is in none. A product bit is FIXED, since it follows its factors.
FREE = -1
FIXED = -2

NONE = -1  # in place of any other index
_TIES_PER_PRODUCT = 3


class Sparse(NamedTuple):
    """A matrix in CSR format: the entries of row i are those from `start[i]` up to `start[i + 1]`, sorted by index.

    Its indices are unsigned, which spares Numba its test for a negative one.
    """

    start: np.ndarray
    indices: np.ndarray
    value: np.ndarray


class Couplings(NamedTuple):
    """The symmetric couplings of the objective f, in minimisation form."""

    matrix: Sparse
    # The same as a dense table over the first variables, up to the last that has a coupling. It is empty if that would
    # be too large.
    table: np.ndarray


class Terms(NamedTuple):
    """The coefficients of the constraints that a move can violate."""

    by_constraint: Sparse
    by_variable: Sparse
    plain_count: int  # the first so many constraints are the plain ones


class Groups(NamedTuple):
    """The one-hot groups, which share no variable."""

    of_variable: np.ndarray  # [variable]: its group, or FREE or FIXED
    members: Sparse  # by group
    role: np.ndarray  # [variable]
    member_in_role: np.ndarray  # [group, role]: a variable, or NONE. It is empty if there are to be no swaps


class Integers(NamedTuple):
    """The integer variables that have several bits, all of them FREE."""

    of_variable: np.ndarray  # [variable]: the integer that it is a bit of, or NONE
    bits: Sparse  # by integer, with each bit's weight as its value


class Products(NamedTuple):
    """The product bits."""

    by_factor: Sparse  # the product bits that each variable is a factor of
    factors: np.ndarray  # [variable, 2]: its two factors, if it is a product bit
    in_objective: bool  # whether f depends on any product bit


class Layout(NamedTuple):
    """All that the kernel needs to know about a problem."""

    couplings: Couplings
    terms: Terms
    movable: np.ndarray  # the variables that a move may begin with: those that are not FIXED
    groups: Groups
    integers: Integers
    products: Products


class Links(NamedTuple):
    """Each product bit with its factors. Every array is [product]."""

    bit: np.ndarray
    first_factor: np.ndarray
    second_factor: np.ndarray
    first_tie: np.ndarray  # the index in the problem of the first of its three constraints


class Prepared(NamedTuple):
    """A problem's layout, with what it takes to start an anneal in Python."""

    layout: Layout
    linear: np.ndarray  # of f, in minimisation form
    couplings: sparse.csr_array
    constraints: Constraints  # those of `layout.terms`
    constraint_indices: np.ndarray  # [constraint]: its index in the problem
    fixed_values: np.ndarray  # [variable]: 1 if it is fixed at 1, and else 0
    links: Links


@lru_cache(maxsize=4)
def prepare(problem: Problem) -> Prepared:
    """Return the layout of a problem. It is cached, since a search anneals one problem many times."""
    links = Links._make(product_links(problem).T)
    is_product = np.isin(np.arange(len(problem.variables)), links.bit)
    all_constraints = scaled_constraints(problem)

    # A product bit follows its factors, so it takes either value even where a constraint would fix it.
    implied = implied_bounds(all_constraints)
    bounds = Bounds(lower=np.where(is_product, 0.0, implied.lower), upper=np.where(is_product, 1.0, implied.upper))
    is_movable = (bounds.lower < bounds.upper) & ~is_product

    one_hot = _usable_one_hot_constraints(problem, all_constraints.matrix, is_movable, is_product | (bounds.lower > 0))
    can_be_violated = _can_be_violated(all_constraints, bounds, one_hot, links)
    has_product = abs(all_constraints.matrix) @ is_product > 0
    plain_indices = np.flatnonzero(can_be_violated & ~has_product)
    constraint_indices = np.concatenate([plain_indices, np.flatnonzero(can_be_violated & has_product)])
    constraints = all_constraints.select(constraint_indices)

    groups = _groups(all_constraints.matrix[one_hot], is_movable, constraints.matrix)
    linear, couplings = minimised_objective(problem)
    couplings = _without_couplings_inside_groups(couplings, groups)
    objective_sizes = abs(linear) + abs(couplings).sum(axis=1)
    layout = Layout(
        couplings=Couplings(matrix=_to_sparse(couplings), table=_dense_table(couplings)),
        terms=Terms(
            by_constraint=_to_sparse(constraints.matrix),
            by_variable=_to_sparse(constraints.matrix.T),
            plain_count=len(plain_indices),
        ),
        movable=np.flatnonzero(is_movable),
        groups=groups,
        integers=_integers(problem, groups),
        products=_products(links, len(linear), in_objective=bool(objective_sizes[is_product].any())),
    )
    return Prepared(
        layout=layout,
        linear=linear,
        couplings=couplings,
        constraints=constraints,
        constraint_indices=constraint_indices,
        fixed_values=bounds.lower,
        links=links,
    )


def _to_sparse(matrix: sparse.sparray) -> Sparse:
    csr = sparse.csr_array(matrix).sorted_indices()
    return Sparse(
        start=csr.indptr.astype(np.uint32), indices=csr.indices.astype(np.uint32), value=csr.data.astype(float)
    )


def _usable_one_hot_constraints(
    problem: Problem, matrix: sparse.csr_array, is_movable: np.ndarray, is_barred: np.ndarray
) -> np.ndarray:
    """Return the indices of disjoint one-hot constraints that have a movable variable and no barred one.

    A product bit and a variable that is fixed at 1 are barred, since no move could take the 1 from them.
    """
    candidates = one_hot_constraints(problem)
    sizes = abs(matrix[candidates])
    candidates = candidates[(sizes @ is_barred == 0) & (sizes @ is_movable > 0)]
    return candidates[choose_disjoint_rows(matrix[candidates])]


def _can_be_violated(constraints: Constraints, variables: Bounds, one_hot: np.ndarray, links: Links) -> np.ndarray:
    """Return, for each constraint, whether a state that the moves can reach may violate it."""
    activity = constraints.activity_bounds(variables)
    can_be_violated = (activity.lower < constraints.lower) | (activity.upper > constraints.upper)
    can_be_violated[one_hot] = False
    ties = links.first_tie[:, None] + np.arange(_TIES_PER_PRODUCT)
    can_be_violated[ties] = False
    return can_be_violated


def _groups(one_hot_matrix: sparse.csr_array, is_movable: np.ndarray, other_matrix: sparse.csr_array) -> Groups:
    """Return a group for each row of `one_hot_matrix`. The constraints of `other_matrix` give the members' roles."""
    group_count = one_hot_matrix.shape[0]
    members = sparse.csr_array(one_hot_matrix.multiply(is_movable))
    members.eliminate_zeros()
    group_of_variable = np.where(is_movable, FREE, FIXED)
    group_of_variable[members.indices] = by_entry(members, np.arange(group_count))

    # Give each constraint a random number. The sum over a variable's constraints is then a hash of that set.
    constraint_hashes = np.random.PCG64(0).random_raw(other_matrix.shape[0])
    hashes = other_matrix.T.astype(bool).astype(np.uint64) @ constraint_hashes
    grouped = np.flatnonzero(group_of_variable >= 0)
    distinct_hashes, roles_of_grouped = np.unique(hashes[grouped], return_inverse=True)
    role = np.zeros(len(is_movable), np.int64)
    role[grouped] = roles_of_grouped

    role_count = len(distinct_hashes)
    if _has_swaps(group_count, role_count, len(grouped)):
        member_in_role = np.full((group_count, role_count), NONE, np.int32)
        member_in_role[group_of_variable[grouped], roles_of_grouped] = grouped
    else:
        member_in_role = np.empty((0, 0), np.int32)
    return Groups(of_variable=group_of_variable, members=_to_sparse(members), role=role, member_in_role=member_in_role)


def _has_swaps(group_count: int, role_count: int, member_count: int) -> bool:
    """Return whether the groups have enough roles in common to swap them, and the table for that is small enough."""
    if group_count < 2 or role_count < 2:
        return False
    roles_are_shared = role_count * TUNING.least_members_per_role <= member_count
    return roles_are_shared and group_count * role_count <= TUNING.most_swap_cells


def _without_couplings_inside_groups(couplings: sparse.csr_array, groups: Groups) -> sparse.csr_array:
    """Drop the couplings between members of one group, which are never both 1."""
    pairs = couplings.tocoo()
    first_group = groups.of_variable[pairs.row]
    second_group = groups.of_variable[pairs.col]
    kept = (first_group < 0) | (first_group != second_group)
    return sparse.csr_array((pairs.data[kept], (pairs.row[kept], pairs.col[kept])), couplings.shape)


def _dense_table(couplings: sparse.csr_array) -> np.ndarray:
    """Return `Couplings.table`."""
    width = couplings.indices.max(initial=-1) + 1
    if width > TUNING.widest_dense_table:
        width = 0
    return couplings[:width, :width].toarray()


def _integers(problem: Problem, groups: Groups) -> Integers:
    """Return the model's integer variables that a move can step up or down."""
    integer_of_variable = np.full(len(groups.of_variable), NONE)
    starts = [0]
    weights: list[int] = []
    first_bit = 0
    for variable in problem.integers or ():
        bits = slice(first_bit, first_bit + len(variable.weights))
        first_bit = bits.stop
        if len(variable.weights) > 1 and (groups.of_variable[bits] == FREE).all():
            integer_of_variable[bits] = len(starts) - 1
            weights += variable.weights
            starts.append(len(weights))
    bits_by_integer = Sparse(
        start=np.array(starts, np.uint32),
        indices=np.flatnonzero(integer_of_variable != NONE).astype(np.uint32),
        value=np.array(weights, float),
    )
    return Integers(of_variable=integer_of_variable, bits=bits_by_integer)


def _products(links: Links, variable_count: int, in_objective: bool) -> Products:
    """Index the product bits both by their own variable and by their factors."""
    factor_pairs = np.column_stack([links.first_factor, links.second_factor])
    factors = np.zeros((variable_count, 2), np.int64)
    factors[links.bit] = factor_pairs
    entries = (factor_pairs.ravel(), links.bit.repeat(2))
    by_factor = sparse.csr_array((np.ones(factor_pairs.size), entries), (variable_count, variable_count))
    return Products(by_factor=_to_sparse(by_factor), factors=factors, in_objective=in_objective)
