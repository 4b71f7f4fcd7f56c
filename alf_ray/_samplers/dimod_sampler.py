"""The `sampler` section for any dimod sampler, which then takes the place of the built-in annealer.

`Sampler` says what each of the public methods is for. A point's reads may take several *calls* of the dimod sampler.
"""

import json
import math
import time
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, JsonValue, model_validator

from alf_ray._errors import InputError
from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.expansion import check_qubo, expand, states_of
from alf_ray._qubo.setting import Setting
from alf_ray._samplers import quirks
from alf_ray._samplers.construction import OBJECT_SUFFIX, LoadedSampler, load
from alf_ray._samplers.reads import Samples
from alf_ray._samplers.sampler import OPTION_PREFIX, Sampler
from alf_ray._schema import error_at_key, suggest
from alf_ray._text import warn

# The keywords that we pass ourselves, each with the experiment's key that sets it.
_KEY_BY_RESERVED_KEYWORD = {"num_reads": "sampler.reads", "num_sweeps": "sampler.sweeps", "seed": "seed"}


class _Call(NamedTuple):
    """The outcome of one call of a dimod sampler."""

    states: np.ndarray  # [read, variable]
    seconds: float
    clock: str | None  # the machine's own, if that gave the seconds
    chain_break_fractions: np.ndarray | None  # [read], if the sampler reports them


