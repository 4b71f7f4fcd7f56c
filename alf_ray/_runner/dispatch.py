"""The driver's loop: hand missing points to the pool, and store what comes back."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import Protocol

from alf_ray._annealing.reads import Reads
from alf_ray._cluster.pool import Pool
from alf_ray._cluster.task import Batch
from alf_ray._search.point import Request, Study
from alf_ray._store.store import Store

ATTEMPTS = 3
_TASK_SECONDS = 0.25  # some hundred times Ray's cost per task, and little to lose when a node goes
_LARGEST_BATCH = 256


class Source(Protocol):
    study: Study
    remaining: int

    def ask(self, cores: int) -> Request | None: ...

    def answered(self, request: Request, failed: bool = False) -> None: ...


class Single:
    """One request, as a source."""

    def __init__(self, request: Request) -> None:
        self.study, self.remaining, self._waiting = request.study, 1, [request]

    def ask(self, cores: int) -> Request | None:
        return self._waiting.pop() if self._waiting else None

    def answered(self, request: Request, failed: bool = False) -> None:
        self.remaining = 0


def batch_size(seconds_per_point: float | None, remaining: int, cores: int) -> int:
    """Enough points to outweigh a task's overhead, and few enough that every core gets several tasks."""
    if seconds_per_point is None:
        return 1
    worth = _TASK_SECONDS / max(seconds_per_point, 1e-6)
    return max(1, min(int(worth), math.ceil(remaining / (4 * cores)), _LARGEST_BATCH))


class Dispatcher:
    def __init__(
        self, store: Store, pool: Pool, workers: int | None, progress: Callable[[int, int, int], None]
    ) -> None:
        """`progress` gets the points done, a bound on those to come, and the cores at hand."""
        self._store, self._pool, self._workers, self._progress = store, pool, workers, progress
        self._pace: dict[str, float] = {}  # by instance: seconds per sweep of one read
        self._attempts: Counter[tuple] = Counter()
        self._done = 0

    def run(self, sources: Iterable[Source]) -> None:
        # Searches that go step by step come first, so that they run beside the grids and not after them.
        waiting = sorted((source for source in sources if source.remaining), key=lambda source: source.remaining)
        retries: deque[tuple[Source, list[Request]]] = deque()
        in_flight = 0
        while waiting:
            cores, limit = self._capacity()
            remaining, asking = sum(source.remaining for source in waiting), iter(waiting)
            source = next(asking, None)
            while in_flight < limit and (retries or source):
                if retries:
                    self._submit(*retries.popleft())
                elif source and (requests := self._fill(source, remaining, cores)):
                    self._submit(source, requests)
                else:
                    source = next(asking, None)
                    continue
                in_flight += 1

            final: list[tuple[Source, Request, Reads | str]] = []
            for (owner, requests), outcomes in self._pool.collect(0.25):
                in_flight -= 1
                for request, outcome in zip(requests, outcomes, strict=True):
                    if isinstance(outcome, str) and self._may_retry(request):
                        retries.append((owner, [request]))  # alone, in case a neighbour brought the worker down
                    else:
                        final.append((owner, request, outcome))
            self._record(final)
            waiting = [source for source in waiting if source.remaining]
            self._progress(self._done, sum(source.remaining for source in waiting), self._pool.cores)

    def _capacity(self) -> tuple[int, int]:
        """The cores to fill, and the most tasks in flight: two a core, so that none waits for the driver."""
        cores = max(1, self._pool.cores)
        caps = [self._store.settings.sampler.max_concurrent]
        if self._workers and self._workers < cores:
            caps.append(self._workers)
        limit = min([2 * cores, *filter(None, caps)])
        return min(cores, limit), limit

    def _fill(self, source: Source, remaining: int, cores: int) -> list[Request]:
        first = source.ask(cores)
        if first is None:
            return []
        pace, strategy = self._pace.get(source.study.instance), self._store.strategy(source.study)
        requests = [first]
        # TPE waits on each result; and a paid call should be stored the moment that it returns.
        if pace is not None and not strategy.sampled() and self._store.settings.sampler.free:
            heaviest = _work(first)
            while len(requests) < batch_size(pace * heaviest, remaining, cores) and (more := source.ask(cores)):
                requests.append(more)
                heaviest = max(heaviest, _work(more))
        return requests

    def _submit(self, source: Source, requests: list[Request]) -> None:
        settings, encoding = self._store.settings, self._store.context(source.study).encoding
        digest = encoding.problem.digest
        points = [(request.setting, request.reads, request.seed(settings.seed, digest)) for request in requests]
        self._pool.submit((source, requests), Batch(digest, encoding.slack, settings.sampler, points), encoding)

    def _may_retry(self, request: Request) -> bool:
        key = (request.study, request.name, request.step)
        self._attempts[key] += 1
        return self._attempts[key] < ATTEMPTS

    def _record(self, final: list[tuple[Source, Request, Reads | str]]) -> None:
        if not final:
            return
        scrub = self._store.manifest.profile.scrub
        self._store.log.append((request, scrub(out) if isinstance(out, str) else out) for _, request, out in final)
        for source, request, outcome in final:
            source.answered(request, failed=isinstance(outcome, str))
            self._done += not request.fresh
            if not isinstance(outcome, str):
                pace, name = outcome.seconds / _work(request), request.study.instance
                self._pace[name] = 0.8 * self._pace.get(name, pace) + 0.2 * pace


def _work(request: Request) -> int:
    return request.reads * (request.setting.sweeps or 1)
