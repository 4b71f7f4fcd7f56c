"""Measures what `pruner: halving` saves on a grid and what it loses, and how a grid's time grows with its size."""

import math
import tempfile
import time
from statistics import median
from typing import Any

import numpy as np

from alf_ray._analysis import tables
from alf_ray._driver.experiment_file import run_experiment
from alf_ray._driver.options import RunOptions
from alf_ray._ray.connect import private_ray
from benchmarks import common
from benchmarks.experiments import PAPER_KNAPSACKS

_SEEDS = [1, 2, 3, 4, 5]
_FRESH_READS = 2000  # so that the noise of a ratio is mostly that of the two choices
_OTHER_FAMILIES = {"independent_set": 120, "multi_knapsack": 60, "set_cover": 120}  # each with its number of items
# As many points as the paper's grid has, in units of the instance's typical flip.
_RELATIVE_GRID = {
    "kind": "grid",
    "relative": True,
    "mu": np.geomspace(0.01, 10, 21).round(4).tolist(),
    "lambda": {"start": -1, "stop": 3, "step": 0.2},
}


def on_paper_instances() -> None:
    """Compare the paper's grid with and without halving, on its three instances."""
    grid = {"kind": "grid", "mu": common.MUS, "lambda": common.LAMBDAS}
    _compare(grid, {"instances": [{"benchmark": name} for name in PAPER_KNAPSACKS.values()]})


def on_other_families() -> None:
    """Compare a grid with and without halving, on generated models of other families."""
    instances = [{"generate": {"family": name, "items": items, "seed": 7}} for name, items in _OTHER_FAMILIES.items()]
    formulation = {"slack": "drop", "weights": "scaled"}
    _compare(_RELATIVE_GRID, {"instances": instances, "formulation": formulation, "sampler": {"sweeps": 300}})


def _compare(grid: dict[str, Any], keys: dict[str, Any]) -> None:
    """Print, for each instance, the medians and ranges over the seeds."""
    strategies = {"full": grid, "halved": grid | {"pruner": "halving"}}
    experiment = keys | {"strategies": strategies, "fresh_reads": _FRESH_READS, "final_reads": False}
    figures: dict[str, list[dict[str, float]]] = {}
    for seed in _SEEDS:
        with tempfile.TemporaryDirectory() as folder:
            results = run_experiment(experiment | {"seed": seed}, folder, None, RunOptions(progress=False, views=False))
            studies = tables.make_table(results, "strategies").fillna({"tte_sweeps": math.inf})
        for instance, both in studies.groupby("instance", sort=False):
            full, halved = both.to_dict("records")
            if math.isinf(full["tte_sweeps"]) and math.isinf(halved["tte_sweeps"]):
                print(f"{instance}, seed {seed}: neither had a success, so it is left out")
                continue
            of_seed = {
                "sweeps saved": full["cost_sweeps"] / halved["cost_sweeps"],
                "annealing time saved": full["cost_seconds"] / halved["cost_seconds"],
                "fresh TTε ÷ the full grid's": halved["tte_sweeps"] / full["tte_sweeps"],
                "the full grid's p": full["success_probability"],
            }
            figures.setdefault(str(instance), []).append(of_seed)

    common.print_row("instance", *of_seed)
    for instance, seeds in figures.items():
        common.print_row(instance, *(common.median_and_range([one[name] for one in seeds], 2) for name in of_seed))
    all_ratios = [one["fresh TTε ÷ the full grid's"] for seeds in figures.values() for one in seeds]
    print(f"\nMedian ratio of TTε over all {len(all_ratios)} pairs: {median(all_ratios):.2f}")


def large_grid() -> None:
    """Time grids of trivial points on Ray, up to the last read and without MLflow."""
    common.print_row("pruner", "s for 10,000 points", "s for 100,000", "ratio")
    _seconds_of_grid(100, pruner=None)  # so that no measured run compiles the kernel
    for pruner in (None, "halving"):
        small = _seconds_of_grid(10_000, pruner)
        large = _seconds_of_grid(100_000, pruner)
        common.print_row(pruner or "none", f"{small:.1f}", f"{large:.1f}", f"{large / small:.1f}×")


def _seconds_of_grid(points: int, pruner: str | None) -> float:
    """Return the time of a grid of so many points, without that of starting Ray."""
    grid = {"kind": "grid", "mu": list(range(1, 101)), "lambda": list(range(points // 100)), "pruner": pruner}
    experiment = {
        "instances": [{"generate": {"items": 10, "seed": 1}}],
        "sampler": {"reads": 4, "sweeps": 1},
        "strategies": {"grid": grid},
    }
    with tempfile.TemporaryDirectory() as folder, private_ray(workers=None):
        began = time.monotonic()
        run_experiment(experiment, folder, None, RunOptions(progress=False, views=False))
        return time.monotonic() - began
