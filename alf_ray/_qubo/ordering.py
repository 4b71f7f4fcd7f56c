"""The order in which a sweep visits the variables.

In a read of a few sweeps the order matters. dwave-samplers visits a QUBO's variables in the order of their labels,
if it can sort them, so a setting that is meant for it must be measured in that order too.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from alf_ray._model.problem import Problem
from alf_ray._qubo.encoding import Encoding


def by_label(encoding: Encoding) -> tuple[Encoding, np.ndarray]:
    """The encoding with its variables in that order, and the place of each of the original's in it."""
    labels = encoding.problem.labels
    if labels and encoding.bits.any() and not all(isinstance(label, str) for label in labels):
        return encoding, np.arange(len(labels))  # slack bits have text for labels, so these cannot be sorted
    return _reordered(encoding)


@lru_cache(maxsize=8)
def _reordered(encoding: Encoding) -> tuple[Encoding, np.ndarray]:
    problem, order = _sorted(encoding.problem)
    rows = encoding.rows[:, order].sorted_indices()
    return replace(encoding, problem=problem, rows=rows), np.argsort(order)


@lru_cache(maxsize=8)
def _sorted(problem: Problem) -> tuple[Problem, np.ndarray]:
    """Only what annealing needs is moved: not the names."""
    labels: tuple = problem.labels or problem.variables
    try:
        order = np.array(sorted(range(len(labels)), key=labels.__getitem__))
    except TypeError:
        order = np.arange(len(labels))
    pairs = sparse.csr_array(sparse.triu((problem.quadratic + problem.quadratic.T)[order][:, order], k=1))
    moved = replace(problem, linear=problem.linear[order], quadratic=pairs, matrix=problem.matrix[:, order])
    return moved, order
