"""Whole `alf-ray run` processes, with every point in MLflow."""

import json
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import alf_ray
from benchmarks.common import ALF_RAY, Measured, measure, paper_grid, row


def _run(keys: dict[str, Any], folder: str) -> Measured:
    Path(folder, "sweep.yaml").write_text(json.dumps(keys))
    return measure(*ALF_RAY, "run", f"{folder}/sweep.yaml", "--out", f"{folder}/out")


def against_tune() -> None:
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    with tempfile.TemporaryDirectory() as warm, tempfile.TemporaryDirectory() as folder:
        _run(paper_grid(strategies={"one": {"kind": "grid", "mu": 1}}), warm)  # fills the caches on disk
        ours = _run(paper_grid(), folder).seconds
        theirs = measure(sys.executable, "-m", "benchmarks.tune_peer", folder).seconds
    print(f"441 points: alf-ray {ours:.1f} s, Ray Tune {theirs:.1f} s, ratio {theirs / ours:.1f}×")


def share_annealing() -> None:
    row("instance", "wall s", "annealing CPU s", "share of all cores")
    for name in ("r_100_50_5", "r_300_50_4"):
        with tempfile.TemporaryDirectory() as folder:
            wall = _run(paper_grid(instances=[{"benchmark": name}], sampler={"sweeps": 10_000}), folder).seconds
            [study] = alf_ray.export(f"{folder}/out", "strategies").to_dict("records")
        annealing = study["cost_seconds"] + study["reads"] * study["seconds_per_read"]
        row(name, f"{wall:.1f}", f"{annealing:.1f}", f"{annealing / wall / (os.cpu_count() or 1):.1%}")


def scale() -> None:
    row("points", "wall s", "ms/point", "driver MiB", "KiB/point", "writer MiB", "resume s", "status s")
    for mus in (21, 210):
        grid = {"kind": "grid", "mu": [100 * i / mus for i in range(mus)], "lambda": list(range(-500, 550, 5))}
        points = mus * 210
        with tempfile.TemporaryDirectory() as folder:
            run = _run(paper_grid(strategies={"grid": grid}), folder)
            later = [measure(*ALF_RAY, command, f"{folder}/out").seconds for command in ("resume", "status")]
        row(
            points,
            f"{run.seconds:.0f}",
            f"{1000 * run.seconds / points:.1f}",
            f"{run.peak_mib:.0f}",
            f"{1024 * run.peak_mib / points:.1f}",
            f"{run.writer_mib:.0f}",
            *(f"{seconds:.1f} ({seconds / run.seconds:.2%})" for seconds in later),
        )
