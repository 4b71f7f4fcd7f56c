"""Measures the ceilings of one driver: its CPU time for each point, and the number of cores that it could feed."""

import tempfile
import time
from contextlib import nullcontext
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

from alf_ray._analysis.progress import resume_search
from alf_ray._config.profile import Profile
from alf_ray._driver import dispatch, prepare
from alf_ray._driver.experiment_file import read_job
from alf_ray._qubo.setting import Setting
from alf_ray._ray.pool import Pool
from alf_ray._ray.ray_pool import ray_pool
from alf_ray._ray.task import PointBatch
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._store.store import Store
from benchmarks import writing
from benchmarks.common import median_and_range, paper_grid, print_row

_PENDING_TASKS = 20_000  # two for each of 10,000 cores
_LOOKS = 20  # at those tasks, over which the time is averaged
_PAPER_POINT_SECONDS = 50  # A point of the paper has 50 reads of 1 s.

# Unlike a grid, these strategies take time to choose each point.
_ADAPTIVE_STRATEGIES: dict[str, dict[str, Any]] = {
    "tpe": {
        "kind": "tpe",
        "trials": 60,
        "mu": {"low": 0.1, "high": 100, "log": True},
        "lambda": {"low": 0, "high": 500},
        "repeats": 6,
    },
    "fit": {"kind": "fit", "sweeps": 20, "repeats": 6},
}


def studies() -> None:
    """Compare the driver's cost for the same number of points in few studies and in many."""
    print_row("driver's ms a point", "50 studies", "5,000 studies", "ratio: median (range) of three")
    with ray_pool("local", None) as pool:
        _start_workers(pool)
        _compare_few_and_many_studies(pool, "one point a task", points=5000, batched=False)
        _compare_few_and_many_studies(pool, "batched", points=20_000, batched=True)


def _compare_few_and_many_studies(pool: Pool, name: str, points: int, batched: bool) -> None:
    few_costs = []
    many_costs = []
    for _ in range(3):
        few_costs.append(_cpu_seconds_per_point(pool, _grid(studies=50, points=points), batched))
        many_costs.append(_cpu_seconds_per_point(pool, _grid(studies=5000, points=points), batched))
    ratios = [many / few for few, many in zip(few_costs, many_costs, strict=True)]
    print_row(
        name,
        f"{1000 * median(few_costs):.2f}",
        f"{1000 * median(many_costs):.2f}",
        median_and_range(ratios, decimals=2, unit="×"),
    )


def main() -> None:
    """Measure the points a second of the driver and of the writer, and estimate how many cores the slower can feed."""
    strategies = {"grid": _grid(studies=1, points=3000)} | _ADAPTIVE_STRATEGIES
    with ray_pool("local", None) as pool:
        _start_workers(pool)
        costs = {name: _cpu_seconds_per_point(pool, strategy, batched=False) for name, strategy in strategies.items()}
        look_seconds = _seconds_to_look_at_pending_tasks(pool)
    print(f"one look at {_PENDING_TASKS:,} pending tasks: {1000 * look_seconds:.0f} ms")

    writer_rate = writing.main()
    print_row("strategy", "driver's points a CPU second", "cores fed at 1 s a read, with the writer (an estimate)")
    for name, cost in costs.items():
        driver_rate = 1 / cost
        cores = _PAPER_POINT_SECONDS * min(driver_rate, writer_rate)
        print_row(name, f"{driver_rate:,.0f}", f"{cores:,.0f}")


def _grid(studies: int, points: int) -> dict[str, Any]:
    """Return a strategy that has so many points in all, shared among so many repeats."""
    mus = [1 + index / 10 for index in range(points // studies)]
    return {"kind": "grid", "mu": mus, "repeats": studies}


def _start_workers(pool: Pool) -> None:
    _cpu_seconds_per_point(pool, _grid(studies=1, points=20), batched=True)


def _planned_store(experiment: dict[str, Any], folder: str) -> Store:
    """Return the experiment's store, without saving it. The catalogue has f*, so nothing is searched for."""
    job = read_job(experiment, Path(folder))
    return prepare.plan_store(job, Profile(), lambda *_: [])


def _cpu_seconds_per_point(pool: Pool, strategy: dict[str, Any], batched: bool) -> float:
    """Return the driver's CPU time for opening the studies, dispatching and storing. Ray's threads count too."""
    # With next to no time allowed for a task, each gets only one point.
    batching = nullcontext() if batched else patch.object(dispatch, "_TASK_SECONDS", 1e-9)
    with tempfile.TemporaryDirectory() as folder:
        store = _planned_store(paper_grid(strategies={"one": strategy}, sampler={"sweeps": 20}), folder)
        prepare.save_manifest(store, instances=True)

        began = time.process_time()
        with batching:
            searches = [resume_search(store, study) for study in store.studies()]
            dispatcher = dispatch.Dispatcher(store, pool, workers=None, progress=lambda *_: None)
            dispatcher.run(searches)
        return (time.process_time() - began) / store.log.finished_count


def _seconds_to_look_at_pending_tasks(pool: Pool) -> float:
    """Fill the pool with tasks that never end, and return the CPU time of asking it once for finished ones."""
    with tempfile.TemporaryDirectory() as folder:
        store = _planned_store(paper_grid(), folder)
        [study] = store.studies()
        encoding = store.encoding(study)

    endless_spec = PointSpec(Setting(mu=1, sweeps=10**9))
    reads = 50
    seed = 0
    batch = PointBatch(
        digest=encoding.problem.digest,
        formulation=("log", "equal"),
        sampler=store.settings.sampler,
        points=[(endless_spec, reads, seed)],
    )
    for ticket in range(_PENDING_TASKS):
        pool.submit(ticket, batch, encoding)

    began = time.thread_time()
    for _ in range(_LOOKS):
        pool.collect(0)
    return (time.thread_time() - began) / _LOOKS
