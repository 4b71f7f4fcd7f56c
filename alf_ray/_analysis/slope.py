"""Fits how TTε grows with an instance's size: the slope of log TTε on log variables."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class SizedResult(NamedTuple):
    """One strategy's result on one instance, with the instance's size."""

    variables: int
    tte: float  # without a success, its lower limit
    solved: bool


class Slope(NamedTuple):
    """A least-squares line of log TTε on log variables, with Student's 95% interval on its slope.

    The line takes two sizes, and the interval three instances. What is undefined is None.
    """

    exponent: float | None = None
    exponent_low: float | None = None
    exponent_high: float | None = None
    intercept: float | None = None


def usable_for_slope(instances: Sequence[SizedResult]) -> list[SizedResult]:
    """Return the results that a slope may rest on.

    Leaving failures out would flatten the slope. So a failure counts as at least the slowest success of its size, and a
    size counts only if more than half its instances were solved.
    """
    by_size = defaultdict(list)
    for instance in instances:
        by_size[instance.variables].append(instance)
    usable = []
    for same_size in by_size.values():
        solved_ttes = [instance.tte for instance in same_size if instance.solved]
        if len(solved_ttes) <= len(same_size) / 2:
            continue
        for instance in same_size:
            tte = instance.tte if instance.solved else max(instance.tte, *solved_ttes)
            usable.append(instance._replace(tte=tte))
    return usable


def fit_slope(instances: Sequence[SizedResult]) -> Slope:
    """Fit a line to log TTε against log variables, by least squares."""
    from scipy.special import stdtrit

    if len({instance.variables for instance in instances}) < 2:
        return Slope()
    x, y = np.log([(instance.variables, instance.tte) for instance in instances]).T
    centred_x = x - x.mean()
    sum_of_squares = centred_x @ centred_x
    exponent = float(centred_x @ y / sum_of_squares)
    intercept = float(y.mean() - exponent * x.mean())

    degrees_of_freedom = len(instances) - 2
    if degrees_of_freedom == 0:
        return Slope(exponent=exponent, intercept=intercept)
    residuals = y - intercept - exponent * x
    standard_error = np.sqrt((residuals**2).sum() / degrees_of_freedom / sum_of_squares)
    half_width = float(stdtrit(degrees_of_freedom, 0.975) * standard_error)
    return Slope(
        exponent=exponent, exponent_low=exponent - half_width, exponent_high=exponent + half_width, intercept=intercept
    )
