"""Turns a `Draft` into a `Problem`, without the columns that tools have added.

After absorbing.py has taken those out, there are two routes. A draft of integers under linear rows is spelled in bits
straight from its arrays. Any other draft becomes a `Statement`, and goes through the reduction.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._model.omitted import Omission, OmittedVariable
from alf_ray._model.problem import BINARY_WEIGHTS, Integer, Problem, exact_model, transformed
from alf_ray._model.readers.absorbing import INFINITE, Absorber
from alf_ray._model.readers.draft import Draft
from alf_ray._model.reductions.grids import OTHER_VARIABLES, Step, in_counts, steps_by_name
from alf_ray._model.reductions.integers import (
    ModelVariables,
    as_model,
    difference_without_dust,
    linear_model_in_bits,
    own_variables,
)
from alf_ray._model.reductions.matrices import LinearConstraints, QuadraticObjective
from alf_ray._model.reductions.polynomials import Monomial, Polynomial, add, exact
from alf_ray._model.reductions.reduction import to_problem
from alf_ray._model.reductions.statement import Condition, Constraint, Sos1, Statement, with_repeats_numbered
from alf_ray._model.sparse_rows import by_entry
from alf_ray._model.transforms import Restated
from alf_ray._text import first_few, warn

_PLACEHOLDERS = {"ONE_VAR_CONSTANT", "__dummy", "Constant"}  # columns that Pyomo, PuLP and Gurobi write, used or not

_Term = tuple[Monomial, float]  # a product of columns, and its coefficient


@dataclass(frozen=True, eq=False)
class _Prepared:
    """A draft after absorbing, with what both routes need."""

    draft: Draft
    absorber: Absorber
    objective: QuadraticObjective  # over all columns
    column_names: list[str]
    row_names: list[str]
    set_names: list[str]


class _Side(NamedTuple):
    """One side of a row, or an equality. Each becomes a constraint."""

    row: int
    relation: str
    bound: float
    name: str


def draft_to_problem(draft: Draft, step: Step = None) -> Problem:
    """Return the problem that a draft states. `step` puts its continuous variables on a grid."""
    objective = _objective_of(draft)
    absorber = Absorber(draft)
    names_with_step = steps_by_name(step).keys() - {OTHER_VARIABLES}
    absorber.absorb_singleton_rows()

    # A column is dispensable if only the rows' linear terms use it, and the user has given it no step of its own.
    nonlinear_columns = _columns_in_row_products(draft) | _special_columns(draft)
    columns_with_step = {draft.columns[name] for name in names_with_step if name in draft.columns}
    is_dispensable = ~_is_in_objective(objective) & ~_flags(draft, nonlinear_columns | columns_with_step)
    absorber.absorb_slack_columns(is_dispensable)
    prepared = _prepare(draft, absorber, objective)

    has_only_integers = (absorber.is_integer | absorber.is_constant | absorber.is_absorbed).all()
    problem = None
    if has_only_integers and not nonlinear_columns and not names_with_step:
        problem = _linear_problem(prepared)
    if problem is None:
        problem = to_problem(_statement(prepared), step, str(draft.path))

    if draft.user_columns is not None:
        return transformed(problem, Omission(_omitted_variables(prepared, problem, draft.user_columns)))
    _warn_of_misspelt_names(prepared, is_dispensable)
    return problem


def _objective_of(draft: Draft) -> QuadraticObjective:
    column_count = len(draft.columns)
    costs = draft.costs.matrix(1, column_count).toarray()[0]
    if (abs(costs) >= INFINITE).any():
        name = list(draft.columns)[abs(costs).argmax()]
        raise InputError(f"{draft.path}: the objective coefficient of {name} is too large")
    return QuadraticObjective(draft.offset, costs, draft.products.matrix(column_count, column_count))


def _is_in_objective(objective: QuadraticObjective) -> np.ndarray:
    product_sizes = abs(objective.products)
    return (objective.linear != 0) | (product_sizes.sum(axis=0) + product_sizes.sum(axis=1) != 0)


def _flags(draft: Draft, columns: Iterable[int]) -> np.ndarray:
    """Return a flag for each of the draft's columns, which is set for these."""
    return np.isin(np.arange(len(draft.columns)), list(columns))


def _columns_in_row_products(draft: Draft) -> set[int]:
    columns = set()
    for products in draft.row_products.values():
        for first, second, _ in products:
            columns.add(first)
            columns.add(second)
    return columns