class Dimod(Sampler):
    """A dimod sampler, by its import path or as an object."""

    kind: str = "dimod"
    class_: str = Field(alias="class")
    init: JsonValue = Field(default_factory=dict)  # for the constructor: a mapping by keyword, or a list by position
    options: dict[str, JsonValue] = Field(default_factory=dict)  # for `sample`
    object: Any = Field(default=None, exclude=True)  # a `LoadedSampler`, if a Python call gave the sampler itself

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        if not isinstance(self.init, dict | list):
            raise error_at_key("init", "should be the constructor's arguments: a mapping, or a list")
        if not isinstance(self.object, LoadedSampler | None):
            raise error_at_key("object", "unknown key. Give a sampler as `class`")
        if self.object and self.init:
            raise error_at_key("init", "is for a class, but this sampler is already made")
        return self

    # What the sampler can do

    def _load(self) -> LoadedSampler:
        return self.object or load(self.class_, json.dumps(self.init))

    def _takes(self, keyword: str) -> bool:
        return keyword in self._load().keywords

    def _has_temperature_keywords(self) -> bool:
        return self._takes("beta_range") or self._takes("beta_min")  # dwave-samplers' and OpenJij's

    def _takes_our_temperatures(self) -> bool:
        """Return whether the sampler has temperatures, and its options leave them to us."""
        return self._has_temperature_keywords() and quirks.TEMPERATURE_OPTIONS.isdisjoint(self.options)

    def is_serialisable(self) -> bool:
        return not self.class_.endswith(OBJECT_SUFFIX)

    def runs_in_threads(self) -> bool:
        return self.class_ == "dwave.samplers.SimulatedAnnealingSampler"  # it keeps no state, and releases the GIL

    def default_sweeps(self, encoding: Encoding) -> int | None:
        if not self._takes("num_sweeps"):
            return None
        return self.scheduled_sweeps() or super().default_sweeps(encoding)

    def scheduled_sweeps(self) -> int | None:
        return quirks.scheduled_sweeps(self.options)

    def sweeps_multiple(self) -> int:
        return quirks.sweeps_multiple(self.options)

    def tunable(self) -> set[str]:
        tunable = set()
        if self._takes("num_sweeps") and not self.scheduled_sweeps():
            tunable.add("sweeps")
        if self._takes_our_temperatures():
            tunable |= {"hot", "cold"}
        if self._takes("chain_strength") and "chain_strength" not in self.options:
            tunable.add("chain_strength")
        return tunable

    def calls(self, reads: int, options: Mapping[str, Any] | None = None) -> int:
        """Return the calls that a point takes: one for each read, if a call cannot give several independent ones."""
        loaded = self._load()
        most_reads = quirks.most_reads(loaded.sampler, self.options | dict(options or {}))
        if "num_reads" not in loaded.keywords or loaded.repeats_reads or quirks.ranks_its_states(loaded.sampler):
            return reads
        return math.ceil(reads / most_reads) if most_reads else 1

    # Checks before any work is done

    def check(self, encoding: Encoding) -> None:
        """Raise InputError if the Hamiltonian is no QUBO, or if this section asks for what the sampler cannot do."""
        check_qubo(encoding)
        sampler = self._load().sampler
        self._check_options(set(self.options), "sampler.options")
        if self.sweeps and not self._takes("num_sweeps"):
            raise InputError(f"sampler.sweeps: {self.class_} takes no number of sweeps; remove the key")
        if self.temperature and not self._has_temperature_keywords():
            raise InputError(f"sampler.temperature: {self.class_} takes no temperatures; remove the key")

        scheduled = self.scheduled_sweeps()
        if scheduled and self.sweeps not in (None, scheduled):
            raise InputError(f"sampler.sweeps: the schedule in `options` has {scheduled:,} sweeps; remove the key")
        if self.sweeps and self.sweeps % self.sweeps_multiple():
            raise InputError(f"sampler.sweeps: should be a multiple of num_sweeps_per_beta, {self.sweeps_multiple()}")
        if quirks.most_reads(sampler, self.options) == 0:
            raise InputError(f"sampler.options: one read takes longer than {self.class_}'s problem_run_duration_range")

        overriding = quirks.TEMPERATURE_OPTIONS & self.options.keys()
        if self.temperature and overriding:
            warn(f"sampler.temperature has no effect, because sampler.options.{min(overriding)} sets the schedule.")

    def check_varied(self, keys: set[str]) -> None:
        options = {key.removeprefix(OPTION_PREFIX) for key in keys if key.startswith(OPTION_PREFIX)}
        self._check_options(options, "options")
        if sweep_options := options & quirks.SWEEP_OPTIONS:
            option = min(sweep_options)
            raise InputError(f"options.{option}: it decides a read's sweeps, so give it under `sampler.options`")
        if "sweeps" in keys and not self._takes("num_sweeps"):
            raise InputError("a strategy varies `sweeps`, which this sampler does not take")
        if "sweeps" in keys and self.scheduled_sweeps():
            raise InputError("a strategy varies `sweeps`, which the schedule in `sampler.options` fixes")
        varied_ends = keys & {"hot", "cold"}
        if varied_ends and not self._takes_our_temperatures():
            end = "hot" if "hot" in varied_ends else "cold"
            raise InputError(f"a strategy sets `{end}`, but this sampler has no temperatures, or has its own")

    def _check_options(self, options: set[str], key: str) -> None:
        """Raise InputError for an option that is ours to set, or is unknown. Errors name `key` of the experiment."""
        for option in sorted(options):
            if option in _KEY_BY_RESERVED_KEYWORD:
                raise InputError(f"{key}.{option}: set `{_KEY_BY_RESERVED_KEYWORD[option]}` instead")
            if not self._takes(option):  # dimod would drop it, with a warning that nobody sees
                suggestion = suggest(option, sorted(self._load().keywords))
                raise InputError(f"{key}.{option}: {self.class_} has no such option. {suggestion}")

    # Sampling

    def sample(self, encoding: Encoding, setting: Setting, reads: int, seed: int) -> Samples:
        """Expand the Hamiltonian to a QUBO, as the machine holds it if there is one, and sample that."""
        loaded = self._load()
        qubo = expand(encoding, setting)
        scale = 1.0
        if self.machine:
            qubo, scale = self.machine.scale_and_round(qubo)
        bqm = qubo.bqm()
        temperature = self._temperature(encoding, setting)
        schedule_keywords = self._schedule_keywords(setting.sweeps, temperature, scale)
        options = self._scaled_options(setting, scale)

        call_count = self.calls(reads, setting.options)
        calls = []
        for index, call_seed in enumerate(np.random.SeedSequence(seed).generate_state(call_count)):
            offered = schedule_keywords | {
                "seed": int(call_seed) >> 1,  # dwave-samplers takes only 31 bits
                "num_reads": (reads + index) // call_count,  # these add up to `reads`
            }
            keywords = {keyword: value for keyword, value in offered.items() if keyword in loaded.keywords}
            if self.machine and self.machine.noise:
                bqm = self.machine.add_noise(qubo, call_seed).bqm()
            calls.append(_call_sampler(loaded, bqm, keywords | options, encoding.size, is_first=index == 0))
        return self._join_calls(calls, temperature)

    def _temperature(self, encoding: Encoding, setting: Setting) -> tuple[float, float] | None:
        """Return the hot and the cold end of the schedule, or None if they are not ours to give."""
        if self._takes_our_temperatures() and quirks.TEMPERATURE_OPTIONS.isdisjoint(setting.options):
            return self.schedule(encoding, setting)
        return None

    def _schedule_keywords(
        self, sweeps: int | None, temperature: tuple[float, float] | None, scale: float
    ) -> dict[str, Any]:
        """Return the schedule in the keywords of every library. The sampler gets only those that it takes."""
        keywords = quirks.implied_options(self.options)
        if not self.scheduled_sweeps():
            keywords["num_sweeps"] = sweeps
        if temperature:
            hot, cold = temperature
            beta_min = 1 / (scale * hot)
            beta_max = 1 / (scale * cold)
            keywords |= {"beta_range": (beta_min, beta_max), "beta_min": beta_min, "beta_max": beta_max}
        return keywords

    def _scaled_options(self, setting: Setting, scale: float) -> dict[str, Any]:
        """Return this section's options and the setting's. A setting's chain strength is scaled as the QUBO was."""
        options: dict[str, Any] = self.options | dict(setting.options)
        chain_strength = setting.options.get("chain_strength")
        if isinstance(chain_strength, int | float):
            options["chain_strength"] = chain_strength * scale
        return options

    def _join_calls(self, calls: list[_Call], temperature: tuple[float, float] | None) -> Samples:
        """Return the outcomes of all calls as the samples of one point."""
        if not any(len(call.states) for call in calls):
            raise RuntimeError(f"{self.class_} returned no samples")
        seconds = 0.0
        clock = None
        fractions = []
        for call in calls:
            seconds += call.seconds
            clock = call.clock or clock
            if call.chain_break_fractions is not None:
                fractions.append(call.chain_break_fractions)
        return Samples(
            states=np.vstack([call.states for call in calls]),
            seconds=seconds,
            engine=quirks.engine_name(self.class_, self._load().sampler, clock),
            temperature=temperature,
            chain_break_fraction=float(np.concatenate(fractions).mean()) if fractions else None,
        )


