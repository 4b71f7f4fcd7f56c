"""A point, from the request for it to its outcome."""

import hashlib
import json
from dataclasses import dataclass
from typing import NamedTuple

from alf_ray._annealing.reads import Reads, Setting

Params = dict[str, float]


class Study(NamedTuple):
    instance: str
    strategy: str
    repeat: int


@dataclass(frozen=True, slots=True)
class Request:
    study: Study
    name: str  # of its trial. With `step` it identifies the point, however the sweep grows
    trial: int
    step: int
    params: Params  # the trial's
    setting: Setting
    reads: int
    fresh: bool = False  # a second measurement of a recommendation, outside the search

    def seed(self, sweep_seed: int, digest: str) -> int:
        return derive_seed(sweep_seed, digest, *self.study[1:], self.name, self.step)


@dataclass(frozen=True, slots=True)
class Point:
    request: Request
    reads: Reads


def derive_seed(*identity: object) -> int:
    return int.from_bytes(hashlib.sha256(json.dumps(identity).encode()).digest()[:16], "little")
