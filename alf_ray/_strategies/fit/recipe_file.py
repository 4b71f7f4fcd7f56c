"""A recipe as a JSON file, and the setting that it gives a model. docs/fit.md describes the fields.

The file has only numbers and names, and no code. It holds an *exact* setting for each model that it was fitted on, and
a rule for all others.
"""

import json
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, Field, JsonValue, ValidationError, field_validator, model_validator
from pydantic_core import ErrorDetails

from alf_ray._errors import InputError
from alf_ray._limits import MAX_INSTANCE_BYTES, MAX_SWEEPS
from alf_ray._model.problem import Problem, Sense
from alf_ray._qubo.encoding import encode, pack_slack_modes, unpack_slack_modes
from alf_ray._qubo.machine import Machine
from alf_ray._qubo.presolve import presolve
from alf_ray._qubo.rule import KINDS, Positive, Rule
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._schema import Int, Number
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.features import Features, count_feature_name, describe_differences, features_of
from alf_ray._strategies.fit.kinds import constraints_by_kind
from alf_ray._strategies.fit.scales import scales_of
from alf_ray._text import decode_text, first_few, read_decompressed, warn

RECIPE_FORMAT = 2
_SETTING_KEY_DEPTH = 4  # the length of the path to a key of an exact setting, such as instances.0.setting.mu

_Weight = Annotated[Number, Field(ge=0)]
_Sweeps = Annotated[Int, Field(ge=1, le=MAX_SWEEPS)]
_Slack = Literal["lean", "drop"]


class _Strict(BaseModel, extra="forbid"):
    """A part of the file. An unknown key in it is an error."""


def _check_schedule(hot: float | None, cold: float | None) -> None:
    if hot and cold and hot < cold:
        raise ValueError(f"hot, {hot:g}, should not be below cold, {cold:g}")


class ExactSetting(_Strict):
    """One model's own setting. Each of the first three fields is one for all constraints, or a list in their order."""

    mu: _Weight | list[_Weight]
    multiplier: Number | list[Number]
    slack: _Slack | list[_Slack]
    sweeps: _Sweeps | None
    hot: Positive | None
    cold: Positive | None
    presolve: bool = False  # whether the constraints are those of the presolved model
    options: dict[str, JsonValue] = {}  # the sampler's own

    @model_validator(mode="after")
    def _check_temperatures(self) -> Self:
        _check_schedule(self.hot, self.cold)
        return self

    @classmethod
    def from_spec(cls, spec: PointSpec) -> Self:
        setting = spec.setting
        slacks = unpack_slack_modes(setting.slack) if setting.slack else ["lean"]
        fields = {
            "mu": np.asarray(setting.mu).tolist(),
            "multiplier": np.asarray(setting.lambda_).tolist(),
            "slack": slacks[0] if len(set(slacks)) == 1 else slacks,
            "sweeps": setting.sweeps,
            "hot": setting.hot,
            "cold": setting.cold,
            "presolve": spec.presolve,
            "options": setting.options,
        }
        return cls.model_validate(fields)

    def to_spec(self, problem: Problem) -> PointSpec:
        """Return the spec for the model that this setting was fitted on."""
        annealed = presolve(problem) if self.presolve else problem
        count = len(annealed.constraints)
        for values in (self.mu, self.multiplier, self.slack):
            if isinstance(values, list) and len(values) != count:
                raise InputError(
                    f"the recipe is damaged: its setting for {problem.name} is not for {count} constraints"
                )

        slacks = [self.slack] * count if isinstance(self.slack, str) else self.slack
        setting = Setting(
            mu=self.mu,
            lambda_=self.multiplier,
            sweeps=self.sweeps,
            hot=self.hot,
            cold=self.cold,
            options=self.options,
            slack=pack_slack_modes(slacks) or None,
        )
        return PointSpec(setting, presolve=self.presolve, by_label=True)


class FittedInstance(_Strict):
    """What a recipe knows of one model that it was fitted on."""

    digest: str
    setting: ExactSetting
    results: dict[str, JsonValue]  # its row of `Recipe.results`
    solution: list[tuple[JsonValue, Int | Number]] | None  # each variable's label and value
    features: dict[str, Number] = {}  # see features.py. Format 1 has none


class RecipeSpec(NamedTuple):
    """A model's spec, and the part of the recipe that it came from."""

    spec: PointSpec
    source: Literal["exact", "rule"]


