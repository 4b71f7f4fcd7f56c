"""The pool that runs tasks on Ray.

On a cluster, a task may be stuck on a host that has been cut off. So a free task that is overdue is sent again. The
pool then has several copies of it under way: the first answer counts, and the other copies are cancelled.
"""

import os
import pickle
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from alf_ray._errors import RunError
from alf_ray._model.archive import to_bytes
from alf_ray._qubo.encoding import Encoding
from alf_ray._ray import connect
from alf_ray._ray.demand import Demand
from alf_ray._ray.faults import describe_ray_error, different_worker_error, overdue_seconds
from alf_ray._ray.hosts import HEAD_SILENCE_SECONDS, HostMonitor, avoiding
from alf_ray._ray.pool import FinishedTask, Pool
from alf_ray._ray.ray_streams import RayStreams
from alf_ray._ray.streaming import Event, Parcel, StreamingTask
from alf_ray._ray.task import PointBatch, Task, make_entry_point, make_preparation

_FREE_TASK_RETRIES = 3  # by Ray itself, when a task's worker or node is lost
_CHECK_SECONDS = 0.2  # between two looks for overdue tasks
_PROBE_AFTER_SECONDS = 2.0  # Once a task has been out for this long, the hosts are asked whether they are still there.

_ObjectRef = Any  # Ray's reference to a stored object, or to the future result of a call


@dataclass(eq=False)
class _PendingTask:
    """A task that has been submitted and has no outcomes yet."""

    ticket: Any
    task: Task
    copies: list[_ObjectRef] = field(default_factory=list)
    sent_at: float = 0.0  # when the latest copy was sent
    avoided_hosts: frozenset[str] = frozenset()  # those that the latest copy is kept away from


class RayPool(Pool):
    """A pool on the Ray that this process is connected to."""

    def __init__(self, user_home: str | None, max_workers: int | None, is_client: bool = False) -> None:
        """`user_home` is given only for a private Ray, which has one host and never grows.

        `is_client` says that this process is connected through Ray Client, which cannot stream.
        """
        import ray

        self._ray = ray
        self.has_fixed_size = user_home is not None
        self.is_on_this_machine = user_home is not None
        self.takes_streaming_tasks = not is_client
        self._monitor = HostMonitor()
        prepare_worker = make_preparation(user_home)
        self._streams = RayStreams(self._monitor, prepare_worker)
        self._run_free = ray.remote(num_cpus=1, max_retries=_FREE_TASK_RETRIES)(make_entry_point(prepare_worker))
        # Only the driver may repeat a paid call.
        self._run_paid = ray.remote(num_cpus=1, max_retries=0)(make_entry_point(prepare_worker))
        self._problems: dict[str, _ObjectRef] = {}  # by digest
        self._pending: dict[_ObjectRef, _PendingTask] = {}  # by the reference of each copy
        self._longest_wait = 0.0  # of any finished task, in seconds
        self._checked_at = 0.0
        self._demand = None if self.has_fixed_size else Demand(max_workers)

    @property
    def cores(self) -> int:  # type: ignore[override]
        return self._monitor.states.cores

    def request_cores(self, cores: int) -> None:
        if self._demand:
            self._demand.set(cores)

    def submit(self, ticket: Any, task: Task, encoding: Encoding) -> None:
        if task.digest not in self._problems:
            # Ray lets the workers of a node share one copy of an array.
            archived_problem = np.frombuffer(to_bytes(encoding.problem), np.uint8)
            self._problems[task.digest] = self._ray.put(archived_problem)
        self._send_copy(_PendingTask(ticket, task))

    def start(self, ticket: Any, task: StreamingTask, parcels: Sequence[Parcel]) -> None:
        self._streams.start(ticket, task, parcels)

    def take_events(self) -> list[Event]:
        events = self._streams.events
        self._streams.events = []
        return events

    def collect(self, seconds: float) -> list[FinishedTask]:
        if self._monitor.is_head_lost:
            raise RunError(f"the Ray head has not answered for {HEAD_SILENCE_SECONDS} s. Finished points are kept.")

        finished = []
        for copy in self._wait_for_copies(seconds):  # One is in neither dict if another copy has just answered.
            if copy in self._streams.by_copy:
                self._streams.receive(copy)
            elif copy in self._pending and (finished_task := self._receive(copy)):
                finished.append(finished_task)
        # This comes last, so that an overdue task has no report under way when the caller starts it again.
        if not self.has_fixed_size and time.monotonic() - self._checked_at > _CHECK_SECONDS:
            self._resend_overdue()
        return finished

    def close(self) -> None:
        """Stop the background threads, withdraw the request for cores, and cancel the tasks that are under way."""
        self._monitor.close()
        if self._demand:
            self._demand.release()
        if self._monitor.is_head_lost:
            return
        self._streams.cancel_all()
        for copy in self._pending:
            with suppress(Exception):
                self._ray.cancel(copy, force=True)

    def _send_copy(self, pending: _PendingTask) -> None:
        """Hand Ray one more copy of the task. A free task is kept away from the hosts that are silent now."""
        task = pending.task
        pending.sent_at = time.monotonic()
        pending.avoided_hosts = self._monitor.states.silent

        function = avoiding(self._run_free, pending.avoided_hosts) if task.free else self._run_paid
        copy = function.remote(pickle.dumps(task), self._problems[task.digest])
        pending.copies.append(copy)
        self._pending[copy] = pending

    def _resend_overdue(self) -> None:
        """Send again each free task that may be stranded, and each late one for which a core is idle."""
        now = time.monotonic()
        self._checked_at = now
        hosts = self._monitor.states
        distinct_tasks = dict.fromkeys(self._pending.values())
        free_tasks = [pending for pending in distinct_tasks if pending.task.free]
        longest_silence = max([self._streams.silence(), *(now - pending.sent_at for pending in free_tasks)])
        self._monitor.probe_all = longest_silence > _PROBE_AFTER_SECONDS
        if not hosts.answering:
            return

        idle_cores = hosts.cores - len(free_tasks) - len(self._streams)
        for pending in free_tasks:
            is_late = now - pending.sent_at > overdue_seconds(self._longest_wait, len(pending.copies))
            if hosts.may_strand(pending.avoided_hosts) or (idle_cores > 0 and is_late):
                self._send_copy(pending)
                idle_cores -= 1
        self._streams.find_overdue(hosts, idle_cores)

    def _wait_for_copies(self, seconds: float) -> list[_ObjectRef]:
        """Wait up to `seconds` for one copy to answer, and return all that have by then."""
        copies = [*self._pending, *self._streams.by_copy]
        ended, _ = self._ray.wait(copies, num_returns=1, timeout=seconds)
        if ended and len(copies) > 1:
            ended, _ = self._ray.wait(copies, num_returns=len(copies), timeout=0)
        return ended

    def _receive(self, copy: _ObjectRef) -> FinishedTask | None:
        """Take the answer of a copy that has ended. Return None if it failed, and another copy may still succeed."""
        pending = self._pending.pop(copy)
        pending.copies.remove(copy)
        try:
            answer = self._ray.get(copy)
        except self._ray.exceptions.RayError as error:
            if pending.copies:
                return None
            answer = _failed_outcomes(pending.task, error)
        if isinstance(answer, str):  # The worker's alf-ray is missing or different.
            raise different_worker_error(answer)

        self._longest_wait = max(self._longest_wait, time.monotonic() - pending.sent_at)
        for spare_copy in pending.copies:
            del self._pending[spare_copy]
            self._ray.cancel(spare_copy)
        return FinishedTask(pending.ticket, answer)


