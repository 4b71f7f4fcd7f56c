"""Telling an autoscaler how many cores an experiment could use.

From waiting tasks alone it would only double the cluster at each round of booting.
"""

import threading
import time
from contextlib import suppress
from typing import Any

_MOST_CORES = 50_000  # Ray sends one entry for each. No driver feeds more
_PAUSE_SECONDS = 0.5  # between two requests
_RELEASE_SECONDS = 1.2  # the longest wait for a head that may be gone
_RENEW_SECONDS, _EXPIRY_SECONDS = 3.0, 15.0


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
        import ray
        from ray.autoscaler.sdk import request_resources

        sent, renewed, guard = 0, time.monotonic(), None
        while True:
            self._changed.wait(_RENEW_SECONDS)
            self._changed.clear()
            over, wanted, due = self._over.is_set(), self._wanted, time.monotonic() - renewed >= _RENEW_SECONDS
            # A node has many cores, so a small change is not worth a request of its own.
            if abs(wanted - sent) > sent / 20 or (due and guard):
                with suppress(Exception):  # a cluster that takes no requests still runs tasks
                    guard = guard or _start_guard()
                    guard.renew.remote()
                    request_resources(num_cpus=wanted)
                    sent, renewed = wanted, time.monotonic()
            if over:
                break
            self._over.wait(_PAUSE_SECONDS)
        if guard and not sent:
            with suppress(Exception):
                ray.kill(guard)


def _start_guard() -> Any:
    """Ray keeps a request for ever. This actor on the head outlives a killed driver, and withdraws it.

    As a local class it travels by value, so the head needs no alf-ray.
    """
    import ray

    expiry = _EXPIRY_SECONDS

    class DemandGuard:
        def __init__(self) -> None:
            self._renewed = threading.Event()
            threading.Thread(target=self._expire, args=[ray.get_runtime_context().current_actor], daemon=True).start()

        def renew(self) -> None:
            self._renewed.set()

        def _expire(self, own: Any) -> None:
            from ray.autoscaler.sdk import request_resources

            while self._renewed.wait(expiry):
                self._renewed.clear()
            request_resources(num_cpus=0)
            ray.kill(own)

    on_head = {"node:__internal_head__": 0.001}
    return ray.remote(DemandGuard).options(num_cpus=0, resources=on_head, lifetime="detached").remote()
