"""An index from each key to the MLflow run that stands for it. tags.py defines keys and stamps.

It has a row for every point, so it is a temporary database on disk, and not a dict.
"""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from alf_ray._tracking import tags
from alf_ray._tracking.follower import ViewChanged
from alf_ray._tracking.mlflow.runs import RunChange, Runs

_BATCH_ROWS = 5000
_CACHE_KIB = 8000  # Keys are hashes, so each lands on another page.


class IndexedRun(NamedTuple):
    """A run, with those of its tags that tell whether it is up to date."""

    run_id: str
    finished: bool
    stamp: str | None = None
    extras_stamp: str | None = None
    target_stamp: str | None = None
    parent_id: str | None = None
    trajectory: str | None = None

    def with_tags(self, new_tags: dict[str, str]) -> "IndexedRun":
        """Return the run as it is once these tags are set."""
        return IndexedRun(
            run_id=self.run_id,
            finished=self.finished,
            stamp=new_tags.get(tags.STAMP, self.stamp),
            extras_stamp=new_tags.get(tags.EXTRAS_STAMP, self.extras_stamp),
            target_stamp=new_tags.get(tags.TARGET_STAMP, self.target_stamp),
            parent_id=new_tags.get(tags.PARENT, self.parent_id),
            trajectory=new_tags.get(tags.TRAJECTORY, self.trajectory),
        )


class Orphan(NamedTuple):
    """The run of a point whose study has got a new run."""

    key: str
    run_id: str
    new_parent_id: str


_COLUMNS = ", ".join(IndexedRun._fields)
_PLACEHOLDERS = ", ".join("?" for _ in IndexedRun._fields)
_SELECT_RUN = f"SELECT {_COLUMNS} FROM runs WHERE key = ?"
_SELECT_RUNS = f"SELECT runs.key, {_COLUMNS} FROM json_each(?) AS keys CROSS JOIN runs ON runs.key = keys.value"
_STORE_RUN = f"INSERT OR REPLACE INTO runs VALUES (?, {_PLACEHOLDERS})"
_SELECT_UNWANTED = "SELECT key FROM runs WHERE key NOT IN (SELECT key FROM wanted)"
_SELECT_ORPHANS = """
    SELECT point.key, point.run_id, study.run_id
    FROM wanted JOIN runs AS point USING (key) JOIN runs AS study ON study.key = wanted.study_key
    WHERE point.parent_id IS NOT study.run_id
"""


class RunIndex:
    """The runs that alf-ray has made in one experiment. The writer changes runs only through it, so it stays true.

    It also collects the keys that are wanted: those of the strategies, studies and points that the store has.
    """

    def __init__(self, runs: Runs) -> None:
        self.runs = runs
        self._database = sqlite3.connect("")  # Without a name, SQLite uses a temporary file.
        self._database.execute(f"PRAGMA cache_size=-{_CACHE_KIB}")
        self._database.execute(f"CREATE TABLE runs (key PRIMARY KEY, {_COLUMNS}) WITHOUT ROWID")
        self._database.execute("CREATE TABLE wanted (key PRIMARY KEY, study_key) WITHOUT ROWID")
        self._load_active_runs()

    def get(self, key: str) -> IndexedRun | None:
        row = self._database.execute(_SELECT_RUN, [key]).fetchone()
        return IndexedRun._make(row) if row else None

    def get_many(self, keys: Iterable[str]) -> dict[str, IndexedRun]:
        """Return the runs of those keys that have one."""
        rows = self._database.execute(_SELECT_RUNS, [json.dumps(list(keys))])
        return {key: IndexedRun._make(columns) for key, *columns in rows}

    def apply(self, changes: dict[str, RunChange]) -> None:
        """Make the changes, which are given by key. A new run gets its key as a tag."""
        for key, change in changes.items():
            if change.run_id is None:
                change.tags = change.tags | {tags.KEY: key}
        run_ids = self.runs.apply(list(changes.values()))

        updated_runs = {}
        for (key, change), run_id in zip(changes.items(), run_ids, strict=True):
            run = self.get(key) if change.run_id else None
            if run is None:
                run = IndexedRun(run_id, finished=change.finish)
            elif change.finish:
                run = run._replace(finished=True)
            updated_runs[key] = run.with_tags(change.tags)
        self._store(updated_runs)

    def delete(self, keys: list[str]) -> None:
        """Delete the runs with these keys, where there are any."""
        runs = [self.get(key) for key in keys]
        self.runs.delete([run.run_id for run in runs if run])
        self._database.executemany("DELETE FROM runs WHERE key = ?", [[key] for key in keys])

    def checksum(self) -> int:
        """Return a checksum of the ids of the indexed runs. It holds within this process only."""
        return sum(hash(run_id) for (run_id,) in self._database.execute("SELECT run_id FROM runs"))

    def verify(self) -> None:
        """Raise `ViewChanged` if MLflow's runs are not the indexed ones, as after a deletion by the user."""
        actual_checksum = sum(hash(run_id) for run_id in self.runs.keyed_run_ids())
        if self.checksum() != actual_checksum:
            raise ViewChanged("runs were deleted or restored meanwhile")

    def want_summaries(self, keys: Iterable[str]) -> None:
        """Note that the store has the studies or strategies with these keys."""
        self._database.executemany("INSERT OR IGNORE INTO wanted VALUES (?, NULL)", [[key] for key in keys])

    def want_points(self, study_key_by_point_key: dict[str, str]) -> None:
        """Note that the store has these points, and which study each belongs to."""
        self._database.executemany("INSERT OR IGNORE INTO wanted VALUES (?, ?)", study_key_by_point_key.items())

    def unwanted_keys(self) -> Iterator[list[str]]:
        """Yield batches of the keys whose runs stand for nothing. The caller must delete each batch before the next."""
        for rows in self._batches(_SELECT_UNWANTED):
            yield [key for (key,) in rows]

    def orphans(self) -> Iterator[list[Orphan]]:
        """Yield batches of orphans. The caller must give each batch its new parents before the next."""
        for rows in self._batches(_SELECT_ORPHANS):
            yield [Orphan._make(row) for row in rows]

    def _load_active_runs(self) -> None:
        """Index the runs that MLflow has.

        A key can have two, if a request timed out and was carried out all the same. One is deleted, and a finished one
        is kept in preference.
        """
        duplicate_ids = []
        for active in self.runs.active_runs():
            key = active.tags.get(tags.KEY)
            if key is None:  # The run is the user's.
                continue
            run = IndexedRun(active.run_id, active.finished).with_tags(active.tags)
            earlier = self.get(key)
            if earlier is None:
                self._store({key: run})
            elif run.finished and not earlier.finished:
                self._store({key: run})
                duplicate_ids.append(earlier.run_id)
            else:
                duplicate_ids.append(run.run_id)
        self.runs.delete(duplicate_ids)

    def _store(self, runs_by_key: dict[str, IndexedRun]) -> None:
        self._database.executemany(_STORE_RUN, [(key, *run) for key, run in runs_by_key.items()])

    def _batches(self, query: str) -> Iterator[list[tuple]]:
        """Yield the query's first rows, again and again, until it finds none."""
        while rows := self._database.execute(f"{query} LIMIT {_BATCH_ROWS}").fetchall():
            yield rows
