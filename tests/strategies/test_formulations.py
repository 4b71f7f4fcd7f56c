"""Running strategies under the `slack`, `weights`, `hot` and `cold` of an experiment file."""

import json
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import alf_ray
from alf_ray import InputError
from tests.support import EVERY_KIND, GRID, TPE, MixedProblem, independent_set, record_lines, run_here, small_experiment

NEAL = {"kind": "dimod", "class": "dwave.samplers.SimulatedAnnealingSampler"}


def grid_figures(folder):
    """Draw the report, and return the names of its figures of the strategy `grid`."""
    alf_ray.report(folder)
    return {path.stem for path in folder.glob("figures/*/*grid*.png")}


def test_a_strategy_takes_from_the_experiment_what_it_leaves_out(tmp_path):
    formulations = {"a": None, "b": {"slack": "drop"}, "c": {"weights": "equal"}, "d": {}}
    strategies = {label: GRID | {"formulation": formulation} for label, formulation in formulations.items()}
    keys = small_experiment(strategies, formulation={"slack": "lean", "weights": "scaled"})
    run_here(keys, tmp_path)

    table = alf_ray.export(tmp_path, "strategies")
    assert table.slack.tolist() == ["lean", "drop", "lean", "log"]
    assert table.weights.tolist() == ["scaled", "scaled", "equal", "scaled"]
    with pytest.raises(InputError, match="formulation.weights is 'equal', but .* 'scaled'"):
        run_here(keys | {"formulation": {"slack": "lean"}}, tmp_path)


@pytest.mark.parametrize("slack", ["lean", "drop", "none"])
def test_every_strategy_runs_in_every_formulation(tmp_path, slack):
    keys = small_experiment(
        EVERY_KIND, instances=[MixedProblem(1).problem], formulation={"slack": slack, "weights": "scaled"}
    )
    run_here(keys, tmp_path)
    outcomes = alf_ray.export(tmp_path, "strategies").set_index("strategy").outcome
    assert outcomes["auto"] == "success"


def test_temperatures_can_be_axes_and_hot_is_never_below_cold(tmp_path):
    grid = {"kind": "grid", "mu": 1, "lambda": 20, "hot": [10, 1e4], "cold": [1, 100], "sweeps": [5, 50]}
    tpe = TPE | {"hot": {"low": 1, "high": 100, "log": True}, "cold": {"low": 1, "high": 100, "log": True}}
    run_here(
        small_experiment({"grid": grid, "tpe": tpe, "cold": {"kind": "grid", "mu": 1, "cold": [1, 1e9]}}), tmp_path
    )
    points = alf_ray.export(tmp_path).set_index("strategy")
    assert set(zip(points.hot["grid"], points.cold["grid"], strict=True)) == {(10, 1), (1e4, 1), (1e4, 100)}
    assert (points.hot >= points.cold).all()
    assert points.cold["tpe"].is_unique
    assert grid_figures(tmp_path) == {"sweeps-grid", "temperatures-grid"}


def test_a_grid_over_sweeps_gets_one_map(tmp_path):
    run_here(small_experiment({"grid": GRID | {"sweeps": [5, 20, 80]}}), tmp_path)
    assert grid_figures(tmp_path) == {"sweeps-grid", "map-grid"}


@pytest.mark.parametrize(
    ("axes", "sampler", "message"),
    [
        ({"hot": 1, "cold": [2, 3]}, {}, "hot: should not be below `cold`"),
        ({"cold": 0}, {}, "cold: should be above 0"),
        ({"hot": 5}, {"kind": "dimod", "class": "dwave.samplers.TabuSampler"}, "sets `hot`, but this sampler"),
        ({"cold": 5}, NEAL | {"options": {"beta_range": [1, 2]}}, "sets `cold`, but this sampler"),
    ],
)
def test_unusable_temperatures_are_refused(tmp_path, axes, sampler, message):
    with pytest.raises(InputError, match=message):
        run_here(small_experiment({"grid": GRID | axes}, sampler=sampler), tmp_path)


