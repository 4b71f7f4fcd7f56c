"""Defines `Setting`: the weights, the schedule and the slack mode with which a problem is annealed."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from alf_ray._errors import InputError
from alf_ray._limits import MAX_READS, MAX_SWEEPS
from alf_ray._qubo.encoding import SLACK_MODES

Numbers = float | Sequence[float] | np.ndarray
_NO_OPTIONS: Mapping[str, Any] = {}  # shared by all settings that have none, since a grid has very many


@dataclass(frozen=True, slots=True, init=False, eq=False, repr=False)
class Setting:
    """What a strategy asks to have measured. Whatever is left out is taken from the study.

    Two settings that differ only in `reads` are equal.

    Args:
        mu: The weight μ: one number for all constraints, or one for each.
        lambda_: The multiplier λ, likewise.
        sweeps: The length of a read.
        hot: The temperature at which the schedule starts, in the units of H.
        cold: The temperature at which it ends.
        options: The sampler's own keywords.
        reads: The number of reads.
        slack: "log", "lean", "drop" or "none".

    >>> Setting(mu=2, lambda_=[10, 30], sweeps=100)
    Setting(mu=2.0, lambda_=array([10., 30.]), sweeps=100)
    """

    mu: Any  # a float, or a read-only array if the constraints differ
    lambda_: Any
    sweeps: int | None  # also None for a sampler that has no such notion
    hot: float | None
    cold: float | None
    options: Mapping[str, Any]
    reads: int | None
    slack: Any  # a word for all constraints, or the bytes of `encoding.per_constraint`

    def __init__(
        self,
        mu: Numbers,
        lambda_: Numbers = 0.0,
        sweeps: int | None = None,
        hot: float | None = None,
        cold: float | None = None,
        *,
        options: Mapping[str, Any] | None = None,
        reads: int | None = None,
        slack: str | bytes | None = None,
    ) -> None:
        if not isinstance(slack, bytes | None) and slack not in SLACK_MODES:
            raise InputError(f"slack should be one of {', '.join(SLACK_MODES)}, not {slack!r:.60}")
        set_field = object.__setattr__  # the class is frozen
        set_field(self, "mu", _checked_numbers("mu", mu, least=0))
        set_field(self, "lambda_", _checked_numbers("lambda_", lambda_, least=-math.inf))
        set_field(self, "sweeps", _checked_count("sweeps", sweeps, most=MAX_SWEEPS))
        set_field(self, "hot", _checked_temperature("hot", hot))
        set_field(self, "cold", _checked_temperature("cold", cold))
        set_field(self, "options", _checked_options(options))
        set_field(self, "reads", _checked_count("reads", reads, most=MAX_READS))
        set_field(self, "slack", slack)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Setting) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        shown = []
        for name in self.__slots__:
            value = getattr(self, name)
            is_left_out = value is None or value is _NO_OPTIONS
            if not is_left_out and not isinstance(value, bytes):
                shown.append(f"{name}={value!r}")
        return f"Setting({', '.join(shown)})"

    def _key(self) -> tuple:
        """Return the fields that decide what a read is like, in a form that can be hashed."""
        options = json.dumps(self.options, sort_keys=True) if self.options else None
        return _hashable(self.mu), _hashable(self.lambda_), self.sweeps, self.hot, self.cold, options, self.slack


def weights_of(setting: Setting, constraints: int) -> tuple[np.ndarray, np.ndarray]:
    """Return μ and λ as arrays, with a value for each of so many constraints."""
    return np.full(constraints, setting.mu), np.full(constraints, setting.lambda_)


def mean_weight(numbers: float | np.ndarray) -> float:
    """Return the mean of a setting's μ or λ over the constraints."""
    return numbers if isinstance(numbers, float) else float(np.mean(numbers))


def is_penalty(setting: Setting) -> bool:
    """Return whether the setting is the plain penalty: λ is 0, and μ is not."""
    return bool(np.any(setting.mu) and not np.any(setting.lambda_))


def is_hinge_probe(setting: Setting) -> bool:
    """Return whether `fit` has given some constraints the slack mode `none`.

    These one-sided penalties are not quadratic. They serve only to find good solutions early.
    """
    return has_slack_per_constraint(setting) and SLACK_MODES.index("none") in setting.slack


def has_slack_per_constraint(setting: Setting) -> bool:
    """Return whether each constraint has a slack mode of its own. Only `fit` and its recipes give such settings."""
    return isinstance(setting.slack, bytes)


def _hashable(numbers: float | np.ndarray) -> float | bytes:
    return numbers if isinstance(numbers, float) else numbers.tobytes()


def _checked_numbers(name: str, value: Any, least: float) -> float | np.ndarray:
    """Return one float if all the numbers are the same, and otherwise a read-only array.

    Adding 0.0 turns −0 into 0, so that equal settings have equal bytes.
    """
    if type(value) is float and least <= value and math.isfinite(value):  # the usual case, which needs no array
        return value + 0.0
    try:
        array = np.asarray(value).astype("<f8", casting="same_kind").ravel() + 0.0
    except (TypeError, ValueError):
        raise InputError(f"{name} should be a number, or one for each constraint, not {value!r:.60}") from None
    if not len(array):  # the problem has no constraints
        return 0.0

    smallest = float(array.min())  # NaN if any number is
    largest = float(array.max())
    if not (math.isfinite(smallest) and math.isfinite(largest) and smallest >= least):
        is_wrong = ~np.isfinite(array) | (array < least)
        requirement = "finite, and 0 or more" if least == 0 else "finite"
        raise InputError(f"{name} should be {requirement}, not {array[is_wrong][0]}")
    if smallest == largest:
        return smallest
    array.flags.writeable = False
    return array


def _checked_count(name: str, value: Any, most: int) -> int | None:
    if value is None:
        return None
    if type(value) is int and 1 <= value <= most:  # the usual case, which needs no conversion
        return value
    if isinstance(value, Real) and 1 <= float(value) <= most and float(value).is_integer():
        return int(float(value))
    raise InputError(f"{name} should be a whole number from 1 to {most:,}, not {value!r:.60}")


def _checked_temperature(name: str, value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, (float, Real)) and 0 < float(value) < math.inf:
        return float(value)
    raise InputError(f"{name} should be a temperature above 0, not {value!r:.60}")


def _checked_options(options: Any) -> Mapping[str, Any]:
    """Return the options as the store will give them back, which is after a round trip through JSON."""
    if options is None or (isinstance(options, dict) and not options):
        return _NO_OPTIONS
    try:
        text = json.dumps(dict(options), allow_nan=False, default=lambda numpy_value: numpy_value.tolist())
    except (TypeError, ValueError, AttributeError):
        raise InputError(f"options should map keywords to numbers, text or lists, not {options!r:.60}") from None
    return json.loads(text) or _NO_OPTIONS
