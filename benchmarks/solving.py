"""Measures `solve` and its peers, for 10 s on all cores.

A run's *gap* is the share by which its objective is worse than the best known value. To save time, a run is stopped
once its gap is small enough.
"""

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
from typing import Any, NamedTuple

import numpy as np

import alf_ray
from alf_ray._model.problem import objective_sign
from alf_ray._solver.optimum import known_optimum
from benchmarks import common
from benchmarks.common import print_row, relative_gap
from benchmarks.processes import ALF_RAY

SECONDS = 10  # that a peer gets. This is the default of `solve`
CLOSE_GAP = 1e-4  # A gap up to this counts as having reached the best known value,
_EXACT = 1e-8  # and on the public suite one up to this.
_NEVER_STOP = -math.inf
_TIMED_FILES = 5
_PEER_COMMAND = [Path(".venv-peers/bin/python"), Path(__file__).with_name("solving_peers.py")]

# A peer is given a model's file, a scratch folder, and the objective at which to stop, as one to be minimised. It
# returns the arguments of solving_peers.py for each of the processes that are to run side by side.
Peer = Callable[[Path, Path, float], list[list[Any]]]


class _Run(NamedTuple):
    """The outcome of one `alf-ray solve`."""

    gap: float
    seconds_to_best: float
    command_seconds: float


def _solve(file: Path, sense: str, best_known: float, stop_at_gap: float, *flags: object) -> _Run:
    """Run the command, and interrupt it as soon as its progress shows a gap of at most `stop_at_gap`."""
    command = [str(word) for word in (*ALF_RAY, "solve", file, "--sense", sense, "--json", *flags)]
    began = time.perf_counter()
    with tempfile.TemporaryFile("w+") as stdout:
        with subprocess.Popen(command, stdout=stdout, stderr=subprocess.PIPE, text=True) as process:
            assert process.stderr is not None
            for line in process.stderr:
                progress = re.search(r"best objective (?P<objective>\S+)", line)
                if progress and relative_gap(float(progress["objective"]), best_known, sense) <= stop_at_gap:
                    process.send_signal(signal.SIGINT)
                    process.communicate()
                    break
        stdout.seek(0)
        result = json.load(stdout)
    return _Run(
        gap=relative_gap(result["objective"], best_known, sense),
        seconds_to_best=result["seconds_to_best"],
        command_seconds=time.perf_counter() - began,
    )


def gap_counts(gaps: list[float]) -> str:
    """Return a line that says how many of the gaps are within 0.01%, and how many within 1%."""
    close_count = np.count_nonzero(np.array(gaps) <= CLOSE_GAP)
    near_count = np.count_nonzero(np.array(gaps) <= 0.01)
    return f"within 0.01% and 1%: {close_count}, {near_count} of {len(gaps)}"


def qplib() -> None:
    """Solve the QPLIB models. The largest files run to the end in any case, to time the whole command."""
    models = common.qplib()
    largest_models = sorted(models, key=lambda model: model["file"].stat().st_size)[-_TIMED_FILES:]
    print_row("model", "gap", "s to best", "s of the command")
    runs = []
    for model in models:
        stop_at_gap = _NEVER_STOP if model in largest_models else CLOSE_GAP
        run = _solve(model["file"], model["sense"], model["best_known"], stop_at_gap)
        runs.append(run)
        print_row(model["name"], f"{run.gap:.3%}", run.seconds_to_best, f"{run.command_seconds:.1f}")

    longest = max(run.command_seconds for run in runs)
    print(gap_counts([run.gap for run in runs]), f"; the longest command took {longest:.1f} s")
    for solver in common.PUBLISHED_SOLVERS:
        gaps = [relative_gap(model["published"][solver], model["best_known"], model["sense"]) for model in models]
        print(f"{solver}, as published:", gap_counts(gaps))


def suite() -> None:
    """Count the public models on which `solve` reaches the best known value."""
    models = common.suite()
    missed = {}
    for name, model in models.items():
        run = _solve(model.file, model.sense, model.best_known, _EXACT)
        if run.gap > _EXACT:
            missed[name] = f"{run.gap:.3%}"
    print(f"the best known value on {len(models) - len(missed)} of {len(models)}; missed: {missed}")


def knapsacks() -> None:
    """Time how long `solve` takes to reach the optimum of each public knapsack."""
    print_row("instance", "s to the optimum, by seed")
    median_times = []
    for file in common.knapsack_files():
        optimum = _catalogue_optimum(file)
        runs = [_solve(file, "max", optimum, 0, "--seed", seed) for seed in range(3)]
        times = [run.seconds_to_best if run.gap <= 0 else math.inf for run in runs]
        median_times.append(median(times))
        print_row(file.stem, times)
    print(f"the slowest median is {max(median_times)} s")


def _catalogue_optimum(file: Path) -> float:
    """Return the knapsack's published optimum. If there is none it is NaN, which no run reaches."""
    optimum = known_optimum(alf_ray.read_problem(file), given=None)
    if optimum is None or optimum.value is None:
        return math.nan
    return optimum.value


def peer(prepare_peer: Peer) -> None:
    """Solve the QPLIB models with one of the peers."""
    print_row("model", "gap")
    gaps = []
    with tempfile.TemporaryDirectory() as folder:
        for model in common.qplib():
            best_known = model["best_known"] if model["sense"] == "min" else -model["best_known"]
            target = best_known + CLOSE_GAP * abs(best_known)
            objective = _best_objective_of(prepare_peer(model["file"], Path(folder), target))
            gap = relative_gap(objective, best_known, "min")
            gaps.append(gap)
            print_row(model["name"], f"{gap:.3%}")
    print(gap_counts(gaps))


def _best_objective_of(argument_lists: list[list[Any]]) -> float | None:
    """Run solving_peers.py once for each list, side by side, and return the least objective that any finds."""
    processes = []
    for arguments in argument_lists:
        command = [str(word) for word in (*_PEER_COMMAND, *arguments)]
        processes.append(subprocess.Popen(command, stdout=subprocess.PIPE))

    objectives = []
    for process in processes:
        output, _ = process.communicate()
        objective = json.loads(output.splitlines()[-1])
        if objective is not None:
            objectives.append(objective)
    return min(objectives, default=None)


def cp_sat(file: Path, folder: Path, target: float, lns: bool = False) -> list[list[Any]]:
    """Write the model in bits for CP-SAT, to be minimised, and return the arguments of its one process."""
    problem = alf_ray.read_problem(file)
    direction = objective_sign(problem)
    products = problem.quadratic.tocoo()
    model_file = folder / "bits.npz"
    np.savez(
        model_file,
        offset=direction * problem.offset,
        linear=direction * problem.linear,
        first_factors=products.row,
        second_factors=products.col,
        product_costs=direction * products.data,
        constraint_starts=problem.matrix.indptr,
        term_variables=problem.matrix.indices,
        term_coefficients=problem.matrix.data,
        relations=problem.relations,
        bounds=problem.bounds,
    )
    return [["cp-sat", model_file, SECONDS, target, "lns" if lns else "default"]]


def scip(file: Path, folder: Path, target: float) -> list[list[Any]]:
    """Unpack the LP file for SCIP. That uses one core, so return the arguments of two processes that differ."""
    model_file = folder / "model.lp"
    model_file.write_bytes(gzip.decompress(file.read_bytes()))
    return [["scip", model_file, SECONDS, target, variant] for variant in ("default", "heuristics")]