@pytest.mark.parametrize("slack", ["log", "lean"])
def test_a_point_of_5000_constraints_is_small_and_keeps_every_column(tmp_path, slack):
    problem = independent_set(170, 5000)
    strategies = {"alm": {"kind": "alm", "mu0": 0.01, "max_steps": 2}}
    instances = [{"problem": problem, "optimum": 99}]
    run_here(
        small_experiment(strategies, instances=instances, formulation={"slack": slack}, sampler={"sweeps": 5}), tmp_path
    )
    assert max(map(len, record_lines(tmp_path))) < 200_000

    points = alf_ray.export(tmp_path)
    first_reads = alf_ray.export(tmp_path, "reads").query("step == 0")
    residuals = np.array([json.loads(cell) for cell in first_reads.residuals])
    second_multipliers = list(json.loads(points.lambdas[1]).values())
    assert second_multipliers == pytest.approx(-0.01 * residuals.mean(axis=0))
    assert points.mean_violation[0] == pytest.approx(first_reads.violation.mean())
    assert first_reads.violation.mean() == pytest.approx(-residuals.mean())

    violation_counts = Counter()
    for cell in first_reads.violated.dropna():
        violation_counts.update(list(json.loads(cell)))
    assert json.loads(points.violated[0]) == {name: count / 50 for name, count in violation_counts.items()}


def test_tables_do_not_depend_on_the_size_of_a_block(tmp_path, monkeypatch):
    keys = small_experiment({"auto": {"kind": "auto", "max_steps": 6}}, instances=[independent_set(20, 61)])
    run_here(keys, tmp_path / "whole")
    expected = alf_ray.export(tmp_path / "whole", "reads")
    monkeypatch.setattr("alf_ray._qubo.residuals._BLOCK_VALUES", 16 * 7)
    run_here(keys, tmp_path / "parts")
    assert alf_ray.export(tmp_path / "parts", "reads").equals(expected)


def test_a_model_may_have_more_constraints_than_the_limit_on_variables():
    qubo = alf_ray.to_qubo(independent_set(400, 20_077), 2, slack="lean")
    assert len(qubo.bqm.quadratic) == 20_077


@pytest.mark.parametrize(
    ("file", "optimum", "formulation", "mu", "lam"),
    [
        ("suite/C125-9.lp.gz", 34, {"slack": "lean"}, [1.1, 1.3, 2], 0),
        ("suite/keller4.lp.gz", 11, {"slack": "lean"}, [1.1, 1.3, 2], 0),
        ("cases/budget_and_one_hot.lp", 352, {"weights": "scaled"}, [30, 100, 300], [-100, -50, 0]),
    ],
)
def test_a_small_grid_solves_what_one_mu_and_slack_bits_could_not(tmp_path, data, file, optimum, formulation, mu, lam):
    model_keys = {"instances": [{"path": data / file, "optimum": optimum}], "formulation": formulation}
    grid = {"kind": "grid", "mu": mu, "lambda": lam}
    run_here(small_experiment({"g": grid}, sampler={"reads": 64}, **model_keys), tmp_path / "ours")
    [ours] = alf_ray.export(tmp_path / "ours", "strategies").to_dict("records")
    assert ours["success_probability"] >= 0.8

    # At the recommended setting, dwave-samplers must succeed about as often. Both figures rest on 256 reads.
    recommended = {"kind": "grid", "mu": ours["mu"], "lambda": ours["lambda"]}
    run_here(
        small_experiment({"g": recommended}, sampler=NEAL | {"reads": 256}, fresh_reads=0, **model_keys),
        tmp_path / "peer",
    )
    our_successes = round(256 * ours["success_probability"])
    peer_successes = round(256 * alf_ray.export(tmp_path / "peer").success_probability[0])
    contingency_table = [[our_successes, 256 - our_successes], [peer_successes, 256 - peer_successes]]
    assert stats.fisher_exact(contingency_table).pvalue > 1e-3
