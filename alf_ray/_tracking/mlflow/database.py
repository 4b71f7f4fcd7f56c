"""The folder's own MLflow database: made, checked, and upgraded with MLflow. The working directory is the folder."""

import itertools
import sqlite3
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import chdir, closing, suppress
from pathlib import Path

import mlflow
import pooch
from mlflow import MlflowClient
from sqlalchemy import Engine, event

from alf_ray._errors import RunError
from alf_ray._store.manifest import write_atomically
from alf_ray._tracking.places import DATABASE, LOCAL_URI, schema_revision

_RUN_TABLES = ("runs", "tags", "params", "metrics", "latest_metrics")  # each after those that it refers to


def connect(say: Callable[..., None]) -> MlflowClient:
    """`say` gets a `note` for the user, or `alive` while there is nothing to tell."""
    path, empty = Path(DATABASE), empty_database()
    if path.exists() and not _sound(path):
        path.replace(f"{DATABASE}.damaged")
    if path.exists() and schema_revision(path) != _revision_of(empty):
        _upgrade(path, _revision_of(empty), say)
    if not path.exists():
        _remove(path)
        write_atomically(path, empty)
    _drop_dangling_rows(path)
    if not event.contains(Engine, "connect", _skip_fsync):
        event.listen(Engine, "connect", _skip_fsync)
    return MlflowClient(LOCAL_URI)


def checkpoint() -> None:
    """Fold SQLite's write-ahead log into the database, so that a copy of that one file is whole."""
    with suppress(sqlite3.Error), closing(sqlite3.connect(DATABASE, timeout=2)) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def empty_database() -> bytes:
    """MLflow takes seconds to set a database up, and cannot open one whose set-up was cut short.

    So it is made out of sight, once per MLflow version, and kept in the user's cache.
    """
    cached = Path(pooch.os_cache("alf-ray"), f"empty-mlflow-{mlflow.__version__}.db")
    with suppress(OSError):
        return cached.read_bytes()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        MlflowClient(f"sqlite:///{Path(scratch).name}.db").search_experiments(max_results=1)  # it caches by URI
        _copy(Path(f"{Path(scratch).name}.db"), Path("whole.db"))
        data = Path("whole.db").read_bytes()
    with suppress(RunError):
        write_atomically(cached, data)
    return data


def _upgrade(path: Path, wanted: str | None, say: Callable[..., None]) -> None:
    """MLflow's migrations are not atomic, so they run on a copy. The file as it was is kept either way."""
    with tempfile.TemporaryDirectory(prefix="upgrading-", dir=".") as scratch:
        working, whole = Path(scratch, "working.db"), Path(scratch, "whole.db")
        _copy(path, working)
        command = [sys.executable, "-P", "-m", "mlflow", "db", "upgrade", f"sqlite:///{working.name}"]
        with subprocess.Popen(command, cwd=scratch, stdin=subprocess.DEVNULL) as migration:
            while migration.poll() is None:
                say(alive=True)
                with suppress(subprocess.TimeoutExpired):
                    migration.wait(1)
        kept = next(name for n in itertools.count(1) if not (name := Path(f"{DATABASE}.old-{n}")).exists())
        _copy(path, whole)
        whole.replace(kept)
        if not migration.returncode and schema_revision(working) == wanted:
            _copy(working, whole)
            _remove(path, keep_main=True)
            whole.replace(path)
            say(note=f"{DATABASE} was upgraded for MLflow {mlflow.__version__}. {kept} is the file as it was.")
        else:
            _remove(path)
            say(
                note=f"MLflow {mlflow.__version__} can neither read nor upgrade {DATABASE}, so it is rebuilt. "
                f"The old file, with any notes of yours, is kept as {kept}."
            )


def _drop_dangling_rows(path: Path) -> None:
    """Earlier releases wrote under purged runs and experiments. The next experiment would inherit a purged one's id."""
    with closing(sqlite3.connect(path, timeout=30)) as database:
        for table in _RUN_TABLES:
            if database.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [table]).fetchall():
                rows = [(row[1],) for row in database.execute(f"PRAGMA foreign_key_check({table})")]
                database.executemany(f"DELETE FROM {table} WHERE rowid = ?", rows)
                database.commit()


def _copy(source: Path, target: Path) -> None:
    """As one file, with what the source's write-ahead log holds."""
    with closing(sqlite3.connect(source, timeout=30)) as database:
        database.execute("VACUUM INTO ?", [str(target)])
    with closing(sqlite3.connect(target)) as database:
        database.execute("PRAGMA journal_mode=WAL")  # so that the UI can read while an experiment writes


def _remove(path: Path, keep_main: bool = False) -> None:
    for file in [*path.parent.glob(f"{path.name}-*"), *([] if keep_main else [path])]:
        file.unlink(missing_ok=True)


def _revision_of(data: bytes) -> str | None:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, DATABASE).write_bytes(data)
        return schema_revision(Path(scratch, DATABASE))


def _skip_fsync(connection: object, _: object) -> None:
    """A power cut may then lose the last runs, which `sync` restores. It cannot corrupt the file."""
    if isinstance(connection, sqlite3.Connection) and connection.execute("PRAGMA journal_mode").fetchone() == ("wal",):
        connection.execute("PRAGMA synchronous=NORMAL")


def _sound(path: Path) -> bool:
    try:
        with closing(sqlite3.connect(path, timeout=30)) as database:
            return database.execute("PRAGMA quick_check(1)").fetchone() == ("ok",) and path.stat().st_size > 0
    except sqlite3.OperationalError:  # locked, or the disk is full: no reason to give the file up
        raise
    except sqlite3.DatabaseError:
        return False