def _special_columns(draft: Draft) -> set[int]:
    """Return the columns that must stay variables: indicators, members of sets, and those with a domain."""
    columns = {column for column, _ in draft.indicators.values()}
    for sos in draft.sets:
        columns.update(sos.members)
    return columns | draft.domains.keys()


def _prepare(draft: Draft, absorber: Absorber, objective: QuadraticObjective) -> _Prepared:
    """Name the rows and the sets, and refuse a row that no finite value meets."""
    stated_names = [name for name, _, _ in draft.rows] + [sos.name for sos in draft.sets]
    names = _with_default_names(stated_names)
    is_impossible = (absorber.row_low == np.inf) | (absorber.row_high == -np.inf)
    if is_impossible.any():
        name = names[is_impossible.argmax()]
        raise InputError(f"{draft.path}: infeasible: no selection meets the infinite side of {name}")
    return _Prepared(
        draft=draft,
        absorber=absorber,
        objective=objective,
        column_names=list(draft.columns),
        row_names=names[: len(draft.rows)],
        set_names=names[len(draft.rows) :],
    )


def _with_default_names(names: Sequence[str]) -> list[str]:
    """Return the names with c0, c1, … in place of the empty ones. A default that is taken is passed over."""
    taken = set(names)
    defaults = (f"c{number}" for number in itertools.count())
    free_defaults = (name for name in defaults if name not in taken)
    return [name or next(free_defaults) for name in names]


def _sides_of(row_low: np.ndarray, row_high: np.ndarray, names: Sequence[str]) -> list[_Side]:
    """Return the rows' finite sides. A ranged row has two, and a free row none."""
    sides = []
    for row, (low, high, name) in enumerate(zip(row_low.tolist(), row_high.tolist(), names, strict=True)):
        if low == high:
            sides.append(_Side(row, "=", low, name))
        elif low > -np.inf and high < np.inf:
            sides.append(_Side(row, ">=", low, f"{name}:lower"))
            sides.append(_Side(row, "<=", high, f"{name}:upper"))
        elif low > -np.inf:
            sides.append(_Side(row, ">=", low, name))
        elif high < np.inf:
            sides.append(_Side(row, "<=", high, name))
    return sides


# The route of integers under linear rows


def _linear_problem(prepared: _Prepared) -> Problem | None:
    """Return the problem, or None if it takes no bit. Digests rest on the order of the sums in here."""
    absorber = prepared.absorber
    variables = np.flatnonzero(absorber.is_integer & ~absorber.is_constant)
    constraints, constraint_names = _linear_constraints(prepared, variables)
    columns = ModelVariables(
        names=[prepared.column_names[column] for column in variables],
        # A binary variable keeps its bit even if it is fixed.
        low=np.where(absorber.is_binary, 0, absorber.low)[variables],
        high=np.where(absorber.is_binary, 1, absorber.high)[variables],
    )

    # Put the constants' values into the objective and the constraints.
    constants = absorber.constant_values
    offset, costs, products = prepared.objective
    objective_of_variables = QuadraticObjective(
        offset=offset + (constants * (costs + products @ constants)).sum(),
        linear=(costs + (products + products.T) @ constants)[variables],
        products=products[variables][:, variables],
    )
    constraints_on_variables = LinearConstraints(
        matrix=constraints.matrix[:, variables],
        relations=constraints.relations,
        bounds=difference_without_dust(constraints.bounds, constraints.matrix @ constants),
    )
    problem = linear_model_in_bits(
        columns,
        objective_of_variables,
        constraints_on_variables,
        constraint_names=constraint_names,
        sense=prepared.draft.sense,
        where=str(prepared.draft.path),
    )
    if problem is None:
        return None
    if constants.any():
        problem = _restated_with_constants(prepared, problem, variables, constraints)
    return _with_pinned_integers(prepared, problem)


def _linear_constraints(prepared: _Prepared, variables: np.ndarray) -> tuple[LinearConstraints, list[str]]:
    """Return the constraints over all columns, and their names. A binary variable that is fixed gets one too."""
    absorber = prepared.absorber
    fixed = variables[absorber.low[variables] == absorber.high[variables]]
    fixing_rows = sparse.eye_array(len(prepared.column_names), format="csr")[fixed]
    rows = sparse.vstack([absorber.matrix, fixing_rows], format="csr")
    sides = _sides_of(
        row_low=np.concatenate([absorber.row_low, absorber.low[fixed]]),
        row_high=np.concatenate([absorber.row_high, absorber.low[fixed]]),
        names=prepared.row_names + [f"{prepared.column_names[column]}:fixed" for column in fixed],
    )
    constraints = LinearConstraints(
        matrix=rows[np.array([side.row for side in sides], int)],
        relations=[side.relation for side in sides],
        bounds=np.array([side.bound for side in sides]),
    )
    return constraints, with_repeats_numbered([side.name for side in sides])


