"""A setting: the weights, the schedule and the slack with which a problem is annealed."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from alf_ray._errors import InputError
from alf_ray._limits import MAX_READS, MAX_SWEEPS
from alf_ray._qubo.encoding import SLACKS

Numbers = float | Sequence[float] | np.ndarray


@dataclass(frozen=True, slots=True, init=False, eq=False, repr=False)
class Setting:
    """What a strategy asks to have measured. Whatever is left out is the study's.

    `mu` and `lambda_` are each one number, or one for each constraint. `options` are the sampler's own keywords.

    >>> Setting(mu=2, lambda_=[10, 30], sweeps=100)
    Setting(mu=2.0, lambda_=array([10., 30.]), sweeps=100)
    """

    mu: Any  # a float, or an array that cannot be changed if the constraints differ
    lambda_: Any
    sweeps: int | None  # also None for a sampler that has no such notion
    hot: float | None  # the schedule's ends
    cold: float | None
    options: Mapping[str, Any]
    reads: int | None
    slack: Any  # a word for all constraints, or `encoding.per_constraint`'s bytes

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
        if not isinstance(slack, bytes | None) and slack not in SLACKS:
            raise InputError(f"slack should be one of {', '.join(SLACKS)}, not {slack!r:.60}")
        weights = _numbers("mu", mu, least=0), _numbers("lambda_", lambda_, least=-math.inf)
        schedule = _count("sweeps", sweeps, MAX_SWEEPS), _temperature("hot", hot), _temperature("cold", cold)
        others = _plain(options), _count("reads", reads, MAX_READS), slack
        for name, value in zip(self.__slots__, (*weights, *schedule, *others), strict=True):
            object.__setattr__(self, name, value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Setting) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        given = ((name, getattr(self, name)) for name in self.__slots__)
        shown = (
            f"{name}={value!r}" for name, value in given if not isinstance(value, bytes | None) and value is not _NONE
        )
        return f"Setting({', '.join(shown)})"

    def _key(self) -> tuple:
        weights = (value if isinstance(value, float) else value.tobytes() for value in (self.mu, self.lambda_))
        options = json.dumps(self.options, sort_keys=True) if self.options else None
        return *weights, self.sweeps, self.hot, self.cold, options, self.slack


_NONE: Mapping[str, Any] = {}


def weights_of(setting: Setting, constraints: int) -> tuple[np.ndarray, np.ndarray]:
    """μ and λ, for each constraint."""
    return np.broadcast_to(setting.mu, constraints), np.broadcast_to(setting.lambda_, constraints)


def mean(numbers: float | np.ndarray) -> float:
    return numbers if isinstance(numbers, float) else float(np.mean(numbers))


def is_penalty(setting: Setting) -> bool:
    """Whether it is the plain penalty: λ = 0, and μ is not."""
    return bool(np.any(setting.mu) and not np.any(setting.lambda_))


def is_hinge_probe(setting: Setting) -> bool:
    """`fit` may give some constraints `slack: none` to meet good solutions. That is no QUBO."""
    return isinstance(setting.slack, bytes) and SLACKS.index("none") in setting.slack


def has_slack_per_constraint(setting: Setting) -> bool:
    """Return whether each constraint has a slack of its own. Only `fit` and its recipes give such settings."""
    return isinstance(setting.slack, bytes)


def _numbers(name: str, given: Any, least: float) -> float | np.ndarray:
    if type(given) is float and least <= given and math.isfinite(given):
        return given + 0.0
    try:
        array = np.asarray(given).astype("<f8", casting="same_kind").ravel() + 0.0
    except (TypeError, ValueError):
        raise InputError(f"{name} should be a number, or one for each constraint, not {given!r:.60}") from None
    if (wrong := ~np.isfinite(array) | (array < least)).any():
        raise InputError(f"{name} should be finite{', and 0 or more' * (least == 0)}, not {array[wrong][0]}")
    array.flags.writeable = False
    return array if (array != array[:1]).any() else float(array[0]) if len(array) else 0.0


def _count(name: str, given: Any, most: int) -> int | None:
    if given is not None and not (isinstance(given, Real) and 1 <= float(given) <= most and float(given) % 1 == 0):
        raise InputError(f"{name} should be a whole number from 1 to {most:,}, not {given!r:.60}")
    return None if given is None else int(float(given))


def _temperature(name: str, given: Any) -> float | None:
    if given is not None and not (isinstance(given, Real) and 0 < float(given) < math.inf):
        raise InputError(f"{name} should be a temperature above 0, not {given!r:.60}")
    return None if given is None else float(given)


def _plain(options: Any) -> Mapping[str, Any]:
    """As the store will give them back."""
    if options is None or options is _NONE:
        return _NONE
    try:
        return json.loads(json.dumps(dict(options), allow_nan=False, default=lambda value: value.tolist())) or _NONE
    except (TypeError, ValueError, AttributeError):
        raise InputError(f"options should map keywords to numbers, text or lists, not {options!r:.60}") from None
