"""Rewrites a model of integers as polynomials over bits, which may still have any degree.

Indicators and SOS1 sets become plain constraints, and soft constraints become terms of the objective. Some of these
need *helpers*: bits and constraints that the user's model does not have.
"""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from alf_ray._model.decimals import uncertainty
from alf_ray._model.problem import Integer, check_size
from alf_ray._model.reductions.grids import ValueGrid
from alf_ray._model.reductions.integers import weights
from alf_ray._model.reductions.polynomials import (
    Polynomial,
    add,
    check_expansion,
    common_unit,
    composed,
    count_added_terms,
    degree,
    exact,
    product,
    scaled,
    span,
    subsets,
    substituted,
    subtract,
    value_at,
    variables,
)
from alf_ray._model.reductions.statement import Condition, Constraint, Sos1, Statement, nonpositive_sides

_MOST_VIOLATION_UNITS = 2**12  # for a violation that is spelled in bits. A finer unit would be lost in any anneal
_ONE: Polynomial = {(): 1}


class BitModel:
    """A model over bits.

    Attributes:
        bit_count: The number of bits. Those of the model's own variables come first, and the helper bits follow.
        helper_roles: A word for each helper bit, which becomes part of its name.
        objective: The objective, with the penalties of the soft constraints.
        constraints: One for each hard constraint and then one for each set, under their own names. The helper
            constraints follow.
    """

    def __init__(
        self, statement: Statement, integers: Sequence[Integer], grids: Mapping[int, ValueGrid], where: str
    ) -> None:
        self._where = where
        self._grids = grids
        self._helper_constraints: list[Constraint] = []
        self.helper_roles: list[str] = []
        self.bit_count = 0

        self._forms: dict[int, Polynomial] = {}  # each variable, as a polynomial over its bits
        for variable, integer in enumerate(integers):
            bits: Polynomial = {(self.bit_count + d,): weight for d, weight in enumerate(integer.weights)}
            self._forms[variable] = add({(): integer.low}, bits)
            self.bit_count += len(integer.weights)
        check_size(f"{where}, in bits", self.bit_count)

        self._added_terms = 0
        self._reserve_terms(sum(count_added_terms(terms, self._forms) for terms in statement.polynomials))

        penalties = []
        for soft in statement.soft_constraints:
            penalties.append(scaled(self._unweighted_penalty(soft), exact(statement.penalty_weight(soft))))
        self.objective = add(self._in_bits(statement.objective), *penalties)

        self.constraints = [self._hard_constraint(constraint) for constraint in statement.hard_constraints]
        self.constraints += [self._at_most_one_nonzero(sos) for sos in statement.sets]
        self.constraints += self._helper_constraints

    def add_helper_bit(self, role: str) -> int:
        """Add a helper bit, and return its index."""
        bit = self.bit_count
        self.bit_count += 1
        self.helper_roles.append(role)
        return bit

    def _require_nonpositive(self, name: str, terms: Polynomial) -> None:
        """Add the helper constraint terms ≤ 0."""
        self._helper_constraints.append(Constraint(name, terms, "<="))

    def _reserve_terms(self, count: int) -> None:
        """Count terms before they are multiplied out, so that too large a model is refused at once."""
        self._added_terms += count
        check_expansion(self._where, self._added_terms)

    def _in_bits(self, terms: Polynomial) -> Polynomial:
        return substituted(terms, self._forms)

    # Hard constraints

    def _hard_constraint(self, constraint: Constraint) -> Constraint:
        """Return the constraint over bits. If that takes several inequalities, all but the first become helpers."""
        if constraint.indicator is not None:
            inequalities = self._big_m_inequalities(constraint, constraint.indicator)
            return self._first_of(constraint.name, inequalities)

        terms = self._in_bits(constraint.terms)
        if degree(terms) > 1:
            linear = _linear_equivalents(terms, constraint.relation, self._allowance(constraint.terms))
            if linear is not None:
                return self._first_of(constraint.name, linear)
        return constraint._replace(terms=terms)

    def _first_of(self, name: str, inequalities: list[Polynomial]) -> Constraint:
        """Require each polynomial to be at most 0. Return the first constraint, and add the others as helpers."""
        if not inequalities:
            return Constraint(name, {}, "<=")  # it is always met, but keeps its place
        first, *others = inequalities
        for terms in others:
            self._require_nonpositive(name, terms)
        return Constraint(name, first, "<=")

    def _big_m_inequalities(self, constraint: Constraint, condition: Condition) -> list[Polynomial]:
        """Return side − M·is_off for each side of an indicator constraint, where M is the most that the side can be."""
        # The terms matter only while the condition holds, so its value can go into them. That makes M smaller.
        while_on = substituted(constraint.terms, {condition.variable: {(): condition.value}}, of_bits=False)
        indicator = self._forms[condition.variable]
        is_off = subtract(_ONE, indicator) if condition.value else indicator

        inequalities = []
        for side in nonpositive_sides(self._in_bits(while_on), constraint.relation):
            big_m = span(side).most
            if big_m > 0:
                inequalities.append(subtract(side, scaled(is_off, big_m)))
        return inequalities

    def _allowance(self, terms: Polynomial) -> float:
        """Return the most by which a constraint on the integers may be missed because of its rounded numbers."""
        uncertainties = uncertainty(np.array([float(coefficient) for coefficient in terms.values()]))
        if not uncertainties.any():
            return 0.0
        monomial_sizes = [math.prod(map(self._largest_size, monomial)) for monomial in terms]
        return float(uncertainties @ np.array(monomial_sizes, float))

    def _largest_size(self, variable: int) -> int:
        least, most = span(self._forms[variable])
        return max(abs(least), abs(most))

    # SOS1 sets

    def _at_most_one_nonzero(self, sos: Sos1) -> Constraint:
        flags = [self._nonzero_flag(sos.name, member) for member in dict.fromkeys(sos.members)]
        return Constraint(sos.name, subtract(add(*flags), _ONE), "<=")

    def _nonzero_flag(self, set_name: str, variable: int) -> Polynomial:
        """Return a polynomial that is 1 where the variable is not 0, and can be 0 elsewhere."""
        grid = self._grids.get(variable)
        value = self._in_bits(grid.form(variable) if grid else {(variable,): 1})
        least, most = span(value)
        if least > 0 or most < 0:
            return _ONE
        if len(value) <= 1:  # the value is 0, or a multiple of one bit, which is then the flag
            return dict.fromkeys(value, 1)

        # least·flag ≤ value ≤ most·flag
        flag: Polynomial = {(self.add_helper_bit("nonzero"),): 1}
        if most > 0:
            self._require_nonpositive(set_name, subtract(value, scaled(flag, most)))
        if least < 0:
            self._require_nonpositive(set_name, add(scaled(value, -1), scaled(flag, least)))
        return flag

    # Soft constraints

    def _unweighted_penalty(self, constraint: Constraint) -> Polynomial:
        """Return a polynomial that is the violation, or its square, wherever the helper bits are at their best."""
        difference = self._in_bits(constraint.terms)  # an inequality is violated where this is positive
        if constraint.relation == ">=":
            difference = scaled(difference, -1)
        is_equality = constraint.relation == "="

        if len(variables(difference)) <= 2:  # any function of two bits is quadratic, and needs no helper

            def penalty_of(value: Any) -> Any:
                violation = abs(value) if is_equality else max(value, 0)
                return violation**2 if constraint.squared else violation

            return composed(penalty_of, difference)

        if is_equality and constraint.squared:
            return self._square(difference)
        excess = self._positive_part(constraint.name, difference)
        if is_equality:
            return subtract(scaled(excess, 2), difference)  # |d| = 2·max(d, 0) − d
        return self._square(excess) if constraint.squared else excess

    def _square(self, terms: Polynomial) -> Polynomial:
        self._reserve_terms(len(terms) ** 2 // 2)
        return product(terms, terms)

    def _positive_part(self, name: str, terms: Polynomial) -> Polynomial:
        """Return a polynomial whose least value under its helper constraints is max(terms, 0)."""
        least, most = span(terms)
        if most <= 0:
            return {}
        if least >= 0:
            return terms

        unit = common_unit(terms)
        if most / unit <= _MOST_VIOLATION_UNITS:
            # Helper bits spell an excess from 0 to `most`, and terms ≤ excess.
            excess: Polynomial = {}
            for weight in weights(int(most / unit)):
                excess[(self.add_helper_bit("excess"),)] = unit * weight
            self._require_nonpositive(name, subtract(terms, excess))
            return excess

        # One helper bit says whether the terms are positive: least·(1 − bit) ≤ terms ≤ most·bit.
        is_violated = (self.add_helper_bit("broken"),)  # stored recipes and samples know the bit by this word
        self._require_nonpositive(name, add(terms, {is_violated: -most}))
        self._require_nonpositive(name, add(scaled(terms, -1), {(): least, is_violated: -least}))
        return product(terms, {is_violated: 1})


def _linear_equivalents(terms: Polynomial, relation: str, allowance: float) -> list[Polynomial] | None:
    """Return linear polynomials that are all at most 0 exactly where a constraint with products holds, or else None.

    They need no new bit. They exist if the constraint has only two bits, or if all it does is forbid some products.
    """
    bits = variables(terms)
    inequalities = []
    for side in nonpositive_sides(terms, relation):
        if span(side).most <= allowance:  # this side always holds
            continue
        if len(bits) == 2:
            violating_states = [ones for ones in subsets(bits) if value_at(side, ones) > allowance]
            inequalities += [_forbid_state(bits, ones) for ones in violating_states]
        elif _forbids_each_monomial(side, allowance):
            inequalities += [_forbid_state(monomial, ones=monomial) for monomial in side if monomial]
        else:
            return None
    return inequalities


def _forbids_each_monomial(side: Polynomial, allowance: float) -> bool:
    """Return whether side ≤ 0 holds while all its monomials are 0, and is violated as soon as any one of them is 1."""
    slack = Fraction(allowance) - side.get((), 0)
    return slack >= 0 and all(coefficient > slack for monomial, coefficient in side.items() if monomial)


def _forbid_state(bits: Sequence[int], ones: Sequence[int]) -> Polynomial:
    """Return a linear polynomial that is above 0 only where, of these bits, exactly `ones` are 1."""
    terms: Polynomial = {(bit,): 1 if bit in ones else -1 for bit in bits}
    terms[()] = 1 - len(ones)
    return terms
