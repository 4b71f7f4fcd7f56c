"""Doing what runs.py does, by SQL on the folder's own database, with many runs in one transaction.

That is far faster, but MLflow's schema is private and may change. So at each start `checked` has both ways write the
same runs to a scratch database, and compares every table.
"""

import itertools
import json
import os
import shutil
import sqlite3
import tempfile
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from mlflow import MlflowClient

from alf_ray._tracking import tags
from alf_ray._tracking.content import Metric
from alf_ray._tracking.follower import ViewChanged
from alf_ray._tracking.mlflow.database import SKIP_FSYNC, empty_database
from alf_ray._tracking.mlflow.runs import ActiveRun, RunChange, Runs, milliseconds
from alf_ray._tracking.mlflow.sqlite_file import LOCK_TIMEOUT_SECONDS, open_database

_ROWS_PER_STATEMENT = 100  # SQLite takes a third less time for a row than if each had a statement to itself.
_CACHE_KIB = 16_000  # This holds the pages that a transaction changes, so that each is written once.

# The row after VALUES stands on a line of its own, so that `_insert` can repeat it. Without OR FAIL, SQLite would copy
# pages aside in order to undo one failed statement. There is no need, since an error undoes the whole transaction.
_INSERT_RUN = """
    INSERT OR FAIL INTO runs (
        run_uuid, name, experiment_id, artifact_uri, status, start_time, end_time,
        user_id, source_type, source_name, entry_point_name, source_version, lifecycle_stage
    )
    VALUES (?, ?, ?, ?, ?, ?, ?, 'unknown', 'UNKNOWN', '', '', '', 'active')
"""
_SET_TAG = """
    INSERT OR FAIL INTO tags (run_uuid, key, value)
    VALUES (?, ?, ?)
    ON CONFLICT (key, run_uuid) DO UPDATE SET value = excluded.value
"""
_INSERT_PARAM = """
    INSERT OR FAIL INTO params (run_uuid, key, value)
    VALUES (?, ?, ?)
    ON CONFLICT DO NOTHING
"""
_INSERT_METRIC = """
    INSERT OR FAIL INTO metrics (run_uuid, key, value, step, timestamp, is_nan)
    VALUES (?, ?, ?, ?, ?, 0)
    ON CONFLICT DO NOTHING
"""
# MLflow keeps each metric's latest value in a table of its own. "Latest" goes by step, then time, then value.
_UPDATE_LATEST_METRIC = """
    INSERT OR FAIL INTO latest_metrics (run_uuid, key, value, step, timestamp, is_nan)
    VALUES (?, ?, ?, ?, ?, 0)
    ON CONFLICT (key, run_uuid)
    DO UPDATE SET value = excluded.value, step = excluded.step, timestamp = excluded.timestamp
    WHERE (excluded.step, excluded.timestamp, excluded.value) > (step, timestamp, value)
"""
_FINISH_RUN = "UPDATE runs SET status = 'FINISHED', end_time = ? WHERE run_uuid = ?"
_DELETE_RUN = """
    UPDATE runs SET lifecycle_stage = 'deleted', deleted_time = ? WHERE run_uuid = ? AND lifecycle_stage = 'active'
"""
_SELECT_TAGS_OF_ACTIVE_RUNS = """
    SELECT run_uuid, status = 'FINISHED', key, value FROM runs JOIN tags USING (run_uuid)
    WHERE experiment_id = ? AND lifecycle_stage = 'active' ORDER BY run_uuid
"""
_SELECT_ACTIVE_RUNS_WITH_TAG = """
    SELECT run_uuid FROM runs JOIN tags USING (run_uuid)
    WHERE experiment_id = ? AND lifecycle_stage = 'active' AND key = ?
"""
# This counts the active runs among a JSON list of ids, and gives no row unless the experiment is active too.
# SQLite reuses the id of a purged experiment, so the time of its creation is compared as well.
_COUNT_ACTIVE_RUNS = """
    SELECT (
        SELECT count(*) FROM json_each(?) AS ids CROSS JOIN runs ON run_uuid = ids.value
        WHERE runs.lifecycle_stage = 'active'
    )
    FROM experiments WHERE experiment_id = ? AND creation_time IS ? AND lifecycle_stage = 'active'
"""


@dataclass
class _Transaction:
    """What one transaction writes. A list of rows to insert is flat: it has the values of one row after another."""

    new_runs: list[object] = field(default_factory=list)
    tags: list[object] = field(default_factory=list)
    params: list[object] = field(default_factory=list)
    metrics: list[object] = field(default_factory=list)
    latest_metrics: list[object] = field(default_factory=list)
    finished_runs: list[tuple[int, str]] = field(default_factory=list)  # the time and the id of each

    def execute(self, database: sqlite3.Connection) -> None:
        _insert(database, _INSERT_RUN, self.new_runs)
        database.executemany(_FINISH_RUN, self.finished_runs)
        _insert(database, _SET_TAG, self.tags)
        _insert(database, _INSERT_PARAM, self.params)
        _insert(database, _INSERT_METRIC, self.metrics)
        _insert(database, _UPDATE_LATEST_METRIC, self.latest_metrics)


