"""The tasks that give one answer, such as a batch of points, and the code that a worker runs for them.

streaming.py has the tasks that report as they go, such as a whole study.

A task is pure: it needs no disk, no database and no state. It names its problem by a digest, and the problem itself
travels apart from it, once. A task is "free" if running it twice costs nothing but time, unlike a paid sampler's call.
"""

import hashlib
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from alf_ray._model.archive import from_bytes
from alf_ray._qubo.encoding import Encoding, SlackMode, WeightsMode, encode
from alf_ray._samplers import Sampler
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._samplers.reads import ALL_READS, Piece, Reads, Samples
from alf_ray._version import __version__

# The reads of a whole point, the samples of a piece of one, or the message of the error that it ended with.
PointOutcome = Reads | Samples | str

ATTEMPTS = 3  # at a point or a task, before it is given up
_MAX_ERROR_CHARACTERS = 2000
_MAX_CACHED_ENCODINGS = 8
_cached_encodings: dict[tuple, Encoding] = {}  # by digest and formulation, oldest first


@dataclass(frozen=True)
class PointBatch:
    """Points of one problem to anneal. The task has one `PointOutcome` for each point."""

    digest: str
    formulation: tuple[SlackMode, WeightsMode]
    sampler: Sampler
    points: list[tuple[PointSpec, int, int]]  # each with its number of reads and its seed
    piece: Piece = ALL_READS  # the part of each point's reads to make, if several tasks share a costly point

    @property
    def free(self) -> bool:
        return self.sampler.is_free


@dataclass(frozen=True)
class SolverAnneal:
    """One of the anneals that `solve` makes. The task's one outcome is the result of `_solver.anneal.anneal`."""

    digest: str
    plan: Any  # `_solver.search.Plan`
    formulation: tuple[SlackMode, WeightsMode] = ("none", "equal")
    free: bool = True


Task = PointBatch | SolverAnneal


def evaluate(task: Task, encoding: Encoding) -> list[Any]:
    """Carry out a task in this process, and return its outcomes."""
    if isinstance(task, SolverAnneal):
        from alf_ray._solver.anneal import anneal  # Most workers never need the solver.

        return [anneal(encoding.problem, task.plan)]
    return [anneal_point(task.sampler, encoding, spec, reads, seed, task.piece) for spec, reads, seed in task.points]


def anneal_point(
    sampler: Sampler, encoding: Encoding, spec: PointSpec, reads: int, seed: int, piece: Piece = ALL_READS
) -> Any:
    """Return the `PointOutcome` of one point. An error is returned as text, to spare the task's other points."""
    try:
        if piece == ALL_READS:
            return sampler.evaluate(encoding, spec, reads, seed)
        return sampler.measure(encoding, spec, reads, seed, piece)
    except Exception as error:
        message = f"{type(error).__name__}: {error}"
        return message[:_MAX_ERROR_CHARACTERS]


def run_on_worker(pickled_task: bytes, archived_problem: Any) -> list[PointOutcome]:
    """Unpack a task that came through Ray, and carry it out. `archived_problem` is an array of bytes."""
    task: Task = pickle.loads(pickled_task)  # It comes from this cluster's driver. Nothing stored is a pickle.
    return evaluate(task, _cached_encoding(task, archived_problem))


def _cached_encoding(task: Task, archived_problem: Any) -> Encoding:
    """Return the task's encoded problem. A worker keeps the latest few, since many tasks share one."""
    key = (task.digest, task.formulation)
    if key not in _cached_encodings:
        if len(_cached_encodings) >= _MAX_CACHED_ENCODINGS:
            oldest_key = next(iter(_cached_encodings))
            del _cached_encodings[oldest_key]
        problem = from_bytes(bytes(archived_problem))
        slack, weights = task.formulation
        _cached_encodings[key] = encode(problem, slack, weights)
    return _cached_encodings[key]


@cache
def fingerprint() -> str:
    """Return the version of this alf-ray, with a hash of all its code. A worker's must equal the driver's."""
    digest = hashlib.sha256()
    package_folder = Path(__file__).parents[1]
    for path in sorted(package_folder.rglob("*.py")):
        source = path.read_bytes().replace(b"\r\n", b"\n")
        digest.update(source)
    return f"{__version__} (code {digest.hexdigest()[:8]})"


def make_preparation(user_home: str | None) -> Callable[[], str | None]:
    """Return the function that a worker calls before each task. It returns a complaint if its alf-ray is not ours.

    It is a closure, which Ray sends by value, and so are the entry points that call it. So they also run on a worker
    whose alf-ray is missing or different. For that to work, they must not refer to any function or class of alf-ray
    before the check has passed, not even in their annotations.

    `user_home` is given only for a private Ray, whose workers start with a temporary home folder.
    """
    driver_fingerprint = fingerprint()

    def prepare_worker() -> str | None:
        import gc
        import os
        import socket

        if user_home:  # The worker is ours alone, so its process may be changed.
            gc.set_threshold(100_000)  # Frequent collections would take a quarter of the time of Numba's imports.
            os.environ["HOME"] = user_home
        try:
            from alf_ray._ray import task

            worker_fingerprint = task.fingerprint()
        except (ImportError, AttributeError) as error:
            return f"a worker on {socket.gethostname()} cannot import alf_ray ({error})"
        if worker_fingerprint != driver_fingerprint:
            return f"a worker on {socket.gethostname()} has a different alf_ray, {worker_fingerprint}"
        return None

    return prepare_worker


def make_entry_point(prepare_worker: Callable[[], str | None]) -> Callable[[bytes, Any], list[PointOutcome] | str]:
    """Return the function that Ray calls on a worker. It returns the task's outcomes, or the worker's complaint."""

    def anneal_points(pickled_task: bytes, archived_problem: Any) -> Any:
        if complaint := prepare_worker():
            return complaint
        from alf_ray._ray import task

        return task.run_on_worker(pickled_task, archived_problem)

    return anneal_points
