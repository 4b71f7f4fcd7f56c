"""Builds the `Original` of a reduced model, which judges solutions without looking at any helper bit."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from alf_ray._model.original import GridVariable, Link, NonzeroFlag, Original, SoftPenalty, link_table
from alf_ray._model.problem import Integer
from alf_ray._model.reductions.grids import ValueGrid
from alf_ray._model.reductions.integers import as_model, spelling_of
from alf_ray._model.reductions.matrices import QuadraticObjective
from alf_ray._model.reductions.polynomials import Monomial, Polynomial, product
from alf_ray._model.reductions.statement import Constraint, Statement, as_arrays


class _MonomialVariables:
    """Gives monomials variables of their own, so that a polynomial's degree drops."""

    def __init__(self, first_variable: int) -> None:
        self._first_variable = first_variable
        self.by_monomial: dict[Monomial, int] = {}

    def lowered(self, terms: Polynomial, degree: int) -> Polynomial:
        """Return the polynomial with a variable in place of each monomial above this degree."""
        lowered: Polynomial = {}
        for monomial, coefficient in terms.items():
            if len(monomial) <= degree:
                lowered[monomial] = coefficient
            else:
                variable = self.by_monomial.setdefault(monomial, self._first_variable + len(self.by_monomial))
                lowered[(variable,)] = coefficient
        return lowered


def build_original(
    statement: Statement, integers: Sequence[Integer], grids: Mapping[int, ValueGrid], links: list[Link]
) -> Original:
    """Return the original of a statement whose variables are these integers."""
    flags = _nonzero_flags(statement, grids)
    flag_by_member = {flag.variable: len(integers) + k for k, flag in enumerate(flags)}

    monomials = _MonomialVariables(first_variable=len(integers) + len(flags))
    objective = monomials.lowered(statement.objective, degree=2)
    constraints = [
        constraint._replace(terms=monomials.lowered(constraint.terms, degree=1))
        for constraint in _plain_constraints(statement, flag_by_member)
    ]

    low = np.array([integer.low for integer in integers], float)
    spelling = spelling_of(integers)
    high = low + spelling.sum(axis=1)
    sizes = np.append(np.maximum(abs(low), abs(high)), np.ones(len(flags)))
    sizes = np.append(sizes, [sizes[list(monomial)].prod() for monomial in monomials.by_monomial])
    # `Original` works out this model's values itself. The model needs only their range, which is ± each size.
    model = as_model(
        QuadraticObjective.from_polynomial(objective, len(sizes)),
        as_arrays(constraints, len(sizes)),
        low=-sizes,
        spelling=sparse.diags_array(2 * sizes, format="csr"),
    )

    factors: list[int] = []
    starts = []
    for monomial in monomials.by_monomial:
        starts.append(len(factors))
        factors += monomial
    penalties = [
        SoftPenalty(weight=float(statement.penalty_weight(soft)), power=2.0 if soft.squared else 1.0)
        for soft in statement.soft_constraints
    ]
    return Original(
        model=model,
        low=low,
        spelling=spelling,
        flags=tuple(flags),
        monomial_factors=np.array(factors, np.int64),
        monomial_starts=np.array(starts, np.int64),
        penalties=tuple(penalties),
        grids=tuple(GridVariable(variable, grid.origin, grid.step) for variable, grid in grids.items()),
        links=link_table(links),
    )


def _nonzero_flags(statement: Statement, grids: Mapping[int, ValueGrid]) -> list[NonzeroFlag]:
    """Return one flag for each variable that is in any SOS1 set."""
    members: list[int] = []
    for sos in statement.sets:
        members += sos.members
    return [
        NonzeroFlag(member, zero=grids[member].count_at(0.0) if member in grids else 0.0)
        for member in dict.fromkeys(members)
    ]


def _plain_constraints(statement: Statement, flag_by_member: Mapping[int, int]) -> list[Constraint]:
    """Return the hard constraints, the sets and the soft constraints, each as just a polynomial and a relation."""
    constraints = [hard._replace(terms=_times_indicator(hard)) for hard in statement.hard_constraints]
    for sos in statement.sets:
        at_most_one: Polynomial = {(flag_by_member[member],): 1 for member in sos.members}
        at_most_one[()] = -1
        constraints.append(Constraint(sos.name, at_most_one, "<="))
    return constraints + statement.soft_constraints


def _times_indicator(constraint: Constraint) -> Polynomial:
    """Return the constraint's terms, multiplied so that they are 0 while the constraint does not apply."""
    if constraint.indicator is None:
        return constraint.terms
    variable, value = constraint.indicator
    applies: Polynomial = {(variable,): 1} if value else {(): 1, (variable,): -1}
    return product(constraint.terms, applies, of_bits=False)
