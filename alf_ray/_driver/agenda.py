"""Which study to ask for work next. No step here looks at every study, so thousands cost no more than a few."""

import heapq
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Protocol

from alf_ray._samplers.point import Request, Study


class Source(Protocol):
    study: Study

    @property
    def remaining(self) -> int: ...

    @property
    def offered(self) -> int: ...

    def ask(self, cores: int) -> Request | None: ...

    def answered(self, request: Request, failed: bool = False) -> None: ...


class Single:
    """One request for fresh reads, as a source. It does not count as a point."""

    def __init__(self, request: Request) -> None:
        self.study, self.remaining, self._waiting = request.study, 1, [request]

    @property
    def offered(self) -> int:
        return len(self._waiting)

    def ask(self, cores: int) -> Request | None:
        return self._waiting.pop() if self._waiting else None

    def answered(self, request: Request, failed: bool = False) -> None:
        self.remaining = 0


class Agenda:
    """A source is known by its place in `sources`."""

    def __init__(self, sources: Iterable[Source]) -> None:
        # Searches that go step by step come first, so that they run beside the grids and not after them.
        self.sources = sorted((source for source in sources if source.remaining), key=lambda source: source.remaining)
        self.remaining = sum(source.remaining for source in self.sources)  # a bound on the requests to come
        self.offered = sum(source.offered for source in self.sources)  # those that could start now
        self._ready = list(range(len(self.sources)))  # a heap of those that may have a request
        self._asleep: set[int] = set()

    def first(self) -> int | None:
        return self._ready[0] if self._ready else None

    def ask_first(self, cores: int) -> Request | None:
        """A source that has nothing is left alone until it gets an answer."""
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
        source = self.sources[place]
        remaining, offered = source.remaining, source.offered
        yield source
        self.remaining += source.remaining - remaining
        self.offered += source.offered - offered
