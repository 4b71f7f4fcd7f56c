"""Turns the matrix Q that an MPS file lists for the objective or a constraint into products of columns.

The name of the section says what the entries mean:

    QCMATRIX             all of Q, for xᵀQx
    QMATRIX              all of Q, for ½ xᵀQx
    QUADOBJ, QSECTION    one triangle of Q, for ½ xᵀQx
"""

import math
from collections.abc import Iterator

from alf_ray._errors import InputError
from alf_ray._model.readers.draft import Draft
from alf_ray._text import warn

QUADRATIC_SECTIONS = ("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX")
_SYMMETRY_TOLERANCE = 1e-9  # relative: it allows for rounding in the last digits that a writer prints


class QuadraticMatrix:
    """The entries that a section lists for one row. Those at the same place add up."""

    def __init__(self, section: str) -> None:
        self.section = section
        self._entries: dict[tuple[int, int], float] = {}

    def add(self, first: int, second: int, value: float) -> None:
        self._entries[first, second] = self._entries.get((first, second), 0.0) + value

    def check(self, draft: Draft) -> None:
        """Refuse a QMATRIX that is not symmetric, and warn of a triangle that has entries on both sides."""
        if self.section == "QMATRIX":
            self._check_symmetric(draft)
        elif self.section != "QCMATRIX":
            self._warn_if_not_triangular(draft)

    def products(self) -> Iterator[tuple[int, int, float]]:
        """Yield the two columns and the coefficient of each product."""
        for (first, second), value in self._entries.items():
            if self.section == "QCMATRIX":
                yield first, second, value
            elif self.section == "QMATRIX" or first == second:
                yield first, second, value / 2
            else:  # the entry stands for its mirror image too, which cancels the half
                yield first, second, value

    def _check_symmetric(self, draft: Draft) -> None:
        for (first, second), value in self._entries.items():
            mirrored = self._entries.get((second, first), 0.0)
            if not math.isclose(value, mirrored, rel_tol=_SYMMETRY_TOLERANCE):
                raise InputError(
                    f"{draft.path}: QMATRIX must be symmetric, but has {value:g} for {_names(draft, first, second)} "
                    f"and {mirrored:g} the other way round. For one triangle, call the section QUADOBJ."
                )

    def _warn_if_not_triangular(self, draft: Draft) -> None:
        for (first, second), value in reversed(self._entries.items()):
            if first != second and value and self._entries.get((second, first)):
                warn(
                    f"{draft.path}: {self.section} lists {_names(draft, first, second)} both ways round, and both are "
                    "counted, as in Gurobi and SCIP. If the section holds the whole matrix, call it QMATRIX."
                )
                return


def _names(draft: Draft, first: int, second: int) -> str:
    names = list(draft.columns)
    return f"{names[first]}, {names[second]}"
