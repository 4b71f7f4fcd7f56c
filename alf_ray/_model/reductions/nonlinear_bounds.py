"""Derives missing bounds on integers from indicator constraints and from constraints with products.

Each bound keeps every feasible solution. Only infinite bounds are replaced, so a model that has all its bounds keeps
its bits and its digest.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from alf_ray._model.reductions.bounds import Box, implied_bounds
from alf_ray._model.reductions.polynomials import Monomial, Polynomial, degree, variables
from alf_ray._model.reductions.statement import Condition, Constraint, as_arrays, nonpositive_sides

_ROUNDS = 10  # each passes a bound on through one more constraint
_MARGIN = 1e-9  # relative, so that rounding never cuts a feasible value off


class _Interval(NamedTuple):
    """The values from `low` to `high`, for interval arithmetic."""

    low: float
    high: float

    def times(self, other: "_Interval") -> "_Interval":
        corners = [a * b if a and b else 0.0 for a in self for b in other]  # 0 × ∞ is 0 here
        return _Interval(min(corners), max(corners))

    def power(self, exponent: int) -> "_Interval":
        extremes = [self.low**exponent, self.high**exponent]
        if self.low < 0 < self.high:
            extremes.append(0.0)
        return _Interval(min(extremes), max(extremes))


def fill_missing_bounds(hard_constraints: Sequence[Constraint], box: Box) -> Box:
    """Return the box with as many of its infinite bounds replaced as can be derived."""
    linear = [constraint for constraint in hard_constraints if constraint.is_linear]
    if len(linear) == len(hard_constraints):
        return box
    for _ in range(_ROUNDS):
        if not np.isinf(box).any() or box.is_empty():
            break
        tighter = _tightened_by_products(hard_constraints, box)
        tighter = _tightened_by_indicators(hard_constraints, linear, tighter)
        has_new_bound = (np.isinf(tighter) != np.isinf(box)).any()
        if not has_new_bound:
            break
        tighter = _tightened_by_linear(linear, tighter)
        box = Box(
            low=np.where(np.isinf(box.low), tighter.low, box.low),
            high=np.where(np.isinf(box.high), tighter.high, box.high),
        )
    return box


def _tightened_by_linear(constraints: Sequence[Constraint], box: Box) -> Box:
    return implied_bounds(as_arrays(constraints, len(box.low)), box)


def _tightened_by_indicators(constraints: Sequence[Constraint], linear: Sequence[Constraint], box: Box) -> Box:
    """Try both values of each indicator variable. A bound that holds in both cases holds always."""
    applying: dict[Condition, list[Constraint]] = defaultdict(list)
    for constraint in constraints:
        if constraint.indicator is not None and degree(constraint.terms) <= 1:
            applying[constraint.indicator].append(constraint)

    for indicator in dict.fromkeys(condition.variable for condition in applying):
        by_value = {value: applying.get(Condition(indicator, value), []) for value in (0, 1)}
        governed = [*by_value[0], *by_value[1]]
        if not any(box.is_unbounded(variables(constraint.terms)) for constraint in governed):
            continue

        feasible_cases = []
        for value in (0, 1):
            if box.low[indicator] <= value <= box.high[indicator]:
                case = box.copy()
                case.low[indicator] = value
                case.high[indicator] = value
                case = _tightened_by_linear([*linear, *by_value[value]], case)
                if not case.is_empty():
                    feasible_cases.append(case)
        if feasible_cases:
            box = Box(
                low=np.min([case.low for case in feasible_cases], axis=0),
                high=np.max([case.high for case in feasible_cases], axis=0),
            )
    return box


def _tightened_by_products(constraints: Sequence[Constraint], box: Box) -> Box:
    """Bound each variable of a constraint with products by the ranges of the other variables."""
    box = box.copy()
    for constraint in constraints:
        if constraint.indicator is not None or degree(constraint.terms) <= 1:
            continue
        unbounded = [variable for variable in variables(constraint.terms) if box.is_unbounded(variable)]
        for side in nonpositive_sides(constraint.terms, constraint.relation):
            for variable in unbounded:
                box.high[variable] = min(box.high[variable], _farthest(side, variable, 1, box))
                box.low[variable] = max(box.low[variable], -_farthest(side, variable, -1, box))
    return Box(box.low + 0.0, box.high + 0.0)  # turns −0 into 0


def _farthest(nonpositive: Polynomial, variable: int, direction: int, box: Box) -> float:
    """Return an upper bound on t = direction × variable where the polynomial is at most 0, or else infinity.

    For t ≥ 0 the polynomial is at least a·t² + b·t + c, with the least a, b and c that the other variables allow. So t
    is at most the largest root of that, or else below 0.
    """
    factor_by_power: dict[int, Polynomial] = defaultdict(dict)
    for monomial, coefficient in nonpositive.items():
        power = monomial.count(variable)
        others = tuple(other for other in monomial if other != variable)
        factor_by_power[power][others] = coefficient * direction**power
    least = {power: _lower_bound(factor, box) for power, factor in factor_by_power.items()}
    if any(value < 0 for power, value in least.items() if power > 2):
        return math.inf

    a = least.get(2, 0.0)
    b = least.get(1, 0.0)
    c = least.get(0, 0.0)
    rises_in_the_end = a > 0 or (a == 0 and b > 0)
    if not math.isfinite(a + b + c) or not rises_in_the_end:
        return math.inf
    return float(np.floor(max(_largest_root(a, b, c), 0.0) * (1 + _MARGIN)))


def _largest_root(a: float, b: float, c: float) -> float:
    """Return the largest root of a·t² + b·t + c. A negative discriminant counts as 0."""
    if a == 0:
        return -c / b
    if b > 0:  # this form of the usual formula has no terms that cancel
        discriminant = max(b * b - 4 * a * c, 0.0)
        return -2 * c / (b + math.sqrt(discriminant))
    discriminant = max(b * b * (1 + _MARGIN) - 4 * a * c, 0.0)
    return (math.sqrt(discriminant) - b) / (2 * a)


def _lower_bound(terms: Polynomial, box: Box) -> float:
    """Return a lower bound on a polynomial within the box."""
    remaining = dict(terms)
    least_terms = []
    # For a > 0, a·x² + b·x has a minimum even where x has no bounds.
    for monomial, coefficient in terms.items():
        is_square = len(monomial) == 2 and monomial[0] == monomial[1]
        if is_square and coefficient > 0:
            variable = monomial[0]
            a = float(remaining.pop(monomial))
            b = float(remaining.pop((variable,), 0))
            x = float(np.clip(-b / (2 * a), box.low[variable], box.high[variable]))
            least_terms += [a * x * x, b * x]
    for monomial, coefficient in remaining.items():
        factor = _Interval(float(coefficient), float(coefficient))
        least_terms.append(factor.times(_range_of(monomial, box)).low)
    return sum(least_terms) - _MARGIN * sum(map(abs, least_terms))


def _range_of(monomial: Monomial, box: Box) -> _Interval:
    """Return the values that a monomial can take within the box."""
    values = _Interval(1.0, 1.0)
    for variable in set(monomial):
        factor = _Interval(float(box.low[variable]), float(box.high[variable]))
        values = values.times(factor.power(monomial.count(variable)))
    return values
