"""A strategy that asks for several points at once, each with its own setting for every constraint."""

import json
import shutil
import threading

import numpy as np
import pytest

import alf_ray
from alf_ray._analysis.progress import resume_search
from alf_ray._config.profile import Profile
from alf_ray._driver.drive import resume_sweep
from alf_ray._driver.options import Options
from alf_ray._qubo.encoding import per_constraint
from alf_ray._qubo.setting import Setting
from alf_ray._store.store import Store
from alf_ray._strategies import STRATEGIES
from alf_ray._strategies.strategy import Count, Strategy
from alf_ray._tracking.summaries import Summaries
from alf_ray._tracking.writer import mirror
from tests.driver.test_dispatch import use_pool
from tests.support import Mixed, assert_same_tables, mlflow_runs, records, run_here, sweep, untimed

HERE = Options(progress=False, in_process=True, views=False)
SLACKS = ["lean", "drop", "log", "lean"]


class Flock(Strategy):
    max_steps: Count = 11

    def steps(self):
        return self.max_steps

    def run(self, study, params):
        seen, slack = [], per_constraint(SLACKS)
        for _ in range(3):
            lam = sum(point.violated for point in seen) + np.arange(4)
            seen += yield [Setting(np.arange(1, 5) * k, lam, 20, 9, 0.5, slack=slack, reads=8 * k) for k in (1, 2, 3)]
        return seen[4].setting


class Later(Flock):
    def version(self):
        return 2

    def run(self, study, params):
        return (yield [Setting(mu, 0, 20) for mu in (5, 6)])[-1].setting


@pytest.fixture
def keys(monkeypatch):
    monkeypatch.setitem(STRATEGIES, "flock", Flock)
    return sweep({"flock": {"kind": "flock"}}, instances=[Mixed(1).problem], formulation={"weights": "scaled"})


def test_a_generation_runs_at_once_and_gives_the_same_table_on_any_pool(tmp_path, monkeypatch, keys):
    run_here(keys, tmp_path / "one")
    [study] = run_here(keys, tmp_path / "one").studies
    (tmp_path / "none").mkdir()
    shutil.copytree(tmp_path / "one", tmp_path / "none", ignore=shutil.ignore_patterns("*.jsonl"), dirs_exist_ok=True)
    fresh = resume_search(Store(tmp_path / "none"), study)
    assert [request.step for request in iter(lambda: fresh.ask(1), None)] == [0, 1, 2]
    use_pool(monkeypatch, 50)
    run_here(keys, tmp_path / "many")
    assert_same_tables(tmp_path / "many", tmp_path / "one")
    assert list(alf_ray.export(tmp_path / "many").reads) == [8, 16, 24] * 3


@pytest.mark.parametrize("kept", [[], [1], [0, 1, 2, 5], [0, 2, 3, 4, 5, 6, 7, 8]])
def test_resume_within_a_generation(tmp_path, keys, kept):
    run_here(keys, tmp_path / "whole")
    folder = shutil.copytree(tmp_path / "whole", tmp_path / "cut")
    (folder / "points.jsonl").write_bytes(b"".join(records(tmp_path / "whole")[step] for step in kept))
    resume_sweep(folder, HERE)
    assert_same_tables(folder, tmp_path / "whole")
    assert len(records(folder)) == len(records(tmp_path / "whole"))


def test_a_finished_study_keeps_its_recommendation_under_a_later_method(tmp_path, monkeypatch, keys):
    run_here(keys, tmp_path)
    before = records(tmp_path), untimed(tmp_path, "strategies")
    monkeypatch.setitem(STRATEGIES, "flock", Later)
    run_here(keys, tmp_path)
    assert records(tmp_path) == before[0] and untimed(tmp_path, "strategies").equals(before[1])
    assert before[1].method[0] == 1


def test_an_unfinished_study_starts_again_under_a_later_method(tmp_path, monkeypatch, capsys, keys):
    run_here(keys, tmp_path)
    (tmp_path / "points.jsonl").write_bytes(b"".join(records(tmp_path)[:4]))
    monkeypatch.setitem(STRATEGIES, "flock", Later)
    assert list(alf_ray.status(tmp_path).state) == ["unfinished"]
    resume_sweep(tmp_path, HERE)
    assert "another version of its method. Its 4 points are kept" in capsys.readouterr().err
    points, [study] = alf_ray.export(tmp_path), alf_ray.export(tmp_path, "strategies").itertuples()
    assert list(zip(points.trial, points.method, strict=True)) == [(0, 1)] * 4 + [(1, 2)] * 2
    assert (study.mu, study.method, study.cost_points) == (6, 2, 6)


@pytest.mark.parametrize("sampler", [{}, {"kind": "dimod", "class": "dwave.samplers.SimulatedAnnealingSampler"}])
def test_the_whole_setting_reaches_the_tables_and_the_report(tmp_path, keys, sampler):
    run_here(keys | {"sampler": sampler}, tmp_path)
    for table in ("points", "strategies"):
        row = alf_ray.export(tmp_path, table).iloc[4 * (table == "points")]
        assert json.loads(row.mus) == {"c0": 2, "c1": 4, "c2": 6, "c3": 8} and np.isnan(row.mu)
        assert list(json.loads(row.slacks).values()) == SLACKS
        assert (row.slack, row.weights, row.hot, row.cold, row.sweeps) == ("mixed", "scaled", 9, 0.5, 20)
    assert "μ=2…8 λ=" in alf_ray.report(tmp_path).read_text()


def test_the_whole_setting_reaches_mlflow(tmp_path, monkeypatch, keys):
    results = run_here(keys, tmp_path)
    monkeypatch.chdir(tmp_path)
    # In this process, which alone knows the strategy.
    Summaries(tmp_path).write(results, every_point=True)
    (ready := threading.Event()).set()
    profile = Profile(mlflow={"tracking_uri": f"sqlite:///{tmp_path}/mlflow.db"})
    assert not mirror(profile, 0, ready, ready, lambda **_: None)["errors"]
    _, [parent], children = mlflow_runs(tmp_path)
    assert {(run.data.params["hot"], run.data.params["slack"]) for run in children} == {("9.0", "mixed")}
    assert json.loads(parent.data.params["mus"])["c3"] == 8 and parent.data.metrics["cold"] == 0.5
    assert list(json.loads(parent.data.params["recommended_slack"]).values()) == SLACKS