def _call_sampler(loaded: LoadedSampler, bqm: Any, keywords: dict[str, Any], size: int, is_first: bool) -> _Call:
    """Call the sampler once, and time it. The model's variables are labelled 0 to size − 1."""
    began = time.perf_counter()
    sample_set = loaded.sampler.sample(bqm, **keywords)
    sample_set.resolve()  # a remote sampler returns before it has an answer
    seconds = time.perf_counter() - began

    clock = None
    if machine_time := quirks.machine_time(sample_set.info):
        clock, seconds = machine_time
    # A sampler that repeats its reads is called many times only because we seed it. So the set-up of the model is
    # billed for the first call alone. OpenJij times the sampling without it.
    if loaded.repeats_reads and not is_first and "sampling_time" in sample_set.info:
        seconds = sample_set.info["sampling_time"] / quirks.MICROSECONDS_PER_SECOND

    record = sample_set.record
    fractions = None
    if "chain_break_fraction" in record.dtype.names:
        fractions = np.repeat(record.chain_break_fraction, record.num_occurrences)

    labels = list(range(size))
    if "num_reads" in loaded.keywords:
        states = states_of(sample_set, labels)
    else:  # the call is one read, and its best state is the answer
        states = states_of(sample_set.truncate(1), labels)[:1]
    return _Call(states=states, seconds=seconds, clock=clock, chain_break_fractions=fractions)
