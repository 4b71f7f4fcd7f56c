"""The file points.jsonl, which has a record for each point. One driver appends to it, and anyone may read it.

A record is *finished* if it has reads, and a *failure* if it has an error in their place. A last line that is not
intact is *torn*: it is still being written, or its writer was killed. Damage anywhere else is an error.

Under a pruner a point can have several records, of which the last counts. Each rung's record has all the reads so far,
and a pruned trial's last record is written once more with that mark.

There are two ways to read the file. `refresh` builds an index of all points in memory, from which `load` fetches their
reads. `stream` and `count` keep nothing, and are for the process that writes to MLflow.
"""

import bisect
import os
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from alf_ray._errors import RunError
from alf_ray._qubo.encoding import Encoding
from alf_ray._samplers.point import Point, Request, Study
from alf_ray._samplers.reads import Reads, join_reads
from alf_ray._store import records

_SYNC_SECONDS = 1.0  # A power cut can cost so much work. A killed process loses nothing that it wrote.
_NO_STEP = -1  # A failure of the strategy itself belongs to no point, and is filed under this step.


@dataclass(frozen=True, slots=True)
class Entry:
    """What stays in memory of a record. Its reads stay on disk."""

    request: Request
    offset: int  # of its line in the file
    length: int
    time: float  # at which it was written
    best_value: float | None  # the best feasible objective that its reads met
    error: str | None
    earlier_rungs: tuple["Entry", ...] = ()  # the point's records with fewer reads


class PointKey(NamedTuple):
    """The identity of a point."""

    study: Study
    trial_name: str
    step: int


def holds_results(path: Path) -> bool:
    """Return whether the file has anything but failures. A damaged line counts, as it may have been a result."""
    if not path.exists():
        return False
    with path.open("rb") as file:
        return any(not _is_failure(line) for line in file)


def _is_failure(line: bytes) -> bool:
    if b'"error":' not in line:  # This spares most lines the parsing.
        return False
    record = records.parse(line)
    return record is not None and "error" in record


