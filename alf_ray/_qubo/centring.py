"""Centres the objective's products between one-hot groups: their means are moved to the linear terms.

Exactly one x_j of a one-hot group is 1. So Σ_j w·x_i·x_j is w·x_i on every feasible x, and w may move from one to the
other. An annealer has to pass through states in which a group is empty. With the means gone, what it gains there
depends far less on the other variables, so a smaller weight holds the group, and the couplings need fewer bits.

A *family* is a set of disjoint groups, as a matrix of [group, variable] with a 1 for each member. A *block* is all the
pairs of variables from two groups.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from alf_ray._model.one_hot import choose_disjoint_rows, one_hot_constraints
from alf_ray._model.problem import Problem, exact_model, transformed
from alf_ray._model.transforms import Restated

_MOST_GROWTH = 1.5  # the factor by which the products may grow in number. Centring fills each block that has one
_ROUNDS = 3  # each takes out the means along both sides of the blocks
_MOST_REMAINING = 0.9  # centring is kept only if less than this share of the products' sum of squares remains


class _Lines(NamedTuple):
    """The rows, or the columns, of all blocks. A *line* is the pairs of one variable with the members of one group."""

    line_of_pair: np.ndarray
    variable_of_line: np.ndarray


def centred(problem: Problem) -> Problem:
    """Return the problem with its products centred, or the same object if that gains too little."""
    groups = problem.matrix[one_hot_constraints(problem)].astype(bool).astype(float)
    products = sparse.csr_array(problem.quadratic + problem.quadratic.T)
    if not products.nnz or not groups.nnz:
        return problem
    family = _densest_family(groups, products)
    if not 0 < _filled_size(family, products) <= _MOST_GROWTH * products.nnz:
        return problem

    candidate = _centred_on(problem, family, groups, products)
    if (candidate.quadratic.data**2).sum() < _MOST_REMAINING * (problem.quadratic.data**2).sum():
        return candidate
    return problem


def _densest_family(groups: sparse.csr_array, products: sparse.csr_array) -> sparse.csr_array:
    """Return the family whose blocks the products fill best.

    A permutation has two families, its rows and its columns. Sparse products may form dense blocks in only one.
    """
    is_in_first = choose_disjoint_rows(groups)
    families = [groups[is_in_first]]
    other_groups = groups[~is_in_first]
    if other_groups.nnz:
        families.append(other_groups[choose_disjoint_rows(other_groups)])
    return min(families, key=lambda family: _filled_size(family, products) / (family @ abs(products)).sum())


def _occupied_blocks(family: sparse.csr_array, products: sparse.csr_array) -> sparse.csr_array:
    """Return [group, later group], with a 1 where the two have a product."""
    block_sums = family @ abs(products) @ family.T
    return sparse.triu(block_sums, k=1, format="csr").astype(bool).astype(float)


def _filled_size(family: sparse.csr_array, products: sparse.csr_array) -> float:
    """Return the number of entries that the occupied blocks have in a symmetric matrix, once they are full."""
    group_sizes = family.sum(axis=1)
    return float(2 * group_sizes @ _occupied_blocks(family, products) @ group_sizes)


def _centred_on(
    problem: Problem, family: sparse.csr_array, groups: sparse.csr_array, products: sparse.csr_array
) -> Problem:
    """Return the problem with the blocks of this family centred. `groups` are all of its one-hot groups."""
    # Two variables of one group are never both 1. So their product is dropped, and counts in no mean.
    is_exclusive = (groups.T @ groups).astype(bool)
    in_blocks = family.T @ _occupied_blocks(family, products) @ family
    pairs = sparse.coo_array(in_blocks - in_blocks.multiply(is_exclusive))
    pairs.eliminate_zeros()
    if not pairs.nnz:
        return problem

    old_values = np.asarray(products[pairs.row, pairs.col]).ravel()
    keeps_integers = not (old_values % 1).any()  # integers keep the kernel fast
    new_values, linear = _move_means(old_values, problem.linear, pairs, family, keeps_integers)

    upper_places = (np.minimum(pairs.row, pairs.col), np.maximum(pairs.row, pairs.col))
    change = sparse.csr_array((new_values - old_values, upper_places), shape=problem.quadratic.shape)
    quadratic = sparse.csr_array(problem.quadratic - problem.quadratic.multiply(is_exclusive) + change)
    quadratic.eliminate_zeros()

    # Likewise, what the members of a group have in common in their linear terms is a constant.
    group_means = lsqr(groups.T, linear)[0]
    if keeps_integers:
        group_means = np.round(group_means)
    return transformed(
        problem,
        Restated(exact_model(problem)),
        offset=problem.offset + float(group_means.sum()),
        linear=linear - groups.T @ group_means,
        quadratic=quadratic,
    )


def _move_means(
    values: np.ndarray, linear: np.ndarray, pairs: sparse.coo_array, family: sparse.csr_array, keeps_integers: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Move each line's mean to its variable's linear term. Return the pairs' new values, and the new linear terms."""
    group_of = (np.arange(family.shape[0]) @ family).astype(np.int64)
    rows = _lines(pairs.row, group_of[pairs.col], len(linear))
    columns = _lines(pairs.col, group_of[pairs.row], len(linear))
    for _ in range(_ROUNDS):
        for lines in (rows, columns):
            means = np.bincount(lines.line_of_pair, weights=values) / np.bincount(lines.line_of_pair)
            if keeps_integers:
                means = np.round(means)
            values = values - means[lines.line_of_pair]
            linear = linear + np.bincount(lines.variable_of_line, weights=means, minlength=len(linear))
    return values, linear


def _lines(variables: np.ndarray, partner_groups: np.ndarray, variable_count: int) -> _Lines:
    """Sort pairs into lines, given one variable of each pair and the group of the other."""
    codes = partner_groups * variable_count + variables
    distinct_codes, line_of_pair = np.unique(codes, return_inverse=True)
    return _Lines(line_of_pair, variable_of_line=distinct_codes % variable_count)
