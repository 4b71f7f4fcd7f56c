"""Continuous variables on a grid: origin + step·k, where the count k is an integer like any other."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from alf_ray._errors import InputError
from alf_ray._model.reductions.integers import Columns
from alf_ray._model.reductions.polynomials import Polynomial, add, exact
from alf_ray._text import some

Step = float | Mapping[Any, float] | None  # one for all, or by name with "*" for the others
OTHERS = "*"
_SUGGESTED_VALUES = 16  # at least, and fewer than ten times as many


class Grid(NamedTuple):
    origin: float
    step: float

    @classmethod
    def through(cls, value: float, step: float) -> "Grid":
        """Return the grid that holds this value, with the least origin that is not negative."""
        return cls(float(exact(value) % exact(step)), float(step))

    def form(self, variable: int) -> Polynomial:
        return add({(): exact(self.origin), (variable,): exact(self.step)})

    def zero(self) -> float:
        """The count at which it is 0. That need not be whole."""
        return float(-Fraction(exact(self.origin)) / exact(self.step))


def steps_by_name(step: Step) -> dict[str, float]:
    steps = {} if step is None else step if isinstance(step, Mapping) else {OTHERS: step}
    for name, size in steps.items():
        if isinstance(size, bool) or not isinstance(size, Real) or not 0 < float(size) < math.inf:
            raise InputError(
                f"step{'' if name == OTHERS else f' of {name}'} should be a number above 0, not {size!r:.40}"
            )
    return {str(name): float(size) for name, size in steps.items()}


def grids_of(columns: Columns, step: Step, where: str) -> dict[int, Grid]:
    """By variable. A grid starts at the lower bound that the model states, or else runs through 0."""
    steps, continuous = steps_by_name(step), np.flatnonzero(columns.continuous).tolist()
    names = {i: {columns.names[i], str((columns.labels or columns.names)[i])} for i in continuous}
    if unknown := steps.keys() - {OTHERS}.union(*names.values()):
        raise InputError(f"{where}: a step is given for {some(sorted(unknown))}, which is no continuous variable here")
    chosen = {
        i: next((steps[name] for name in sorted(own) if name in steps), steps.get(OTHERS)) for i, own in names.items()
    }
    if left := [i for i, size in chosen.items() if size is None and columns.low[i] != columns.high[i]]:
        ranges = (columns.high - columns.low)[left]
        narrowest = ranges.min() if 0 < ranges.min() < 1e15 else 2.0
        raise InputError(
            f"{where}: these variables are continuous: {some([columns.names[i] for i in left])}. Put them on a grid, "
            f"such as with --step {10.0 ** math.floor(math.log10(narrowest / _SUGGESTED_VALUES)):g} (`step` in Python "
            "and in an experiment file), or declare them binary or integer."
        )
    starts = columns.low if columns.origin is None else columns.origin
    starts = np.where(columns.low == columns.high, columns.low, np.where(abs(starts) < 1e15, starts, 0.0))
    return {i: Grid(float(starts[i]), size or 1.0) for i, size in chosen.items()}


def no_solution_on_grid(names: Sequence[str]) -> str:
    """Return the message for a grid that has no feasible point. It proves nothing about the model."""
    return (
        f"the grid that stands in for {some(names)} has no feasible solution. The model itself may have one: "
        "try another --step (`step` in Python and in an experiment file)."
    )


def counted(columns: Columns, grids: Mapping[int, Grid]) -> Columns:
    """Return the columns with each variable on a grid replaced by the integer that counts its steps."""
    continuous = np.broadcast_to(columns.continuous, len(columns.names)).copy()
    continuous[list(grids)] = False
    low, high = np.array([columns.low, columns.high], float)
    for i, grid in grids.items():
        for ends in (low, high):
            if abs(ends[i]) < 1e15:
                ends[i] = Fraction(exact(ends[i]) - exact(grid.origin)) / exact(grid.step)
            else:
                ends[i] = math.copysign(math.inf, ends[i])
    return replace(columns, low=low, high=high, continuous=continuous)
