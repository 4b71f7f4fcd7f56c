"""The driver's loop. It keeps the pool full from a queue of work, and passes on what comes back.

It knows nothing of studies or instances: course.py says what work there is, and what follows from it.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from alf_ray._driver.agenda import Source
from alf_ray._driver.dispatch import Dispatcher
from alf_ray._ray.pool import Pool, flight_limit
from alf_ray._ray.streaming import Event, Overdue, Parcel, ParcelError, Report, StreamingTask, reports_of
from alf_ray._ray.task import ATTEMPTS
from alf_ray._samplers.point import Request
from alf_ray._store.store import Store
from alf_ray._text import warn

_POLL_SECONDS = 0.25  # the longest wait for a task before the progress is shown again
_GROWN_CLUSTER_CORES = 64  # A cluster that can grow is planned for as if it had at least so many.

Rank = tuple[int, ...]  # Work of a lower rank begins first.


@dataclass(eq=False)
class Assignment:
    """A streaming task, with what the driver does about it."""

    subject: str  # for a message
    make_task: Callable[[bool], StreamingTask]  # from the store as it is now, and whether the task can read its file
    parcels: Sequence[Parcel]
    on_end: Callable[[Any], None]  # gets its last report
    on_report: Callable[[Any], None] = lambda _: None
    fall_back: Callable[[], None] | None = None  # if the workers fail. By default the driver runs the task itself
    losses: int = 0  # in a row, without a report


@dataclass(order=True)
class _Waiting:
    rank: Rank
    number: int
    begin: Callable[[], None] = field(compare=False)
    width: int = field(compare=False)


class Scheduler:
    """Runs streaming tasks, and the points of the sources that stay on the driver."""

    def __init__(self, store: Store, pool: Pool, workers: int | None, on_point: Callable[[Request, float], None]):
        """`workers` is the most cores to use. `Dispatcher` explains `on_point`."""
        self.pool = pool
        self._store = store
        self._workers = workers
        self._on_point = on_point
        self._queue: list[_Waiting] = []  # a heap
        self._numbers = itertools.count()
        self._waiting_width = 0
        self._streaming_count = 0
        self._dispatchers: dict[float, Dispatcher] = {}  # by their samplers' limit on tasks at a time
        self._warned_causes: set[str] = set()

    # Adding work

    def enqueue(self, rank: Rank, begin: Callable[[], None], width: int = 1) -> None:
        """Have `begin` called when there is room. `width` is the number of cores that its work could use."""
        heapq.heappush(self._queue, _Waiting(rank, next(self._numbers), begin, width))
        self._waiting_width += width

    def start(self, assignment: Assignment) -> None:
        """Start a streaming task now: on a worker if the pool takes such tasks, and else in this process."""
        if not self.pool.takes_streaming_tasks:
            self.run_here(assignment)
            return
        try:
            self._send(assignment)
        except ParcelError as error:
            self._fall_back(assignment, str(error))
        else:
            self._streaming_count += 1

    def run_here(self, assignment: Assignment) -> None:
        """Run a streaming task to its end in this process."""
        contents = [parcel.content for parcel in assignment.parcels]
        for report in reports_of(assignment, assignment.make_task(True), contents):
            if report.is_last:
                assignment.on_end(report.content)
            else:
                assignment.on_report(report.content)

    def serve(self, source: Source, on_change: Callable[[], None]) -> None:
        """Have the pool make the points that a source asks for. `Dispatcher.add` explains `on_change`."""
        limit = self._store.sampler(source.study).max_concurrent or math.inf
        if limit not in self._dispatchers:
            self._dispatchers[limit] = Dispatcher(self._store, self.pool, self._on_point)
        self._dispatchers[limit].add(source, on_change)

    # What is under way

    @property
    def in_flight(self) -> int:
        return self._streaming_count + sum(dispatcher.in_flight for dispatcher in self._dispatchers.values())

    @property
    def driver_points(self) -> int:
        """A bound on the points that the driver's own sources have yet to get."""
        return sum(dispatcher.agenda.remaining for dispatcher in self._dispatchers.values())

    @property
    def cores(self) -> int:
        """The cores that may be used now."""
        return min(self.pool.cores, self._workers or self.pool.cores)

    @property
    def planned_cores(self) -> int:
        """The cores to plan for."""
        if self.pool.has_fixed_size:
            return max(1, self.cores)
        return self._workers or max(self.pool.cores, _GROWN_CLUSTER_CORES)

    @property
    def is_busy(self) -> bool:
        has_sources = any(dispatcher.agenda.sources for dispatcher in self._dispatchers.values())
        return bool(self._queue or self._streaming_count or has_sources)

    # The loop

    def turn(self) -> int:
        """Fill the pool, wait a moment, and take in what has come back. Return how many tasks it had meanwhile."""
        was_cut_short = self._feed()
        task_count = self.in_flight
        dispatchers = list(self._dispatchers.values())
        has_more_to_do = was_cut_short or any(dispatcher.has_answers for dispatcher in dispatchers)
        finished_tasks = self.pool.collect(0 if has_more_to_do or not self.in_flight else _POLL_SECONDS)
        for dispatcher in dispatchers:
            dispatcher.receive([finished for finished in finished_tasks if finished.ticket[0] is dispatcher])
        for event in self.pool.take_events():
            self._handle(event)

        # Sources plan when they are told of their points. If there is work enough whatever they plan, that goes first.
        if any(dispatcher.has_answers for dispatcher in dispatchers) and self._offered() > self.pool.cores:
            self._feed()
        for dispatcher in dispatchers:
            dispatcher.tell_sources()
        return task_count

    def _feed(self) -> bool:
        """Fill the pool. Return whether time ran out before the room or the work did."""
        limit = flight_limit(self.pool, self._workers)
        self.pool.request_cores(self.in_flight + self._offered() + self._waiting_width)
        # The driver's own sources began earlier than anything in the queue, so room is left for what they offer.
        while self._queue and self.in_flight + self._offered() < limit:
            waiting = heapq.heappop(self._queue)
            self._waiting_width -= waiting.width
            waiting.begin()

        was_cut_short = False
        for most_tasks, dispatcher in list(self._dispatchers.items()):
            room = int(min(limit - self.in_flight, self._room_within(most_tasks)))
            cores = int(min(max(1, self.pool.cores), limit, most_tasks))
            was_cut_short |= dispatcher.feed(room, cores, may_share=not self._queue)
        return was_cut_short

    def _offered(self) -> int:
        """Return how many requests of the driver's own sources could start now, within their samplers' limits."""
        return int(sum(min(one.offered, self._room_within(limit)) for limit, one in self._dispatchers.items()))

    def _room_within(self, most_tasks: float) -> float:
        """Return how many more tasks a sampler with this limit may have.

        Samplers with different limits take turns, since they may call the same machine.
        """
        if most_tasks == math.inf:
            return math.inf
        others = (one for limit, one in self._dispatchers.items() if limit not in (most_tasks, math.inf))
        if any(other.in_flight for other in others):
            return 0
        return most_tasks - self._dispatchers[most_tasks].in_flight

    def _send(self, assignment: Assignment) -> None:
        self.pool.start(assignment, assignment.make_task(self.pool.is_on_this_machine), assignment.parcels)

    def _handle(self, event: Event) -> None:
        assignment: Assignment = event.ticket
        if isinstance(event, Overdue):
            self._send(assignment)
        elif not isinstance(event, Report):
            assignment.losses += 1
            if event.was_lost and assignment.losses < ATTEMPTS:
                self._send(assignment)
            else:
                self._streaming_count -= 1
                self._fall_back(assignment, event.cause)
        elif event.is_last:
            self._streaming_count -= 1
            assignment.on_end(event.content)
        else:
            assignment.losses = 0
            assignment.on_report(event.content)

    def _fall_back(self, assignment: Assignment, cause: str) -> None:
        """Do on the driver what the workers could not. An error that is not theirs alone is then reported as usual."""
        cause = self._store.manifest.profile.without_passwords(cause)
        if cause not in self._warned_causes:
            self._warned_causes.add(cause)
            warn(f"{assignment.subject} failed on a worker, so the driver takes it over. The cause: {cause}")
        if assignment.fall_back:
            assignment.fall_back()
        else:
            self.run_here(assignment)
