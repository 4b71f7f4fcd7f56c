"""Which of the driver's own searches to ask for a point next. No step looks at them all, so thousands cost no more."""

import heapq
import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from alf_ray._samplers.point import Request, Study


class Source(Protocol):
    """Something that asks for points: a `Search`, or a `FreshReads`."""

    study: Study

    @property
    def remaining(self) -> int: ...

    @property
    def offered(self) -> int: ...

    def ask(self, cores: int) -> Request | None: ...

    def answered(self, request: Request, failed: bool = False) -> None: ...


class FreshReads:
    """One request for fresh reads, as a source."""

    def __init__(self, request: Request) -> None:
        self.study = request.study
        self.remaining = 1
        self._waiting = [request]

    @property
    def offered(self) -> int:
        return len(self._waiting)

    def ask(self, cores: int) -> Request | None:
        return self._waiting.pop() if self._waiting else None

    def answered(self, request: Request, failed: bool = False) -> None:
        self.remaining = 0


class Agenda:
    """Sources in the order in which they were added. Each is known by its *place* in that order."""

    def __init__(self) -> None:
        self.sources: dict[int, Source] = {}  # by place
        self.remaining = 0  # a bound on the requests to come
        self.offered = 0  # those that could start now
        self._places = itertools.count()
        self._ready: list[int] = []  # a heap of the places of those that may have a request
        self._asleep: set[int] = set()

    def add(self, source: Source) -> int:
        """Add a source that has something left to ask for, and return its place."""
        place = next(self._places)
        self.sources[place] = source
        self.remaining += source.remaining
        self.offered += source.offered
        heapq.heappush(self._ready, place)
        return place

    def remove(self, place: int) -> None:
        """Drop a source that is over."""
        del self.sources[place]
        self._asleep.discard(place)

    def first(self) -> int | None:
        """Return the place of the first source that may have a request."""
        while self._ready and self._ready[0] not in self.sources:
            heapq.heappop(self._ready)
        return self._ready[0] if self._ready else None

    def ask_first(self, cores: int) -> Request | None:
        """Ask that source. One that has nothing more is left alone until it gets an answer."""
        with self._counted(self._ready[0]) as source:
            request = source.ask(cores)
        if request is None or not source.offered:
            self._asleep.add(heapq.heappop(self._ready))
        return request

    def answer(self, place: int, request: Request, failed: bool) -> None:
        with self._counted(place) as source:
            source.answered(request, failed)
        if place in self._asleep and source.offered:
            self._asleep.remove(place)
            heapq.heappush(self._ready, place)

    @contextmanager
    def _counted(self, place: int) -> Iterator[Source]:
        """Keep the totals right while the block changes a source."""
        source = self.sources[place]
        self.remaining -= source.remaining
        self.offered -= source.offered
        yield source
        self.remaining += source.remaining
        self.offered += source.offered
