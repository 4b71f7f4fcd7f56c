"""Which run stands for what. It is a temporary database on disk, because there is a row for every point."""

import sqlite3
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from alf_ray._tracking.mlflow.runs import Change, Runs
from alf_ray._tracking.places import KEY_TAG, ViewChanged

# Each run is tagged with what it stands for, and with stamps of what it holds.
STAMP, EXTRAS, TARGET = "alf_ray.stamp", "alf_ray.extras", "alf_ray.target"
PARENT, STEPS = "mlflow.parentRunId", "alf_ray.trajectory"
_TAGS = (STAMP, EXTRAS, TARGET, PARENT, STEPS)


class Run(NamedTuple):
    id: str
    finished: bool
    stamp: str | None = None
    extras: str | None = None
    target: str | None = None
    parent: str | None = None
    steps: str | None = None


class RunIndex:
    """All changes go through it, so that it stays true."""

    def __init__(self, runs: Runs) -> None:
        self.runs, self._index = runs, sqlite3.connect("")
        self._index.execute(f"CREATE TABLE runs (key PRIMARY KEY, {', '.join(Run._fields)}) WITHOUT ROWID")
        self._index.execute("CREATE TABLE wanted (key PRIMARY KEY, study) WITHOUT ROWID")
        spares = []
        for id, finished, tags in runs.existing():
            if KEY_TAG in tags:  # the others are the user's
                run = Run(id, finished, *map(tags.get, _TAGS))
                if twin := self.get(tags[KEY_TAG]):  # a request that timed out, and was carried out all the same
                    run, spare = sorted([twin, run], key=lambda run: not run.finished)
                    spares.append(spare.id)
                self._put([(tags[KEY_TAG], *run)])
        runs.delete(spares)

    def get(self, key: str) -> Run | None:
        row = self._index.execute("SELECT * FROM runs WHERE key = ?", [key]).fetchone()
        return Run(*row[1:]) if row else None

    def checksum(self) -> int:
        """Of the runs' ids."""
        return sum(hash(id) for (id,) in self._index.execute("SELECT id FROM runs"))

    def verify(self) -> None:
        """The user's changes do not go through it."""
        if self.checksum() != sum(map(hash, self.runs.keyed())):
            raise ViewChanged("runs were deleted or restored meanwhile")

    def apply(self, changes: dict[str, Change]) -> None:
        """By key."""
        for key, change in changes.items():
            change.tags = change.tags if change.id else change.tags | {KEY_TAG: key}
        rows = []
        for (key, change), id in zip(changes.items(), self.runs.apply(list(changes.values())), strict=True):
            old = (self.get(key) if change.id else None) or Run(id, False)
            rows.append((key, id, old.finished or change.finish, *map(change.tags.get, _TAGS, old[2:])))
        self._put(rows)

    def delete(self, keys: list[str]) -> None:
        self.runs.delete([run.id for run in map(self.get, keys) if run])
        self._index.executemany("DELETE FROM runs WHERE key = ?", [[key] for key in keys])

    def want(self, keys: Iterable[tuple[str, str | None]]) -> None:
        """Note that these stand for something in the folder. A point comes with its study's key."""
        self._index.executemany("INSERT OR IGNORE INTO wanted VALUES (?, ?)", keys)

    def unwanted(self) -> Iterator[list[str]]:
        """In batches, each of which must be deleted before the next comes."""
        return (
            [key for (key,) in rows]
            for rows in self._batches("SELECT key FROM runs WHERE key NOT IN (SELECT key FROM wanted)")
        )

    def orphans(self) -> Iterator[list[tuple[str, str, str]]]:
        """Points whose study has a new run: the key, the id and the parent's id. Likewise in batches."""
        return self._batches("""SELECT point.key, point.id, study.id FROM wanted JOIN runs AS point USING (key)
            JOIN runs AS study ON study.key = wanted.study WHERE point.parent IS NOT study.id""")

    def _batches(self, query: str) -> Iterator[list]:
        while rows := self._index.execute(f"{query} LIMIT 5000").fetchall():
            yield rows

    def _put(self, rows: list[tuple]) -> None:
        self._index.executemany(f"INSERT OR REPLACE INTO runs VALUES (?{', ?' * len(Run._fields)})", rows)
