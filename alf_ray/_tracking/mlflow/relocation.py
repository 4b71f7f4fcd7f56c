"""Pointing the artifact paths in the database of a moved or copied folder at that folder's own files.

MLflow stores absolute paths, and has no call that changes them. `mlflow gc` erases whatever they name, so in a copy
it would otherwise erase the original's files.
"""

import json
import os
import re
import sqlite3
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from alf_ray._tracking import tags
from alf_ray._tracking.mlflow.sqlite_file import open_database
from alf_ray._tracking.places import ARTIFACTS, DATABASE


class PathColumn(NamedTuple):
    table: str
    column: str
    condition: str = "TRUE"  # in SQL: which rows hold a path


PATH_COLUMNS = [
    PathColumn("experiments", "artifact_location"),
    PathColumn("runs", "artifact_uri"),
    PathColumn("logged_models", "artifact_location"),
    PathColumn("model_versions", "source"),
    PathColumn("model_versions", "storage_location"),
    PathColumn("trace_tags", "value", "key IN ('mlflow.artifactLocation', 'mlflow.trace.archiveLocation')"),
    PathColumn("workspaces", "default_artifact_root"),
    PathColumn("workspaces", "trace_archival_location"),
]

# This tag records where the folder last was. It is on MLflow's Default experiment (id 0), which outlasts ours.
_LAST_PATH_TAG = "alf_ray.folder"
_SCRATCH_LOCATION = re.compile(r".*/tmp\w{8}/mlruns/0")  # of the Default experiment, as `empty_database` leaves it
_SELECT_OUR_EXPERIMENTS = """
    SELECT experiment_id, name, artifact_location, value = 'replaced' AND lifecycle_stage = 'deleted'
    FROM experiments JOIN experiment_tags USING (experiment_id)
    WHERE key = ? AND artifact_location LIKE ?
    ORDER BY experiment_id
"""


class _OurExperiment(NamedTuple):
    """An experiment that alf-ray made in this database."""

    experiment_id: int
    name: str
    artifact_location: str
    is_replaced: bool  # whether an earlier release left it deleted, and made another in its place


def relocate(folder: Path, folder_id: str, note: Callable[[str], None]) -> None:
    """Update the folder's database in one transaction. `folder` is resolved, and `folder_id` is from its manifest."""
    with open_database(folder / DATABASE) as database:
        database.execute("BEGIN IMMEDIATE")
        restored_names = _restore_replaced_experiments(database, folder)
        former_folders = _former_folders(database, folder, folder_id)
        changed_paths = _rewrite_paths(database, former_folders, folder) if former_folders else 0
        _update_default_experiment(database, folder)
        database.commit()

    if changed_paths:
        note("it was moved or copied, so MLflow's artifact paths now point at its own files.")
    for name in restored_names:
        note(
            "an earlier alf-ray deleted an MLflow experiment when this folder was moved or copied. It is "
            f"restored as {name!r}, with any notes and runs of yours. Delete it if you do not need it."
        )


def _our_experiments(database: sqlite3.Connection) -> list[_OurExperiment]:
    """Return the experiments that alf-ray made, oldest first."""
    rows = database.execute(_SELECT_OUR_EXPERIMENTS, [tags.FOLDER_ID, f"%/{ARTIFACTS}"])
    return [_OurExperiment._make(row) for row in rows]


def _restore_replaced_experiments(database: sqlite3.Connection, folder: Path) -> list[str]:
    """Restore the experiments that earlier releases deleted because the folder had moved. Return their names.

    Those releases also replaced an experiment that the user had deleted. Such a one has the same location as its
    successor, and stays deleted.
    """
    experiments = _our_experiments(database)
    successor_locations = [experiment.artifact_location for experiment in experiments[1:]]
    successor_locations.append((folder / ARTIFACTS).resolve().as_uri())

    names = []
    for experiment, successor_location in zip(experiments, successor_locations, strict=False):
        if experiment.is_replaced and experiment.artifact_location != successor_location:
            database.execute(
                "UPDATE experiments SET lifecycle_stage = 'active' WHERE experiment_id = ?", [experiment.experiment_id]
            )
            database.execute(
                "UPDATE runs SET lifecycle_stage = 'active', deleted_time = NULL WHERE experiment_id = ?",
                [experiment.experiment_id],
            )
            names.append(experiment.name)
    return names


