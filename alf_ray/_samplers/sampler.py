"""The `sampler` section of an experiment file, and the built-in annealer's version of it."""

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
from alf_ray._qubo.ordering import by_label
from alf_ray._qubo.scales import natural_mu, temperatures
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point_spec import PointSpec, as_spec
from alf_ray._samplers.reads import ALL_READS, MAX_LANES, Piece, Reads, Samples, judge
from alf_ray._schema import Int, Number, Section, mistake

DEFAULT_SWEEPS = 1000
OPTION = "option_"  # before the name of one of a sampler's own keywords, among axes and columns
Positive = Annotated[Number, Field(gt=0)]
Sweeps = Annotated[Int, Field(ge=1, le=MAX_SWEEPS)]


class Sampler(Section):
    """A new sampler overrides `sample`, and `default_sweeps` if it has no sweeps."""

    free: ClassVar[bool] = False  # whether it may be run just to time it

    kind: str
    reads: Annotated[Int, Field(ge=1, le=MAX_READS)] = 50
    sweeps: Sweeps | None = None
    temperature: tuple[Positive, Positive] | None = None
    max_concurrent: Annotated[Int, Field(ge=1)] | None = None
    machine: Machine | None = None

    @model_validator(mode="after")
    def _cools(self) -> Self:
        if self.temperature and self.temperature[0] < self.temperature[1]:
            raise mistake("temperature", "should be [hot, cold], with the higher one first")
        return self

    def sample(self, encoding: Encoding, setting: Setting, reads: int, seed: int) -> Samples:
        raise NotImplementedError

    def pieces(self, reads: int) -> int:
        """The most tasks that can share a point, by `sample_piece`, and leave its reads and their cost the same."""
        return 1

    def sample_piece(self, encoding: Encoding, setting: Setting, reads: int, seed: int, piece: Piece) -> Samples:
        raise NotImplementedError

    def default_sweeps(self, encoding: Encoding) -> int | None:
        """The sweeps of one read. It is asked once per instance, and stored."""
        return self.sweeps or -(-DEFAULT_SWEEPS // self.sweeps_multiple()) * self.sweeps_multiple()

    def sweeps_multiple(self) -> int:
        """A read's sweeps are rounded up to a multiple of this."""
        return 1

    def scheduled_sweeps(self) -> int | None:
        """The sweeps of every read, if the sampler's own options fix them."""
        return None

    def check(self, encoding: Encoding) -> None:
        """Raise InputError if this sampler cannot take the Hamiltonian."""
        if self.machine:
            check_qubo(encoding)

    def for_spec(self, spec: PointSpec) -> "Sampler":
        """The one that measures it."""
        return Builtin(machine=self.machine) if spec.rehearsal else self

    def tunable(self) -> set[str]:
        """What a setting may choose: "sweeps", "hot" with "cold", "hinge" for `slack: none`, and "chain_strength"."""
        return {"sweeps", "hot", "cold"} | (set() if self.machine else {"hinge"})

    def calls(self, reads: int, options: Mapping[str, Any] | None = None) -> int:
        """The calls that it takes to make a point of so many reads."""
        return 1

    def travels(self) -> bool:
        """Whether another process can make the same sampler."""
        return True

    def runs_in_threads(self) -> bool:
        """Whether calls at the same time in one process are safe, and are each timed rightly."""
        return True

    def check_varied(self, keys: set[str]) -> None:
        """Raise InputError if strategies vary a part of the setting that this sampler cannot be given."""
        if options := [key.removeprefix(OPTION) for key in keys if key.startswith(OPTION)]:
            raise InputError(f"options.{min(options)}: the built-in annealer has no options. Give a dimod `sampler`")

    def schedule(self, encoding: Encoding, setting: Setting) -> tuple[float, float]:
        """Each end is the setting's, else this section's, else the default. An end that the setting gives prevails."""
        if setting.hot and setting.cold:
            return setting.hot, setting.cold
        hot, cold = self.temperature or temperatures(encoding, setting.mu)
        return setting.hot or max(hot, setting.cold or 0.0), setting.cold or min(cold, setting.hot or cold)

    def evaluate(self, encoding: Encoding, asked: Setting | PointSpec, reads: int, seed: int) -> Reads:
        """Sample, and judge the samples on the problem. `encoding` is the study's."""
        spec = as_spec(asked)
        samples = self.measure(encoding, spec, reads, seed)
        return judge(spec.encoding(encoding), spec.setting, samples)

    def measure(self, encoding: Encoding, spec: PointSpec, reads: int, seed: int, piece: Piece = ALL_READS) -> Samples:
        """Sample with the spec's own slack, presolve and order. `encoding` is the study's."""
        encoding = spec.encoding(encoding)
        own, places = by_label(encoding) if spec.by_label else (encoding, None)
        point = own, spec.setting, reads, seed
        samples = self.sample(*point) if piece == ALL_READS else self.sample_piece(*point, piece)
        if places is None:
            return samples
        states = np.hstack([samples.states[:, places], samples.states[:, len(places) :]])
        return replace(
            samples, states=states, best_state=None if samples.best_state is None else samples.best_state[places]
        )

    def seconds_per_sweep(self, encoding: Encoding) -> float:
        """Time one read's sweep, from anneals long enough to hide their set-up."""
        reads, sweeps, began = min(self.reads, 200), 8, time.monotonic()
        while True:
            seconds = self.sample(encoding, Setting(natural_mu(encoding), 0.0, sweeps), reads, 0).seconds
            if seconds > 0.1 or (sweeps > 8 and time.monotonic() - began > 20):
                return seconds / reads / sweeps
            sweeps *= 4


class Builtin(Sampler):
    free: ClassVar[bool] = True

    kind: str = "builtin"
    seconds: Positive | None = None

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        if self.seconds and self.sweeps:
            raise mistake("seconds", "give either `sweeps` or `seconds`, not both")
        return self

    def sample(self, encoding: Encoding, setting: Setting, reads: int, seed: int) -> Samples:
        return self.sample_piece(encoding, setting, reads, seed, ALL_READS)

    def pieces(self, reads: int) -> int:
        # Fewer lanes cost more per read, so a finer cut would make tte_seconds depend on the cluster's size.
        return -(-reads // MAX_LANES)

    def sample_piece(self, encoding: Encoding, setting: Setting, reads: int, seed: int, piece: Piece) -> Samples:
        from alf_ray._samplers.numba_sa import annealer

        point = encoding, setting, reads, self.schedule(encoding, setting), seed, piece
        return annealer.sample_on(self.machine, *point) if self.machine else annealer.sample(*point)

    def default_sweeps(self, encoding: Encoding) -> int | None:
        if self.seconds:
            return min(MAX_SWEEPS, max(1, round(self.seconds / self.seconds_per_sweep(encoding))))
        return super().default_sweeps(encoding)
