"""Measures whole `alf-ray run` commands, which write every point to MLflow."""

import json
import os
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from alf_ray._driver.experiment_file import dry_run
from alf_ray._driver.options import RunOptions
from alf_ray._store.store import Store
from benchmarks.common import SHIPPED_EXPERIMENTS, paper_grid, print_row
from benchmarks.processes import ALF_RAY, Usage, measure

PAPER_KNAPSACKS = {100: "r_100_50_5", 200: "r_200_50_9", 300: "r_300_50_4"}  # by their number of items

Experiment = dict[str, Any]  # the keys of an experiment file


def _run_in(folder: str, experiment: Experiment, *options: str) -> Usage:
    """Run the experiment, with FOLDER/out as its output folder."""
    file = Path(folder, "sweep.yaml")
    file.write_text(json.dumps(experiment))
    return measure(*ALF_RAY, "run", file, "--out", Path(folder, "out"), *options)


def run_and_discard(experiment: Experiment) -> Usage:
    """Run the experiment, and keep none of its results."""
    with tempfile.TemporaryDirectory() as folder:
        return _run_in(folder, experiment)


def _warm_caches() -> None:
    """Run one point, so that no measured run compiles the kernel or builds a cache."""
    run_and_discard(paper_grid(strategies={"one": {"kind": "grid", "mu": 1}}))


def _annealing_seconds(folder: str) -> float:
    """Return the time that all the reads of the folder's only study took."""
    log = Store(Path(folder, "out")).log
    [study] = log.lines.by_study
    entries = [*log.entries(study), *log.of(study).fresh.values()]
    return sum(point.outcome.seconds for point in log.load(entries))


class _GridRun(NamedTuple):
    instance: str
    usage: Usage
    annealing_seconds: float


def _run_paper_grid(instance: str, sweeps: int) -> _GridRun:
    experiment = paper_grid(instances=[{"benchmark": instance}], sampler={"sweeps": sweeps})
    with tempfile.TemporaryDirectory() as folder:
        usage = _run_in(folder, experiment)
        return _GridRun(instance, usage, _annealing_seconds(folder))


def _print_profile(run: _GridRun) -> None:
    """Print where the run's core-seconds went. Those that a hypervisor stole were never the run's to use."""
    usage = run.usage
    total = usage.seconds * (os.cpu_count() or 1)
    parts = {
        "annealing": run.annealing_seconds,
        "workers otherwise": usage.cpu_seconds["workers"] - run.annealing_seconds,
        "writer": usage.cpu_seconds["writer"],
        "Ray": usage.cpu_seconds["Ray"],
        "driver": usage.cpu_seconds["driver"],
        "idle": usage.idle_seconds,
        "stolen": usage.stolen_seconds,
    }
    parts["other"] = total - sum(parts.values())

    print_row("run", "wall s", "share annealing", "of time not stolen", *parts)
    print_row(
        run.instance,
        f"{usage.seconds:.1f}",
        f"{run.annealing_seconds / total:.1%}",
        f"{run.annealing_seconds / (total - usage.stolen_seconds):.1%}",
        *(f"{seconds:.1f}" for seconds in parts.values()),
    )


def against_tune() -> None:
    """Time the paper's grid in alf-ray, and as a user could assemble it with Ray Tune."""
    _warm_caches()
    run = _run_paper_grid("r_100_50_5", sweeps=1000)
    ours = run.usage.seconds
    with tempfile.TemporaryDirectory() as folder:
        theirs = measure(sys.executable, "-m", "benchmarks.tune_peer", folder).seconds
    print(f"441 points: alf-ray {ours:.1f} s, Ray Tune {theirs:.1f} s: {theirs / ours:.1f}×")
    _print_profile(run)


def share_annealing(instance: str) -> None:
    """Show what share of the time goes to annealing, on the paper's grid with long reads."""
    _warm_caches()
    _print_profile(_run_paper_grid(instance, sweeps=10_000))


