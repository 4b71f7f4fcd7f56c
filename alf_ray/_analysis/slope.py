"""How TTε grows with an instance's size."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Sized(NamedTuple):
    variables: int
    tte: float  # or, without a success, its lower limit
    solved: bool


class Slope(NamedTuple):
    """Of log TTε on log variables, by least squares, with Student's 95% interval."""

    exponent: float | None = None
    exponent_low: float | None = None
    exponent_high: float | None = None
    intercept: float | None = None


def usable(instances: Sequence[Sized]) -> list[Sized]:
    """Leaving failures out would flatten the slope. So one counts as at least the slowest success of its size, and a
    size counts only if more than half its instances were solved."""
    by_size = defaultdict(list)
    for one in instances:
        by_size[one.variables].append(one)
    kept = []
    for own in by_size.values():
        if 2 * len(times := [one.tte for one in own if one.solved]) > len(own):
            kept += [one if one.solved else one._replace(tte=max(one.tte, *times)) for one in own]
    return kept


def slope(instances: Sequence[Sized]) -> Slope:
    from scipy.special import stdtrit

    if len({one.variables for one in instances}) < 2:
        return Slope()
    x, y = np.log([one[:2] for one in instances]).T
    dx, freedom = x - x.mean(), len(x) - 2
    exponent = float(dx @ y / (dx @ dx))
    intercept = float(y.mean() - exponent * x.mean())
    if not freedom:
        return Slope(exponent, intercept=intercept)
    error = float(stdtrit(freedom, 0.975) * np.sqrt(((y - intercept - exponent * x) ** 2).sum() / freedom / (dx @ dx)))
    return Slope(exponent, exponent - error, exponent + error, intercept)
