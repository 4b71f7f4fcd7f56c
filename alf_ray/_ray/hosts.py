"""Following the hosts of a Ray cluster as they join, leave or fall silent.

A host is silent if Ray still lists it as alive, but it does not answer a connection from the driver. Ray takes about a
minute to give up a host that has been cut off, and goes on sending it tasks meanwhile.
"""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple

HEAD_SILENCE_SECONDS = 20  # after which the head counts as lost
_PROBE_TIMEOUT_SECONDS = 3.0  # long enough for TCP to send a lost first packet again
_PARALLEL_PROBES = 64
_HTTP2_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"  # the first bytes of any gRPC connection

_Node = dict[str, Any]  # an entry of `ray.nodes()`


class HostStates(NamedTuple):
    """The hosts that have cores, by Ray's node ids."""

    answering: frozenset[str] = frozenset()
    silent: frozenset[str] = frozenset()
    cores: int = 0  # of the answering hosts

    def may_strand(self, avoided: frozenset[str]) -> bool:
        """Return whether a task that was kept away from these hosts may be on a silent one, or has none left.

        Ray does not say where a task is. So it may be on any host that fell silent after it was sent.
        """
        newly_silent = self.silent - avoided
        allowed = self.answering - avoided
        return bool(newly_silent) or not allowed


def avoiding(function: Any, hosts: frozenset[str]) -> Any:
    """Return Ray's remote function, set to keep its tasks away from these hosts."""
    if not hosts:
        return function
    selector = {"ray.io/node-id": f"!in({','.join(sorted(hosts))})"}
    # Without SPREAD, Ray first turns to a host that already has the problem, whatever the selector says.
    return function.options(label_selector=selector, scheduling_strategy="SPREAD")


class HostMonitor:
    """Keeps `states` up to date, by asking the head once a second.

    The questions are asked in background threads, because a question to a head that is gone never returns.
    """

    def __init__(self) -> None:
        self.states = HostStates()
        self.probe_all = False  # The pool sets it while a task takes long. Otherwise only silent hosts are probed.
        self._seconds_without_head = 0
        self._closed = threading.Event()
        self._refresh()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    @property
    def is_head_lost(self) -> bool:
        return self._seconds_without_head > HEAD_SILENCE_SECONDS

    def close(self) -> None:
        self._closed.set()
        self._watcher.join()

    def _watch(self) -> None:
        """Count the seconds, and start a refresh each second unless the last one is still under way."""
        refresher: threading.Thread | None = None
        while not self._closed.wait(timeout=1):
            self._seconds_without_head += 1
            if refresher is None or not refresher.is_alive():
                refresher = threading.Thread(target=self._refresh, daemon=True)
                refresher.start()
        if refresher:
            refresher.join(timeout=1)

    def _refresh(self) -> None:
        """Ask the head for its hosts, and find out which are silent. After any error the old states stand."""
        import ray

        with suppress(Exception):
            if not ray.is_initialized():
                return
            nodes = {node["NodeID"]: node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")}
            self._seconds_without_head = 0

            silent = self._find_silent(nodes)
            answering = frozenset(nodes) - silent
            cores = sum(nodes[node_id]["Resources"]["CPU"] for node_id in answering)
            self.states = HostStates(answering=answering, silent=silent, cores=int(cores))

    def _find_silent(self, nodes: dict[str, _Node]) -> frozenset[str]:
        """Probe the hosts that are in doubt, and return the ids of those that do not answer."""
        in_doubt = [node_id for node_id in nodes if self.probe_all or node_id in self.states.silent]
        with ThreadPoolExecutor(_PARALLEL_PROBES) as executor:
            answers = executor.map(_is_answering, [nodes[node_id] for node_id in in_doubt])
            silent = frozenset(node_id for node_id, answered in zip(in_doubt, answers, strict=True) if not answered)
        if len(silent) == len(nodes):
            # Either there is no better host to turn to, or this driver cannot reach any host directly.
            return frozenset()
        return silent


def _is_answering(node: _Node) -> bool:
    """Return whether Ray on that host replies to the opening of a gRPC call.

    Connecting is not enough: a frozen host accepts the connection, and then says nothing.
    """
    address = (node["NodeManagerAddress"], node["NodeManagerPort"])
    try:
        with socket.create_connection(address, timeout=_PROBE_TIMEOUT_SECONDS) as connection:
            connection.sendall(_HTTP2_PREFACE)
            with suppress(ConnectionResetError):  # A reset is a reply too.
                connection.recv(1)
        return True
    except OSError:
        return False
