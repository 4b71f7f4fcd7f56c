"""The store's points as a scored stream, for the writer.

Unlike `Results`, it keeps none of them, so the writer's memory does not grow with the number of points.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from alf_ray._analysis.results import target_with_best_objective
from alf_ray._samplers.point import Point, Request
from alf_ray._samplers.score import Score, Target, score
from alf_ray._store.log import Entry
from alf_ray._store.store import Store

# A view writes a chunk in one transaction. Beyond some hundred points a larger one saves nothing more.
_CHUNK_POINTS = 500
_CHUNK_BYTES = 2**22  # Large points fill a chunk sooner.


class StreamedPoint(NamedTuple):
    """A stored point, scored against f* as far as that was known when the point was read."""

    entry: Entry
    point: Point
    target: Target
    score: Score


class Chunk(NamedTuple):
    """A stretch of the store's log."""

    points: list[StreamedPoint]  # one for each point of a search, once it has all the reads that it will get
    end: int  # the offset at which the next chunk starts
    finished_count: int  # the number of its finished records, which include fresh reads


class Feed:
    """Reads the log in chunks, and improves an instance's f* whenever a point beats it."""

    def __init__(self, store: Store, optima: Mapping[str, float]) -> None:
        """`optima` has each instance's f* as far as it is known."""
        self.store = store
        self._optima = dict(optima)
        self._latest_chunk: dict[int, Chunk] = {}  # At most one, by its offset. Two views that keep pace share it.

    def target(self, instance: str) -> Target:
        """Return what the instance's points are now scored against."""
        if not self.store.instances[instance].has_optimum:  # The driver saves it before the instance's first point.
            self.store.refresh_optima()
        reference = self.store.initial_target(instance)
        optimum = self._optima.get(instance, reference.optimum)
        if optimum == reference.optimum:
            return reference
        return replace(reference, optimum=optimum)

    def retarget(self, optima: Mapping[str, float]) -> None:
        """Score all points that are read from now on against these values of f*."""
        self._optima = dict(optima)
        self._latest_chunk = {}

    def chunk(self, offset: int) -> Chunk:
        """Return the chunk that starts at this offset. At the end of the log it is empty."""
        if offset in self._latest_chunk:
            return self._latest_chunk[offset]
        chunk = self._read_chunk(offset)
        is_empty = chunk.end == offset  # Such a chunk is not kept, since the log may grow.
        self._latest_chunk = {} if is_empty else {offset: chunk}
        return chunk

    def points_at(self, offsets: Iterable[int]) -> list[StreamedPoint]:
        """Return the points whose records start at these offsets."""
        points = []
        for offset in offsets:
            entry, point = next(self.store.log.stream(offset))
            if point is not None:
                points.append(self._score(entry, point))
        return points

    def _read_chunk(self, offset: int) -> Chunk:
        finished = []
        end = offset
        for entry, point in self.store.log.stream(offset):
            end = entry.offset + entry.length
            if point is not None:
                finished.append((entry, point))
                instance = entry.request.study.instance
                self._optima[instance] = target_with_best_objective(self.target(instance), [entry.best_value]).optimum
            if len(finished) >= _CHUNK_POINTS or end - offset >= _CHUNK_BYTES:
                break
        # They are scored only now, so that all of them have the best f* of the whole chunk.
        points = [self._score(entry, point) for entry, point in finished if _is_settled_point(entry.request)]
        return Chunk(points=points, end=end, finished_count=len(finished))

    def _score(self, entry: Entry, point: Point) -> StreamedPoint:
        target = self.target(entry.request.study.instance)
        point_score = score(point.outcome, entry.request.setting.sweeps, target)
        return StreamedPoint(entry=entry, point=point, target=target, score=point_score)


def _is_settled_point(request: Request) -> bool:
    """Return whether a record is the one that stands for its point of a search. Under a pruner there are several."""
    if request.fresh:
        return False
    if request.partial:
        return request.pruned
    return not request.pruned  # A step that was pruned had been stored before, without that mark.


class Tally:
    """The cost and the best TTε of one study's points so far."""

    def __init__(self) -> None:
        self.points = 0
        self.sweeps = 0  # summed over reads
        self.seconds = 0.0  # of annealing
        self.time = 0.0  # at which the latest point was stored
        self.best_tte = math.inf  # the least TTε against `target`
        self.target: Target | None = None

    def add(self, seen: StreamedPoint) -> None:
        """Count one more point."""
        request = seen.entry.request
        self.points += 1
        self.sweeps += seen.score.reads * (request.setting.sweeps or 0)
        self.seconds += seen.point.outcome.seconds
        self.time = max(self.time, seen.entry.time)

        if seen.target != self.target:  # What was best against a beaten f* no longer counts.
            self.best_tte = math.inf
            self.target = seen.target
        tte, _, _ = seen.score.tte
        if tte and not request.spec.is_probe and not request.partial:
            self.best_tte = min(self.best_tte, tte)
