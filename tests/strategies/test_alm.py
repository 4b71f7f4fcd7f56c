import json

import numpy as np
import pytest

import alf_ray
from alf_ray import Problem
from alf_ray._model.generators.quadratic_knapsack import generate
from alf_ray._qubo.encoding import encode
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.score import Target
from alf_ray._strategies import Alm, Penalty
from alf_ray._strategies.strategy import Context
from alf_ray._study.optimizer import trial_value
from tests.support import (
    EVERY_KIND,
    REPRODUCIBLE,
    TPE,
    assert_same_tables,
    point_of,
    reads_with,
    records,
    run_here,
    sweep,
)

CONTEXT = Context(
    encode(Problem.from_arrays([1, 1], [[9, 9], [9, 9]], "<=", [10, 10], sense="max"), "log"), 100, 0.05, 2
)
PARAMS = {"mu0": 2.0, "alpha": 1.5}


def point(mu, lam, residual, objective=(1, 1)):
    residual = np.array(residual, float)
    return point_of(CONTEXT.encoding, Setting(mu, lam, 100), reads_with(objective, residual, residual < 0))


def test_alm_steps_by_hand():
    alm = Alm(kind="alm").run(CONTEXT, PARAMS)
    assert next(alm) == Setting(2)
    assert alm.send(point(2, 0, [[-10, 1], [-20, 3]])) == Setting(3, (30, -4))  # ⟨r⟩ = −15 and 2; by the old μ
    assert alm.send(point(3, (30, -4), [[-1, -2], [2, -4]])) == Setting(4.5, (28.5, 5))
    with pytest.raises(StopIteration):  # one feasible read is enough
        alm.send(point(2, 0, [[-10, 1], [0, 3]]))
    assert next(Alm(kind="alm", lambda0=7).run(CONTEXT, PARAMS)).lambda_ == 7


def test_penalty_steps_by_hand():
    penalty = Penalty(kind="penalty").run(CONTEXT, PARAMS)
    assert next(penalty) == Setting(2) and penalty.send(point(2, 0, [[-1, 0], [-2, 0]])) == Setting(3)


def test_tpe_score_slopes_toward_success():
    path = [
        point(1, (0,), [[-30, 0]] * 2, (300, 300)),
        point(1, (0,), [[-3, 0]] * 2, (110, 110)),
        point(1, (0,), [[1, 0]] * 2, (90, 90)),
        point(1, (0,), [[1, 0]] * 2, (90, 99)),
        point(1, (0,), [[1, 0]] * 2, (96, 96)),
        point(1, (0,), [[1, 0]] * 2, (99, 99)),
    ]
    values = [trial_value([p], CONTEXT, Target(100, -1, 0.05, 0.99)) for p in path]
    assert (np.diff(values) < 0).all()


def test_tpe_learns(tmp_path):
    wide = TPE | {"trials": 50, "lambda": {"low": 0, "high": 300}, "sweeps": {"low": 10, "high": 100, "log": True}}
    run_here(sweep({"tpe": wide}), tmp_path)
    points = alf_ray.export(tmp_path)
    assert list(points.trial) == list(range(50)) and points.sweeps.nunique() > 10
    assert points.success_probability[25:].mean() > 2 * points.success_probability[:10].mean()


def test_nothing_feasible_is_an_outcome(tmp_path):
    run_here(sweep({"p": {"kind": "penalty", "mu0": 1e-6, "alpha": 1.1, "max_steps": 3}}), tmp_path)
    [row] = alf_ray.export(tmp_path, "strategies").itertuples()
    assert (row.outcome, row.cost_points) == ("nothing feasible", 3)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    run_here(sweep(EVERY_KIND), folder)
    return folder


@pytest.mark.parametrize("share", np.linspace(0, 0.99, 12))
def test_resume_from_any_record_repeats_and_loses_nothing(tmp_path, unbroken, share):
    import shutil

    shutil.copytree(unbroken, tmp_path / "out")
    kept = records(unbroken)[: int(share * len(records(unbroken)))]
    (tmp_path / "out/points.jsonl").write_bytes(b"".join(kept))
    run_here(sweep(EVERY_KIND), tmp_path / "out")
    lines, points = records(tmp_path / "out"), alf_ray.export(tmp_path / "out")
    assert lines[: len(kept)] == kept
    assert sum(not json.loads(line)["record"]["fresh"] for line in lines) == len(points)
    assert_same_tables(tmp_path / "out", unbroken, REPRODUCIBLE)
    assert points.groupby("strategy").trial.nunique()[["tpe", "alm-tpe"]].tolist() == [14, 5]
    assert points[points.strategy == "tpe"].mu.is_unique


