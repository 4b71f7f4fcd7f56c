"""Scales an objective so that HiGHS can tell its values apart, and says when HiGHS's bound is a proof.

HiGHS discards a branch that cannot improve on its best solution by more than an absolute tolerance. With costs such as
1.0000004 and 1.0000005, that hides better solutions.
"""

import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from alf_ray._model import highs, sparse_rows
from alf_ray._model.decimals import LARGEST_EXACT_INTEGER, decimal_places, shortest_decimal
from alf_ray._model.exact_model import ExactModel

_MIP_TOLERANCE = 1e-6  # HiGHS's, on the objective
_DUAL_TOLERANCE = 1e-7  # HiGHS's, on each reduced cost. The bound may be off by so much for each unit of a variable
_MOST_DUAL_ERROR = 0.25  # the worst case over very wide variables would rule out every proof, even with integer costs


class ScaledCosts(NamedTuple):
    """A model whose objective has been scaled for HiGHS."""

    model: ExactModel  # with its costs multiplied by `factor`, and no offset
    factor: float
    spacing: float  # different solutions' scaled objectives are equal, or at least so far apart

    def proves(self, gap: float, negligible: float) -> bool:
        """Return whether a solution is optimal, if its scaled objective is `gap` above HiGHS's dual bound.

        A solution that is better by no more than `negligible`, before scaling, counts as equally good.
        """
        total_range = (self.model.high - self.model.low).sum() + self.model.products.nnz  # a product's range is 1
        dual_error = min(_DUAL_TOLERANCE * total_range, _MOST_DUAL_ERROR)
        possible_gain = max(gap, 0.0) + _MIP_TOLERANCE + dual_error
        return possible_gain < self.spacing / 2 or possible_gain <= negligible * self.factor


def objective_reach(model: ExactModel) -> float:
    """Return the most that the absolute values of the objective's terms add up to. Its products must be of bits."""
    return abs(model.linear) @ model.largest + abs(model.products.data).sum()


def scale_costs(model: ExactModel) -> ScaledCosts:
    """Scale the costs to integers where that is exact, and otherwise as far up as HiGHS can bear."""
    reach = objective_reach(model)
    unit = _common_unit(model.cost_sizes())
    if reach <= highs.LARGEST_SUM * unit:
        factor = float(1 / unit)
        linear = np.round(model.linear * factor)
        products = model.products * factor
        products.data = np.round(products.data)
    else:
        factor = 2.0 ** math.floor(math.log2(highs.LARGEST_SUM / reach))  # a power of two rounds nothing
        linear = model.linear * factor
        products = model.products * factor
    scaled = replace(model, offset=0.0, linear=linear, products=products)
    return ScaledCosts(scaled, factor, spacing=float(factor * unit))


def _common_unit(cost_sizes: np.ndarray) -> Fraction:
    """Return the greatest number of which every cost is a multiple, or 0 if that is beyond a double's digits."""
    sizes = np.unique(cost_sizes)
    numerator = 0
    denominator = 1
    for size, place_count in zip(sizes.tolist(), decimal_places(sizes).tolist(), strict=True):
        is_rounded = math.isinf(place_count)
        meant = _simplest_fraction(size) if is_rounded else shortest_decimal(size)
        numerator = math.gcd(numerator, meant.numerator)
        denominator = math.lcm(denominator, meant.denominator)
        if size * denominator > LARGEST_EXACT_INTEGER * numerator:
            return Fraction(0)
    return Fraction(numerator or 1, denominator)  # without costs, any unit will do


def _simplest_fraction(value: float) -> Fraction:
    """Return the simple fraction that a division such as 1/3 stood for, or else the shortest decimal."""
    simple = Fraction(value).limit_denominator(sparse_rows.LARGEST_SCALE)
    return simple if math.isclose(simple, value, rel_tol=1e-15) else shortest_decimal(value)
