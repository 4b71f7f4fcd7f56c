"""The ceilings of one driver: its CPU time for each point, and the cores that it could feed."""

import tempfile
import time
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
from alf_ray._ray.task import Batch
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._store.store import Store
from benchmarks import writing
from benchmarks.common import paper_grid, row

_PENDING = 20_000  # two for each of 10,000 cores
_POINT_SECONDS = 50  # 50 reads of 1 s
_PLANNERS: dict[str, dict[str, Any]] = {
    "tpe": {
        "kind": "tpe",
        "trials": 60,
        "mu": {"low": 0.1, "high": 100, "log": True},
        "lambda": {"low": 0, "high": 500},
    },
    "fit": {"kind": "fit", "sweeps": 20},
}


def _cost(pool: Pool, strategy: dict[str, Any], batched: bool) -> float:
    """The driver's CPU seconds for each point: opening the studies, dispatching and storing. Ray's threads count."""
    with tempfile.TemporaryDirectory() as folder:
        job = read_job(paper_grid(strategies={"one": strategy}, sampler={"sweeps": 20}), Path(folder))
        prepare.save(store := prepare.plan(job, Profile(), lambda *_: []), instances=True)
        began = time.process_time()
        with patch.object(dispatch, "_TASK_SECONDS", dispatch._TASK_SECONDS if batched else 1e-9):
            searches = [resume_search(store, study) for study in store.studies()]
            dispatch.Dispatcher(store, pool, None, lambda *_: None).run(searches)
        return (time.process_time() - began) / Store(Path(folder)).log.finished


def _grid(studies: int, points: int) -> dict[str, Any]:
    return {"kind": "grid", "mu": [1 + i / 10 for i in range(points // studies)], "repeats": studies}


def studies() -> None:
    """The same points, in few studies and in many."""
    row("driver's ms a point", "50 studies", "5,000 studies", "ratio: median (range) of three")
    with ray_pool("local", None) as pool:
        _cost(pool, _grid(1, 20), True)  # starts the workers
        for name, batched, points in [("one point a task", False, 5000), ("batched", True, 20_000)]:
            pairs = [[_cost(pool, _grid(count, points), batched) for count in (50, 5000)] for _ in range(3)]
            low, middle, high = sorted(many / few for few, many in pairs)
            times = (f"{1000 * median(own):.2f}" for own in zip(*pairs, strict=True))
            row(name, *times, f"{middle:.2f}× ({low:.2f}–{high:.2f})")


def main() -> None:
    with ray_pool("local", None) as pool:
        _cost(pool, _grid(1, 20), True)
        rates = {"grid": 1 / _cost(pool, _grid(1, 3000), False)}
        rates |= {name: 1 / _cost(pool, keys | {"repeats": 6}, False) for name, keys in _PLANNERS.items()}
        look = _watch_many(pool)
    print(f"one look at {_PENDING:,} pending tasks: {1000 * look:.0f} ms")
    written = writing.main()
    row("strategy", "driver's points a CPU second", "cores fed at 1 s a read, with the writer (an estimate)")
    for name, rate in rates.items():
        row(name, f"{rate:,.0f}", f"{_POINT_SECONDS * min(rate, written):,.0f}")


def _watch_many(pool: Pool) -> float:
    with tempfile.TemporaryDirectory() as folder:
        store = prepare.plan(read_job(paper_grid(), Path(folder)), Profile(), lambda *_: [])
        encoding = store.context(store.studies()[0]).encoding
    endless = [(PointSpec(Setting(1, (0,), 10**9)), 50, 0)]
    for ticket in range(_PENDING):
        pool.submit(ticket, Batch(encoding.problem.digest, ("log", "equal"), store.settings.sampler, endless), encoding)
    began = time.thread_time()
    for _ in range(20):
        pool.collect(0)
    return (time.thread_time() - began) / 20
