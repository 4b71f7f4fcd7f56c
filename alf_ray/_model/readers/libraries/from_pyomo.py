"""Reads a Pyomo model.

Pyomo's LP writer expands the expressions. With numbered labels it loses nothing: it writes every digit, and no name of
the user's. Names, bounds and domains come from the variables themselves.
"""

import io
import math
import re
from pathlib import Path
from typing import Any

from alf_ray._errors import InputError
from alf_ray._model.omitted import OmittedVariable
from alf_ray._model.readers import lp
from alf_ray._model.readers.draft import Draft
from alf_ray._model.readers.libraries.builder import unsupported
from alf_ray._model.reductions.grids import ValueGrid
from alf_ray._model.reductions.statement import with_repeats_numbered

_CONSTANT = "ONE_VAR_CONSTANT"  # the writer's own variable, which is fixed at 1


def read_pyomo(model: Any, where: str) -> Draft:
    """Read the active part of a model or block."""
    _refuse_unsupported(model, where)
    text, components = _write_lp(model, where)
    draft = lp.read(text, Path(where))
    draft.rows = [(_name(components, symbol), lower, upper) for symbol, lower, upper in draft.rows]
    draft.sets = [sos._replace(name=_name(components, sos.name)) for sos in draft.sets]

    variables = [components[symbol] for symbol in draft.columns]
    names = with_repeats_numbered([variable.name for variable in variables])
    draft.columns = {name: column for column, name in enumerate(names)}
    draft.user_columns = set()
    for column, variable in enumerate(variables):
        is_writers_constant = variable.name == _CONSTANT and variable.parent_block() is None
        if not is_writers_constant:
            draft.user_columns.add(column)
            _declare(draft, column, variable)

    draft.omitted = [_omitted(variable, where) for variable in _unwritten_variables(model, variables)]
    if draft.omitted and not draft.user_columns:  # every variable is fixed, but a problem needs one
        first = draft.omitted[0]
        column = draft.column(first.name)
        draft.lower[column] = first.constant
        draft.upper[column] = first.constant
    return draft


def _write_lp(model: Any, where: str) -> tuple[str, dict[str, Any]]:
    """Return the model as the text of an LP file, and the component that each symbol in that text stands for."""
    from pyomo.repn.plugins.lp_writer import LPWriter

    text = io.StringIO()
    try:
        symbols = LPWriter().write(model, text, symbolic_solver_labels=False).symbol_map
    except Exception as error:  # whose class depends on Pyomo's version
        if nonlinear := re.search(r"\((.*)\) contains nonlinear terms", str(error)):
            raise unsupported(where, "expressions that are neither linear nor quadratic", [nonlinear[1]]) from None
        raise
    return text.getvalue(), symbols.bySymbol | symbols.aliases


def _unwritten_variables(model: Any, written: list[Any]) -> list[Any]:
    """Return the variables that the writer left out, because they are fixed or unused."""
    from pyomo.environ import Var

    written_ids = {id(variable) for variable in written}
    return [variable for variable in model.component_data_objects(Var, active=True) if id(variable) not in written_ids]


def _name(components: dict[str, Any], symbol: str) -> str:
    return components[symbol].name if symbol in components else symbol


def _refuse_unsupported(model: Any, where: str) -> None:
    import pyomo.environ as pyo
    from pyomo.gdp import Disjunction
    from pyomo.mpec import Complementarity

    if not model.is_constructed():
        raise InputError(f"{where} is abstract. Give the result of its create_instance()")

    def active(kind: type) -> list[Any]:
        return list(model.component_data_objects(kind, active=True))

    objectives = active(pyo.Objective)
    if len(objectives) > 1:
        raise unsupported(where, "several active objectives", [objective.name for objective in objectives])
    sos2 = [sos.name for sos in active(pyo.SOSConstraint) if sos.level != 1]
    if sos2:
        raise unsupported(where, "SOS2 sets", sos2)
    for kind, feature in [
        (Disjunction, "disjunctions"),
        (pyo.LogicalConstraint, "logical constraints"),
        (Complementarity, "complementarity conditions"),
    ]:
        names = [component.name for component in active(kind)]
        if names:
            raise unsupported(where, feature, names, advice="Apply one of Pyomo's transformations first.")


def _declare(draft: Draft, column: int, variable: Any) -> None:
    """Give a column the bounds and the domain of its variable."""
    draft.lower[column], draft.upper[column] = _bounds(variable)
    if variable.fixed:  # the writer keeps a fixed variable only as a member of a set
        draft.binary.discard(column)
        draft.integer.discard(column)
        if float(variable.value).is_integer() and not variable.is_continuous():
            draft.integer.add(column)
        return
    grid = _domain_grid(variable, str(draft.path))
    if grid is None:
        return
    if grid == ValueGrid(0.0, 1.0):
        draft.integer.add(column)
        return
    if grid.origin and any(column in sos.members for sos in draft.sets):
        raise unsupported(str(draft.path), "SOS1 members whose domain steps over 0", [variable.name])
    draft.binary.discard(column)
    draft.integer.discard(column)
    draft.domains[column] = grid


def _bounds(variable: Any) -> tuple[float, float]:
    if variable.fixed:
        return float(variable.value), float(variable.value)
    stated_lower, stated_upper = variable.bounds
    lower = -math.inf if stated_lower is None else float(stated_lower)
    upper = math.inf if stated_upper is None else float(stated_upper)
    return lower, upper


def _domain_grid(variable: Any, where: str) -> ValueGrid | None:
    """Return the evenly spaced values of a discrete domain, or None for a continuous one."""
    first, last, step = variable.domain.get_interval()
    if step is None:
        raise unsupported(where, "domains that are neither an interval nor evenly spaced", [variable.name])
    if not step:
        return None
    anchor = next((end for end in (first, last) if end is not None), 0)
    return ValueGrid.through(anchor, abs(step))


def _omitted(variable: Any, where: str) -> OmittedVariable:
    """Return the value that a solution gives a fixed or unused variable: the allowed one that is nearest to 0."""
    if variable.fixed and variable.value is None:
        raise InputError(f"{where}: {variable.name} is fixed, but has no value")
    lower, upper = _bounds(variable)
    if variable.fixed or variable.is_continuous():
        value = min(max(0.0, lower), upper)
    elif variable.domain.isfinite() and not variable.is_integer():
        allowed = [float(member) for member in variable.domain if lower <= member <= upper]
        value = min(allowed, key=abs, default=math.nan)
    else:
        lowest_integer = _ceil(lower)
        highest_integer = -_ceil(-upper)
        value = float(min(max(0.0, lowest_integer), highest_integer))
    if not lower <= value <= upper:
        raise InputError(f"{where}: infeasible: no value meets the bounds on {variable.name}")
    return OmittedVariable(variable.name, value, integer=value.is_integer() and not variable.is_continuous())


def _ceil(value: float) -> float:
    return float(math.ceil(value)) if math.isfinite(value) else value
