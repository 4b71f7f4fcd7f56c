"""A rule: a few factors for each kind of constraint, which mean the same on any instance.

`fit` searches for one, and turns it into an instance's setting (`_strategies/fit/candidate.py`).
"""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from alf_ray._limits import MAX_SWEEPS
from alf_ray._schema import Number

Positive = Annotated[Number, Field(gt=0)]  # the bounds are checked when a recipe is read
_Power = Annotated[Number, Field(ge=-10, le=10)]


class Kind(NamedTuple):
    """A class of constraints, found from the rows alone. A row and its negation are of one kind."""

    relation: str  # "=", ">=" if every term adds room, else "<="
    unit: bool  # whether all its coefficients have one size
    tight: bool

    @property
    def loose(self) -> bool:
        """Whether there is a choice between slack bits and none."""
        return self.relation != "=" and not self.tight

    def __str__(self) -> str:
        words = f" {'unit' if self.unit else 'general'}{' tight' * self.tight}"
        return self.relation + words * (self != PRODUCT)


PRODUCT = Kind("product", unit=True, tight=True)  # the rows that tie a product bit to its factors
KINDS = [Kind(r, unit, tight) for r in ("=", "<=", ">=") for unit in (True, False) for tight in (True, False)]
KINDS = [kind for kind in KINDS if not (kind.relation == "=" and kind.tight)] + [PRODUCT]


def is_loose(kind: str) -> bool:
    return any(one.loose and str(one) == kind for one in KINDS)


@dataclass(frozen=True)
class KindRule:
    """For one kind of constraint."""

    slack: Literal["lean", "drop", "none"]
    mu: Positive  # the weight, as a multiple of its scale
    price: Number  # a multiple of the row's price in the relaxation
    margin: Number  # room to aim at, beyond what the relaxation leaves


@dataclass(frozen=True)
class Growth:
    """The power of the size in each factor. A loose kind's margin grows so much for each factor of e."""

    mu: _Power = 0.0
    margin: _Power = 0.0
    hot: _Power = 0.0
    cold: _Power = 0.0
    sweeps: _Power = 1.0


@dataclass(frozen=True)
class Rule:
    kinds: dict[str, KindRule]
    spread: _Power  # the power of a row's own strength in its weight
    hot: Positive | None  # multiples of the energy scale. None for a sampler without temperatures
    cold: Positive | None
    sweeps: Annotated[Number, Field(gt=0, le=MAX_SWEEPS)] | None  # None leaves them to the study
    variables: Positive | None = None  # the size that the factors are for. None if they are the same at any
    presolve: bool = False  # whether it is for the presolved model: see `presolve.py`
    growth: Growth = Growth()

    def at(self, variables: int) -> "Rule":
        """For an instance of this size."""
        if not self.variables:
            return self
        size, by = variables / self.variables, self.growth
        kinds = {
            name: replace(own, mu=own.mu * size**by.mu, margin=own.margin + by.margin * math.log(size) * is_loose(name))
            for name, own in self.kinds.items()
        }
        hot, cold = self.hot and self.hot * size**by.hot, self.cold and self.cold * size**by.cold
        sweeps = self.sweeps and self.sweeps * size**by.sweeps
        return Rule(kinds, self.spread, hot, cold and min(cold, hot or cold), sweeps, presolve=self.presolve)
