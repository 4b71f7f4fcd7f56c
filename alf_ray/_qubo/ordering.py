"""Reorders an encoding's variables, so that a sweep visits them in the order of their labels.

In a read of a few sweeps the order matters. dwave-samplers visits a QUBO's variables in the order of their labels,
if it can sort them, so a setting that is meant for it must be measured in that order too.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._model.problem import Problem
from alf_ray._qubo.encoding import Encoding


class ReorderedEncoding(NamedTuple):
    encoding: Encoding
    places: np.ndarray  # [variable of the given encoding]: its index in this one


def sorted_by_label(encoding: Encoding) -> ReorderedEncoding:
    """Return the encoding with its variables sorted by label. They keep their order if the labels cannot be sorted."""
    labels = encoding.problem.labels
    # Slack bits have text for labels, which cannot be sorted together with labels of other types.
    if labels and encoding.slack_bit_counts.any() and not all(isinstance(label, str) for label in labels):
        return ReorderedEncoding(encoding, places=np.arange(len(labels)))
    return _sorted_encoding(encoding)


@lru_cache(maxsize=8)
def _sorted_encoding(encoding: Encoding) -> ReorderedEncoding:
    problem, order = _sorted_problem(encoding.problem)
    rows = encoding.slack_matrix[:, order].sorted_indices()
    return ReorderedEncoding(replace(encoding, problem=problem, slack_matrix=rows), places=np.argsort(order))


@lru_cache(maxsize=8)
def _sorted_problem(problem: Problem) -> tuple[Problem, np.ndarray]:
    """Return the problem with its variables sorted, and the former index of each.

    Only the arrays that annealing needs are moved. The names and the transforms are not, so it cannot judge a solution.
    """
    labels: tuple = problem.labels or problem.variables
    try:
        order = np.array(sorted(range(len(labels)), key=lambda variable: labels[variable]))
    except TypeError:
        order = np.arange(len(labels))
    symmetric = (problem.quadratic + problem.quadratic.T)[order][:, order]
    quadratic = sparse.csr_array(sparse.triu(symmetric, k=1))
    return replace(problem, linear=problem.linear[order], quadratic=quadratic, matrix=problem.matrix[:, order]), order
