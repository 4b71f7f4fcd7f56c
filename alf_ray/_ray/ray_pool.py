"""The pool that runs tasks on Ray.

On a cluster, a task may be stuck on a host that has been cut off. So a free task that is overdue is sent again. The
pool then has several copies of it under way: the first answer counts, and the other copies are cancelled.
"""

import os
import pickle
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from alf_ray._errors import RunError
from alf_ray._model.archive import to_bytes
from alf_ray._qubo.encoding import Encoding
from alf_ray._ray import connect
from alf_ray._ray.demand import Demand
from alf_ray._ray.hosts import HEAD_SILENCE_SECONDS, HostMonitor, HostStates
from alf_ray._ray.pool import FinishedTask, Pool
from alf_ray._ray.task import PointBatch, Task, fingerprint, make_entry_point

_FREE_TASK_RETRIES = 3  # by Ray itself, when a task's worker or node is lost
_CHECK_SECONDS = 0.2  # between two looks for overdue tasks
_PROBE_AFTER_SECONDS = 2.0  # Once a task has been out for this long, the hosts are asked whether they are still there.
# On a host that answers, a task is late after so many times the longest wait so far, but never sooner than this.
_LATE_FACTOR = 4
_MIN_LATE_SECONDS = 8.0
_MAX_ERROR_CHARACTERS = 500

_ObjectRef = Any  # Ray's reference to a stored object, or to the future result of a call


@dataclass(eq=False)
class _PendingTask:
    """A task that has been submitted and has no outcomes yet."""

    ticket: Any
    task: Task
    copies: list[_ObjectRef] = field(default_factory=list)
    sent_at: float = 0.0  # when the latest copy was sent
    avoided_hosts: frozenset[str] = frozenset()  # those that the latest copy is kept away from

    def may_be_stranded(self, hosts: HostStates) -> bool:
        """Return whether the latest copy may be on a silent host, or has no host left that it may run on.

        Ray does not say where a task is. So the copy may be on any host that fell silent after it was sent.
        """
        newly_silent = hosts.silent - self.avoided_hosts
        allowed = hosts.answering - self.avoided_hosts
        return bool(newly_silent) or not allowed


class RayPool(Pool):
    """A pool on the Ray that this process is connected to."""

    def __init__(self, user_home: str | None, max_workers: int | None) -> None:
        """`user_home` is given only for a private Ray, which has one host and never grows."""
        import ray

        self._ray = ray
        self.has_fixed_size = user_home is not None
        self._monitor = HostMonitor()
        self._run_free = ray.remote(num_cpus=1, max_retries=_FREE_TASK_RETRIES)(make_entry_point(user_home))
        # Only the driver may repeat a paid call.
        self._run_paid = ray.remote(num_cpus=1, max_retries=0)(make_entry_point(user_home))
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

    def collect(self, seconds: float) -> list[FinishedTask]:
        if self._monitor.is_head_lost:
            raise RunError(f"the Ray head has not answered for {HEAD_SILENCE_SECONDS} s. Finished points are kept.")
        if not self.has_fixed_size and time.monotonic() - self._checked_at > _CHECK_SECONDS:
            self._resend_overdue()

        finished = []
        for copy in self._wait_for_copies(seconds):
            if copy not in self._pending:  # Another copy of its task has just answered.
                continue
            finished_task = self._receive(copy)
            if finished_task:
                finished.append(finished_task)
        return finished

    def close(self) -> None:
        """Stop the background threads, withdraw the request for cores, and cancel the tasks that are under way."""
        self._monitor.close()
        if self._demand:
            self._demand.release()
        if self._monitor.is_head_lost:
            return
        for copy in self._pending:
            with suppress(Exception):
                self._ray.cancel(copy, force=True)

    def _send_copy(self, pending: _PendingTask) -> None:
        """Hand Ray one more copy of the task. A free task is kept away from the hosts that are silent now."""
        task = pending.task
        pending.sent_at = time.monotonic()
        pending.avoided_hosts = self._monitor.states.silent

        function = self._run_free if task.free else self._run_paid
        if task.free and pending.avoided_hosts:
            node_ids = ",".join(sorted(pending.avoided_hosts))
            selector = {"ray.io/node-id": f"!in({node_ids})"}
            # Without SPREAD, Ray first turns to a host that already has the problem, whatever the selector says.
            function = function.options(label_selector=selector, scheduling_strategy="SPREAD")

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
        self._monitor.probe_all = any(now - pending.sent_at > _PROBE_AFTER_SECONDS for pending in free_tasks)
        if not hosts.answering:
            return

        idle_cores = hosts.cores - len(free_tasks)
        for pending in free_tasks:
            if pending.may_be_stranded(hosts) or (idle_cores > 0 and self._is_late(pending, now)):
                self._send_copy(pending)
                idle_cores -= 1

    def _is_late(self, pending: _PendingTask, now: float) -> bool:
        """Return whether the latest copy takes far longer than any task so far. Each copy doubles the time allowed."""
        if not self._longest_wait:  # Until a task has finished, nothing tells how long one takes.
            return False
        first_allowance = max(_MIN_LATE_SECONDS, _LATE_FACTOR * self._longest_wait)
        allowance = first_allowance * 2 ** (len(pending.copies) - 1)
        return now - pending.sent_at > allowance

    def _wait_for_copies(self, seconds: float) -> list[_ObjectRef]:
        """Wait up to `seconds` for one copy to end, and return all that have ended by then."""
        copies = list(self._pending)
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
            raise RunError(
                f"{answer}. Install this driver's alf-ray, {fingerprint()}, on every node, or send it "
                "along with `ray job submit --working-dir`."
            )

        self._longest_wait = max(self._longest_wait, time.monotonic() - pending.sent_at)
        for spare_copy in pending.copies:
            del self._pending[spare_copy]
            self._ray.cancel(spare_copy)
        return FinishedTask(pending.ticket, answer)


def _failed_outcomes(task: Task, error: Exception) -> list[str]:
    """Return the error's message, once for each outcome that the task should have had."""
    one_line = " ".join(str(error).split())
    message = f"{type(error).__name__}: {one_line[-_MAX_ERROR_CHARACTERS:]}"  # A traceback ends with the cause.
    count = len(task.points) if isinstance(task, PointBatch) else 1
    return [message] * count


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

        pool = RayPool(user_home, workers)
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
