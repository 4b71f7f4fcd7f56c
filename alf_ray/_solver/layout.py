"""A problem as the search's kernel takes it. All structure is found from the rows alone."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._model.one_hot import disjoint, one_hot_rows
from alf_ray._model.problem import Problem, links_of, tolerance
from alf_ray._model.sparse_rows import by_entry, by_row
from alf_ray._qubo.encoding import minimised

FIXED, FREE = -2, -1  # in place of a variable's group. A product bit counts as fixed, since it follows its factors
_TABLE_WIDTH, _MOST_CELLS = 2500, 2**22  # tables of 50 and 16 MB
_FIXING_ROUNDS = 5


class Sparse(NamedTuple):
    start: np.ndarray
    indices: np.ndarray
    value: np.ndarray


class Layout(NamedTuple):
    couplings: Sparse  # of f, in minimisation form
    table: np.ndarray  # the same for the first variables, which have them all. Empty if they are too many
    rows: Sparse  # without one-hot groups and the rows that tie product bits, which no move breaks
    columns: Sparse
    plain: int  # the first so many rows have no product bit
    movable: np.ndarray  # the variables that a move may begin with
    group: np.ndarray  # [variable]
    members: Sparse  # of each one-hot group
    case: np.ndarray  # [variable]: members of two groups have the same one if they are in the same rows
    cell: np.ndarray  # [group, case]: its member, or −1
    integer: np.ndarray  # [variable]: the integer that it is a bit of, or −1
    bits: Sparse  # of each integer, with their weights
    products: Sparse  # [variable]: the product bits that it is a factor of
    factors: np.ndarray  # [product bit, 2]
    products_cost: bool  # whether f depends on any


class Prepared(NamedTuple):
    layout: Layout
    linear: np.ndarray
    couplings: sparse.csr_array
    rows: sparse.csr_array
    sides: np.ndarray  # [row, (low, high)]
    constraint: np.ndarray  # [row]: its place in the problem
    values: np.ndarray  # of the fixed variables, and 0 for the others
    links: np.ndarray


@lru_cache(maxsize=4)
def prepare(problem: Problem) -> Prepared:
    n, (linear, couplings) = len(problem.variables), minimised(problem)
    links = links_of(problem)
    is_product, (rows, sides) = np.isin(np.arange(n), links[:, 0]), _scaled_rows(problem)
    least, most = _implied_values(rows, sides)
    free = (least < most) & ~is_product

    hot = one_hot_rows(problem)
    hot = hot[(abs(rows[hot]) @ (is_product + least) == 0) & (abs(rows[hot]) @ free > 0)]
    hot = hot[disjoint(rows[hot])]
    members = sparse.csr_array(rows[hot].multiply(free))
    members.eliminate_zeros()
    group = np.where(free, FREE, FIXED)
    group[members.indices] = by_entry(members, np.arange(len(hot)))

    lowest, highest = _reach(rows, least * ~is_product, np.maximum(most, is_product))
    kept = (lowest < sides[:, 0]) | (highest > sides[:, 1])
    kept[hot] = kept[links[:, 3:] + np.arange(3)] = False
    mixed = abs(rows) @ is_product > 0
    order = np.concatenate([np.flatnonzero(kept & ~mixed), np.flatnonzero(kept & mixed)])
    rows = rows[order]

    pairs = couplings.tocoo()  # two members of a group are never both 1
    apart = (group[pairs.row] < 0) | (group[pairs.row] != group[pairs.col])
    couplings = sparse.csr_array((pairs.data[apart], (pairs.row[apart], pairs.col[apart])), (n, n))
    width = couplings.indices.max(initial=-1) + 1
    width *= width <= _TABLE_WIDTH
    factors = np.zeros((n, 2), np.int64)
    factors[links[:, 0]] = links[:, 1:3]
    products = sparse.csr_array((np.ones(2 * len(links)), (links[:, 1:3].ravel(), links[:, 0].repeat(2))), (n, n))
    layout = Layout(
        _sparse(couplings),
        couplings[:width, :width].toarray(),
        _sparse(rows),
        _sparse(rows.T),
        int((kept & ~mixed).sum()),
        np.flatnonzero(free),
        group,
        _sparse(members),
        *_cases(rows, group, len(hot)),
        *_integers(problem, group),
        _sparse(products),
        factors,
        bool((abs(linear) + abs(couplings).sum(axis=1))[is_product].any()),
    )
    return Prepared(layout, linear, couplings, rows, sides[order], order, least * ~is_product, links)


def _sparse(matrix: sparse.sparray) -> Sparse:
    rows = sparse.csr_array(matrix).sorted_indices()
    return Sparse(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data.astype(float))


def _scaled_rows(problem: Problem) -> tuple[sparse.csr_array, np.ndarray]:
    """With a mean coefficient near 1, by a power of two, which rounds nothing. Running sums of fractions drift."""
    rows, relations = problem.matrix.copy(), np.array(problem.relations, str)
    total, fractional = abs(rows).sum(axis=1), by_row(np.logical_or, rows, rows.data % 1 != 0)
    slop = np.maximum(tolerance(problem), 1e-12 * total * fractional)
    low = np.where(relations == "<=", -np.inf, problem.bounds - slop)
    high = np.where(relations == ">=", np.inf, problem.bounds + slop)
    scale = 2.0 ** -np.round(np.log2(np.where(total > 1e-300, total / np.maximum(1, np.diff(rows.indptr)), 1)))
    rows.data *= by_entry(rows, scale)
    return rows, np.column_stack([low, high]) * scale[:, None]


def _reach(rows: sparse.csr_array, least: np.ndarray, most: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rising, falling = rows.maximum(0), rows.minimum(0)
    return rising @ least + falling @ most, rising @ most + falling @ least


def _implied_values(rows: sparse.csr_array, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each variable's least and most. It is fixed if one row rules out its other value."""
    least, most = np.zeros(rows.shape[1]), np.ones(rows.shape[1])
    for _ in range(_FIXING_ROUNDS):
        lowest, highest = _reach(rows, least, most)
        size, undecided = abs(rows.data), (least < most)[rows.indices]
        over, under = (
            undecided & (size > by_entry(rows, room)) for room in (sides[:, 1] - lowest, highest - sides[:, 0])
        )
        if not (over | under).any():
            break
        most[rows.indices[np.where(rows.data > 0, over, under)]] = 0
        least[rows.indices[np.where(rows.data > 0, under, over)]] = 1
        least = np.minimum(least, most)
    return least, most


