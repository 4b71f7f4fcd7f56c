"""The folder's own MLflow, after the user has moved or copied the folder, or has deleted or purged runs.

To purge is to erase what has been deleted, with `mlflow gc`.
"""

import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from click.testing import CliRunner
from mlflow import MlflowClient
from mlflow.cli import gc
from mlflow.tracking import _tracking_service
from mlflow.utils.file_utils import local_file_uri_to_path

from alf_ray._store.store import Store
from alf_ray._tracking import handle
from alf_ray._tracking.follower import ViewChanged
from alf_ray._tracking.mlflow.bulk_runs import BulkRuns
from alf_ray._tracking.mlflow.database import empty_database
from alf_ray._tracking.mlflow.relocation import PATH_COLUMNS, relocate
from alf_ray._tracking.mlflow.runs import RunChange
from tests.processes import wait_until
from tests.support import assert_mlflow_matches_tables, mlflow_runs, run_here, small_experiment

NOTE = "mlflow.note.content"
DEFAULT_EXPERIMENT_ID = "0"


def run_two_points(folder):
    run_here(small_experiment({"grid": {"kind": "grid", "mu": [1, 2], "lambda": 20}}), folder, views=True, report=False)


def tracking_uri(folder):
    return f"sqlite:///{folder}/mlflow.db".replace("%", "%25")


def create_empty_mlflow(folder):
    """Give the folder an empty database, and return a client for it."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "mlflow.db").write_bytes(empty_database())
    return MlflowClient(tracking_uri(folder))


def sql(folder, statement, *values):
    """Run and commit a statement on the folder's database, and return its rows."""
    with closing(sqlite3.connect(folder / "mlflow.db", timeout=30)) as database:
        rows = database.execute(statement, values).fetchall()
        database.commit()
    return rows


def copy_database(source_folder, folder):
    folder.mkdir(exist_ok=True)
    sql(source_folder, "VACUUM INTO ?", str(folder / "mlflow.db"))


def purge(folder):
    uri = tracking_uri(folder)
    with _tracking_service.utils._use_tracking_uri(uri):
        result = CliRunner().invoke(gc, ["--backend-store-uri", uri], catch_exceptions=False)
    assert result.exit_code == 0, result.output


def artifact_files(folder):
    return {path.relative_to(folder) for path in folder.glob("**/artifacts/**/*") if path.is_file()}


def active_run_ids(folder, level):
    query = "SELECT run_uuid FROM runs JOIN tags USING (run_uuid) WHERE lifecycle_stage = 'active' AND value = ?"
    return [run_id for (run_id,) in sql(folder, query, level)]


def runs_and_tags(folder):
    runs = sql(folder, "SELECT run_uuid, experiment_id, lifecycle_stage FROM runs")
    tags = sql(folder, "SELECT * FROM tags")
    return sorted(runs), sorted(tags)


def ignore_note(_text):
    pass


