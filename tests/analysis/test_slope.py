"""The slope of TTε against size, on simulated reads."""

import math
from statistics import fmean

import numpy as np
import pytest

from alf_ray._analysis.slope import SizedResult, fit_slope, usable_for_slope

READS = 200
TRUE_EXPONENT = 1.5
P_WITHOUT_SUCCESS = 0.018  # the upper limit of p, when none of 200 reads has succeeded


def measured(random, size, true_tte):
    """Simulate the reads on one instance. TTε is counted in reads."""
    true_p = 1 - 0.01 ** (1 / true_tte)
    p = random.binomial(READS, true_p) / READS
    tte = math.log(0.01) / math.log1p(-(p or P_WITHOUT_SUCCESS))
    return SizedResult(variables=size, tte=tte, solved=p > 0)


@pytest.mark.parametrize(("sizes", "instances_per_size"), [([20, 40, 80], 2), ([10, 20, 40, 80], 5)])
def test_the_interval_covers_the_true_slope(sizes, instances_per_size):
    random = np.random.default_rng(0)
    all_sizes = np.repeat(sizes, instances_per_size).tolist()
    covered = []
    for _ in range(500):
        luck = [math.exp(random.normal(0, 0.4)) for _ in all_sizes]
        instances = []
        for size, factor in zip(all_sizes, luck, strict=True):
            instances.append(measured(random, size, true_tte=3 * (size / 5) ** TRUE_EXPONENT * factor))
        slope = fit_slope(usable_for_slope(instances))
        covered.append(slope.exponent_low <= TRUE_EXPONENT <= slope.exponent_high)
    assert 0.9 <= fmean(covered) <= 0.99


def test_a_size_that_mostly_failed_has_no_part_in_the_slope():
    instances = [
        SizedResult(variables=10, tte=5, solved=True),
        SizedResult(variables=20, tte=20, solved=True),
        SizedResult(variables=20, tte=20, solved=True),
        SizedResult(variables=20, tte=3, solved=False),  # it counts as the slowest success of its size
        SizedResult(variables=40, tte=9, solved=False),
    ]
    assert fit_slope(usable_for_slope(instances)).exponent == pytest.approx(2)
