"""What a strategy is: a generator, which yields settings and is sent their points.

A study runs it once for each *trial*: each combination of the values of its axes, or each pick of Optuna's among them.
"""

import itertools
import math
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from alf_ray._limits import MAX_POINTS, MAX_READS, MAX_STUDIES
from alf_ray._model.problem import Problem
from alf_ray._qubo.encoding import Encoding, Slack, Weights
from alf_ray._qubo.scales import typical_flip
from alf_ray._qubo.setting import Setting
from alf_ray._samplers import AnySampler, Builtin, Sampler
from alf_ray._samplers.point import Params
from alf_ray._samplers.point_spec import PointSpec, as_spec
from alf_ray._schema import Int, Section, mistake
from alf_ray._strategies.budget import UNLIMITED, Allowance
from alf_ray._strategies.space import (
    OPTION,
    Axes,
    OptionValues,
    Slacks,
    Values,
    check_axis,
    listed,
    option_axis,
    options_of,
)
from alf_ray._strategies.transfer import Trained, best_params, median_setting, scaled

Count = Annotated[Int, Field(ge=1, le=MAX_POINTS)]


class Recommendation(NamedTuple):
    """What a generator may return in place of a bare setting."""

    spec: PointSpec
    cut_short: bool = False  # whether time ran out before the search was over


# It yields a `Setting` or a `PointSpec` for a point, or a list (a generation) for a list. It may return its choice.
Method = Generator[Any, Any, Setting | Recommendation | None]


class Formulation(Section):
    slack: Slack = "log"
    weights: Weights = "equal"


class OwnFormulation(Section):
    """A strategy's. What it leaves out is the experiment's."""

    slack: Slack | None = None
    weights: Weights | None = None

    @model_validator(mode="before")
    @classmethod
    def _empty_is_log(cls, given: Any) -> Any:
        return {"slack": "log"} if isinstance(given, Mapping) and not any(given.values()) else given


def always(slack: Slack) -> Any:
    """The `formulation` of a strategy that decides it itself, as a field's annotation."""
    own = OwnFormulation(slack=slack, weights="equal")

    def check(given: OwnFormulation) -> OwnFormulation:
        if given != own:
            raise ValueError("this kind chooses its own; remove the key")
        return given

    return Field(default=own), AfterValidator(check)


@dataclass(frozen=True)
class Context:
    """The `study` that a generator is given: all that it may know besides its own points. f* is not part of it."""

    encoding: Encoding
    sweeps: int | None
    epsilon: float
    reads: int
    seed: int = 0
    tunable: frozenset[str] = frozenset()  # see `Sampler.tunable`
    sampler: Sampler = field(default_factory=Builtin)
    budget: Allowance = UNLIMITED  # what this trial may spend
    fresh_reads: int = 0  # that will follow the search

    @property
    def problem(self) -> Problem:
        return self.encoding.problem

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)


class Strategy(Section):
    """A strategy's section of an experiment file. A new kind overrides `run`, and is registered in STRATEGIES."""

    kind: str
    fresh_reads: Annotated[Int, Field(ge=0, le=MAX_READS)] | None = None
    repeats: Annotated[Int, Field(ge=1, le=MAX_STUDIES)] = 1
    formulation: OwnFormulation | None = None
    sampler: AnySampler | None = None

    def run(self, study: Context, params: Params) -> Method:
        """One trial. It must depend on its arguments and its points alone, since resuming runs it again."""
        raise NotImplementedError

    def steps(self) -> int:
        """The most points that one trial can take."""
        return 1

    def version(self) -> int:
        """Raise it with any change to the settings that the same points lead to."""
        return 1

    def axes(self) -> Axes:
        return {}

    def sampler_in_place_of(self, sampler: Sampler) -> Sampler:
        return self.sampler or sampler

    def most_calls(self) -> int | None:
        """Of its sampler in one study, fresh reads included, if the user has set a limit."""
        return None

    def transfer(self, study: Context, group: Sequence[Trained]) -> Setting | PointSpec:
        """One setting for a held-out instance. Here: that of its single point which did best over the group."""
        params = self.absolute(best_params(group), study)
        return filled(next(self.run(trial_context(study, params), params)), params, study)

    def absolute(self, params: Params, study: Context) -> Params:
        """A trial's params in the model's own units."""
        return params

    def resolved(self, base: Path) -> Self:
        """With what it needs from other files, which are relative to `base`."""
        return self

    def check(self, problem: Problem, sampler: Sampler) -> None:
        """Raise InputError if it cannot be used on these."""
        sampler.check_varied(set(self.axes()))

    def fixed(self, epsilon: float) -> dict[str, Any]:
        """What cannot change once a study has points. A strategy that ε steers adds that."""
        return self.model_dump(exclude={"repeats", "formulation", "fresh_reads", "sampler", "max_steps"})


