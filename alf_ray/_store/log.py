"""points.jsonl: appended to by one driver, and readable by anyone meanwhile."""

import itertools
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from alf_ray._errors import RunError
from alf_ray._qubo.encoding import Encoding
from alf_ray._samplers.point import Point, Request, Study
from alf_ray._samplers.reads import Reads
from alf_ray._store import records

_SYNC_SECONDS = 1.0  # what a power cut can cost. A killed process loses nothing that it wrote


@dataclass(frozen=True, slots=True)
class Entry:
    """What stays in memory of a point. Its reads stay on disk."""

    request: Request
    offset: int
    length: int
    time: float
    best_value: float | None
    error: str | None


def holds_results(path: Path) -> bool:
    """Whether the file has anything but records of failures."""
    if not path.exists():
        return False
    with path.open("rb") as file:
        return any("error" not in (records.parse(line) or {}) for line in file)


class Log:
    def __init__(self, path: Path, encoding: Callable[[Study], Encoding], sweeps: Mapping[str, int | None]) -> None:
        """`sweeps` is what a strategy's reads took, whatever their records say, if its sampler's options fix that."""
        self.path, self._encoding, self._sweeps = path, encoding, sweeps
        self.finished = 0  # records other than failures
        self.size = 0  # of the whole records read so far
        self.torn = 0  # the bytes after them
        self.engines: set[str] = set()
        self.trials: dict[Study, dict[str, list[Entry]]] = defaultdict(dict)  # finished points, by step
        self.fresh: dict[Study, dict[str, Entry]] = defaultdict(dict)
        self.failures: dict[tuple[Study, str, int], Entry] = {}  # those that no later record mends
        self._lines = 0
        self._synced = 0.0

    def refresh(self) -> list[Entry]:
        """Take in the records written since the last call. Only the last line may be incomplete."""
        entries: list[Entry] = []
        self.torn = 0
        if not self.path.exists():
            return entries
        with self.path.open("rb") as file:
            file.seek(self.size)
            for line in file:
                record = records.parse(line)
                if record is not None:
                    entries.append(self._index(record, len(line)))
                # One more opening than its own means that a line end was lost between two records.
                elif line.count(b'{"crc32"') > 1 or (line.endswith(b"\n") and file.read(1)):
                    raise RunError(
                        f"{self.path}, line {self._lines + 1}: the record is damaged (its checksum is wrong). "
                        "Restore the file from a copy, or delete that line and resume to compute its point again."
                    )
                else:
                    self.torn = len(line)
                    break
        return entries

    def stream(self, offset: int) -> Iterator[tuple[Entry, Point | None]]:
        """The whole records from this offset on, without keeping them. A failure has no point."""
        for line in self._whole_lines(offset):
            record = records.parse(line) or {}
            entry = self._entry(record, offset, len(line))
            offset += len(line)
            yield entry, None if entry.error is not None else self._point(entry, record)

    def count(self) -> None:
        """Bring `finished` up to date, in place of `refresh`."""
        for line in self._whole_lines(self.size):
            self.size += len(line)
            self.finished += b'"error":' not in line or "error" not in (records.parse(line) or {})

    def _whole_lines(self, offset: int) -> Iterator[bytes]:
        with suppress(FileNotFoundError), self.path.open("rb") as file:
            file.seek(offset)
            yield from itertools.takewhile(records.intact, file)

    def append(self, outcomes: Iterable[tuple[Request, Reads | str]]) -> None:
        """Write whole records, or none. Only the holder of the folder's lock may call this."""
        data = b"".join(records.encode(*outcome) for outcome in outcomes)
        try:
            with self.path.open("ab") as file:
                if self.torn:
                    file.truncate(self.size)
                file.write(data)
                file.flush()
                if not data or time.monotonic() - self._synced > _SYNC_SECONDS:
                    os.fsync(file.fileno())
                    self._synced = time.monotonic()
        except OSError as error:
            with suppress(OSError):
                self.refresh()  # keeps the records that did fit
                os.truncate(self.path, self.size)
            raise RunError(f"{self.path}: cannot be written: {error.strerror}. Finished points are kept.") from None
        self.refresh()

    def entries(self, study: Study) -> list[Entry]:
        """A study's finished points, by trial and step."""
        found = [entry for steps in self.trials[study].values() for entry in steps]
        return sorted(found, key=lambda entry: (entry.request.trial, entry.request.step))

    def load(self, entries: Iterable[Entry]) -> Iterator[Point]:
        if not (entries := list(entries)):
            return
        with self.path.open("rb", buffering=0) as file:
            for entry in entries:
                record = records.parse(os.pread(file.fileno(), entry.length, entry.offset))
                if record is None:
                    raise RunError(f"{self.path}: the file was changed while it was open")
                yield self._point(entry, record)

    def point(self, entry: Entry) -> Point:
        [point] = self.load([entry])
        return point

    def _point(self, entry: Entry, record: dict) -> Point:
        return Point(entry.request, records.reads_of(record), partial(self._encoding, entry.request.study))

    def _entry(self, record: dict, offset: int, length: int) -> Entry:
        record["sweeps"] = record["sweeps"] and (self._sweeps.get(record["study"][1]) or record["sweeps"])
        request = records.request_of(record)
        return Entry(request, offset, length, record["time"], record.get("best_value"), record.get("error"))

    def _index(self, record: dict, length: int) -> Entry:
        entry = self._entry(record, self.size, length)
        request = entry.request
        self.size += length
        self._lines += 1
        # A failure of the strategy itself is for no reads, and whatever its trial does next supersedes it.
        self.failures.pop((request.study, request.name, -1), None)
        key = (request.study, request.name, request.step if request.reads else -1)
        if entry.error is not None:
            self.failures[key] = entry
            return entry
        self.failures.pop(key, None)
        self.finished += 1
        self.engines.add(record["engine"])
        if request.fresh:
            self.fresh[request.study][request.name] = entry
        else:
            steps = self.trials[request.study].setdefault(request.name, [])
            if all(other.request.step != request.step for other in steps):
                steps.append(entry)
                steps.sort(key=lambda other: other.request.step)
        return entry
