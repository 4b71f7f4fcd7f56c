"""Puts continuous variables on a grid: value = origin + step·count, where the count is an integer like any other."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from alf_ray._errors import InputError
from alf_ray._model.reductions.integers import ModelVariables
from alf_ray._model.reductions.polynomials import Polynomial, add, check_expansion, exact, substituted
from alf_ray._model.reductions.statement import Statement
from alf_ray._text import first_few

Step = float | Mapping[Any, float] | None  # one step for all variables, or steps by name
OTHER_VARIABLES = "*"  # the name under which a mapping gives the step of all other variables
_SUGGESTED_VALUES = 16  # a suggested step gives a variable at least so many values, and fewer than ten times as many
_NO_BOUND = 1e15  # a bound of this size or more counts as none
_LARGEST_COEFFICIENT = 1e100  # leaves room for multiplying out, within the range of a double


class ValueGrid(NamedTuple):
    """The values origin + step·count."""

    origin: float
    step: float

    @classmethod
    def through(cls, value: float, step: float) -> "ValueGrid":
        """Return the grid that holds this value, with the least origin that is not negative."""
        return cls(origin=float(exact(value) % exact(step)), step=float(step))

    def form(self, variable: int) -> Polynomial:
        """Return the variable's value as a polynomial of its count, which has the same index."""
        return add({(): exact(self.origin), (variable,): exact(self.step)})  # `add` drops an origin of 0

    def count_at(self, value: float) -> float:
        """Return the count that gives this value. It is an integer only if the value is on the grid."""
        if abs(value) < _NO_BOUND:
            return float(Fraction(exact(value) - exact(self.origin)) / exact(self.step))
        return math.copysign(math.inf, value)


def steps_by_name(step: Step) -> dict[str, float]:
    """Return the user's steps by name, with a single number under OTHERS. Raise InputError for a bad step."""
    if step is None:
        return {}
    steps = step if isinstance(step, Mapping) else {OTHER_VARIABLES: step}
    for name, size in steps.items():
        is_number = isinstance(size, Real) and not isinstance(size, bool)
        if not is_number or not 0 < float(size) < math.inf:
            subject = "step" if name == OTHER_VARIABLES else f"step of {name}"
            raise InputError(f"{subject} should be a number above 0, not {size!r:.40}")
    return {str(name): float(size) for name, size in steps.items()}


def choose_grids(columns: ModelVariables, step: Step, where: str) -> dict[int, ValueGrid]:
    """Return the grid of each continuous variable, by its index. Raise InputError if one needs a step and has none."""
    steps = _steps_by_variable(columns, step, where)
    is_fixed = columns.low == columns.high
    without_step = [variable for variable, size in steps.items() if size is None and not is_fixed[variable]]
    if without_step:
        raise InputError(
            f"{where}: these variables are continuous: {first_few([columns.names[i] for i in without_step])}. "
            f"Put them on a grid, such as with --step {_suggested_step(columns, without_step):g} (`step` in Python "
            "and in an experiment file), or declare them binary or integer."
        )

    # A grid starts at the lower bound that the model states, or else runs through 0.
    stated_low = columns.low if columns.origin is None else columns.origin
    origins = np.where(abs(stated_low) < _NO_BOUND, stated_low, 0.0)
    origins = np.where(is_fixed, columns.low, origins)
    return {variable: ValueGrid(float(origins[variable]), size or 1.0) for variable, size in steps.items()}


def in_counts(statement: Statement, grids: Mapping[int, ValueGrid], where: str) -> Statement:
    """Return the model with each variable on a grid replaced by its count of steps, and with exact coefficients."""
    _check_indicators(statement, grids, where)
    for terms in statement.polynomials:
        if not all(abs(coefficient) < _LARGEST_COEFFICIENT for coefficient in terms.values()):
            raise InputError(f"{where}: a coefficient is too large, or not a finite number")
    check_expansion(where, _count_added_terms(statement, grids))

    forms = {variable: grid.form(variable) for variable, grid in grids.items()}
    constraints = [
        constraint._replace(terms=substituted(constraint.terms, forms, of_bits=False))
        for constraint in statement.constraints
    ]
    return replace(
        statement,
        columns=_counted_columns(statement.columns, grids),
        objective=substituted(statement.objective, forms, of_bits=False),
        constraints=constraints,
    )


def no_solution_on_grid(names: Sequence[str]) -> str:
    """Return the message for a grid that has no feasible point. It proves nothing about the model."""
    return (
        f"the grid that stands in for {first_few(names)} has no feasible solution. The model itself may have one: "
        "try another --step (`step` in Python and in an experiment file)."
    )


def _steps_by_variable(columns: ModelVariables, step: Step, where: str) -> dict[int, float | None]:
    """Return each continuous variable's step, or None. The user may give it under the variable's name or label."""
    steps = steps_by_name(step)
    labels = columns.labels or columns.names
    known_names = {OTHER_VARIABLES}
    step_by_variable = {}
    for variable in np.flatnonzero(columns.continuous).tolist():
        names = sorted({columns.names[variable], str(labels[variable])})
        known_names.update(names)
        named_steps = [steps[name] for name in names if name in steps]
        step_by_variable[variable] = named_steps[0] if named_steps else steps.get(OTHER_VARIABLES)

    if unknown := steps.keys() - known_names:
        raise InputError(
            f"{where}: a step is given for {first_few(sorted(unknown))}, which is no continuous variable here"
        )
    return step_by_variable


def _suggested_step(columns: ModelVariables, variables: list[int]) -> float:
    """Return a power of ten that gives even the narrowest of these variables enough values."""
    narrowest = (columns.high - columns.low)[variables].min()
    if not 0 < narrowest < _NO_BOUND:
        return 0.1
    return 10.0 ** math.floor(math.log10(narrowest / _SUGGESTED_VALUES))


def _check_indicators(statement: Statement, grids: Mapping[int, ValueGrid], where: str) -> None:
    columns = statement.columns
    for constraint in statement.constraints:
        if constraint.indicator is None:
            continue
        variable = constraint.indicator.variable
        if variable in grids or columns.low[variable] < 0 or columns.high[variable] > 1:
            name = columns.names[variable]
            raise InputError(f"{where}: {name} is the indicator of {constraint.name}, so it must be binary")


def _count_added_terms(statement: Statement, grids: Mapping[int, ValueGrid]) -> int:
    """Return about how many terms the grids add. Each factor whose origin is not 0 doubles a monomial's terms."""
    shifted = {variable for variable, grid in grids.items() if grid.origin}
    if not shifted:
        return 0
    added = 0
    for terms in statement.polynomials:
        added += sum(2 ** len(shifted.intersection(monomial)) - 1 for monomial in terms)
    return added


def _counted_columns(columns: ModelVariables, grids: Mapping[int, ValueGrid]) -> ModelVariables:
    """Return the columns with each variable on a grid replaced by the integer that counts its steps."""
    is_continuous = np.broadcast_to(columns.continuous, len(columns.names)).copy()
    low = np.array(columns.low, float)
    high = np.array(columns.high, float)
    for variable, grid in grids.items():
        is_continuous[variable] = False
        low[variable] = grid.count_at(low[variable])
        high[variable] = grid.count_at(high[variable])
    return replace(columns, low=low, high=high, continuous=is_continuous)
