"""The keys of an experiment file."""

import itertools
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, SerializeAsAny, TypeAdapter, model_validator

from alf_ray._config.document import Document
from alf_ray._errors import InputError
from alf_ray._limits import MAX_POINTS, MAX_READS, MAX_STUDIES
from alf_ray._model.generators.families import FAMILIES
from alf_ray._model.generators.quadratic_knapsack import generate
from alf_ray._model.problem import Problem
from alf_ray._model.reductions.grids import steps_by_name
from alf_ray._qubo.encoding import Slack, Weights
from alf_ray._qubo.machine import Machine
from alf_ray._samplers import AnySampler, Builtin, Sampler
from alf_ray._samplers.construction import Loaded
from alf_ray._schema import Int, Name, Number, Section, by_kind, mistake, suggest
from alf_ray._strategies import STRATEGIES, Strategy
from alf_ray._strategies.budget import Budget
from alf_ray._strategies.custom.strategy import Custom
from alf_ray._strategies.picks import trial_count
from alf_ray._strategies.space import Range, listed, parse_values
from alf_ray._strategies.strategy import Formulation

_SENSES = {"minimise": "min", "minimize": "min", "maximise": "max", "maximize": "max"}
AnyStrategy = Annotated[SerializeAsAny[Strategy], by_kind(STRATEGIES)]


_SEEDS = TypeAdapter(list[Annotated[Int, Field(ge=0, lt=2**32)]])


def _seeds(given: Any) -> list[int]:
    values = parse_values(given)
    if isinstance(values, Range):
        raise ValueError("should be a number, a list, or start, stop and step")
    if len(seeds := listed(values)) > MAX_STUDIES:
        raise ValueError(f"gives {len(seeds):,} instances; an experiment is limited to {MAX_STUDIES:,} studies")
    return _SEEDS.validate_python([int(seed) if seed % 1 == 0 else seed for seed in seeds])


def _sizes(given: Any) -> Any:
    if isinstance(given, Mapping):
        return _seeds(given)
    return given if isinstance(given, list) else [given]


class Generate(Section):
    family: str = "knapsack"
    items: Annotated[list[Annotated[Int, Field(ge=2, le=10_000)]], Field(min_length=1), BeforeValidator(_sizes)]
    density: Annotated[Number, Field(gt=0, le=1)] = 0.5
    seed: Annotated[list[int], BeforeValidator(_seeds)] = Field(default=[0])

    @model_validator(mode="after")
    def _known_family(self) -> Self:
        if self.family not in (known := ["knapsack", *FAMILIES]):
            raise mistake("family", f"unknown family {self.family!r}. {suggest(self.family, known)}")
        if self.family != "knapsack" and "density" in self.model_fields_set:
            raise mistake("density", "is for `family: knapsack` only")
        return self

    def problems(self) -> Iterator[Problem]:
        for size, seed in itertools.product(dict.fromkeys(self.items), self.seed):
            yield generate(size, self.density, seed) if self.family == "knapsack" else FAMILIES[self.family](size, seed)


class _Stated(Section):
    optimum: Number | None = None
    machine: Machine | None = None


def _checked_step(step: Any) -> dict[str, float] | None:
    try:
        return steps_by_name(step) or None
    except InputError as error:
        raise ValueError(str(error).removeprefix("step ")) from None


class InstanceEntry(Section):
    path: str | None = None
    benchmark: str | None = None
    generate: Generate | None = None
    problem: Any = Field(default=None, exclude=True)  # an object, from Python
    name: Name | None = None
    group: Name | None = None
    held_out: bool = False
    optimum: Number | None = None
    step: Annotated[Any, AfterValidator(_checked_step)] = None
    sense: Annotated[Literal["min", "max"] | None, BeforeValidator(lambda word: _SENSES.get(str(word), word))] = None

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            given = {"path" if isinstance(given, str | os.PathLike) else "problem": given}
        return {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in given.items()}

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(source is not None for source in (self.path, self.benchmark, self.generate, self.problem)) != 1:
            raise ValueError("should have exactly one of `path`, `benchmark` and `generate`")
        return self

    def group_name(self) -> str:
        default = self.generate.family if self.generate else "benchmark" if self.benchmark else self.path or "models"
        return self.group or default


