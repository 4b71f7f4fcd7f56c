"""A model as a reader hands it over, with all that a Problem cannot hold as it is."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._model.problem import Sense
from alf_ray._model.reductions.integers import Columns
from alf_ray._model.reductions.polynomials import Polynomial, degree


class Constraint(NamedTuple):
    """`terms` `relation` 0."""

    name: str
    terms: Polynomial
    relation: str
    indicator: tuple[int, int] | None = None  # it applies only while this binary variable has this value
    weight: float | None = None  # if it is soft: what one unit of violation costs
    squared: bool = False  # whether that violation is squared first

    @property
    def is_linear(self) -> bool:
        return self.indicator is None and self.weight is None and degree(self.terms) <= 1


class Sos1(NamedTuple):
    """At most one of these variables is other than 0."""

    name: str
    members: Sequence[int]


@dataclass(frozen=True)
class Statement:
    columns: Columns
    objective: Polynomial
    constraints: Sequence[Constraint]
    sense: Sense = "min"
    sets: Sequence[Sos1] = ()


class Entries:
    """The entries of a sparse matrix. Those at one place add up."""

    def __init__(self) -> None:
        self._rows, self._columns, self._values = array("i"), array("i"), array("d")

    def add(self, row: int, column: int, value: float) -> None:
        self._rows.append(row)
        self._columns.append(column)
        self._values.append(value)

    def matrix(self, height: int, width: int) -> sparse.csr_array:
        places = np.asarray(self._rows), np.asarray(self._columns)
        found = sparse.csr_array((np.asarray(self._values), places), shape=(height, width))
        found.eliminate_zeros()
        return found


def as_rows(linear: Sequence[Polynomial], width: int) -> tuple[sparse.csr_array, np.ndarray]:
    """The linear terms of each as a matrix, and minus their constants: the right-hand sides."""
    entries = Entries()
    for k, terms in enumerate(linear):
        for monomial, value in terms.items():
            if len(monomial) == 1:
                entries.add(k, monomial[0], value)
    return entries.matrix(len(linear), width), np.array([0.0 - terms.get((), 0) for terms in linear], float)


def as_objective(quadratic: Polynomial, width: int) -> tuple[float, np.ndarray, sparse.csr_array]:
    """The constant, the linear terms and the products."""
    products = Entries()
    for monomial, value in quadratic.items():
        if len(monomial) == 2:
            products.add(*monomial, value)
    return float(quadratic.get((), 0)), as_rows([quadratic], width)[0].toarray()[0], products.matrix(width, width)


def distinct(names: Sequence[str]) -> list[str]:
    """A name that comes again becomes `name (2)`, `name (3)`, …"""
    taken, counts, found = set(names), dict.fromkeys(names, 0), []
    for name in names:
        counts[name] += 1
        label = name
        if counts[name] > 1:
            while (label := f"{name} ({counts[name]})") in taken:
                counts[name] += 1
        found.append(label)
    return found
