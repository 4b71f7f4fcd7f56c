"""Reads a PuLP `LpProblem`."""

import math
import warnings
from typing import Any

from alf_ray._model.problem import Sense
from alf_ray._model.readers.draft import Draft
from alf_ray._model.readers.libraries.builder import DraftBuilder, Terms, Variable, unsupported

_RELATIONS = {-1: "<=", 0: "=", 1: ">="}  # by LpConstraintLE, LpConstraintEQ and LpConstraintGE
_MINIMISE = 1
_DUMMY = "__dummy"  # fixed at 0. PuLP adds it to expressions without variables when it solves or writes a model


def read_pulp(model: Any, where: str) -> Draft:
    """Read the model without changing it. PuLP's export lists variables and constraints by name."""
    if model.sos2:
        raise unsupported(where, "SOS2 sets")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # only this mapping has the names of unnamed constraints
        constraints = dict(model.constraints.items())
    objective = model.objective
    expressions = [objective, *constraints.values(), *model.sos1.values()]

    # `model.variables()` alone would miss variables that are only in a set.
    used = [variable for expression in expressions for variable, _ in _items(expression)]
    used += model.variables()
    variables = {id(variable): _variable(variable) for variable in used if variable.name != _DUMMY}
    builder = DraftBuilder(where, variables, exported=lambda value: float(f"{value:.12g}"))

    sense: Sense = "min" if model.sense == _MINIMISE else "max"
    builder.set_objective(sense, getattr(objective, "constant", 0.0), _terms(objective))
    for name in sorted(constraints):
        constraint = constraints[name]
        right_side = 0.0 - constraint.constant  # a plain minus sign would turn 0 into −0
        builder.add_constraint(name, _terms(constraint), _RELATIONS[constraint.sense], right_side)

    # The export declares other variables before binary ones, and both before the sets.
    declared = [variable for variable in model.variables() if variable.name != _DUMMY]
    builder.declare(id(variable) for variable in declared if not variable.isBinary())
    builder.declare(id(variable) for variable in declared if variable.isBinary())
    for members in model.sos1.values():
        builder.add_sos1("", [id(variable) for variable in members])
    return builder.finish()


def _variable(variable: Any) -> Variable:
    lower = -math.inf if variable.lowBound is None else variable.lowBound
    upper = math.inf if variable.upBound is None else variable.upBound
    return Variable(variable.name, lower, upper, integer=variable.cat != "Continuous")


def _items(expression: Any) -> list[tuple[Any, float]]:
    """Return an expression's variables with their coefficients. A model without an objective has None for it."""
    return [] if expression is None else list(expression.items())


def _terms(expression: Any) -> Terms:
    """Return an expression's terms in the order of their variables' names."""
    by_name = sorted(_items(expression), key=lambda item: item[0].name)
    return [(id(variable), coefficient) for variable, coefficient in by_name if variable.name != _DUMMY]
