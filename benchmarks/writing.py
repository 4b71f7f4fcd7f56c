"""Measures the writer against making one call at a time: into the folder's own files, and to a tracking server."""

import gc
import os
import shutil
import tempfile
import threading
import time
from contextlib import chdir
from pathlib import Path
from statistics import median
from typing import NamedTuple
from unittest.mock import patch

from alf_ray._analysis.results import Results
from alf_ray._config.profile import MlflowProfile, Profile
from alf_ray._driver.experiment_file import run_experiment
from alf_ray._driver.options import RunOptions
from alf_ray._store.manifest import MANIFEST_FILE
from alf_ray._store.store import Store
from alf_ray._tracking.mlflow import bulk_runs, database, server, view
from alf_ray._tracking.optuna import trials
from alf_ray._tracking.places import MLFLOW_ENVIRONMENT
from alf_ray._tracking.summaries import SummaryFiles, instance_files
from alf_ray._tracking.writer import copy_store_to_views
from benchmarks.common import median_and_range, paper_grid, print_row

_ROUNDS = 3
_FEW_POINTS = 300  # for the slow ways of writing
_MANY_POINTS = 10_000  # for writing in bulk, so that its set-up does not count


class _Rate(NamedTuple):
    """The points that were written in a second."""

    per_cpu_second: float
    per_wall_second: float


def main() -> None:
    """Print both comparisons."""
    os.environ.update(MLFLOW_ENVIRONMENT)
    gc.set_threshold(100_000)  # The writer's own process does the same.
    print_row("points a second", "alf-ray", "one call at a time", "ratio: median (range)")
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        small_folder = _run_grid(root / "small", _FEW_POINTS)
        large_folder = _run_grid(root / "large", _MANY_POINTS)
        _write(small_folder)  # This imports the libraries.
        _compare_in_own_files(small_folder, large_folder)
        _compare_on_a_server(small_folder, root)


def _compare_in_own_files(small_folder: Path, large_folder: Path) -> None:
    """Compare writing in bulk with the libraries' public calls."""
    bulk_rates = []
    public_rates = []
    for _ in range(_ROUNDS):
        bulk_rates.append(_write(large_folder).per_cpu_second)
        # If its probes fail, the writer falls back on the public calls.
        with (
            patch.object(bulk_runs, "matches_public_client", lambda: False),
            patch.object(trials, "matches_public_storage", lambda: False),
        ):
            public_rates.append(_write(small_folder).per_cpu_second)
    _print_comparison("the folder's MLflow and Optuna, CPU time", bulk_rates, public_rates)


def _compare_on_a_server(folder: Path, root: Path) -> None:
    """Compare several requests at a time with one, on a tracking server that is started in `root`."""
    (root / "server.db").write_bytes(database.empty_database())
    port = server.free_port(0)
    tracking_uri = f"http://127.0.0.1:{port}"
    parallel_rates = []
    serial_rates = []
    with server.serve(root, f"sqlite:///{root}/server.db", port):
        for _ in range(_ROUNDS):
            parallel_rates.append(_write(folder, tracking_uri).per_wall_second)
            with patch.object(view, "_PARALLEL_REQUESTS", 1):
                serial_rates.append(_write(folder, tracking_uri).per_wall_second)
    _print_comparison("a tracking server on the same cores, wall time", parallel_rates, serial_rates)


def _print_comparison(name: str, our_rates: list[float], peer_rates: list[float]) -> None:
    ratios = [ours / theirs for ours, theirs in zip(our_rates, peer_rates, strict=True)]
    print_row(
        name, f"{median(our_rates):,.0f}", f"{median(peer_rates):,.0f}", median_and_range(ratios, decimals=1, unit="×")
    )


def _run_grid(folder: Path, points: int) -> Path:
    """Fill an output folder with so many points, but write no views. Return the folder."""
    lambdas = list(range(0, 200, 10))
    mus = [1 + index / 10 for index in range(points // len(lambdas))]
    grid = {"kind": "grid", "mu": mus, "lambda": lambdas}
    experiment = paper_grid(strategies={"grid": grid}, sampler={"sweeps": 100})
    run_experiment(experiment, folder, None, RunOptions(progress=False, threads=True, views=False))
    return folder


def _write(source: Path, tracking_uri: str | None = None) -> _Rate:
    """Write the views of a copy of the folder, in this process. Making the summaries is timed too."""
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(source, Path(scratch, "out"))
        with chdir(copy):  # The writer works in the current directory.
            results = _open_as_new_experiment(Path.cwd())
            [study] = results.studies
            point_count = len(results.points(study))  # This scores them, as a run has done before it writes.

            cpu_began = time.process_time()
            wall_began = time.perf_counter()
            _write_views(results, tracking_uri)
            cpu_seconds = time.process_time() - cpu_began
            wall_seconds = time.perf_counter() - wall_began
    return _Rate(per_cpu_second=point_count / cpu_seconds, per_wall_second=point_count / wall_seconds)


def _open_as_new_experiment(folder: Path) -> Results:
    """Give the folder a new id, so that a server does not recognise the runs of an earlier round."""
    store = Store(folder)
    store.manifest.id = os.urandom(16).hex()
    (folder / MANIFEST_FILE).write_text(store.manifest.model_dump_json())
    return Results(store)


def _write_views(results: Results, tracking_uri: str | None) -> None:
    """Do what a run and its writer do once the last point is stored."""
    folder = results.store.folder
    summaries = SummaryFiles(folder)
    [instance] = results.store.instances
    for piece in instance_files(results, instance):
        summaries.write_piece(piece)
    summaries.write_experiment(results)
    summaries.write_leaderboards(results)

    already_set = threading.Event()
    already_set.set()
    profile = Profile(mlflow=MlflowProfile(tracking_uri=tracking_uri))
    # MLflow keeps one connection for each address, and the relative address of a folder's database is always the same.
    with patch.object(database, "LOCAL_TRACKING_URI", f"sqlite:///{folder}/mlflow.db"):
        outcome = copy_store_to_views(profile, 0, already_set, already_set, lambda **_: None)
    assert not outcome["errors"], outcome
