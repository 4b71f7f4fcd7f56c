"""Creating, checking and upgrading the folder's own MLflow database. The working directory is the output folder."""

import sqlite3
import subprocess
import sys
import tempfile
from contextlib import chdir, closing, suppress
from pathlib import Path

import mlflow
import pooch
from mlflow import MlflowClient
from sqlalchemy import Engine, event

from alf_ray._errors import RunError
from alf_ray._store.manifest import write_atomically
from alf_ray._tracking.channel import Channel
from alf_ray._tracking.mlflow.sqlite_file import open_database, schema_revision
from alf_ray._tracking.places import DATABASE, LOCAL_TRACKING_URI

# With a write-ahead log, this cannot corrupt the file. A power cut may lose the last runs, which `sync` restores.
SKIP_FSYNC = "PRAGMA synchronous=NORMAL"

_RUN_TABLES = ("runs", "tags", "params", "metrics", "latest_metrics")  # each after those that it refers to
_CHECKPOINT_TIMEOUT_SECONDS = 2


def connect(channel: Channel) -> MlflowClient:
    """Return a client for the folder's database, once that exists, is intact and has the installed MLflow's schema."""
    path = Path(DATABASE)
    empty = empty_database()
    if path.exists() and not _is_intact(path):
        path.replace(f"{DATABASE}.damaged")
    if path.exists():
        current_revision = _schema_revision_of(empty)
        if schema_revision(path) != current_revision:
            _upgrade_or_remove(path, current_revision, channel)
    if not path.exists():
        _remove_log_files(path)
        write_atomically(path, empty)
    _drop_dangling_rows(path)

    if not event.contains(Engine, "connect", _skip_fsync):
        event.listen(Engine, "connect", _skip_fsync)
    return MlflowClient(LOCAL_TRACKING_URI)


def checkpoint() -> None:
    """Fold SQLite's write-ahead log into the database, so that a copy of that one file is complete."""
    with suppress(sqlite3.Error), closing(sqlite3.connect(DATABASE, timeout=_CHECKPOINT_TIMEOUT_SECONDS)) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def empty_database() -> bytes:
    """Return the file of a new MLflow database.

    MLflow takes seconds to set a database up, and cannot open one whose set-up was cut short. So this file is made in
    a scratch folder, once for each version of MLflow, and kept in the user's cache.
    """
    cached = Path(pooch.os_cache("alf-ray"), f"empty-mlflow-{mlflow.__version__}.db")
    with suppress(OSError):
        return cached.read_bytes()

    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        created = Path(f"{Path(scratch).name}.db")  # The name is unique, because MLflow keeps a connection by URI.
        MlflowClient(f"sqlite:///{created}").search_experiments(max_results=1)  # The first call sets it up.
        single_file = Path("single.db")
        _copy_database(created, single_file)
        data = single_file.read_bytes()
    with suppress(RunError):  # The cache may be read-only.
        write_atomically(cached, data)
    return data


def _is_intact(path: Path) -> bool:
    try:
        with open_database(path) as database:
            verdict = database.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.OperationalError:  # The file is locked, or the disk is full. That is no reason to give it up.
        raise
    except sqlite3.DatabaseError:
        return False
    return verdict == ("ok",) and path.stat().st_size > 0


def _schema_revision_of(database_file: bytes) -> str | None:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, DATABASE)
        path.write_bytes(database_file)
        return schema_revision(path)


def _upgrade_or_remove(path: Path, wanted_revision: str | None, channel: Channel) -> None:
    """Migrate the database to the wanted schema, or remove it if MLflow cannot. Either way, a backup is kept.

    MLflow's migrations are not atomic, so they run on a copy. Each file gets its final name by one rename, from a
    scratch folder on the same disk.
    """
    with tempfile.TemporaryDirectory(prefix="upgrading-", dir=".") as scratch:
        migrated = Path(scratch, "migrated.db")
        _copy_database(path, migrated)
        has_migrated = _migrate(migrated, channel)

        staged = Path(scratch, "staged.db")
        backup = _free_backup_path()
        _copy_database(path, staged)
        staged.replace(backup)

        if has_migrated and schema_revision(migrated) == wanted_revision:
            _copy_database(migrated, staged)
            _remove_log_files(path)
            staged.replace(path)
            channel.note(f"{DATABASE} was upgraded for MLflow {mlflow.__version__}. {backup} is the file as it was.")
        else:
            _remove_log_files(path)
            path.unlink(missing_ok=True)
            channel.note(
                f"MLflow {mlflow.__version__} can neither read nor upgrade {DATABASE}, so it is rebuilt. "
                f"The old file, with any notes of yours, is kept as {backup}."
            )


def _migrate(path: Path, channel: Channel) -> bool:
    """Run `mlflow db upgrade` on the file, with a heartbeat each second. Return whether it succeeded."""
    command = [sys.executable, "-P", "-m", "mlflow", "db", "upgrade", f"sqlite:///{path.name}"]
    with subprocess.Popen(command, cwd=path.parent, stdin=subprocess.DEVNULL) as migration:
        while migration.poll() is None:
            channel.heartbeat()
            with suppress(subprocess.TimeoutExpired):
                migration.wait(timeout=1)
    return migration.returncode == 0


def _free_backup_path() -> Path:
    number = 1
    while Path(f"{DATABASE}.old-{number}").exists():
        number += 1
    return Path(f"{DATABASE}.old-{number}")


def _drop_dangling_rows(path: Path) -> None:
    """Delete the rows that earlier releases wrote under runs or experiments that had been purged.

    SQLite gives a purged experiment's id to the next experiment, which would then inherit those rows.
    """
    with open_database(path) as database:
        for table in _RUN_TABLES:
            exists = database.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [table]).fetchall()
            if not exists:
                continue
            violations = database.execute(f"PRAGMA foreign_key_check({table})")
            row_ids = [[row_id] for _table, row_id, _parent, _foreign_key in violations]
            database.executemany(f"DELETE FROM {table} WHERE rowid = ?", row_ids)
            database.commit()


def _copy_database(source: Path, destination: Path) -> None:
    """Copy a database into a single file, with what its write-ahead log holds."""
    with open_database(source) as database:
        database.execute("VACUUM INTO ?", [str(destination)])
    with open_database(destination) as database:
        database.execute("PRAGMA journal_mode=WAL")  # This lets the UI read while an experiment writes.


def _remove_log_files(path: Path) -> None:
    """Remove the files that SQLite keeps beside a database. It would apply them to the next one of that name."""
    for log_file in list(path.parent.glob(f"{path.name}-*")):
        log_file.unlink(missing_ok=True)


def _skip_fsync(connection: object, _record: object) -> None:
    """Apply `SKIP_FSYNC` where that is safe. SQLAlchemy calls this for each connection that MLflow opens."""
    if not isinstance(connection, sqlite3.Connection):
        return
    (journal_mode,) = connection.execute("PRAGMA journal_mode").fetchone()
    if journal_mode == "wal":
        connection.execute(SKIP_FSYNC)
