"""Finding or creating the sweep's experiment."""

import sqlite3
import tempfile
from contextlib import chdir, closing, suppress
from pathlib import Path

import mlflow
import pooch
from mlflow import MlflowClient
from mlflow.entities import Experiment, ViewType
from sqlalchemy import Engine, event

from alf_ray._errors import RunError
from alf_ray._store.manifest import Manifest, write_whole
from alf_ray._tracking.places import DATABASE, LOCAL_URI, SWEEP_TAG


def connect(uri: str | None) -> MlflowClient:
    """Without a URI, to the database in the working directory, which is the output folder."""
    if uri:
        return MlflowClient(uri)
    if Path(DATABASE).exists() and not _sound(DATABASE):
        Path(DATABASE).replace(f"{DATABASE}.damaged")
    if not Path(DATABASE).exists():
        for leftover in Path().glob(f"{DATABASE}-*"):
            leftover.unlink()
        write_whole(Path(DATABASE), _empty_database())
    if not event.contains(Engine, "connect", _skip_fsync):
        event.listen(Engine, "connect", _skip_fsync)
    return MlflowClient(LOCAL_URI)


def checkpoint() -> None:
    """Fold SQLite's write-ahead log into the database, so that a copy of that one file is whole."""
    with suppress(sqlite3.Error), closing(sqlite3.connect(DATABASE, timeout=2)) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def _skip_fsync(connection: object, _: object) -> None:
    """A power cut may then lose the last runs, which `sync` restores. It cannot corrupt the file."""
    if isinstance(connection, sqlite3.Connection) and connection.execute("PRAGMA journal_mode").fetchone() == ("wal",):
        connection.execute("PRAGMA synchronous=NORMAL")


def _empty_database() -> bytes:
    """MLflow takes seconds to set a database up, and cannot open one whose set-up was cut short.

    So it is made out of sight, once per MLflow version, and kept in the user's cache.
    """
    cached = Path(pooch.os_cache("alf-ray"), f"empty-mlflow-{mlflow.__version__}.db")
    with suppress(OSError):
        return cached.read_bytes()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        MlflowClient("sqlite:///new.db").search_experiments(max_results=1)
        with closing(sqlite3.connect("new.db")) as database:
            database.execute("VACUUM INTO 'whole.db'")
        with closing(sqlite3.connect("whole.db")) as database:
            database.execute("PRAGMA journal_mode=WAL")  # so that the UI can read while a sweep writes
        data = Path("whole.db").read_bytes()
    with suppress(RunError):
        write_whole(cached, data)
    return data


def _sound(path: str) -> bool:
    try:
        with closing(sqlite3.connect(path, timeout=30)) as database:
            return database.execute("PRAGMA quick_check(1)").fetchone() == ("ok",) and Path(path).stat().st_size > 0
    except sqlite3.OperationalError:  # locked, or the disk is full: no reason to give the file up
        raise
    except sqlite3.DatabaseError:
        return False


def open_experiment(client: MlflowClient, manifest: Manifest, local: bool) -> str:
    """The experiment is known by the sweep's id. Its name is for people, and never enters a filter."""
    artifacts = Path("mlartifacts").resolve().as_uri() if local else None
    mine = f"tags.`{SWEEP_TAG}` = '{manifest.id}'"
    found: list[Experiment] = list(client.search_experiments(ViewType.ALL, filter_string=mine))
    for experiment in found:
        active = experiment.lifecycle_stage == "active"
        moved = local and experiment.artifact_location != artifacts
        if active and not moved:
            return experiment.experiment_id
        # Deleted, or tied to the folder's old path. Either way it blocks its name, and is set aside.
        if not active:
            client.restore_experiment(experiment.experiment_id)
        client.rename_experiment(
            experiment.experiment_id, f"{manifest.settings.name} (replaced {experiment.experiment_id})"
        )
        client.set_experiment_tag(experiment.experiment_id, SWEEP_TAG, "replaced")
        client.delete_experiment(experiment.experiment_id)
    name = manifest.settings.name
    if client.get_experiment_by_name(name):
        name = f"{name} ({manifest.id[:8]})"
    tags = {SWEEP_TAG: manifest.id, "mlflow.experimentKind": "custom_model_development"}
    return client.create_experiment(name, artifacts, tags)