def _cases(rows: sparse.csr_array, group: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """In a permutation or an assignment, a case is a place or an agent: what two groups can swap."""
    marks = rows.T.astype(bool).astype(np.uint64) @ np.random.PCG64(0).random_raw(rows.shape[0])
    grouped, case = np.flatnonzero(group >= 0), np.zeros(len(group), np.int64)
    distinct, case[grouped] = np.unique(marks[grouped], return_inverse=True)
    if groups < 2 or not 1 < len(distinct) <= min(len(grouped) / 2, _MOST_CELLS / groups):
        return case, np.empty((0, 0), np.int32)
    cell = np.full((groups, len(distinct)), -1, np.int32)
    cell[group[grouped], case[grouped]] = grouped
    return case, cell


def _integers(problem: Problem, group: np.ndarray) -> tuple[np.ndarray, Sparse]:
    integer, first, spelled = np.full(len(group), -1), 0, list[tuple[int, tuple[int, ...]]]()
    for one in problem.integers or ():
        own = slice(first, first := first + len(one.weights))
        if len(one.weights) > 1 and (group[own] == FREE).all():
            integer[own] = len(spelled)
            spelled.append((own.start, one.weights))
    starts = np.cumsum([0, *(len(weights) for _, weights in spelled)]).astype(np.uint32)
    values = np.array([weight for _, weights in spelled for weight in weights], float)
    return integer, Sparse(starts, np.flatnonzero(integer >= 0).astype(np.uint32), values)
