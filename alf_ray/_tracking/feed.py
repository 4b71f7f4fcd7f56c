"""The store's points as a stream. Unlike `Results` it keeps none of them, so the writer's memory stays flat."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from alf_ray._analysis.results import raised
from alf_ray._samplers.point import Point
from alf_ray._samplers.score import Score, Target, score
from alf_ray._store.log import Entry
from alf_ray._store.store import Store

# A chunk is one transaction. Past some hundred points that costs nothing more, and large points fill it sooner.
_CHUNK_POINTS, _CHUNK_BYTES = 500, 2**22


class Seen(NamedTuple):
    entry: Entry
    point: Point
    target: Target
    score: Score


class Chunk(NamedTuple):
    points: list[Seen]  # without fresh reads and failures
    end: int  # the offset of the next one
    records: int


class Feed:
    def __init__(self, store: Store, optima: Mapping[str, float]) -> None:
        """`store` is not indexed. `optima` are each instance's f* as far as it is known."""
        self.store, self._optima = store, dict(optima)
        self._last: tuple[int, Chunk] | None = None  # two views that keep pace share it

    def target(self, instance: str) -> Target:
        reference, optimum = self.store.reference(instance), self._optima[instance]
        return reference if optimum == reference.optimum else replace(reference, optimum=optimum)

    def retarget(self, optima: Mapping[str, float]) -> None:
        self._optima, self._last = dict(optima), None

    def chunk(self, offset: int) -> Chunk:
        if self._last and self._last[0] == offset:
            return self._last[1]
        found, end = [], offset
        for entry, point in self.store.log.stream(offset):
            end = entry.offset + entry.length
            if point:
                found.append((entry, point))
                name = entry.request.study.instance
                self._optima[name] = raised(self.target(name), [entry]).optimum
            if len(found) >= _CHUNK_POINTS or end - offset >= _CHUNK_BYTES:
                break
        chunk = Chunk([self._seen(*pair) for pair in found if not pair[0].request.fresh], end, len(found))
        self._last = (offset, chunk) if end > offset else None
        return chunk

    def at(self, offsets: Iterable[int]) -> list[Seen]:
        pairs = (next(self.store.log.stream(offset)) for offset in offsets)
        return [self._seen(entry, point) for entry, point in pairs if point]

    def _seen(self, entry: Entry, point: Point) -> Seen:
        target = self.target(entry.request.study.instance)
        return Seen(entry, point, target, score(point.reads, entry.request.setting.sweeps, target))


class Tally:
    """A study so far."""

    def __init__(self) -> None:
        self.points, self.sweeps, self.seconds, self.time = 0, 0, 0.0, 0.0
        self.best = math.inf
        self.target: Target | None = None

    def add(self, seen: Seen) -> None:
        request = seen.entry.request
        if seen.target != self.target:  # what was best against a beaten f* no longer counts
            self.best, self.target = math.inf, seen.target
        self.points, self.time = self.points + 1, max(self.time, seen.entry.time)
        self.sweeps += seen.score.reads * (request.setting.sweeps or 0)
        self.seconds += seen.point.reads.seconds
        if not request.spec.is_probe:
            self.best = min(self.best, seen.score.tte[0] or math.inf)
