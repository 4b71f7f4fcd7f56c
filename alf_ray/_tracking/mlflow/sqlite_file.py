"""Opening MLflow's SQLite database directly. The driver can do that without the seconds that importing MLflow takes."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from alf_ray._tracking import tags

LOCK_TIMEOUT_SECONDS = 30  # The UI's server may be using the database too.

_CENSUS = """
    SELECT experiment_id, lifecycle_stage, artifact_location, (
        SELECT count(*) || ' ' || total(runs.rowid)
        FROM runs JOIN tags USING (run_uuid)
        WHERE runs.experiment_id = experiments.experiment_id AND runs.lifecycle_stage = 'active' AND tags.key = :key_tag
    )
    FROM experiments JOIN experiment_tags USING (experiment_id)
    WHERE key = :folder_tag AND value = :folder_id
"""


def open_database(path: Path) -> closing[sqlite3.Connection]:
    """Return a context manager that gives a connection, and closes it again. It commits nothing."""
    return closing(sqlite3.connect(path, timeout=LOCK_TIMEOUT_SECONDS))


def schema_revision(path: Path) -> str | None:
    """Return which of MLflow's schemas the database has, or None if it is missing or cannot be read."""
    if path.exists():
        with suppress(sqlite3.Error), open_database(path) as database:
            rows = database.execute("SELECT version_num FROM alembic_version")
            return " ".join(revision for (revision,) in rows)
    return None


def run_census(path: Path, folder_id: str) -> list[tuple]:
    """Return a value that changes when the folder's experiment, or a run of alf-ray's in it, is deleted or restored."""
    if path.exists():
        with suppress(sqlite3.Error), open_database(path) as database:
            parameters = {"key_tag": tags.KEY, "folder_tag": tags.FOLDER_ID, "folder_id": folder_id}
            return database.execute(_CENSUS, parameters).fetchall()
    return []
