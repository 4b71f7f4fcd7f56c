"""Writing in bulk, past MLflow's and Optuna's public calls: it must give the same result, and survive a kill."""

import shutil
import sqlite3
from contextlib import closing
from datetime import datetime

import optuna
import pytest
from mlflow import MlflowClient
from optuna.storages.journal import JournalFileBackend, JournalStorage

from alf_ray._tracking import handle
from alf_ray._tracking.content import Metric
from alf_ray._tracking.mlflow import bulk_runs, database
from alf_ray._tracking.mlflow.runs import RunChange
from alf_ray._tracking.optuna import trials
from tests.processes import wait_until
from tests.support import EVERY_KIND, assert_mlflow_matches_tables, mlflow_runs, run_here, small_experiment

STRATEGIES = {name: EVERY_KIND[name] for name in ("grid", "alm", "tpe")}
PRUNED_STRATEGIES = {f"pruned {name}": STRATEGIES[name] | {"pruner": "halving"} for name in ("grid", "alm")}
EXPERIMENT = small_experiment(STRATEGIES | PRUNED_STRATEGIES)

# Code that tests put into the writer's process.
NO_LIVE_FIGURES = """
from alf_ray._tracking.follower import Follower
Follower.follow = lambda self: False
"""
FAILING_CHECKS = """
from alf_ray._tracking.mlflow import bulk_runs
from alf_ray._tracking.optuna import trials
bulk_runs._INSERT_RUN = ""
trials._COMPLETE = 2
"""
KILL_INSIDE_A_TRANSACTION = """
import functools, os, signal, sqlite3

class DoomedConnection(sqlite3.Connection):
    def executemany(self, statement, rows):
        # The points' runs, tags and params are in by now.
        if "latest_metrics" in statement and sum(map(len, rows)) > 250:
            os.kill(os.getpid(), signal.SIGKILL)
        return super().executemany(statement, rows)

sqlite3.connect = functools.partial(sqlite3.connect, factory=DoomedConnection)
"""


def run_in_the_writer(monkeypatch, code):
    """Have each writer run this code before its main function."""
    script = handle._WRITER_SCRIPT.replace("writer.main", f"{code}\nwriter.main")
    monkeypatch.setattr(handle, "_WRITER_SCRIPT", script)


def count_rows(folder, table_and_condition):
    with closing(sqlite3.connect(folder / "mlflow.db")) as database:
        (count,) = database.execute(f"SELECT count(*) FROM {table_and_condition}").fetchone()
    return count


def mlflow_content(folder):
    """Return all that MLflow holds about each run, by its key. A key also stands in for each run id in a tag."""
    client, study_runs, _ = mlflow_runs(folder)
    runs = client.search_runs([study_runs[0].info.experiment_id])
    key_by_id = {run.info.run_id: run.data.tags["alf_ray.key"] for run in runs}

    content = {}
    for run in runs:
        run_id = run.info.run_id
        histories = {}
        for name in run.data.metrics:
            history = client.get_metric_history(run_id, name)
            histories[name] = sorted((metric.step, metric.value, metric.timestamp) for metric in history)
        content[key_by_id[run_id]] = {
            "name": run.info.run_name,
            "status": run.info.status,
            "start": run.info.start_time,
            "end": run.info.end_time,
            "user": run.info.user_id,
            "tags": {tag: key_by_id.get(value, value) for tag, value in run.data.tags.items()},
            "tables": sorted(artifact.path for artifact in client.list_artifacts(run_id, "tables")),
            "params": run.data.params,
            "metrics": run.data.metrics,
            "histories": histories,
        }
    return content


def optuna_content(folder):
    """Return the attributes and the trials of each study in the folder's journal, by its name."""
    storage = JournalStorage(JournalFileBackend(f"{folder}/optuna.journal"))
    content = {}
    for name in optuna.get_all_study_names(storage):
        study = optuna.load_study(study_name=name, storage=storage)
        content[name] = {"attributes": study.user_attrs, "trials": study.trials}
    return content


def open_bulk_runs(folder):
    """Return a client for a new database in the folder, and the bulk writer of an experiment in it."""
    path = folder / "mlflow.db"
    path.write_bytes(database.empty_database())
    client = MlflowClient(f"sqlite:///{path}")
    experiment_id = client.create_experiment("ours", (folder / "mlartifacts").as_uri())
    return client, bulk_runs.BulkRuns(client, experiment_id, heartbeat=lambda: None, path=path)


def numbered_run(number):
    metrics = [Metric("m", float(number), step=1), Metric("m", -1.0, step=0)]
    return RunChange(None, number, f"run {number}", {"t": str(number)}, {"p": str(number)}, metrics, finish=True)