def _insert(database: sqlite3.Connection, statement: str, values: list[object]) -> None:
    """Insert the rows that have these values, with a statement that is written for one row."""
    head, _, rest = statement.partition("VALUES")
    row, _, tail = rest.partition("\n")
    done = 0
    for row_count in (_ROWS_PER_STATEMENT, 1):  # The last few rows go in one by one.
        width = row_count * row.count("?")
        groups = [values[start : start + width] for start in range(done, len(values) - width + 1, width)]
        database.executemany(f"{head} VALUES {','.join([row] * row_count)} {tail}", groups)
        done += width * len(groups)


class BulkRuns(Runs):
    """The runs of one experiment in the SQLite database at `path`."""

    def __init__(self, client: MlflowClient, experiment_id: str, heartbeat: Callable[[], None], path: Path) -> None:
        super().__init__(client, experiment_id, heartbeat)
        experiment = client.get_experiment(experiment_id)
        self._artifact_root = experiment.artifact_location
        self._experiment_created_at = experiment.creation_time
        self._database = sqlite3.connect(path, timeout=LOCK_TIMEOUT_SECONDS)
        self._database.execute(SKIP_FSYNC)
        self._database.execute(f"PRAGMA cache_size=-{_CACHE_KIB}")
        # Ids that count up land side by side in MLflow's indexes, where random ones would each touch another page.
        first_id = uuid.uuid4().int >> 1  # The top bit is clear, so that the count stays within 32 hex digits.
        self._new_run_ids = (f"{number:032x}" for number in itertools.count(first_id))

    def active_runs(self) -> Iterator[ActiveRun]:
        run = None
        rows = self._database.execute(_SELECT_TAGS_OF_ACTIVE_RUNS, [int(self._experiment_id)])
        for run_id, finished, tag, value in rows:  # There is a row for each tag, and a run's rows are adjacent.
            if run is None or run.run_id != run_id:
                if run is not None:
                    yield run
                run = ActiveRun(run_id, bool(finished), tags={})
            run.tags[tag] = value
        if run is not None:
            yield run

    def keyed_run_ids(self) -> Iterator[str]:
        rows = self._database.execute(_SELECT_ACTIVE_RUNS_WITH_TAG, [int(self._experiment_id), tags.KEY])
        return (run_id for (run_id,) in rows)

    def apply(self, changes: Sequence[RunChange]) -> list[str]:
        run_ids = [change.run_id or next(self._new_run_ids) for change in changes]
        transaction = _Transaction()
        for run_id, change in zip(run_ids, changes, strict=True):
            self._add_change(transaction, run_id, change)

        with self._database:  # It commits at the end, or rolls back after an error.
            if changes:
                # The lock is taken first, so that nothing is deleted between the check and the writes.
                self._database.execute("BEGIN IMMEDIATE")
                self._require_active(_runs_referred_to(changes))
            transaction.execute(self._database)
        self._heartbeat()
        return run_ids

    def delete(self, run_ids: Sequence[str]) -> None:
        now = milliseconds(time.time())
        with self._database:
            self._database.executemany(_DELETE_RUN, [(now, run_id) for run_id in run_ids])

    def upload(self, run_id: str, files: Sequence[Path], artifact_folder: str) -> None:
        self._require_active({run_id})
        root = url2pathname(urlsplit(self._artifact_root).path)
        destination = Path(root, run_id, "artifacts", artifact_folder)
        for path in files:
            destination.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, destination / path.name)
        self._heartbeat()

    def _add_change(self, transaction: _Transaction, run_id: str, change: RunChange) -> None:
        """Add the rows that MLflow's client would write for this change."""
        time_ms = change.time_ms
        if change.run_id is None:
            artifact_uri = f"{self._artifact_root}/{run_id}/artifacts"
            status = "FINISHED" if change.finish else "RUNNING"
            end_time = time_ms if change.finish else None
            run = (run_id, change.name, int(self._experiment_id), artifact_uri, status, time_ms, end_time)
            transaction.new_runs += run
            transaction.tags += (run_id, "mlflow.runName", change.name)
        elif change.finish:
            transaction.finished_runs.append((time_ms, run_id))

        for tag, text in change.tags.items():
            transaction.tags += (run_id, tag, text)
        for name, text in change.params.items():
            transaction.params += (run_id, name, text)
        for name, value, step in change.metrics:
            transaction.metrics += (run_id, name, value, step, time_ms)
        for name, value, step in _latest_of_each(change.metrics):
            transaction.latest_metrics += (run_id, name, value, step, time_ms)

    def _require_active(self, run_ids: set[str]) -> None:
        """Raise `ViewChanged` if the experiment or one of these runs is deleted, as MLflow's client would refuse."""
        parameters = [json.dumps(list(run_ids)), int(self._experiment_id), self._experiment_created_at]
        counts = self._database.execute(_COUNT_ACTIVE_RUNS, parameters).fetchall()
        if counts != [(len(run_ids),)]:
            raise ViewChanged("a run or the experiment was deleted meanwhile")


