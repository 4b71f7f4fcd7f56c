"""The driver's loop: hand missing points to the pool, and store what comes back."""

import math
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from alf_ray._driver.agenda import Agenda, Source
from alf_ray._driver.conclude import conclude
from alf_ray._qubo.encoding import Encoding
from alf_ray._ray.pool import Pool, flight_limit
from alf_ray._ray.task import PointBatch, PointOutcome
from alf_ray._samplers import Sampler
from alf_ray._samplers.point import Request
from alf_ray._samplers.reads import Reads, Samples, join_samples, judge_samples
from alf_ray._store.store import Store
from alf_ray._strategies.picks import is_adaptive
from alf_ray._study.search import Search

ATTEMPTS = 3
_TASK_SECONDS = 0.25  # some hundred times Ray's cost per task, and little to lose when a node goes
_LARGEST_BATCH = 256
_FLIP_SECONDS = 2e-9  # about the least that the kernel takes; it stands in until a point has been timed
# The most that the driver spends on picks and plans before it feeds the workers again: a fifth of a task.
_PLANNING_SECONDS = 0.05


@dataclass
class _Job:
    """Points of one strategy on one instance that travel together: several in one task, or one in several."""

    places: list[int]  # of each request's source, in the agenda
    requests: list[Request]
    pieces: int = 1
    back: dict[int, list[PointOutcome]] = field(default_factory=dict)  # by piece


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
        """Samplers with different limits on calls at a time take turns."""
        groups = defaultdict(list)
        for source in sources:
            groups[self._store.sampler(source.study).max_concurrent].append(source)
        self._later = sum(source.remaining for group in groups.values() for source in group)
        for most, group in groups.items():
            self._later -= sum(source.remaining for source in group)
            self._run(group, most or math.inf)

    def _run(self, sources: list[Source], most_tasks: float) -> None:
        self._cap = most_tasks
        self._agenda, self._in_flight = Agenda(sources), 0
        self._retries: deque[_Job] = deque()
        # Stored, and not yet told to their sources. That is when a source plans, so it waits until the workers are fed.
        answers: deque[tuple[int, Request, bool]] = deque()
        searching = any(isinstance(source, Search) for source in self._agenda.sources)
        while self._agenda.remaining:
            cut_short = self._feed()
            answers += self._record(self._collect(0 if answers or cut_short else 0.25))
            if answers and self._agenda.offered > self._pool.cores:  # enough for all, whatever these lead to
                self._feed()
            deadline = time.monotonic() + _PLANNING_SECONDS
            while answers and time.monotonic() < deadline:
                place, request, failed = answers.popleft()
                self._agenda.answer(place, request, failed)
                self._done += not (request.fresh or request.earlier_reads)
                if isinstance(source := self._agenda.sources[place], Search):
                    conclude(self._store, source)
            self._progress(self._done, (self._agenda.remaining + self._later) * searching, self._pool.cores)

    def _feed(self) -> bool:
        """Fill the pool. Returns whether time ran out before the room or the work did."""
        limit = int(min(flight_limit(self._pool, self._workers), self._cap))
        cores, room = min(max(1, self._pool.cores), limit), limit - self._in_flight
        self._pool.request_cores(int(min(self._in_flight + len(self._retries) + self._agenda.offered, self._cap)))
        jobs: list[_Job] = []
        deadline, cut_short = time.monotonic() + _PLANNING_SECONDS, False
        while len(jobs) < room and not cut_short and (job := self._next_job(cores)):
            jobs.append(job)
            cut_short = time.monotonic() > deadline
        for job in jobs:
            # Room that no other point wants goes to pieces of these.
            job.pieces = min(room // len(jobs), self._pieces(job)) if cores > 1 and not cut_short else 1
            self._submit(job)
            self._in_flight += job.pieces
        return cut_short

    def _next_job(self, cores: int) -> _Job | None:
        if self._retries:
            return self._retries.popleft()
        agenda, job, size, heaviest = self._agenda, _Job([], []), 1, 0
        share = agenda.offered // cores + 1  # a generation must reach every core
        while len(job.requests) < size and (place := agenda.first()) is not None:
            study = agenda.sources[place].study
            if job.requests and study[:2] != job.requests[0].study[:2]:
                break
            if request := agenda.ask_first(cores):
                job.places.append(place)
                job.requests.append(request)
                pace, heaviest = self._pace.get(study.instance), max(heaviest, _work(request))
                # TPE waits on each result; and a paid call should be stored the moment that it returns.
                waits = is_adaptive(self._store.strategy(study)) and not request.fresh
                if pace is not None and not waits and self._store.sampler(study).is_free:
                    size = min(share, batch_size(pace * heaviest, agenda.remaining, cores))
        return job if job.requests else None

    def _collect(self, seconds: float) -> list[tuple[int, Request, Reads | str]]:
        final: list[tuple[int, Request, Reads | str]] = []
        for (job, index), outcomes in self._pool.collect(seconds):
            self._in_flight -= 1
            job.back[index] = outcomes
            if len(job.back) < job.pieces:
                continue
            for place, request, outcome in zip(job.places, job.requests, self._outcomes(job), strict=True):
                if isinstance(outcome, str) and self._may_retry(request):
                    self._retries.append(_Job([place], [request]))  # alone, in case a neighbour brought the worker down
                else:
                    final.append((place, request, outcome))
        return final

    def _pieces(self, job: _Job) -> int:
        """The most tasks that the job is worth."""
        if len(job.requests) > 1:
            return 1
        [request] = job.requests
        pace = self._pace.get(request.study.instance) or _FLIP_SECONDS * self._encoding(job).size
        worth = int(pace * _work(request) / _TASK_SECONDS)
        return max(1, min(worth, self._sampler(request).most_pieces(request.new_reads)))

    def _sampler(self, request: Request) -> Sampler:
        return self._store.sampler(request.study).for_spec(request.spec)

    def _encoding(self, job: _Job) -> Encoding:
        return self._store.encoding(job.requests[0].study)

    def _submit(self, job: _Job) -> None:
        settings, encoding = self._store.settings, self._encoding(job)
        digest, formulation = (
            encoding.problem.digest,
            settings.formulation_of(self._store.strategy(job.requests[0].study)),
        )
        points = [(request.spec, request.new_reads, request.seed(settings.seed, digest)) for request in job.requests]
        for index in range(job.pieces):
            batch = PointBatch(digest, formulation, self._sampler(job.requests[0]), points, (index, job.pieces))
            self._pool.submit((job, index), batch, encoding)

    def _outcomes(self, job: _Job) -> list[Reads | str]:
        """One for each request. A point fails with any of its pieces."""
        outcomes = [outcome for index in range(job.pieces) for outcome in job.back[index]]
        parts = [outcome for outcome in outcomes if isinstance(outcome, Samples)]
        if len(parts) < job.pieces:
            return [outcome for outcome in outcomes if not isinstance(outcome, Samples)][: len(job.requests)]
        spec = job.requests[0].spec
        encoding = spec.encoding(self._encoding(job))
        return [judge_samples(encoding, spec.setting, join_samples(encoding.problem, parts))]

    def _may_retry(self, request: Request) -> bool:
        key = (request.study, request.trial_name, request.step, request.reads)
        self._attempts[key] += 1
        counted = self._store.strategy(request.study).most_calls() and not self._sampler(request).is_free
        return self._attempts[key] < ATTEMPTS and not counted

    def _record(self, final: list[tuple[int, Request, Reads | str]]) -> list[tuple[int, Request, bool]]:
        if final:
            scrub = self._store.manifest.profile.without_passwords
            self._store.log.append((request, scrub(out) if isinstance(out, str) else out) for _, request, out in final)
        for _, request, outcome in final:
            if not isinstance(outcome, str) and self._sampler(request).is_free:
                pace, name = outcome.seconds / _work(request), request.study.instance
                self._pace[name] = 0.8 * self._pace.get(name, pace) + 0.2 * pace
        return [(place, request, isinstance(outcome, str)) for place, request, outcome in final]


def _work(request: Request) -> int:
    return request.new_reads * (request.setting.sweeps or 1)
