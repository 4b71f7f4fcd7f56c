"""Derives missing bounds on integers from indicator constraints and from constraints with products.

Each bound keeps every feasible solution. Only infinite bounds are replaced, so a model that has all its bounds keeps
its bits and its digest.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from alf_ray._model.reductions.bounds import implied_bounds
from alf_ray._model.reductions.polynomials import Monomial, Polynomial, degree, scaled
from alf_ray._model.reductions.statement import Constraint, as_rows

_ROUNDS = 10  # each passes a bound on by one constraint
_MARGIN = 1e-9  # relative, so that rounding never cuts a feasible value off


class Interval(NamedTuple):
    low: float
    high: float

    def times(self, other: "Interval") -> "Interval":
        corners = [a * b if a and b else 0.0 for a in self for b in other]  # 0 × ∞ is 0 here
        return Interval(min(corners), max(corners))

    def power(self, exponent: int) -> "Interval":
        ends = [self.low**exponent, self.high**exponent]
        if self.low < 0 < self.high:
            ends.append(0.0)
        return Interval(min(ends), max(ends))


def fill_missing_bounds(constraints: Sequence[Constraint], box: np.ndarray) -> np.ndarray:
    """Return the box, as [low or high, variable], with as many of its infinite bounds replaced as can be derived."""
    hard = [one for one in constraints if one.weight is None]
    linear = [one for one in hard if one.is_linear]
    if len(linear) == len(hard):
        return box
    for _ in range(_ROUNDS):
        missing = np.isinf(box)
        if not missing.any() or (box[0] > box[1]).any():
            break
        tighter = _by_indicators(hard, _by_products(hard, box))
        if (np.isinf(tighter) == missing).all():
            break
        box = np.where(missing, _by_linear(linear, tighter), box)
    return box


def _by_linear(constraints: Sequence[Constraint], box: np.ndarray) -> np.ndarray:
    matrix, sides = as_rows([one.terms for one in constraints], box.shape[1])
    return implied_bounds(matrix, [one.relation for one in constraints], sides.tolist(), box[0], box[1])


def _by_indicators(constraints: Sequence[Constraint], box: np.ndarray) -> np.ndarray:
    """Try both values of each indicator variable. A bound that holds in both cases holds always."""
    linear = [one for one in constraints if one.is_linear]
    applying: dict[tuple[int, int], list[Constraint]] = defaultdict(list)
    for one in constraints:
        if one.indicator and degree(one.terms) <= 1:
            applying[one.indicator].append(one)

    for switch in dict.fromkeys(switch for switch, _ in list(applying)):
        involved = [i for value in (0, 1) for one in applying[switch, value] for key in one.terms for i in key]
        if not np.isinf(box[:, involved]).any():
            continue
        cases = []
        for value in (0, 1):
            if box[0, switch] <= value <= box[1, switch]:
                fixed = box.copy()
                fixed[:, switch] = value
                cases.append(_by_linear([*linear, *applying[switch, value]], fixed))
        if feasible := [case for case in cases if (case[0] <= case[1]).all()]:
            box = np.array([np.min(feasible, axis=0)[0], np.max(feasible, axis=0)[1]])
    return box


def _by_products(constraints: Sequence[Constraint], box: np.ndarray) -> np.ndarray:
    """Bound each variable of a constraint with products by the ranges of the other variables."""
    box = box.copy()
    for one in constraints:
        if one.indicator or degree(one.terms) <= 1:
            continue
        signs = {"<=": [1], ">=": [-1], "=": [1, -1]}[one.relation]
        unbounded = {i for monomial in one.terms for i in monomial if np.isinf(box[:, i]).any()}
        for sign in signs:
            at_most_zero = scaled(one.terms, sign)
            for variable in sorted(unbounded):
                box[1, variable] = min(box[1, variable], _farthest(at_most_zero, variable, 1, box))
                box[0, variable] = max(box[0, variable], -_farthest(at_most_zero, variable, -1, box))
    return box + 0.0


def _farthest(at_most_zero: Polynomial, variable: int, direction: int, box: np.ndarray) -> float:
    """Return an upper bound on t = direction × variable, or infinity.

    For t ≥ 0 the polynomial is at least a·t² + b·t + c, with the least a, b and c that the other variables allow. So t
    is at most the largest root of that, or else below 0.
    """
    by_power: dict[int, Polynomial] = defaultdict(dict)
    for monomial, coefficient in at_most_zero.items():
        power = monomial.count(variable)
        others = tuple(i for i in monomial if i != variable)
        by_power[power][others] = coefficient * direction**power
    least = {power: _least(terms, box) for power, terms in by_power.items()}
    if any(value < 0 for power, value in least.items() if power > 2):
        return math.inf
    a, b, c = (least.get(power, 0.0) for power in (2, 1, 0))
    if not math.isfinite(a + b + c) or a < 0 or (a == 0 and b <= 0):
        return math.inf
    if a == 0:
        root = -c / b
    elif b > 0:  # in the form whose terms do not cancel
        root = -2 * c / (b + math.sqrt(max(b * b - 4 * a * c, 0.0)))
    else:
        root = (math.sqrt(max(b * b * (1 + _MARGIN) - 4 * a * c, 0.0)) - b) / (2 * a)
    return float(np.floor(max(root, 0.0) * (1 + _MARGIN)))


def _least(terms: Polynomial, box: np.ndarray) -> float:
    """Return a lower bound on a polynomial within the box."""
    terms = dict(terms)
    parts = []
    # a·x² + b·x has a minimum even where x has no bounds.
    for square in [key for key in terms if len(key) == 2 and key[0] == key[1] and terms[key] > 0]:
        variable = square[0]
        a = float(terms.pop(square))
        b = float(terms.pop((variable,), 0))
        x = float(np.clip(-b / (2 * a), *box[:, variable]))
        parts += [a * x * x, b * x]
    for monomial, coefficient in terms.items():
        factor = Interval(float(coefficient), float(coefficient))
        parts.append(factor.times(_range_of(monomial, box)).low)
    return sum(parts) - _MARGIN * sum(map(abs, parts))


def _range_of(monomial: Monomial, box: np.ndarray) -> Interval:
    found = Interval(1.0, 1.0)
    for variable in set(monomial):
        found = found.times(Interval(*box[:, variable].tolist()).power(monomial.count(variable)))
    return found
