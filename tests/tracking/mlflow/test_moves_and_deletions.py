"""The folder's own MLflow, after the user has moved or copied the folder, or deleted and purged runs."""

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
from alf_ray._tracking.mlflow.bulk_runs import BulkRuns
from alf_ray._tracking.mlflow.database import empty_database
from alf_ray._tracking.mlflow.relocation import PATH_COLUMNS, relocate
from alf_ray._tracking.mlflow.runs import Change
from alf_ray._tracking.places import ViewChanged
from tests.processes import wait_until
from tests.support import assert_mlflow_level, mlflow_runs, run_here, sweep

NOTE = "mlflow.note.content"


def grid(*mu):
    return sweep({"grid": {"kind": "grid", "mu": list(mu), "lambda": 20}})


def run(folder, *mu):
    run_here(grid(*mu), folder, views=True, report=False)


def uri(folder):
    return f"sqlite:///{folder}/mlflow.db".replace("%", "%25")


def sql(folder, statement, *values):
    with closing(sqlite3.connect(folder / "mlflow.db", timeout=30)) as database, database:
        return database.execute(statement, values).fetchall()


def purge(folder):
    with _tracking_service.utils._use_tracking_uri(uri(folder)):
        result = CliRunner().invoke(gc, ["--backend-store-uri", uri(folder)], catch_exceptions=False)
    assert result.exit_code == 0, result.output


def files(folder):
    return {path.relative_to(folder) for path in folder.glob("**/artifacts/**/*") if path.is_file()}


def active(folder, level):
    query = "SELECT run_uuid FROM runs JOIN tags USING (run_uuid) WHERE lifecycle_stage = 'active' AND value = ?"
    return [id for (id,) in sql(folder, query, level)]


def assert_whole(folder):
    assert_mlflow_level(folder, uri(folder))
    client, [study], _ = mlflow_runs(folder, uri(folder))
    assert client.list_artifacts(study.info.run_id, "tables")
    assert len(client.search_runs([study.info.experiment_id], "tags.level = 'strategy' and status = 'FINISHED'")) == 1
    assert sql(folder, "PRAGMA foreign_key_check") == []


def empty(folder):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "mlflow.db").write_bytes(empty_database())
    return MlflowClient(uri(folder))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original") / "μ 100%41"
    run(folder, 1, 2)
    return folder


@pytest.mark.slow
def test_copy_keeps_everything_and_gc_spares_the_original(original, tmp_path, capsys):
    first = shutil.copytree(original, tmp_path / "é %20 copy")
    relocate(first, Store(first).manifest.id, lambda **_: None)
    client, [study], _ = mlflow_runs(first, uri(first))
    experiment, own = study.info.experiment_id, client.create_experiment("own", (first / "own").as_uri())
    client.set_tag(study.info.run_id, NOTE, "mine")
    client.set_experiment_tag(experiment, NOTE, "mine")
    mine = [client.create_run(id, tags={"level": "mine"}).info.run_id for id in (experiment, experiment, own, "0")]
    for id in mine:
        client.log_text(id, "mine", "mine.txt")
    client.delete_run(mine[0])
    model = client.create_logged_model(own)
    client.log_model_artifact(model.model_id, __file__)
    client.create_registered_model("model")
    client.create_model_version("model", model.artifact_location)
    kept = ["SELECT run_uuid, experiment_id, lifecycle_stage FROM runs", "SELECT * FROM tags"]
    before, artifacts = [sorted(sql(first, query)) for query in kept], files(first)
    assert sum(path.name == "mine.txt" for path in artifacts) == len(mine)

    second = shutil.copytree(first, tmp_path / "second")
    run(second, 1, 2)
    assert "moved or copied" in capsys.readouterr().err
    assert [sorted(sql(second, query)) for query in kept] == before
    client = MlflowClient(uri(second))
    assert client.get_experiment(experiment).tags[NOTE] == "mine"
    assert all(client.list_artifacts(id) for id in mine)
    with closing(sqlite3.connect(second / "mlflow.db")) as database:
        assert not [line for line in database.iterdump() if re.search(r"(%20| )copy", line)]

    client.delete_logged_model(model.model_id)
    client.delete_run(mine[-1])
    for id in (experiment, own):
        client.delete_experiment(id)
    purge(second)
    assert files(first) == artifacts and not files(second)


@pytest.mark.parametrize("new", ["a b%41ü2", "a b%41ü/within", ".", "x#y?z"])
def test_only_paths_within_the_old_folder_move(tmp_path, new):
    old, new = tmp_path / "a b%41ü", tmp_path / new
    client = empty(tmp_path / "plain")  # SQLAlchemy's versions differ on a % in a URI
    inside = [old.as_uri() + "/x%20y", f"{old}/x y", f"file:{old.as_uri()[7:]}/x%20y"]
    outside = [f"{old}-beside/x", f"{old}/../x", "s3://bucket/x", "mlflow-artifacts:/1"]
    for location in inside + outside:
        client.create_experiment(location, location)
    old.mkdir()
    sql(tmp_path / "plain", "VACUUM INTO ?", str(old / "mlflow.db"))
    relocate(old, "sweep", lambda **_: None)  # it has no experiment of the sweep, as after `mlflow gc`
    new.mkdir(exist_ok=True)
    sql(old, "VACUUM INTO ?", str(new / "mlflow.db"))
    for _ in range(2):
        relocate(new, "sweep", lambda **_: None)
        found = dict(sql(new, "SELECT name, artifact_location FROM experiments"))
        assert {Path(local_file_uri_to_path(found[name])) for name in inside} == {new / "x y"}
        assert Path(local_file_uri_to_path(found["Default"])) == new / "mlartifacts/0"
        assert [found[name] for name in outside] == outside


