"""A rule: a few factors for each kind of constraint, which mean the same on any instance.

Each factor multiplies a scale that an instance can supply without annealing. `fit` searches for a rule, and turns it
into an instance's setting (`_strategies/fit/candidate.py`). The types are here, below the samplers, because a point
remembers the rule that it came from. Their fields are the keys of a recipe file, which docs/fit.md describes.
"""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from alf_ray._limits import MAX_SWEEPS
from alf_ray._schema import Number

# The bounds of these types are checked only when a recipe is read.
Positive = Annotated[Number, Field(gt=0)]
_Power = Annotated[Number, Field(ge=-10, le=10)]

RuleSlack = Literal["lean", "drop", "none"]  # the encodings of an inequality that a rule can choose: see encoding.py


class Kind(NamedTuple):
    """A class of constraints, found from the coefficients alone. A constraint and its negation are of one kind."""

    relation: str  # "=" for an equality, ">=" if every term adds slack, else "<="
    unit: bool  # whether all its coefficients have one size
    tight: bool  # whether its slack is 0 or 1 whenever it is met

    @property
    def is_loose(self) -> bool:
        """Whether it is an inequality that is not tight. Only then is there a choice between slack bits and none."""
        return self.relation != "=" and not self.tight

    @property
    def is_capacity(self) -> bool:
        """Whether it is loose and has coefficients of several sizes, as a knapsack's constraint does."""
        return self.is_loose and not self.unit

    def __str__(self) -> str:
        """Return the name under which a rule lists the kind, such as "<= unit tight"."""
        if self == PRODUCT:
            return self.relation
        words = [self.relation, "unit" if self.unit else "general"]
        if self.tight:
            words.append("tight")
        return " ".join(words)


PRODUCT = Kind("product", unit=True, tight=True)  # the constraints that tie a product bit to its factors

# A recipe lists its kinds in this order, and the evolution draws their moves in it.
KINDS = [
    Kind("=", unit=True, tight=False),
    Kind("=", unit=False, tight=False),
    Kind("<=", unit=True, tight=True),
    Kind("<=", unit=True, tight=False),
    Kind("<=", unit=False, tight=True),
    Kind("<=", unit=False, tight=False),
    Kind(">=", unit=True, tight=True),
    Kind(">=", unit=True, tight=False),
    Kind(">=", unit=False, tight=True),
    Kind(">=", unit=False, tight=False),
    PRODUCT,
]
LOOSE_KIND_NAMES = frozenset(str(kind) for kind in KINDS if kind.is_loose)


@dataclass(frozen=True)
class KindRule:
    """A rule's factors for one kind of constraint."""

    slack: RuleSlack
    mu: Positive  # the weight, as a multiple of its scale
    price: Number  # the first part of λ, as a multiple of the constraint's dual value in the relaxation
    margin: Number  # the slack to aim at beyond what the relaxation leaves, in mean coefficients


@dataclass(frozen=True)
class Growth:
    """How a rule's factors change with the number of variables.

    Each field is the power of the size in that factor, except `margin`. That is added to the margin of each loose kind
    whenever the size grows by a factor of e.
    """

    mu: _Power = 0.0
    margin: _Power = 0.0
    hot: _Power = 0.0
    cold: _Power = 0.0
    sweeps: _Power = 1.0


@dataclass(frozen=True)
class Rule:
    """The factors for each kind of constraint, and for the schedule."""

    kinds: dict[str, KindRule]  # by the kind's name
    spread: _Power  # the power of a constraint's own strength in its weight: see `Scales.strength`
    hot: Positive | None  # the temperatures, as multiples of the energy scale. None for a sampler that has none
    cold: Positive | None
    sweeps: Annotated[Number, Field(gt=0, le=MAX_SWEEPS)] | None  # None leaves them to the study
    variables: Positive | None = None  # the size that the factors are for. None if they are the same at any size
    presolve: bool = False  # whether it is for the presolved model: see presolve.py
    growth: Growth = Growth()

    def for_size(self, variables: int) -> "Rule":
        """Return the rule for an instance with so many variables. That rule no longer depends on the size."""
        if not self.variables:
            return self
        size_ratio = variables / self.variables

        def grown(factor: float | None, power: float) -> float | None:
            return None if factor is None else factor * size_ratio**power

        kinds = {}
        for name, factors in self.kinds.items():
            mu = factors.mu * size_ratio**self.growth.mu
            margin = factors.margin
            if name in LOOSE_KIND_NAMES:
                margin += self.growth.margin * math.log(size_ratio)
            kinds[name] = replace(factors, mu=mu, margin=margin)

        rule = Rule(
            kinds,
            spread=self.spread,
            hot=grown(self.hot, self.growth.hot),
            cold=grown(self.cold, self.growth.cold),
            sweeps=grown(self.sweeps, self.growth.sweeps),
            presolve=self.presolve,
        )
        return rule.with_cold_at_most_hot()

    def with_cold_at_most_hot(self) -> "Rule":
        """Return the rule with `cold` lowered to `hot` if it is above that, so that a read never warms up."""
        if self.hot and self.cold and self.cold > self.hot:
            return replace(self, cold=self.hot)
        return self

    def without_temperatures(self) -> "Rule":
        """Return the rule for a sampler that takes no temperatures."""
        return replace(self, hot=None, cold=None)
