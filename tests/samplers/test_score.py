"""Success probability, TTε and the ranking of points, on reads that are made by hand."""

import math

import numpy as np
import pytest
from scipy import stats

from alf_ray._samplers.score import Target, best_first_key, interval, score
from tests.support import reads_with

MAXIMUM_OF_100 = Target(optimum=100, sign=-1, epsilon=0.05, probability=0.99)


def reads_of(objectives, infeasible=0, residual=0.0):
    """Return reads of half a second each, of which the first `infeasible` violate the one constraint."""
    residuals = np.full((len(objectives), 1), residual)
    violated = np.arange(len(objectives)) < infeasible
    return reads_with(objectives, residuals, violated[:, None])


def score_with(successes, reads):
    """Return the score of so many reads of 1,000 sweeps."""
    objectives = [100] * successes + [50] * (reads - successes)
    return score(reads_of(objectives), 1000, MAXIMUM_OF_100)


def test_no_success_leaves_only_a_lower_bound():
    result = score_with(successes=0, reads=50)

    assert result.tte_sweeps is None
    assert result.tte_seconds is None
    assert result.tte_sweeps_high is None
    log_failure_probability = math.log(0.025) / 50  # at which 50 failures in a row have a chance of 2.5%
    assert result.tte_sweeps_low == pytest.approx(1000 * math.log(0.01) / log_failure_probability)


@pytest.mark.parametrize(("successes", "reads"), [(50, 50), (995, 1000), (99, 100)])
def test_near_certain_success_costs_one_read(successes, reads):
    result = score_with(successes, reads)

    assert result.tte_sweeps == 1000
    assert result.tte_sweeps_low == 1000
    assert result.tte_sweeps_high > 1000
    assert result.tte_seconds == 0.5


def test_even_odds_cost_between_six_and_seven_reads():
    assert score_with(successes=25, reads=50).tte_sweeps == pytest.approx(6643.856)


@pytest.mark.parametrize("successes", [0, 1, 17, 49, 50])
def test_the_interval_is_clopper_and_pearsons(successes):
    expected = stats.binomtest(successes, 50).proportion_ci()
    assert interval(successes, 50) == pytest.approx((expected.low, expected.high))


def test_success_needs_feasibility_and_includes_the_boundary():
    reads = reads_of([120, 95, 94.99, 100], infeasible=1, residual=-3)
    result = score(reads, 10, MAXIMUM_OF_100)

    assert result.success_probability == 0.5
    assert result.feasibility == 0.75
    assert result.mean_violation == 3
    assert result.best_objective == 100
    assert result.mean_objective == pytest.approx(102.4975)


def test_epsilon_is_relative_to_the_size_of_a_negative_minimum():
    target = Target(optimum=-100, sign=1, epsilon=0.05, probability=0.99)
    assert score(reads_of([-100, -95, -94, 5]), 10, target).success_probability == 0.5


def test_a_tie_in_tte_is_broken_by_the_mean_feasible_objective():
    def rank_of(objectives):
        return best_first_key(score(reads_of(objectives), 10, MAXIMUM_OF_100), sign=-1)

    assert rank_of([99, 97]) < rank_of([96, 96])
    assert rank_of([96, 96]) < rank_of([100, 10])
