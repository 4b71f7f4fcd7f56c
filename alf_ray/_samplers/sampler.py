"""What a sampler is: the `sampler` section of an experiment file, with the methods that anneal a setting.

`Sampler` is the base of all of them, and `Builtin` runs alf-ray's own annealer.
"""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from alf_ray._errors import InputError
from alf_ray._limits import MAX_READS, MAX_SWEEPS
from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.expansion import check_qubo
from alf_ray._qubo.machine import Machine
from alf_ray._qubo.ordering import sorted_by_label
from alf_ray._qubo.scales import default_temperatures, natural_mu
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point_spec import PointSpec, as_spec
from alf_ray._samplers.reads import ALL_READS, MAX_LANES, Piece, Reads, Samples, judge_samples
from alf_ray._schema import Int, Number, Section, error_at_key

DEFAULT_SWEEPS = 1000
OPTION_PREFIX = "option_"  # Among axes and columns, this comes before the name of one of a sampler's own keywords.
Positive = Annotated[Number, Field(gt=0)]
Sweeps = Annotated[Int, Field(ge=1, le=MAX_SWEEPS)]

# To time a sweep, anneals are made longer and longer until one lasts long enough to hide its set-up.
_TIMING_MAX_READS = 200
_TIMING_FIRST_SWEEPS = 8
_TIMING_GROWTH = 4
_TIMING_ENOUGH_SECONDS = 0.1
_TIMING_DEADLINE_SECONDS = 20  # This is for a sampler whose calls take far longer than the time that it reports.


class Sampler(Section):
    """The base of all samplers. A new one overrides `sample`, and also `default_sweeps` if it has no sweeps."""

    is_free: ClassVar[bool] = False  # whether its calls cost nothing, so that it may be run just to time it

    kind: str
    reads: Annotated[Int, Field(ge=1, le=MAX_READS)] = 50
    sweeps: Sweeps | None = None
    temperature: tuple[Positive, Positive] | None = None  # hot and cold
    max_concurrent: Annotated[Int, Field(ge=1)] | None = None
    machine: Machine | None = None

    @model_validator(mode="after")
    def _check_temperature_falls(self) -> Self:
        if self.temperature:
            hot, cold = self.temperature
            if hot < cold:
                raise error_at_key("temperature", "should be [hot, cold], with the higher one first")
        return self

    # Sampling

    def sample(self, encoding: Encoding, setting: Setting, reads: int, seed: int) -> Samples:
        """Anneal so many reads of the Hamiltonian that the encoding and the setting define."""
        raise NotImplementedError

    def most_pieces(self, reads: int) -> int:
        """Return the most tasks that can share a point through `sample_piece`, with the same reads at the same cost."""
        return 1

    def sample_piece(self, encoding: Encoding, setting: Setting, reads: int, seed: int, piece: Piece) -> Samples:
        """Return one share of the reads that `sample` gives. It is called only if `pieces` returns more than 1."""
        raise NotImplementedError

    def measure(self, encoding: Encoding, spec: PointSpec, reads: int, seed: int, piece: Piece = ALL_READS) -> Samples:
        """Sample with the spec's own slack, presolve and order of variables. `encoding` is the study's."""
        encoding = spec.encoding(encoding)
        positions = None
        if spec.by_label:
            encoding, positions = sorted_by_label(encoding)

        if piece == ALL_READS:
            samples = self.sample(encoding, spec.setting, reads, seed)
        else:
            samples = self.sample_piece(encoding, spec.setting, reads, seed, piece)

        if positions is None:
            return samples
        return _in_original_order(samples, positions)

    def evaluate(self, encoding: Encoding, asked: Setting | PointSpec, reads: int, seed: int) -> Reads:
        """Sample, and judge the samples on the problem. `encoding` is the study's."""
        spec = as_spec(asked)
        samples = self.measure(encoding, spec, reads, seed)
        return judge_samples(spec.encoding(encoding), spec.setting, samples)

    def for_spec(self, spec: PointSpec) -> "Sampler":
        """Return the sampler that measures the spec: this one, or for a rehearsal the built-in one on its machine."""
        return Builtin(machine=self.machine) if spec.rehearsal else self

    # The schedule

    def schedule(self, encoding: Encoding, setting: Setting) -> tuple[float, float]:
        """Return the hot and the cold temperature. Each is the setting's, else this section's, else the default.

        If the setting gives only one, the other gives way to it, so that the read never warms up.
        """
        if setting.hot and setting.cold:
            return setting.hot, setting.cold
        hot, cold = self.temperature or default_temperatures(encoding, setting.mu)
        if setting.hot:
            return setting.hot, min(cold, setting.hot)
        if setting.cold:
            return max(hot, setting.cold), setting.cold
        return hot, cold

    def default_sweeps(self, encoding: Encoding) -> int | None:
        """Return the sweeps of a read whose setting gives none. This is asked once per instance, and stored."""
        return self.sweeps or self.round_up_sweeps(DEFAULT_SWEEPS)

    def sweeps_multiple(self) -> int:
        """Return the number of which a read's sweeps must be a multiple."""
        return 1

    def round_up_sweeps(self, sweeps: float) -> int:
        """Return the fewest sweeps that this sampler can run which are at least so many."""
        multiple = self.sweeps_multiple()
        return math.ceil(sweeps / multiple) * multiple

    def scheduled_sweeps(self) -> int | None:
        """Return the sweeps of every read, if the sampler's own options fix them."""
        return None

    def seconds_per_sweep(self, encoding: Encoding) -> float:
        """Measure how long one sweep of one read takes."""
        reads = min(self.reads, _TIMING_MAX_READS)
        sweeps = _TIMING_FIRST_SWEEPS
        deadline = time.monotonic() + _TIMING_DEADLINE_SECONDS
        while True:
            setting = Setting(natural_mu(encoding), sweeps=sweeps)
            seconds = self.sample(encoding, setting, reads, 0).seconds
            # The first anneal may have spent its time compiling, so the deadline cannot end the timing there.
            is_out_of_time = sweeps > _TIMING_FIRST_SWEEPS and time.monotonic() > deadline
            if seconds > _TIMING_ENOUGH_SECONDS or is_out_of_time:
                return seconds / reads / sweeps
            sweeps *= _TIMING_GROWTH

    # What it can do

    def tunable(self) -> set[str]:
        """Return the names of what a search may choose.

        Those are among "sweeps", "hot" together with "cold", "chain_strength", and "hinge". The last stands for
        `slack: none`, which is no QUBO, so that no machine can run it.
        """
        names = {"sweeps", "hot", "cold"}
        if not self.machine:
            names.add("hinge")
        return names

    def calls(self, reads: int, options: Mapping[str, Any] | None = None) -> int:
        """Return the number of calls that a point of so many reads takes."""
        return 1

    def is_serialisable(self) -> bool:
        """Return whether another process can create the same sampler."""
        return True

    def runs_unattended(self) -> bool:
        """Return whether a worker may call it as it likes. Otherwise the driver counts and limits the calls."""
        return self.is_free and not self.max_concurrent

    def runs_in_threads(self) -> bool:
        """Return whether calls at the same time in one process are safe, and are each timed correctly."""
        return True

    def check(self, encoding: Encoding) -> None:
        """Raise InputError if this sampler cannot take the Hamiltonian."""
        if self.machine:
            check_qubo(encoding)

    def check_varied(self, keys: set[str]) -> None:
        """Raise InputError if a strategy varies a part of the setting that this sampler cannot be given."""
        options = [key.removeprefix(OPTION_PREFIX) for key in keys if key.startswith(OPTION_PREFIX)]
        if options:
            raise InputError(f"options.{min(options)}: the built-in annealer has no options. Give a dimod `sampler`")


