"""Defines `Statement`: a model as a reader hands it over, with all that a `Problem` cannot hold as it is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from alf_ray._model.problem import Sense
from alf_ray._model.reductions.integers import ModelVariables
from alf_ray._model.reductions.matrices import LinearConstraints
from alf_ray._model.reductions.polynomials import Polynomial, degree, scaled


class Condition(NamedTuple):
    """An indicator constraint applies only while this binary variable has this value."""

    variable: int
    value: int


class Constraint(NamedTuple):
    """The constraint "terms relation 0". It is *soft* if it has a weight, and otherwise *hard*."""

    name: str
    terms: Polynomial
    relation: str
    indicator: Condition | None = None
    weight: float | None = None  # what one unit of violation adds to the objective
    squared: bool = False  # whether the violation is squared before it is weighted

    @property
    def is_linear(self) -> bool:
        """Whether it is a plain linear constraint: hard, and without an indicator."""
        return self.indicator is None and self.weight is None and degree(self.terms) <= 1


class Sos1(NamedTuple):
    """A special ordered set of type 1: at most one of its variables is other than 0."""

    name: str
    members: Sequence[int]


@dataclass(frozen=True)
class Statement:
    """A model as polynomials over its own variables, which are numbered by their places in `columns`."""

    columns: ModelVariables
    objective: Polynomial
    constraints: Sequence[Constraint]
    sense: Sense = "min"
    sets: Sequence[Sos1] = ()

    @property
    def hard_constraints(self) -> list[Constraint]:
        return [constraint for constraint in self.constraints if constraint.weight is None]

    @property
    def soft_constraints(self) -> list[Constraint]:
        return [constraint for constraint in self.constraints if constraint.weight is not None]

    @property
    def polynomials(self) -> list[Polynomial]:
        """The objective, and then each constraint's terms."""
        return [self.objective, *(constraint.terms for constraint in self.constraints)]

    def penalty_weight(self, soft: Constraint) -> float:
        """Return a soft constraint's weight, with the sign that makes a violation worsen the objective."""
        assert soft.weight is not None
        return soft.weight if self.sense == "min" else 0.0 - soft.weight  # never −0, which changes a digest


def as_arrays(constraints: Sequence[Constraint], variable_count: int) -> LinearConstraints:
    """Return constraints whose terms are linear as arrays."""
    polynomials = [constraint.terms for constraint in constraints]
    relations = [constraint.relation for constraint in constraints]
    return LinearConstraints.from_polynomials(polynomials, relations, variable_count)


def nonpositive_sides(terms: Polynomial, relation: str) -> list[Polynomial]:
    """Return polynomials that are all at most 0 exactly where "terms relation 0" holds. An equality has two."""
    signs = {"<=": [1], ">=": [-1], "=": [1, -1]}[relation]
    return [scaled(terms, sign) for sign in signs]


def with_repeats_numbered(names: Sequence[str]) -> list[str]:
    """Return the names, with each one that comes again changed to `name (2)`, `name (3)`, and so on."""
    taken = set(names)
    last_number = dict.fromkeys(names, 0)
    distinct_names = []
    for name in names:
        last_number[name] += 1
        if last_number[name] == 1:
            distinct_names.append(name)
            continue
        while f"{name} ({last_number[name]})" in taken:
            last_number[name] += 1
        distinct_names.append(f"{name} ({last_number[name]})")
    return distinct_names
