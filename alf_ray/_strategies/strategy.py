"""What a strategy is: a section of an experiment file, with a generator that yields settings and is sent their points.

A *study* is one run of a strategy on one instance. It runs the generator once for each *trial*: each combination of
the values of the strategy's axes, or each of Optuna's picks among them. A trial's *params* are those values by key.
"""

import itertools
import math
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from alf_ray._limits import MAX_POINTS, MAX_READS, MAX_STUDIES
from alf_ray._model.problem import Problem
from alf_ray._qubo.encoding import Encoding, SlackMode, WeightsMode
from alf_ray._qubo.scales import typical_flip
from alf_ray._qubo.setting import Setting
from alf_ray._samplers import AnySampler, Builtin, Sampler
from alf_ray._samplers.point import Params
from alf_ray._samplers.point_spec import PointSpec, as_spec
from alf_ray._schema import Int, Section, error_at_key
from alf_ray._strategies.budget import UNLIMITED, Allowance
from alf_ray._strategies.optuna_classes import OptunaClass
from alf_ray._strategies.space import (
    OPTION_PREFIX,
    Axes,
    OptionValues,
    Slacks,
    Values,
    check_axis,
    option_axis,
    options_of,
    values_of_axis,
)
from alf_ray._strategies.transfer import TrainingStudy, best_params, median_setting, scaled

Count = Annotated[Int, Field(ge=1, le=MAX_POINTS)]  # of points, steps or trials

# These axes are in the objective's units, so `relative` scales them.
_RELATIVE_AXES = ("mu", "lambda", "mu0", "lambda0", "hot", "cold")
# These keys leave a stored point as it is, or have checks of their own in `_driver/compatibility.py`.
_KEYS_THAT_MAY_CHANGE = {"repeats", "formulation", "fresh_reads", "sampler", "max_steps", "stop_at", "pruner"}


class Recommendation(NamedTuple):
    """What a generator may return in place of a bare setting."""

    spec: PointSpec
    cut_short: bool = False  # whether time ran out before the search was over


# A strategy's generator. It yields a `Setting` or a `PointSpec`, and is sent that point. Or it yields a list of them,
# which is a *generation*, and is sent the list of their points. If it returns None, its best point is recommended.
TrialGenerator = Generator[Any, Any, Setting | Recommendation | None]


@dataclass(frozen=True)
class StudyContext:
    """The `study` that a generator is given: all that it may know besides its own points. f* is not part of it."""

    encoding: Encoding
    sweeps: int | None  # of a read whose setting gives none. It is None for a sampler that has no sweeps
    epsilon: float
    reads: int  # of a point whose setting gives none
    seed: int = 0
    tunable: frozenset[str] = frozenset()  # see `Sampler.tunable`
    sampler: Sampler = field(default_factory=Builtin)
    budget: Allowance = UNLIMITED  # what this trial may spend
    fresh_reads: int = 0  # with which the recommendation will be measured after the search

    @property
    def problem(self) -> Problem:
        return self.encoding.problem

    @cached_property
    def rng(self) -> np.random.Generator:
        """The source of all the generator's random numbers. Each copy of the context starts it again from the seed."""
        return np.random.default_rng(self.seed)


class Formulation(Section):
    """The `formulation` section of an experiment."""

    slack: SlackMode = "log"
    weights: WeightsMode = "equal"


class StrategyFormulation(Section):
    """The `formulation` section of a strategy. What it leaves out is the experiment's."""

    slack: SlackMode | None = None
    weights: WeightsMode | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_empty_as_log(cls, section: Any) -> Any:
        """Read a section that gives nothing as `slack: log`, which is what it meant in the first release."""
        if isinstance(section, Mapping) and not any(section.values()):
            return {"slack": "log"}
        return section


def only_formulation(slack: SlackMode) -> Any:
    """Return the annotations for the `formulation` field of a strategy that works with only this slack.

    Use them as `formulation: Annotated[OwnFormulation, *always("log")]`.
    """
    required = StrategyFormulation(slack=slack, weights="equal")

    def refuse_any_other(formulation: StrategyFormulation) -> StrategyFormulation:
        if formulation != required:
            raise ValueError("this kind chooses its own; remove the key")
        return formulation

    return Field(default=required), AfterValidator(refuse_any_other)


