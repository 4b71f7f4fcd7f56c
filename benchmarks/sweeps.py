"""Whole `alf-ray run` processes, with every point in MLflow."""

import json
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

from alf_ray._store.store import Store
from benchmarks.common import ALF_RAY, Measured, measure, paper_grid, row


def _run(keys: dict[str, Any], folder: str) -> Measured:
    Path(folder, "sweep.yaml").write_text(json.dumps(keys))
    return measure(*ALF_RAY, "run", f"{folder}/sweep.yaml", "--out", f"{folder}/out")


def _warm_caches() -> None:
    with tempfile.TemporaryDirectory() as folder:
        _run(paper_grid(strategies={"one": {"kind": "grid", "mu": 1}}), folder)


def _profile(runs: dict[str, tuple[Measured, float]]) -> None:
    """Where each run's core-seconds went. The float is its time in the annealer."""
    roles = ["writer", "Ray", "driver", "idle", "stolen"]
    row("run", "wall s", "annealing share", "annealing", "workers otherwise", *roles, "unaccounted")
    for name, (run, annealing) in runs.items():
        total = run.seconds * (os.cpu_count() or 1)
        parts = [annealing, run.cpu["workers"] - annealing, *(run.cpu[role] for role in roles)]
        row(name, f"{run.seconds:.1f}", f"{annealing / total:.1%}", *(f"{s:.1f}" for s in [*parts, total - sum(parts)]))


def _grid(name: str, sweeps: int) -> tuple[Measured, float]:
    with tempfile.TemporaryDirectory() as folder:
        run = _run(paper_grid(instances=[{"benchmark": name}], sampler={"sweeps": sweeps}), folder)
        log = Store(Path(folder, "out")).log
        [study] = log.trials
        entries = [*log.entries(study), *log.fresh[study].values()]
        return run, sum(point.reads.seconds for point in log.load(entries))


def against_tune() -> None:
    _warm_caches()
    ours = _grid("r_100_50_5", 1000)
    with tempfile.TemporaryDirectory() as folder:
        theirs = measure(sys.executable, "-m", "benchmarks.tune_peer", folder).seconds
    print(f"441 points: alf-ray {ours[0].seconds:.1f} s, Ray Tune {theirs:.1f} s: {theirs / ours[0].seconds:.1f}×")
    _profile({"r_100_50_5": ours})


def share_annealing() -> None:
    _warm_caches()
    with tempfile.TemporaryDirectory() as folder:
        bare = measure(sys.executable, "-m", "benchmarks.bare_peer", folder).cpu["busy"]
    runs = {name: _grid(name, 10_000) for name in ("r_100_50_5", "r_200_50_9", "r_300_50_4")}
    _profile(runs)
    print(f"Ray and MLflow alone, with nothing to anneal: {bare:.1f} CPU s")
    for name, (_, annealing) in runs.items():
        print(f"which caps the share on {name} at {annealing / (annealing + bare):.1%}")


def scale() -> None:
    _warm_caches()
    row("points", "wall s", "ms/point", "driver MiB", "KiB/point", "writer MiB", "resume s", "status s")
    for mus in (21, 210, 21):  # the small one twice, to show what the drift in a machine's speed does alone
        grid = {"kind": "grid", "mu": [100 * i / mus for i in range(mus)], "lambda": list(range(-500, 550, 5))}
        points = mus * 210
        with tempfile.TemporaryDirectory() as folder:
            run = _run(paper_grid(strategies={"grid": grid}), folder)
            later = [measure(*ALF_RAY, command, f"{folder}/out").seconds for command in ("resume", "status")]
        row(
            points,
            f"{run.seconds:.0f}",
            f"{1000 * run.seconds / points:.1f}",
            f"{run.peak_mib['driver']:.0f}",
            f"{1024 * run.peak_mib['driver'] / points:.1f}",
            f"{run.peak_mib['writer']:.0f}",
            *(f"{seconds:.1f} ({seconds / run.seconds:.2%})" for seconds in later),
        )
