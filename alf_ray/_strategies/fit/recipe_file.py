"""A recipe as JSON: numbers and names, and no code. docs/fit.md describes the fields."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, Field, JsonValue, ValidationError, field_validator, model_validator

from alf_ray._errors import InputError
from alf_ray._limits import MAX_INSTANCE_BYTES, MAX_SWEEPS
from alf_ray._model.problem import Problem, Sense
from alf_ray._qubo.encoding import encode, per_constraint, slack_words
from alf_ray._qubo.machine import Machine
from alf_ray._qubo.presolve import presolve
from alf_ray._qubo.rule import KINDS, Positive, Rule
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._schema import Int, Number
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.features import differences, features, per_variable
from alf_ray._strategies.fit.scales import members_of, scales_of
from alf_ray._text import decode, read_bytes, some, warn

FORMAT = 2
_Weight = Annotated[Number, Field(ge=0)]
_Sweeps = Annotated[Int, Field(ge=1, le=MAX_SWEEPS)]
_Slack = Literal["lean", "drop"]


class _Part(BaseModel, extra="forbid"):
    pass


def _check_schedule(hot: float | None, cold: float | None) -> None:
    if hot and cold and hot < cold:
        raise ValueError(f"hot, {hot:g}, should not be below cold, {cold:g}")


class Exact(_Part):
    """Each of the first three is one for all constraints, or a list in their order."""

    mu: _Weight | list[_Weight]
    multiplier: Number | list[Number]
    slack: _Slack | list[_Slack]
    sweeps: _Sweeps | None
    hot: Positive | None
    cold: Positive | None
    presolve: bool = False  # whether they are for the presolved model
    options: dict[str, JsonValue] = {}  # the sampler's own

    @model_validator(mode="after")
    def _cools(self) -> Self:
        _check_schedule(self.hot, self.cold)
        return self

    @classmethod
    def of(cls, spec: PointSpec) -> "Exact":
        setting = spec.setting
        mu, lam = (np.asarray(v).tolist() for v in (setting.mu, setting.lambda_))
        slacks = slack_words(setting.slack or b"") or ["lean"]
        weights: dict[str, Any] = {"mu": mu, "multiplier": lam, "slack": slacks if len(set(slacks)) > 1 else slacks[0]}
        weights["options"] = setting.options
        weights["presolve"] = spec.presolve
        return cls.model_validate(weights | {"sweeps": setting.sweeps, "hot": setting.hot, "cold": setting.cold})


class Fitted(_Part):
    digest: str
    setting: Exact
    results: dict[str, JsonValue]
    solution: list[tuple[JsonValue, Int | Number]] | None  # each variable's label and value
    features: dict[str, Number] = {}  # see features.py. Format 1 has none


class RecipeFile(_Part):
    format: Int
    written_by: str
    sense: Sense | None  # that overrode the models' own
    rule: Rule
    instances: list[Fitted]
    machine: Machine | None = None
    step: dict[str, Positive] = {}  # of continuous variables, by name

    @field_validator("rule")
    @classmethod
    def _usable(cls, rule: Rule) -> Rule:
        if unknown := rule.kinds.keys() - set(map(str, KINDS)):
            raise ValueError(f"there is no kind of constraint {min(unknown)!r}")
        if any(own.slack == "none" for own in rule.kinds.values()):
            raise ValueError("`slack: none` is not a QUBO")
        _check_schedule(rule.hot, rule.cold)
        return rule

    def spec(self, problem: Problem, exact: bool = True) -> tuple[PointSpec, str]:
        """For the `drop` encoding; and whether it is the "exact" one of a fitted instance, or from the "rule"."""
        for own in [fitted.setting for fitted in self.instances if exact and fitted.digest == problem.digest]:
            m = len((presolve(problem) if own.presolve else problem).constraints)
            if any(isinstance(part, list) and len(part) != m for part in (own.mu, own.multiplier, own.slack)):
                raise InputError(f"the recipe is damaged: its setting for {problem.name} is not for {m} constraints")
            words = [own.slack] * m if isinstance(own.slack, str) else own.slack
            slack = per_constraint(words) or None
            setting = Setting(own.mu, own.multiplier, own.sweeps, own.hot, own.cold, options=own.options, slack=slack)
            return PointSpec(setting, presolve=own.presolve, by_label=True), "exact"
        self.check(problem)
        return Candidate(self.rule).spec(scales_of(problem, self.rule.presolve)), "rule"

    def warn_if_unlike(self, problem: Problem) -> None:
        """For a model that is given the rule."""
        fitted = [one.features for one in self.instances]
        own = features(problem)
        if not all(fitted):  # format 1 tells only the kinds of constraint, and the size of a solution
            kinds = {name: own.get(name, 1.0) for name in map(per_variable, self.rule.kinds)}
            fitted = [own | kinds | {"variables": len(one.solution or problem.variables)} for one in self.instances]
        if found := differences(own, fitted):
            warn(
                f"{problem.name} is unlike the models that the recipe was fitted on: it has {'; '.join(found)}. The "
                "rule may do poorly on it. Fit again, with a model like this one among the others."
            )

    def check(self, problem: Problem) -> None:
        """Refuse a problem that the rule says nothing about."""
        problem = presolve(problem) if self.rule.presolve else problem
        for kind, flags in members_of(encode(problem, "drop")).items():
            if str(kind) not in self.rule.kinds:
                names = some([name for name, member in zip(problem.constraints, flags, strict=True) if member])
                known = ", ".join(map(repr, self.rule.kinds)) or "none"
                raise InputError(
                    f"{problem.name}: the recipe has never seen constraints of the kind '{kind}' ({names}). "
                    f"It knows {known}. Fit again, with a model like this one among the others."
                )


def read_recipe(path: Path) -> RecipeFile:
    return parse_recipe(decode(read_bytes(path, MAX_INSTANCE_BYTES), path), str(path))


def parse_recipe(text: str, where: str) -> RecipeFile:
    try:
        data = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{where}, line {error.lineno}: not a recipe, or a damaged one: {error.msg}") from None
    except RecursionError:
        data = None
    if not isinstance(data, dict) or not isinstance(data.get("format"), int | float):
        raise InputError(f"{where}: not a recipe: it has no format number. `alf-ray fit --save-recipe` writes one.")
    if data["format"] > FORMAT:
        raise InputError(
            f"{where} has recipe format {data['format']}, which is newer than this alf-ray's ({FORMAT}). "
            "Upgrade alf-ray to open it."
        )
    try:
        return RecipeFile.model_validate(data)
    except ValidationError as error:
        # A number or a list may stand in some places. The complaint about the form that is there says the most.
        first, *others = error.errors()
        same_key = [one for one in [first, *others] if one["loc"][:4] == first["loc"][:4]]
        fault = next((one for one in same_key if not one["type"].endswith("_type")), first)
        place = ".".join(str(key) for key in fault["loc"] if "[" not in str(key))
        cause = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
        found = "" if isinstance(fault["input"], dict | list) else f", not {fault['input']!r:.40}"
        raise InputError(f"{where}: the recipe is damaged: {place}: {cause}{found}") from None