class Builtin(Sampler):
    """alf-ray's own simulated annealer, whose Numba kernel is in numba_sa/."""

    is_free: ClassVar[bool] = True

    kind: str = "builtin"
    seconds: Positive | None = None  # the length of a read, in place of `sweeps`

    @model_validator(mode="after")
    def _check_one_length(self) -> Self:
        if self.seconds and self.sweeps:
            raise error_at_key("seconds", "give either `sweeps` or `seconds`, not both")
        return self

    def sample(self, encoding: Encoding, setting: Setting, reads: int, seed: int) -> Samples:
        return self.sample_piece(encoding, setting, reads, seed, ALL_READS)

    def most_pieces(self, reads: int) -> int:
        # Fewer lanes cost more per read, so a finer cut would make tte_seconds depend on the cluster's size.
        return math.ceil(reads / MAX_LANES)

    def sample_piece(self, encoding: Encoding, setting: Setting, reads: int, seed: int, piece: Piece) -> Samples:
        from alf_ray._samplers.numba_sa import annealer  # Numba is slow to import, and reading results needs none.

        temperature = self.schedule(encoding, setting)
        if self.machine:
            return annealer.sample_on_machine(self.machine, encoding, setting, reads, temperature, seed, piece)
        return annealer.sample(encoding, setting, reads, temperature, seed, piece)

    def default_sweeps(self, encoding: Encoding) -> int | None:
        if not self.seconds:
            return super().default_sweeps(encoding)
        sweeps = round(self.seconds / self.seconds_per_sweep(encoding))
        return min(MAX_SWEEPS, max(1, sweeps))


def _in_original_order(samples: Samples, positions: np.ndarray) -> Samples:
    """Undo `sorted_by_label`, which moved the problem's variable i to `positions[i]`. The slack bits stay last."""
    variables = samples.states[:, positions]
    slack_bits = samples.states[:, len(positions) :]
    best_state = None if samples.best_state is None else samples.best_state[positions]
    return replace(samples, states=np.hstack([variables, slack_bits]), best_state=best_state)
