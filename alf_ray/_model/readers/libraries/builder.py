"""Builds a draft from a modelling library's variables and expressions.

A model's digest depends on the order of its variables and constraints, and on the last bits of its numbers. Stored
recipes and studies are found by that digest, so all three must stay as they are in the library's own LP export:

- Variables are numbered as they first appear, so each reader adds terms and constraints in the order of the export.
- A number is replaced by the one that the export has, where the two differ only by floating-point noise. That turns
  0.1 + 0.2 into 0.3, and leaves 1/60 as it is.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from alf_ray._errors import InputError
from alf_ray._model.problem import Sense
from alf_ray._model.readers.draft import Draft
from alf_ray._model.reductions.statement import Sos1, with_repeats_numbered
from alf_ray._text import first_few, warn

Terms = Sequence[tuple[int, float]]  # a variable's key and its coefficient
Products = Sequence[tuple[int, int, float]]
_NOISE = 6e-15  # relative: just over half a unit in the 15th digit
_INTEGER_NOISE = 0.25  # absolute: the last digits of a large integer are not noise


class Variable(NamedTuple):
    name: str
    lower: float
    upper: float
    integer: bool


class Indicator(NamedTuple):
    """The condition under which a constraint applies: a binary variable has this value."""

    key: int
    value: int


class DraftBuilder:
    """Collects a model. Variables are told apart by a key, such as their index, and never by their names."""

    def __init__(self, where: str, variables: Mapping[int, Variable], exported: Callable[[float], float]) -> None:
        """Start an empty draft. `exported` rounds a number as the library's LP export does."""
        self._draft = Draft(Path(where))
        self._variables = variables
        self._exported = exported
        names = [variable.name for variable in variables.values()]
        self._names = dict(zip(variables, with_repeats_numbered(names), strict=True))
        repeated = [name for name, count in Counter(names).items() if count > 1]
        if repeated:
            warn(
                f"{where}: several variables share a name: {first_few(repeated)}. Solutions call the later ones "
                f"'{repeated[0]} (2)' and so on."
            )

    def set_objective(self, sense: Sense, constant: float, terms: Terms, products: Products = ()) -> None:
        self._draft.sense = sense
        self._draft.offset = self._finite(constant, "the objective")
        for key, coefficient in terms:
            self._draft.costs.add(0, self._column(key), self._coefficient(coefficient, "the objective"))
        for first, second, coefficient in products:
            doubled = self._coefficient(2 * coefficient, "the objective")  # LP files have the objective's [ … ] / 2
            self._draft.products.add(self._column(first), self._column(second), doubled / 2)

    def declare(self, keys: Iterable[int]) -> None:
        """Number these variables next, unless they have appeared already."""
        for key in keys:
            self._column(key)

    def add_constraint(
        self,
        name: str,
        terms: Terms,
        relation: str,
        side: float,
        products: Products = (),
        indicator: Indicator | None = None,
    ) -> None:
        """Add `terms + products relation side`, where the relation is "<=", ">=" or "="."""
        owner = f"the constraint {name}"
        if math.isnan(side):
            raise InputError(f"{self._draft.path}: the right-hand side of {owner} is not a number")
        side = self.denoised(side)
        lower = -math.inf if relation == "<=" else side
        upper = math.inf if relation == ">=" else side
        row = len(self._draft.rows)
        self._draft.rows.append((name, lower, upper))
        if indicator:
            self._draft.indicators[row] = (self._column(indicator.key), indicator.value)
        for key, coefficient in terms:
            self._draft.entries.add(row, self._column(key), self._coefficient(coefficient, owner))
        for first, second, coefficient in products:
            value = self._coefficient(coefficient, owner)
            self._draft.add_product(row, self._column(first), self._column(second), value)

    def add_range(self, name: str, terms: Terms, lower: float, upper: float) -> None:
        """Add `lower ≤ terms ≤ upper`, as exports do: an equality, with a slack column as wide as the range."""
        width = self.denoised(upper - lower)
        # Where the sides differ greatly in size, the width is too coarse to give the lower one back.
        keeps_lower = math.isfinite(width) and math.isclose(upper - width, lower, rel_tol=1e-12, abs_tol=1e-13)
        if not keeps_lower:
            self.add_constraint(f"{name}:lower", terms, ">=", lower)
            self.add_constraint(f"{name}:upper", terms, "<=", upper)
            return
        row = len(self._draft.rows)
        self.add_constraint(name, terms, "=", upper)
        slack = self._draft.column(f"the range of {name} (row {row})")
        self._draft.entries.add(row, slack, -1.0)
        self._draft.lower[slack] = -width
        self._draft.upper[slack] = 0.0

    def add_sos1(self, name: str, members: Iterable[int]) -> None:
        self._draft.sets.append(Sos1(name, [self._column(key) for key in members]))

    def finish(self) -> Draft:
        """Return the draft, with every variable's bounds and type."""
        draft = self._draft
        for key, variable in self._variables.items():
            column = self._column(key)
            draft.lower[column] = self.denoised(variable.lower)
            draft.upper[column] = self.denoised(variable.upper)
            if variable.integer:
                draft.integer.add(column)
        draft.user_columns = set(map(self._column, self._variables))
        return draft

    def denoised(self, value: float) -> float:
        """Return the number as the library's export has it, unless that differs by more than floating-point noise."""
        value = float(value)
        if not math.isfinite(value):
            return value
        return without_noise(value, self._exported(value))

    def _column(self, key: int) -> int:
        return self._draft.column(self._names[key])

    def _coefficient(self, value: float, owner: str) -> float:
        return self.denoised(self._finite(value, owner))

    def _finite(self, value: float, owner: str) -> float:
        if not math.isfinite(value):
            raise InputError(f"{self._draft.path}: {owner} has a coefficient of {value}, which is not a finite number")
        return float(value)


def factors(products: Products) -> list[int]:
    """Return the keys of the variables in these products, in order."""
    keys = []
    for first, second, _ in products:
        keys += [first, second]
    return keys


def without_noise(value: float, exported: float) -> float:
    """Return `exported` if it differs from `value` by floating-point noise alone, and otherwise `value`."""
    if abs(value - exported) > _NOISE * abs(value):
        return value
    if value.is_integer() and abs(value - exported) > _INTEGER_NOISE:
        return value
    return exported


def unsupported(where: str, feature: str, culprits: Iterable[str] = (), advice: str = "") -> InputError:
    """Return the error for a feature that has no place in a `Problem`, with the items that use it."""
    names = [name for name in culprits if name]
    listed = f": {first_few(names)}" if names else ""
    return InputError(f"{where}: {feature} are not supported{listed}. {advice}".strip())