def _tiny_knapsacks(count: int) -> Experiment:
    """Return an experiment on so many knapsacks of 20 items, whose f* has to be proved."""
    return {
        "instances": [{"generate": {"items": 20, "seed": list(range(count))}}],
        "sampler": {"sweeps": 100},
        "strategies": {
            "grid": {"kind": "grid", "mu": [0.3, 1, 3], "lambda": [0, 10, 30]},
            "alm": {"kind": "alm", "mu0": 0.1},
        },
    }


def many_instances() -> None:
    """Show how the time grows with the number of instances, three times over."""
    _warm_caches()
    print_row("10 tiny instances, s", "100", "ratio")
    for _ in range(3):
        few = run_and_discard(_tiny_knapsacks(10)).seconds
        many = run_and_discard(_tiny_knapsacks(100)).seconds
        print_row(f"{few:.1f}", f"{many:.1f}", f"{many / few:.2f}×")


def dry_runs() -> None:
    """Compare the estimate of `--dry-run` with the time that the run then takes."""
    experiments = {name: shipped_experiment(name) for name in ("quickstart", "paper-traces", "paper-grid", "families")}
    experiments["10 tiny instances"] = _tiny_knapsacks(10)
    experiments["100"] = _tiny_knapsacks(100)

    _warm_caches()
    print_row("sweep", "estimated s", "taken s", "ratio")
    for name, experiment in experiments.items():
        with tempfile.TemporaryDirectory() as folder:
            estimated = dry_run(experiment, Path(folder, "out"), None, RunOptions()).seconds or 0
            taken = _run_in(folder, experiment).seconds
        print_row(name, f"{estimated:.0f}", f"{taken:.0f}", f"{estimated / taken:.2f}×")


def shipped_experiment(name: str) -> Experiment:
    """Return a shipped experiment, in a form that can be run from any folder."""
    experiment = yaml.safe_load((SHIPPED_EXPERIMENTS / f"{name}.yaml").read_text())
    for strategy in experiment["strategies"].values():
        if "function" in strategy:  # Its path is relative to the experiment file.
            strategy["function"] = str(SHIPPED_EXPERIMENTS / strategy["function"])
    return experiment


def on_families() -> None:
    """Show the CPU time of each kind of process on families.yaml."""
    _warm_caches()
    usage = run_and_discard(shipped_experiment("families"))
    print_row("wall s", "all CPU s", *usage.cpu_seconds)
    cpu_seconds = [sum(usage.cpu_seconds.values()), *usage.cpu_seconds.values()]
    print_row(*(f"{seconds:.1f}" for seconds in [usage.seconds, *cpu_seconds]))


def scale() -> None:
    """Show how time and memory grow from one grid of 2,000 points to one of 200,000."""
    _warm_caches()
    print_row(
        "points", "wall s", "driver's CPU s", "driver's MiB", "worker's MiB", "writer's MiB", "status s", "resume s"
    )
    for mu_count in (10, 1000):
        _print_costs_of_grid(mu_count)


def _print_costs_of_grid(mu_count: int) -> None:
    """Run a grid with so many values of μ, then open its finished folder again, and print the row of `scale`."""
    grid = {"kind": "grid", "mu": [100 * index / mu_count for index in range(mu_count)], "lambda": list(range(200))}
    with tempfile.TemporaryDirectory() as folder:
        run = _run_in(folder, paper_grid(strategies={"grid": grid}, sampler={"reads": 8, "sweeps": 10}), "--no-report")
        status_seconds = min(measure(*ALF_RAY, "status", Path(folder, "out")).seconds for _ in range(3))
        resume = measure(*ALF_RAY, "resume", Path(folder, "out"), "--no-report")
    memory = [run.peak_mib[role] for role in ("driver", "workers", "writer")]
    figures = [run.seconds, run.cpu_seconds["driver"], *memory, status_seconds, resume.seconds]
    print_row(f"{200 * mu_count:,}", *(f"{figure:.1f}" for figure in figures))
