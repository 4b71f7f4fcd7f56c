"""Following a cluster's hosts: those that join and leave, and those that fall silent.

Ray takes about a minute to give up a host that has been cut off, and meanwhile goes on sending it tasks.
"""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple

HEAD_SILENCE_SECONDS = 20
_ANSWER_SECONDS = 3.0  # which lets TCP send its first packet again
_PROBES = 64  # at a time
_HTTP2_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"


class State(NamedTuple):
    cores: int  # of the hosts that answer
    answering: frozenset[str]  # Ray's ids of the nodes with cores
    silent: frozenset[str]


class Hosts:
    """Threads ask, since a question to a head that is gone hangs."""

    def __init__(self) -> None:
        self.suspicious = False  # whether a task is overdue. Only then are the hosts themselves asked
        self.state = State(0, frozenset(), frozenset())
        self._missed, self._closed = 0, threading.Event()
        self._ask()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    @property
    def head_lost(self) -> bool:
        return self._missed > HEAD_SILENCE_SECONDS

    def close(self) -> None:
        self._closed.set()
        self._watcher.join()

    def _watch(self) -> None:
        asking: threading.Thread | None = None
        while not self._closed.wait(1):
            self._missed += 1
            if asking is None or not asking.is_alive():
                asking = threading.Thread(target=self._ask, daemon=True)
                asking.start()
        if asking:
            asking.join(1)

    def _ask(self) -> None:
        import ray

        with suppress(Exception):
            if not ray.is_initialized():
                return
            nodes = {node["NodeID"]: node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")}
            self._missed = 0
            asked = [id for id in nodes if self.suspicious or id in self.state.silent]
            with ThreadPoolExecutor(_PROBES) as threads:
                answers = threads.map(_answers, [nodes[id] for id in asked])
                silent = frozenset(id for id, answered in zip(asked, answers, strict=True) if not answered)
            if len(silent) == len(nodes):  # there is no better host to turn to, or this driver cannot see any
                silent = frozenset()
            answering = frozenset(nodes) - silent
            self.state = State(int(sum(nodes[id]["Resources"]["CPU"] for id in answering)), answering, silent)


def _answers(node: dict[str, Any]) -> bool:
    """Whether Ray on that host replies to the opening of a gRPC call. A frozen one accepts it, and says nothing."""
    try:
        with socket.create_connection((node["NodeManagerAddress"], node["NodeManagerPort"]), _ANSWER_SECONDS) as line:
            line.sendall(_HTTP2_PREFACE)
            with suppress(ConnectionResetError):
                line.recv(1)
        return True
    except OSError:
        return False
