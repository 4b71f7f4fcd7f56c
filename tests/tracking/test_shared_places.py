"""Views that several folders write to, or that outlive a version of MLflow."""

import shutil
import sqlite3
from contextlib import closing

import optuna
import pytest
from mlflow import MlflowClient
from optuna.storages.journal import JournalFileBackend, JournalStorage

import alf_ray
from alf_ray import RunError
from alf_ray._store.store import Store
from alf_ray._tracking.handle import known_experiment_id, synced_experiment_id
from alf_ray._tracking.mlflow.sqlite_file import schema_revision
from tests.processes import mlflow_server, write_yaml
from tests.support import assert_mlflow_matches_tables, mlflow_runs, run_here, small_experiment

pytestmark = pytest.mark.slow

NOTE = "mlflow.note.content"


def grid(*mus):
    return {"kind": "grid", "mu": list(mus), "lambda": 20}


@pytest.fixture(scope="module")
def server_url(tmp_path_factory):
    with mlflow_server(tmp_path_factory.mktemp("server")) as url:
        yield url


def test_copies_that_grow_apart_keep_their_own_runs_and_trials(tmp_path, server_url):
    storage = f"sqlite:///{tmp_path}/optuna.db"
    conf = write_yaml(tmp_path / "p.yaml", {"mlflow": {"tracking_uri": server_url}, "optuna": {"storage": storage}})
    first = tmp_path / "first"
    run_here(small_experiment({"grid": grid(1)}), first, views=True, conf=conf)
    first_experiment_id = known_experiment_id(Store(first))

    moved = first.rename(tmp_path / "a")
    copy = shutil.copytree(moved, tmp_path / "b")
    mus_by_folder = {moved: [1, 2, 3], copy: [1, 7]}
    for folder, mus in mus_by_folder.items():
        run_here(small_experiment({"grid": grid(*mus)}), folder, views=True)
    alf_ray.sync(moved)

    assert known_experiment_id(Store(moved)) == first_experiment_id
    for folder, mus in mus_by_folder.items():
        runs = MlflowClient(server_url).search_runs([known_experiment_id(Store(folder))])
        [study_run] = [run for run in runs if run.data.tags["level"] == "study"]
        point_runs = [run for run in runs if run.data.tags["level"] == "point"]
        assert sorted(float(run.data.params["mu"]) for run in point_runs) == mus
        assert study_run.data.metrics["cost_points"] == len(mus)

    mus_of_studies = []
    for name in optuna.get_all_study_names(storage):
        study = optuna.load_study(study_name=name, storage=storage)
        mus_of_studies.append([trial.params["mu"] for trial in study.trials])
    assert sorted(mus_of_studies) == [[1, 2, 3], [1, 7]]


def test_a_failed_upload_costs_no_study_its_run(tmp_path):
    obstacle = tmp_path / "mlartifacts"
    obstacle.touch()  # A file stands where the folder for uploads should be.
    only_best = write_yaml(tmp_path / "p.yaml", {"mlflow": {"log": "best"}})

    run_here(small_experiment({"a": grid(1), "b": grid(2), "c": grid(3)}), tmp_path, views=True, conf=only_best)
    assert_mlflow_matches_tables(tmp_path)
    with pytest.raises(RunError, match="MLflow could not be brought up to date"):
        alf_ray.sync(tmp_path)

    obstacle.unlink()
    alf_ray.sync(tmp_path)
    client, study_runs, _ = mlflow_runs(tmp_path)
    for run in study_runs:
        assert client.list_artifacts(run.info.run_id, "tables")


def test_long_names_keep_their_studies_apart(tmp_path):
    common_start = "格" * 149
    strategies = {f"{common_start}甲": grid(1) | {"repeats": 2}, f"{common_start}乙": grid(2) | {"repeats": 2}}
    experiment = small_experiment(strategies, name="名" * 150)
    experiment["instances"][0]["name"] = "荷/" * 75

    run_here(experiment, tmp_path, views=True)

    studies = optuna.get_all_study_summaries(JournalStorage(JournalFileBackend(f"{tmp_path}/optuna.journal")))
    assert sorted(study.best_trial.params["mu"] for study in studies) == [1, 1, 2, 2]
    assert max(len(study.study_name) for study in studies) <= 512


def execute(database_file, statement):
    with closing(sqlite3.connect(database_file)) as database:
        database.execute(statement)
        database.commit()


def make_schema_older(database_file):
    from alembic import command
    from mlflow.store.db.utils import _get_alembic_config

    command.downgrade(_get_alembic_config(f"sqlite:///{database_file}"), "-2")


def make_schema_newer(database_file):
    execute(database_file, "UPDATE alembic_version SET version_num = 'of_the_future'")


@pytest.mark.parametrize(
    ("change_schema", "note_afterwards"),
    [pytest.param(make_schema_older, "mine", id="upgraded"), pytest.param(make_schema_newer, None, id="rebuilt")],
)
def test_the_database_of_another_mlflow_is_replaced_and_backed_up(tmp_path, capsys, change_schema, note_afterwards):
    folder = tmp_path / "first"
    run_here(small_experiment({"grid": grid(1)}), folder, views=True)
    database_file = folder / "mlflow.db"
    execute(database_file, f"INSERT INTO tags (key, value, run_uuid) SELECT '{NOTE}', 'mine', run_uuid FROM runs")
    change_schema(database_file)
    other_revision = schema_revision(database_file)
    store = Store(folder)
    assert synced_experiment_id(store, store.manifest.profile) is None  # So `ui` would sync first.

    alf_ray.sync(folder)

    assert "mlflow.db.old-1" in capsys.readouterr().err
    assert schema_revision(folder / "mlflow.db.old-1") == other_revision
    assert_mlflow_matches_tables(folder)
    _, [study_run], [point_run] = mlflow_runs(folder)
    assert study_run.data.tags.get(NOTE) == note_afterwards
    assert point_run.data.tags.get(NOTE) == note_afterwards
