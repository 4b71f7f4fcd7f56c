"""The way back from a reduction: judges the user's own model on the bits of its own variables alone.

A reduction (see reductions/reduction.py) adds *helper* bits and constraints. They never decide a result, so a read
whose helper bits are wrong is still judged rightly.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._model.decimals import shortest_decimal
from alf_ray._model.exact_model import ExactModel
from alf_ray._model.transforms import Transform

_BATCH_VALUES = 2**22  # the most factors × reads that are held in memory at once


class NonzeroFlag(NamedTuple):
    """An extra variable that is 1 where a member of an SOS1 set is not 0."""

    variable: int
    zero: float  # the member's value that stands for 0. On a grid, that is a count of steps


class SoftPenalty(NamedTuple):
    """A soft constraint adds weight · violation^power to the objective."""

    weight: float  # negative if the objective is maximised
    power: float


class GridVariable(NamedTuple):
    """A continuous variable whose value is origin + step · count. The problem's bits spell the count."""

    variable: int
    origin: float
    step: float


class Link(NamedTuple):
    """A helper bit z that stands for the product of two bits x and y.

    Three consecutive constraints tie z to its factors: z ≤ x, z ≤ y and x + y − z ≤ 1.
    """

    bit: int
    first_factor: int
    second_factor: int
    first_constraint: int


@dataclass(frozen=True, eq=False)
class Original(Transform):
    """The user's model, in a form whose constraints are linear, so that `ExactModel` can judge them exactly.

    The variables of `model` are the user's own, then the flags, and then monomials of those two. Its constraints are
    the hard ones and then the soft ones.
    """

    model: ExactModel
    low: np.ndarray  # the user's variables are low + spelling·bits
    spelling: sparse.csr_array
    flags: tuple[NonzeroFlag, ...]
    monomial_factors: np.ndarray  # the factors of all monomials, one monomial after another
    monomial_starts: np.ndarray  # [monomial]: where its factors begin
    penalties: tuple[SoftPenalty, ...]  # one for each soft constraint
    grids: tuple[GridVariable, ...]
    links: np.ndarray  # a table with a row for each product bit, whose columns are the fields of `Link`

    @property
    def bit_count(self) -> int:
        """The number of bits that spell the user's variables. The problem's helper bits follow them."""
        return self.spelling.shape[1]

    @property
    def hard_constraint_count(self) -> int:
        """The number of hard constraints. They come first in the problem too, and its helper constraints follow."""
        return len(self.model.bounds) - len(self.penalties)

    def objective(self, x: np.ndarray) -> np.ndarray:
        """Return each read's objective with the penalties of its soft constraints, from bits as [read, bit]."""
        return self._in_batches(self._objective_at, x)

    def violated(self, x: np.ndarray) -> np.ndarray:
        """Return [hard constraint, read]: whether each read violates it, from bits as [read, bit]."""
        hard = slice(self.hard_constraint_count)
        return self._in_batches(lambda values: self.model.violated(values, hard), x)

    def restore_continuous(self, values: list[float]) -> None:
        """In one solution's values, replace each count of a grid's steps by the number that it stands for."""
        for grid in self.grids:
            count = values[grid.variable]
            values[grid.variable] = float(shortest_decimal(grid.origin) + shortest_decimal(grid.step) * count)

    def _in_batches(self, judge: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
        """Apply `judge` to the values of a few reads at a time, and join its results along their last axis."""
        x = np.atleast_2d(x)
        batch_size = max(1, _BATCH_VALUES // max(1, len(self.monomial_factors)))
        starts = range(0, max(1, len(x)), batch_size)  # without reads, one empty batch gives the result its shape
        results = [judge(self._values(x[start : start + batch_size])) for start in starts]
        return np.concatenate(results, axis=-1)

    def _values(self, x: np.ndarray) -> np.ndarray:
        """Return the values of the variables of `model` as [variable, read]."""
        bits = x[:, : self.bit_count].T.astype(float, order="C")
        user_values = self.low[:, None] + self.spelling @ bits
        members, zeros = self._flag_arrays
        values = np.vstack([user_values, user_values[members] != zeros[:, None]])
        if not len(self.monomial_starts):
            return values
        monomials = np.multiply.reduceat(values[self.monomial_factors], self.monomial_starts)
        return np.vstack([values, monomials])

    def _objective_at(self, values: np.ndarray) -> np.ndarray:
        objectives = self.model.objective_at(values)
        if not self.penalties:
            return objectives
        soft = slice(self.hard_constraint_count, None)
        distances = abs(self.model.matrix[soft] @ values - self.model.bounds[soft, None])
        violations = np.where(self.model.violated(values, soft), distances, 0.0)
        weights, powers = self._penalty_arrays
        penalties = weights[:, None] * violations ** powers[:, None]
        # With each read's penalties side by side in memory, their sum does not depend on the other reads.
        penalties_by_read = penalties.T.copy()
        return objectives + penalties_by_read.sum(axis=1)

    @cached_property
    def _flag_arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """The flags' variables, and their zeros."""
        members = np.array([flag.variable for flag in self.flags], int)
        zeros = np.array([flag.zero for flag in self.flags], float)
        return members, zeros

    @cached_property
    def _penalty_arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """The penalties' weights, and their powers."""
        weights = np.array([penalty.weight for penalty in self.penalties], float)
        powers = np.array([penalty.power for penalty in self.penalties], float)
        return weights, powers


def link_table(links: list[Link]) -> np.ndarray:
    """Return the links as a table of integers, with one row for each."""
    return np.array(links, np.int64).reshape(-1, len(Link._fields))
