"""Instances, the paper's grid, and timing a whole process."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

import alf_ray

ALF_RAY = [sys.executable, "-m", "alf_ray"]
MUS, LAMBDAS = list(range(0, 101, 5)), list(range(-500, 501, 50))


def path(name: str) -> Path:
    return Path(os.environ["ALF_RAY_DATA"], name)


def problem(name: str) -> alf_ray.Problem:
    return alf_ray.read_problem(path(name), sense="max" if name.endswith(".mps") else None)


def paper_grid(**changes: Any) -> dict[str, Any]:
    grid = {"kind": "grid", "mu": MUS, "lambda": LAMBDAS}
    return {"seed": 1, "instances": [{"benchmark": "r_100_50_5"}], "strategies": {"grid": grid}} | changes


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


@dataclass
class Measured:
    seconds: float
    peak_mib: float  # of the process itself
    writer_mib: float  # of its MLflow writer
    output: str


def measure(*command: object) -> Measured:
    peak = writer = 0.0
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        began = time.perf_counter()
        process = psutil.Popen(list(map(str, command)), stdout=out, stderr=err, stdin=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
                for child in process.children():
                    if any("mirror.main" in word for word in child.cmdline()):
                        writer = max(writer, child.memory_info().rss)
                process.wait(0.5)
        seconds = time.perf_counter() - began
        out.seek(0)
        err.seek(0)
        errors = err.read()
        if process.returncode or "Warning: MLflow" in errors:
            raise RuntimeError(errors[-3000:])
        return Measured(seconds, peak / 2**20, writer / 2**20, out.read())
