"""Measures `fit` under a real machine's limits: shared weights, few bits, noise, few calls, and large models."""

import json
import tempfile
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from benchmarks import common
from benchmarks.common import median_and_range, print_row
from benchmarks.families import independent_set_lp
from benchmarks.fitting import SEEDS, fit_figures
from benchmarks.processes import ALF_RAY, measure

# The keywords of `fit` under each condition
CONDITIONS: dict[str, dict[str, Any]] = {
    "default": {"sweeps": 1000},
    "per-kind": {"sweeps": 1000, "per": "kind"},
    "6-bits": {"sweeps": 1000, "machine": {"coupling_bits": 6, "field_bits": 16}},
    "8-bits": {"sweeps": 1000, "machine": {"coupling_bits": 8, "field_bits": 8}},
    "noise": {"sweeps": 1000, "machine": {"noise": 0.01}},
    "calls": {"sampler": "dwave.samplers.TabuSampler", "calls": 10, "reads": 8},
}
_ENOUGH_SUCCESS = 0.1


def suite(condition: str) -> None:
    """Count the public models, apart from the portfolios, whose median p over three seeds is enough."""
    print_row("model", "p of each seed")
    models = {name: model for name, model in common.suite().items() if not name.startswith("portfolio")}
    passed_count = 0
    for name, model in models.items():
        successes = _successes_by_seed(model, CONDITIONS[condition])
        if median(successes) >= _ENOUGH_SUCCESS:
            passed_count += 1
        print_row(name, ", ".join(f"{success:.2f}" for success in successes))
    print(f"p ≥ {_ENOUGH_SUCCESS} on {passed_count} of {len(models)}")


def _successes_by_seed(model: common.SuiteModel, keywords: dict[str, Any]) -> list[float]:
    """Fit the model with each seed. The third is left out if the first two agree, as it cannot change the verdict."""
    problem = model.read()
    successes = []
    for seed in SEEDS:
        figures = fit_figures(problem, optimum=model.best_known, seed=seed, **keywords)
        successes.append(figures["success_probability"])
        verdicts = {success >= _ENOUGH_SUCCESS for success in successes}
        if len(successes) == 2 and len(verdicts) == 1:
            break
    return successes


class _Cost(NamedTuple):
    """The medians over the seeds."""

    seconds: float
    peak_mib: float


def large_and_sparse() -> None:
    """Time the whole command at 100 sweeps, on independent sets of two sizes."""
    print_row("variables", "s: median (range)", "peak MiB", "p")
    small = _fit_independent_set(1000)
    large = _fit_independent_set(10_000)
    time_ratio = large.seconds / small.seconds
    memory_ratio = large.peak_mib / small.peak_mib
    print(f"10,000 ÷ 1,000: {time_ratio:.1f}× the time, {memory_ratio:.1f}× the memory")


def _fit_independent_set(size: int) -> _Cost:
    """Print the row of a random graph with so many vertices and a mean degree of 4, and return its cost."""
    pairs = np.random.default_rng(0).integers(size, size=(2 * size, 2))
    edges = {(min(first, second), max(first, second)) for first, second in pairs if first != second}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, f"{size}.lp")
        file.write_text(independent_set_lp(size, edges))
        runs = [measure(*ALF_RAY, "fit", file, "--sweeps", 100, "--seed", seed, "--json") for seed in SEEDS]

    times = [run.seconds for run in runs]
    peak_mib = median(run.peak_mib["driver"] for run in runs)
    success = median(json.loads(run.output)["success_probability"] for run in runs)
    print_row(size, median_and_range(times, decimals=1), f"{peak_mib:.0f}", f"{success:.2f}")
    return _Cost(seconds=median(times), peak_mib=peak_mib)
