"""The bounds on whole numbers that linear constraints imply."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from alf_ray._model.decimals import EXACT_SUMS, uncertainty
from alf_ray._model.sparse_rows import resolves_rows

_ROUNDS = 20  # each passes a bound on by one row
_SOLVED_BOUNDS = 200  # that linear programs are solved for, at a few milliseconds each
_SLOP = 1e-6  # so that rounding never cuts a feasible value off
_SHARE = 1e-11  # likewise, as the least share of a row's terms


def implied_bounds(
    matrix: sparse.csr_array, relations: Sequence[str], bounds: Sequence[float], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """[low, high], which keep every feasible point. First row by row, then from all rows for those still infinite."""
    kinds, sides = np.array(relations, str), np.asarray(bounds, float)
    upper, lower = np.flatnonzero(kinds != ">="), np.flatnonzero(kinds != "<=")
    rows = sparse.coo_array(sparse.vstack([matrix[upper], -matrix[lower]]))  # rows·v ≤ most
    rows.eliminate_zeros()
    most, box = np.concatenate([sides[upper], -sides[lower]]), np.array([low, high])
    shares = np.full(len(most), _SHARE)  # by which each row's terms may be off
    np.maximum.at(shares, rows.row, 2 * uncertainty(rows.data) / abs(rows.data))
    shares = np.maximum(shares, uncertainty(most) / np.where(most == 0, 1, abs(most)))
    for _ in range(_ROUNDS):
        before, box = box, _by_rows(rows, most, shares, box)
        if (before == box).all() or (box[0] > box[1]).any():
            break
    reach = abs(rows) @ np.where(np.isinf(box), 1, abs(box)).max(axis=0) + abs(most)
    if rows.nnz and (box[0] <= box[1]).all() and resolves_rows(rows.tocsr(), reach):
        for side, column in np.argwhere(np.isinf(box))[:_SOLVED_BOUNDS]:
            if not np.isfinite(found := _by_program(rows, most, shares.max(), box, side, column)):
                break  # the model is refused in any case
            box[side, column] = found
    return box


def _by_rows(rows: sparse.coo_array, most: np.ndarray, shares: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Each term is at most the row's side, less the least that its other terms can be."""
    positive = rows.data > 0
    least = rows.data * np.where(positive, box[0, rows.col], box[1, rows.col])
    endless, least = np.isinf(least), np.where(np.isinf(least), 0.0, least)
    others = np.bincount(rows.row, least, len(most))[rows.row] - least
    known = np.bincount(rows.row, endless, len(most))[rows.row] == endless
    # Sums of large or fractional terms are off by a share of those terms.
    reach = np.bincount(rows.row, abs(least), len(most)) + abs(most)
    inexact = (np.bincount(rows.row, rows.data % 1, len(most)) + most % 1 > 0) | (reach >= EXACT_SUMS)
    limit, box = ((most + shares * reach * inexact)[rows.row] - others) / rows.data, box.copy()
    np.minimum.at(box[1], rows.col[known & positive], np.floor(limit[known & positive] + _SLOP))
    np.maximum.at(box[0], rows.col[known & ~positive], np.ceil(limit[known & ~positive] - _SLOP))
    return box + 0.0


def _by_program(
    rows: sparse.coo_array, most: np.ndarray, share: float, box: np.ndarray, side: int, column: int
) -> float:
    from scipy.optimize import linprog

    cost = np.where(np.arange(box.shape[1]) == column, -1.0 if side else 1.0, 0.0)
    solved = linprog(cost, rows, most, bounds=box.T, options={"time_limit": 2})
    if not solved.success:
        return np.inf
    slop = _SLOP + max(1e-9, share) * abs(solved.x).max()
    return np.floor(solved.x[column] + slop) if side else np.ceil(solved.x[column] - slop)
