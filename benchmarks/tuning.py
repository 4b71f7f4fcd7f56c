"""`tune` against the paper's grid on every knapsack at hand, and on other kinds of model."""

import json
import tempfile

import numpy as np

import alf_ray
from alf_ray._results.rows import study_row
from alf_ray._runner.options import Options
from alf_ray._runner.sweep_file import run_sweep
from benchmarks.common import ALF_RAY, measure, paper_grid, path, row

MODELS = {"models/QPLIB_0067.lp": -110942, "models/100-5-01.mps": 24381, "qkp/1000_25_1.dat": 6172407}
MODELS["models/nug12.lp"] = 578


def _scaled(problem: alf_ray.Problem, optimum: float, profits: int, weights: int) -> float:
    objective = profits * (problem.quadratic.toarray() + np.diag(problem.linear))
    other = alf_ray.Problem.from_arrays(
        objective, weights * problem.matrix, "<=", weights * problem.bounds, sense="max"
    )
    return alf_ray.tune(other, optimum=profits * optimum).success_probability


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        keys = paper_grid(instances=[{"path": str(path("qkp/jeu_*.txt"))}])
        results = run_sweep(keys, folder, None, Options(progress=False, views=False))
        row("instance", "points", "p", "TTε", "grid's TTε: own reads, fresh", "p scaled", "optimum without slack")
        for study in results.studies:
            problem, grid = results.store.problem(study.instance), study_row(results, study)
            tuned = alf_ray.tune(problem)
            scaled = [_scaled(problem, tuned.optimum, *factors) for factors in [(1000, 1), (1, 10)]]
            ttes = [tuned.tte_sweeps, grid["search_tte_sweeps"], grid["tte_sweeps"]]
            ours, *theirs = ("none" if tte is None else f"{tte:.0f}" for tte in ttes)
            exact = alf_ray.tune(problem, slack="none").best_objective == tuned.optimum
            row(study.instance, tuned.evaluations, tuned.success_probability, ours, theirs, scaled, exact)

    row("model", "best found", "gap", "p", "s", "MiB")
    for name, optimum in MODELS.items():
        run = measure(*ALF_RAY, "tune", path(name), "--json", *["--sense", "max"] * name.endswith(".mps"))
        found = json.loads(run.output)
        best, cost = found["best_objective"], (f"{run.seconds:.0f}", f"{run.peak_mib['driver']:.0f}")
        row(name, best, f"{abs(best / optimum - 1):.2%}", found["success_probability"], *cost)
