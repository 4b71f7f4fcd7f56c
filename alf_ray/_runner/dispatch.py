"""The driver's loop: hand missing points to the pool, and store what comes back."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Protocol

from alf_ray._annealing.reads import Reads, Samples, join, judge
from alf_ray._cluster.pool import Pool
from alf_ray._cluster.task import Batch, Outcome
from alf_ray._formulation.encoding import Encoding
from alf_ray._scoring.point import Request, Study
from alf_ray._search.search import Search
from alf_ray._store.store import Store

ATTEMPTS = 3
_TASK_SECONDS = 0.25  # some hundred times Ray's cost per task, and little to lose when a node goes
_LARGEST_BATCH = 256
_FLIP_SECONDS = 2e-9  # about the least that the kernel takes; it stands in until a point has been timed


class Source(Protocol):
    study: Study
    remaining: int

    @property
    def offered(self) -> int: ...

    def ask(self, cores: int) -> Request | None: ...

    def answered(self, request: Request, failed: bool = False) -> None: ...


class Single:
    """One request for fresh reads, as a source. It does not count as a point."""

    offered = 1

    def __init__(self, request: Request) -> None:
        self.study, self.remaining, self._waiting = request.study, 1, [request]

    def ask(self, cores: int) -> Request | None:
        return self._waiting.pop() if self._waiting else None

    def answered(self, request: Request, failed: bool = False) -> None:
        self.remaining = 0


@dataclass
class _Job:
    """Points that travel together: several in one task, or one in several."""

    source: Source
    requests: list[Request]
    pieces: int = 1
    back: dict[int, list[Outcome]] = field(default_factory=dict)  # by piece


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
        retries: deque[_Job] = deque()
        in_flight = 0
        while waiting:
            cores, limit = self._capacity()
            room = max(0, limit - in_flight)
            jobs = list(islice(self._ready(retries, waiting, cores), room))
            for job in jobs:
                # Room that no other point wants goes to pieces of these.
                job.pieces = min(room // len(jobs), self._pieces(job)) if cores > 1 else 1
                self._submit(job)
                in_flight += job.pieces

            final: list[tuple[Source, Request, Reads | str]] = []
            for (job, index), outcomes in self._pool.collect(0.25):
                in_flight -= 1
                job.back[index] = outcomes
                if len(job.back) < job.pieces:
                    continue
                for request, outcome in zip(job.requests, self._outcomes(job), strict=True):
                    if isinstance(outcome, str) and self._may_retry(request):
                        # Alone, in case a neighbour brought the worker down.
                        retries.append(_Job(job.source, [request]))
                    else:
                        final.append((job.source, request, outcome))
            self._record(final)
            waiting = [source for source in waiting if source.remaining]
            points = sum(source.remaining for source in waiting if not isinstance(source, Single))
            self._progress(self._done, points, self._pool.cores)

    def _capacity(self) -> tuple[int, int]:
        """The cores to fill, and the most tasks in flight: two a core, so that none waits for the driver."""
        cores = max(1, self._pool.cores)
        caps = [self._store.settings.sampler.max_concurrent]
        if self._workers and self._workers < cores:
            caps.append(self._workers)
        limit = min([2 * cores, *filter(None, caps)])
        return min(cores, limit), limit

    def _ready(self, retries: deque[_Job], sources: list[Source], cores: int) -> Iterator[_Job]:
        while retries:
            yield retries.popleft()
        remaining = sum(source.remaining for source in sources)
        for source in sources:
            while requests := self._fill(source, remaining, cores):
                yield _Job(source, requests)

    def _fill(self, source: Source, remaining: int, cores: int) -> list[Request]:
        first = source.ask(cores)
        if first is None:
            return []
        pace, strategy = self._pace.get(source.study.instance), self._store.strategy(source.study)
        requests = [first]
        # TPE waits on each result; and a paid call should be stored the moment that it returns.
        if pace is not None and not strategy.learns() and self._store.settings.sampler.free:
            heaviest, share = _work(first), source.offered // cores + 1  # a generation must reach every core
            while len(requests) < min(share, batch_size(pace * heaviest, remaining, cores)) and (
                more := source.ask(cores)
            ):
                requests.append(more)
                heaviest = max(heaviest, _work(more))
        return requests

    def _pieces(self, job: _Job) -> int:
        """The most tasks that the job is worth."""
        if len(job.requests) > 1:
            return 1
        [request] = job.requests
        pace = self._pace.get(request.study.instance) or _FLIP_SECONDS * self._encoding(job).size
        worth = int(pace * _work(request) / _TASK_SECONDS)
        return max(1, min(worth, self._store.settings.sampler.pieces(request.reads)))

    def _encoding(self, job: _Job) -> Encoding:
        return self._store.encoding(job.source.study)

    def _submit(self, job: _Job) -> None:
        settings, encoding = self._store.settings, self._encoding(job)
        digest, formulation = encoding.problem.digest, settings.formulation_of(self._store.strategy(job.source.study))
        points = [(request.setting, request.reads, request.seed(settings.seed, digest)) for request in job.requests]
        for index in range(job.pieces):
            batch = Batch(digest, formulation, settings.sampler, points, (index, job.pieces))
            self._pool.submit((job, index), batch, encoding)

    def _outcomes(self, job: _Job) -> list[Reads | str]:
        """One for each request. A point fails with any of its pieces."""
        outcomes = [outcome for index in range(job.pieces) for outcome in job.back[index]]
        parts = [outcome for outcome in outcomes if isinstance(outcome, Samples)]
        if len(parts) < job.pieces:
            return [outcome for outcome in outcomes if not isinstance(outcome, Samples)][: len(job.requests)]
        setting = job.requests[0].setting
        encoding = self._encoding(job).with_slack(setting.slack)
        return [judge(encoding, setting, join(encoding.problem, parts))]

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
            if isinstance(source, Search):
                self._store.conclude(source)
            self._done += not request.fresh
            if not isinstance(outcome, str):
                pace, name = outcome.seconds / _work(request), request.study.instance
                self._pace[name] = 0.8 * self._pace.get(name, pace) + 0.2 * pace


def _work(request: Request) -> int:
    return request.reads * (request.setting.sweeps or 1)