class RecipeFile(_Strict):
    """The whole file."""

    format: Int
    written_by: str
    sense: Sense | None  # that overrode the models' own
    rule: Rule
    instances: list[FittedInstance]
    machine: Machine | None = None
    step: dict[str, Positive] = {}  # of continuous variables, by name

    @field_validator("rule")
    @classmethod
    def _check_rule(cls, rule: Rule) -> Rule:
        unknown_kinds = rule.kinds.keys() - {str(kind) for kind in KINDS}
        if unknown_kinds:
            raise ValueError(f"there is no kind of constraint {min(unknown_kinds)!r}")
        if any(factors.slack == "none" for factors in rule.kinds.values()):
            raise ValueError("`slack: none` is not a QUBO")
        _check_schedule(rule.hot, rule.cold)
        return rule

    def spec(self, problem: Problem, exact: bool = True) -> RecipeSpec:
        """Return a model's spec, for its `drop` encoding. Without `exact`, even a fitted model gets the rule's."""
        if exact:
            for instance in self.instances:
                if instance.digest == problem.digest:
                    return RecipeSpec(instance.setting.to_spec(problem), source="exact")
        self._check_kinds_are_known(problem)
        scales = scales_of(problem, self.rule.presolve)
        return RecipeSpec(Candidate(self.rule).spec(scales), source="rule")

    def warn_if_unlike(self, problem: Problem) -> None:
        """Warn if a model that is given the rule is unlike those that the rule was fitted on."""
        features = features_of(problem)
        differences = describe_differences(features, self._fitted_features(problem, features))
        if differences:
            warn(
                f"{problem.name} is unlike the models that the recipe was fitted on: it has {'; '.join(differences)}. "
                "The rule may do poorly on it. Fit again, with a model like this one among the others."
            )

    def _fitted_features(self, problem: Problem, features: Features) -> list[Features]:
        """Return the features of the fitted models, for a comparison with this problem and its features.

        Format 1 tells only the kinds of constraint, and the length of a solution. All else is then taken to be as in
        the problem, and a kind that the problem lacks is taken to have had one constraint for each variable.
        """
        if all(instance.features for instance in self.instances):
            return [instance.features for instance in self.instances]
        assumed = dict(features)
        for kind_name in self.rule.kinds:
            assumed.setdefault(count_feature_name(kind_name), 1.0)
        variable_counts = [len(instance.solution or problem.variables) for instance in self.instances]
        return [assumed | {"variables": count} for count in variable_counts]

    def _check_kinds_are_known(self, problem: Problem) -> None:
        """Refuse a problem with a kind of constraint that the rule says nothing about."""
        annealed = presolve(problem) if self.rule.presolve else problem
        for kind, mask in constraints_by_kind(encode(annealed, "drop")).items():
            if str(kind) not in self.rule.kinds:
                examples = first_few([annealed.constraints[index] for index in np.flatnonzero(mask)])
                known = ", ".join(repr(kind_name) for kind_name in self.rule.kinds) or "none"
                raise InputError(
                    f"{annealed.name}: the recipe has never seen constraints of the kind '{kind}' ({examples}). "
                    f"It knows {known}. Fit again, with a model like this one among the others."
                )


def read_recipe(path: Path) -> RecipeFile:
    """Read and check a recipe file."""
    text = decode_text(read_decompressed(path, MAX_INSTANCE_BYTES), path)
    return parse_recipe(text, where=str(path))


def parse_recipe(text: str, where: str) -> RecipeFile:
    """Parse and check a recipe. `where` names it in errors."""
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{where}, line {error.lineno}: not a recipe, or a damaged one: {error.msg}") from None
    except RecursionError:  # no recipe is nested so deeply
        content = None

    if not isinstance(content, dict) or not isinstance(content.get("format"), int | float):
        raise InputError(f"{where}: not a recipe: it has no format number. `alf-ray fit --save-recipe` writes one.")
    if content["format"] > RECIPE_FORMAT:
        raise InputError(
            f"{where} has recipe format {content['format']}, which is newer than this alf-ray's ({RECIPE_FORMAT}). "
            "Upgrade alf-ray to open it."
        )
    try:
        return RecipeFile.model_validate(content)
    except ValidationError as error:
        raise InputError(f"{where}: the recipe is damaged: {_describe(_most_telling(error.errors()))}") from None


def _most_telling(faults: list[ErrorDetails]) -> ErrorDetails:
    """Return the fault to report for the first damaged key.

    Some keys take a number or a list, and pydantic then complains about both forms. The complaint about the form that
    is there says the most. The other one only says that the type is wrong.
    """
    first = faults[0]
    damaged_key = first["loc"][:_SETTING_KEY_DEPTH]
    for fault in faults:
        if fault["loc"][:_SETTING_KEY_DEPTH] == damaged_key and not fault["type"].endswith("_type"):
            return fault
    return first


def _describe(fault: ErrorDetails) -> str:
    """Return a fault's place and cause, and the value that is there if that is a simple one."""
    keys = [str(key) for key in fault["loc"]]
    place = ".".join(key for key in keys if "[" not in key)  # pydantic adds the names of types, such as list[float]
    cause = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if isinstance(fault["input"], dict | list):
        return f"{place}: {cause}"
    return f"{place}: {cause}, not {fault['input']!r:.40}"