class Strategy(Section):
    """A strategy's section of an experiment file. A new kind overrides `run`, and is registered in STRATEGIES."""

    kind: str
    fresh_reads: Annotated[Int, Field(ge=0, le=MAX_READS)] | None = None
    repeats: Annotated[Int, Field(ge=1, le=MAX_STUDIES)] = 1
    formulation: StrategyFormulation | None = None
    sampler: AnySampler | None = None

    def run(self, study: StudyContext, params: Params) -> TrialGenerator:
        """Return one trial's generator. It must depend on its arguments and points alone, as resuming runs it again."""
        raise NotImplementedError

    def most_steps(self) -> int:
        """Return the most points that one trial can take."""
        return 1

    def version(self) -> int:
        """Return the version of the method. Raise it with any change to the settings that the same points lead to."""
        return 1

    def axes(self) -> Axes:
        """Return the keys whose values differ from trial to trial, each with its values."""
        return {}

    def implied_params(self, usual_sweeps: int | None) -> Params:
        """Return the values that a trial has on the axes which its params lack."""
        return {"sweeps": usual_sweeps}

    def longest_read(self, usual_sweeps: int | None) -> float:
        """Return the most sweeps that the axes give a read. That is 0 for a sampler that has no sweeps."""
        return max(values_of_axis(self.axes().get("sweeps", [usual_sweeps or 0])))

    def sampler_in_place_of(self, sampler: Sampler) -> Sampler:
        """Return the sampler that this strategy uses in an experiment whose own is `sampler`."""
        return self.sampler or sampler

    def runs_on_workers(self) -> bool:
        """Return whether a worker can run the strategy's studies. It cannot if they need the user's own code."""
        return all(section.is_optunas_own() for section in self._optuna_classes().values())

    def prepare_transfer(self, study: StudyContext, trained: TrainingStudy) -> None:
        """Put into a training study's cache what `transfer` will ask it for, so that many cores share that work."""

    def transfers_on_workers(self) -> bool:
        """Return whether a worker can call `transfer`."""
        return True

    def without_objects(self) -> Self:
        """Return a copy that any process can unpickle, since it has none of the user's Python objects."""
        sections = {key: one.model_copy(update={"object": None}) for key, one in self._optuna_classes().items()}
        return self.model_copy(update=sections)

    def _optuna_classes(self) -> dict[str, OptunaClass]:
        return {key: value for key, value in self if isinstance(value, OptunaClass)}

    def most_calls(self) -> int | None:
        """Return the user's limit on the sampler's calls in one study, fresh reads included, or None."""
        return None

    def transfer(self, study: StudyContext, group: Sequence[TrainingStudy]) -> Setting | PointSpec:
        """Return the setting for a held-out instance, from the finished studies of its group.

        This version suits trials of one point. It returns what the group's best trial asks for on this instance.
        """
        params = self.absolute_params(best_params(group), study)
        generator = self.run(trial_context(study, params), params)
        return completed_spec(next(generator), params, study)

    def absolute_params(self, params: Params, study: StudyContext) -> Params:
        """Return a trial's params in the model's own units."""
        return params

    def resolved(self, base: Path) -> Self:
        """Return the strategy with what it needs from other files, whose paths are relative to `base`."""
        return self

    def check(self, problem: Problem, sampler: Sampler) -> None:
        """Raise InputError if the strategy cannot be used on this problem with this sampler."""
        sampler.check_varied(set(self.axes()))

    def fixed_keys(self, epsilon: float) -> dict[str, Any]:
        """Return the keys that cannot change once a study has points. A strategy that ε steers adds ε to them."""
        return self.model_dump(exclude=_KEYS_THAT_MAY_CHANGE)


