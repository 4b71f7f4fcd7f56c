"""Instances, the paper's grid, and timing a whole process."""

import csv
import math
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

import alf_ray
from alf_ray._samplers.score import repetitions

ALF_RAY = [sys.executable, "-m", "alf_ray"]
MUS, LAMBDAS = list(range(0, 101, 5)), list(range(-500, 501, 50))


def path(name: str) -> Path:
    return Path(os.environ["ALF_RAY_DATA"], name)


def problem(name: str) -> alf_ray.Problem:
    return alf_ray.read_problem(path(name), sense="max" if name.endswith(".mps") else None)


def qplib() -> list[dict[str, Any]]:
    """The rows of qplib.csv, each with its `file`."""
    with path("qplib/qplib.csv").open(encoding="utf-8") as file:
        return [one | {"file": path(f"qplib/{one['name']}.lp.gz")} for one in csv.DictReader(file)]


def suite() -> dict[str, tuple[Path, Any, float]]:
    """The public models by name: each one's file, sense and best known value."""
    with path("suite/suite.csv").open(encoding="utf-8") as file:
        listed = list(csv.DictReader(file))
    return {r["file"].split(".")[0]: (path(f"suite/{r['file']}"), r["sense"], float(r["best_known"])) for r in listed}


def tte(p: float, sweeps: int) -> float:
    return sweeps * (repetitions(p, 0.99) or math.inf)


def paper_grid(**changes: Any) -> dict[str, Any]:
    grid = {"kind": "grid", "mu": MUS, "lambda": LAMBDAS}
    return {"seed": 1, "instances": [{"benchmark": "r_100_50_5"}], "strategies": {"grid": grid}} | changes


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


@dataclass
class Measured:
    seconds: float
    peak_mib: dict[str, float]  # by role, of its largest process
    cpu: dict[str, float]  # seconds by role, and the machine's "idle", "stolen" (by a hypervisor) and "busy" seconds
    output: str


def _role(process: psutil.Process) -> str:
    command = " ".join(process.cmdline())
    return "writer" if "writer.main" in command else "workers" if re.match("ray::(IDLE|anneal)", command) else "Ray"


def measure(*command: object) -> Measured:
    """Processes are sampled each second, so a role can lack its last one."""
    peak: dict[str, float] = defaultdict(float)
    cpu: dict[str, float] = defaultdict(float)
    last: dict[int, tuple[str, float]] = {}
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        began, before = time.perf_counter(), psutil.cpu_times()
        process = psutil.Popen(list(map(str, command)), stdout=out, stderr=err, stdin=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                for member in [process, *process.children(recursive=True)]:
                    with suppress(psutil.Error), member.oneshot():
                        if member.status() != psutil.STATUS_ZOMBIE:
                            role = "driver" if member is process else _role(member)
                            if role == "Ray" and member.pid in last:  # a process that is ending loses its name
                                role = last[member.pid][0]
                            peak[role] = max(peak[role], member.memory_info().rss / 2**20)
                            last[member.pid] = role, sum(member.cpu_times()[:2])
                process.wait(1)
        seconds, after = time.perf_counter() - began, psutil.cpu_times()
        out.seek(0)
        err.seek(0)
        errors, output = err.read(), out.read()
    if process.returncode or "Warning: MLflow" in errors:
        raise RuntimeError(errors[-3000:])
    for role, used in last.values():
        cpu[role] += used
    machine = defaultdict(float, {name: getattr(after, name) - value for name, value in before._asdict().items()})
    cpu["idle"], cpu["stolen"] = machine["idle"] + machine["iowait"], machine["steal"]
    cpu["busy"] = machine["user"] + machine["nice"] + machine["system"]
    return Measured(seconds, peak, cpu, output)
