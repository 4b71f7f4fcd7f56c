"""The points of the searches that run on the driver: handing them to the pool, and storing what comes back."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from alf_ray._driver.agenda import Agenda, Source
from alf_ray._ray.pool import FinishedTask, Pool
from alf_ray._ray.task import ATTEMPTS, PointBatch, PointOutcome
from alf_ray._samplers import Sampler
from alf_ray._samplers.point import Request
from alf_ray._samplers.reads import Reads, Samples, join_samples, judge_samples
from alf_ray._store.store import Store
from alf_ray._strategies.picks import is_adaptive

_TASK_SECONDS = 0.25  # some hundred times Ray's cost per task, and little to lose when a node goes
_LARGEST_BATCH = 256
_FLIP_SECONDS = 2e-9  # about the least that the kernel takes. It stands in until a point has been timed
_PLANNING_SECONDS = 0.05  # the most that the driver spends on picks and plans before it feeds the workers again
_WEIGHT_OF_NEW_PACE = 0.2


class _Asked(NamedTuple):
    place: int  # of its source, in the agenda
    request: Request


class _Answer(NamedTuple):
    asked: _Asked
    failed: bool


@dataclass(eq=False)
class _Shipment:
    """Points of one strategy on one instance that travel together: several in one task, or one in several."""

    asked: list[_Asked]
    pieces: int = 1
    outcomes_by_piece: dict[int, list[PointOutcome]] = field(default_factory=dict)

    @property
    def first(self) -> Request:
        return self.asked[0].request


def batch_size(seconds_per_point: float | None, remaining: int, cores: int) -> int:
    """Return enough points to outweigh a task's overhead, and few enough that every core gets several tasks."""
    if seconds_per_point is None:
        return 1
    worthwhile = int(_TASK_SECONDS / max(seconds_per_point, 1e-6))
    return max(1, min(worthwhile, math.ceil(remaining / (4 * cores)), _LARGEST_BATCH))