def test_every_column_of_paths_is_known(tmp_path):
    empty(tmp_path)
    query = "SELECT t.name, c.name FROM sqlite_master AS t, pragma_table_info(t.name) AS c WHERE t.type = 'table'"
    columns = set(sql(tmp_path, query))
    paths = {(table, column) for table, column in columns if re.search("artifact|location|_uri", column)}
    assert paths <= {row[:2] for row in PATH_COLUMNS} <= columns


def test_experiment_that_a_release_replaced_after_a_move_is_restored_once(tmp_path):
    client, notes, runs = empty(tmp_path), [], {}
    for name, place in [("deleted by the user", tmp_path / "gone"), ("moved", tmp_path / "gone"), ("now", tmp_path)]:
        tags = {"alf_ray.sweep": "sweep" if name == "now" else "replaced"}
        runs[name] = client.create_run(client.create_experiment(name, (place / "mlartifacts").as_uri(), tags)).info
        if name != "now":
            client.delete_experiment(runs[name].experiment_id)
    relocate(tmp_path, "sweep", lambda note: notes.append(note))
    found = {name: client.get_run(info.run_id).info for name, info in runs.items()}
    assert [info.lifecycle_stage for info in found.values()] == ["deleted", "active", "active"]
    assert all(info.artifact_uri.startswith(f"{tmp_path.as_uri()}/mlartifacts/") for info in found.values())
    assert "restored as 'moved'" in notes.pop()
    client.delete_experiment(runs["moved"].experiment_id)
    relocate(tmp_path, "sweep", lambda note: pytest.fail(note))


@pytest.mark.parametrize("purged", [False, True])
def test_bulk_writer_refuses_what_was_deleted(tmp_path, purged):
    client = empty(tmp_path)
    experiment = client.create_experiment("sweep", (tmp_path / "mlartifacts").as_uri())
    runs = BulkRuns(client, experiment, lambda: None, tmp_path / "mlflow.db")
    [id] = runs.apply([Change(None, 1, "study")])

    def assert_refused(write, *arguments):
        if purged:
            purge(tmp_path)
            client.create_experiment(f"the user's {arguments}")  # which takes a purged one's id
        before = sql(tmp_path, "SELECT * FROM tags")
        with pytest.raises(ViewChanged):
            write(*arguments)
        assert sql(tmp_path, "SELECT * FROM tags") == before and not files(tmp_path)

    client.delete_run(id)
    for write, arguments in [
        (runs.apply, [[Change(id, 2, tags={"a": "b"})]]),
        (runs.apply, [[Change(None, 2, "point", {"mlflow.parentRunId": id})]]),
        (runs.upload, [id, [Path(__file__)], "tables"]),
    ]:
        assert_refused(write, *arguments)
    sql(tmp_path, "DELETE FROM experiments WHERE name LIKE 'the user%'")
    client.delete_experiment(experiment)
    assert_refused(runs.apply, [Change(None, 3, "study")])


@pytest.mark.slow
@pytest.mark.parametrize("levels", [("study", "strategy", "point"), ("experiment",)], ids=["runs", "experiment"])
def test_deletions_during_a_sweep(tmp_path, monkeypatch, capsys, levels):
    """Deleted and purged while the writer follows the store, and deleted again when only the uploads are left."""
    conclude, finish, client = handle.Views.conclude, handle.Views.finish, empty(tmp_path)

    def delete():
        for level in levels:
            if level == "experiment":
                client.delete_experiment(client.get_run(active(tmp_path, "study")[0]).info.experiment_id)
            else:
                client.delete_run(active(tmp_path, level)[0])

    def purge_and_conclude(views):
        wait_until(lambda: active(tmp_path, "strategy"))
        delete()
        purge(tmp_path)
        conclude(views)

    def delete_and_finish(views, waiting):
        wait_until(lambda: sql(tmp_path, "SELECT count(*) FROM runs WHERE status = 'FINISHED'") == [(4,)], seconds=60)
        delete()
        return finish(views, waiting)

    monkeypatch.setattr(handle.Views, "conclude", purge_and_conclude)
    monkeypatch.setattr(handle.Views, "finish", delete_and_finish)
    run(tmp_path, 1, 2)
    said = capsys.readouterr().err
    assert "Warning" not in said and ("experiment was deleted" in said) == ("experiment" in levels)
    assert_whole(tmp_path)


@pytest.mark.slow
def test_rerun_mends_orphans_and_dangling_rows(original):
    store = Store(original)
    client, [study], points = mlflow_runs(original, uri(original))
    client.delete_run(client.create_run(study.info.experiment_id).info.run_id)
    assert handle.level_experiment(store, store.manifest.profile)  # the user's own runs are no reason to sync
    client.delete_run(study.info.run_id)
    assert not handle.level_experiment(store, store.manifest.profile)
    purge(original)
    # As earlier releases wrote: under a purged run, and in a purged experiment.
    sql(
        original,
        "INSERT INTO params (run_uuid, key, value) VALUES (?, 'a', 'b'), ('stray', 'a', 'b')",
        study.info.run_id,
    )
    sql(original, "INSERT INTO runs (run_uuid, experiment_id, lifecycle_stage) VALUES ('stray', 2, 'active')")
    run(original, 1, 2)
    assert_whole(original)
    assert set(active(original, "point")) == {point.info.run_id for point in points}
