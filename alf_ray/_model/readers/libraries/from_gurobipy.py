"""Reads a gurobipy `Model`."""

from typing import Any

from alf_ray._model.problem import Sense
from alf_ray._model.readers.draft import Draft
from alf_ray._model.readers.libraries.builder import (
    DraftBuilder,
    Indicator,
    Variable,
    factors,
    unsupported,
    without_noise,
)

_RELATIONS = {"<": "<=", "=": "=", ">": ">="}
_EXPORT_ORDER = (1, 2, 3, -1)  # of the values of `Lazy` other than 0: three levels of lazy constraints, then user cuts


def read_gurobipy(model: Any, where: str) -> Draft:
    """Read the model, after applying its pending changes as `Model.optimize` would."""
    model.update()
    _refuse_unsupported(model, where)
    builder = DraftBuilder(where, {variable.index: _variable(variable) for variable in model.getVars()}, _exported)
    _read_objective(model, builder)
    _add_linear_constraints(model, builder, lazy=0)
    _add_quadratic_constraints(model, builder)
    _add_indicator_constraints(model, builder)
    for lazy in _EXPORT_ORDER:
        _add_linear_constraints(model, builder, lazy)
    for number, sos in enumerate(model.getSOSs()):
        _, members, _ = model.getSOS(sos)
        builder.add_sos1(f"s{number}", [variable.index for variable in members])
    return builder.finish()


def _add_linear_constraints(model: Any, builder: DraftBuilder, lazy: int) -> None:
    """Add the linear constraints whose attribute `Lazy` has this value. It is 0 for ordinary ones."""
    for constraint in model.getConstrs():
        if constraint.Lazy == lazy:
            terms = _terms(model.getRow(constraint))
            builder.add_constraint(constraint.ConstrName, terms, _RELATIONS[constraint.Sense], constraint.RHS)


def _add_quadratic_constraints(model: Any, builder: DraftBuilder) -> None:
    for number, constraint in enumerate(model.getQConstrs()):
        expression = model.getQCRow(constraint)
        builder.add_constraint(
            name=constraint.QCName or f"qc{number}",
            terms=_terms(expression.getLinExpr()),
            relation=_RELATIONS[constraint.QCSense],
            side=constraint.QCRHS,
            products=_products(expression),
        )


def _add_indicator_constraints(model: Any, builder: DraftBuilder) -> None:
    for number, constraint in enumerate(model.getGenConstrs()):
        switch, value, expression, sense, side = model.getGenConstrIndicator(constraint)
        builder.add_constraint(
            name=constraint.GenConstrName or f"GC{number}",
            terms=_terms(expression),
            relation=_RELATIONS[sense],
            side=side,
            indicator=Indicator(switch.index, int(value)),
        )


def _refuse_unsupported(model: Any, where: str) -> None:
    from gurobipy import GRB

    if model.NumObj > 1:
        raise unsupported(where, "several objectives")
    if model.NumScenarios:
        raise unsupported(where, "multiple scenarios")
    if model.NumPWLObjVars:
        raise unsupported(where, "piecewise-linear objectives")
    semi_types = (GRB.SEMICONT, GRB.SEMIINT)
    semi_continuous = [variable.VarName for variable in model.getVars() if variable.VType in semi_types]
    if semi_continuous:
        raise unsupported(where, "semi-continuous and semi-integer variables", semi_continuous)
    for sos in model.getSOSs():
        sos_type, _, _ = model.getSOS(sos)
        if sos_type == GRB.SOS_TYPE2:
            raise unsupported(where, "SOS2 sets")
    kinds = {getattr(GRB, name): name.removeprefix("GENCONSTR_") for name in dir(GRB) if name.startswith("GENCONSTR_")}
    for constraint in model.getGenConstrs():
        if constraint.GenConstrType != GRB.GENCONSTR_INDICATOR:
            feature = f"general constraints of the type {kinds[constraint.GenConstrType]}"
            raise unsupported(where, feature, [constraint.GenConstrName])


def _variable(variable: Any) -> Variable:
    if variable.VType == "B":  # whose bounds may be wider than 0 and 1
        return Variable(variable.VarName, max(variable.LB, 0.0), min(variable.UB, 1.0), integer=True)
    return Variable(variable.VarName, variable.LB, variable.UB, integer=variable.VType == "I")


def _read_objective(model: Any, builder: DraftBuilder) -> None:
    objective = model.getObjective()
    quadratic = hasattr(objective, "getLinExpr")
    linear = objective.getLinExpr() if quadratic else objective
    products = _products(objective) if quadratic else []

    # The export gives a cost of 0 to the variables that are in no product and no constraint, indicators aside.
    used = _variables_in_constraints(model).union(factors(products))
    costs = {index: 0.0 for index in range(model.NumVars) if index not in used}
    costs.update(_terms(linear))
    sense: Sense = "min" if model.ModelSense > 0 else "max"
    builder.set_objective(sense, builder.denoised(linear.getConstant()), sorted(costs.items()), products)


def _variables_in_constraints(model: Any) -> set[int]:
    """Return the indices of the variables that are in a linear or a quadratic constraint."""
    used = {variable.index for variable in model.getVars() if model.getCol(variable).size()}
    for constraint in model.getQConstrs():
        expression = model.getQCRow(constraint)
        used.update(index for index, _ in _terms(expression.getLinExpr()))
        used.update(factors(_products(expression)))
    return used


def _terms(expression: Any) -> list[tuple[int, float]]:
    return [(expression.getVar(k).index, expression.getCoeff(k)) for k in range(expression.size())]


def _products(expression: Any) -> list[tuple[int, int, float]]:
    return [
        (expression.getVar1(k).index, expression.getVar2(k).index, expression.getCoeff(k))
        for k in range(expression.size())
    ]


def _exported(value: float) -> float:
    """Round as Gurobi's LP export does: to 6 digits if they suffice, and otherwise by the number's size."""
    short = float(f"{value:.6g}")
    if without_noise(value, short) == short:
        return short
    if 1e-3 <= abs(value) < 0.1:
        return float(f"{value:.15g}")
    if 0.1 <= abs(value) < 1e6:
        return float(f"{value:.16g}")
    return value
