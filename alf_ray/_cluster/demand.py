"""Telling an autoscaler how many cores a sweep could use.

From waiting tasks alone it would only double the cluster at each round of booting.
"""

import threading
from contextlib import suppress

_MOST_CORES = 50_000  # Ray sends one entry for each. No driver feeds more
_PAUSE_SECONDS = 0.5  # between two requests
_RELEASE_SECONDS = 1.2  # the longest wait for a head that may be gone


class Demand:
    """A thread sends it, since the call blocks while the head is silent."""

    def __init__(self, workers: int | None) -> None:
        self._most, self._wanted = min(workers or _MOST_CORES, _MOST_CORES), 0
        self._changed, self._over = threading.Event(), threading.Event()
        self._sender = threading.Thread(target=self._send, daemon=True)
        self._sender.start()

    def set(self, cores: int) -> None:
        if (cores := min(cores, self._most)) != self._wanted:
            self._wanted = cores
            self._changed.set()

    def release(self) -> None:
        self._wanted = 0
        self._over.set()
        self._changed.set()
        self._sender.join(_RELEASE_SECONDS)

    def _send(self) -> None:
        from ray.autoscaler.sdk import request_resources

        sent = 0
        while self._changed.wait():
            self._changed.clear()
            over, wanted = self._over.is_set(), self._wanted
            if abs(wanted - sent) > sent / 20:  # a node has many cores, so a small change is not worth a request
                with suppress(Exception):  # a cluster that takes no requests still runs tasks
                    request_resources(num_cpus=wanted)
                    sent = wanted
            if over:
                return
            self._over.wait(_PAUSE_SECONDS)
