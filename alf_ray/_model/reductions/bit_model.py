"""A model of integers as polynomials over bits. Indicators, SOS1 sets and soft constraints become rows and terms."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from alf_ray._model.decimals import uncertainty
from alf_ray._model.problem import Integer, check_size
from alf_ray._model.reductions.grids import Grid
from alf_ray._model.reductions.integers import weights
from alf_ray._model.reductions.polynomials import (
    Polynomial,
    add,
    check_expansion,
    common_unit,
    composed,
    degree,
    exact,
    expanded_terms,
    product,
    scaled,
    span,
    subsets,
    substituted,
    value_at,
    variables,
)
from alf_ray._model.reductions.statement import Constraint, Sos1, Statement

_MOST_UNITS = 2**12  # of a violation that is spelled in bits. A finer one would be lost in any anneal
_ONE: Polynomial = {(): 1}


class OverBits:
    """Each hard constraint and each set has a row under its own name. Those come first, and helper rows follow."""

    def __init__(self, whole: Statement, integers: Sequence[Integer], grids: Mapping[int, Grid], where: str) -> None:
        self.bits, self.helpers = 0, list[str]()  # a word for each helper bit
        self._where, self._grids, self._forms = where, grids, dict[int, Polynomial]()
        for i, one in enumerate(integers):
            self._forms[i] = add({(): one.low}, {(self.bits + d,): weight for d, weight in enumerate(one.weights)})
            self.bits += len(one.weights)
        check_size(f"{where}, in bits", self.bits)
        every = [whole.objective, *(one.terms for one in whole.constraints)]
        self._terms = sum(expanded_terms(terms, self._forms) for terms in every)
        check_expansion(where, self._terms)

        self._helper_rows: list[Constraint] = []
        direction, soft = 1 if whole.sense == "min" else -1, [c for c in whole.constraints if c.weight is not None]
        penalties = [scaled(self._penalty(one), direction * exact(one.weight or 0)) for one in soft]
        self.objective = add(substituted(whole.objective, self._forms), *penalties)
        self.rows = [self._hard(one) for one in whole.constraints if one.weight is None]
        self.rows += [self._at_most_one(one) for one in whole.sets]
        self.rows += self._helper_rows

    def helper(self, word: str) -> int:
        self.helpers.append(word)
        self.bits += 1
        return self.bits - 1

    def _require(self, name: str, *at_most_zero: Polynomial) -> None:
        self._helper_rows += [Constraint(name, terms, "<=") for terms in at_most_zero]

    def _hard(self, one: Constraint) -> Constraint:
        if one.indicator is None:
            terms = substituted(one.terms, self._forms)
            if degree(terms) <= 1 or (rows := _forbidden(terms, one.relation, self._allowance(one.terms))) is None:
                return one._replace(terms=terms)
        else:  # while it does not apply, each side may be missed by the most that it can be
            variable, value = one.indicator
            terms = substituted(substituted(one.terms, {variable: {(): value}}, bits=False), self._forms)
            off = add(_ONE, scaled(self._forms[variable], -1)) if value else self._forms[variable]
            sides = [(side, span(side)[1]) for side in _sides(terms, one.relation)]
            rows = [add(side, scaled(off, -most)) for side, most in sides if most > 0]
        self._require(one.name, *rows[1:])
        return Constraint(one.name, rows[0] if rows else {}, "<=")

    def _allowance(self, terms: Polynomial) -> float:
        """Return the most by which a constraint on the integers may be missed because of its rounded numbers."""
        uncertainties = uncertainty(np.array([float(value) for value in terms.values()]))
        if not uncertainties.any():
            return 0.0
        largest = [math.prod(max(map(abs, span(self._forms[i]))) for i in monomial) for monomial in terms]
        return float(uncertainties @ np.array(largest, float))

    def _at_most_one(self, one: Sos1) -> Constraint:
        flags = []
        for i in dict.fromkeys(one.members):
            value = substituted(self._grids[i].form(i) if i in self._grids else {(i,): 1}, self._forms)
            least, most = span(value)
            if least > 0 or most < 0:
                flags.append(_ONE)
            elif len(value) <= 1:
                flags.append(dict.fromkeys(value, 1))
            else:  # least·flag ≤ value ≤ most·flag
                flag: Polynomial = {(self.helper("nonzero"),): 1}
                flags.append(flag)
                sides = [(side, end) for side, end in [(value, most), (scaled(value, -1), -least)] if end]
                self._require(one.name, *(add(side, scaled(flag, -end)) for side, end in sides))
        return Constraint(one.name, add(*flags, {(): -1}), "<=")

    def _penalty(self, one: Constraint) -> Polynomial:
        """Its violation, or the square of that, wherever the helper bits are at their best."""
        terms = _sides(substituted(one.terms, self._forms), one.relation)[0]
        if len(variables(terms)) <= 2:
            return composed(lambda v: _violation(v, one.relation) ** (1 + one.squared), terms)
        if one.relation != "=":
            terms = self._excess(one.name, terms)
        elif not one.squared:
            terms = add(scaled(self._excess(one.name, terms), 2), scaled(terms, -1))  # |d| = 2·max(d, 0) − d
        if not one.squared:
            return terms
        self._terms += len(terms) ** 2 // 2
        check_expansion(self._where, self._terms)
        return product(terms, terms)

    def _excess(self, name: str, terms: Polynomial) -> Polynomial:
        """max(terms, 0), at the least that its rows allow."""
        least, most = span(terms)
        if most <= 0 or least >= 0:
            return terms if most > 0 else {}
        if most / (unit := common_unit(terms)) <= _MOST_UNITS:
            excess: Polynomial = {(self.helper("excess"),): unit * weight for weight in weights(int(most / unit))}
            self._require(name, add(terms, scaled(excess, -1)))
            return excess
        broken = (self.helper("broken"),)
        self._require(name, add(terms, {broken: -most}), add(scaled(terms, -1), {(): least, broken: -least}))
        return product(terms, {broken: 1})


def _sides(terms: Polynomial, relation: str) -> list[Polynomial]:
    """Polynomials that are at most 0 just where the constraint holds."""
    return [scaled(terms, sign) for sign in {"<=": [1], ">=": [-1], "=": [1, -1]}[relation]]


def _violation(value: Any, relation: str) -> Any:
    return abs(value) if relation == "=" else max(value, 0)


def _forbidden(terms: Polynomial, relation: str, allowed: float) -> list[Polynomial] | None:
    """Linear rows without a new bit, if the constraint only forbids some products, or some values of two bits."""
    bits, rows = variables(terms), list[Polynomial]()
    for side in (side for side in _sides(terms, relation) if span(side)[1] > allowed):
        room = Fraction(allowed) - side.get((), 0)
        if len(bits) == 2:
            broken = (ones for ones in subsets(bits) if value_at(side, ones) > allowed)
            rows += [{(i,): 1 if i in ones else -1 for i in bits} | {(): 1 - len(ones)} for ones in broken]
        elif room >= 0 and all(value > room for monomial, value in side.items() if monomial):
            rows += [{(i,): 1 for i in monomial} | {(): 1 - len(monomial)} for monomial in side if monomial]
        else:
            return None
    return rows
