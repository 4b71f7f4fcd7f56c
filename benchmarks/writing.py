"""The writer: in bulk against through the libraries' public calls, and on a tracking server."""

import gc
import os
import shutil
import tempfile
import threading
import time
from contextlib import chdir
from pathlib import Path
from statistics import median
from unittest.mock import patch

from alf_ray._analysis.results import Results
from alf_ray._config.profile import MlflowProfile, Profile
from alf_ray._driver.experiment_file import run_sweep
from alf_ray._driver.options import Options
from alf_ray._store.store import Store
from alf_ray._tracking.mlflow import bulk_runs, server, view
from alf_ray._tracking.mlflow.database import empty_database
from alf_ray._tracking.optuna import trials
from alf_ray._tracking.places import ENVIRONMENT
from alf_ray._tracking.summaries import Summaries
from alf_ray._tracking.writer import mirror
from benchmarks.common import paper_grid, row

_ROUNDS = 3


def _sweep(folder: Path, points: int) -> Path:
    grid = {"kind": "grid", "mu": [1 + i / 10 for i in range(points // 20)], "lambda": list(range(0, 200, 10))}
    keys = paper_grid(strategies={"grid": grid}, sampler={"sweeps": 100})
    run_sweep(keys, folder, None, Options(progress=False, threads=True, views=False))
    return folder


def _write(source: Path, uri: str | None = None) -> tuple[float, float]:
    """Points a second of CPU and of wall time, into a copy of the folder. The driver's part is counted too."""
    with tempfile.TemporaryDirectory() as scratch, chdir(shutil.copytree(source, Path(scratch, "out"))):
        store = Store(Path.cwd())
        store.manifest.id, results, ready = os.urandom(16).hex(), Results(store), threading.Event()
        Path("manifest.json").write_text(store.manifest.model_dump_json())
        points = len(results.points(results.studies[0]))  # the summary has scored them by then
        ready.set()
        began = time.process_time(), time.perf_counter()
        Summaries(store.folder).write(results, every_point=True)
        Summaries(store.folder).write_tables(results)
        # MLflow keeps a connection for each address, and the folder's is always the same.
        with patch("alf_ray._tracking.mlflow.database.LOCAL_URI", f"sqlite:///{store.folder}/mlflow.db"):
            outcome = mirror(Profile(mlflow=MlflowProfile(tracking_uri=uri)), 0, ready, ready, lambda **_: None)
        assert not outcome["errors"], outcome
        return points / (time.process_time() - began[0]), points / (time.perf_counter() - began[1])


def _compare(name: str, pairs: list[tuple[float, float]]) -> None:
    ratios = sorted(fast / slow for fast, slow in pairs)
    rates = (f"{median(own):,.0f}" for own in zip(*pairs, strict=True))
    row(name, *rates, f"{median(ratios):.1f}× ({ratios[0]:.1f}–{ratios[-1]:.1f})")


def main() -> float:
    """Returns the bulk writer's points a CPU second."""
    os.environ.update(ENVIRONMENT)
    gc.set_threshold(100_000)  # as the writer has it
    row("points a second", "alf-ray", "one call at a time", "ratio: median (range)")
    with tempfile.TemporaryDirectory() as root:
        small, large = _sweep(Path(root, "small"), 300), _sweep(Path(root, "large"), 10_000)
        _write(small)  # imports
        local, served = [], []
        for _ in range(_ROUNDS):
            fast = _write(large)[0]
            with patch.object(bulk_runs, "checked", lambda: False), patch.object(trials, "checked", lambda: False):
                local.append((fast, _write(small)[0]))
        _compare("the folder's MLflow and Optuna, CPU time", local)
        Path(root, "server.db").write_bytes(empty_database())
        with server.serve(Path(root), f"sqlite:///{root}/server.db", port := server.free_port(0)):
            for _ in range(_ROUNDS):
                fast = _write(small, f"http://127.0.0.1:{port}")[1]
                with patch.object(view, "_REQUESTS", 1):
                    served.append((fast, _write(small, f"http://127.0.0.1:{port}")[1]))
        _compare("a tracking server on the same cores, wall time", served)
    return median(fast for fast, _ in local)
