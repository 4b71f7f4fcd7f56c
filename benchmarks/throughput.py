"""Measures how many further points the driver handles in a second of its CPU time, on a real Ray."""

import tempfile
import time
from typing import Any, NamedTuple

from alf_ray._analysis.summarising import study_summaries
from alf_ray._driver.experiment_file import run_experiment
from alf_ray._driver.options import RunOptions
from alf_ray._ray.ray_pool import ray_pool
from benchmarks.common import median_and_range, paper_grid, print_row

_FEW_REPEATS = 4
_MANY_REPEATS = 44
_STRATEGIES: dict[str, dict[str, Any]] = {
    "grid": {"kind": "grid", "mu": list(range(1, 21)), "lambda": list(range(0, 200, 10))},
    "alm": {"kind": "alm", "mu0": [0.001, 0.003, 0.01, 0.03], "alpha": [1.1, 1.3, 1.5]},
    "tpe": {
        "kind": "tpe",
        "trials": 60,
        "mu": {"low": 0.1, "high": 100, "log": True},
        "lambda": {"low": 0, "high": 500},
    },
    "fit": {"kind": "fit", "sweeps": 20},
    "custom, on the driver": {"kind": "custom", "function": "examples/self_adaptive.py:self_adaptive"},
}


class _Run(NamedTuple):
    points: int
    cpu_seconds: float  # of the driver, with Ray's threads in it


def main() -> None:
    """Compare runs of few and of many repeats, so that what every run costs drops out."""
    print_row("strategy", "points of a study", "further points a CPU second: median (range) of three")
    with ray_pool("local", None) as pool:
        # The runs below find this session. They take it for a cluster, so their tasks are sent copies of the records.
        for name, strategy in _STRATEGIES.items():
            _run(strategy, pool.cores)
            rates = []
            for _ in range(3):
                few = _run(strategy | {"repeats": _FEW_REPEATS}, pool.cores)
                many = _run(strategy | {"repeats": _MANY_REPEATS}, pool.cores)
                rates.append((many.points - few.points) / (many.cpu_seconds - few.cpu_seconds))
            print_row(name, many.points // _MANY_REPEATS, median_and_range(rates, decimals=0))


def _run(strategy: dict[str, Any], workers: int) -> _Run:
    """Run the strategy up to its summaries, without MLflow and the report."""
    experiment = paper_grid(strategies={"one": strategy}, sampler={"sweeps": 20})
    options = RunOptions(progress=False, views=False, workers=workers, show=lambda _: None)
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        results = run_experiment(experiment, folder, None, options)
        cpu_seconds = time.process_time() - began
        return _Run(sum(summary.cost.points for summary in study_summaries(results).values()), cpu_seconds)
