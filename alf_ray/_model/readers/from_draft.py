"""Turns a `Draft` into a `Problem`, without the columns that tools have added."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._model.exact_model import Model
from alf_ray._model.omitted import Omission, Omitted
from alf_ray._model.problem import Integer, Problem, exact_model, transformed
from alf_ray._model.readers.absorbing import INFINITE, Absorber
from alf_ray._model.readers.draft import Draft
from alf_ray._model.reductions.grids import OTHERS, Step, steps_by_name
from alf_ray._model.reductions.integers import Columns, in_bits, minus, own_variables
from alf_ray._model.reductions.polynomials import Monomial, Polynomial, add, exact
from alf_ray._model.reductions.reduction import in_counts, to_problem
from alf_ray._model.reductions.statement import Constraint, Sos1, Statement, distinct
from alf_ray._model.sparse_rows import by_entry
from alf_ray._model.transforms import Restated
from alf_ray._text import some, warn

_PLACEHOLDERS = {"ONE_VAR_CONSTANT", "__dummy", "Constant"}  # which Pyomo, PuLP and Gurobi write, used or not


class _Side(NamedTuple):
    row: int
    relation: str
    bound: float
    name: str


def draft_to_problem(draft: Draft, step: Step = None) -> Problem:
    """Return the problem that a draft states. `step` puts its continuous variables on a grid."""
    names, n = list(draft.columns), len(draft.columns)
    costs, products = draft.costs.matrix(1, n).toarray()[0], draft.products.matrix(n, n)
    if (abs(costs) >= INFINITE).any():
        raise InputError(f"{draft.path}: the objective coefficient of {names[abs(costs).argmax()]} is too large")
    model, named = Absorber(draft), steps_by_name(step).keys() - {OTHERS}
    model.absorb_lone_rows()
    nonlinear = {i for terms in draft.row_products.values() for *pair, _ in terms for i in pair} | _switches(draft)
    needed = np.isin(np.arange(n), [*nonlinear, *(draft.columns.get(name, -1) for name in named)])
    unpriced = (costs == 0) & (abs(products).sum(axis=0) + abs(products).sum(axis=1) == 0) & ~needed
    model.absorb_ranges(unpriced)
    labels = _labelled([*(row[0] for row in draft.rows), *(one.name for one in draft.sets)])
    if (endless := (model.row_low == np.inf) | (model.row_high == -np.inf)).any():
        raise InputError(
            f"{draft.path}: infeasible: no selection meets the infinite side of {labels[endless.argmax()]}"
        )
    problem = None
    if not nonlinear and not named and (model.integer | model.constant | model.absorbed).all():
        problem = _linear(draft, model, costs, products, labels[: len(draft.rows)])
    if problem is None:
        problem = to_problem(_statement(draft, model, costs, products, labels), step, str(draft.path))
    if draft.user_columns is not None:
        return transformed(problem, Omission(_omitted(draft, model, problem, draft.user_columns)))
    unused = unpriced & (model.constant | model.absorbed) & (abs(model.matrix).sum(axis=0) == 0)
    stated = np.isin(np.arange(n), [*draft.lower, *draft.upper])
    for doubtful, what in [(unused & stated, "in no row"), (model.absorbed & ~unused & ~stated, "read as slack")]:
        if found := [names[i] for i in np.flatnonzero(doubtful) if names[i] not in _PLACEHOLDERS]:
            warn(f"{draft.path}: not binary, and {what}: {some(found)}. Check the spelling.")
    return problem


def _switches(draft: Draft) -> set[int]:
    """Return the columns that must stay variables: indicators, members of sets, and those with a domain."""
    indicators = {column for column, _ in draft.indicators.values()}
    members = {column for one in draft.sets for column in one.members}
    return indicators | members | draft.domains.keys()


def _omitted(draft: Draft, model: Absorber, problem: Problem, user_columns: set[int]) -> tuple[Omitted, ...]:
    """Return how a solution gets the user's variables that the problem does not hold as they are."""
    names = list(draft.columns)
    omitted = []
    for column, grid in draft.domains.items():
        integer = grid.origin.is_integer() and grid.step.is_integer()
        omitted.append(Omitted(names[column], grid.origin, ((names[column], grid.step),), integer=integer))

    held = set(own_variables(problem, labelled=False))
    nearest_zero = np.clip(0.0, model.low, model.high).tolist()
    for column in sorted(user_columns):
        if names[column] not in held:
            omitted.append(Omitted(names[column], nearest_zero[column]))

    # Each slack variable in turn then takes up as much of its equality's residual as its bounds allow.
    for column, row in model.slack_rows.items():
        if column not in user_columns:
            continue
        equality = model.matrix[[row]]
        coefficients = dict(zip(equality.indices.tolist(), equality.data.tolist(), strict=True))
        divisor = coefficients.pop(column)
        terms = tuple((names[other], -coefficient) for other, coefficient in coefficients.items())
        _, side, _ = draft.rows[row]
        lower = float(model.low[column])
        upper = float(model.high[column])
        omitted.append(Omitted(names[column], side, terms, divisor, lower, upper))
    return (*omitted, *draft.omitted)


