"""Finding or creating the sweep's experiment."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Experiment, ViewType

from alf_ray._store.manifest import Manifest
from alf_ray._tracking.places import DATABASE, LOCAL_URI, SWEEP_TAG


def connect(uri: str | None) -> MlflowClient:
    """Without a URI, to the database in the working directory, which is the output folder."""
    if uri:
        return MlflowClient(uri)
    if Path(DATABASE).exists() and not _sound(DATABASE):
        Path(DATABASE).replace(f"{DATABASE}.damaged")
    if not Path(DATABASE).exists():
        # MLflow cannot open a database whose set-up was cut short, so it gets its name only once whole.
        partial = f"{DATABASE}.partial"
        for leftover in [*Path().glob(f"{partial}*"), *Path().glob(f"{DATABASE}-*")]:
            leftover.unlink()
        MlflowClient(f"sqlite:///{partial}").search_experiments(max_results=1)
        with closing(sqlite3.connect(partial)) as source:
            source.execute(f"VACUUM INTO '{partial}-whole'")
        with closing(sqlite3.connect(f"{partial}-whole")) as database:
            database.execute("PRAGMA journal_mode=WAL")  # so that the UI can read while a sweep writes
        os.replace(f"{partial}-whole", DATABASE)
        os.unlink(partial)
    return MlflowClient(LOCAL_URI)


def _sound(path: str) -> bool:
    try:
        with closing(sqlite3.connect(path, timeout=30)) as database:
            return bool(database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0])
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
