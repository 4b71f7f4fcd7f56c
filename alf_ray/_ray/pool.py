"""The interface of a pool, which runs tasks, and the two pools that need no Ray.

The caller submits each task with a ticket: any object by which it recognises the task when the outcomes come back.
"""

import os
from collections.abc import Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from typing import Any, NamedTuple

from alf_ray._interrupts import abandonable_threads
from alf_ray._qubo.encoding import Encoding
from alf_ray._ray.streaming import Event, Parcel, StreamingTask
from alf_ray._ray.task import Task, evaluate


class FinishedTask(NamedTuple):
    ticket: Any
    outcomes: list[Any]


class Pool:
    """Something that takes tasks, and later hands back their outcomes, in any order."""

    cores: int
    has_fixed_size: bool = True  # whether the number of cores never grows
    is_on_this_machine: bool = True  # whether its tasks can read the output folder
    takes_streaming_tasks: bool = False  # If it does not, the caller runs those itself.

    def request_cores(self, cores: int) -> None:
        """Say how many cores could be used now. Only a pool that can grow does anything with that."""
        return None

    def submit(self, ticket: Any, task: Task, encoding: Encoding) -> None:
        """Start or queue a task on the problem that `encoding` holds."""
        raise NotImplementedError

    def collect(self, seconds: float) -> list[FinishedTask]:
        """Return the tasks that have finished since the last call. Wait up to `seconds` if there is none yet."""
        raise NotImplementedError

    def start(self, ticket: Any, task: StreamingTask, parcels: Sequence[Parcel]) -> None:
        """Start or queue a streaming task. Its ticket must be hashable."""
        raise NotImplementedError

    def take_events(self) -> list[Event]:
        """Return what `collect` has heard of the streaming tasks since the last call."""
        return []


def flight_limit(pool: Pool, workers: int | None) -> int:
    """Return the most tasks at a time: two a core, so that none waits for the driver.

    But an autoscaler takes each waiting task as a call for a core. So only a pool of just that size may pass `workers`.
    """
    limit = 2 * max(1, pool.cores)
    return limit if workers is None or (pool.has_fixed_size and pool.cores <= workers) else min(limit, workers)


class InProcessPool(Pool):
    """A pool that runs each task as it is submitted.

    It suits `tune`, whose points follow one another, so that Ray would only add its start-up time.
    """

    cores = 1

    def __init__(self) -> None:
        self._finished: list[FinishedTask] = []

    def submit(self, ticket: Any, task: Task, encoding: Encoding) -> None:
        outcomes = evaluate(task, encoding)
        self._finished.append(FinishedTask(ticket, outcomes))

    def collect(self, seconds: float) -> list[FinishedTask]:
        finished = self._finished
        self._finished = []
        return finished


class ThreadPool(Pool):
    """A pool of threads, which run in parallel because the kernel releases the GIL.

    It suits `fit` on one machine, which is over before Ray would have started.
    """

    def __init__(self, executor: futures.Executor, cores: int) -> None:
        self.cores = cores
        self._executor = executor
        self._tickets: dict[futures.Future, Any] = {}

    def submit(self, ticket: Any, task: Task, encoding: Encoding) -> None:
        future = self._executor.submit(evaluate, task, encoding)
        self._tickets[future] = ticket

    def collect(self, seconds: float) -> list[FinishedTask]:
        done, _ = futures.wait(self._tickets, timeout=seconds, return_when=futures.FIRST_COMPLETED)
        finished = []
        for future in done:
            ticket = self._tickets.pop(future)
            finished.append(FinishedTask(ticket, future.result()))
        return finished


def local_cores() -> int:
    """Return the number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def thread_pool() -> Iterator[Pool]:
    """Open a pool with one thread for each of this machine's cores."""
    cores = local_cores()
    with abandonable_threads(cores) as executor:
        yield ThreadPool(executor, cores)