def _restated_with_constants(
    prepared: _Prepared, problem: Problem, variables: np.ndarray, constraints: LinearConstraints
) -> Problem:
    """Have solutions judged on a model that still holds the constants, since moving them has rounded the bounds."""
    values = prepared.absorber.constant_values
    constants = np.flatnonzero(values)
    columns = np.concatenate([variables, constants])
    offset, costs, products = prepared.objective
    without_constants = exact_model(problem)
    no_bits = sparse.csr_array((len(constants), len(problem.variables)))
    stated = as_model(
        QuadraticObjective(offset, costs[columns], products[columns][:, columns]),
        constraints._replace(matrix=constraints.matrix[:, columns]),
        low=np.concatenate([without_constants.low, values[constants]]),
        spelling=sparse.vstack([without_constants.spelling, no_bits], format="csr"),
    )
    return transformed(problem, Restated(stated))


def _with_pinned_integers(prepared: _Prepared, problem: Problem) -> Problem:
    """Add the integers that have only one value, without bits, so that a solution names them too."""
    absorber = prepared.absorber
    pinned = []
    for column in np.flatnonzero(absorber.is_integer & absorber.is_constant):
        name = prepared.column_names[column]
        pinned.append(Integer(name, label=name, low=int(absorber.low[column]), weights=()))
    if not pinned:
        return problem
    others = problem.integers or [Integer(name, name, low=0, weights=BINARY_WEIGHTS) for name in problem.variables]
    return replace(problem, wholes=(*others, *pinned))


# The route through a statement


class _Substitution:
    """Rewrites terms over a draft's columns as polynomials over a statement's variables."""

    def __init__(self, prepared: _Prepared, kept_columns: np.ndarray) -> None:
        self._prepared = prepared
        self._constants = prepared.absorber.constant_values.tolist()
        self.variable_of = {column: variable for variable, column in enumerate(kept_columns.tolist())}

    def polynomial(self, terms: Iterable[_Term]) -> Polynomial:
        """Return the sum of the terms. A constant that is not kept has its value, and an absorbed column is 0."""
        summands = []
        for columns, coefficient in terms:
            if not abs(coefficient) < INFINITE:
                names = first_few([self._prepared.column_names[column] for column in columns])
                raise InputError(f"{self._prepared.draft.path}: a coefficient of {names} is too large")
            factor = exact(coefficient)
            variables = []
            for column in columns:
                if column in self.variable_of:
                    variables.append(self.variable_of[column])
                else:
                    factor *= exact(self._constants[column])
            summands.append({tuple(variables): factor})
        return add(*summands)


def _statement(prepared: _Prepared) -> Statement:
    draft = prepared.draft
    absorber = prepared.absorber
    kept = _kept_columns(prepared)
    substitution = _Substitution(prepared, kept)
    variable_of = substitution.variable_of

    columns = ModelVariables(
        names=[prepared.column_names[column] for column in kept],
        low=absorber.low[kept],
        high=absorber.high[kept],
        continuous=~absorber.is_integer[kept],
        origin=np.array([draft.lower.get(column, 0.0) for column in kept.tolist()]),
    )
    constraints = _polynomial_constraints(prepared, substitution)
    objective = substitution.polynomial(_objective_terms(prepared.objective))
    sets = [
        Sos1(name, [variable_of[column] for column in sos.members])
        for name, sos in zip(prepared.set_names, draft.sets, strict=True)
    ]
    statement = Statement(columns, objective, constraints, sense=draft.sense, sets=sets)
    if not draft.domains:
        return statement
    grids = {variable_of[column]: grid for column, grid in draft.domains.items()}
    return in_counts(statement, grids, str(draft.path))


def _kept_columns(prepared: _Prepared) -> np.ndarray:
    """Return the columns that become variables: all but the absorbed ones and the constants that a tool has added."""
    absorber = prepared.absorber
    is_special = _flags(prepared.draft, _special_columns(prepared.draft))
    is_added_constant = absorber.is_constant & ~absorber.is_integer & ~is_special
    kept = np.flatnonzero(~absorber.is_absorbed & ~is_added_constant)
    if len(kept):
        return kept
    # Every variable is fixed, so only the names can tell the user's own from those of the tool.
    return np.flatnonzero(is_added_constant & ~np.isin(prepared.column_names, list(_PLACEHOLDERS)))


