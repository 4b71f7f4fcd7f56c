"""The axes of a strategy, as an experiment file gives them.

An *axis* is a key with several values, such as `mu`. They are written as one number, as a list, as `Steps`, or as a
`Range` from which Optuna picks. An *option* is one of a sampler's own keywords, and can be an axis too.
"""

import json
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, JsonValue, TypeAdapter, model_validator

from alf_ray._limits import MAX_POINTS, MAX_SWEEPS
from alf_ray._qubo.encoding import SlackMode
from alf_ray._samplers.sampler import OPTION_PREFIX as OPTION_PREFIX
from alf_ray._schema import Number, Section, error_at_key

Axes = dict[str, Any]  # By key, each axis is a list, `Steps` or a `Range`.

_NUMBER_LIST = TypeAdapter(Annotated[list[Number], Field(min_length=1)])
_JSON_LIST = TypeAdapter(Annotated[list[JsonValue], Field(min_length=1)])


class Steps(Section):
    """Evenly spaced values, from `start` up to and including `stop`."""

    start: Number
    stop: Number
    step: Annotated[Number, Field(gt=0)]

    @model_validator(mode="after")
    def _check_count(self) -> Self:
        if self.stop < self.start:
            raise error_at_key("stop", "should not be below `start`")
        count = (self.stop - self.start) / self.step + 1
        if count > MAX_POINTS:
            raise error_at_key("step", f"gives {count:.3g} values; an experiment is limited to {MAX_POINTS:,} points")
        return self

    def values(self) -> list[float]:
        """Return the values. They are computed in decimal, so that steps of 0.1 reach the same 0.3 as a list has."""
        start = Decimal(repr(self.start))
        stop = Decimal(repr(self.stop))
        step = Decimal(repr(self.step))
        count = int((stop - start) / step) + 1
        return [float(start + index * step) + 0.0 for index in range(count)]  # Adding 0 turns −0 into 0.


class Range(Section):
    """An interval from which Optuna picks."""

    low: Number
    high: Number
    log: bool = False  # whether it picks on a logarithmic scale

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.high < self.low:
            raise error_at_key("high", "should not be below `low`")
        if self.log and self.low <= 0:
            raise error_at_key("low", "should be above 0 when `log` is true")
        return self


class OptionRange(Range):
    """An interval of an option's values, which may be limited to integers."""

    integer: bool = False


def parse_values(given: Any) -> Any:
    """Return an axis of numbers as a `Range`, as `Steps`, or as a list without repeats."""
    if isinstance(given, Steps | Range):
        return given
    if not isinstance(given, Mapping):
        numbers = _NUMBER_LIST.validate_python(_as_sequence(given))
        return list(dict.fromkeys(numbers))
    if _describes_range(given):
        return Range.model_validate(given)
    return Steps.model_validate(given)


def _parse_option_values(axis: Any) -> Range | list:
    """Return an option's axis as a range or a list.

    A sampler may insist on an int. So integers stay integers, and so do steps and ranges that are written in integers.
    """
    if isinstance(axis, Range):
        return axis
    if not isinstance(axis, Mapping):
        return _JSON_LIST.validate_python(_as_sequence(axis))

    is_integer = all(type(value) is int for key, value in axis.items() if key != "log")
    if _describes_range(axis):
        return OptionRange.model_validate({"integer": is_integer, **axis})
    values = Steps.model_validate(axis).values()
    if is_integer:
        return [int(value) for value in values]
    return values


def _parse_slacks(axis: Any) -> Any:
    """Let one word stand for a list of that word."""
    return [axis] if isinstance(axis, str) else axis


def _as_sequence(value: Any) -> list | tuple:
    return value if isinstance(value, list | tuple) else [value]


def _describes_range(section: Mapping) -> bool:
    return "low" in section or "high" in section


# The types of the fields that are axes
Values = Annotated[list[float] | Steps | Range, BeforeValidator(parse_values)]
OptionValues = Annotated[OptionRange | list[JsonValue], BeforeValidator(_parse_option_values)]
Slacks = Annotated[list[SlackMode], Field(min_length=1), BeforeValidator(_parse_slacks)]


def values_of_axis(values: list | Steps | Range) -> list:
    """Return every value of an axis, or the two ends of a range."""
    if isinstance(values, Range):
        return [values.low, values.high]
    if isinstance(values, Steps):
        return values.values()
    return values


def option_axis(values: list | Range) -> list | Range:
    """Return an option's axis, without repeats, as a trial's params hold it: what is no number becomes JSON text."""
    if isinstance(values, Range):
        return values
    encoded = [value if type(value) in (int, float) else json.dumps(value) for value in values]
    return list(dict.fromkeys(encoded))


def options_of(params: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options among a trial's params, as the sampler takes them. This undoes `option_axis`."""
    options = {}
    for key, value in params.items():
        if key.startswith(OPTION_PREFIX):
            name = key.removeprefix(OPTION_PREFIX)
            options[name] = json.loads(value) if isinstance(value, str) else value
    return options


class _Requirement(NamedTuple):
    """What every value of an axis must be."""

    is_met_by: Callable[[float], bool]
    wording: str


_POSITIVE = _Requirement(lambda value: value > 0, "above 0")
_REQUIREMENTS = {
    "mu": _Requirement(lambda value: value >= 0, "0 or more"),
    "mu0": _POSITIVE,
    "hot": _POSITIVE,
    "cold": _POSITIVE,
    "alpha": _Requirement(lambda value: value >= 1, "1 or more"),
    "sweeps": _Requirement(lambda value: 1 <= value <= MAX_SWEEPS and value % 1 == 0, "a whole number, 1 to 10^9"),
}


def check_axis(key: str, axis: Any, *, is_picked: bool, can_pick: bool) -> None:
    """Raise a validation error if the axis has a value that its key forbids, or is a range that nothing picks from.

    `is_picked` says that Optuna picks the strategy's trials, and `can_pick` that it would if `trials` were given.
    """
    if isinstance(axis, Range) and not is_picked:
        key_in_file = key.replace(OPTION_PREFIX, "options.")
        remedy = "needs `trials`" if can_pick else "is for `kind: tpe`"
        raise error_at_key(key_in_file, f"a range {remedy}; list the values, or give start, stop and step")

    requirement = _REQUIREMENTS.get(key)
    if requirement and not all(requirement.is_met_by(value) for value in values_of_axis(axis)):
        raise error_at_key(key, f"should be {requirement.wording}")
