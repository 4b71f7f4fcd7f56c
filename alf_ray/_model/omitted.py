"""Gives a solution the values of the user's variables that a `Problem` does not hold as they are."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from alf_ray._model.decimals import shortest_decimal
from alf_ray._model.transforms import Transform


class OmittedVariable(NamedTuple):
    """A variable whose value is (constant + Σ coefficient·variable) ÷ divisor, clipped to its bounds.

    A fixed or unused variable has only the constant. A slack variable has the other terms of its equality. A variable
    with a domain such as 0, 3, 6, 9 has one term, under its own name: the problem counts its steps.
    """

    # Archives hold these fields by position.
    name: str
    constant: float
    terms: tuple[tuple[str, float], ...] = ()  # a variable's name and its coefficient
    divisor: float = 1.0
    lower: float = -math.inf
    upper: float = math.inf
    integer: bool = False

    def value(self, solution: Mapping[Any, float]) -> float:
        """Return its value, given those of the variables in its terms."""
        total: Fraction = shortest_decimal(self.constant)
        for name, coefficient in self.terms:
            total += shortest_decimal(coefficient) * shortest_decimal(solution[name])
        unclipped = float(total / shortest_decimal(self.divisor))
        value = min(max(unclipped, self.lower), self.upper)
        return round(value) if self.integer else value


@dataclass(frozen=True, eq=False)
class Omission(Transform):
    """These variables were left out. Each may depend on those before it."""

    variables: tuple[OmittedVariable, ...]

    def restore(self, solution: dict[Any, float]) -> None:
        """Add their values to a solution."""
        for variable in self.variables:
            solution[variable.name] = variable.value(solution)
