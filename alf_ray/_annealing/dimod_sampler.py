"""Any dimod sampler in place of the built-in annealer."""

import importlib
import inspect
import json
import time
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field, JsonValue

from alf_ray._annealing import habits
from alf_ray._annealing.reads import Samples
from alf_ray._annealing.sampler import Sampler
from alf_ray._errors import InputError
from alf_ray._formulation.encoding import Encoding
from alf_ray._formulation.qubo import check_qubo, expand, states_of
from alf_ray._formulation.setting import Setting
from alf_ray._schema import suggest
from alf_ray._text import warn

_OURS = {"num_reads": "sampler.reads", "num_sweeps": "sampler.sweeps", "seed": "seed"}


class _Loaded(NamedTuple):
    sampler: Any
    accepted: frozenset[str]  # the keywords that its `sample` takes
    repeats: bool  # whether a seed makes all reads of a call the same


class Dimod(Sampler):
    kind: str = "dimod"
    class_: str = Field(alias="class")
    init: dict[str, JsonValue] = Field(default_factory=dict)  # for the constructor
    options: dict[str, JsonValue] = Field(default_factory=dict)  # for `sample`

    def _load(self) -> _Loaded:
        return _construct(self.class_, json.dumps(self.init))

    def budget(self, encoding: Encoding) -> int | None:
        takes_sweeps = "num_sweeps" in self._load().accepted
        return (self.scheduled_sweeps() or super().budget(encoding)) if takes_sweeps else None

    def scheduled_sweeps(self) -> int | None:
        return habits.scheduled_sweeps(self.options)

    def check(self, encoding: Encoding) -> None:
        check_qubo(encoding)
        accepted = self._load().accepted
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
        if (scheduled := self.scheduled_sweeps()) and self.sweeps not in (None, scheduled):
            raise InputError(f"sampler.sweeps: the schedule in `options` has {scheduled:,} sweeps; remove the key")
        if self.temperature and (own := habits.SCHEDULES & self.options.keys()):
            warn(f"sampler.temperature has no effect, because sampler.options.{min(own)} sets the schedule.")

    def dials(self) -> set[str]:
        free_sweeps = "num_sweeps" in self._load().accepted and not self.scheduled_sweeps()
        return ({"sweeps"} if free_sweeps else set()) | ({"hot", "cold"} if self._takes_temperatures() else set())

    def calls(self, points: int, reads: int) -> int:
        sampler, accepted, repeats = self._load()
        return reads if "num_reads" not in accepted or repeats or habits.ranks_its_states(sampler) else points

    def runs_in_threads(self) -> bool:
        return self.class_ == "dwave.samplers.SimulatedAnnealingSampler"  # it keeps no state, and releases the GIL

    def check_varied(self, keys: set[str]) -> None:
        if "sweeps" in keys and "num_sweeps" not in self._load().accepted:
            raise InputError("a strategy varies `sweeps`, which this sampler does not take")
        if "sweeps" in keys and self.scheduled_sweeps():
            raise InputError("a strategy varies `sweeps`, which the schedule in `sampler.options` fixes")
        if (ends := keys & {"hot", "cold"}) and not self._takes_temperatures():
            raise InputError(f"a strategy sets `{max(ends)}`, but this sampler has no temperatures, or has its own")

    def _takes_temperatures(self) -> bool:
        offered = {"beta_range", "beta_min"} & self._load().accepted
        return bool(offered) and not habits.SCHEDULES & self.options.keys()

    def sample(self, encoding: Encoding, setting: Setting, reads: int, seed: int) -> Samples:
        sampler, accepted, repeats = self._load()
        model = expand(encoding, setting)
        offered: dict[str, Any] = {} if self.scheduled_sweeps() else {"num_sweeps": setting.sweeps}
        offered |= habits.implied_options(self.options)
        temperature = self.schedule(encoding, setting) if self._takes_temperatures() else None
        if temperature:
            hot, cold = temperature
            offered |= {"beta_range": (1 / hot, 1 / cold), "beta_min": 1 / hot, "beta_max": 1 / cold}
        ranks = habits.ranks_its_states(sampler)
        calls = self.calls(1, reads)
        offered["num_reads"] = reads // calls

        states, seconds, labels = [], 0.0, list(range(encoding.size))
        for call, word in enumerate(np.random.SeedSequence(seed).generate_state(calls)):
            arguments = {k: v for k, v in (offered | {"seed": int(word) >> 1}).items() if k in accepted}
            began = time.perf_counter()
            samples = sampler.sample(model, **arguments | self.options)
            samples.resolve()  # a remote sampler returns before it has an answer
            spent = time.perf_counter() - began
            # Without a seed one call would do, so the model's set-up is counted once. OpenJij times the rest, in µs.
            seconds += samples.info.get("sampling_time", spent * 1e6) / 1e6 if repeats and call else spent
            if "num_reads" not in accepted:  # then a call is one read, and its best state the answer
                states.append(states_of(samples.truncate(1), labels)[:1])
            else:
                states.append(states_of(samples, labels))
        if not any(map(len, states)):
            raise RuntimeError(f"{self.class_} returned no samples")
        # The engine without a number stands for calls that gave these samplers other reads, or other times.
        return Samples(
            np.vstack(states), seconds, self.class_ + "/2" * (ranks or habits.is_openjij(sampler)), temperature
        )


@lru_cache(maxsize=4)
def _construct(path: str, arguments: str) -> _Loaded:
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
    accepted = frozenset(keywords | set(getattr(sampler, "parameters", None) or ()))
    return _Loaded(sampler, accepted, habits.repeats_its_reads(sampler))
