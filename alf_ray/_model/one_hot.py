"""Finds one-hot constraints: those which say that exactly one of their variables is 1."""

import numpy as np
from scipy import sparse

from alf_ray._model.problem import Problem
from alf_ray._model.sparse_rows import by_entry, by_row, entries_of


def one_hot_constraints(problem: Problem) -> np.ndarray:
    """Return the indices of the equalities of several variables in which every coefficient equals the bound."""
    matrix = problem.matrix
    is_equality = np.array(problem.relations, str) == "="
    has_several_variables = np.diff(matrix.indptr) > 1
    has_other_coefficient = by_row(np.logical_or, matrix, matrix.data != by_entry(matrix, problem.bounds))
    return np.flatnonzero(is_equality & has_several_variables & ~has_other_coefficient)


def choose_disjoint_rows(matrix: sparse.csr_array) -> np.ndarray:
    """Choose, from the top, each row that shares no variable with a row already chosen. Return a flag for each row."""
    is_chosen = np.zeros(matrix.shape[0], bool)
    is_taken = np.zeros(matrix.shape[1], bool)
    for row in range(matrix.shape[0]):
        variables = matrix.indices[entries_of(matrix, row)]
        if not is_taken[variables].any():
            is_taken[variables] = True
            is_chosen[row] = True
    return is_chosen
