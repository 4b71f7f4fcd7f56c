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
from alf_ray._model.omitted import Omitted
from alf_ray._model.readers import lp
from alf_ray._model.readers.draft import Draft
from alf_ray._model.readers.libraries.builder import unsupported
from alf_ray._model.reductions.grids import Grid
from alf_ray._model.reductions.statement import distinct

_CONSTANT = "ONE_VAR_CONSTANT"  # the writer's own variable, which is fixed at 1


def read_pyomo(model: Any, where: str) -> Draft:
    """Read the active part of a model or block."""
    from pyomo.environ import Var
    from pyomo.repn.plugins.lp_writer import LPWriter

    _refuse_unsupported(model, where)
    text = io.StringIO()
    try:
        symbols = LPWriter().write(model, text, symbolic_solver_labels=False).symbol_map
    except Exception as error:  # whose class depends on Pyomo's version
        if nonlinear := re.search(r"\((.*)\) contains nonlinear terms", str(error)):
            raise unsupported(where, "expressions that are neither linear nor quadratic", [nonlinear[1]]) from None
        raise
    components = symbols.bySymbol | symbols.aliases
    draft = lp.read(text.getvalue(), Path(where))
    draft.rows = [(_name(components, symbol), lower, upper) for symbol, lower, upper in draft.rows]
    draft.sets = [sos._replace(name=_name(components, sos.name)) for sos in draft.sets]

    variables = [components[symbol] for symbol in draft.columns]
    draft.columns = {name: column for column, name in enumerate(distinct([one.name for one in variables]))}
    draft.user_columns = set()
    for column, variable in enumerate(variables):
        if variable.name != _CONSTANT or variable.parent_block() is not None:
            draft.user_columns.add(column)
            _declare(draft, column, variable)

    written = set(map(id, variables))
    unwritten = (one for one in model.component_data_objects(Var, active=True) if id(one) not in written)
    draft.omitted = [_constant(variable, where) for variable in unwritten]
    if draft.omitted and not draft.user_columns:  # every variable is fixed, but a problem needs one
        first = draft.omitted[0]
        column = draft.column(first.name)
        draft.lower[column] = draft.upper[column] = first.constant
    return draft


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

    if len(objectives := active(pyo.Objective)) > 1:
        raise unsupported(where, "several active objectives", [one.name for one in objectives])
    if sos2 := [sos.name for sos in active(pyo.SOSConstraint) if sos.level != 1]:
        raise unsupported(where, "SOS2 sets", sos2)
    for kind, feature in [
        (Disjunction, "disjunctions"),
        (pyo.LogicalConstraint, "logical constraints"),
        (Complementarity, "complementarity conditions"),
    ]:
        if found := active(kind):
            names = [one.name for one in found]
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
    if grid == Grid(0.0, 1.0):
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
    lower, upper = variable.bounds
    return -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)


def _domain_grid(variable: Any, where: str) -> Grid | None:
    """Return the evenly spaced values of a discrete domain, or None for a continuous one."""
    first, last, step = variable.domain.get_interval()
    if step is None:
        raise unsupported(where, "domains that are neither an interval nor evenly spaced", [variable.name])
    if not step:
        return None
    anchor = next((end for end in (first, last) if end is not None), 0)
    return Grid.through(anchor, abs(step))


def _constant(variable: Any, where: str) -> Omitted:
    """Return the value of a variable that is fixed, or that no active expression uses."""
    if variable.fixed and variable.value is None:
        raise InputError(f"{where}: {variable.name} is fixed, but has no value")
    lower, upper = _bounds(variable)
    if variable.fixed or variable.is_continuous():
        value = min(max(0.0, lower), upper)
    elif variable.domain.isfinite() and not variable.is_integer():
        value = min((float(one) for one in variable.domain if lower <= one <= upper), key=abs, default=math.nan)
    else:
        value = float(min(max(0.0, _ceil(lower)), -_ceil(-upper)))
    if not lower <= value <= upper:
        raise InputError(f"{where}: infeasible: no value meets the bounds on {variable.name}")
    return Omitted(variable.name, value, integer=value.is_integer() and not variable.is_continuous())


def _ceil(value: float) -> float:
    return float(math.ceil(value)) if math.isfinite(value) else value