class Log:
    """The open file, with an index of the records that have been read so far."""

    def __init__(self, path: Path, encoding: Callable[[Study], Encoding], sweeps: Mapping[str, int | None]) -> None:
        """Open the file, but read nothing yet.

        `encoding` gives a study's encoding. `sweeps` has, by label, the sweeps of each strategy whose sampler's own
        options fix them. They override those in the records, where an earlier release wrote the default.
        """
        self.path = path
        self._encoding_of = encoding
        self._scheduled_sweeps = sweeps
        self._line_count = 0
        self._synced_at = 0.0
        self._search_record_counts: Counter[Study] = Counter()

        self.finished_count = 0  # the number of finished records
        self.size = 0  # the bytes of the intact records that have been read
        self.torn_bytes = 0  # the bytes after them
        self.engines: set[str] = set()  # all that made any reads
        self.trials: dict[Study, dict[str, list[Entry]]] = defaultdict(dict)  # by name, finished points by step
        self.fresh: dict[Study, dict[str, Entry]] = defaultdict(dict)  # fresh reads, by their request's name
        self.failures: dict[PointKey, Entry] = {}  # those that no later record has mended

    # Writing

    def append(self, outcomes: Iterable[tuple[Request, Reads | str]]) -> None:
        """Write a record of each request's reads or error. Only the holder of the folder's lock may call this.

        It first cuts off a torn line. Given no outcomes, it does only that, and flushes the file to disk.
        """
        lines = [records.encode_point(request, self._with_earlier_reads(request, new)) for request, new in outcomes]
        self._append_lines(lines)

    def mark_as_pruned(self, entries: Iterable[Entry]) -> None:
        """Record that the trial of each of these points was stopped there."""
        lines = [records.marked_as_pruned(line) for line in self._lines_of(entries)]
        if lines:
            self._append_lines(lines)

    def _with_earlier_reads(self, request: Request, outcome: Reads | str) -> Reads | str:
        """Return a rung's reads together with those that its point already has."""
        if not request.earlier_reads or isinstance(outcome, str):
            return outcome
        [entry] = self.trials[request.study][request.trial_name]
        earlier = self.point(entry)
        return join_reads(earlier.encoding.problem, earlier.outcome, outcome)

    def _append_lines(self, lines: list[bytes]) -> None:
        data = b"".join(lines)
        try:
            self._write(data)
        except OSError as error:
            with suppress(OSError):  # Keep the records that did fit, and leave no part of one behind.
                self.refresh()
                os.truncate(self.path, self.size)
            raise RunError(f"{self.path}: cannot be written: {error.strerror}. Finished points are kept.") from None
        self.refresh()

    def _write(self, data: bytes) -> None:
        with self.path.open("ab") as file:
            if self.torn_bytes:
                file.truncate(self.size)
            file.write(data)
            file.flush()
            is_sync_due = time.monotonic() - self._synced_at > _SYNC_SECONDS
            if is_sync_due or not data:
                os.fsync(file.fileno())
                self._synced_at = time.monotonic()

    # Reading through the index

    def refresh(self) -> list[Entry]:
        """Add the records that were written since the last call to the index, and return their entries."""
        new_entries: list[Entry] = []
        self.torn_bytes = 0
        if not self.path.exists():
            return new_entries
        with self.path.open("rb") as file:
            file.seek(self.size)
            for line in file:
                record = records.parse(line)
                if record is not None:
                    new_entries.append(self._index(record, len(line)))
                    continue
                has_next_line = line.endswith(b"\n") and file.read(1) != b""
                if has_next_line or records.holds_several_records(line):
                    raise RunError(
                        f"{self.path}, line {self._line_count + 1}: the record is damaged (its checksum is wrong). "
                        "Restore the file from a copy, or delete that line and resume to compute its point again."
                    )
                self.torn_bytes = len(line)
                break
        return new_entries

    def entries(self, study: Study) -> list[Entry]:
        """Return the finished points of a study's search, in the order of their trials and steps."""
        entries = [entry for steps in self.trials[study].values() for entry in steps]
        return sorted(entries, key=lambda entry: (entry.request.trial, entry.request.step))

    def search_record_count(self, study: Study) -> int:
        """Return the number of finished records of a study's search. It rises with every change to `entries`."""
        return self._search_record_counts[study]

    def load(self, entries: Iterable[Entry]) -> Iterator[Point]:
        """Yield the point of each entry, with its reads from the file."""
        entries = list(entries)
        for entry, line in zip(entries, self._lines_of(entries), strict=True):
            yield self._point_of(entry, records.parse_intact(line))

    def _lines_of(self, entries: Iterable[Entry]) -> Iterator[bytes]:
        entries = list(entries)
        if not entries:
            return  # The file may not exist yet.
        with self.path.open("rb", buffering=0) as file:
            for entry in entries:
                line = os.pread(file.fileno(), entry.length, entry.offset)
                if not records.is_intact(line):
                    raise RunError(f"{self.path}: the file was changed while it was open")
                yield line

    def point(self, entry: Entry) -> Point:
        """Return the point of one entry, with its reads from the file."""
        [point] = self.load([entry])
        return point

    def _index(self, record: dict, length: int) -> Entry:
        """Add the file's next record to the index."""
        entry = self._entry_of(record, self.size, length)
        request = entry.request
        self.size += length
        self._line_count += 1

        # A failure of the strategy itself asks for no reads. Whatever its trial does next supersedes it.
        strategy_key = PointKey(request.study, request.trial_name, _NO_STEP)
        self.failures.pop(strategy_key, None)
        key = PointKey(request.study, request.trial_name, request.step) if request.reads else strategy_key
        if entry.error is not None:
            self.failures[key] = entry
            return entry

        self.failures.pop(key, None)
        self.finished_count += 1
        self.engines.add(record["engine"])
        if request.fresh:
            self.fresh[request.study][request.trial_name] = entry
        else:
            self._search_record_counts[request.study] += 1
            self._add_to_trial(entry)
        return entry

    def _add_to_trial(self, entry: Entry) -> None:
        """File a finished point under its trial. A second record of a step counts only if it adds something."""
        request = entry.request
        steps = self.trials[request.study].setdefault(request.trial_name, [])
        index = bisect.bisect_left(steps, request.step, key=lambda other: other.request.step)
        if index == len(steps) or steps[index].request.step != request.step:
            steps.insert(index, entry)
            return
        known = steps[index]
        if known.request.partial and request.reads > known.request.reads:
            steps[index] = replace(entry, earlier_rungs=(*known.earlier_rungs, known))
        elif request.pruned and request.reads == known.request.reads:
            steps[index] = replace(entry, earlier_rungs=known.earlier_rungs)

    # Reading without the index

    def stream(self, offset: int) -> Iterator[tuple[Entry, Point | None]]:
        """Yield the entry and the point of each intact record from this offset on. A failure has no point."""
        for line in self._intact_lines(offset):
            record = records.parse_intact(line)
            entry = self._entry_of(record, offset, len(line))
            point = self._point_of(entry, record) if entry.error is None else None
            offset += len(line)
            yield entry, point

    def update_counts(self) -> None:
        """Bring `finished` and `size` up to date. This is for a log that is never refreshed."""
        for line in self._intact_lines(self.size):
            self.size += len(line)
            if not _is_failure(line):
                self.finished_count += 1

    def _intact_lines(self, offset: int) -> Iterator[bytes]:
        """Yield the lines from this offset on, up to the first that is not intact."""
        with suppress(FileNotFoundError), self.path.open("rb") as file:
            file.seek(offset)
            for line in file:
                if not records.is_intact(line):
                    return
                yield line

    # From a record to its entry and its point

    def _entry_of(self, record: dict, offset: int, length: int) -> Entry:
        _, label, _ = record["study"]
        scheduled_sweeps = self._scheduled_sweeps.get(label)
        if scheduled_sweeps and record["sweeps"]:
            record["sweeps"] = scheduled_sweeps
        return Entry(
            request=records.request_of(record),
            offset=offset,
            length=length,
            time=record["time"],
            best_value=record.get("best_value"),
            error=record.get("error"),
        )

    def _point_of(self, entry: Entry, record: dict) -> Point:
        study_encoding = partial(self._encoding_of, entry.request.study)
        return Point(entry.request, records.reads_of(record), study_encoding)