class Dispatcher:
    """Serves some sources. The ticket of each of its tasks begins with the dispatcher itself."""

    def __init__(self, store: Store, pool: Pool, on_point: Callable[[Request, float], None]) -> None:
        """`on_point` gets each request once it is stored, with the seconds of its annealing."""
        self.agenda = Agenda()
        self.in_flight = 0  # tasks
        self._store = store
        self._pool = pool
        self._on_point = on_point
        self._on_change: dict[int, Callable[[], None]] = {}  # by place
        self._retries: deque[_Shipment] = deque()
        # These are stored, but not yet told to their sources. A source plans when told, so the workers are fed first.
        self._answers: deque[_Answer] = deque()
        self._paces: dict[str, float] = {}  # by instance: the seconds of one sweep of one read
        self._attempts: Counter[tuple] = Counter()

    @property
    def offered(self) -> int:
        """How many requests could start now."""
        return self.agenda.offered + len(self._retries)

    @property
    def has_answers(self) -> bool:
        return bool(self._answers)

    def add(self, source: Source, on_change: Callable[[], None]) -> None:
        """Serve a source. `on_change` is called whenever it has been answered, and once more when it is over."""
        if source.remaining:
            self._on_change[self.agenda.add(source)] = on_change
        else:
            on_change()

    def feed(self, room: int, cores: int, may_share: bool) -> bool:
        """Submit up to so many tasks. Return whether time ran out before the room or the work did.

        With `may_share`, room that no other point wants goes to pieces of the costly ones.
        """
        shipments: list[_Shipment] = []
        deadline = time.monotonic() + _PLANNING_SECONDS
        is_out_of_time = False
        while len(shipments) < room and not is_out_of_time and (shipment := self._next_shipment(cores)):
            shipments.append(shipment)
            is_out_of_time = time.monotonic() > deadline
        for shipment in shipments:
            if may_share and cores > 1 and not is_out_of_time:
                shipment.pieces = min(room // len(shipments), self._most_pieces(shipment))
            self._submit(shipment)
        return is_out_of_time

    def receive(self, finished_tasks: list[FinishedTask]) -> None:
        """Store the outcomes of these tasks, apart from the failures that are tried again."""
        final: list[tuple[_Asked, Reads | str]] = []
        for (_, shipment, piece), outcomes in finished_tasks:
            self.in_flight -= 1
            shipment.outcomes_by_piece[piece] = outcomes
            if len(shipment.outcomes_by_piece) < shipment.pieces:
                continue
            for asked, outcome in zip(shipment.asked, self._joined_outcomes(shipment), strict=True):
                if not isinstance(outcome, str):
                    final.append((asked, outcome))
                elif self._may_retry(asked.request):
                    self._retries.append(_Shipment([asked]))  # alone, in case a neighbour brought the worker down
                else:
                    final.append((asked, self._store.manifest.profile.without_passwords(outcome)))
        if final:
            self._store.log.append((asked.request, outcome) for asked, outcome in final)
        for asked, outcome in final:
            self._note(asked, outcome)

    def tell_sources(self) -> None:
        """Tell the sources of their stored points, for as long as the workers can be left alone."""
        deadline = time.monotonic() + _PLANNING_SECONDS
        while self._answers and time.monotonic() < deadline:
            (place, request), failed = self._answers.popleft()
            self.agenda.answer(place, request, failed)
            self._note_change(place)

    def _note_change(self, place: int) -> None:
        on_change = self._on_change[place]
        if not self.agenda.sources[place].remaining:
            self.agenda.remove(place)
            del self._on_change[place]
        on_change()

    def _note(self, asked: _Asked, outcome: Reads | str) -> None:
        request = asked.request
        self._answers.append(_Answer(asked, failed=isinstance(outcome, str)))
        self._on_point(request, 0.0 if isinstance(outcome, str) else outcome.seconds)
        if not isinstance(outcome, str) and self._sampler(request).is_free:
            pace = outcome.seconds / _sweeps_of(request)
            known_pace = self._paces.get(request.study.instance, pace)
            self._paces[request.study.instance] = known_pace + _WEIGHT_OF_NEW_PACE * (pace - known_pace)

    def _next_shipment(self, cores: int) -> _Shipment | None:
        """Return the next requests that can travel together, or None if there are none."""
        if self._retries:
            return self._retries.popleft()
        agenda = self.agenda
        shipment = _Shipment([])
        size = 1
        most_sweeps = 0
        fair_share = agenda.offered // cores + 1  # A generation must reach every core.
        while len(shipment.asked) < size and (place := agenda.first()) is not None:
            study = agenda.sources[place].study
            if shipment.asked and study._replace(repeat=0) != shipment.first.study._replace(repeat=0):
                break
            request = agenda.ask_first(cores)
            if request is None:
                self._note_change(place)  # Its replay may have ended it.
                continue
            shipment.asked.append(_Asked(place, request))
            most_sweeps = max(most_sweeps, _sweeps_of(request))
            if study.instance in self._paces and self._may_wait_for_others(request):
                point_seconds = self._paces[study.instance] * most_sweeps
                size = min(fair_share, batch_size(point_seconds, agenda.remaining, cores))
        return shipment if shipment.asked else None

    def _may_wait_for_others(self, request: Request) -> bool:
        """TPE waits on each result, and a paid call should be stored the moment that it returns."""
        is_awaited = is_adaptive(self._store.strategy(request.study)) and not request.fresh
        return self._store.sampler(request.study).is_free and not is_awaited

    def _most_pieces(self, shipment: _Shipment) -> int:
        """Return the most tasks that the shipment is worth."""
        if len(shipment.asked) > 1:
            return 1
        request = shipment.first
        pace = self._paces.get(request.study.instance) or _FLIP_SECONDS * self._store.encoding(request.study).size
        worthwhile = int(pace * _sweeps_of(request) / _TASK_SECONDS)
        return max(1, min(worthwhile, self._sampler(request).most_pieces(request.new_reads)))

    def _sampler(self, request: Request) -> Sampler:
        return self._store.sampler(request.study).for_spec(request.spec)

    def _submit(self, shipment: _Shipment) -> None:
        settings = self._store.settings
        study = shipment.first.study
        encoding = self._store.encoding(study)
        digest = encoding.problem.digest
        formulation = settings.formulation_of(self._store.strategy(study))
        requests = [asked.request for asked in shipment.asked]
        points = [(request.spec, request.new_reads, request.seed(settings.seed, digest)) for request in requests]
        for piece in range(shipment.pieces):
            batch = PointBatch(digest, formulation, self._sampler(shipment.first), points, (piece, shipment.pieces))
            self._pool.submit((self, shipment, piece), batch, encoding)
            self.in_flight += 1

    def _joined_outcomes(self, shipment: _Shipment) -> list[Reads | str]:
        """Return an outcome for each request. A point fails with any of its pieces."""
        outcomes = [outcome for piece in range(shipment.pieces) for outcome in shipment.outcomes_by_piece[piece]]
        parts = [outcome for outcome in outcomes if isinstance(outcome, Samples)]
        if len(parts) < shipment.pieces:
            return [outcome for outcome in outcomes if not isinstance(outcome, Samples)][: len(shipment.asked)]
        spec = shipment.first.spec
        encoding = spec.encoding(self._store.encoding(shipment.first.study))
        return [judge_samples(encoding, spec.setting, join_samples(encoding.problem, parts))]

    def _may_retry(self, request: Request) -> bool:
        """Count a failed attempt. A call that counts against the user's limit is never repeated."""
        key = (request.study, request.trial_name, request.step, request.reads)
        self._attempts[key] += 1
        is_counted = self._store.strategy(request.study).most_calls() and not self._sampler(request).is_free
        return self._attempts[key] < ATTEMPTS and not is_counted


def _sweeps_of(request: Request) -> int:
    return request.new_reads * (request.setting.sweeps or 1)