class WithAxes(Strategy):
    """A strategy with the axes that most kinds share. They fill in what its generator's settings leave out."""

    can_pick: ClassVar[bool] = False  # whether the kind has the key `trials`: see picks.py

    sweeps: Values | None = None
    hot: Values | None = None
    cold: Values | None = None
    slack: Slacks | None = None
    options: dict[str, OptionValues] = Field(default_factory=dict)
    relative: bool = False  # whether weights and temperatures are multiples of the instance's typical flip

    def is_picked(self) -> bool:
        """Return whether Optuna picks the trials."""
        return False

    def axes(self) -> Axes:
        shared_axes = {"sweeps": self.sweeps, "hot": self.hot, "cold": self.cold, "slack": self.slack}
        axes: Axes = {key: axis for key, axis in shared_axes.items() if axis is not None}
        for name, axis in self.options.items():
            axes[OPTION_PREFIX + name] = option_axis(axis)
        return axes

    def absolute_params(self, params: Params, study: StudyContext) -> Params:
        unit = self._unit(study.problem)
        return params | {key: unit * params[key] for key in _RELATIVE_AXES if key in params}

    def transfer(self, study: StudyContext, group: Sequence[TrainingStudy]) -> Setting | PointSpec:
        """Return the best point if the whole group tried the same single points, and else the median recommendation."""
        if self.most_steps() == 1 and not self.is_picked():
            return super().transfer(study, group)
        relative_settings = [scaled(trained.setting, 1 / self._unit(trained.problem)) for trained in group]
        return scaled(median_setting(relative_settings), self._unit(study.problem))

    def fixed_keys(self, epsilon: float) -> dict[str, Any]:
        """Return what cannot change. The axes are not part of it, since a study may gain values."""
        growing_keys = {*self.axes(), "options"}
        return {key: value for key, value in super().fixed_keys(epsilon).items() if key not in growing_keys}

    def _unit(self, problem: Problem) -> float:
        """Return what a weight or a temperature of 1 in the experiment file is in this problem's units."""
        if not self.relative:
            return 1.0
        return typical_flip(problem) or 1.0

    @model_validator(mode="after")
    def _check_axes(self) -> Self:
        for key, axis in self.axes().items():
            check_axis(key, axis, is_picked=self.is_picked(), can_pick=self.can_pick)
        if self.hot and self.cold and max(values_of_axis(self.hot)) < min(values_of_axis(self.cold)):
            raise error_at_key("hot", "should not be below `cold`: these are temperatures, not their inverses")
        return self


def axis_combinations(strategy: Strategy) -> Iterator[Params]:
    """Yield the params for each combination of the axes' values, except those in which the schedule would warm up."""
    axes = strategy.axes()
    value_lists = [values_of_axis(axis) for axis in axes.values()]
    for values in itertools.product(*value_lists):
        params = dict(zip(axes, values, strict=True))
        if params.get("hot", math.inf) >= params.get("cold", 0):
            yield params


def trial_name(strategy: Strategy, params: Params, usual_sweeps: int | None = None) -> str:
    """Return the name of the trial with these params, which identifies it however the experiment grows."""
    implied = strategy.implied_params(usual_sweeps)
    # Implied values are left out, so that a study keeps its old points when it gains such an axis.
    words = [f"{key}={value!r}" for key, value in params.items() if key not in implied or value != implied[key]]
    name = " ".join(words) or strategy.kind
    return name + version_suffix(strategy)


def version_suffix(strategy: Strategy) -> str:
    """Return the end of a trial's name that tells a later version of the method from the first."""
    return f" (method {strategy.version()})" if strategy.version() > 1 else ""


def trial_context(study: StudyContext, params: Params) -> StudyContext:
    """Return the study as one trial sees it: with the sweeps and the slack of its params, if they have any."""
    sweeps = params.get("sweeps", study.sweeps)
    if sweeps is not None:
        sweeps = int(sweeps)  # An axis holds floats.
    encoding = study.encoding.with_slack(params.get("slack"))
    return replace(study, sweeps=sweeps, encoding=encoding)


def completed_spec(asked: Setting | PointSpec, params: Params, study: StudyContext) -> PointSpec:
    """Return the spec, with what its setting leaves out taken from the trial's params, or else from the study."""
    spec = as_spec(asked)
    setting = spec.setting

    sweeps = setting.sweeps or params.get("sweeps", study.sweeps)
    if sweeps is not None:
        sweeps = study.sampler.round_up_sweeps(sweeps)

    hot = setting.hot or params.get("hot")
    cold = setting.cold or params.get("cold")
    if hot and cold:
        hot = max(hot, cold)  # Optuna picks each end by itself. If hot comes out lower, the read stays at cold.

    slack = setting.slack or params.get("slack")
    options = options_of(params) | dict(setting.options)
    return spec.with_setting(sweeps=sweeps, hot=hot, cold=cold, slack=slack, options=options)


def restrict_to_sampler(study: StudyContext, spec: PointSpec) -> PointSpec:
    """Return the spec for the study's own sampler, without the parts that this sampler cannot be given."""
    setting = spec.setting
    sweeps = study.sweeps
    if "sweeps" in study.tunable and setting.sweeps:
        sweeps = setting.sweeps
    options = {name: value for name, value in setting.options.items() if name in study.tunable}

    restricted = spec.with_setting(sweeps=sweeps, options=options)
    if "hot" not in study.tunable:
        restricted = restricted.with_setting(hot=None, cold=None)
    return replace(restricted, rehearsal=False, rule=None)
