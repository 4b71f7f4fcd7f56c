"""MLflow's runs under a pruner, where the store has several records of one point."""

import json
import shutil
from collections import defaultdict

import pytest

import alf_ray
from alf_ray._store.store import Store
from alf_ray._tracking.feed import Feed, Tally
from tests.processes import write_yaml
from tests.support import (
    TPE,
    assert_mlflow_matches_tables,
    mlflow_runs,
    record_lines,
    replace_records,
    run_here,
    small_experiment,
)

pytestmark = pytest.mark.slow

STRATEGIES = {
    "grid": {"kind": "grid", "mu": [0.1, 0.5, 1, 2], "lambda": [0, 10, 20, 30, 40], "pruner": "halving"},
    "tpe": TPE | {"trials": 24, "pruner": "median"},
    "alm": {"kind": "alm", "mu0": [0.001, 0.003, 0.01], "alpha": [1.1, 1.5], "max_steps": 18, "pruner": "halving"},
}
EXPERIMENT = small_experiment(STRATEGIES, epsilon=0.1)
FULL_READS = 16


@pytest.fixture(scope="module")
def finished_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pruned")
    run_here(EXPERIMENT, folder, views=True, report=False)
    return folder


def identity_of(run):
    params = run.data.params
    return params["strategy"], int(params["trial"]), int(params["step"])


def assert_runs_show_what_was_pruned(folder):
    points = alf_ray.export(folder).set_index(["strategy", "trial", "step"])
    _, _, point_runs = mlflow_runs(folder)
    for run in point_runs:
        row = points.loc[identity_of(run)]
        assert ("pruned" in run.data.params) == row.pruned
        assert int(run.data.params["reads"]) == row.reads


def interrupted_copy(finished_folder, folder, label):
    """Make a folder without views, whose records end just before this strategy's last trial was marked as pruned."""
    shutil.copytree(finished_folder / "instances", folder / "instances")
    shutil.copy(finished_folder / "manifest.json", folder)
    lines = record_lines(finished_folder)
    records = [json.loads(line)["record"] for line in lines]
    marks = [index for index, record in enumerate(records) if record["study"][1] == label and "pruned" in record]
    replace_records(folder, lines[: marks[-1]])


def test_each_point_has_one_run_which_says_whether_it_was_pruned(finished_folder):
    points = alf_ray.export(finished_folder)
    assert set(points[points.pruned].strategy) == set(STRATEGIES)

    assert_mlflow_matches_tables(finished_folder)
    assert_runs_show_what_was_pruned(finished_folder)


def test_a_few_lucky_reads_give_no_tte_to_sort_by(finished_folder):
    _, _, point_runs = mlflow_runs(finished_folder)
    successful = [run for run in point_runs if run.data.metrics["success_probability"] > 0]

    assert any(int(run.data.params["reads"]) < FULL_READS for run in successful)
    for run in successful:
        assert ("tte_sweeps" in run.data.metrics) == (int(run.data.params["reads"]) == FULL_READS)


def test_the_live_tallies_count_each_read_once(finished_folder):
    store = Store(finished_folder)
    feed = Feed(store, {name: instance.optimum for name, instance in store.instances.items()})
    tallies = defaultdict(Tally)
    chunk = feed.chunk(0)
    while chunk.finished_count:
        for point in chunk.points:
            tallies[point.entry.request.study.strategy].add(point)
        chunk = feed.chunk(chunk.end)

    for row in alf_ray.export(finished_folder, "strategies").itertuples():
        assert tallies[row.strategy].points == row.cost_points
        assert tallies[row.strategy].sweeps == row.cost_sweeps
        assert tallies[row.strategy].seconds == pytest.approx(row.cost_seconds)


@pytest.mark.parametrize("label", STRATEGIES)
def test_a_resumed_run_has_one_run_for_each_point(finished_folder, tmp_path, label):
    interrupted_copy(finished_folder, tmp_path, label)
    alf_ray.sync(tmp_path)

    run_here(EXPERIMENT, tmp_path, views=True, report=False)

    assert_mlflow_matches_tables(tmp_path)
    assert_runs_show_what_was_pruned(tmp_path)


def test_the_best_points_are_first_those_with_all_their_reads(finished_folder, tmp_path):
    out = tmp_path / "out"
    interrupted_copy(finished_folder, out, "grid")
    alf_ray.sync(out, conf=write_yaml(tmp_path / "conf.yaml", {"mlflow": {"log": "best"}}))

    run_here(EXPERIMENT, out, views=True, report=False)

    _, _, point_runs = mlflow_runs(out)
    identities = [identity_of(run) for run in point_runs]
    assert len(identities) == len(set(identities))
    assert {run.info.status for run in point_runs} == {"FINISHED"}
    assert_runs_show_what_was_pruned(out)
    survivors = alf_ray.export(out).query("strategy == 'grid' and not pruned")
    assert {("grid", trial, 0) for trial in survivors.trial} <= set(identities)