def _statement(
    draft: Draft, model: Absorber, costs: np.ndarray, products: sparse.csr_array, labels: list[str]
) -> Statement:
    names, every = list(draft.columns), np.arange(len(costs))
    tool = model.constant & ~model.integer & ~np.isin(every, list(_switches(draft)))  # its constants
    kept = np.flatnonzero(~model.absorbed & ~tool)
    if not len(kept):  # every variable is fixed, so the user's own cannot be told from the tool's by that
        kept = np.flatnonzero(tool & ~np.isin(names, list(_PLACEHOLDERS)))
    place, values = {i: k for k, i in enumerate(kept.tolist())}, model.values.tolist()

    def polynomial(terms: Iterable[tuple[Monomial, float]]) -> Polynomial:
        parts = []
        for monomial, value in terms:
            if not abs(value) < INFINITE:
                raise InputError(f"{draft.path}: a coefficient of {some([names[i] for i in monomial])} is too large")
            factor = exact(value)
            for i in (i for i in monomial if i not in place):
                factor *= exact(values[i])
            parts.append({tuple(place[i] for i in monomial if i in place): factor})
        return add(*parts)

    rows: list[list[tuple[Monomial, float]]] = [[] for _ in draft.rows]
    for (k, i), value in _terms(model.matrix):
        rows[k].append(((i,), value))
    for k, pairs in draft.row_products.items():
        rows[k] += [((i, j), value) for i, j, value in pairs]
    indicators = {k: (place[column], value) for k, (column, value) in draft.indicators.items()}
    constraints = [
        Constraint(name, polynomial([*rows[k], ((), -bound)]), relation, indicators.get(k))
        for k, relation, bound, name in _sides(model.row_low, model.row_high, labels[: len(rows)])
    ]
    objective = [((), draft.offset), *(((i,), value) for i, value in enumerate(costs.tolist())), *_terms(products)]
    sets = zip(labels[len(rows) :], draft.sets, strict=True)
    stated = np.array([draft.lower.get(i, 0.0) for i in place])
    statement = Statement(
        Columns([names[i] for i in kept], model.low[kept], model.high[kept], None, False, ~model.integer[kept], stated),
        polynomial(objective),
        constraints,
        draft.sense,
        [Sos1(name, [place[i] for i in one.members]) for name, one in sets],
    )
    if not draft.domains:
        return statement
    return in_counts(statement, {place[column]: grid for column, grid in draft.domains.items()}, str(draft.path))


def _linear(
    draft: Draft, model: Absorber, costs: np.ndarray, products: sparse.csr_array, labels: list[str]
) -> Problem | None:
    """Return the problem of integers under linear rows, or None if it takes no bit. Digests rest on these sums."""
    names, kept, values = list(draft.columns), np.flatnonzero(model.integer & ~model.constant), model.values
    fixed = kept[model.low[kept] == model.high[kept]]  # bounds that pin a binary variable become constraints
    sides = _sides(
        np.concatenate([model.row_low, model.low[fixed]]),
        np.concatenate([model.row_high, model.low[fixed]]),
        [*labels, *(f"{names[i]}:fixed" for i in fixed)],
    )
    matrix = sparse.vstack([model.matrix, sparse.eye_array(len(names), format="csr")[fixed]], format="csr")
    matrix, bounds = matrix[np.array([side.row for side in sides], int)], np.array([side.bound for side in sides])
    low, high = np.where(model.binary, [[0], [1]], [model.low, model.high])[:, kept]
    problem = in_bits(
        Columns([names[i] for i in kept], low, high),
        (costs + (products + products.T) @ values)[kept],
        products[kept][:, kept],
        str(draft.path),
        sense=draft.sense,
        offset=draft.offset + (values * (costs + products @ values)).sum(),
        matrix=matrix[:, kept],
        relations=[side.relation for side in sides],
        bounds=minus(bounds, matrix @ values),
        constraints=distinct([side.name for side in sides]),
    )
    if problem is None:
        return None
    if len(constants := np.flatnonzero(values)):  # moving them to the right-hand side has rounded it
        order, own = np.concatenate([kept, constants]), exact_model(problem)
        spelling = sparse.vstack([own.spelling, sparse.csr_array((len(constants), len(problem.variables)))], "csr")
        objective = draft.offset, costs[order], products[order][:, order]
        variables = np.concatenate([own.low, values[constants]]), spelling
        stated = Model(*objective, matrix[:, order], own.relations, bounds, *variables)
        problem = transformed(problem, Restated(stated))
    pinned = [Integer(names[i], names[i], int(values[i]), ()) for i in np.flatnonzero(model.integer & model.constant)]
    if pinned:  # a solution names the integers that their bounds pin, too
        others = problem.integers or [Integer(name, name, 0, (1,)) for name in problem.variables]
        problem = replace(problem, wholes=(*others, *pinned))
    return problem


def _terms(matrix: sparse.csr_array) -> Iterable[tuple[tuple[int, int], float]]:
    places = zip(by_entry(matrix, np.arange(matrix.shape[0])).tolist(), matrix.indices.tolist(), strict=True)
    return zip(places, matrix.data.tolist(), strict=True)


def _labelled(names: Sequence[str]) -> list[str]:
    """Rows without a name become c0, c1, …"""
    taken = set(names)
    unnamed = (label for k in itertools.count() if (label := f"c{k}") not in taken)
    return [name or next(unnamed) for name in names]


def _sides(lower: np.ndarray, upper: np.ndarray, names: Sequence[str]) -> list[_Side]:
    """A ranged row becomes two, and a free row none."""
    sides = []
    for k, (low, high, name) in enumerate(zip(lower.tolist(), upper.tolist(), names, strict=True)):
        if low == high:
            sides.append(_Side(k, "=", low, name))
        elif low > -np.inf and high < np.inf:
            sides += [_Side(k, ">=", low, f"{name}:lower"), _Side(k, "<=", high, f"{name}:upper")]
        elif low > -np.inf:
            sides.append(_Side(k, ">=", low, name))
        elif high < np.inf:
            sides.append(_Side(k, "<=", high, name))
    return sides
