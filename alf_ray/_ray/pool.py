"""Where batches run, and the pools within this process: with or without threads."""

import os
from collections.abc import Iterator
from concurrent import futures
from contextlib import contextmanager
from typing import Any, Protocol

from alf_ray._interrupts import threads
from alf_ray._qubo.encoding import Encoding
from alf_ray._ray import task

Finished = list[tuple[Any, list[Any]]]


class Pool(Protocol):
    cores: int
    fixed: bool = True  # whether it never grows

    def want(self, cores: int) -> None:
        """Say how many cores could be used now."""
        return None

    def submit(self, ticket: Any, batch: task.Task, encoding: Encoding) -> None: ...

    def collect(self, seconds: float) -> Finished:
        """The tickets and outcomes of finished batches, waiting this long for the first."""


class InProcess(Pool):
    """For `tune`, whose points follow one another: Ray would only add its start-up."""

    cores = 1

    def __init__(self) -> None:
        self._finished: Finished = []

    def submit(self, ticket: Any, batch: task.Task, encoding: Encoding) -> None:
        self._finished.append((ticket, task.evaluate(batch, encoding)))

    def collect(self, seconds: float) -> Finished:
        finished, self._finished = self._finished, []
        return finished


class Threads(Pool):
    """For `fit` on one machine, which is over before Ray would have started. The kernel releases the GIL."""

    def __init__(self, executor: futures.Executor, cores: int) -> None:
        self._executor, self.cores = executor, cores
        self._tickets: dict[futures.Future, Any] = {}

    def submit(self, ticket: Any, batch: task.Task, encoding: Encoding) -> None:
        self._tickets[self._executor.submit(task.evaluate, batch, encoding)] = ticket

    def collect(self, seconds: float) -> Finished:
        done, _ = futures.wait(self._tickets, seconds, futures.FIRST_COMPLETED)
        return [(self._tickets.pop(future), future.result()) for future in done]


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def thread_pool() -> Iterator[Pool]:
    with threads(cores := local_cores()) as executor:
        yield Threads(executor, cores)
