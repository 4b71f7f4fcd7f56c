"""Studies, fresh reads, transfers and summaries run on the workers, and give the tables that the driver would."""

import json
import shutil
from collections import Counter

import pytest

import alf_ray
from alf_ray import Setting
from alf_ray._driver import placement
from alf_ray._driver.failures import failures
from alf_ray._samplers import Builtin
from alf_ray._store.log import Log
from alf_ray._worker.instance_tasks import ReviewTask
from alf_ray._worker.study_task import BatchTask, StudyTask
from alf_ray._worker.transfer_task import TransferTask
from tests.driver.pools import use_streaming_pool
from tests.processes import ROOT
from tests.support import (
    EVERY_KIND,
    GRID,
    TPE,
    assert_same_tables,
    record_lines,
    replace_records,
    resume_here,
    run_here,
    small_experiment,
    untimed_table,
)

BINARY_SEARCH = {"kind": "custom", "function": f"{ROOT}/examples/binary_search.py:binary_search", "on_workers": True}
STRATEGIES = {name: EVERY_KIND[name] for name in ("grid", "penalty", "alm", "auto")} | {
    "random": TPE | {"optimizer": "random"},
    "halved": GRID | {"pruner": "halving"},
    "fit": {"kind": "fit", "points": 20},
    "custom": BINARY_SEARCH,
}
INSTANCES = [
    {"generate": {"items": 20, "seed": [1, 2]}},
    {"generate": {"items": 22, "seed": 3}, "held_out": True},
]
EXPERIMENT = small_experiment(STRATEGIES, instances=INSTANCES)
LARGE_GRID = {"kind": "grid", "mu": [0.5, 1, 2], "lambda": list(range(0, 40, 2))}


@pytest.fixture(scope="module")
def on_driver(tmp_path_factory):
    """Return the output folder of EXPERIMENT, with every loop run by the driver."""
    folder = tmp_path_factory.mktemp("on_driver")
    run_here(EXPERIMENT, folder)
    return folder


def identities(folder):
    """Return how often the folder has each record of a point."""
    records = [json.loads(line)["record"] for line in record_lines(folder)]
    return Counter((*one["study"], one["name"], one["step"], one["reads"], "pruned" in one) for one in records)


def in_small_ranges(monkeypatch):
    monkeypatch.setattr(placement.Placement, "range_size", lambda *_: 7)


@pytest.mark.parametrize("sees_folder", [True, False])
def test_the_tables_are_those_of_the_driver(tmp_path, monkeypatch, on_driver, sees_folder):
    tasks = use_streaming_pool(monkeypatch, cores=3, sees_folder=sees_folder)

    run_here(EXPERIMENT, tmp_path)

    assert_same_tables(tmp_path, on_driver)
    assert untimed_table(tmp_path, "leaderboard").equals(untimed_table(on_driver, "leaderboard"))
    assert Counter(map(type, tasks)) == {StudyTask: 2 * 8, TransferTask: 8, ReviewTask: 3}


def test_a_transfer_gives_the_same_settings_whether_or_not_the_reviews_have_prepared_it(tmp_path, monkeypatch):
    experiment = small_experiment({"fit": STRATEGIES["fit"]}, instances=INSTANCES)
    tasks = use_streaming_pool(monkeypatch, cores=2)

    run_here(experiment, tmp_path / "at once")
    run_here(experiment | {"instances": INSTANCES[:1]}, tmp_path / "grown")
    run_here(experiment, tmp_path / "grown")

    prepared, unprepared = [task for task in tasks if isinstance(task, TransferTask)]
    assert all(training.cache for training in prepared.training)
    assert not any(training.cache for training in unprepared.training)
    assert_same_tables(tmp_path / "at once", tmp_path / "grown")


def test_the_driver_parses_no_record(tmp_path, monkeypatch):
    use_streaming_pool(monkeypatch, cores=3)
    logs_that_parsed = []
    real_entry_of = Log._entry_of

    def note_log(log, *arguments):
        logs_that_parsed.append(log)
        return real_entry_of(log, *arguments)

    monkeypatch.setattr(Log, "_entry_of", note_log)

    results = run_here(EXPERIMENT, tmp_path, show=lambda _: None)

    assert logs_that_parsed
    assert results.store.log not in logs_that_parsed


