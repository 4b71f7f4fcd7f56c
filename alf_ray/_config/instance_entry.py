"""The keys of one entry under `instances` in an experiment file. An entry may stand for several models."""

import os
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, model_validator

from alf_ray._errors import InputError
from alf_ray._limits import MAX_STUDIES
from alf_ray._model.generators import quadratic_knapsack
from alf_ray._model.generators.families import FAMILIES
from alf_ray._model.problem import Problem
from alf_ray._model.reductions.grids import steps_by_name
from alf_ray._schema import Int, Name, Number, Section, error_at_key, suggest
from alf_ray._strategies.space import Range, parse_values, values_of_axis

_SHORT_SENSES = {"minimise": "min", "minimize": "min", "maximise": "max", "maximize": "max"}
_SEED_LIST = TypeAdapter(list[Annotated[Int, Field(ge=0, lt=2**32)]])  # NumPy's RandomState takes no others
_Size = Annotated[Int, Field(ge=2, le=10_000)]


def _as_integer_list(data: Any) -> list[int]:
    """Return the integers that a number, a list, or a mapping of start, stop and step stands for."""
    values = parse_values(data)
    if isinstance(values, Range):
        raise ValueError("should be a number, a list, or start, stop and step")
    numbers = values_of_axis(values)
    if len(numbers) > MAX_STUDIES:
        raise ValueError(f"gives {len(numbers):,} instances; an experiment is limited to {MAX_STUDIES:,} studies")
    # A fraction is passed on as it is, so that pydantic refuses it in its usual words.
    return _SEED_LIST.validate_python([int(number) if number % 1 == 0 else number for number in numbers])


def _as_size_list(data: Any) -> Any:
    """Return `items` as a list: one size, several, or those from start to stop. The field then checks each size."""
    if isinstance(data, Mapping):
        return _as_integer_list(data)
    return data if isinstance(data, list) else [data]


def _as_steps_by_name(step: Any) -> dict[str, float] | None:
    try:
        return steps_by_name(step) or None
    except InputError as error:
        raise ValueError(str(error).removeprefix("step ")) from None  # the message gets the key anyway


def _as_short_sense(word: Any) -> Any:
    return _SHORT_SENSES.get(str(word), word)


class Generate(Section):
    """The keys under `generate`, which ask for a random model of each size with each seed."""

    family: str = "knapsack"
    items: Annotated[list[_Size], Field(min_length=1), BeforeValidator(_as_size_list)]
    density: Annotated[Number, Field(gt=0, le=1)] = 0.5
    seed: Annotated[list[int], BeforeValidator(_as_integer_list)] = Field(default=[0])

    @model_validator(mode="after")
    def _known_family(self) -> Self:
        families = ["knapsack", *FAMILIES]
        if self.family not in families:
            raise error_at_key("family", f"unknown family {self.family!r}. {suggest(self.family, families)}")
        if self.family != "knapsack" and "density" in self.model_fields_set:
            raise error_at_key("density", "is for `family: knapsack` only")
        return self

    def problems(self) -> Iterator[Problem]:
        """Generate the models, one at a time."""
        distinct_sizes = dict.fromkeys(self.items)
        for size in distinct_sizes:
            for seed in self.seed:
                if self.family == "knapsack":
                    yield quadratic_knapsack.random_knapsack(size, self.density, seed)
                else:
                    yield FAMILIES[self.family](size, seed)


class InstanceEntry(Section):
    """One source of models, and what the user says about those models."""

    # The sources, of which an entry has exactly one.
    path: str | None = None  # which may be a glob pattern
    benchmark: str | None = None  # a name in the catalogue
    generate: Generate | None = None
    problem: Any = Field(default=None, exclude=True)  # an object, from Python

    name: Name | None = None
    group: Name | None = None
    held_out: bool = False
    optimum: Number | None = None
    step: Annotated[Any, AfterValidator(_as_steps_by_name)] = None
    sense: Annotated[Literal["min", "max"] | None, BeforeValidator(_as_short_sense)] = None

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, data: Any) -> Any:
        """Accept a path or a model in place of a mapping, and turn path objects into text."""
        if not isinstance(data, Mapping):
            source_key = "path" if isinstance(data, str | os.PathLike) else "problem"
            data = {source_key: data}
        return {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in data.items()}

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = [source for source in (self.path, self.benchmark, self.generate, self.problem) if source is not None]
        if len(sources) != 1:
            raise ValueError("should have exactly one of `path`, `benchmark` and `generate`")
        return self

    def group_name(self) -> str:
        """Return the group of the entry's models: the one that it states, or else one named after its source."""
        if self.group:
            return self.group
        if self.generate:
            return self.generate.family
        if self.benchmark:
            return "benchmark"
        return self.path or "models"

    def expected_model_count(self) -> int:
        """Return how many models the entry stands for, as far as that is known without looking for files."""
        if self.generate:
            return len(self.generate.items) * len(self.generate.seed)
        return 1