def test_comparison_counts_the_search_and_measures_afresh(unbroken):
    points, reads = alf_ray.export(unbroken), alf_ray.export(unbroken, "reads")
    for row in alf_ray.export(unbroken, "strategies").itertuples():
        own = points[points.strategy == row.strategy].reset_index()
        assert (row.cost_points, row.cost_sweeps, row.reads) == (len(own), len(own) * 16 * 60, 64)
        assert row.cost_seconds == pytest.approx((own.seconds_per_read * 16).sum())
        assert row.first_feasible_points == own.feasibility.gt(0).idxmax() + 1
        assert row.mu in set(own.mu)
    assert len(reads) == 16 * len(points)
    again = reads.groupby(["strategy", "trial", "step"]).success.mean()
    assert (points.set_index(["strategy", "trial", "step"]).success_probability.sort_index() == again).all()


def test_fresh_reads_have_other_seeds(tmp_path):
    run_here(sweep({"one": {"kind": "grid", "mu": 20}}, fresh_reads=16), tmp_path)
    assert alf_ray.export(tmp_path).mean_objective[0] != alf_ray.export(tmp_path, "strategies").mean_objective[0]


def test_auto_never_sees_the_optimum():
    right, wrong = (alf_ray.tune(generate(40, 0.5, 1), sweeps=100, optimum=value) for value in (None, 1e9))
    assert (right.mu, right.lambda_, right.evaluations) == (wrong.mu, wrong.lambda_, wrong.evaluations)
    assert right.success_probability > 0.8 and wrong.success_probability == 0


@pytest.mark.slow
@pytest.mark.parametrize(("profits", "weights"), [(1, 1), (1000, 1), (1, 10), (0.001, 0.5)])
def test_tune_does_not_depend_on_units(profits, weights):
    base = generate(80, 0.5, 11)
    objective = (base.quadratic.toarray() + np.diag(base.linear)) * profits
    problem = Problem.from_arrays(objective, base.matrix * weights, "<=", base.bounds * weights, sense="max")
    tuned = alf_ray.tune(problem)
    assert tuned.evaluations <= 21 and tuned.success_probability >= 0.9
    x = np.array(list(tuned.solution.values()))
    assert x @ objective @ x == pytest.approx(tuned.best_objective) and (base.matrix @ x <= base.bounds).all()


def test_many_constraints_keep_their_own_multipliers(tmp_path):
    random = np.random.default_rng(0)
    rows = random.integers(1, 40, (3, 30))
    problem = Problem.from_arrays(random.integers(1, 99, 30), rows, "<=", [150, 250, 5000], sense="max")
    strategies = {"alm": {"kind": "alm", "mu0": 0.001}, "free": {"kind": "auto", "formulation": {"slack": "none"}}}
    run_here(sweep(strategies, instances=[problem]), tmp_path)
    points = alf_ray.export(tmp_path)
    lambdas = json.loads(points.lambdas[1])
    assert lambdas["c0"] > lambdas["c1"] > lambdas["c2"] == 0
    assert json.loads(points.violated[0]) == {"c0": 1, "c1": 1}
    assert set(zip(points.strategy, points.slack, strict=True)) == {("alm", "log"), ("free", "none")}


@pytest.mark.parametrize(("name", "lam"), [("r_100_50_5", 57), ("r_200_50_9", 98), ("r_300_50_4", 164)])
def test_alm_on_the_papers_instances(tmp_path, data, name, lam):
    alm = {"alm": {"kind": "alm", "mu0": 1, "alpha": 1.1}}
    run_here(sweep(alm, instances=[{"benchmark": name}], sampler={}, fresh_reads=0), tmp_path)
    points = alf_ray.export(tmp_path)
    assert len(points) <= 3 and points.feasibility.iloc[-1] > 0
    assert points["lambda"].iloc[-1] == pytest.approx(lam, rel=0.1)


@pytest.mark.parametrize(
    ("file", "sense", "optimum", "gap"),
    [("QPLIB_0067.lp", None, -110942, 0.02), ("100-5-01.mps", "max", 24381, 0.02), ("nug12.lp", None, 578, 0.05)],
)
def test_tune_on_other_models(data, file, sense, optimum, gap):
    tuned = alf_ray.tune(data / "models" / file, sense=sense, optimum=optimum)
    assert tuned.optimum_source == "given" and tuned.best_objective == pytest.approx(optimum, rel=gap)