def _former_folders(database: sqlite3.Connection, folder: Path, folder_id: str) -> set[Path]:
    """Return the other folders that this database has been in. There are three kinds of evidence."""
    folders: set[Path] = set()

    # The database has a record of where it last was.
    for (uri,) in database.execute("SELECT value FROM experiment_tags WHERE key = ?", [_LAST_PATH_TAG]):
        folders.update(_local_paths(uri))

    # alf-ray's experiments keep their artifacts directly within the output folder.
    own_artifacts = (folder / ARTIFACTS).resolve()
    for experiment in _our_experiments(database):
        folders.update(path.parent for path in _local_paths(experiment.artifact_location) if path != own_artifacts)

    # Any experiment may keep its artifacts somewhere within a copy of the folder that still exists.
    for (uri,) in database.execute("SELECT artifact_location FROM experiments"):
        for path in _local_paths(uri):
            copy = _enclosing_copy(path, folder_id)
            if copy:
                folders.add(copy)
    return folders - {folder}


def _enclosing_copy(path: Path, folder_id: str) -> Path | None:
    """Return the nearest folder at or above the path whose manifest has this id."""
    for folder in [path, *path.parents]:
        try:
            if json.loads((folder / "manifest.json").read_bytes())["id"] == folder_id:
                return folder
        except (OSError, ValueError, LookupError, TypeError):  # It has no manifest, or not one of alf-ray's.
            continue
    return None


def _rewrite_paths(database: sqlite3.Connection, former_folders: set[Path], folder: Path) -> int:
    """Move every path within a former folder to this folder. Return how many have changed."""
    # One folder may lie within another, so a path belongs to the deepest that holds it.
    deepest_first = sorted(former_folders | {folder}, key=lambda root: len(root.parts), reverse=True)
    database.create_function("relocated", 1, partial(_relocated, deepest_first, folder), deterministic=True)

    changes_before = database.total_changes
    for table, column, condition in PATH_COLUMNS:
        exists = database.execute("SELECT 1 FROM pragma_table_info(?) WHERE name = ?", [table, column]).fetchall()
        if exists:
            new_value = f"relocated({column})"
            database.execute(f"UPDATE {table} SET {column} = {new_value} WHERE {condition} AND {column} != {new_value}")
    return database.total_changes - changes_before


def _relocated(roots: list[Path], folder: Path, location: str | None) -> str | None:
    """Return the location as it is in `folder`, if it lies within one of the roots, and otherwise unchanged."""
    for root in roots:
        for path in _local_paths(location):
            if not path.is_relative_to(root):
                continue
            if root == folder:
                return location
            return (folder / path.relative_to(root)).as_uri()  # Unlike a plain path, a URI can hold any character.
    return location


def _local_paths(location: str | None) -> list[Path]:
    """Return the absolute paths on this machine that a location may mean.

    A plain path may mean two, because MLflow writes it as it is, but decodes its % signs when it uses it.
    """
    if not location:
        return []
    if location.startswith("file:"):
        readings = [unquote(urlsplit(location).path, errors="surrogateescape")]
    else:
        readings = [location, unquote(location)]
    return [Path(os.path.normpath(reading)) for reading in readings if os.path.isabs(reading)]


def _update_default_experiment(database: sqlite3.Connection, folder: Path) -> None:
    """Record the folder's path on the Default experiment, and give that a location in the folder if it has none yet."""
    row = database.execute("SELECT artifact_location FROM experiments WHERE experiment_id = 0").fetchone()
    if row is None:
        return
    (location,) = row
    if _SCRATCH_LOCATION.fullmatch(location or ""):
        new_location = (folder / ARTIFACTS / "0").as_uri()
        database.execute("UPDATE experiments SET artifact_location = ? WHERE experiment_id = 0", [new_location])
    database.execute(
        "INSERT OR REPLACE INTO experiment_tags (experiment_id, key, value) VALUES (0, ?, ?)",
        [_LAST_PATH_TAG, folder.as_uri()],
    )
