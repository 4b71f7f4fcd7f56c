"""Measuring the time and the memory of a whole command, with all the processes that it starts.

Each process has a *role*: the "driver" is the command itself, the "writer" feeds MLflow, the "workers" anneal, and
"Ray" is all the rest.
"""

import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import psutil

ALF_RAY = [sys.executable, "-m", "alf_ray"]

_SAMPLING_SECONDS = 1
_SHOWN_ERROR_CHARACTERS = 3000
_MIB = 2**20


@dataclass
class Usage:
    """What one command took. The processes are sampled once a second, so a role can lack its last second."""

    seconds: float  # by the clock
    peak_mib: dict[str, float]  # by role, of its largest process
    cpu_seconds: dict[str, float]  # by role
    idle_seconds: float  # of all the machine's cores
    stolen_seconds: float  # which a hypervisor gave to other machines
    output: str


def measure(*command: object) -> Usage:
    """Run the command to its end. Raise RuntimeError if it fails, or if it could not write to MLflow."""
    monitor = _Monitor()
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        began = time.perf_counter()
        machine_before = psutil.cpu_times()
        driver = psutil.Popen([str(word) for word in command], stdout=stdout, stderr=stderr, stdin=subprocess.DEVNULL)
        while driver.poll() is None:
            with suppress(psutil.Error):  # The driver may end at any moment, and the wait may time out.
                monitor.sample(driver)
                driver.wait(_SAMPLING_SECONDS)
        seconds = time.perf_counter() - began
        machine_after = psutil.cpu_times()

        stdout.seek(0)
        output = stdout.read()
        stderr.seek(0)
        errors = stderr.read()

    if driver.returncode != 0 or "Warning: MLflow" in errors:
        raise RuntimeError(errors[-_SHOWN_ERROR_CHARACTERS:])
    return Usage(
        seconds=seconds,
        peak_mib=monitor.peak_mib,
        cpu_seconds=monitor.cpu_seconds_by_role(),
        idle_seconds=_increase(machine_before, machine_after, "idle", "iowait"),
        stolen_seconds=_increase(machine_before, machine_after, "steal"),
        output=output,
    )


def _increase(before: Any, after: Any, *counters: str) -> float:
    """Return how much these counters of the machine's CPU time have grown. Not every system has all of them."""
    return sum(getattr(after, name, 0.0) - getattr(before, name, 0.0) for name in counters)


class _Monitor:
    """Keeps the latest figures of every process that has been seen, since a process takes them with it as it ends."""

    def __init__(self) -> None:
        self.peak_mib: dict[str, float] = defaultdict(float)
        self._role_by_pid: dict[int, str] = {}
        self._cpu_seconds_by_pid: dict[int, float] = {}

    def sample(self, driver: psutil.Process) -> None:
        """Look at the driver and at all its descendants."""
        for process in [driver, *driver.children(recursive=True)]:
            with suppress(psutil.Error), process.oneshot():
                if process.status() != psutil.STATUS_ZOMBIE:
                    role = "driver" if process is driver else self._role_of_child(process)
                    self._record(process, role)

    def cpu_seconds_by_role(self) -> dict[str, float]:
        totals: dict[str, float] = defaultdict(float)
        for pid, seconds in self._cpu_seconds_by_pid.items():
            totals[self._role_by_pid[pid]] += seconds
        return totals

    def _role_of_child(self, process: psutil.Process) -> str:
        command = " ".join(process.cmdline())
        if "writer.main" in command:
            return "writer"
        if re.match("ray::(IDLE|anneal|stream)", command):
            return "workers"
        return self._role_by_pid.get(process.pid, "Ray")  # A process that is ending loses its name, but keeps its role.

    def _record(self, process: psutil.Process, role: str) -> None:
        self.peak_mib[role] = max(self.peak_mib[role], process.memory_info().rss / _MIB)
        times = process.cpu_times()
        self._role_by_pid[process.pid] = role
        self._cpu_seconds_by_pid[process.pid] = times.user + times.system
