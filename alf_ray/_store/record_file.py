"""The lines of points.jsonl as bytes: checking them, appending them, and knowing where each study's are.

Nothing here parses a record, so it takes a few microseconds for each. A record is *finished* if it has reads, and a
*failure* if it has an error in their place. A last line that is not intact is *torn*: it is still being written, or
its writer was killed. Damage anywhere else is an error.

A long file has an *index* beside it, which holds what going through its lines has found. It counts only while the
checksum of all those lines is still the same, which is some ten times as quick to find out.
"""

import bisect
import os
import time
import zlib
from array import array
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from alf_ray._errors import RunError
from alf_ray._samplers.point import Study
from alf_ray._store import records
from alf_ray._store.manifest import write_atomically

_SYNC_SECONDS = 1.0  # A power cut can cost so much work. A killed process loses nothing that it wrote.
_MAX_EXTENT_BYTES = 2**22  # An extent is read at once.
_READ_BUFFER_BYTES = 2**20
_INDEX_FORMAT = 1
_MOST_UNINDEXED_LINES = 10_000  # Going through so many takes a tenth of a second.
_FIRST_NEW_OFFSET = 2**60  # An excerpt numbers its new bytes from here, which is beyond the end of any file.


class Place(NamedTuple):
    """Where some bytes are in the file."""

    offset: int
    length: int


@dataclass(slots=True)
class StudyLines:
    """Where one study's lines are, and what can be told without parsing them. An *extent* is a run of such lines."""

    starts: array = field(default_factory=lambda: array("q"))  # of its extents
    ends: array = field(default_factory=lambda: array("q"))
    checksum: int = 0  # of all its lines
    search_checksum: int = 0  # of its finished records that are not of fresh reads
    search_count: int = 0  # of those
    fresh_count: int = 0
    failure_count: int = 0

    def extents(self, start: int = 0) -> list[Place]:
        """Return the parts of the extents that lie from this offset on."""
        extents = []
        for index in range(bisect.bisect_right(self.ends, start), len(self.ends)):
            offset = max(start, self.starts[index])
            extents.append(Place(offset, self.ends[index] - offset))
        return extents

    def add(self, offset: int, line: bytes) -> bool:
        """Note the study's next line. Return whether its record is finished."""
        if self.ends and self.ends[-1] == offset and offset - self.starts[-1] < _MAX_EXTENT_BYTES:
            self.ends[-1] += len(line)
        else:
            self.starts.append(offset)
            self.ends.append(offset + len(line))

        line_checksum = records.checksum_of(line)
        self.checksum = zlib.crc32(line_checksum, self.checksum)
        if records.is_failure(line):
            self.failure_count += 1
            return False
        if records.is_fresh(line):
            self.fresh_count += 1
        else:
            self.search_count += 1
            self.search_checksum = zlib.crc32(line_checksum, self.search_checksum)
        return True


class Records:
    """Lines of records, by study: the whole file, or an excerpt of it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.by_study: dict[Study, StudyLines] = {}
        self.finished_count = 0
        self._by_study_text: dict[bytes, StudyLines] = {}  # by the way in which a line spells its study

    def append(self, data: bytes) -> None:
        """Add whole lines."""
        raise NotImplementedError

    def read(self, places: Iterable[Place]) -> Iterator[bytes]:
        """Yield the bytes at each place."""
        places = list(places)
        if not places:
            return  # The file may not exist yet.
        with self.path.open("rb", buffering=0) as file:
            for offset, length in places:
                yield os.pread(file.fileno(), length, offset)

    def lines_of(self, study: Study, start: int = 0) -> Iterator[tuple[int, bytes]]:
        """Yield each of the study's lines from this offset on, after its own offset."""
        extents = self.by_study[study].extents(start)
        for (offset, _), data in zip(extents, self.read(extents), strict=True):
            for line in data.splitlines(keepends=True):
                yield offset, line
                offset += len(line)

    def _note(self, offset: int, line: bytes) -> None:
        """File an intact line under its study."""
        study_text = records.study_text(line)
        lines = self._by_study_text.get(study_text)
        if lines is None:
            study = Study._make(records.parse_intact(line)["study"])
            lines = self.by_study.setdefault(study, StudyLines())
            self._by_study_text[study_text] = lines
        self.finished_count += lines.add(offset, line)


