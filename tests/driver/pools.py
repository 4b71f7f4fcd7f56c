"""A pool that runs streaming tasks in this process, through the same pickles and the same entry as on a Ray worker."""

import pickle

from alf_ray._driver import cores as cores_module
from alf_ray._ray import streaming
from alf_ray._ray.pool import InProcessPool
from alf_ray._ray.streaming import Failure
from alf_ray._worker import shared


def use_streaming_pool(monkeypatch, cores, sees_folder=True, is_lost=lambda task, reports: False):
    """Have runs use such a pool, whose tasks take turns and report after every point. Return the list of its tasks.

    A task is lost, with the report that it was about to send, if `is_lost` says so of it and its reports so far.
    """
    started = []

    class Pool(InProcessPool):
        takes_streaming_tasks = True
        is_on_this_machine = sees_folder

        def __init__(self):
            super().__init__()
            self._running = []

        def start(self, ticket, task, parcels):
            started.append(task)
            packed = [parcel.pack(parcel.content) for parcel in parcels]
            stream = streaming.run_on_worker(streaming.pickled(task, parcels), packed, host="here")
            self._running.append((ticket, task, enumerate(stream)))

        def take_events(self):
            turns = reversed(self._running)
            self._running = []
            return [self._next_event(*turn) for turn in turns]

        def _next_event(self, ticket, task, stream):
            reports_so_far, (_, pickled_event) = next(stream)
            if is_lost(task, reports_so_far):
                return Failure(ticket, "the worker died", was_lost=True)
            event = pickle.loads(pickled_event)._replace(ticket=ticket)
            if not isinstance(event, Failure) and not event.is_last:
                self._running.append((ticket, task, stream))
            return event

    Pool.cores = cores
    monkeypatch.setattr(cores_module, "InProcessPool", Pool)
    monkeypatch.setattr(shared, "REPORT_SECONDS", 0)
    return started
