"""Telling a cluster's autoscaler how many cores an experiment could use.

If it went by the waiting tasks alone, the autoscaler would only double the cluster at each round of booting.

Ray keeps a request for cores for ever, even if the driver is killed. So a guard, which is an actor on the head,
withdraws the request when the driver stops renewing it.
"""

import threading
import time
from contextlib import suppress
from typing import Any

_MAX_CORES = 50_000  # Ray sends one entry for each requested core, and no driver can feed more.
_IGNORED_SHARE = 0.05  # A node has many cores, so a change of up to this share is not worth a new request.
_PAUSE_SECONDS = 0.5  # between two requests
_RELEASE_SECONDS = 1.2  # the longest wait, at the end, for a head that may be gone
_RENEW_SECONDS = 3.0  # between two renewals of the request
_EXPIRY_SECONDS = 15.0  # without a renewal, after which the guard withdraws the request


class Demand:
    """The number of cores that the autoscaler is asked for.

    A background thread sends it, because the call blocks while the head is silent.
    """

    def __init__(self, max_workers: int | None) -> None:
        self._max_cores = min(max_workers or _MAX_CORES, _MAX_CORES)
        self._wanted_cores = 0
        self._changed = threading.Event()
        self._released = threading.Event()

        # Only the sending thread uses these.
        self._requested_cores = 0
        self._requested_at = time.monotonic()
        self._guard: Any = None

        self._sender = threading.Thread(target=self._send_until_released, daemon=True)
        self._sender.start()

    def set(self, cores: int) -> None:
        """Ask for this many cores, in place of any earlier number."""
        cores = min(cores, self._max_cores)
        if cores != self._wanted_cores:
            self._wanted_cores = cores
            self._changed.set()

    def release(self) -> None:
        """Withdraw the request, and end the sending thread."""
        self._wanted_cores = 0
        self._released.set()
        self._changed.set()
        self._sender.join(_RELEASE_SECONDS)

    def _send_until_released(self) -> None:
        """Send each change of the demand, and renew the request in between."""
        import ray
        import ray.autoscaler.sdk  # Imported now, so that the first request does not wait for it.

        while True:
            self._changed.wait(_RENEW_SECONDS)
            self._changed.clear()
            is_last_round = self._released.is_set()  # Read before the cores, so that the last round sees the final 0.
            cores = self._wanted_cores
            if self._is_worth_requesting(cores):
                with suppress(Exception):  # A cluster that takes no requests still runs tasks.
                    self._request(cores)
            if is_last_round:
                break
            self._released.wait(_PAUSE_SECONDS)

        # If the request could not be withdrawn, the guard stays to do that.
        if self._guard and self._requested_cores == 0:
            with suppress(Exception):
                ray.kill(self._guard)

    def _is_worth_requesting(self, cores: int) -> bool:
        """Return whether the demand has changed enough, or the guard is due a renewal."""
        if abs(cores - self._requested_cores) > _IGNORED_SHARE * self._requested_cores:
            return True
        return self._guard is not None and time.monotonic() - self._requested_at >= _RENEW_SECONDS

    def _request(self, cores: int) -> None:
        from ray.autoscaler.sdk import request_resources

        if self._guard is None:
            self._guard = _start_guard()
        self._guard.renew.remote()
        request_resources(num_cpus=cores)
        self._requested_cores = cores
        self._requested_at = time.monotonic()


def _start_guard() -> Any:
    """Start the actor that outlives a killed driver and withdraws its request. Return the actor's handle.

    The actor's class is a local one, which Ray sends by value, so the head needs no alf-ray.
    """
    import ray

    expiry_seconds = _EXPIRY_SECONDS

    class DemandGuard:
        def __init__(self) -> None:
            self._renewed = threading.Event()
            this_actor = ray.get_runtime_context().current_actor
            threading.Thread(target=self._withdraw_on_expiry, args=[this_actor], daemon=True).start()

        def renew(self) -> None:
            self._renewed.set()

        def _withdraw_on_expiry(self, this_actor: Any) -> None:
            from ray.autoscaler.sdk import request_resources

            while self._renewed.wait(expiry_seconds):
                self._renewed.clear()
            request_resources(num_cpus=0)
            ray.kill(this_actor)

    on_head = {"node:__internal_head__": 0.001}  # a sliver of a resource that only the head has
    actor_class = ray.remote(DemandGuard).options(num_cpus=0, resources=on_head, lifetime="detached")
    return actor_class.remote()
