"""Streaming tasks on Ray.

A task that is overdue is started again, so it can have several copies under way. They all begin from what the driver
had stored when the task fell silent. The first copy to report goes on, and the others are cancelled and never heard.
So nothing is stored twice, even if two copies would have made different points.
"""

import pickle
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from alf_ray._ray.faults import describe_ray_error, different_worker_error, overdue_seconds
from alf_ray._ray.hosts import HostMonitor, HostStates, avoiding
from alf_ray._ray.streaming import (
    Event,
    Failure,
    Overdue,
    Parcel,
    Report,
    StreamingTask,
    make_streaming_entry_point,
    pickled,
)

_Stream = Any  # Ray's generator of references to what a task yields


@dataclass(eq=False)
class _Running:
    """A task whose last report has not come."""

    ticket: Any
    copies: list[_Stream] = field(default_factory=list)
    heard_at: float = 0.0  # when it last reported, or its latest copy was sent
    avoided_hosts: frozenset[str] = frozenset()  # those that the latest copy is kept away from
    host: str | None = None  # of the latest copy, once that has reported

    def may_be_stranded(self, hosts: HostStates) -> bool:
        if self.host is not None:
            return self.host in hosts.silent
        return hosts.may_strand(self.avoided_hosts)


class RayStreams:
    """The streaming tasks of a pool."""

    def __init__(self, monitor: HostMonitor, prepare_worker: Callable[[], str | None]) -> None:
        import ray

        self._ray = ray
        self._monitor = monitor
        # Ray's own retry would run a task from its start, and pass over as many reports as had come before.
        self._function = ray.remote(num_cpus=1, max_retries=0)(make_streaming_entry_point(prepare_worker))
        self._packed: dict[str, Any] = {}  # Ray's reference to each parcel, by its key
        self._by_ticket: dict[Any, _Running] = {}
        self._longest_silence = 0.0  # of any task before a report, in seconds
        self.by_copy: dict[_Stream, _Running] = {}
        self.events: list[Event] = []  # that the pool's caller has not taken yet

    def __len__(self) -> int:
        return len(self._by_ticket)

    def start(self, ticket: Any, task: StreamingTask, parcels: Sequence[Parcel]) -> None:
        """Send a task, or another copy of the one with this ticket."""
        for parcel in parcels:
            if parcel.key not in self._packed:  # Ray lets the workers of a node share one copy of an array.
                self._packed[parcel.key] = self._ray.put(np.frombuffer(parcel.pack(parcel.content), np.uint8))
        running = self._by_ticket.setdefault(ticket, _Running(ticket))
        running.heard_at = time.monotonic()
        running.avoided_hosts = self._monitor.states.silent
        running.host = None
        function = avoiding(self._function, running.avoided_hosts)
        copy = function.remote(pickled(task, parcels), *(self._packed[parcel.key] for parcel in parcels))
        running.copies.append(copy)
        self.by_copy[copy] = running

    def receive(self, copy: _Stream) -> None:
        """Take the next thing that a copy has sent, which Ray has said is ready."""
        running = self.by_copy[copy]
        try:
            answer = self._ray.get(next(copy))
        except (self._ray.exceptions.RayError, StopIteration) as error:
            self._fail(copy, Failure(running.ticket, describe_ray_error(error), was_lost=True))
            return
        if isinstance(answer, str):
            raise different_worker_error(answer)

        host, pickled_event = answer
        event = pickle.loads(pickled_event)._replace(ticket=running.ticket)
        if not isinstance(event, Report):
            self._fail(copy, event)
            return
        self._longest_silence = max(self._longest_silence, time.monotonic() - running.heard_at)
        running.heard_at = time.monotonic()
        running.host = host
        for rival in running.copies:
            if rival is not copy:
                del self.by_copy[rival]
                self._ray.cancel(rival)
        running.copies = [copy]
        if event.is_last:
            del self.by_copy[copy]
            del self._by_ticket[running.ticket]
        self.events.append(event)

    def silence(self) -> float:
        """Return the seconds for which the quietest task has not been heard from."""
        now = time.monotonic()
        return max((now - running.heard_at for running in self._by_ticket.values()), default=0.0)

    def find_overdue(self, hosts: HostStates, idle_cores: int) -> None:
        """Note each task that may be stranded, and each late one for which a core is idle."""
        now = time.monotonic()
        for running in self._by_ticket.values():
            is_late = now - running.heard_at > overdue_seconds(self._longest_silence, len(running.copies))
            if running.may_be_stranded(hosts) or (idle_cores > 0 and is_late):
                self.events.append(Overdue(running.ticket))
                idle_cores -= 1

    def cancel_all(self) -> None:
        for copy in self.by_copy:
            with suppress(Exception):
                self._ray.cancel(copy, force=True)

    def _fail(self, copy: _Stream, failure: Failure) -> None:
        """Give up one copy. The task has failed only if that was its last."""
        running = self.by_copy.pop(copy)
        running.copies.remove(copy)
        if not running.copies:
            del self._by_ticket[running.ticket]
            self.events.append(failure)