def assert_mlflow_is_complete(folder):
    """Check that every run and table is there, and that no row refers to a missing one."""
    assert_mlflow_matches_tables(folder, tracking_uri(folder))
    client, [study_run], _ = mlflow_runs(folder, tracking_uri(folder))
    strategy_runs = client.search_runs(
        [study_run.info.experiment_id], "tags.level = 'strategy' and status = 'FINISHED'"
    )
    assert len(strategy_runs) == 1
    assert client.list_artifacts(study_run.info.run_id, "tables")
    assert sql(folder, "PRAGMA foreign_key_check") == []


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A finished output folder, whose name needs escaping in a URI."""
    folder = tmp_path_factory.mktemp("original") / "μ 100%41"
    run_two_points(folder)
    return folder


def add_users_run(client, experiment_id):
    """Create a run with the artifact mine.txt, and return its id."""
    run_id = client.create_run(experiment_id, tags={"level": "mine"}).info.run_id
    client.log_text(run_id, "mine", "mine.txt")
    return run_id


def add_users_model(client, experiment_id):
    """Log and register a model with one artifact, and return its id."""
    model = client.create_logged_model(experiment_id)
    client.log_model_artifact(model.model_id, __file__)
    client.create_registered_model("model")
    client.create_model_version("model", model.artifact_location)
    return model.model_id


@pytest.mark.slow
def test_a_copy_keeps_everything_and_a_purge_there_spares_its_source(original, tmp_path, capsys):
    source = shutil.copytree(original, tmp_path / "é %20 copy")
    relocate(source, Store(source).manifest.id, ignore_note)

    # The user adds notes, runs and a model: to alf-ray's experiment, to one of their own, and to the default one.
    client, [study_run], _ = mlflow_runs(source, tracking_uri(source))
    our_experiment = study_run.info.experiment_id
    users_experiment = client.create_experiment("own", (source / "own").as_uri())
    client.set_tag(study_run.info.run_id, NOTE, "mine")
    client.set_experiment_tag(our_experiment, NOTE, "mine")
    deleted_run = add_users_run(client, our_experiment)
    default_run = add_users_run(client, DEFAULT_EXPERIMENT_ID)
    users_runs = [
        deleted_run,
        default_run,
        add_users_run(client, our_experiment),
        add_users_run(client, users_experiment),
    ]
    client.delete_run(deleted_run)
    model_id = add_users_model(client, users_experiment)
    source_rows = runs_and_tags(source)
    source_files = artifact_files(source)
    assert len([path for path in source_files if path.name == "mine.txt"]) == len(users_runs)

    # A copy has all of that, and no path of its source.
    copy = shutil.copytree(source, tmp_path / "second")
    run_two_points(copy)
    assert "moved or copied" in capsys.readouterr().err
    assert runs_and_tags(copy) == source_rows
    client = MlflowClient(tracking_uri(copy))
    assert client.get_experiment(our_experiment).tags[NOTE] == "mine"
    for run_id in users_runs:
        assert client.list_artifacts(run_id)
    with closing(sqlite3.connect(copy / "mlflow.db")) as database:
        assert [line for line in database.iterdump() if re.search(r"(%20| )copy", line)] == []

    client.delete_logged_model(model_id)
    client.delete_run(default_run)
    client.delete_experiment(our_experiment)
    client.delete_experiment(users_experiment)
    purge(copy)
    assert artifact_files(source) == source_files
    assert artifact_files(copy) == set()


@pytest.mark.parametrize("new_name", ["a b%41ü2", "a b%41ü/within", ".", "x#y?z"])
def test_only_paths_within_the_old_folder_move(tmp_path, new_name):
    old = tmp_path / "a b%41ü"
    new = tmp_path / new_name
    encoded_old = old.as_uri().removeprefix("file://")
    inside = [f"file://{encoded_old}/x%20y", f"{old}/x y", f"file:{encoded_old}/x%20y"]
    outside = [f"{old}-beside/x", f"{old}/../x", "s3://bucket/x", "mlflow-artifacts:/1"]

    # The database is made under a plain name, because SQLAlchemy's versions differ on a % in a URI.
    client = create_empty_mlflow(tmp_path / "plain")
    for location in inside + outside:
        client.create_experiment(name=location, artifact_location=location)
    copy_database(tmp_path / "plain", old)
    relocate(old, "folder-id", ignore_note)  # It has no experiment with this id, as after a purge.
    copy_database(old, new)

    for _ in range(2):  # The second time must change nothing.
        relocate(new, "folder-id", ignore_note)
        location_by_name = dict(sql(new, "SELECT name, artifact_location FROM experiments"))
        for name in inside:
            assert Path(local_file_uri_to_path(location_by_name[name])) == new / "x y"
        for name in outside:
            assert location_by_name[name] == name
        assert Path(local_file_uri_to_path(location_by_name["Default"])) == new / "mlartifacts/0"


def test_every_column_of_paths_is_known(tmp_path):
    create_empty_mlflow(tmp_path)
    query = "SELECT t.name, c.name FROM sqlite_master AS t, pragma_table_info(t.name) AS c WHERE t.type = 'table'"
    all_columns = set(sql(tmp_path, query))
    named_like_paths = {(table, column) for table, column in all_columns if re.search("artifact|location|_uri", column)}
    known_columns = {(known.table, known.column) for known in PATH_COLUMNS}

    assert named_like_paths <= known_columns
    assert known_columns <= all_columns


def test_an_experiment_that_a_release_replaced_after_a_move_is_restored_once(tmp_path):
    client = create_empty_mlflow(tmp_path)

    def create_experiment_with_run(name, folder, folder_id):
        experiment_id = client.create_experiment(name, (folder / "mlartifacts").as_uri(), {"alf_ray.sweep": folder_id})
        return client.create_run(experiment_id).info

    deleted_by_user = create_experiment_with_run("deleted by the user", tmp_path / "gone", "replaced")
    deleted_after_move = create_experiment_with_run("moved", tmp_path / "gone", "replaced")
    current = create_experiment_with_run("now", tmp_path, "folder-id")
    client.delete_experiment(deleted_by_user.experiment_id)
    client.delete_experiment(deleted_after_move.experiment_id)

    notes = []
    relocate(tmp_path, "folder-id", notes.append)

    assert "restored as 'moved'" in notes[-1]
    for run, lifecycle_stage in [(deleted_by_user, "deleted"), (deleted_after_move, "active"), (current, "active")]:
        info = client.get_run(run.run_id).info
        assert info.lifecycle_stage == lifecycle_stage
        assert info.artifact_uri.startswith(f"{tmp_path.as_uri()}/mlartifacts/")

    client.delete_experiment(deleted_after_move.experiment_id)
    later_notes = []
    relocate(tmp_path, "folder-id", later_notes.append)
    assert later_notes == []


@pytest.mark.parametrize("is_purged", [False, True])
def test_the_bulk_writer_refuses_what_was_deleted(tmp_path, is_purged):
    client = create_empty_mlflow(tmp_path)
    experiment_id = client.create_experiment("ours", (tmp_path / "mlartifacts").as_uri())
    runs = BulkRuns(client, experiment_id, heartbeat=lambda: None, path=tmp_path / "mlflow.db")
    [run_id] = runs.apply([RunChange(run_id=None, time_ms=1, name="study")])

    def assert_refused(write, *arguments):
        if is_purged:
            purge(tmp_path)
            client.create_experiment(f"the user's {arguments}")  # It takes the id of a purged experiment, if any.
        tags_before = sql(tmp_path, "SELECT * FROM tags")
        with pytest.raises(ViewChanged):
            write(*arguments)
        assert sql(tmp_path, "SELECT * FROM tags") == tags_before
        assert artifact_files(tmp_path) == set()

    client.delete_run(run_id)
    assert_refused(runs.apply, [RunChange(run_id, time_ms=2, tags={"a": "b"})])
    assert_refused(runs.apply, [RunChange(run_id=None, time_ms=2, name="point", tags={"mlflow.parentRunId": run_id})])
    assert_refused(runs.upload, run_id, [Path(__file__)], "tables")

    sql(tmp_path, "DELETE FROM experiments WHERE name LIKE 'the user%'")  # Ours has the highest id again.
    client.delete_experiment(experiment_id)
    assert_refused(runs.apply, [RunChange(run_id=None, time_ms=3, name="study")])


@pytest.mark.slow
@pytest.mark.parametrize("deleted", ["runs", "experiment"])
def test_deletions_during_an_experiment_are_mended(tmp_path, monkeypatch, capsys, deleted):
    """The user deletes and purges while the writer follows the store, and deletes again when only uploads are left."""
    client = create_empty_mlflow(tmp_path)
    real_conclude = handle.WriterHandle.conclude
    real_finish = handle.WriterHandle.finish

    def delete():
        if deleted == "experiment":
            study_run = client.get_run(active_run_ids(tmp_path, "study")[0])
            client.delete_experiment(study_run.info.experiment_id)
        else:
            for level in ("study", "strategy", "point"):
                client.delete_run(active_run_ids(tmp_path, level)[0])

    def are_all_four_runs_finished():
        return sql(tmp_path, "SELECT count(*) FROM runs WHERE status = 'FINISHED'") == [(4,)]

    def purge_and_conclude(views):
        wait_until(lambda: active_run_ids(tmp_path, "strategy"))
        delete()
        purge(tmp_path)
        real_conclude(views)

    def delete_and_finish(views, on_progress):
        wait_until(are_all_four_runs_finished, seconds=60)
        delete()
        return real_finish(views, on_progress)

    monkeypatch.setattr(handle.WriterHandle, "conclude", purge_and_conclude)
    monkeypatch.setattr(handle.WriterHandle, "finish", delete_and_finish)
    run_two_points(tmp_path)

    messages = capsys.readouterr().err
    assert "Warning" not in messages
    assert ("experiment was deleted" in messages) == (deleted == "experiment")
    assert_mlflow_is_complete(tmp_path)


@pytest.mark.slow
def test_another_run_mends_orphans_and_dangling_rows(original):
    store = Store(original)
    client, [study_run], point_runs = mlflow_runs(original, tracking_uri(original))
    study_run_id = study_run.info.run_id

    users_run = client.create_run(study_run.info.experiment_id)
    client.delete_run(users_run.info.run_id)
    assert handle.synced_experiment_id(store, store.manifest.profile)  # The user's own runs are no reason to sync.
    client.delete_run(study_run_id)
    assert not handle.synced_experiment_id(store, store.manifest.profile)

    # Earlier releases wrote such rows: under a purged run, and in a purged experiment.
    purge(original)
    sql(original, "INSERT INTO params (run_uuid, key, value) VALUES (?, 'a', 'b'), ('stray', 'a', 'b')", study_run_id)
    sql(original, "INSERT INTO runs (run_uuid, experiment_id, lifecycle_stage) VALUES ('stray', 2, 'active')")
    run_two_points(original)

    assert_mlflow_is_complete(original)
    assert set(active_run_ids(original, "point")) == {run.info.run_id for run in point_runs}
