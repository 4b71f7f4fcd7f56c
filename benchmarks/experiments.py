"""Whole `alf-ray run` processes, with every point in MLflow."""

import json
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import yaml

from alf_ray._driver.experiment_file import dry_run
from alf_ray._driver.options import Options
from alf_ray._store.store import Store
from benchmarks.common import ALF_RAY, Measured, measure, paper_grid, row

PAPER = ("r_100_50_5", "r_200_50_9", "r_300_50_4")


def _run(keys: dict[str, Any], folder: str) -> Measured:
    Path(folder, "sweep.yaml").write_text(json.dumps(keys))
    return measure(*ALF_RAY, "run", f"{folder}/sweep.yaml", "--out", f"{folder}/out")


def _warm_caches() -> None:
    with tempfile.TemporaryDirectory() as folder:
        _run(paper_grid(strategies={"one": {"kind": "grid", "mu": 1}}), folder)


def _profile(name: str, run: Measured, annealing: float) -> None:
    """Where the run's core-seconds went. Those that a hypervisor stole were never the run's to use."""
    roles, total = ["writer", "Ray", "driver", "idle", "stolen"], run.seconds * (os.cpu_count() or 1)
    parts = [annealing, run.cpu["workers"] - annealing, *(run.cpu[role] for role in roles)]
    shares = (f"{annealing / whole:.1%}" for whole in (total, total - run.cpu["stolen"]))
    row("run", "wall s", "share annealing", "of time not stolen", "annealing", "workers otherwise", *roles, "other")
    row(name, f"{run.seconds:.1f}", *shares, *(f"{seconds:.1f}" for seconds in [*parts, total - sum(parts)]))


def _annealing(folder: str) -> float:
    log = Store(Path(folder, "out")).log
    [study] = log.trials
    return sum(point.reads.seconds for point in log.load([*log.entries(study), *log.fresh[study].values()]))


def _grid(name: str, sweeps: int) -> tuple[Measured, float]:
    with tempfile.TemporaryDirectory() as folder:
        run = _run(paper_grid(instances=[{"benchmark": name}], sampler={"sweeps": sweeps}), folder)
        return run, _annealing(folder)


def against_tune() -> None:
    _warm_caches()
    ours = _grid("r_100_50_5", 1000)
    with tempfile.TemporaryDirectory() as folder:
        theirs = measure(sys.executable, "-m", "benchmarks.tune_peer", folder).seconds
    print(f"441 points: alf-ray {ours[0].seconds:.1f} s, Ray Tune {theirs:.1f} s: {theirs / ours[0].seconds:.1f}×")
    _profile("r_100_50_5", *ours)


def share_annealing(name: str) -> None:
    _warm_caches()
    _profile(name, *_grid(name, 10_000))


def _tiny(count: int) -> dict[str, Any]:
    """Knapsacks of 20 items, whose f* has to be proved."""
    strategies = {
        "grid": {"kind": "grid", "mu": [0.3, 1, 3], "lambda": [0, 10, 30]},
        "alm": {"kind": "alm", "mu0": 0.1},
    }
    instances = [{"generate": {"items": 20, "seed": list(range(count))}}]
    return {"instances": instances, "sampler": {"sweeps": 100}, "strategies": strategies}


def many_instances() -> None:
    _warm_caches()
    row("10 tiny instances, s", "100", "ratio")
    for _ in range(3):
        times = []
        for count in (10, 100):
            with tempfile.TemporaryDirectory() as folder:
                times.append(_run(_tiny(count), folder).seconds)
        row(*(f"{seconds:.1f}" for seconds in times), f"{times[1] / times[0]:.2f}×")


def dry_runs() -> None:
    _warm_caches()
    row("sweep", "estimated s", "taken s", "ratio")
    shipped = {
        name: yaml.safe_load(Path(__file__).parents[1].joinpath(f"sweeps/{name}.yaml").read_text())
        for name in ("quickstart", "paper-traces", "paper-grid", "families")
    }
    for name, keys in (shipped | {"10 tiny instances": _tiny(10), "100": _tiny(100)}).items():
        with tempfile.TemporaryDirectory() as folder:
            estimated, taken = dry_run(keys, f"{folder}/out", None, Options()).seconds or 0, _run(keys, folder).seconds
        row(name, f"{estimated:.0f}", f"{taken:.0f}", f"{estimated / taken:.2f}×")


def scale() -> None:
    _warm_caches()
    cpu = [f"{role} CPU ms/point" for role in ("annealing", "writer", "driver")]
    row("points", "wall s", "ms/point", *cpu, "driver MiB", "KiB/point", "writer MiB", "resume s", "status s")
    for mus in (21, 210):
        grid = {"kind": "grid", "mu": [100 * i / mus for i in range(mus)], "lambda": list(range(-500, 550, 5))}
        points = mus * 210
        with tempfile.TemporaryDirectory() as folder:
            run = _run(paper_grid(strategies={"grid": grid}, sampler={"sweeps": 100}), folder)
            later = [measure(*ALF_RAY, command, f"{folder}/out").seconds for command in ("resume", "status")]
            times = [run.seconds, _annealing(folder), run.cpu["writer"], run.cpu["driver"]]
        row(
            points,
            f"{run.seconds:.0f}",
            *(f"{1000 * seconds / points:.1f}" for seconds in times),
            f"{run.peak_mib['driver']:.0f}",
            f"{1024 * run.peak_mib['driver'] / points:.1f}",
            f"{run.peak_mib['writer']:.0f}",
            *(f"{seconds:.1f} ({seconds / run.seconds:.2%})" for seconds in later),
        )
