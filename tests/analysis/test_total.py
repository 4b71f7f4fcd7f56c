"""The ranking by `total` and the curves of TTε against cost, against walking through the tables of an experiment."""

import itertools
from collections import defaultdict
from statistics import fmean

import numpy as np
import pytest

import alf_ray
from alf_ray import Setting
from alf_ray._analysis.curves import cost_curve
from alf_ray._analysis.expected_costs import expected_progress
from alf_ray._analysis.leaderboard import leaderboard
from tests.support import TPE, run_here, small_experiment


def pairs(study):
    """Ask for generations of two cheap points, which seldom succeed."""
    for _ in range(12):
        yield [Setting(0.5, 11, sweeps=3, reads=2), Setting(0.5, 13, sweeps=5, reads=1)]


def hopeless_but_wise(study):
    """Try a setting that never succeeds, and recommend a good one."""
    yield Setting(0)
    return Setting(0.5, 20)


def rising_lambda(study):
    for lambda_ in (0, 10, 20, 30):
        yield Setting(0.5, lambda_)


NARROW_SEARCH = TPE | {"mu": {"low": 0.2, "high": 2}, "lambda": {"low": 0, "high": 40}, "trials": 6}
# Strategies whose trials do not depend on each other, each with its budget.
INDEPENDENT = {
    "grid": ({"kind": "grid", "mu": 0.5, "lambda": [0, 20, 200], "sweeps": [20, 90]}, None),
    "grid under a budget": (
        {"kind": "grid", "mu": [0.5, 1], "lambda": [0, 20, 30], "sweeps": [20, 90]},
        {"points": 6},
    ),
    "alm": ({"kind": "alm", "mu0": [0.001, 0.1, 0.3, 1000], "max_steps": 9}, None),
    "alm under a budget": ({"kind": "alm", "mu0": [0.001, 0.1, 0.3, 1000]}, {"points": 24}),
    "random": (NARROW_SEARCH | {"optimizer": "random"}, None),
    "quasi-random": (NARROW_SEARCH | {"optimizer": {"class": "optuna.samplers.QMCSampler"}}, None),
    "custom": ({"kind": "custom", "function": rising_lambda, "sweeps": [1, 30, 100]}, None),
}


def geometric_mean(values):
    """Return the geometric mean of the values that are not NaN."""
    return np.exp(np.nanmean(np.log(np.array(values, float))))


def sweeps_to_answer(reads, recommended_tte):
    """Walk through a study's reads, two points to a generation. Without a success, add its recommendation's TTε."""
    spent = 0
    for _, generation in reads.groupby(reads.step // 2):
        spent += generation.sweeps.sum()
        if generation.success.any():
            return spent
    return spent + recommended_tte


def sweeps_to_goal(trials, goal):
    """Walk through the trials' points, up to the first with a TTε of at most `goal`."""
    spent = 0
    for point in itertools.chain(*trials):
        spent += point.reads * point.sweeps
        if point.tte_sweeps <= goal:
            return spent
    raise AssertionError("no point reaches the goal")


def mean_over_orders(points, goal):
    """Return the mean of `sweeps_to_goal` over every order of the trials in a `points` table."""
    trials = [list(trial.itertuples()) for _, trial in points.groupby("trial")]
    return fmean(sweeps_to_goal(order, goal) for order in itertools.permutations(trials))


def test_total_counts_whole_generations_and_else_the_recommendation(tmp_path):
    strategies = {
        "pairs": {"kind": "custom", "function": pairs, "repeats": 20},
        "hopeless_but_wise": {"kind": "custom", "function": hopeless_but_wise},
    }
    run_here(small_experiment(strategies), tmp_path)
    studies = alf_ray.export(tmp_path, "strategies").set_index(["strategy", "repeat"])
    totals = defaultdict(list)
    for (label, repeat), reads in alf_ray.export(tmp_path, "reads").groupby(["strategy", "repeat"]):
        totals[label].append(sweeps_to_answer(reads, studies.tte_sweeps[label, repeat]))
    assert len(set(totals["pairs"])) > 3
    assert totals["hopeless_but_wise"][0] > 16 * 60  # the cost of its one point

    board = alf_ray.export(tmp_path, "leaderboard", by="total")
    for label, study_totals in totals.items():
        assert board.set_index("strategy").tte_sweeps[label] == pytest.approx(geometric_mean(study_totals))
    assert list(board.columns) == list(alf_ray.export(tmp_path, "leaderboard").columns)


@pytest.mark.parametrize("case", INDEPENDENT)
def test_total_and_the_curve_of_independent_trials_are_means_over_all_orders(tmp_path, case):
    strategy, budget = INDEPENDENT[case]
    results = run_here(small_experiment({"one": strategy}, budget=budget), tmp_path)
    points = alf_ray.export(tmp_path)
    assert 0 < points.tte_sweeps.count() < len(points)
    total = alf_ray.export(tmp_path, "leaderboard", by="total").tte_sweeps.item()
    assert total == pytest.approx(mean_over_orders(points, goal=np.inf))

    curve = expected_progress(results, results.studies[0], "sweeps")
    assert curve[-1].cost == (points.reads * points.sweeps).sum()
    assert curve[-1].tte == points.tte_sweeps.min()
    for goal in points.tte_sweeps.dropna():
        cost = min(milestone.cost for milestone in curve if milestone.tte <= goal)
        assert cost == pytest.approx(mean_over_orders(points, goal))


def test_picks_that_learn_count_in_their_own_order(tmp_path):
    run_here(small_experiment({"tpe": TPE | {"repeats": 3}}), tmp_path)
    as_run = alf_ray.export(tmp_path, "strategies").first_success_sweeps
    total = alf_ray.export(tmp_path, "leaderboard", by="total").tte_sweeps.item()
    assert as_run.notna().all()
    assert total == pytest.approx(geometric_mean(as_run))


@pytest.mark.parametrize(
    ("strategy", "axis", "values"),
    [
        ({"kind": "grid", "mu": 0.5, "sweeps": [20, 90]}, "lambda", [20, 25, 100, 200, 300, 400]),
        ({"kind": "grid", "mu": 0.5, "lambda": 20}, "sweeps", [1, 2, 50, 200]),
        ({"kind": "alm", "max_steps": 9}, "mu0", [0.001, 0.1, 0.3, 1000]),
    ],
)
def test_reversing_a_list_changes_neither_total_nor_the_curve(tmp_path, strategy, axis, values):
    def row_and_curve(listed, folder):
        results = run_here(small_experiment({"one": strategy | {axis: listed}}, epsilon=0.2), folder)
        board = leaderboard(results, "total")
        return board.rows[0], cost_curve(results, board, results.studies)

    row, curve = row_and_curve(values, tmp_path / "rising")
    reversed_row, reversed_curve = row_and_curve(list(reversed(values)), tmp_path / "falling")
    assert row["solved"] == 1
    assert row["tte_sweeps"] == reversed_row["tte_sweeps"]
    np.testing.assert_equal(curve, reversed_curve)
