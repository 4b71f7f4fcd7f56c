"""Any dimod sampler in place of the built-in annealer."""

import json
import time
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, JsonValue, model_validator

from alf_ray._errors import InputError
from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.expansion import check_qubo, expand, states_of
from alf_ray._qubo.setting import Setting
from alf_ray._samplers import quirks
from alf_ray._samplers.construction import OBJECT, Loaded, load
from alf_ray._samplers.reads import Samples
from alf_ray._samplers.sampler import OPTION, Sampler
from alf_ray._schema import mistake, suggest
from alf_ray._text import warn

_OURS = {"num_reads": "sampler.reads", "num_sweeps": "sampler.sweeps", "seed": "seed"}


class Dimod(Sampler):
    kind: str = "dimod"
    class_: str = Field(alias="class")
    init: JsonValue = Field(default_factory=dict)  # for the constructor: by keyword, or a list by position
    options: dict[str, JsonValue] = Field(default_factory=dict)  # for `sample`
    object: Any = Field(default=None, exclude=True)  # a `Loaded`, if Python gave the sampler itself

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if not isinstance(self.init, dict | list):
            raise mistake("init", "should be the constructor's arguments: a mapping, or a list")
        if not isinstance(self.object, Loaded | None):
            raise mistake("object", "unknown key. Give a sampler as `class`")
        if self.object and self.init:
            raise mistake("init", "is for a class, but this sampler is already made")
        return self

    def _load(self) -> Loaded:
        return self.object or load(self.class_, json.dumps(self.init))

    def travels(self) -> bool:
        return not self.class_.endswith(OBJECT)

    def default_sweeps(self, encoding: Encoding) -> int | None:
        takes_sweeps = "num_sweeps" in self._load().accepted
        return (self.scheduled_sweeps() or super().default_sweeps(encoding)) if takes_sweeps else None

    def scheduled_sweeps(self) -> int | None:
        return quirks.scheduled_sweeps(self.options)

    def sweeps_multiple(self) -> int:
        return quirks.sweeps_multiple(self.options)

    def check(self, encoding: Encoding) -> None:
        check_qubo(encoding)
        accepted = self._load().accepted
        self._check_options(set(self.options), "sampler.options")
        if self.sweeps and "num_sweeps" not in accepted:
            raise InputError(f"sampler.sweeps: {self.class_} takes no number of sweeps; remove the key")
        if self.temperature and not accepted & {"beta_range", "beta_min"}:
            raise InputError(f"sampler.temperature: {self.class_} takes no temperatures; remove the key")
        if (scheduled := self.scheduled_sweeps()) and self.sweeps not in (None, scheduled):
            raise InputError(f"sampler.sweeps: the schedule in `options` has {scheduled:,} sweeps; remove the key")
        if self.sweeps and self.sweeps % self.sweeps_multiple():
            raise InputError(f"sampler.sweeps: should be a multiple of num_sweeps_per_beta, {self.sweeps_multiple()}")
        if quirks.most_reads(self._load().sampler, self.options) == 0:
            raise InputError(f"sampler.options: one read takes longer than {self.class_}'s problem_run_duration_range")
        if self.temperature and (own := quirks.SCHEDULES & self.options.keys()):
            warn(f"sampler.temperature has no effect, because sampler.options.{min(own)} sets the schedule.")

    def _check_options(self, options: set[str], key: str) -> None:
        for option in sorted(options):
            if option in _OURS:
                raise InputError(f"{key}.{option}: set `{_OURS[option]}` instead")
            if option not in (accepted := self._load().accepted):  # dimod would drop it with a warning that nobody sees
                raise InputError(
                    f"{key}.{option}: {self.class_} has no such option. {suggest(option, sorted(accepted))}"
                )

    def tunable(self) -> set[str]:
        free_sweeps = "num_sweeps" in self._load().accepted and not self.scheduled_sweeps()
        chains = ({"chain_strength"} & self._load().accepted) - self.options.keys()
        return (
            ({"sweeps"} if free_sweeps else set()) | ({"hot", "cold"} if self._takes_temperatures() else set()) | chains
        )

    def calls(self, reads: int, options: Mapping[str, Any] | None = None) -> int:
        sampler, accepted, repeats = self._load()
        most = quirks.most_reads(sampler, self.options | dict(options or {}))
        one_each = "num_reads" not in accepted or repeats or quirks.ranks_its_states(sampler)
        return reads if one_each else -(-reads // (most or reads))

    def runs_in_threads(self) -> bool:
        return self.class_ == "dwave.samplers.SimulatedAnnealingSampler"  # it keeps no state, and releases the GIL

    def check_varied(self, keys: set[str]) -> None:
        options = {key.removeprefix(OPTION) for key in keys if key.startswith(OPTION)}
        self._check_options(options, "options")
        if lengths := options & quirks.SET_THE_SWEEPS:
            raise InputError(f"options.{min(lengths)}: it decides a read's sweeps, so give it under `sampler.options`")
        if "sweeps" in keys and "num_sweeps" not in self._load().accepted:
            raise InputError("a strategy varies `sweeps`, which this sampler does not take")
        if "sweeps" in keys and self.scheduled_sweeps():
            raise InputError("a strategy varies `sweeps`, which the schedule in `sampler.options` fixes")
        if (ends := keys & {"hot", "cold"}) and not self._takes_temperatures():
            raise InputError(f"a strategy sets `{max(ends)}`, but this sampler has no temperatures, or has its own")

    def _takes_temperatures(self) -> bool:
        offered = {"beta_range", "beta_min"} & self._load().accepted
        return bool(offered) and not quirks.SCHEDULES & self.options.keys()

    def sample(self, encoding: Encoding, setting: Setting, reads: int, seed: int) -> Samples:
        sampler, accepted, repeats = self._load()
        model, options = expand(encoding, setting), self.options | dict(setting.options)
        model, scale = self.machine.held(model) if self.machine else (model, 1.0)
        bqm = model.bqm()
        if "chain_strength" in setting.options and isinstance(options["chain_strength"], int | float):
            options["chain_strength"] *= scale
        offered: dict[str, Any] = {} if self.scheduled_sweeps() else {"num_sweeps": setting.sweeps}
        offered |= quirks.implied_options(self.options)
        temperature = self.schedule(encoding, setting) if self._takes_temperatures() else None
        temperature = None if quirks.SCHEDULES & setting.options.keys() else temperature
        if temperature:
            hot, cold = (scale * end for end in temperature)
            offered |= {"beta_range": (1 / hot, 1 / cold), "beta_min": 1 / hot, "beta_max": 1 / cold}
        ranks, broken = quirks.ranks_its_states(sampler), []
        calls, clock = self.calls(reads, setting.options), ""

        states, seconds, labels = [], 0.0, list(range(encoding.size))
        for call, word in enumerate(np.random.SeedSequence(seed).generate_state(calls)):
            offered |= {"seed": int(word) >> 1, "num_reads": (reads + call) // calls}  # which add up to `reads`
            arguments = {k: v for k, v in offered.items() if k in accepted}
            found = self.machine.disturbed(model, word).bqm() if self.machine and self.machine.noise else bqm
            began = time.perf_counter()
            samples = sampler.sample(found, **arguments | options)
            samples.resolve()  # a remote sampler returns before it has an answer
            spent = time.perf_counter() - began
            if own := quirks.machine_time(samples.info):
                clock, spent = f"@{own[0]}", own[1]
            # Without a seed one call would do, so the model's set-up is counted once. OpenJij times the rest, in µs.
            seconds += samples.info.get("sampling_time", spent * 1e6) / 1e6 if repeats and call else spent
            if "chain_break_fraction" in samples.record.dtype.names:
                broken.append(np.repeat(samples.record.chain_break_fraction, samples.record.num_occurrences))
            if "num_reads" not in accepted:  # then a call is one read, and its best state the answer
                states.append(states_of(samples.truncate(1), labels)[:1])
            else:
                states.append(states_of(samples, labels))
        if not any(map(len, states)):
            raise RuntimeError(f"{self.class_} returned no samples")
        # The engine without a number stands for calls that gave these samplers other reads, or other times.
        engine = self.class_ + "/2" * (ranks or quirks.is_openjij(sampler)) + clock
        chains = float(np.concatenate(broken).mean()) if broken else None
        return Samples(np.vstack(states), seconds, engine, temperature, chain_break_fraction=chains)