def _latest_of_each(metrics: list[Metric]) -> list[Metric]:
    """Return, for each name, the value that MLflow counts as the latest among values of the same time."""
    oldest_first = sorted(metrics, key=attrgetter("step", "value"))
    latest_by_name = {metric.name: metric for metric in oldest_first}
    return list(latest_by_name.values())


def _runs_referred_to(changes: Sequence[RunChange]) -> set[str]:
    """Return the ids of the existing runs that the changes add to, or name as a parent."""
    run_ids = set()
    for change in changes:
        if change.run_id:
            run_ids.add(change.run_id)
        if tags.PARENT in change.tags:
            run_ids.add(change.tags[tags.PARENT])
    return run_ids


def matches_public_client() -> bool:
    """Return whether, on the installed MLflow, `BulkRuns` leaves the same rows and files as the public client."""
    try:
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch, "check.db")
            path.write_bytes(empty_database())
            artifacts = Path(scratch, "artifacts")
            client = MlflowClient(f"sqlite:///{path}")
            experiment_id = client.create_experiment("check", artifacts.as_uri())
            public = Runs(client, experiment_id, heartbeat=lambda: None)
            bulk = BulkRuns(client, experiment_id, heartbeat=lambda: None, path=path)

            writes_alike = _effect_of_probe(public, path, artifacts) == _effect_of_probe(bulk, path, artifacts)
            reads_alike = sorted(public.active_runs()) == sorted(bulk.active_runs())
            return writes_alike and reads_alike
    except Exception:  # The schema or the client is not the one that this module knows.
        return False


def _effect_of_probe(runs: Runs, path: Path, artifacts: Path) -> Counter[str]:
    """Write the probe, and return the rows and files that it added, with a number in place of each run's id."""
    before = _rows_and_files(path, artifacts)
    run_ids = _write_probe(runs)
    effect: Counter[str] = Counter()
    for text in _rows_and_files(path, artifacts) - before:
        for number, run_id in enumerate(run_ids):
            text = text.replace(run_id, f"run {number}")
        effect[text] += 1
    return effect


def _write_probe(runs: Runs) -> list[str]:
    """Make every kind of change, to three new runs, and return their ids."""
    # The steps of "m" are out of order, and two are equal, to test which value counts as the latest.
    metrics = [Metric("m", 2.5, 7), Metric("m", 9.0, 3), Metric("m", 1.0, 7), Metric("n", -1.0, 0)]
    finished = RunChange(None, 1000, name="μ 'a'", tags={"t": "1"}, params={"p": "λ"}, metrics=metrics, finish=True)
    running = replace(finished, finish=False)
    bare = RunChange(None, 5, name="bare")
    finished_id, running_id, bare_id = runs.apply([finished, running, bare])

    repeated = replace(finished, run_id=finished_id)
    later_metrics = [Metric("m", 0.5, 6), Metric("n", -3.0, 0), Metric("o", 4.0, 2**40)]
    later_metrics += [Metric("curve", 1.0, step) for step in range(_ROWS_PER_STATEMENT)]
    continued = RunChange(running_id, 2000, tags={"t": "2"}, params={"q": "3"}, metrics=later_metrics, finish=True)
    runs.apply([repeated, continued])
    runs.upload(finished_id, [Path(__file__)], "files")
    runs.delete([bare_id])
    return [finished_id, running_id, bare_id]


def _rows_and_files(path: Path, artifacts: Path) -> set[str]:
    """Return a text for each row of each table in the database, and the path of each artifact."""
    texts: set[str] = set()
    for folder, _, names in os.walk(artifacts):
        texts.update(os.path.join(folder, name) for name in names)
    with open_database(path) as database:
        # The time of a deletion comes from the clock, so only its presence is compared. This is never committed.
        database.execute("UPDATE runs SET deleted_time = deleted_time > 0")
        tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        for (table,) in tables:
            texts.update(f"{table} {row!r}" for row in database.execute(f'SELECT * FROM "{table}"'))
    return texts
