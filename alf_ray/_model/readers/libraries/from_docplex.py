"""Reads a docplex `Model`."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from alf_ray._model.problem import Sense
from alf_ray._model.readers.draft import Draft
from alf_ray._model.readers.libraries.builder import (
    DraftBuilder,
    Indicator,
    Products,
    Terms,
    Variable,
    factors,
    unsupported,
)

_RELATIONS = {"LE": "<=", "EQ": "=", "GE": ">="}


def read_docplex(model: Any, where: str) -> Draft:
    """Read the model. Variables and constraints without a name get the one that docplex's export gives them."""
    _refuse_unsupported(model, where)
    variables = {
        variable.index: Variable(_name(variable), variable.lb, variable.ub, variable.is_discrete())
        for variable in model.iter_variables()
    }
    builder = DraftBuilder(where, variables, exported=lambda value: float(f"{value:.12f}"))
    _read_objective(model, builder)

    counts = Counter[str]()

    def name_of(constraint: Any, prefix: str) -> str:
        """Return the constraint's name, or else its prefix and its number among those with that prefix."""
        counts[prefix] += 1
        return constraint.name or f"{prefix}{counts[prefix]}"

    for constraint in model.iter_constraints():
        if constraint.is_logical():
            indicator = Indicator(constraint.binary_var.index, constraint.active_value)
            _add_comparison(builder, name_of(constraint, "lc"), constraint.linear_constraint, indicator=indicator)
        elif hasattr(constraint, "iter_net_quads"):
            _add_comparison(builder, name_of(constraint, "qc"), constraint, _products(constraint.iter_net_quads()))
        elif hasattr(constraint, "iter_net_linear_coefs"):
            _add_comparison(builder, name_of(constraint, "c"), constraint)
        else:
            _add_range(builder, name_of(constraint, "c"), constraint)
    for constraint in model.iter_lazy_constraints():
        _add_comparison(builder, name_of(constraint, "l"), constraint)
    for constraint in model.iter_user_cut_constraints():
        _add_comparison(builder, name_of(constraint, "u"), constraint)
    for sos in model.iter_sos():
        builder.add_sos1(name_of(sos, "s"), [variable.index for variable in sos.iter_variables()])
    return builder.finish()


def _refuse_unsupported(model: Any, where: str) -> None:
    if model.has_multi_objective():
        raise unsupported(where, "several objectives")
    if model.number_of_pwl_constraints:
        raise unsupported(where, "piecewise-linear functions")
    semi_continuous = [*model.iter_semicontinuous_vars(), *model.iter_semiinteger_vars()]
    if semi_continuous:
        raise unsupported(where, "semi-continuous and semi-integer variables", map(_name, semi_continuous))
    if sos2 := list(model.iter_sos2()):
        raise unsupported(where, "SOS2 sets", [sos.name for sos in sos2])
    equivalences = [constraint for constraint in model.iter_logical_constraints() if constraint.is_equivalence()]
    if equivalences:
        raise unsupported(
            where,
            "if_then, add_equivalence, != and other uses of a constraint's truth value",
            [str(constraint.linear_constraint)[:60] for constraint in equivalences],
            advice="State the condition with a binary variable and add_indicator.",
        )


def _name(variable: Any) -> str:
    return variable.name or f"x{variable.index + 1}"


def _read_objective(model: Any, builder: DraftBuilder) -> None:
    objective = model.objective_expr
    quadratic = objective.is_quad_expr()
    linear = objective.linear_part if quadratic else objective
    # The export lists the members of sets in the objective, with a coefficient of 0 if need be.
    costs = {variable.index: 0.0 for sos in model.iter_sos() for variable in sos.iter_variables()}
    costs.update((variable.index, coefficient) for variable, coefficient in linear.iter_terms())
    products = _products(objective.iter_sorted_quads()) if quadratic else []
    sense: Sense = "min" if model.is_minimized() else "max"
    builder.set_objective(sense, builder.denoised(objective.get_constant()), sorted(costs.items()), products)


def _add_comparison(
    builder: DraftBuilder, name: str, constraint: Any, products: Products = (), indicator: Indicator | None = None
) -> None:
    """Add a constraint with one relation. The export lists the variables of its products first."""
    builder.declare(factors(products))
    terms = _terms(constraint.iter_net_linear_coefs())
    relation = _RELATIONS[constraint.sense.name]
    builder.add_constraint(name, terms, relation, constraint.cplex_num_rhs(), products, indicator)


def _add_range(builder: DraftBuilder, name: str, constraint: Any) -> None:
    """Add a constraint with two sides, after moving its constant out to them."""
    constant = constraint.expr.get_constant()
    lower = constraint.lb - constant
    upper = constraint.ub - constant
    builder.add_range(name, _terms(constraint.expr.iter_sorted_terms()), lower, upper)


def _terms(terms: Iterable[tuple[Any, float]]) -> Terms:
    return [(variable.index, coefficient) for variable, coefficient in terms if coefficient]


def _products(products: Iterable[tuple[Any, float]]) -> Products:
    return [(pair.first.index, pair.second.index, coefficient) for pair, coefficient in products if coefficient]
