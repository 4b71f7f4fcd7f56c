"""From a Statement to a Problem: bits, a quadratic objective and linear rows. `original.py` is the way back."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from alf_ray._errors import InputError
from alf_ray._model.exact_model import Model
from alf_ray._model.original import Original
from alf_ray._model.problem import Integer, Problem, check_size, transformed
from alf_ray._model.reductions.grids import Grid, Step, counted, grids_of, no_solution_on_grid
from alf_ray._model.reductions.integers import bit_names, in_bits, integer_bounds, spelled, spelling_of
from alf_ray._model.reductions.nonlinear_bounds import fill_missing_bounds
from alf_ray._model.reductions.bit_model import OverBits
from alf_ray._model.reductions.polynomials import Monomial, Polynomial, check_expansion, degree, product, substituted
from alf_ray._model.reductions.products import lowered
from alf_ray._model.reductions.statement import Constraint, Statement, as_objective, as_rows, distinct
from alf_ray._text import some, warn


def to_problem(given: Statement, step: Step, where: str) -> Problem:
    n = len(given.columns.names)
    check_size(where, n, len(given.constraints))
    if not n:
        raise InputError(f"{where}: the model has no variables")
    grids = grids_of(given.columns, step, where)
    if not (grids or given.sets) and degree(given.objective) <= 2 and all(one.is_linear for one in given.constraints):
        offset, linear, products = as_objective(given.objective, n)
        rows, names = _linear_rows(given.constraints, n), distinct([one.name for one in given.constraints])
        problem = in_bits(
            given.columns, linear, products, where, **rows, constraints=names, offset=offset, sense=given.sense
        )
        if problem:
            return problem

    whole = in_counts(given, grids, where)
    on_grid = [given.columns.names[i] for i in grids if given.columns.low[i] != given.columns.high[i]]
    box = integer_bounds(whole.columns, _linear_rows([one for one in whole.constraints if one.is_linear], n))
    box = fill_missing_bounds(whole.constraints, box)
    if on_grid and (box[0] > box[1]).any():
        raise InputError(f"{where}: {no_solution_on_grid(on_grid)}")
    integers = spelled(whole.columns, box, where)
    reduced = OverBits(whole, integers, grids, where)
    if not reduced.bits:  # every variable has just one value, but a problem needs a bit
        reduced.helper("unused")
    links = _linearise(reduced, where)
    own, mark = bit_names(whole.columns, integers)
    helpers = [f"{mark}{word}{k}" for k, word in enumerate(reduced.helpers)]
    offset, linear, products = as_objective(reduced.objective, reduced.bits)
    problem = Problem.from_arrays(
        products + sparse.diags_array(linear),
        **_linear_rows(reduced.rows, reduced.bits),
        sense=given.sense,
        offset=offset,
        name=where,
        variables=[*(name for name, _ in own), *helpers],
        constraints=distinct([row.name for row in reduced.rows]),
    )
    if on_grid:
        warn(f"{where}: a grid stands in for {some(on_grid)}, so f* and all solutions are those of the grid.")
    labels = (*(label for _, label in own), *helpers) if given.columns.labels else None
    return transformed(problem, _original(whole, integers, grids, links), labels=labels, wholes=tuple(integers))


def _linear_rows(constraints: Sequence[Constraint], width: int) -> dict:
    matrix, bounds = as_rows([one.terms for one in constraints], width)
    return {"matrix": matrix, "relations": [one.relation for one in constraints], "bounds": bounds}


def in_counts(given: Statement, grids: Mapping[int, Grid], where: str) -> Statement:
    """Return the model with each variable on a grid replaced by its count of steps, and with exact coefficients."""
    columns, forms = given.columns, {i: grid.form(i) for i, grid in grids.items()}
    for one in given.constraints:
        if one.indicator and ((i := one.indicator[0]) in grids or columns.low[i] < 0 or columns.high[i] > 1):
            raise InputError(f"{where}: {columns.names[i]} is the indicator of {one.name}, so it must be binary")
    every, shifted = [given.objective, *(one.terms for one in given.constraints)], {i for i in grids if grids[i].origin}
    if not all(abs(value) < 1e100 for terms in every for value in terms.values()):
        raise InputError(f"{where}: a coefficient is too large, or not a finite number")
    if shifted:
        check_expansion(where, sum(2 ** len(shifted.intersection(m)) - 1 for terms in every for m in terms))
    objective, *rows = (substituted(terms, forms, bits=False) for terms in every)
    constraints = [one._replace(terms=terms) for one, terms in zip(given.constraints, rows, strict=True)]
    return replace(given, columns=counted(columns, grids), objective=objective, constraints=constraints)


def _linearise(reduced: OverBits, where: str) -> np.ndarray:
    """Gives it product bits, with the rows z ≤ x, z ≤ y and x + y − z ≤ 1 for each. Returns `Original.links`."""
    in_rows = dict.fromkeys(monomial for row in reduced.rows for monomial in row.terms if len(monomial) > 1)
    higher = [monomial for monomial in reduced.objective if len(monomial) > 2]
    at_least = sum(len(monomial) == 2 for monomial in in_rows) if higher else len(in_rows)  # each needs its own bit
    check_size(f"{where}, with {'at least ' * bool(higher)}{at_least:,} product bits", reduced.bits + at_least)
    check_expansion(where, sum(len(monomial) ** 2 // 8 for monomial in (*in_rows, *higher)))
    found = lowered(in_rows, higher, reduced.bits)
    check_size(f"{where}, with {len(found.factors):,} product bits", reduced.bits + len(found.factors))
    reduced.objective = {found.quadratic.get(key, key): value for key, value in reduced.objective.items()}
    reduced.rows = [
        row._replace(terms={found.linear.get(k, k): v for k, v in row.terms.items()}) for row in reduced.rows
    ]
    links: list[tuple[int, ...]] = []
    for x, y in found.factors:
        z, name = reduced.helper("product"), f"product {len(links) + 1}"
        links.append((z, x, y, len(reduced.rows)))
        sides: list[Polynomial] = [{(z,): 1, (x,): -1}, {(z,): 1, (y,): -1}, {(x,): 1, (y,): 1, (z,): -1, (): -1}]
        reduced.rows += [Constraint(f"{name}:{k}", terms, "<=") for k, terms in enumerate(sides, 1)]
    return np.array(links, np.int64).reshape(-1, 4)


def _original(whole: Statement, integers: Sequence[Integer], grids: Mapping[int, Grid], links: np.ndarray) -> Original:
    n, members = len(integers), list(dict.fromkeys(i for one in whole.sets for i in one.members))
    flags, soft = (
        {i: n + k for k, i in enumerate(members)},
        [one for one in whole.constraints if one.weight is not None],
    )
    rows = [one._replace(terms=_gated(one)) for one in whole.constraints if one.weight is None]
    rows += [Constraint("", {(flags[i],): 1 for i in one.members} | {(): -1}, "<=") for one in whole.sets] + soft
    monomials: dict[Monomial, Monomial] = {}

    def of_degree(terms: Polynomial, most: int) -> Polynomial:
        for monomial in (monomial for monomial in terms if len(monomial) > most):
            monomials.setdefault(monomial, (n + len(flags) + len(monomials),))
        return {monomials[key] if len(key) > most else key: value for key, value in terms.items()}

    objective, linear = of_degree(whole.objective, 2), [of_degree(one.terms, 1) for one in rows]
    low, spelling = np.array([one.low for one in integers], float), spelling_of(integers)
    largest = np.append(np.maximum(abs(low), abs(low + spelling.sum(axis=1))), np.ones(len(flags)))
    largest = np.append(largest, [largest[list(monomial)].prod() for monomial in monomials])
    matrix, bounds = as_rows(linear, len(largest))
    relations, ranges = np.array([one.relation for one in rows], str), sparse.diags_array(2 * largest, format="csr")
    direction = 1 if whole.sense == "min" else -1
    return Original(
        Model(*as_objective(objective, len(largest)), matrix, relations, bounds, -largest, ranges),
        low,
        spelling,
        zeros=np.array([(i, grids[i].zero() if i in grids else 0) for i in members], float).reshape(-1, 2),
        factors=np.array([i for monomial in monomials for i in monomial], np.int64),
        starts=np.cumsum([0, *map(len, monomials)])[:-1],
        penalties=np.array([(direction * (one.weight or 0), 1 + one.squared) for one in soft], float).reshape(-1, 2),
        grids=np.array([(i, *grid) for i, grid in grids.items()], float).reshape(-1, 3),
        links=links,
    )


def _gated(one: Constraint) -> Polynomial:
    """Times its indicator, so that it is 0 while the constraint does not apply."""
    if one.indicator is None:
        return one.terms
    variable, value = one.indicator
    return product(one.terms, {(variable,): 1} if value else {(): 1, (variable,): -1}, bits=False)
