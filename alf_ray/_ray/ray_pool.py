"""Batches as Ray tasks. One that costs nothing is sent again when it is overdue, and its first answer counts."""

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
from alf_ray._random_state import own_random_state
from alf_ray._ray import connect, task
from alf_ray._ray.demand import Demand
from alf_ray._ray.hosts import HEAD_SILENCE_SECONDS, Hosts
from alf_ray._ray.pool import Finished, Pool

_SUSPICIOUS_SECONDS = 2.0  # after which the hosts are asked whether they are still there
_OVERDUE_SECONDS, _OVERDUE_FACTOR = 8.0, 4  # on a host that answers: at least, and times the longest wait so far


@dataclass(eq=False)
class _Sent:
    ticket: Any
    batch: task.Task
    time: float = 0.0  # of its latest copy
    avoids: frozenset[str] = frozenset()  # the hosts that this copy is kept from
    copies: list[Any] = field(default_factory=list)  # Ray's references


class RayPool(Pool):
    def __init__(self, home: str | None, workers: int | None) -> None:
        """Only a private Ray has a `home`."""
        import ray

        self._ray, self.fixed, self._hosts = ray, home is not None, Hosts()
        # Ray runs a task again when its worker or node is lost. Only the driver repeats a paid call.
        self._free, self._paid = (ray.remote(num_cpus=1, max_retries=n)(task.entry_point(home)) for n in (3, 0))
        self._instances: dict[str, Any] = {}
        self._sent: dict[Any, _Sent] = {}  # by the reference of each copy
        self._longest = self._checked = 0.0
        self._demand = None if self.fixed else Demand(workers)

    @property
    def cores(self) -> int:  # type: ignore[override]
        return self._hosts.state.cores

    def want(self, cores: int) -> None:
        if self._demand:
            self._demand.set(cores)

    def submit(self, ticket: Any, batch: task.Task, encoding: Encoding) -> None:
        if batch.digest not in self._instances:  # as an array, a node's workers share one copy
            self._instances[batch.digest] = self._ray.put(np.frombuffer(to_bytes(encoding.problem), np.uint8))
        self._send(_Sent(ticket, batch))

    def collect(self, seconds: float) -> Finished:
        if self._hosts.head_lost:
            raise RunError(f"the Ray head has not answered for {HEAD_SILENCE_SECONDS} s. Finished points are kept.")
        if not self.fixed and time.monotonic() - self._checked > 0.2:
            self._send_overdue()
        pending = list(self._sent)
        ready, _ = self._ray.wait(pending, timeout=seconds)
        if ready and len(pending) > 1:
            ready, _ = self._ray.wait(pending, num_returns=len(pending), timeout=0)
        return [done for reference in ready if reference in self._sent and (done := self._take(reference))]

    def close(self) -> None:
        self._hosts.close()
        if self._demand:
            self._demand.release()
        for reference in [] if self._hosts.head_lost else self._sent:
            with suppress(Exception):
                self._ray.cancel(reference, force=True)

    def _send(self, sent: _Sent) -> None:
        function = self._free if sent.batch.free else self._paid
        sent.time, sent.avoids = time.monotonic(), self._hosts.state.silent
        if sent.avoids and sent.batch.free:
            # By default Ray first turns to a host that has the instance, whatever the selector says.
            others = {"ray.io/node-id": f"!in({','.join(sorted(sent.avoids))})"}
            function = function.options(label_selector=others, scheduling_strategy="SPREAD")
        sent.copies.append(function.remote(pickle.dumps(sent.batch), self._instances[sent.batch.digest]))
        self._sent[sent.copies[-1]] = sent

    def _send_overdue(self) -> None:
        """Ray does not say where a task is. So any may be on a host that fell silent after it was sent."""
        self._checked, (cores, answering, silent) = time.monotonic(), self._hosts.state
        waiting = [sent for sent in dict.fromkeys(self._sent.values()) if sent.batch.free]
        self._hosts.suspicious = any(self._checked - sent.time > _SUSPICIOUS_SECONDS for sent in waiting)
        idle, patience = cores - len(waiting), max(_OVERDUE_SECONDS, _OVERDUE_FACTOR * self._longest)
        for sent in waiting if answering else ():
            stranded = silent - sent.avoids or answering <= sent.avoids
            late = self._longest and self._checked - sent.time > patience * 2 ** (len(sent.copies) - 1)
            if stranded or (late and idle > 0):
                self._send(sent)
                idle -= 1

    def _take(self, reference: Any) -> tuple[Any, list[Any]] | None:
        sent = self._sent.pop(reference)
        sent.copies.remove(reference)
        try:
            outcomes = self._ray.get(reference)
        except self._ray.exceptions.RayError as error:
            if sent.copies:
                return None
            count = len(sent.batch.points) if isinstance(sent.batch, task.Batch) else 1
            outcomes = [f"{type(error).__name__}: {' '.join(str(error).split())[-500:]}"] * count
        if isinstance(outcomes, str):
            raise RunError(
                f"{outcomes}. Install this driver's alf-ray, {task.fingerprint()}, on every node, or send it "
                "along with `ray job submit --working-dir`."
            )
        self._longest = max(self._longest, time.monotonic() - sent.time)
        for spare in sent.copies:
            del self._sent[spare]
            self._ray.cancel(spare)
        return sent.ticket, outcomes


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

    with connect.own_turn(), ExitStack() as stack:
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
                with own_random_state():
                    leaving.start()
                    leaving.join(3)
