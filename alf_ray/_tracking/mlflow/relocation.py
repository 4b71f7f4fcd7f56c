"""Pointing the artifact paths in a moved or copied folder's database at the folder's own files.

MLflow stores absolute paths, has no call that changes them, and `mlflow gc` erases whatever they name.
"""

import json
import os
import re
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from urllib.parse import unquote, urlsplit

from alf_ray._tracking.places import ARTIFACTS, DATABASE, SWEEP_TAG

# Table, column, and which of its rows hold a path.
PATH_COLUMNS = [
    ("experiments", "artifact_location", "TRUE"),
    ("runs", "artifact_uri", "TRUE"),
    ("logged_models", "artifact_location", "TRUE"),
    ("model_versions", "source", "TRUE"),
    ("model_versions", "storage_location", "TRUE"),
    ("trace_tags", "value", "key IN ('mlflow.artifactLocation', 'mlflow.trace.archiveLocation')"),
    ("workspaces", "default_artifact_root", "TRUE"),
    ("workspaces", "trace_archival_location", "TRUE"),
]
_FOLDER_TAG = "alf_ray.folder"  # of the Default experiment, which outlasts the experiment's
_SCRATCH = re.compile(r".*/tmp\w{8}/mlruns/0")  # the Default experiment's location, as `empty_database` leaves it
_SWEEPS = """SELECT experiment_id, name, artifact_location, value = 'replaced' AND lifecycle_stage = 'deleted'
    FROM experiments JOIN experiment_tags USING (experiment_id) WHERE key = ? AND artifact_location LIKE ?
    ORDER BY experiment_id"""


def relocate(folder: Path, sweep: str, say: Callable[..., None]) -> None:
    """In one transaction. `folder` is resolved, and `sweep` is the id in its manifest."""
    with closing(sqlite3.connect(folder / DATABASE, timeout=30)) as database, database:
        database.execute("BEGIN IMMEDIATE")
        restored = _restore_replaced(database, folder)
        former = _former_folders(database, folder, sweep)
        changed = _rewrite_paths(database, former, folder) if former else 0
        _settle_default(database, folder)
    if changed:
        say(note="it was moved or copied, so MLflow's artifact paths now point at its own files.")
    for name in restored:
        say(
            note=f"an earlier alf-ray deleted an MLflow experiment when this folder was moved or copied. It is "
            f"restored as {name!r}, with any notes and runs of yours. Delete it if you do not need it."
        )


def _restore_replaced(database: sqlite3.Connection, folder: Path) -> list[str]:
    """Earlier releases deleted the experiment of a moved folder, and made another. Returns the names of such ones.

    One that lies where its successor does was deleted by the user, and stays so.
    """
    rows = database.execute(_SWEEPS, [SWEEP_TAG, f"%/{ARTIFACTS}"]).fetchall()
    successors = [*(location for _, _, location, _ in rows[1:]), (folder / ARTIFACTS).resolve().as_uri()]
    names = []
    for (experiment, name, location, replaced), successor in zip(rows, successors, strict=False):
        if replaced and location != successor:
            for table, also in [("experiments", ""), ("runs", ", deleted_time = NULL")]:
                statement = f"UPDATE {table} SET lifecycle_stage = 'active'{also} WHERE experiment_id = ?"
                database.execute(statement, [experiment])
            names.append(name)
    return names


def _former_folders(database: sqlite3.Connection, folder: Path, sweep: str) -> set[Path]:
    """Where the database has been: by its own record, by MLflow's experiments, and by copies that still exist."""
    recorded = database.execute("SELECT value FROM experiment_tags WHERE key = ?", [_FOLDER_TAG])
    found = {path for (uri,) in recorded for path in _local_paths(uri)}
    for _, _, uri, _ in database.execute(_SWEEPS, [SWEEP_TAG, f"%/{ARTIFACTS}"]):
        found |= {path.parent for path in _local_paths(uri) if path != (folder / ARTIFACTS).resolve()}
    for (uri,) in database.execute("SELECT artifact_location FROM experiments"):
        for path in _local_paths(uri):
            found.add(next((parent for parent in [path, *path.parents] if _holds(parent, sweep)), folder))
    return found - {folder}


def _holds(folder: Path, sweep: str) -> bool:
    with suppress(OSError, ValueError, LookupError, TypeError):
        return json.loads((folder / "manifest.json").read_bytes())["id"] == sweep
    return False


def _rewrite_paths(database: sqlite3.Connection, former: set[Path], folder: Path) -> int:
    """Returns how many have changed."""
    roots = sorted({*former, folder}, key=lambda root: -len(root.parts))  # one may lie within another
    database.create_function("relocated", 1, partial(_relocated, roots, folder), deterministic=True)
    before = database.total_changes
    for table, column, rows in PATH_COLUMNS:
        if database.execute("SELECT 1 FROM pragma_table_info(?) WHERE name = ?", [table, column]).fetchall():
            new = f"relocated({column})"
            database.execute(f"UPDATE {table} SET {column} = {new} WHERE {rows} AND {column} != {new}")
    return database.total_changes - before


def _relocated(roots: list[Path], folder: Path, location: str | None) -> str | None:
    """A new location is a URI, which can hold any character."""
    for root in roots:
        for path in _local_paths(location):
            if path.is_relative_to(root):
                return location if root == folder else (folder / path.relative_to(root)).as_uri()
    return location


def _local_paths(location: str | None) -> list[Path]:
    """What a location may name on this machine. MLflow writes plain paths as they are, but decodes their % signs."""
    if location and location.startswith("file:"):
        readings = [unquote(urlsplit(location).path, errors="surrogateescape")]
    else:
        readings = [location, unquote(location)] if location else []
    return [Path(os.path.normpath(path)) for path in readings if os.path.isabs(path)]


def _settle_default(database: sqlite3.Connection, folder: Path) -> None:
    """Give the Default experiment a location in the folder, and the record of where that is."""
    for (location,) in database.execute("SELECT artifact_location FROM experiments WHERE experiment_id = 0").fetchall():
        if _SCRATCH.fullmatch(location or ""):
            own = (folder / ARTIFACTS / "0").as_uri()
            database.execute("UPDATE experiments SET artifact_location = ? WHERE experiment_id = 0", [own])
        statement = "INSERT OR REPLACE INTO experiment_tags (experiment_id, key, value) VALUES (0, ?, ?)"
        database.execute(statement, [_FOLDER_TAG, folder.as_uri()])
