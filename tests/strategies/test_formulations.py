"""`slack`, `weights`, `hot` and `cold` from a sweep file."""

import json

import numpy as np
import pytest
from scipy import stats

import alf_ray
from alf_ray import InputError
from tests.support import EVERY_KIND, GRID, TPE, Mixed, independent_set, records, run_here, sweep

NEAL = {"kind": "dimod", "class": "dwave.samplers.SimulatedAnnealingSampler"}


def test_a_strategy_takes_from_the_sweep_what_it_leaves_out(tmp_path):
    own = {"a": None, "b": {"slack": "drop"}, "c": {"weights": "equal"}, "d": {}}
    strategies = {label: GRID | {"formulation": formulation} for label, formulation in own.items()}
    keys = sweep(strategies, formulation={"slack": "lean", "weights": "scaled"})
    run_here(keys, tmp_path)
    found = alf_ray.export(tmp_path, "strategies")[["slack", "weights"]].to_numpy().tolist()
    assert found == [["lean", "scaled"], ["drop", "scaled"], ["lean", "equal"], ["log", "scaled"]]
    with pytest.raises(InputError, match="formulation.weights is 'equal', but .* 'scaled'"):
        run_here(keys | {"formulation": {"slack": "lean"}}, tmp_path)


@pytest.mark.parametrize("slack", ["lean", "drop", "none"])
def test_every_strategy_runs_in_every_formulation(tmp_path, slack):
    run_here(
        sweep(EVERY_KIND, instances=[Mixed(1).problem], formulation={"slack": slack, "weights": "scaled"}), tmp_path
    )
    assert alf_ray.export(tmp_path, "strategies").set_index("strategy").outcome["auto"] == "success"


def test_temperatures_as_axes(tmp_path):
    grid = {"kind": "grid", "mu": 1, "lambda": 20, "hot": [10, 1e4], "cold": [1, 100], "sweeps": [5, 50]}
    tpe = TPE | {"hot": {"low": 1, "high": 100, "log": True}, "cold": {"low": 1, "high": 100, "log": True}}
    run_here(sweep({"grid": grid, "tpe": tpe, "cold": {"kind": "grid", "mu": 1, "cold": [1, 1e9]}}), tmp_path)
    points = alf_ray.export(tmp_path).set_index("strategy")
    assert set(zip(points.hot["grid"], points.cold["grid"], strict=True)) == {(10, 1), (1e4, 1), (1e4, 100)}
    assert (points.hot >= points.cold).all() and points.cold["tpe"].is_unique
    alf_ray.report(tmp_path)
    drawn = {path.stem for path in tmp_path.glob("figures/*/*grid*.png")}
    assert drawn == {"sweeps-grid", "temperatures-grid"}


def test_a_grid_over_sweeps_gets_one_map(tmp_path):
    run_here(sweep({"grid": GRID | {"sweeps": [5, 20, 80]}}), tmp_path)
    alf_ray.report(tmp_path)
    assert {path.stem for path in tmp_path.glob("figures/*/*grid*.png")} == {"sweeps-grid", "map-grid"}


@pytest.mark.parametrize(
    ("axes", "sampler", "message"),
    [
        ({"hot": 1, "cold": [2, 3]}, {}, "hot: should not be below `cold`"),
        ({"cold": 0}, {}, "cold: should be above 0"),
        ({"hot": 5}, {"kind": "dimod", "class": "dwave.samplers.TabuSampler"}, "sets `hot`, but this sampler"),
        ({"cold": 5}, NEAL | {"options": {"beta_range": [1, 2]}}, "sets `cold`, but this sampler"),
    ],
)
def test_unusable_temperatures(tmp_path, axes, sampler, message):
    with pytest.raises(InputError, match=message):
        run_here(sweep({"grid": GRID | axes}, sampler=sampler), tmp_path)


@pytest.mark.parametrize("slack", ["log", "lean"])
def test_a_point_of_5000_constraints_is_small_and_keeps_every_column(tmp_path, slack):
    problem = independent_set(170, 5000)
    strategies = {"alm": {"kind": "alm", "mu0": 0.01, "max_steps": 2}}
    instances = [{"problem": problem, "optimum": 99}]
    run_here(sweep(strategies, instances=instances, formulation={"slack": slack}, sampler={"sweeps": 5}), tmp_path)
    assert max(map(len, records(tmp_path))) < 200_000
    points, reads = alf_ray.export(tmp_path), alf_ray.export(tmp_path, "reads").query("step == 0")
    residuals = np.array([json.loads(cell) for cell in reads.residuals])
    assert list(json.loads(points.lambdas[1]).values()) == pytest.approx(-0.01 * residuals.mean(axis=0))
    assert points.mean_violation[0] == pytest.approx(reads.violation.mean()) == pytest.approx(-residuals.mean())
    broken = [name for cell in reads.violated.dropna() for name in json.loads(cell)]
    assert json.loads(points.violated[0]) == {
        name: count / 50 for name, count in zip(*np.unique(broken, return_counts=True), strict=True)
    }


def test_tables_do_not_depend_on_the_size_of_a_block(tmp_path, monkeypatch):
    keys = sweep({"auto": {"kind": "auto", "max_steps": 6}}, instances=[independent_set(20, 61)])
    run_here(keys, tmp_path / "whole")
    expected = alf_ray.export(tmp_path / "whole", "reads")
    monkeypatch.setattr("alf_ray._qubo.residuals._BLOCK_VALUES", 16 * 7)
    run_here(keys, tmp_path / "parts")
    assert alf_ray.export(tmp_path / "parts", "reads").equals(expected)


def test_more_constraints_than_variables_may_be():
    assert len(alf_ray.to_qubo(independent_set(400, 20_077), 2, slack="lean").bqm.quadratic) == 20_077


@pytest.mark.parametrize(
    ("file", "optimum", "formulation", "mu", "lam"),
    [
        ("suite/C125-9.lp.gz", 34, {"slack": "lean"}, [1.1, 1.3, 2], 0),
        ("suite/keller4.lp.gz", 11, {"slack": "lean"}, [1.1, 1.3, 2], 0),
        ("cases/budget_and_one_hot.lp", 352, {"weights": "scaled"}, [30, 100, 300], [-100, -50, 0]),
    ],
)
def test_a_small_grid_solves_what_one_mu_and_slack_bits_could_not(tmp_path, data, file, optimum, formulation, mu, lam):
    keys = sweep(instances=[{"path": data / file, "optimum": optimum}], formulation=formulation)
    run_here(
        keys | {"sampler": {"reads": 64}, "strategies": {"g": {"kind": "grid", "mu": mu, "lambda": lam}}},
        tmp_path / "ours",
    )
    [ours] = alf_ray.export(tmp_path / "ours", "strategies").rename(columns={"lambda": "lam"}).itertuples()
    peer = {
        "sampler": NEAL | {"reads": 256},
        "strategies": {"g": {"kind": "grid", "mu": ours.mu, "lambda": ours.lam}},
        "fresh_reads": 0,
    }
    run_here(keys | peer, tmp_path / "peer")
    counts = [
        round(256 * p) for p in (ours.success_probability, alf_ray.export(tmp_path / "peer").success_probability[0])
    ]
    assert ours.success_probability >= 0.8
    assert stats.fisher_exact([[count, 256 - count] for count in counts]).pvalue > 1e-3
