"""The ceilings of one driver: points dispatched and stored per second, and points that MLflow takes in."""

import gc
import os
import tempfile
import time
from contextlib import chdir
from pathlib import Path

from alf_ray._cluster.pool import Pool, ray_pool
from alf_ray._cluster.task import Batch
from alf_ray._formulation.setting import Setting
from alf_ray._results.results import Results
from alf_ray._runner import dispatch, prepare
from alf_ray._runner.sweep_file import read_order
from alf_ray._store.store import Store
from alf_ray._sweep.profile import Profile
from alf_ray._views.places import ENVIRONMENT
from benchmarks.common import paper_grid

_RUNS = 200
_PENDING = 20_000  # two for each of 10,000 cores


def _new_store(folder: Path) -> Store:
    grid = {"kind": "grid", "mu": list(range(1, 51)), "lambda": list(range(0, 500, 10))}
    order = read_order(paper_grid(strategies={"grid": grid}, sampler={"sweeps": 40}), folder)
    store = prepare.plan(order, Profile(), print)
    prepare.save(store, instances=True)
    return store


def main() -> None:
    os.environ.update(ENVIRONMENT)
    with tempfile.TemporaryDirectory() as root:
        with ray_pool("local", None) as pool:
            for name, seconds in [("one point per task", 1e-9), ("batched", dispatch._TASK_SECONDS)]:
                dispatch._TASK_SECONDS = seconds
                store = _new_store(Path(root, name))
                search = store.search(store.studies()[0])
                points, began = search.remaining, time.process_time()
                dispatch.Dispatcher(store, pool, None, lambda *_: None).run([search])
                print(f"driver, {name}: {points / (time.process_time() - began):,.0f} points per CPU second")
            _watch_many(pool, store)
        with chdir(store.folder):
            _mlflow(store)


def _watch_many(pool: Pool, store: Store) -> None:
    encoding = store.context(store.studies()[0]).encoding
    endless = [(Setting(1, (0,), 10**9), 50, 0)]
    for ticket in range(_PENDING):
        pool.submit(ticket, Batch(encoding.problem.digest, ("log", "equal"), store.settings.sampler, endless), encoding)
    began = time.thread_time()
    for _ in range(20):
        pool.collect(0)
    print(f"driver, one look at {_PENDING:,} pending tasks: {1000 * (time.thread_time() - began) / 20:.0f} ms")


def _mlflow(store: Store) -> None:
    from alf_ray._views.mlflow_view import MlflowView

    entries, thresholds = store.log.entries(store.studies()[0]), gc.get_threshold()
    # The same calls and content: first on a database as MLflow makes it, then set up as the writer has it.
    for name, uri in [("MLflow's defaults", "sqlite:///default.db"), ("as alf-ray sets it up", None)]:
        if uri is None:
            gc.set_threshold(100_000)
        view = MlflowView(Results(store), uri, lambda **_: None)
        view.add(entries[-1])
        began = time.perf_counter()
        for entry in entries[:_RUNS]:
            view.add(entry)
        print(f"MLflow on SQLite, {name}: {_RUNS / (time.perf_counter() - began):.1f} points per second")
    gc.set_threshold(*thresholds)
