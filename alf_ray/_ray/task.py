"""What a worker does. A task is pure: it needs no disk, no database and no state."""

import hashlib
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from alf_ray._model.archive import from_bytes
from alf_ray._qubo.encoding import Encoding, Slack, Weights, encode
from alf_ray._samplers import Sampler
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._samplers.reads import ALL_READS, Piece, Reads, Samples
from alf_ray._version import __version__

Outcome = Reads | Samples | str  # of a point, of a piece of one, or the error
_KEPT_ENCODINGS = 4
_encodings: dict[tuple, Encoding] = {}


@dataclass(frozen=True)
class Batch:
    digest: str
    formulation: tuple[Slack, Weights]
    sampler: Sampler
    points: list[tuple[PointSpec, int, int]]  # each with its reads and its seed
    piece: Piece = ALL_READS

    @property
    def free(self) -> bool:
        return self.sampler.free


@dataclass(frozen=True)
class OptimumSearch:
    """Its one outcome is that of `search_optimum`."""

    digest: str
    limits: Any  # `reference.Limits`
    formulation: tuple[Slack, Weights] = ("drop", "equal")
    free: bool = True


@dataclass(frozen=True)
class Anneal:
    """One of `solve`'s. Its one outcome is that of `_solving.anneal`."""

    digest: str
    plan: Any  # `search.Plan`
    formulation: tuple[Slack, Weights] = ("none", "equal")
    free: bool = True


Task = Batch | OptimumSearch | Anneal


def evaluate(batch: Task, encoding: Encoding) -> list[Any]:
    """The reads of each point, or its error. One point's failure does not touch the others."""
    if isinstance(batch, OptimumSearch):
        from alf_ray._solver.optimum import search_optimum

        return [search_optimum(encoding.problem, batch.limits)]
    if isinstance(batch, Anneal):
        from alf_ray._solver.anneal import anneal

        return [anneal(encoding.problem, batch.plan)]
    outcomes: list[Outcome] = []
    for point in batch.points:
        try:
            if batch.piece == ALL_READS:
                outcomes.append(batch.sampler.evaluate(encoding, *point))
            else:
                outcomes.append(batch.sampler.measure(encoding, *point, batch.piece))
        except Exception as error:
            outcomes.append(f"{type(error).__name__}: {error}"[:2000])
    return outcomes


def run(message: bytes, instance: Any) -> list[Outcome]:
    batch: Task = pickle.loads(message)  # from this cluster's driver; nothing stored is a pickle
    key = (batch.digest, batch.formulation)
    if key not in _encodings:
        if len(_encodings) >= _KEPT_ENCODINGS:
            del _encodings[next(iter(_encodings))]
        _encodings[key] = encode(from_bytes(bytes(instance)), *batch.formulation)
    return evaluate(batch, _encodings[key])


@cache
def fingerprint() -> str:
    """The version, and a hash of all the package's code."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} (code {digest.hexdigest()[:8]})"


def entry_point(home: str | None) -> Callable[[bytes, Any], Any]:
    """The function that Ray runs. As a closure it travels by value, so it also runs where alf_ray is
    missing or different, and can say so: it then returns a text in place of a list."""
    expected = fingerprint()

    def anneal_points(message: bytes, instance: Any) -> Any:
        import gc
        import os
        import socket

        if home:  # a private Ray, which starts under a stand-in
            gc.set_threshold(100_000)  # collecting would take a quarter of the time of Numba's imports
            os.environ["HOME"] = home
        try:
            from alf_ray._ray import task

            found = task.fingerprint()
        except (ImportError, AttributeError) as error:
            return f"a worker on {socket.gethostname()} cannot import alf_ray ({error})"
        if found != expected:
            return f"a worker on {socket.gethostname()} has a different alf_ray, {found}"
        return task.run(message, instance)

    return anneal_points