class Settings(Section):
    """An experiment without its instances: the part that the output folder keeps as it was given."""

    name: Name = "sweep"
    seed: Int = 0
    epsilon: Annotated[Number, Field(ge=0)] = 0.05
    target_probability: Annotated[Number, Field(gt=0, lt=1)] = 0.99
    fresh_reads: Annotated[Int, Field(ge=0, le=MAX_READS)] | None = None
    final_reads: bool = True  # whether each instance's winner and best penalty are measured once more
    budget: Budget | None = None
    formulation: Formulation = Formulation()
    sampler: AnySampler = Builtin()
    strategies: Annotated[dict[Name, AnyStrategy], Field(min_length=1)]

    def formulation_of(self, strategy: Strategy) -> tuple[Slack, Weights]:
        own, shared = strategy.formulation or self.formulation, self.formulation
        return own.slack or shared.slack, own.weights or shared.weights

    def sampler_of(self, strategy: Strategy) -> Sampler:
        return strategy.sampler_in_place_of(self.sampler)

    def samplers(self) -> list[Sampler]:
        """Those that are used."""
        return [self.sampler_of(strategy) for strategy in self.strategies.values()]

    def fresh_reads_of(self, strategy: Strategy) -> int:
        given = (reads for reads in (strategy.fresh_reads, self.fresh_reads) if reads is not None)
        return next(given, min(4 * self.sampler_of(strategy).reads, MAX_READS))


class Sweep(Settings):
    instances: Annotated[list[InstanceEntry], Field(min_length=1)]

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if excess := self.too_large(
            sum(len(one.seed) * len(one.items) if (one := entry.generate) else 1 for entry in self.instances)
        ):
            raise mistake("strategies", excess)
        return self

    def too_large(self, instances: int) -> str | None:
        strategies, most = self.strategies.values(), (self.budget and self.budget.points) or math.inf
        for what, size, limit in [
            ("studies", instances * sum(s.repeats for s in strategies), MAX_STUDIES),
            (
                "points",
                instances
                * sum(
                    s.repeats * min(most, trial_count(s) * (1 if isinstance(s, Custom) else s.steps()))
                    for s in strategies
                ),
                MAX_POINTS,
            ),
        ]:
            if size > limit:
                return f"the experiment has {size:,} {what}; the limit is {limit:,}"
        return None

    def settings(self) -> Settings:
        return Settings(**{name: getattr(self, name) for name in Settings.model_fields})


def load_sweep(source: Any, overrides: Mapping[str, Any] | None = None) -> tuple[Sweep, Document, Path]:
    """From a file or a mapping. The path is the folder that instance paths are relative to."""
    if isinstance(source, Mapping):
        document, base = Document("the experiment", _plain(source)), Path()
    else:
        path = Path(source).expanduser()
        document, base = Document.read(path), path.parent
        if isinstance(document.data, dict):
            document.data = _plain({"name": path.stem[:150]} | document.data)
    for key, value in (overrides or {}).items():
        document.set(key, _plain(value))
    sweep, strategies = document.validate(Sweep), {}
    for label, strategy in sweep.strategies.items():
        try:
            strategies[label] = _with_reads(strategy.resolved(base), sweep.sampler.reads)
        except InputError as error:
            raise InputError(f"{document.place('strategies', label)}: {error}") from None
    return sweep.model_copy(update={"strategies": strategies}), document, base


def _with_reads(strategy: Strategy, reads: int) -> Strategy:
    """A strategy's own sampler makes as many reads as the experiment's, unless it says otherwise."""
    if strategy.sampler is None or "reads" in strategy.sampler.model_fields_set:
        return strategy
    return strategy.model_copy(update={"sampler": strategy.sampler.model_copy(update={"reads": reads})})


def settings_from(keywords: Mapping[str, Any]) -> Settings:
    """From the keywords of a Python call."""
    return Document("", _plain(keywords)).validate(Settings)


def stated_optimum(value: Any) -> float | None:
    """From a Python call."""
    return Document("", {"optimum": _plain(value)}).validate(_Stated).optimum


def machine_from(keys: Any) -> Machine | None:
    """From a Python call."""
    return Document("", {"machine": _plain(keys)}).validate(_Stated).machine


def _plain(value: Any) -> Any:
    """A copy, with NumPy's numbers and arrays and Python's ranges as the lists and numbers of YAML."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range) and not isinstance(value, Loaded):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
