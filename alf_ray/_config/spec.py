"""The keys of an experiment, and how they are loaded from a file, a mapping or the keywords of a Python call.

A *study* is one repeat of one strategy on one instance. A *point* is one setting of the weights that a study measures.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, SerializeAsAny, model_validator

from alf_ray._config.document import Document
from alf_ray._config.instance_entry import InstanceEntry
from alf_ray._errors import InputError
from alf_ray._limits import MAX_POINTS, MAX_READS, MAX_STUDIES
from alf_ray._qubo.encoding import SlackMode, WeightsMode
from alf_ray._qubo.machine import Machine
from alf_ray._samplers import AnySampler, Builtin, Sampler
from alf_ray._samplers.construction import LoadedSampler
from alf_ray._schema import MAX_NAME_LENGTH, Int, Name, Number, Section, error_at_key, validator_by_kind
from alf_ray._strategies import STRATEGIES, Strategy
from alf_ray._strategies.budget import Budget
from alf_ray._strategies.custom.strategy import Custom
from alf_ray._strategies.picks import most_trials
from alf_ray._strategies.strategy import Formulation

AnyStrategy = Annotated[SerializeAsAny[Strategy], validator_by_kind(STRATEGIES)]
_FRESH_READS_FACTOR = 4  # by default, a recommendation is measured again with this many times the reads of a point


class ExperimentSpec(Section):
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

    def formulation_of(self, strategy: Strategy) -> tuple[SlackMode, WeightsMode]:
        """Return the strategy's slack and weights. What it does not state is taken from the experiment."""
        stated = strategy.formulation or self.formulation
        slack = stated.slack or self.formulation.slack
        weights = stated.weights or self.formulation.weights
        return slack, weights

    def sampler_of(self, strategy: Strategy) -> Sampler:
        """Return the sampler that the strategy runs on: its own, or else the experiment's."""
        return strategy.sampler_in_place_of(self.sampler)

    def samplers(self) -> list[Sampler]:
        """Return the sampler of each strategy. The experiment's own is among them only if a strategy uses it."""
        return [self.sampler_of(strategy) for strategy in self.strategies.values()]

    def fresh_reads_of(self, strategy: Strategy) -> int:
        """Return the number of new reads with which the strategy's recommendation is measured."""
        if strategy.fresh_reads is not None:
            return strategy.fresh_reads
        if self.fresh_reads is not None:
            return self.fresh_reads
        return min(_FRESH_READS_FACTOR * self.sampler_of(strategy).reads, MAX_READS)


class Experiment(ExperimentSpec):
    """All the keys of an experiment file."""

    instances: Annotated[list[InstanceEntry], Field(min_length=1)]

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        """Refuse an experiment that is too large before any model is read or generated."""
        instance_count = sum(entry.expected_model_count() for entry in self.instances)
        if message := self.exceeded_limit(instance_count):
            raise error_at_key("strategies", message)
        return self

    def exceeded_limit(self, instance_count: int) -> str | None:
        """Return a message if so many instances would make too many studies or points, and otherwise None."""
        study_count = 0
        point_count = 0
        for strategy in self.strategies.values():
            studies = instance_count * strategy.repeats
            study_count += studies
            point_count += studies * self._most_points_per_study(strategy)
        if study_count > MAX_STUDIES:
            return f"the experiment has {study_count:,} studies; the limit is {MAX_STUDIES:,}"
        if point_count > MAX_POINTS:
            return f"the experiment has {point_count:,} points; the limit is {MAX_POINTS:,}"
        return None

    def _most_points_per_study(self, strategy: Strategy) -> int:
        """Return the most points that a study can have. Of a user's own strategy only the trials are known."""
        steps = 1 if isinstance(strategy, Custom) else strategy.most_steps()
        points = most_trials(strategy) * steps
        if self.budget and self.budget.points:
            return min(self.budget.points, points)
        return points

    def spec(self) -> ExperimentSpec:
        """Return the experiment without its instances."""
        return ExperimentSpec(**{name: getattr(self, name) for name in ExperimentSpec.model_fields})


class LoadedExperiment(NamedTuple):
    experiment: Experiment
    document: Document  # for the lines of its keys, in later messages
    base_folder: Path  # to which its paths are relative


def load_experiment(source: Any, overrides: Mapping[str, Any] | None = None) -> LoadedExperiment:
    """Load and check an experiment from a path or a mapping. `overrides` has values by dotted key, as `--set` does."""
    if isinstance(source, Mapping):
        document = Document("the experiment", _as_yaml_values(source))
        base_folder = Path()
    else:
        path = Path(source).expanduser()
        document = _read_experiment_file(path)
        base_folder = path.parent

    for dotted_key, value in (overrides or {}).items():
        document.override(dotted_key, _as_yaml_values(value))
    experiment = document.validate(Experiment)

    strategies = {}
    for label, strategy in experiment.strategies.items():
        try:
            resolved = strategy.resolved(base_folder)
        except InputError as error:
            raise InputError(f"{document.place('strategies', label)}: {error}") from None
        strategies[label] = _with_default_reads(resolved, experiment.sampler.reads)
    experiment = experiment.model_copy(update={"strategies": strategies})
    return LoadedExperiment(experiment, document, base_folder)


def _read_experiment_file(path: Path) -> Document:
    """Read the file. An experiment that states no name is named after its file."""
    document = Document.read(path)
    if isinstance(document.data, dict):
        document.data = {"name": path.stem[:MAX_NAME_LENGTH]} | document.data
    return document


def _with_default_reads(strategy: Strategy, reads: int) -> Strategy:
    """Give a strategy's own sampler the experiment's number of reads, unless it states a number."""
    if strategy.sampler is None or "reads" in strategy.sampler.model_fields_set:
        return strategy
    sampler = strategy.sampler.model_copy(update={"reads": reads})
    return strategy.model_copy(update={"sampler": sampler})


class _SingleKeywords(Section):
    """The keywords of Python calls that are checked one at a time, with the messages of an experiment file."""

    optimum: Number | None = None
    machine: Machine | None = None


def spec_from_keywords(keywords: Mapping[str, Any]) -> ExperimentSpec:
    """Check the keywords of a Python call, and return them as an experiment without instances."""
    return _python_call(keywords).validate(ExperimentSpec)


def stated_optimum(value: Any) -> float | None:
    """Check the `optimum` of a Python call, and return it as a float."""
    return _python_call({"optimum": value}).validate(_SingleKeywords).optimum


def checked_machine(keys: Any) -> Machine | None:
    """Check the `machine` of a Python call, and return it as a `Machine`."""
    return _python_call({"machine": keys}).validate(_SingleKeywords).machine


def _python_call(keywords: Mapping[str, Any]) -> Document:
    return Document(source="", data=_as_yaml_values(keywords))


def _as_yaml_values(value: Any) -> Any:
    """Return a copy in which tuples, ranges and NumPy's arrays and numbers are the lists and numbers of YAML."""
    if isinstance(value, LoadedSampler):  # a sampler object, which only happens to be held in a tuple
        return value
    if isinstance(value, Mapping):
        return {key: _as_yaml_values(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_yaml_values(item) for item in value]
    if hasattr(value, "tolist"):
        return value.tolist()
    return value
