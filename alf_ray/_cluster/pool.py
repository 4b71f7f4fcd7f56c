"""Where batches run: on Ray, or in this process, with or without threads."""

import os
import pickle
import signal
import threading
from collections.abc import Iterator
from concurrent import futures
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Protocol

import numpy as np

from alf_ray._cluster import connect, task
from alf_ray._cluster.demand import Demand
from alf_ray._errors import RunError
from alf_ray._formulation.encoding import Encoding
from alf_ray._interrupts import threads
from alf_ray._problems.problem import to_bytes

Finished = list[tuple[Any, list[Any]]]
_HEAD_SILENCE_SECONDS = 20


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


class RayPool(Pool):
    def __init__(self, home: str | None, workers: int | None) -> None:
        """Only a private Ray has a `home`."""
        import ray

        self._ray = ray
        # Ray runs a task again when its worker or node is lost.
        self._task = ray.remote(num_cpus=1, max_retries=3)(task.entry_point(home))
        self._instances: dict[str, Any] = {}
        self._tickets: dict[Any, tuple[Any, int]] = {}
        self.cores = int(ray.cluster_resources().get("CPU", 0))
        self.fixed = home is not None
        self._demand = None if self.fixed else Demand(workers)
        self._missed = 0
        self._closed = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    @property
    def head_lost(self) -> bool:
        return self._missed > _HEAD_SILENCE_SECONDS

    def want(self, cores: int) -> None:
        if self._demand:
            self._demand.set(cores)

    def _watch(self) -> None:
        """Follow nodes as they join and leave. Without a head the question hangs, hence a thread for it."""
        asking: threading.Thread | None = None
        while not self._closed.wait(1):
            self._missed += 1
            if asking is None or not asking.is_alive():
                asking = threading.Thread(target=self._count_cores, daemon=True)
                asking.start()
        if asking:
            asking.join(1)

    def _count_cores(self) -> None:
        with suppress(Exception):
            if self._ray.is_initialized():
                self.cores, self._missed = int(self._ray.cluster_resources().get("CPU", 0)), 0

    def submit(self, ticket: Any, batch: task.Task, encoding: Encoding) -> None:
        if batch.digest not in self._instances:  # as an array, a node's workers share one copy
            self._instances[batch.digest] = self._ray.put(np.frombuffer(to_bytes(encoding.problem), np.uint8))
        reference = self._task.remote(pickle.dumps(batch), self._instances[batch.digest])
        self._tickets[reference] = ticket, len(batch.points) if isinstance(batch, task.Batch) else 1

    def collect(self, seconds: float) -> Finished:
        if self.head_lost:
            raise RunError(f"the Ray head has not answered for {_HEAD_SILENCE_SECONDS} s. Finished points are kept.")
        pending = list(self._tickets)
        ready, _ = self._ray.wait(pending, timeout=seconds)
        if ready and len(pending) > 1:
            ready, _ = self._ray.wait(pending, num_returns=len(pending), timeout=0)
        finished: Finished = []
        for reference in ready:
            ticket, count = self._tickets.pop(reference)
            try:
                outcomes = self._ray.get(reference)
            except self._ray.exceptions.RayError as error:
                outcomes = [f"{type(error).__name__}: {' '.join(str(error).split())[-500:]}"] * count
            if isinstance(outcomes, str):
                raise RunError(
                    f"{outcomes}. Install this driver's alf-ray, {task.fingerprint()}, on every node, or send it "
                    "along with `ray job submit --working-dir`."
                )
            finished.append((ticket, outcomes))
        return finished

    def close(self) -> None:
        self._closed.set()
        self._watcher.join()
        if self._demand:
            self._demand.release()
        for reference in [] if self.head_lost else self._tickets:
            with suppress(Exception):
                self._ray.cancel(reference, force=True)


@contextmanager
def ray_pool(address: str | None, workers: int | None) -> Iterator[Pool]:
    """On the caller's own session, else at the address or RAY_ADDRESS, else on a private local Ray."""
    if address in (None, "auto"):  # as Ray itself resolves it
        address = os.environ.get("RAY_ADDRESS") or address
    address = address or "local"
    handler = signal.getsignal(signal.SIGTERM)

    def restore_handler() -> None:
        """Ray replaces it when it starts, and again when it stops."""
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)

    with ExitStack() as stack:
        stack.callback(restore_handler)
        home, joined = None, False
        if not connect.in_session():
            if joined := address != "local":
                connect.join(address)
            else:
                home = os.path.expanduser("~")
                stack.enter_context(connect.local_ray(workers))
        restore_handler()
        pool = RayPool(home, workers)
        try:
            yield pool
        finally:
            pool.close()
            if joined:  # leaving a cluster whose head is gone blocks
                leaving = threading.Thread(target=pool._ray.shutdown, daemon=True)
                leaving.start()
                leaving.join(3)