def _polynomial_constraints(prepared: _Prepared, substitution: _Substitution) -> list[Constraint]:
    draft = prepared.draft
    absorber = prepared.absorber
    terms_by_row: list[list[_Term]] = [[] for _ in draft.rows]
    for row, column, coefficient in _entries(absorber.matrix):
        terms_by_row[row].append(((column,), coefficient))
    for row, products in draft.row_products.items():
        terms_by_row[row] += [((first, second), coefficient) for first, second, coefficient in products]
    conditions = {
        row: Condition(substitution.variable_of[column], value) for row, (column, value) in draft.indicators.items()
    }

    constraints = []
    for side in _sides_of(absorber.row_low, absorber.row_high, prepared.row_names):
        terms = substitution.polynomial([*terms_by_row[side.row], ((), -side.bound)])
        constraints.append(Constraint(side.name, terms, side.relation, indicator=conditions.get(side.row)))
    return constraints


def _objective_terms(objective: QuadraticObjective) -> Iterator[_Term]:
    yield (), objective.offset
    for column, cost in enumerate(objective.linear.tolist()):
        yield (column,), cost
    for first, second, coefficient in _entries(objective.products):
        yield (first, second), coefficient


def _entries(matrix: sparse.csr_array) -> Iterator[tuple[int, int, float]]:
    """Return the row, the column and the value of each entry."""
    rows = by_entry(matrix, np.arange(matrix.shape[0]))
    return zip(rows.tolist(), matrix.indices.tolist(), matrix.data.tolist(), strict=True)


# What has been left out


def _omitted_variables(prepared: _Prepared, problem: Problem, user_columns: set[int]) -> tuple[OmittedVariable, ...]:
    """Return how a solution gets the user's variables that the problem does not hold as they are."""
    draft = prepared.draft
    absorber = prepared.absorber
    omitted = []

    # For a variable with a domain, the problem holds the count of its steps.
    for column, grid in draft.domains.items():
        name = prepared.column_names[column]
        is_integer = grid.origin.is_integer() and grid.step.is_integer()
        omitted.append(OmittedVariable(name, constant=grid.origin, terms=((name, grid.step),), integer=is_integer))

    # A variable that is left out starts at its value nearest to 0.
    held = set(own_variables(problem, labelled=False))
    nearest_zero = np.clip(0.0, absorber.low, absorber.high).tolist()
    for column in sorted(user_columns):
        name = prepared.column_names[column]
        if name not in held:
            omitted.append(OmittedVariable(name, constant=nearest_zero[column]))

    # Each slack variable in turn then takes up as much of its equality's residual as its bounds allow.
    for column, row in absorber.row_by_slack.items():
        if column in user_columns:
            omitted.append(_omitted_slack(prepared, column, row))
    return (*omitted, *draft.omitted)


def _omitted_slack(prepared: _Prepared, column: int, row: int) -> OmittedVariable:
    """Solve an equality for its slack variable."""
    names = prepared.column_names
    equality = prepared.absorber.matrix[[row]]
    others = dict(zip(equality.indices.tolist(), equality.data.tolist(), strict=True))
    slack_coefficient = others.pop(column)
    _, right_side, _ = prepared.draft.rows[row]
    return OmittedVariable(
        names[column],
        constant=right_side,
        terms=tuple((names[other], -coefficient) for other, coefficient in others.items()),
        divisor=slack_coefficient,
        lower=float(prepared.absorber.low[column]),
        upper=float(prepared.absorber.high[column]),
    )


def _warn_of_misspelt_names(prepared: _Prepared, is_dispensable: np.ndarray) -> None:
    """Warn of columns that were left out, but look like a typing error. In a file, any new name makes a new column."""
    draft = prepared.draft
    absorber = prepared.absorber
    is_in_no_row = abs(absorber.matrix).sum(axis=0) == 0
    is_unused = is_dispensable & (absorber.is_constant | absorber.is_absorbed) & is_in_no_row
    has_stated_bound = _flags(draft, [*draft.lower, *draft.upper])

    misspelt_in_bounds = is_unused & has_stated_bound
    misspelt_in_row = absorber.is_absorbed & ~is_unused & ~has_stated_bound
    for is_suspect, symptom in [(misspelt_in_bounds, "in no row"), (misspelt_in_row, "read as slack")]:
        names = [prepared.column_names[column] for column in np.flatnonzero(is_suspect)]
        names = [name for name in names if name not in _PLACEHOLDERS]
        if names:
            warn(f"{draft.path}: not binary, and {symptom}: {first_few(names)}. Check the spelling.")
