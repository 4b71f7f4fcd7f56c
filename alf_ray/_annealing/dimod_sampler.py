"""Any dimod sampler in place of the built-in annealer."""

import importlib
import inspect
import json
import time
from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import Field, JsonValue

from alf_ray._annealing.reads import Samples, Setting
from alf_ray._annealing.sampler import Sampler
from alf_ray._errors import InputError
from alf_ray._formulation.encoding import Encoding
from alf_ray._formulation.qubo import check_qubo, expand, states_of
from alf_ray._schema import suggest

_OURS = {"num_reads": "sampler.reads", "num_sweeps": "sampler.sweeps", "seed": "seed"}
_SCHEDULE_OPTIONS = {"beta_range", "beta_min", "beta_max", "beta_schedule", "schedule"}


class Dimod(Sampler):
    kind: str = "dimod"
    class_: str = Field(alias="class")
    init: dict[str, JsonValue] = Field(default_factory=dict)  # for the constructor
    options: dict[str, JsonValue] = Field(default_factory=dict)  # for `sample`

    def _load(self) -> tuple[Any, frozenset[str]]:
        return _construct(self.class_, json.dumps(self.init))

    def budget(self, encoding: Encoding) -> int | None:
        return super().budget(encoding) if "num_sweeps" in self._load()[1] else None

    def check(self, encoding: Encoding) -> None:
        check_qubo(encoding)
        accepted = self._load()[1]
        for option in self.options:
            if option in _OURS:
                raise InputError(f"sampler.options.{option}: set `{_OURS[option]}` instead")
            if option not in accepted:  # dimod would drop it with a warning that nobody sees
                hint = suggest(option, sorted(accepted))
                raise InputError(f"sampler.options.{option}: {self.class_} has no such option. {hint}")
        if self.sweeps and "num_sweeps" not in accepted:
            raise InputError(f"sampler.sweeps: {self.class_} takes no number of sweeps; remove the key")
        if self.temperature and not accepted & {"beta_range", "beta_min"}:
            raise InputError(f"sampler.temperature: {self.class_} takes no temperatures; remove the key")

    def sample(self, encoding: Encoding, setting: Setting, reads: int, seed: int) -> Samples:
        sampler, accepted = self._load()
        model = expand(encoding, setting.mu, setting.multipliers(len(encoding.constant)))
        offered: dict[str, Any] = {"num_sweeps": setting.sweeps}
        if not _SCHEDULE_OPTIONS & self.options.keys():
            hot, cold = self.schedule(encoding, setting.mu)
            offered |= {"beta_range": (1 / hot, 1 / cold), "beta_min": 1 / hot, "beta_max": 1 / cold}
        # Given a seed, OpenJij starts every read of a call from it, so that they all come out the same.
        seeded_alike = any(base.__module__.startswith("openjij") for base in type(sampler).__mro__)
        calls = 1 if "num_reads" in accepted and not seeded_alike else reads
        offered["num_reads"] = reads // calls

        states, seconds = [], 0.0
        for word in np.random.SeedSequence(seed).generate_state(calls):
            arguments = {k: v for k, v in (offered | {"seed": int(word) >> 1}).items() if k in accepted}
            began = time.perf_counter()
            samples = sampler.sample(model, **arguments, **self.options)
            samples.resolve()  # a remote sampler returns before it has an answer
            seconds += time.perf_counter() - began
            if "num_reads" not in accepted:  # then a call is one read, and its best state the answer
                states.append(states_of(samples.truncate(1), list(range(encoding.size)))[:1])
            else:
                states.append(states_of(samples, list(range(encoding.size))))
        if not any(map(len, states)):
            raise RuntimeError(f"{self.class_} returned no samples")
        return Samples(np.vstack(states), seconds, self.class_)


@lru_cache(maxsize=4)
def _construct(path: str, arguments: str) -> tuple[Any, frozenset[str]]:
    """The sampler, and the keywords that its `sample` takes."""
    module, _, name = path.rpartition(".")
    try:
        kind = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(f"sampler.class: cannot import {path}: {error}") from None
    if not isinstance(kind, type) or not hasattr(kind, "sample"):
        raise InputError(f"sampler.class: {path} is not a dimod sampler class")
    try:
        sampler: Any = kind(**json.loads(arguments))
    except Exception as error:
        raise InputError(f"sampler.class: {path} could not be created: {error}") from None
    # Not every sampler lists all its keywords in `parameters`.
    named = list(inspect.signature(sampler.sample).parameters.values())[1:]
    keywords = {p.name for p in named if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    return sampler, frozenset(keywords | set(getattr(sampler, "parameters", None) or ()))