class WithAxes(Strategy):
    """These axes fill in what the generator's settings leave out."""

    sweeps: Values | None = None
    hot: Values | None = None
    cold: Values | None = None
    slack: Slacks | None = None
    options: dict[str, OptionValues] = Field(default_factory=dict)
    relative: bool = False  # whether weights and temperatures are multiples of the instance's typical flip

    def absolute(self, params: Params, study: Context) -> Params:
        unit = self._unit(study.problem)
        return params | {key: unit * params[key] for key in ("mu", "lambda", "mu0", "hot", "cold") if key in params}

    def transfer(self, study: Context, group: Sequence[Trained]) -> Setting | PointSpec:
        """A search of several steps, or one whose points differ between instances, gives its median recommendation."""
        if self.steps() == 1 and not getattr(self, "trials", None):
            return super().transfer(study, group)
        settings = [scaled(one.setting, 1 / self._unit(one.problem)) for one in group]
        return scaled(median_setting(settings), self._unit(study.problem))

    def _unit(self, problem: Problem) -> float:
        return (typical_flip(problem) or 1.0) if self.relative else 1.0

    def axes(self) -> Axes:
        axes = {"sweeps": self.sweeps, "hot": self.hot, "cold": self.cold, "slack": self.slack}
        options = {OPTION + name: option_axis(values) for name, values in self.options.items()}
        return {key: values for key, values in axes.items() if values} | options

    def fixed(self, epsilon: float) -> dict[str, Any]:
        """Listed values may be added to."""
        return {key: value for key, value in super().fixed(epsilon).items() if key not in {*self.axes(), "options"}}

    @model_validator(mode="after")
    def _valid_axes(self) -> Self:
        for key, values in self.axes().items():
            check_axis(key, values, picked=bool(getattr(self, "trials", None)), may_pick=hasattr(self, "trials"))
        if self.hot and self.cold and max(listed(self.hot)) < min(listed(self.cold)):
            raise mistake("hot", "should not be below `cold`: these are temperatures, not their inverses")
        return self


def trial_context(study: Context, params: Params) -> Context:
    sweeps = params.get("sweeps", study.sweeps)
    return replace(study, sweeps=sweeps and int(sweeps), encoding=study.encoding.with_slack(params.get("slack")))


def filled(asked: Setting | PointSpec, params: Params, study: Context) -> PointSpec:
    """Return the spec, with what its setting leaves out taken from the trial's params, or else from the study."""
    spec = as_spec(asked)
    setting = spec.setting
    sweeps, multiple = setting.sweeps or params.get("sweeps", study.sweeps), study.sampler.sweeps_multiple()
    hot, cold = setting.hot or params.get("hot"), setting.cold or params.get("cold")
    return spec.with_setting(
        sweeps=sweeps and -(-sweeps // multiple) * multiple,
        hot=hot and max(hot, cold or 0),  # Optuna picks each end by itself. If hot is the lower, the read stays at cold
        cold=cold,
        slack=setting.slack or params.get("slack"),
        options=options_of(params) | dict(setting.options),
    )


def within(study: Context, spec: PointSpec) -> PointSpec:
    """Return the spec for the study's own sampler. What that cannot be given is left to it."""
    setting = spec.setting
    hot, cold = (setting.hot, setting.cold) if "hot" in study.tunable else (None, None)
    sweeps = (setting.sweeps if "sweeps" in study.tunable else None) or study.sweeps
    options = {name: value for name, value in setting.options.items() if name in study.tunable}
    restricted = spec.with_setting(sweeps=sweeps, hot=hot, cold=cold, options=options)
    return replace(restricted, rehearsal=False, rule=None)


def trial_name(strategy: Strategy, params: Params, usual_sweeps: int | None = None) -> str:
    """Return the name of the trial with these params, which identifies it however the experiment grows."""
    # Sweeps equal to the sampler's are left out, so that adding that axis keeps the old points.
    named = (f"{key}={value!r}" for key, value in params.items() if (key, value) != ("sweeps", usual_sweeps))
    return (" ".join(named) or strategy.kind) + version_suffix(strategy)


def version_suffix(strategy: Strategy) -> str:
    """Return the end of a trial's name that tells a later version of the method from the first."""
    return f" (method {strategy.version()})" if strategy.version() > 1 else ""


def combinations(strategy: Strategy) -> Iterator[Params]:
    """Those in which the schedule would warm up are left out."""
    axes = strategy.axes()
    every = (dict(zip(axes, values, strict=True)) for values in itertools.product(*map(listed, axes.values())))
    return (params for params in every if params.get("hot", math.inf) >= params.get("cold", 0))
