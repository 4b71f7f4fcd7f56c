"""A strategy's axes as Optuna's search space."""

import itertools
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from alf_ray._samplers.point import Params
from alf_ray._strategies.fit.stored_rules import TriedRule
from alf_ray._strategies.picks import picked_trial_count
from alf_ray._strategies.space import OptionRange, Range, values_of_axis
from alf_ray._strategies.strategy import Strategy

SearchSpace = dict[str, BaseDistribution]

# Optuna looks through all the choices for each trial, and stores them with each. So a longer list of uneven numbers
# is given to it as the interval that they span.
_MOST_CHOICES = 32
_LEAST_LOGARITHMIC_RATIO = 10  # Uneven positive numbers that span this factor are taken to be on a logarithmic scale.
_MOST_STEPS_FROM_ZERO = 10**6  # Optuna wants a value within 10⁻⁸ steps of its place, and floats have 16 digits.


def search_space(strategy: Strategy, former_values: Mapping[str, Sequence[Any]] | None = None) -> SearchSpace:
    """Return a distribution for each axis.

    `former_values` has, by axis, the values of stored trials that the experiment file no longer lists.
    """
    former_values = former_values or {}
    axes: dict[str, Any] = {key: [] for key in former_values} | strategy.axes()
    space: SearchSpace = {}
    for key, axis in axes.items():
        if isinstance(axis, Range):
            space[key] = _distribution_of_range(key, axis)
        elif picked_trial_count(strategy):
            space[key] = CategoricalDistribution(values_of_axis(axis))
        else:
            space[key] = _distribution_of_values([*values_of_axis(axis), *former_values.get(key, ())])
    return space


def as_optuna_params(params: Params) -> Params:
    """Return a trial's params as numbers and words, which is all that Optuna takes."""
    return {key: _as_choice(value) for key, value in params.items()}


def _as_choice(value: Any) -> Any:
    return value.number if isinstance(value, TriedRule) else value


def _distribution_of_range(key: str, axis: Range) -> BaseDistribution:
    if key == "sweeps" or (isinstance(axis, OptionRange) and axis.integer):
        return IntDistribution(int(axis.low), int(axis.high), log=axis.log)
    return FloatDistribution(axis.low, axis.high, log=axis.log)


def _distribution_of_values(values: Sequence[Any]) -> BaseDistribution:
    """Return the distribution of an axis whose values are all tried. It does not depend on their order.

    Numbers get a numerical one where that suits them, since optuna-dashboard orders choices as text.
    """
    choices = {_as_choice(value) for value in values}
    words = sorted(choice for choice in choices if isinstance(choice, str))
    numbers = sorted(float(choice) for choice in choices if not isinstance(choice, str))
    if words:
        return CategoricalDistribution([*numbers, *words])

    low = numbers[0]
    high = numbers[-1]
    if step := _common_step(numbers):
        return FloatDistribution(low, high, step=step)
    is_logarithmic = low > 0 and high >= _LEAST_LOGARITHMIC_RATIO * low
    if is_logarithmic or len(numbers) > _MOST_CHOICES:
        return FloatDistribution(low, high, log=is_logarithmic)
    return CategoricalDistribution(numbers)


def _common_step(numbers: list[float]) -> float | None:
    """Return the step between these ascending numbers, or None unless Optuna would find them evenly spaced."""
    decimals = [Decimal(repr(number)) for number in numbers]
    steps = {later - earlier for earlier, later in itertools.pairwise(decimals)}
    if len(steps) != 1:
        return None
    [step] = steps
    is_exact_as_float = Decimal(repr(float(step))) == step
    is_coarse_enough = max(map(abs, decimals)) <= _MOST_STEPS_FROM_ZERO * step
    return float(step) if is_exact_as_float and is_coarse_enough else None
