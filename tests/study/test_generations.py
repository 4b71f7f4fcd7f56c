"""A strategy may ask for several points at once, give each constraint its own setting, and change its method."""

import json
import shutil
import threading

import numpy as np
import pytest

import alf_ray
from alf_ray._analysis.progress import resume_search
from alf_ray._config.profile import Profile
from alf_ray._qubo.encoding import pack_slack_modes
from alf_ray._qubo.setting import Setting
from alf_ray._store.store import Store
from alf_ray._strategies import STRATEGIES
from alf_ray._strategies.strategy import Count, Strategy
from alf_ray._tracking.summaries import SummaryFiles, instance_files
from alf_ray._tracking.writer import copy_store_to_views
from tests.driver.test_dispatch import use_pool
from tests.support import (
    MixedProblem,
    assert_same_tables,
    mlflow_runs,
    record_lines,
    replace_records,
    resume_here,
    run_here,
    small_experiment,
    untimed_table,
)

SLACKS = ["lean", "drop", "log", "lean"]
RECOMMENDED_STEP = 4


class Flock(Strategy):
    """Asks for three generations of three points. Each generation's λ depends on all the points before it."""

    max_steps: Count = 11

    def most_steps(self):
        return self.max_steps

    def run(self, study, params):
        points = []
        for _ in range(3):
            lam = sum(point.violated for point in points) + np.arange(4)
            points += yield [flock_setting(lam, multiple) for multiple in (1, 2, 3)]
        return points[RECOMMENDED_STEP].setting


def flock_setting(lam, multiple):
    mu = multiple * np.array([1, 2, 3, 4])
    return Setting(mu, lam, sweeps=20, hot=9, cold=0.5, slack=pack_slack_modes(SLACKS), reads=8 * multiple)


class LaterFlock(Flock):
    """The same strategy in a later release, which has another method."""

    def version(self):
        return 2

    def run(self, study, params):
        _, second = yield [Setting(mu=5, sweeps=20), Setting(mu=6, sweeps=20)]
        return second.setting


@pytest.fixture
def experiment(monkeypatch):
    monkeypatch.setitem(STRATEGIES, "flock", Flock)
    return small_experiment(
        {"flock": {"kind": "flock"}}, instances=[MixedProblem(1).problem], formulation={"weights": "scaled"}
    )


def test_all_points_of_a_generation_are_offered_at_once(tmp_path, experiment):
    [study] = run_here(experiment, tmp_path / "finished").studies
    without_points = shutil.ignore_patterns("*.jsonl")
    unstarted = shutil.copytree(tmp_path / "finished", tmp_path / "unstarted", ignore=without_points)
    search = resume_search(Store(unstarted), study)

    offered_steps = []
    while request := search.ask(cores=1):
        offered_steps.append(request.step)

    assert offered_steps == [0, 1, 2]


def test_generations_give_the_same_tables_on_any_number_of_cores(tmp_path, monkeypatch, experiment):
    run_here(experiment, tmp_path / "one")
    run_here(experiment, tmp_path / "one")  # Running it again must add nothing.
    use_pool(monkeypatch, cores=50)

    run_here(experiment, tmp_path / "many")

    assert_same_tables(tmp_path / "many", tmp_path / "one")
    assert list(alf_ray.export(tmp_path / "many").reads) == [8, 16, 24] * 3


@pytest.mark.parametrize("kept_steps", [[], [1], [0, 1, 2, 5], [0, 2, 3, 4, 5, 6, 7, 8]])
def test_a_resume_within_a_generation_adds_only_the_missing_points(tmp_path, experiment, kept_steps):
    unbroken = tmp_path / "unbroken"
    run_here(experiment, unbroken)
    lines = record_lines(unbroken)
    folder = shutil.copytree(unbroken, tmp_path / "cut")
    replace_records(folder, [lines[step] for step in kept_steps])

    resume_here(folder)

    assert_same_tables(folder, unbroken)
    assert len(record_lines(folder)) == len(lines)


def test_a_finished_study_keeps_its_recommendation_under_a_later_method(tmp_path, monkeypatch, experiment):
    run_here(experiment, tmp_path)
    records_before = record_lines(tmp_path)
    studies_before = untimed_table(tmp_path, "strategies")
    monkeypatch.setitem(STRATEGIES, "flock", LaterFlock)

    run_here(experiment, tmp_path)

    assert record_lines(tmp_path) == records_before
    assert untimed_table(tmp_path, "strategies").equals(studies_before)
    assert studies_before.method[0] == 1


def test_an_unfinished_study_starts_again_under_a_later_method(tmp_path, monkeypatch, capsys, experiment):
    run_here(experiment, tmp_path)
    replace_records(tmp_path, record_lines(tmp_path)[:4])
    monkeypatch.setitem(STRATEGIES, "flock", LaterFlock)
    assert list(alf_ray.status(tmp_path).state) == ["unfinished"]

    resume_here(tmp_path)

    assert "another version of its method. Its 4 points are kept" in capsys.readouterr().err
    points = alf_ray.export(tmp_path)
    assert list(points.trial) == [0, 0, 0, 0, 1, 1]
    assert list(points.method) == [1, 1, 1, 1, 2, 2]
    [study] = alf_ray.export(tmp_path, "strategies").itertuples()
    assert study.mu == 6
    assert study.method == 2
    assert study.cost_points == 6


@pytest.mark.parametrize("sampler", [{}, {"kind": "dimod", "class": "dwave.samplers.SimulatedAnnealingSampler"}])
def test_the_whole_setting_reaches_the_tables_and_the_report(tmp_path, experiment, sampler):
    run_here(experiment | {"sampler": sampler}, tmp_path)

    point_row = alf_ray.export(tmp_path, "points").iloc[RECOMMENDED_STEP]
    study_row = alf_ray.export(tmp_path, "strategies").iloc[0]
    for row in (point_row, study_row):
        assert json.loads(row.mus) == {"c0": 2, "c1": 4, "c2": 6, "c3": 8}
        assert np.isnan(row.mu)
        assert list(json.loads(row.slacks).values()) == SLACKS
        assert row.slack == "mixed"
        assert row.weights == "scaled"
        assert row.hot == 9
        assert row.cold == 0.5
        assert row.sweeps == 20
    assert "μ=2…8 λ=" in alf_ray.report(tmp_path).read_text()


def write_to_mlflow_in_this_process(results, folder):
    """Do the writer's work here, since no other process knows the strategy. `folder` must be the current directory."""
    files = SummaryFiles(folder)
    for piece in instance_files(results, results.studies[0].instance):
        files.write_piece(piece)
    files.write_experiment(results)
    already_set = threading.Event()
    already_set.set()
    profile = Profile(mlflow={"tracking_uri": f"sqlite:///{folder}/mlflow.db"})
    outcome = copy_store_to_views(profile, 0, already_set, already_set, lambda **_: None)
    assert not outcome["errors"]


def test_the_whole_setting_reaches_mlflow(tmp_path, monkeypatch, experiment):
    results = run_here(experiment, tmp_path)
    monkeypatch.chdir(tmp_path)

    write_to_mlflow_in_this_process(results, tmp_path)

    _, [study_run], point_runs = mlflow_runs(tmp_path)
    assert {run.data.params["hot"] for run in point_runs} == {"9.0"}
    assert {run.data.params["slack"] for run in point_runs} == {"mixed"}
    assert json.loads(study_run.data.params["mus"])["c3"] == 8
    assert study_run.data.metrics["cold"] == 0.5
    assert list(json.loads(study_run.data.params["recommended_slack"]).values()) == SLACKS
