"""The records of points.jsonl as points. record_file.py has the file's bytes, and records.py a record's keys.

A study's records are parsed when it is first asked for, into an index from which `load` fetches their reads.

Under a pruner a point can have several records, of which the last counts. Each rung's record has all the reads so far,
and a pruned trial's last record is written once more with that mark.
"""

import bisect
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from alf_ray._errors import RunError
from alf_ray._qubo.encoding import Encoding
from alf_ray._samplers.point import Point, Request, Study
from alf_ray._samplers.reads import Reads, join_reads
from alf_ray._store import records
from alf_ray._store.record_file import Place, RecordFile, Records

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


class _PointKey(NamedTuple):
    trial_name: str
    step: int


@dataclass
class StudyIndex:
    """The entries of one study."""

    trials: dict[str, list[Entry]] = field(default_factory=dict)  # by name: the finished points, by step
    fresh: dict[str, Entry] = field(default_factory=dict)  # fresh reads, by their request's name
    failures: dict[_PointKey, Entry] = field(default_factory=dict)  # those that no later record has mended
    engines: set[str] = field(default_factory=set)  # all that made any of its reads
    end: int = 0  # the offset after its last record

    def add(self, entry: Entry, engine: str | None) -> None:
        """File the study's next record. A failure has no engine."""
        request = entry.request
        self.end = entry.offset + entry.length

        # A failure of the strategy itself asks for no reads. Whatever its trial does next supersedes it.
        strategy_key = _PointKey(request.trial_name, _NO_STEP)
        self.failures.pop(strategy_key, None)
        key = _PointKey(request.trial_name, request.step) if request.reads else strategy_key
        if engine is None:
            self.failures[key] = entry
            return

        self.failures.pop(key, None)
        self.engines.add(engine)
        if request.fresh:
            self.fresh[request.trial_name] = entry
        else:
            self._add_to_trial(entry)

    def _add_to_trial(self, entry: Entry) -> None:
        """File a finished point under its trial. A second record of a step counts only if it adds something."""
        request = entry.request
        steps = self.trials.setdefault(request.trial_name, [])
        index = bisect.bisect_left(steps, request.step, key=lambda other: other.request.step)
        if index == len(steps) or steps[index].request.step != request.step:
            steps.insert(index, entry)
            return
        known = steps[index]
        if known.request.partial and request.reads > known.request.reads:
            steps[index] = replace(entry, earlier_rungs=(*known.earlier_rungs, known))
        elif request.pruned and request.reads == known.request.reads:
            steps[index] = replace(entry, earlier_rungs=known.earlier_rungs)


class Log:
    """The points in a file of records, or in an excerpt of one."""

    def __init__(self, lines: Records, encoding: Callable[[Study], Encoding], sweeps: Mapping[str, int | None]) -> None:
        """`encoding` gives a study's encoding.

        `sweeps` has, by label, the sweeps of each strategy whose sampler's own options fix them. They override those in
        the records, where an earlier release wrote the default.
        """
        self.lines = lines
        self._encoding_of = encoding
        self._scheduled_sweeps = sweeps
        self._indexes: dict[Study, StudyIndex] = {}

    @property
    def file(self) -> RecordFile:
        """The whole file, which a task's log does not have."""
        assert isinstance(self.lines, RecordFile)
        return self.lines

    # Writing

    def append(self, outcomes: Iterable[tuple[Request, Reads | str]]) -> None:
        """Write a record of each request's reads or error."""
        lines = [records.encode_point(request, self._with_earlier_reads(request, new)) for request, new in outcomes]
        self.lines.append(b"".join(lines))

    def mark_as_pruned(self, entries: Iterable[Entry]) -> None:
        """Record that the trial of each of these points was stopped there."""
        if lines := [records.marked_as_pruned(line) for line in self._lines_of(entries)]:
            self.lines.append(b"".join(lines))

    def _with_earlier_reads(self, request: Request, outcome: Reads | str) -> Reads | str:
        """Return a rung's reads together with those that its point already has."""
        if not request.earlier_reads or isinstance(outcome, str):
            return outcome
        [entry] = self.of(request.study).trials[request.trial_name]
        earlier = self.point(entry)
        return join_reads(earlier.encoding.problem, earlier.outcome, outcome)

    # Reading study by study

    def of(self, study: Study) -> StudyIndex:
        """Return the study's index, with all the records that it has by now."""
        index = self._indexes.get(study)
        if index is None:
            index = StudyIndex()
            self._indexes[study] = index
        lines = self.lines.by_study.get(study)
        if lines and index.end < lines.ends[-1]:
            for offset, line in self.lines.lines_of(study, start=index.end):
                record = records.parse_intact(self._checked(line))
                index.add(self._entry_of(record, offset, len(line)), record.get("engine"))
        return index

    def forget(self, study: Study) -> None:
        """Free the memory of the study's index."""
        self._indexes.pop(study, None)

    def entries(self, study: Study) -> list[Entry]:
        """Return the finished points of a study's search, in the order of their trials and steps."""
        entries = [entry for steps in self.of(study).trials.values() for entry in steps]
        return sorted(entries, key=lambda entry: (entry.request.trial, entry.request.step))

    def search_record_count(self, study: Study) -> int:
        """Return the number of finished records of a study's search. It rises with every change to `entries`."""
        lines = self.lines.by_study.get(study)
        return lines.search_count if lines else 0

    def load(self, entries: Iterable[Entry]) -> Iterator[Point]:
        """Yield the point of each entry, with its reads from the file."""
        entries = list(entries)
        for entry, line in zip(entries, self._lines_of(entries), strict=True):
            yield self._point_of(entry, records.parse_intact(line))

    def point(self, entry: Entry) -> Point:
        """Return the point of one entry, with its reads from the file."""
        [point] = self.load([entry])
        return point

    def _lines_of(self, entries: Iterable[Entry]) -> Iterator[bytes]:
        return map(self._checked, self.lines.read(Place(entry.offset, entry.length) for entry in entries))

    def _checked(self, line: bytes) -> bytes:
        if not records.is_intact(line):
            raise RunError(f"{self.lines.path}: the file was changed while it was open")
        return line

    # Reading in the order of the file

    def stream(self, offset: int) -> Iterator[tuple[Entry, Point | None]]:
        """Yield the entry and the point of each intact record from this offset on. A failure has no point."""
        for line in self.file.intact_lines(offset):
            record = records.parse_intact(line)
            entry = self._entry_of(record, offset, len(line))
            point = self._point_of(entry, record) if entry.error is None else None
            offset += len(line)
            yield entry, point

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
