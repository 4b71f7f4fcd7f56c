"""`total` and the curves of TTε against cost, for trials that do not depend on each other."""

import itertools
from statistics import fmean

import numpy as np
import pytest

import alf_ray
from alf_ray import Setting
from alf_ray._analysis.curves import cost_curve
from alf_ray._analysis.expected_costs import expected_progress
from alf_ray._analysis.leaderboard import leaderboard
from tests.support import TPE, run_here, sweep


def rising(study):
    for lambda_ in (0, 10, 20, 30):
        yield Setting(0.5, lambda_)


NARROW = {"mu": {"low": 0.2, "high": 2}, "lambda": {"low": 0, "high": 40}, "trials": 6}
INDEPENDENT = {
    "grid": ({"kind": "grid", "mu": 0.5, "lambda": [0, 20, 200], "sweeps": [20, 90]}, None),
    "grid under a budget": (
        {"kind": "grid", "mu": [0.5, 1], "lambda": [0, 20, 30], "sweeps": [20, 90]},
        {"points": 6},
    ),
    "alm": ({"kind": "alm", "mu0": [0.001, 0.1, 0.3, 1000], "max_steps": 9}, None),
    "alm under a budget": ({"kind": "alm", "mu0": [0.001, 0.1, 0.3, 1000]}, {"points": 24}),
    "random": (TPE | NARROW | {"optimizer": "random"}, None),
    "quasi-random": (TPE | NARROW | {"optimizer": {"class": "optuna.samplers.QMCSampler"}}, None),
    "custom": ({"kind": "custom", "function": rising, "sweeps": [1, 30, 100]}, None),
}


def mean_over_orders(points, goal):
    """Walk through the points table in every order of its trials, up to the first point with TTε at most `goal`."""
    trials = [list(own.itertuples()) for _, own in points.groupby("trial")]

    def walked(order):
        spent = 0
        for point in itertools.chain(*order):
            spent += point.reads * point.sweeps
            if point.tte_sweeps <= goal:
                return spent

    return fmean(map(walked, itertools.permutations(trials)))


@pytest.mark.parametrize("kind", INDEPENDENT)
def test_total_and_the_curve_are_means_over_all_orders(tmp_path, kind):
    strategy, budget = INDEPENDENT[kind]
    results = run_here(sweep({"one": strategy}, budget=budget), tmp_path)
    points = alf_ray.export(tmp_path)
    assert 0 < points.tte_sweeps.count() < len(points)
    total = alf_ray.export(tmp_path, "leaderboard", by="total").tte_sweeps.item()
    assert total == pytest.approx(mean_over_orders(points, np.inf))

    curve = expected_progress(results, results.studies[0], "sweeps")
    assert curve[-1] == ((points.reads * points.sweeps).sum(), points.tte_sweeps.min())
    for goal in points.tte_sweeps.dropna():
        cost = min(step.cost for step in curve if step.tte <= goal)
        assert cost == pytest.approx(mean_over_orders(points, goal))


def test_picks_that_learn_count_in_their_own_order(tmp_path):
    run_here(sweep({"tpe": TPE | {"repeats": 3}}), tmp_path)
    as_run = alf_ray.export(tmp_path, "strategies").first_success_sweeps.astype(float)
    total = alf_ray.export(tmp_path, "leaderboard", by="total").tte_sweeps.item()
    assert as_run.notna().all()
    assert total == pytest.approx(np.exp(np.log(as_run).mean()))


@pytest.mark.parametrize(
    ("strategy", "key", "values"),
    [
        ({"kind": "grid", "mu": 0.5, "sweeps": [20, 90]}, "lambda", [20, 25, 100, 200, 300, 400]),
        ({"kind": "grid", "mu": 0.5, "lambda": 20}, "sweeps", [1, 2, 50, 200]),
        ({"kind": "alm", "max_steps": 9}, "mu0", [0.001, 0.1, 0.3, 1000]),
    ],
)
def test_reversing_a_list_changes_neither_total_nor_the_curve(tmp_path, strategy, key, values):
    boards = []
    curves = []
    for name, listed in [("up", values), ("down", values[::-1])]:
        results = run_here(sweep({"one": strategy | {key: listed}}, epsilon=0.2), tmp_path / name)
        boards.append(leaderboard(results, "total"))
        curves.append(cost_curve(results, boards[-1], results.studies))
    assert boards[0].rows[0]["solved"] == 1
    assert boards[0].rows[0]["tte_sweeps"] == boards[1].rows[0]["tte_sweeps"]
    np.testing.assert_equal(curves[0], curves[1])
