"""Views that outlive a version of MLflow, or that several folders write to."""

import shutil
import sqlite3
from contextlib import closing

import optuna
import pytest
from mlflow import MlflowClient

import alf_ray
from alf_ray import RunError
from alf_ray._store.store import Store
from alf_ray._tracking.handle import known_experiment, level_experiment
from alf_ray._tracking.mlflow.database import empty_database
from alf_ray._tracking.mlflow.server import free_port, serve
from alf_ray._tracking.places import schema_revision
from tests.processes import write_sweep
from tests.support import assert_mlflow_level, mlflow_runs, run_here, sweep

pytestmark = pytest.mark.slow


def grid(*mu):
    return {"kind": "grid", "mu": list(mu), "lambda": 20}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    root, port = tmp_path_factory.mktemp("server"), free_port(0)
    (root / "server.db").write_bytes(empty_database())
    with serve(root, f"sqlite:///{root}/server.db", port):
        yield f"http://127.0.0.1:{port}"


def test_copies_that_grow_apart_keep_their_own_runs_and_trials(tmp_path, server):
    storage = f"sqlite:///{tmp_path}/optuna.db"
    profile = write_sweep(tmp_path / "p.yaml", {"mlflow": {"tracking_uri": server}, "optuna": {"storage": storage}})
    run_here(sweep({"grid": grid(1)}), tmp_path / "first", views=True, conf=profile)
    original = known_experiment(Store(tmp_path / "first"))
    grown = {
        (tmp_path / "first").rename(tmp_path / "a"): [1, 2, 3],
        shutil.copytree(tmp_path / "a", tmp_path / "b"): [1, 7],
    }
    for folder, mu in grown.items():
        run_here(sweep({"grid": grid(*mu)}), folder, views=True)
    alf_ray.sync(tmp_path / "a")

    assert known_experiment(Store(tmp_path / "a")) == original  # a move keeps it
    for folder, mu in grown.items():
        runs = MlflowClient(server).search_runs([known_experiment(Store(folder))])
        [parent] = [run for run in runs if run.data.tags["level"] == "study"]
        assert sorted(float(run.data.params["mu"]) for run in runs if run.data.tags["level"] == "point") == mu
        assert parent.data.metrics["cost_points"] == len(mu)
    studies = [optuna.load_study(study_name=name, storage=storage) for name in optuna.get_all_study_names(storage)]
    assert sorted([trial.params["mu"] for trial in study.trials] for study in studies) == list(grown.values())


def test_a_failed_upload_costs_no_study_its_run(tmp_path):
    (tmp_path / "mlartifacts").touch()  # where the uploads' folder should be
    keys = sweep({"a": grid(1), "b": grid(2), "c": grid(3)})
    run_here(keys, tmp_path, views=True, conf=write_sweep(tmp_path / "p.yaml", {"mlflow": {"log": "best"}}))
    assert_mlflow_level(tmp_path)
    with pytest.raises(RunError, match="MLflow could not be brought up to date"):
        alf_ray.sync(tmp_path)
    (tmp_path / "mlartifacts").unlink()
    alf_ray.sync(tmp_path)
    client, parents, _ = mlflow_runs(tmp_path)
    assert all(client.list_artifacts(parent.info.run_id, "tables") for parent in parents)


def test_long_names_keep_their_studies_apart(tmp_path):
    keys = sweep({"格" * 149 + end: grid(mu) | {"repeats": 2} for end, mu in [("甲", 1), ("乙", 2)]}, name="名" * 150)
    keys["instances"][0]["name"] = "荷/" * 75
    run_here(keys, tmp_path, views=True)
    journal = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(f"{tmp_path}/optuna.journal"))
    studies = optuna.get_all_study_summaries(journal)
    assert sorted(study.best_trial.params["mu"] for study in studies) == [1, 1, 2, 2]
    assert all(len(study.study_name) <= 512 for study in studies)


@pytest.mark.parametrize("older", [True, False])
def test_database_of_another_mlflow(tmp_path, capsys, older):
    from alembic import command
    from mlflow.store.db.utils import _get_alembic_config

    run_here(sweep({"grid": grid(1)}), tmp_path / "first", views=True)
    folder, database = tmp_path / "first", tmp_path / "first/mlflow.db"
    with closing(sqlite3.connect(database)) as link, link:
        link.execute("INSERT INTO tags (key, value, run_uuid) SELECT 'mlflow.note.content', 'mine', run_uuid FROM runs")
        if not older:
            link.execute("UPDATE alembic_version SET version_num = 'of_the_future'")
    if older:
        command.downgrade(_get_alembic_config(f"sqlite:///{database}"), "-2")
    revision, store = schema_revision(database), Store(folder)
    assert level_experiment(store, store.manifest.profile) is None  # so `ui` syncs first

    alf_ray.sync(folder)
    assert "mlflow.db.old-1" in capsys.readouterr().err and schema_revision(folder / "mlflow.db.old-1") == revision
    assert_mlflow_level(folder)
    _, [parent], [child] = mlflow_runs(folder)
    assert {run.data.tags.get("mlflow.note.content") for run in (parent, child)} == {"mine" if older else None}
