"""Holds linear constraints and quadratic objectives as sparse arrays, and builds those from polynomials."""

from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._model.reductions.polynomials import Polynomial


class Entries:
    """Collects the entries of a sparse matrix. Entries at the same place add up."""

    def __init__(self) -> None:
        # These take far less memory than lists.
        self._rows = array("i")
        self._columns = array("i")
        self._values = array("d")

    def add(self, row: int, column: int, value: float) -> None:
        self._rows.append(row)
        self._columns.append(column)
        self._values.append(value)

    def matrix(self, height: int, width: int) -> sparse.csr_array:
        """Return the matrix, without stored zeros."""
        places = (np.asarray(self._rows), np.asarray(self._columns))
        matrix = sparse.csr_array((np.asarray(self._values), places), shape=(height, width))
        matrix.eliminate_zeros()
        return matrix


class LinearConstraints(NamedTuple):
    """Constraint k is matrix[k]·v relations[k] bounds[k]."""

    matrix: sparse.csr_array
    relations: Sequence[str]
    bounds: np.ndarray

    @classmethod
    def from_polynomials(
        cls, polynomials: Sequence[Polynomial], relations: Sequence[str], variable_count: int
    ) -> "LinearConstraints":
        """Return the constraints "polynomial relation 0". Each polynomial must be linear."""
        bounds = np.array([0.0 - terms.get((), 0) for terms in polynomials], float)  # 0.0 − 0.0 is 0, and not −0
        return cls(_linear_terms(polynomials, variable_count), relations, bounds)


class QuadraticObjective(NamedTuple):
    """The objective offset + linear·v + vᵀ products v."""

    offset: float
    linear: np.ndarray
    products: sparse.csr_array

    @classmethod
    def from_polynomial(cls, terms: Polynomial, variable_count: int) -> "QuadraticObjective":
        """Return the arrays of a polynomial, whose degree must be at most 2."""
        products = Entries()
        for monomial, coefficient in terms.items():
            if len(monomial) == 2:
                first, second = monomial
                products.add(first, second, coefficient)
        return cls(
            offset=float(terms.get((), 0)),
            linear=_linear_terms([terms], variable_count).toarray()[0],
            products=products.matrix(variable_count, variable_count),
        )


def _linear_terms(polynomials: Sequence[Polynomial], variable_count: int) -> sparse.csr_array:
    """Return a matrix with a row for each polynomial, which holds the coefficients of its linear terms."""
    entries = Entries()
    for row, terms in enumerate(polynomials):
        for monomial, coefficient in terms.items():
            if len(monomial) == 1:
                entries.add(row, monomial[0], coefficient)
    return entries.matrix(len(polynomials), variable_count)
