"""Scales an objective so that HiGHS can tell its values apart, and says when HiGHS's bound is a proof.

HiGHS discards a branch that cannot improve on its best solution by more than an absolute tolerance. With costs such as
1.0000004 and 1.0000005, that hides better solutions.
"""

import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from alf_ray._model import sparse_rows
from alf_ray._model.decimals import EXACT_SUMS, fraction, places
from alf_ray._model.exact_model import Model

_MIP_TOLERANCE = 1e-6  # HiGHS's, on the objective
_DUAL_TOLERANCE = 1e-7  # HiGHS's, on each reduced cost. The bound may be off by so much for each unit of a variable


class ScaledCosts(NamedTuple):
    model: Model  # with its costs multiplied by `factor`, and no offset
    factor: float
    spacing: float  # different solutions' scaled objectives are equal, or at least so far apart

    def proves(self, gap: float, negligible: float) -> bool:
        """Return whether a solution is optimal, if its scaled objective is `gap` above HiGHS's dual bound.

        A solution that is better by no more than `negligible`, before scaling, counts as equally good.
        """
        ranges = (self.model.high - self.model.low).sum() + self.model.products.nnz
        hidden = max(gap, 0.0) + _MIP_TOLERANCE + min(_DUAL_TOLERANCE * ranges, 0.25)
        return hidden < self.spacing / 2 or hidden <= negligible * self.factor


def scale_costs(model: Model) -> ScaledCosts:
    """Scale the costs to integers where that is exact, and otherwise as far up as HiGHS can bear."""
    total = abs(model.linear) @ model.largest + abs(model.products.data).sum()
    unit = _common_unit(np.concatenate([model.linear, model.products.data]))
    to_integers = total <= sparse_rows.HIGHS_LARGEST_SUM * unit
    # A power of two rounds nothing.
    factor = float(1 / unit) if to_integers else 2.0 ** math.floor(math.log2(sparse_rows.HIGHS_LARGEST_SUM / total))

    linear = model.linear * factor
    products = model.products * factor
    if to_integers:
        linear = np.round(linear)
        products.data = np.round(products.data)
    return ScaledCosts(replace(model, offset=0.0, linear=linear, products=products), factor, float(factor * unit))


def _common_unit(costs: np.ndarray) -> Fraction:
    """Return the greatest number of which every cost is a multiple, or 0 if that is beyond a double's digits."""
    sizes = np.unique(abs(costs))
    sizes = sizes[sizes > sparse_rows.dust(sizes.max())]
    numerator = 0
    denominator = 1
    for size, count in zip(sizes.tolist(), places(sizes).tolist(), strict=True):
        meant = fraction(size) if math.isfinite(count) else _simplest(size)
        numerator = math.gcd(numerator, meant.numerator)
        denominator = math.lcm(denominator, meant.denominator)
        if size * denominator > EXACT_SUMS * numerator:
            return Fraction(0)
    return Fraction(numerator or 1, denominator)


def _simplest(value: float) -> Fraction:
    """Return the simple fraction that a division such as 1/3 stood for, or else the shortest decimal."""
    simple = Fraction(value).limit_denominator(sparse_rows.LARGEST_SCALE)
    return simple if math.isclose(simple, value, rel_tol=1e-15) else fraction(value)
