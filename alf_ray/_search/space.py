"""The ways in which a sweep file gives values: a number, a list, steps, or a range to search."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from alf_ray._limits import MAX_POINTS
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
            raise mistake("step", f"gives {count:.3g} values; a sweep is limited to {MAX_POINTS:,} points")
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


Values = Annotated[list[float] | Steps | Range, BeforeValidator(parse_values)]


def listed(values: list[float] | Steps | Range) -> list[float]:
    """Every value, or the two ends of a range."""
    if isinstance(values, Range):
        return [values.low, values.high]
    return values.values() if isinstance(values, Steps) else values
