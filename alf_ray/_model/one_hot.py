"""One-hot groups: the rows which say that just one of their variables is 1."""

import numpy as np
from scipy import sparse

from alf_ray._model.problem import Problem
from alf_ray._model.sparse_rows import by_entry, by_row


def one_hot_rows(problem: Problem) -> np.ndarray:
    rows = problem.matrix
    unlike = by_row(np.logical_or, rows, rows.data != by_entry(rows, problem.bounds))
    return np.flatnonzero((np.array(problem.relations, str) == "=") & (np.diff(rows.indptr) > 1) & ~unlike)


def disjoint(rows: sparse.csr_array) -> np.ndarray:
    """Flags for the rows that share no variable with an earlier flagged one."""
    taken, flags = np.zeros(rows.shape[1], bool), np.zeros(rows.shape[0], bool)
    for k, members in enumerate(np.split(rows.indices, rows.indptr[1:-1])[: len(flags)]):
        if not taken[members].any():
            taken[members] = flags[k] = True
    return flags