@pytest.mark.parametrize("count", [99, 100, 101, 230])
def test_every_row_is_written_whether_or_not_the_rows_fill_their_statements(tmp_path, count):
    client, runs = open_bulk_runs(tmp_path)
    run_ids = runs.apply([numbered_run(number) for number in range(count)])

    stored = {run.info.run_id: run.data for run in client.search_runs([client.get_run(run_ids[0]).info.experiment_id])}
    assert len(stored) == count
    for number, run_id in enumerate(run_ids):
        assert stored[run_id].tags == {"mlflow.runName": f"run {number}", "t": str(number)}
        assert stored[run_id].params == {"p": str(number)}
        assert stored[run_id].metrics == {"m": number}
    assert count_rows(tmp_path, "metrics") == 2 * count


def test_a_refused_row_undoes_its_whole_transaction(tmp_path):
    _, runs = open_bulk_runs(tmp_path)
    changes = [numbered_run(number) for number in range(150)]
    changes[70].metrics.append(Metric("undefined", None, step=5))
    with pytest.raises(sqlite3.IntegrityError):
        runs.apply(changes)

    runs.apply([numbered_run(0)])  # This would commit whatever the failure had left.
    assert count_rows(tmp_path, "runs") == 1
    assert count_rows(tmp_path, "metrics") == 2


def test_both_checks_pass_on_the_installed_libraries():
    assert bulk_runs.matches_public_client()
    assert trials.matches_public_storage()


@pytest.mark.parametrize(
    ("statement", "right", "wrong"),
    [
        pytest.param("_INSERT_RUN", "'unknown'", "'me'", id="value"),
        pytest.param("_INSERT_RUN", "user_id", "user", id="column"),
        pytest.param("_UPDATE_LATEST_METRIC", ") > (", ") < (", id="order"),
    ],
)
def test_the_mlflow_check_fails_on_wrong_sql(monkeypatch, statement, right, wrong):
    monkeypatch.setattr(bulk_runs, statement, getattr(bulk_runs, statement).replace(right, wrong))
    assert not bulk_runs.matches_public_client()


@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("_COMPLETE", 2),
        ("_PRUNED", 3),
        ("_time_text", lambda seconds: datetime.fromtimestamp(seconds).isoformat(timespec="microseconds")),
    ],
)
def test_the_optuna_check_fails_on_a_wrong_field(monkeypatch, name, wrong):
    monkeypatch.setattr(trials, name, wrong)
    assert not trials.matches_public_storage()


@pytest.mark.slow
def test_the_public_calls_give_the_same_runs_and_trials(tmp_path, monkeypatch, capsys):
    bulk = tmp_path / "bulk"
    run_here(EXPERIMENT, bulk)
    public = shutil.copytree(bulk, tmp_path / "public")
    run_in_the_writer(monkeypatch, NO_LIVE_FIGURES)  # They depend on timing.

    run_here(EXPERIMENT, bulk, views=True, report=False)
    assert "one by one" not in capsys.readouterr().err

    run_in_the_writer(monkeypatch, FAILING_CHECKS)
    run_here(EXPERIMENT, public, views=True, report=False)
    assert "one by one" in capsys.readouterr().err

    bulk_content = mlflow_content(bulk) | optuna_content(bulk)
    public_content = mlflow_content(public) | optuna_content(public)
    assert len(bulk_content) > 30
    assert bulk_content == public_content


@pytest.mark.slow
def test_a_kill_inside_a_transaction_leaves_no_half_written_run(tmp_path, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        run_in_the_writer(patch, KILL_INSIDE_A_TRANSACTION)
        run_here(EXPERIMENT, tmp_path, views=True, report=False)

    assert "its writer was killed" in capsys.readouterr().err
    points_without_metrics = "tags WHERE value = 'point' AND run_uuid NOT IN (SELECT run_uuid FROM latest_metrics)"
    assert count_rows(tmp_path, points_without_metrics) == 0

    run_here(EXPERIMENT, tmp_path, views=True, report=False)
    assert_mlflow_matches_tables(tmp_path)


@pytest.mark.slow
def test_live_figures_against_a_beaten_optimum_do_not_stay(tmp_path, monkeypatch):
    """The writer sees a poor point succeed against a wrong f*, which a later point beats."""

    def interrupt_once_live_figures_show(_views):
        wait_until((tmp_path / "views.json").exists)  # By then the database is there.
        wait_until(lambda: count_rows(tmp_path, "latest_metrics WHERE key LIKE '%so_far'") > 0)
        raise KeyboardInterrupt

    experiment = small_experiment({"poor": {"kind": "grid", "mu": 1000}}, epsilon=0.9)
    experiment["instances"][0]["optimum"] = 1
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(handle.WriterHandle, "conclude", interrupt_once_live_figures_show)
        run_here(experiment, tmp_path, views=True)

    experiment["strategies"]["good"] = EVERY_KIND["grid"]
    experiment["epsilon"] = 0.0
    run_here(experiment, tmp_path, views=True, report=False)

    _, study_runs, _ = mlflow_runs(tmp_path)
    [poor_run] = [run for run in study_runs if run.data.params["strategy"] == "poor"]
    assert poor_run.data.metrics["search_success_probability"] == 0
    assert [name for name in poor_run.data.metrics if name.startswith("best_tte")] == []
    assert_mlflow_matches_tables(tmp_path)
