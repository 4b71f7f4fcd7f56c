"""The ways in which an experiment file gives values: a number, a list, steps, or a range to search."""

import json
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, JsonValue, TypeAdapter, model_validator

from alf_ray._limits import MAX_POINTS, MAX_SWEEPS
from alf_ray._qubo.encoding import Slack
from alf_ray._samplers.sampler import OPTION as OPTION
from alf_ray._schema import Number, Section, mistake


class Steps(Section):
    start: Number
    stop: Number  # included
    step: Annotated[Number, Field(gt=0)]

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.stop < self.start:
            raise mistake("stop", "should not be below `start`")
        if (count := (self.stop - self.start) / self.step + 1) > MAX_POINTS:
            raise mistake("step", f"gives {count:.3g} values; an experiment is limited to {MAX_POINTS:,} points")
        return self

    def values(self) -> list[float]:
        # In decimal, so that 0.1 steps reach 0.3 and name the same points as a list would.
        start, stop, step = (Decimal(repr(value)) for value in (self.start, self.stop, self.step))
        return [float(start + i * step) + 0.0 for i in range(int((stop - start) / step) + 1)]


class Range(Section):
    low: Number
    high: Number
    log: bool = False

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.high < self.low:
            raise mistake("high", "should not be below `low`")
        if self.log and self.low <= 0:
            raise mistake("low", "should be above 0 when `log` is true")
        return self


_NUMBERS = TypeAdapter(Annotated[list[Number], Field(min_length=1)])


def parse_values(given: Any) -> Any:
    if isinstance(given, Mapping):
        return (Range if {"low", "high"} & given.keys() else Steps).model_validate(given)
    if isinstance(given, Steps | Range):
        return given
    return list(dict.fromkeys(_NUMBERS.validate_python(given if isinstance(given, list | tuple) else [given])))


class OptionRange(Range):
    integer: bool = False


def _option_values(given: Any) -> Any:
    """A sampler may insist on an int. So whole numbers stay whole, and a range is of integers if both its ends are."""
    if isinstance(given, Range):
        return given
    if not isinstance(given, Mapping):
        return _OPTIONS.validate_python(given if isinstance(given, list | tuple) else [given])
    integer = all(type(value) is int for key, value in given.items() if key != "log")
    if {"low", "high"} & given.keys():
        return OptionRange.model_validate({"integer": integer, **given})
    return [int(value) if integer else value for value in Steps.model_validate(given).values()]


def _words(given: Any) -> Any:
    return [given] if isinstance(given, str) else given


_OPTIONS = TypeAdapter(Annotated[list[JsonValue], Field(min_length=1)])
Values = Annotated[list[float] | Steps | Range, BeforeValidator(parse_values)]
OptionValues = Annotated[OptionRange | list[JsonValue], BeforeValidator(_option_values)]
Slacks = Annotated[list[Slack], Field(min_length=1), BeforeValidator(_words)]
Axes = dict[str, Any]  # by key: a list, `Steps` or a `Range`
# What each parameter must be, and the words for it.
_VALID: dict[str, tuple[Callable[[float], bool], str]] = {
    "mu": (lambda value: value >= 0, "0 or more"),
    "mu0": (lambda value: value > 0, "above 0"),
    "hot": (lambda value: value > 0, "above 0"),
    "cold": (lambda value: value > 0, "above 0"),
    "alpha": (lambda value: value >= 1, "1 or more"),
    "sweeps": (lambda value: 1 <= value <= MAX_SWEEPS and value % 1 == 0, "a whole number, 1 to 10^9"),
}


def listed(values: list | Steps | Range) -> list:
    """Every value, or the two ends of a range."""
    if isinstance(values, Range):
        return [values.low, values.high]
    return values.values() if isinstance(values, Steps) else values


def option_axis(values: list | Range) -> list | Range:
    """Among a trial's params, an option's value is a number, or else JSON."""
    if isinstance(values, Range):
        return values
    return list(dict.fromkeys(value if type(value) in (int, float) else json.dumps(value) for value in values))


def options_of(params: Mapping[str, Any]) -> dict[str, Any]:
    """The way back."""
    own = {key.removeprefix(OPTION): value for key, value in params.items() if key.startswith(OPTION)}
    return {name: json.loads(value) if isinstance(value, str) else value for name, value in own.items()}


def check_axis(key: str, values: Any, picked: bool, may_pick: bool) -> None:
    if isinstance(values, Range) and not picked:
        remedy = "needs `trials`" if may_pick else "is for `kind: tpe`"
        raise mistake(
            key.replace(OPTION, "options."), f"a range {remedy}; list the values, or give start, stop and step"
        )
    if key in _VALID and not all(map(_VALID[key][0], listed(values))):
        raise mistake(key, f"should be {_VALID[key][1]}")