@pytest.mark.parametrize("sees_folder", [True, False])
def test_tasks_that_are_lost_again_and_again_go_on_from_what_is_stored(tmp_path, monkeypatch, on_driver, sees_folder):
    use_streaming_pool(monkeypatch, cores=3, sees_folder=sees_folder, is_lost=lambda task, reports: reports == 3)

    run_here(EXPERIMENT, tmp_path)

    assert_same_tables(tmp_path, on_driver)
    assert identities(tmp_path) == identities(on_driver)


@pytest.mark.filterwarnings("ignore:.*the driver takes it over")
@pytest.mark.parametrize("lost_report", [None, 3, 0], ids=["never lost", "often lost", "always lost"])
def test_short_studies_share_tasks_on_many_cores(tmp_path, monkeypatch, on_driver, lost_report):
    tasks = use_streaming_pool(monkeypatch, cores=500, is_lost=lambda task, reports: reports == lost_report)
    monkeypatch.setattr(placement.Placement, "study_seconds", lambda *_: 0.001)

    run_here(EXPERIMENT, tmp_path)

    batches = [[one.study.strategy for one in task.tasks] for task in tasks if isinstance(task, BatchTask)]
    assert max(map(len, batches)) > 2
    assert not any("custom" in batch for batch in batches)
    assert_same_tables(tmp_path, on_driver)
    assert identities(tmp_path) == identities(on_driver)


def test_a_lost_study_whose_picks_differ_each_time_stores_no_trial_twice(tmp_path, monkeypatch):
    unseeded = {"class": "optuna.samplers.TPESampler", "init": {"seed": None}}
    use_streaming_pool(monkeypatch, cores=1, is_lost=lambda task, reports: reports == 4)

    run_here(small_experiment({"tpe": TPE | {"optimizer": unseeded}}), tmp_path)

    assert list(alf_ray.export(tmp_path).trial) == list(range(14))
    assert set(identities(tmp_path).values()) == {1}


def test_the_driver_takes_over_a_study_that_always_kills_its_worker(tmp_path, monkeypatch, on_driver):
    use_streaming_pool(monkeypatch, cores=3, is_lost=lambda task, reports: True)

    with pytest.warns(UserWarning, match="failed on a worker, so the driver takes it over.*the worker died"):
        run_here(EXPERIMENT, tmp_path)

    assert_same_tables(tmp_path, on_driver)


def test_a_grid_goes_out_in_ranges_which_number_its_trials_as_one_search_would(tmp_path, monkeypatch):
    experiment = small_experiment({"grid": LARGE_GRID})
    grown = small_experiment({"grid": LARGE_GRID | {"mu": [0.1, 0.5, 1, 2]}})
    for step in (experiment, grown):
        run_here(step, tmp_path / "whole")
    tasks = use_streaming_pool(monkeypatch, cores=3)
    in_small_ranges(monkeypatch)

    run_here(experiment, tmp_path / "ranges")
    replace_records(tmp_path / "ranges", record_lines(tmp_path / "ranges")[:25])
    resume_here(tmp_path / "ranges")
    run_here(grown, tmp_path / "ranges")

    range_sizes = [len(task.trials) for task in tasks if isinstance(task, StudyTask)]
    assert max(range_sizes) == 7
    assert sum(range_sizes) == 60 + 35 + 20
    assert_same_tables(tmp_path / "ranges", tmp_path / "whole")


def test_a_point_that_fails_on_a_worker_is_recorded_and_tried_again_by_resume(tmp_path, monkeypatch):
    use_streaming_pool(monkeypatch, cores=2)
    real_evaluate = Builtin.evaluate

    def fail_at_lambda_10(sampler, encoding, spec, *arguments):
        if spec.setting.lambda_ == 10:
            raise MemoryError("too large")
        return real_evaluate(sampler, encoding, spec, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Builtin, "evaluate", fail_at_lambda_10)
        results = run_here(small_experiment(), tmp_path)
    assert failures(results).startswith("2 points failed, the first with: MemoryError: too large")

    assert failures(resume_here(tmp_path)) is None
    assert list(alf_ray.export(tmp_path).trial) == list(range(6))


