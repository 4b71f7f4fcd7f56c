"""The augmented Lagrangian method and the penalty method take the paper's steps."""

import json

import numpy as np
import pytest

import alf_ray
from alf_ray import Problem, Setting
from alf_ray._qubo.encoding import encode
from alf_ray._strategies import Alm, Penalty
from alf_ray._strategies.strategy import StudyContext
from tests.support import point_of, reads_with, run_here, small_experiment

TWO_CONSTRAINTS = Problem.from_arrays([1, 1], [[9, 9], [9, 9]], "<=", [10, 10], sense="max")
CONTEXT = StudyContext(encode(TWO_CONSTRAINTS, "log"), sweeps=100, epsilon=0.05, reads=2)
PARAMS = {"mu0": 2.0, "alpha": 1.5}


def point_with(setting, residuals):
    """Return a point of two reads with these residuals, as [read, constraint]. A negative one is a violation."""
    residuals = np.array(residuals, float)
    return point_of(CONTEXT.encoding, setting, reads_with([1, 1], residuals, violated=residuals < 0))


def test_alm_moves_lambda_by_the_old_mu_times_the_mean_residual():
    alm = Alm(kind="alm").run(CONTEXT, PARAMS)

    first = next(alm)
    assert first == Setting(mu=2, lambda_=0)

    second = alm.send(point_with(first, residuals=[[-10, 1], [-20, 3]]))  # ⟨r⟩ is −15 and 2.
    assert second == Setting(mu=3, lambda_=[30, -4])

    third = alm.send(point_with(second, residuals=[[-1, -2], [2, -4]]))  # ⟨r⟩ is 0.5 and −3.
    assert third == Setting(mu=4.5, lambda_=[28.5, 5])

    with pytest.raises(StopIteration):  # One feasible read is enough.
        alm.send(point_with(third, residuals=[[-10, 1], [0, 3]]))


def test_alm_starts_at_lambda0():
    alm = Alm(kind="alm", lambda0=7).run(CONTEXT, PARAMS)

    assert next(alm).lambda_ == 7


def test_the_penalty_method_raises_mu_and_leaves_lambda_at_0():
    penalty = Penalty(kind="penalty").run(CONTEXT, PARAMS)

    first = next(penalty)
    assert first == Setting(mu=2, lambda_=0)

    second = penalty.send(point_with(first, residuals=[[-1, 0], [-2, 0]]))
    assert second == Setting(mu=3, lambda_=0)


def test_finding_nothing_feasible_is_an_outcome_and_no_error(tmp_path):
    run_here(small_experiment({"p": {"kind": "penalty", "mu0": 1e-6, "alpha": 1.1, "max_steps": 3}}), tmp_path)

    [study] = alf_ray.export(tmp_path, "strategies").itertuples()
    assert study.outcome == "nothing feasible"
    assert study.cost_points == 3


def test_each_constraint_keeps_its_own_multiplier(tmp_path):
    random = np.random.default_rng(0)
    weights = random.integers(1, 40, (3, 30))
    profits = random.integers(1, 99, 30)
    capacities = [150, 250, 5000]  # No choice of items violates the last.
    problem = Problem.from_arrays(profits, weights, "<=", capacities, sense="max")
    strategies = {"alm": {"kind": "alm", "mu0": 0.001}, "free": {"kind": "auto", "formulation": {"slack": "none"}}}

    run_here(small_experiment(strategies, instances=[problem]), tmp_path)

    points = alf_ray.export(tmp_path)
    assert json.loads(points.violated[0]) == {"c0": 1, "c1": 1}
    second_lambdas = json.loads(points.lambdas[1])
    assert second_lambdas["c0"] > second_lambdas["c1"] > second_lambdas["c2"]
    assert second_lambdas["c2"] == 0
    assert set(zip(points.strategy, points.slack, strict=True)) == {("alm", "log"), ("free", "none")}


@pytest.mark.parametrize(("name", "final_lambda"), [("r_100_50_5", 57), ("r_200_50_9", 98), ("r_300_50_4", 164)])
def test_alm_is_feasible_within_three_steps_on_the_papers_instances(tmp_path, data, name, final_lambda):
    strategies = {"alm": {"kind": "alm", "mu0": 1, "alpha": 1.1}}

    run_here(small_experiment(strategies, instances=[{"benchmark": name}], sampler={}, fresh_reads=0), tmp_path)

    points = alf_ray.export(tmp_path)
    assert len(points) <= 3
    assert points.feasibility.iloc[-1] > 0
    assert points["lambda"].iloc[-1] == pytest.approx(final_lambda, rel=0.1)