class RecordFile(Records):
    """The file itself. One driver appends to it, and anyone may read it."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.size = 0  # the bytes of the intact lines that have been seen
        self.torn_bytes = 0  # the bytes after them
        self._line_count = 0
        self._checksum = 0  # of the `size` bytes
        self._indexed_line_count = 0
        self._synced_at = 0.0
        self._load_index()
        self.refresh()
        self.keep_index()

    def refresh(self) -> None:
        """Check and note the lines that were written since the last call."""
        self.torn_bytes = 0
        if not self.path.exists():
            return
        with self.path.open("rb", buffering=_READ_BUFFER_BYTES) as file:
            file.seek(self.size)
            for line in file:
                if records.is_intact(line):
                    self._take(line)
                    continue
                has_next_line = line.endswith(b"\n") and file.read(1) != b""
                if has_next_line or records.holds_several_records(line):
                    raise RunError(
                        f"{self.path}, line {self._line_count + 1}: the record is damaged (its checksum is wrong). "
                        "Restore the file from a copy, or delete that line and resume to compute its point again."
                    )
                self.torn_bytes = len(line)
                break

    def append(self, data: bytes) -> None:
        """Check and write whole lines. Only the holder of the folder's lock may call this.

        It first cuts off a torn line. Given no data, it does only that, and flushes the file to disk.
        """
        lines = data.splitlines(keepends=True)
        if not all(records.is_intact(line) for line in lines):
            raise RunError("records were damaged on their way from a worker. Finished points are kept.")
        try:
            self._write(data)
        except OSError as error:
            with suppress(OSError):  # Keep the records that did fit, and leave no part of one behind.
                self.refresh()
                os.truncate(self.path, self.size)
            raise RunError(f"{self.path}: cannot be written: {error.strerror}. Finished points are kept.") from None
        self.torn_bytes = 0
        for line in lines:
            self._take(line)

    def intact_lines(self, offset: int) -> Iterator[bytes]:
        """Yield the lines of all studies from this offset on, up to the first that is not intact."""
        with suppress(FileNotFoundError), self.path.open("rb") as file:
            file.seek(offset)
            for line in file:
                if not records.is_intact(line):
                    return
                yield line

    def excerpt(self, studies: Iterable[Study], with_bytes: bool) -> "Excerpt":
        """Return these studies' lines as they are now. `with_bytes` is for a process that cannot read the file."""
        excerpt = Excerpt(self.path.absolute())
        for study in studies:
            if lines := self.by_study.get(study):
                excerpt.by_study[study] = replace(lines, starts=lines.starts[:], ends=lines.ends[:])
        if with_bytes:
            extents = sorted(extent for lines in excerpt.by_study.values() for extent in lines.extents())
            excerpt.copied_starts = [extent.offset for extent in extents]
            excerpt.copied_bytes = list(self.read(extents))
        return excerpt

    def keep_index(self) -> None:
        """Write the index if it lacks many lines. A folder that cannot be written does without it."""
        if self._line_count - self._indexed_line_count <= _MOST_UNINDEXED_LINES:
            return
        studies = []
        for study, lines in self.by_study.items():
            studies.append([study, asdict(lines) | {"starts": list(lines.starts), "ends": list(lines.ends)}])
        index = {
            "format": _INDEX_FORMAT,
            "size": self.size,
            "checksum": self._checksum,
            "line_count": self._line_count,
            "finished_count": self.finished_count,
            "studies": studies,
        }
        with suppress(RunError):
            write_atomically(self.path.with_suffix(".index"), records.to_line(index), durable=False)
        self._indexed_line_count = self._line_count

    def _load_index(self) -> None:
        """Start from the index, if there is an intact one and the lines that it covers have not changed."""
        try:
            index = records.parse(self.path.with_suffix(".index").read_bytes())
            if (
                not index
                or index["format"] != _INDEX_FORMAT
                or self._checksum_up_to(index["size"]) != index["checksum"]
            ):
                return
        except OSError:
            return
        for study, fields in index["studies"]:
            extents = {name: array("q", fields[name]) for name in ("starts", "ends")}
            self.by_study[Study._make(study)] = StudyLines(**(fields | extents))
        self.size = index["size"]
        self.finished_count = index["finished_count"]
        self._checksum = index["checksum"]
        self._line_count = index["line_count"]
        self._indexed_line_count = self._line_count

    def _checksum_up_to(self, size: int) -> int:
        checksum = 0
        with self.path.open("rb") as file:
            for offset in range(0, size, _READ_BUFFER_BYTES):
                checksum = zlib.crc32(file.read(min(_READ_BUFFER_BYTES, size - offset)), checksum)
        return checksum

    def _take(self, line: bytes) -> None:
        self._note(self.size, line)
        self._checksum = zlib.crc32(line, self._checksum)
        self.size += len(line)
        self._line_count += 1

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


class Excerpt(Records):
    """Some studies' lines, for a task. They keep their offsets. New lines stay in memory, to be sent to the driver."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.copied_starts: list[int] = []  # of the extents that travel along, in rising order
        self.copied_bytes: list[bytes] = []
        self._new_bytes = bytearray()
        self._taken_size = 0

    def append(self, data: bytes) -> None:
        for line in data.splitlines(keepends=True):
            self._note(_FIRST_NEW_OFFSET + len(self._new_bytes), line)
            self._new_bytes += line

    def take_new_lines(self) -> bytes:
        """Return the lines that were appended since the last call."""
        data = bytes(self._new_bytes[self._taken_size :])
        self._taken_size = len(self._new_bytes)
        return data

    def read(self, places: Iterable[Place]) -> Iterator[bytes]:
        places = list(places)
        in_file = [] if self.copied_starts else [place for place in places if place.offset < _FIRST_NEW_OFFSET]
        from_file = super().read(in_file)
        for offset, length in places:
            if offset >= _FIRST_NEW_OFFSET:
                start = offset - _FIRST_NEW_OFFSET
                yield bytes(self._new_bytes[start : start + length])
            elif self.copied_starts:
                index = bisect.bisect_right(self.copied_starts, offset) - 1
                start = offset - self.copied_starts[index]
                yield self.copied_bytes[index][start : start + length]
            else:
                yield next(from_file)


def holds_results(path: Path) -> bool:
    """Return whether the file has anything but failures. A damaged line counts, as it may have been a result."""
    if not path.exists():
        return False
    with path.open("rb") as file:
        return any(not (records.is_intact(line) and records.is_failure(line)) for line in file)