def test_a_users_function_stays_on_the_driver_unless_it_is_sent(tmp_path, monkeypatch):
    tasks = use_streaming_pool(monkeypatch, cores=1)
    strategies = {"here": BINARY_SEARCH | {"on_workers": False}, "there": BINARY_SEARCH}

    run_here(small_experiment(strategies), tmp_path)

    assert [task.study.strategy for task in tasks if isinstance(task, StudyTask)] == ["there"]


def test_an_error_in_a_function_on_a_worker_is_reported_with_its_line(tmp_path, monkeypatch):
    def broken(study):
        yield Setting(1)
        raise KeyError("lost")

    use_streaming_pool(monkeypatch, cores=1)

    with pytest.warns(UserWarning, match="failed on a worker"):
        results = run_here(
            small_experiment({"mine": {"kind": "custom", "function": broken, "on_workers": True}}), tmp_path
        )

    assert "test_workers.py, line" in failures(results)
    assert len(alf_ray.export(tmp_path)) == 1


def test_a_function_that_cannot_be_pickled_runs_on_the_driver(tmp_path, monkeypatch):
    unpicklable = (number for number in [1.0])

    def closure(study):
        yield Setting(next(unpicklable))

    use_streaming_pool(monkeypatch, cores=1)

    with pytest.warns(UserWarning, match="cannot pickle"):
        run_here(small_experiment({"mine": {"kind": "custom", "function": closure, "on_workers": True}}), tmp_path)

    assert list(alf_ray.export(tmp_path).mu) == [1]


@pytest.mark.parametrize(
    "keys",
    [
        {"sampler": {"class": "dimod.RandomSampler", "reads": 4}},
        {"sampler": {"reads": 4, "sweeps": 10, "max_concurrent": 1}},
        {"strategies": {"mine": TPE | {"optimizer": {"class": "tests.study.test_optimizer.Upward"}}}},
    ],
    ids=["paid sampler", "limited sampler", "the user's optimizer"],
)
def test_what_only_the_driver_can_count_or_import_stays_there(tmp_path, monkeypatch, keys):
    tasks = use_streaming_pool(monkeypatch, cores=2)

    run_here(small_experiment() | keys, tmp_path)

    assert {type(task) for task in tasks} == {ReviewTask}
    assert set(alf_ray.status(tmp_path).state) == {"finished"}


@pytest.mark.parametrize(("repeats", "is_on_workers"), [(1, False), (40, True)])
def test_costly_studies_are_spread_by_the_driver_only_if_they_are_few(tmp_path, monkeypatch, repeats, is_on_workers):
    tasks = use_streaming_pool(monkeypatch, cores=4)
    monkeypatch.setattr(placement.Placement, "point_seconds", lambda *_: 1.0)

    run_here(small_experiment({"tpe": TPE | {"trials": 3, "repeats": repeats}}), tmp_path)

    studies_on_workers = sum(isinstance(task, StudyTask) for task in tasks)
    assert (studies_on_workers > repeats / 2) == is_on_workers


def test_an_instance_is_finished_before_much_later_ones_begin(tmp_path, monkeypatch):
    use_streaming_pool(monkeypatch, cores=1)
    strategies = {name: EVERY_KIND[name] for name in ("grid", "alm", "auto", "tpe")}
    run_here(small_experiment(strategies, instances=[{"generate": {"items": 15, "seed": [1, 2, 3, 4]}}]), tmp_path)
    lines = record_lines(tmp_path)
    half = shutil.copytree(tmp_path, tmp_path / "half")

    replace_records(half, lines[: len(lines) // 2])

    first_instance = alf_ray.status(half).query("instance == 'generated_15_50_1'")
    assert list(first_instance.state) == ["finished"] * 4
