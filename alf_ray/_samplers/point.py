"""A point, from the request for it to its outcome."""

import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.residuals import Block, blocks
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._samplers.reads import Reads

Params = dict[str, Any]  # numbers, and words


class Study(NamedTuple):
    instance: str
    strategy: str
    repeat: int


@dataclass(frozen=True, slots=True)
class Request:
    study: Study
    name: str  # of its trial. With `step` it identifies the point, however the experiment grows
    trial: int
    step: int
    params: Params  # the values of its trial's axes
    spec: PointSpec
    reads: int
    fresh: bool = False  # a second measurement of a recommendation, outside the search
    method: int = 1  # the version of the strategy's method that asked for it
    generation: int | None = None  # its number in the trial. Store formats 1 and 2 lack it

    @property
    def setting(self) -> Setting:
        return self.spec.setting

    def seed(self, sweep_seed: int, digest: str) -> int:
        return derive_seed(sweep_seed, digest, *self.study[1:], self.name, self.step)


class RowFigures(NamedTuple):
    """Over a point's reads, for each constraint, in units of r."""

    broken: np.ndarray  # the share of reads that violate it
    mean_residual: np.ndarray
    mean_room: np.ndarray
    room_deviation: np.ndarray
    least_room: np.ndarray
    widest_room: np.ndarray  # the largest |room|
    excess: np.ndarray  # [read]: by how many mean coefficients it misses, summed over constraints


@dataclass(frozen=True, eq=False)
class Point:
    """A setting with its reads. docs/own-strategy.md lists the properties that a user's generator may rely on."""

    request: Request
    reads: Reads
    study_encoding: Callable[[], Encoding]  # called only when the constraints are looked at one by one

    @property
    def setting(self) -> Setting:
        return self.request.setting

    @property
    def objectives(self) -> np.ndarray:
        """[read], in the model's own sense."""
        return self.reads.objective

    @property
    def feasible(self) -> np.ndarray:
        """[read]"""
        return self.reads.feasible

    @property
    def feasibility(self) -> float:
        return float(self.reads.feasible.mean())

    @property
    def mean_residual(self) -> np.ndarray:
        """[constraint]: ⟨r⟩, in the units that μ and λ refer to."""
        return self.rows.mean_residual

    @property
    def violated(self) -> np.ndarray:
        """[constraint]: the share of reads that break it."""
        return self.rows.broken

    @property
    def chain_break_fraction(self) -> float | None:
        return self.reads.chain_break_fraction

    @property
    def encoding(self) -> Encoding:
        return self.request.spec.encoding(self.study_encoding())

    def blocks(self) -> Iterator[Block]:
        if isinstance(detail := self.reads.detail, Block):
            return iter([detail])
        # Format 2 took some big-M rows to be always met, and gave them no slack bits.
        states = np.pad(detail, [(0, max(0, self.encoding.size - len(detail))), (0, 0)])[: self.encoding.size]
        return blocks(self.encoding, self.setting, np.unpackbits(states, axis=1, count=len(self.reads)).T)

    @cached_property
    def rows(self) -> RowFigures:
        encoding, parts, excess = self.encoding, [], np.zeros(len(self.reads))
        for part, violated, *arrays in self.blocks():
            # In one memory order, because NumPy's rounding follows it, and a resumed search must take the same steps.
            residual, room = (np.divide(array, encoding.unit[part], order="C") for array in arrays)
            distance, size = abs(room), encoding.mean_coefficient[part]
            means = (array.mean(axis=0) for array in (violated, residual, room))
            parts.append((*means, room.std(axis=0), room.min(axis=0), distance.max(axis=0)))
            excess += (np.multiply(violated, distance, order="C") / np.where(size > 0, size, 1.0)).sum(axis=1)
        return RowFigures._make([*map(np.concatenate, zip(*parts, strict=True)), excess])


def derive_seed(*identity: object) -> int:
    return int.from_bytes(hashlib.sha256(json.dumps(identity).encode()).digest()[:16], "little")
