"""The same as runs.py, by SQL on the folder's own database: many runs to a transaction.

MLflow's schema is private. So `checked` has both write the same runs to a scratch database, and compares every table.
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
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from mlflow import MlflowClient

from alf_ray._tracking.mlflow.database import empty_database
from alf_ray._tracking.mlflow.run_index import PARENT
from alf_ray._tracking.mlflow.runs import Change, Existing, Runs
from alf_ray._tracking.places import KEY_TAG, ViewChanged

_RUN = """INSERT INTO runs (run_uuid, name, experiment_id, artifact_uri, status, start_time, end_time, user_id,
    source_type, source_name, entry_point_name, source_version, lifecycle_stage)
    VALUES (?, ?, ?, ?, ?, ?, ?, 'unknown', 'UNKNOWN', '', '', '', 'active')"""
_METRIC = "INTO {} (run_uuid, key, value, step, timestamp, is_nan) VALUES (?, ?, ?, ?, ?, 0)"
_LATEST = f"""INSERT {_METRIC.format("latest_metrics")} ON CONFLICT (key, run_uuid)
    DO UPDATE SET value = excluded.value, step = excluded.step, timestamp = excluded.timestamp
    WHERE (excluded.step, excluded.timestamp, excluded.value) > (step, timestamp, value)"""
_EXISTING = """SELECT run_uuid, status = 'FINISHED', key, value FROM runs JOIN tags USING (run_uuid)
    WHERE experiment_id = ? AND lifecycle_stage = 'active' ORDER BY run_uuid"""
_KEYED = """SELECT run_uuid FROM runs JOIN tags USING (run_uuid)
    WHERE experiment_id = ? AND lifecycle_stage = 'active' AND key = ?"""
# No row unless the experiment is active. SQLite reuses a purged experiment's id, so its time is compared too.
_ACTIVE = """SELECT (SELECT count(*) FROM json_each(?) AS ids CROSS JOIN runs ON run_uuid = ids.value
        WHERE runs.lifecycle_stage = 'active')
    FROM experiments WHERE experiment_id = ? AND creation_time IS ? AND lifecycle_stage = 'active'"""


class BulkRuns(Runs):
    def __init__(self, client: MlflowClient, experiment: str, alive: Callable[[], None], path: Path) -> None:
        super().__init__(client, experiment, alive)
        found = client.get_experiment(experiment)
        self._artifacts, self._created = found.artifact_location, found.creation_time
        self._database = sqlite3.connect(path, timeout=30)
        self._database.execute("PRAGMA synchronous=NORMAL")  # as database.py explains
        # Ids that count up land side by side in MLflow's indexes, where random ones would each touch another page.
        self._ids = (f"{first:032x}" for first in itertools.count(uuid.uuid4().int >> 1))

    def existing(self) -> Iterator[Existing]:
        rows = self._database.execute(_EXISTING, [int(self._experiment)])
        for (run, finished), own in itertools.groupby(rows, lambda row: row[:2]):
            yield run, bool(finished), dict(row[2:] for row in own)

    def keyed(self) -> Iterator[str]:
        return (run for (run,) in self._database.execute(_KEYED, [int(self._experiment), KEY_TAG]))

    def apply(self, changes: Sequence[Change]) -> list[str]:
        ids = [change.id or next(self._ids) for change in changes]
        new, ended, tags, params, metrics, latest = [], [], [], [], [], []
        for run, change in zip(ids, changes, strict=True):
            moment = change.milliseconds
            if change.id is None:
                state = ("FINISHED", moment, moment) if change.finish else ("RUNNING", moment, None)
                new.append((run, change.name, int(self._experiment), f"{self._artifacts}/{run}/artifacts", *state))
                tags.append((run, "mlflow.runName", change.name))
            elif change.finish:
                ended.append((moment, run))
            tags += [(run, *item) for item in change.tags.items()]
            params += [(run, *item) for item in change.params.items()]
            own = [(run, *metric, moment) for metric in change.metrics]
            metrics += own
            latest += list({row[1]: row for row in sorted(own, key=lambda row: (row[3], row[2]))}.values())
        with self._database as database:
            if changes:
                database.execute("BEGIN IMMEDIATE")  # so that nothing is deleted between the check and the writes
                self._require_active({run for change in changes for run in (change.id, change.tags.get(PARENT)) if run})
            database.executemany(_RUN, new)
            database.executemany("UPDATE runs SET status = 'FINISHED', end_time = ? WHERE run_uuid = ?", ended)
            database.executemany("INSERT OR REPLACE INTO tags (run_uuid, key, value) VALUES (?, ?, ?)", tags)
            database.executemany(
                "INSERT INTO params (run_uuid, key, value) VALUES (?, ?, ?) ON CONFLICT DO NOTHING", params
            )
            database.executemany(f"INSERT {_METRIC.format('metrics')} ON CONFLICT DO NOTHING", metrics)
            database.executemany(_LATEST, latest)
        self._alive()
        return ids

    def delete(self, ids: Sequence[str]) -> None:
        statement = """UPDATE runs SET lifecycle_stage = 'deleted', deleted_time = ?
            WHERE run_uuid = ? AND lifecycle_stage = 'active'"""
        with self._database as database:
            database.executemany(statement, [(int(1000 * time.time()), run) for run in ids])

    def upload(self, run: str, files: Sequence[Path], folder: str) -> None:
        self._require_active({run})
        target = Path(url2pathname(urlsplit(self._artifacts).path), run, "artifacts", folder)
        for path in files:
            target.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target / path.name)
        self._alive()

    def _require_active(self, runs: set[str]) -> None:
        found = self._database.execute(_ACTIVE, [json.dumps(list(runs)), int(self._experiment), self._created])
        if found.fetchall() != [(len(runs),)]:
            raise ViewChanged("a run or the experiment was deleted meanwhile")


def checked() -> bool:
    """Whether, on the installed MLflow, `BulkRuns` leaves the rows and the files that the client does."""
    try:
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch, "check.db")
            path.write_bytes(empty_database())
            client, effects = MlflowClient(f"sqlite:///{path}"), []
            experiment = client.create_experiment("check", Path(scratch, "artifacts").as_uri())
            public, fast = Runs(client, experiment, lambda: None), BulkRuns(client, experiment, lambda: None, path)
            for runs in (public, fast):
                before, ids = _content(path), _exercise(runs)
                effects.append(Counter(_anonymous(row, ids) for row in _content(path) - before))
            return effects[0] == effects[1] and sorted(public.existing()) == sorted(fast.existing())
    except Exception:  # of another schema, or another client
        return False


def _exercise(runs: Runs) -> list[str]:
    """Every kind of change."""
    metrics = [("m", 2.5, 7), ("m", 9.0, 3), ("m", 1.0, 7), ("n", -1.0, 0)]
    whole = Change(None, 1000, "μ 'a'", {"t": "1"}, {"p": "λ"}, metrics, finish=True)
    ids = runs.apply([whole, replace(whole, finish=False), Change(None, 5, "bare")])
    later = [("m", 0.5, 6), ("n", -3.0, 0), ("o", 4.0, 2**40)]
    runs.apply([replace(whole, id=ids[0]), Change(ids[1], 2000, "", {"t": "2"}, {"q": "3"}, later, finish=True)])
    runs.upload(ids[0], [Path(__file__)], "files")
    runs.delete(ids[2:])
    return ids


def _content(path: Path) -> set[tuple]:
    rows = {(os.path.join(root, name),) for root, _, names in os.walk(path.with_name("artifacts")) for name in names}
    with closing(sqlite3.connect(path)) as database:
        database.execute("UPDATE runs SET deleted_time = deleted_time > 0")  # never committed
        for (table,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
            rows |= {(table, *row) for row in database.execute(f'SELECT * FROM "{table}"')}
    return rows


def _anonymous(row: tuple, ids: list[str]) -> str:
    text = repr(row)
    for number, run in enumerate(ids):
        text = text.replace(run, f"run {number}")
    return text