def _failed_outcomes(task: Task, error: Exception) -> list[str]:
    """Return the error's message, once for each outcome that the task should have had."""
    count = len(task.points) if isinstance(task, PointBatch) else 1
    return [describe_ray_error(error)] * count


@contextmanager
def ray_pool(address: str | None, workers: int | None) -> Iterator[Pool]:
    """Open a pool on the caller's own Ray session, or else on the cluster at the address, or else on a private Ray."""
    address = _resolve_address(address)
    sigterm_handler = signal.getsignal(signal.SIGTERM)

    with connect.exclusive_ray_access(), ExitStack() as stack:
        stack.callback(_restore_sigterm_handler, sigterm_handler)
        needs_session = not connect.has_ray_session()
        joins_cluster = needs_session and address != "local"
        user_home = None
        if joins_cluster:
            connect.join_cluster(address)
        elif needs_session:
            user_home = os.path.expanduser("~")
            stack.enter_context(connect.private_ray(workers))
        _restore_sigterm_handler(sigterm_handler)

        pool = RayPool(user_home, workers, is_client=connect.is_ray_client())
        try:
            yield pool
        finally:
            pool.close()
            if joins_cluster:
                connect.leave_cluster()


def _resolve_address(address: str | None) -> str:
    """Return the address to use, or "local". As in Ray itself, RAY_ADDRESS stands in for none and for "auto"."""
    if address in (None, "auto"):
        address = os.environ.get("RAY_ADDRESS") or address
    return address or "local"


def _restore_sigterm_handler(handler: Any) -> None:
    """Put the caller's handler back. Ray replaces it when it starts, and again when it stops."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    if handler is not None and is_main_thread:
        signal.signal(signal.SIGTERM, handler)
