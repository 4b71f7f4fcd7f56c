"""The products between one-hot groups, with their means moved to the linear terms.

Just one x_j of a one-hot group is 1. So Σ_j w·x_i·x_j is w·x_i on every feasible x, and w may move from one to the
other. An annealer has to pass through states in which a group is empty. With the means gone, what it gains there
depends far less on the other variables, so a smaller weight holds the group, and the couplings need fewer bits.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from alf_ray._model.one_hot import disjoint, one_hot_rows
from alf_ray._model.problem import Problem, exact_model, transformed
from alf_ray._model.transforms import Restated

_FILL = 1.5  # the factor by which the products may grow. Centring fills in every block that has one
_ROUNDS = 3  # each takes out the means along both sides of the blocks
_LEAST_GAIN = 0.9  # the share of the products' sum of squares that may remain


def centred(problem: Problem) -> Problem:
    rows = problem.matrix[one_hot_rows(problem)].astype(bool).astype(float)
    products = sparse.csr_array(problem.quadratic + problem.quadratic.T)
    if not products.nnz or not rows.nnz:
        return problem
    # A permutation has two families of disjoint groups. Its products are dense blocks in only one, if they are sparse.
    first = disjoint(rows)
    families = [rows[first], *([rest[disjoint(rest)]] if (rest := rows[~first]).nnz else [])]
    groups = min(families, key=lambda family: _filled(family, products) / (family @ abs(products)).sum())
    if not 0 < _filled(groups, products) <= _FILL * products.nnz:
        return problem
    found = _centred(problem, groups, products, rows)
    return found if (found.quadratic.data**2).sum() < _LEAST_GAIN * (problem.quadratic.data**2).sum() else problem


def _blocks(groups: sparse.csr_array, products: sparse.csr_array) -> sparse.csr_array:
    """[group, later group]: whether they have a product."""
    return sparse.triu(groups @ abs(products) @ groups.T, k=1, format="csr").astype(bool).astype(float)


def _filled(groups: sparse.csr_array, products: sparse.csr_array) -> float:
    sizes = groups.sum(axis=1)
    return float(2 * sizes @ _blocks(groups, products) @ sizes)


def _centred(problem: Problem, groups: sparse.csr_array, products: sparse.csr_array, rows: sparse.csr_array) -> Problem:
    pairs, exclusive = groups.T @ _blocks(groups, products) @ groups, (rows.T @ rows).astype(bool)
    pairs = sparse.coo_array(pairs - pairs.multiply(exclusive))  # those that can both be 1
    pairs.eliminate_zeros()
    if not pairs.nnz:
        return problem
    n, group = len(problem.linear), (np.arange(groups.shape[0]) @ groups).astype(np.int64)
    before = np.asarray(products[pairs.row, pairs.col]).ravel()
    values, linear, integral = before.copy(), problem.linear.copy(), not (before % 1).any()
    sides = [np.unique(group[j] * n + i, return_inverse=True) for i, j in (pairs.coords, pairs.coords[::-1])]
    for keys, which in sides * _ROUNDS:
        means = np.bincount(which, values) / np.bincount(which)
        means = np.round(means) if integral else means  # whole numbers keep the kernel fast
        values -= means[which]
        linear += np.bincount(keys % n, means, n)
    change = sparse.csr_array((values - before, (np.minimum(*pairs.coords), np.maximum(*pairs.coords))), (n, n))
    quadratic = sparse.csr_array(problem.quadratic - problem.quadratic.multiply(exclusive) + change)
    quadratic.eliminate_zeros()
    shifts = lsqr(rows.T, linear)[0]  # likewise, each row's share of the linear terms is a constant
    shifts = np.round(shifts) if integral else shifts
    linear, offset = linear - rows.T @ shifts, problem.offset + float(shifts.sum())
    return transformed(problem, Restated(exact_model(problem)), offset=offset, linear=linear, quadratic=quadratic)
