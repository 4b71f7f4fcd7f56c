import math

import numpy as np
import pytest
from scipy import stats

from alf_ray._samplers.score import Target, interval, rank, score
from tests.support import reads_with


def reads(objective, infeasible=0, residual=0.0):
    n = len(objective)
    residuals = np.full((n, 1), residual)
    violated = (np.arange(n) < infeasible)[:, None]
    return reads_with(objective, residuals, violated)


def scored(successes, n):
    return score(reads([100] * successes + [50] * (n - successes)), 1000, Target(100, -1, 0.05, 0.99))


def test_no_success_leaves_only_a_lower_bound():
    result = scored(0, 50)
    assert result.tte_sweeps is result.tte_seconds is result.tte_sweeps_high is None
    assert result.tte_sweeps_low == pytest.approx(1000 * math.log(0.01) / (math.log(0.025) / 50))


@pytest.mark.parametrize(("successes", "n"), [(50, 50), (995, 1000), (99, 100)])
def test_near_certain_success_costs_one_read(successes, n):
    result = scored(successes, n)
    assert (result.tte_sweeps, result.tte_sweeps_low, result.tte_seconds) == (1000, 1000, 0.5)
    assert result.tte_sweeps_high > 1000


def test_even_odds():
    assert scored(25, 50).tte_sweeps == pytest.approx(6643.856)


@pytest.mark.parametrize("successes", [0, 1, 17, 49, 50])
def test_interval_is_clopper_pearson(successes):
    assert interval(successes, 50) == pytest.approx(tuple(stats.binomtest(successes, 50).proportion_ci()))


def test_success_needs_feasibility_and_includes_the_boundary():
    result = score(reads([120, 95, 94.99, 100], infeasible=1, residual=-3), 10, Target(100, -1, 0.05, 0.99))
    assert (result.success_probability, result.feasibility, result.mean_violation) == (0.5, 0.75, 3)
    assert (result.best_objective, result.mean_objective) == (100, pytest.approx(102.4975))


def test_negative_minimum():
    assert score(reads([-100, -95, -94, 5]), 10, Target(-100, 1, 0.05, 0.99)).success_probability == 0.5


def test_ties_break_on_the_mean_feasible_objective():
    results = [score(reads(values), 10, Target(100, -1, 0.05, 0.99)) for values in ([96, 96], [99, 97], [100, 10])]
    assert sorted(range(3), key=lambda i: rank(results[i], -1)) == [1, 0, 2]
