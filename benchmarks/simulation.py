"""A simulated pool of any number of cores, against which the real driver runs on a virtual clock.

The driver's own code runs for real, and the clock advances by the time that it takes. Each task also runs for real, in
this process and off the clock, and then occupies a virtual core for as long as it took. Ray's costs are measured on a
real Ray beforehand. What is left out is the network between hosts, and any limit of Ray's head.
"""

import heapq
import itertools
import pickle
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from alf_ray._qubo.encoding import Encoding
from alf_ray._ray.pool import FinishedTask, Pool
from alf_ray._ray.ray_pool import ray_pool
from alf_ray._ray.streaming import Event, Parcel, StreamingTask, pickled, reports_of
from alf_ray._ray.task import Task, evaluate

_TIMED_TASKS = 1000


class RayCosts(NamedTuple):
    """What Ray adds, in seconds."""

    start: float  # until the pool is open
    worker_start: float  # a worker's imports and loading of the kernel, before its first task
    driver_per_task: float
    worker_per_task: float
    driver_per_look: float  # for each task under way, whenever the driver looks for reports


class Recorded(NamedTuple):
    """One report of a task."""

    seconds: float  # since the task's last one
    pickled_report: bytes


@dataclass(frozen=True)
class _Idle:
    """A task that does nothing for so many seconds."""

    seconds: float

    def run(self) -> Generator[None, None, None]:
        yield from ()
        time.sleep(self.seconds)


class _WarmUp:
    """A task that loads what a study needs."""

    def run(self) -> Generator[None, None, None]:
        yield from ()
        import alf_ray._study.search
        import alf_ray._worker.instance_tasks

        problem = alf_ray.Problem.from_arrays([1, 2], [1, 1], "<=", 1, sense="max")
        alf_ray.evaluate(problem, alf_ray.Setting(1), optimum=2, sweeps=1)


def measure_ray() -> RayCosts:
    """Measure Ray's costs on a private Ray with one worker."""
    began = time.perf_counter()
    with ray_pool("local", 1) as pool:
        start = time.perf_counter() - began
        worker_start, _ = _time_tasks(pool, [_WarmUp()])
        seconds, cpu_seconds = _time_tasks(pool, [_Idle(0)] * _TIMED_TASKS)

        for ticket in range(_TIMED_TASKS):
            pool.start(ticket, _Idle(3600), [])
        began = time.thread_time()
        for _ in range(20):
            pool.collect(0)
        per_look = (time.thread_time() - began) / 20 / _TIMED_TASKS
    return RayCosts(start, worker_start, cpu_seconds / _TIMED_TASKS, seconds / _TIMED_TASKS, per_look)


def _time_tasks(pool: Pool, tasks: Sequence[StreamingTask]) -> tuple[float, float]:
    """Run the tasks one after another. Return the time on the clock, and the CPU time of this process."""
    began = time.perf_counter()
    cpu_began = time.process_time()
    for task in tasks:
        pool.start("the task", task, [])
        while not pool.take_events():
            pool.collect(1)
    return time.perf_counter() - began, time.process_time() - cpu_began


class _Arrival(NamedTuple):
    time: float
    number: int  # It breaks ties.
    ticket: Any
    pickled_answer: bytes
    is_streamed: bool


class SimulatedPool(Pool):
    """A pool whose `now` is the virtual time since it was created. The driver has a core of its own."""

    takes_streaming_tasks = True

    def __init__(self, cores: int, costs: RayCosts) -> None:
        self.cores = cores
        self.skipped_seconds = 0.0  # A task adds the time of any work that it only pretends to do.
        self._costs = costs
        self._offset = -time.perf_counter()
        self._free_at: list[float] = []  # a heap, with a time for each core
        self._arrivals: list[_Arrival] = []  # a heap
        self._numbers = itertools.count()
        self._events: list[Event] = []
        self._under_way = 0
        self._packed_keys: set[str] = set()

    def now(self) -> float:
        return time.perf_counter() + self._offset

    def open(self) -> "SimulatedPool":
        """Start the simulated Ray."""
        self._offset += self._costs.start
        self._free_at = [self.now() + self._costs.worker_start] * self.cores
        return self

    def record(self, task: StreamingTask, parcels: Sequence[Parcel]) -> list[Recorded]:
        """Run a streaming task, and return its reports."""
        copy, _ = pickle.loads(pickled(task, parcels))
        reports = reports_of(None, copy, [parcel.content for parcel in parcels])
        recorded = []
        while True:
            seconds, report = self._timed(lambda: next(reports))
            recorded.append(Recorded(seconds, pickle.dumps(report)))
            if report.is_last:
                return recorded

    def start(self, ticket: Any, task: StreamingTask, parcels: Sequence[Parcel]) -> None:
        pickled(task, parcels)  # The driver pays for this and for the parcels.
        for parcel in parcels:
            if parcel.key not in self._packed_keys:
                self._packed_keys.add(parcel.key)
                parcel.pack(parcel.content)
        with self._off_the_clock():
            reports = self.record(task, parcels)
        self._schedule(ticket, reports, is_streamed=True)

    def submit(self, ticket: Any, task: Task, encoding: Encoding) -> None:
        pickle.dumps(task)
        with self._off_the_clock():
            seconds, outcomes = self._timed(lambda: evaluate(task, encoding))
            answer = Recorded(seconds, pickle.dumps(outcomes))
        self._schedule(ticket, [answer], is_streamed=False)

    def collect(self, seconds: float) -> list[FinishedTask]:
        self._offset += 2 * self._costs.driver_per_look * self._under_way  # The real pool looks twice.
        next_arrival = self._arrivals[0].time if self._arrivals else self.now() + seconds
        self._offset += max(0.0, next_arrival - self.now()) if seconds else 0.0
        now = self.now()
        finished = []
        while self._arrivals and self._arrivals[0].time <= now:
            arrival = heapq.heappop(self._arrivals)
            answer = pickle.loads(arrival.pickled_answer)
            if arrival.is_streamed:
                self._events.append(answer._replace(ticket=arrival.ticket))
                self._under_way -= answer.is_last
            else:
                finished.append(FinishedTask(arrival.ticket, answer))
                self._under_way -= 1
        return finished

    def take_events(self) -> list[Event]:
        events = self._events
        self._events = []
        return events

    def _schedule(self, ticket: Any, reports: list[Recorded], is_streamed: bool) -> None:
        """Give the task the core that is free first. Each report costs the driver as much as a whole task."""
        self._offset += self._costs.driver_per_task * len(reports)
        self._under_way += 1
        moment = max(self.now(), heapq.heappop(self._free_at)) + self._costs.worker_per_task
        for report in reports:
            moment += report.seconds
            heapq.heappush(
                self._arrivals, _Arrival(moment, next(self._numbers), ticket, report.pickled_report, is_streamed)
            )
        heapq.heappush(self._free_at, moment)

    def _timed(self, work: Callable[[], Any]) -> tuple[float, Any]:
        self.skipped_seconds = 0.0
        began = time.perf_counter()
        result = work()
        return time.perf_counter() - began + self.skipped_seconds, result

    @contextmanager
    def _off_the_clock(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self._offset -= time.perf_counter() - began
