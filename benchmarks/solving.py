"""`solve` and its peers, for 10 s on all cores. To save time, a run is stopped once it has the best known value."""

import gzip
import json
import math
import re
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import alf_ray
from alf_ray._model.problem import sign
from alf_ray._solver.optimum import known_optimum
from benchmarks import common
from benchmarks.common import ALF_RAY, row

SECONDS = 10
_PEERS = [Path(".venv-peers/bin/python"), Path(__file__).with_name("solving_peers.py")]
CLOSE = 1e-4
PUBLISHED = ("ls_iqcqp", "gurobi_heuristic")  # columns of qplib.csv


def _solved(file: Path, sense: str, best: float, close: float, *options: object) -> dict[str, Any]:
    """The command's JSON, with its `gap` and `wall` time. Its progress says when to interrupt it."""

    def gap(value: float | None) -> float:
        return math.inf if value is None else (1 if sense == "min" else -1) * (value - best) / (abs(best) or 1)

    command, began = [*ALF_RAY, "solve", file, "--sense", sense, "--json", *options], time.perf_counter()
    with tempfile.TemporaryFile("w+") as out:
        with subprocess.Popen(list(map(str, command)), stdout=out, stderr=subprocess.PIPE, text=True) as process:
            for line in process.stderr or ():
                if (shown := re.search(r"best objective (\S+)", line)) and gap(float(shown[1])) <= close:
                    process.send_signal(signal.SIGINT)
                    process.communicate()
                    break
        out.seek(0)
        found = json.load(out)
    return found | {"gap": gap(found["objective"]), "wall": time.perf_counter() - began}


def counts(gaps: list[float]) -> str:
    return f"within 0.01% and 1%: {sum(g <= CLOSE for g in gaps)}, {sum(g <= 0.01 for g in gaps)} of {len(gaps)}"


def qplib() -> None:
    """The five largest files run to the end in any case, to time the whole command."""
    row("model", "gap", "s to best", "s of the command")
    listed, runs = common.qplib(), []
    largest = sorted(listed, key=lambda one: one["file"].stat().st_size)[-5:]
    for one in listed:
        runs.append(
            run := _solved(one["file"], one["sense"], float(one["best_known"]), -1 if one in largest else CLOSE)
        )
        row(one["name"], f"{run['gap']:.3%}", run["seconds_to_best"], f"{run['wall']:.1f}")
    print(counts([run["gap"] for run in runs]), f"; the longest command took {max(run['wall'] for run in runs):.1f} s")
    for solver in PUBLISHED:
        print(f"{solver}, as published:", counts([_published_gap(one, solver) for one in listed]))


def _published_gap(model: dict[str, Any], solver: str) -> float:
    """Return a solver's relative gap in the published tables. An empty cell means that it found nothing feasible."""
    if not model.get(solver):
        return math.inf
    best = float(model["best_known"])
    direction = 1 if model["sense"] == "min" else -1
    return direction * (float(model[solver]) - best) / (abs(best) or 1)


def suite() -> None:
    runs = {name: _solved(file, sense, best, 1e-8) for name, (file, sense, best) in common.suite().items()}
    missed = {name: f"{run['gap']:.3%}" for name, run in runs.items() if run["gap"] > 1e-8}
    print(f"the best known value on {len(runs) - len(missed)} of {len(runs)}; missed: {missed}")


def knapsacks() -> None:
    row("instance", "s to the optimum, by seed")
    slowest = 0.0
    for file in sorted(common.path("qkp").glob("jeu_*.txt")):
        optimum = (known_optimum(alf_ray.read_problem(file), None) or [math.nan])[0] or math.nan
        runs = [_solved(file, "max", optimum, 0, "--seed", seed) for seed in range(3)]
        times = [run["seconds_to_best"] if run["gap"] <= 0 else math.inf for run in runs]
        slowest = max(slowest, median(times))
        row(file.stem, times)
    print(f"the slowest median is {slowest} s")


def peer(solver: Callable[[Path, Path, float], list[list[Any]]]) -> None:
    row("model", "gap")
    gaps = []
    with tempfile.TemporaryDirectory() as folder:
        for one in common.qplib():
            best = (1 if one["sense"] == "min" else -1) * float(one["best_known"])
            commands = solver(one["file"], Path(folder), best + CLOSE * abs(best))
            started = [subprocess.Popen(list(map(str, [*_PEERS, *own])), stdout=subprocess.PIPE) for own in commands]
            values = [json.loads(process.communicate()[0].splitlines()[-1]) for process in started]
            gaps.append((min((v for v in values if v is not None), default=math.inf) - best) / (abs(best) or 1))
            row(one["name"], f"{gaps[-1]:.3%}")
    print(counts(gaps))


def cp_sat(file: Path, folder: Path, target: float, lns: bool = False) -> list[list[Any]]:
    problem = alf_ray.read_problem(file)
    pairs, rows, direction = problem.quadratic.tocoo(), problem.matrix, sign(problem)
    arrays: dict[str, Any] = {"first": pairs.row, "second": pairs.col, "products": direction * pairs.data}
    arrays |= {"linear": direction * problem.linear, "offset": direction * problem.offset, "bounds": problem.bounds}
    arrays |= {"starts": rows.indptr, "columns": rows.indices, "values": rows.data, "relations": problem.relations}
    np.savez(folder / "bits.npz", **arrays)
    return [["cp-sat", folder / "bits.npz", SECONDS, target, int(lns)]]


def scip(file: Path, folder: Path, target: float) -> list[list[Any]]:
    (folder / "model.lp").write_bytes(gzip.decompress(file.read_bytes()))
    return [["scip", folder / "model.lp", SECONDS, target, seed] for seed in (0, 1)]
