"""Tells what a study's points form, whichever strategy asked for them: a grid, paths, or neither."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from alf_ray._analysis.results import ScoredPoint
from alf_ray._analysis.rows import option_cells
from alf_ray._qubo.setting import mean_weight


def axes_of(point: ScoredPoint) -> dict[str, Any]:
    """Return the point's value on each axis that its setting states, as one number or word. μ and λ are means."""
    setting = point.request.setting
    values = {
        "mu": mean_weight(setting.mu),
        "lambda": mean_weight(setting.lambda_),
        "sweeps": setting.sweeps,
        "hot": setting.hot,
        "cold": setting.cold,
        "slack": setting.slack,
    }
    stated = {axis: value for axis, value in values.items() if isinstance(value, int | float | str)}
    return stated | option_cells(setting)


def is_grid(points: Sequence[ScoredPoint]) -> bool:
    """Return whether the points were asked for at once, with one μ and λ each, and fill most of their combinations."""
    if len(points) < 2:
        return False
    if any(_is_on_trajectory(point) or _has_weights_per_constraint(point) for point in points):
        return False
    places = [axes_of(point) for point in points]
    combinations = 1
    for axis in set().union(*places):
        combinations *= len({place.get(axis) for place in places})
    # A grid leaves out the combinations with hot below cold, which can be nearly half. The picks of an optimizer fill
    # next to none.
    return combinations < 2 * len(points)


def is_path(points: Sequence[ScoredPoint]) -> bool:
    """Return whether each trial goes one point at a time, and μ never falls along it."""
    if not any(_is_on_trajectory(point) for point in points):
        return False
    for earlier, later in itertools.pairwise(point.request for point in points):
        if earlier.trial_name != later.trial_name:  # another trial begins
            continue
        is_one_at_a_time = later.generation is None or later.generation == later.step
        if not is_one_at_a_time or mean_weight(later.setting.mu) < mean_weight(earlier.setting.mu):
            return False
    return True


def _is_on_trajectory(point: ScoredPoint) -> bool:
    """Return whether the point was chosen in the light of earlier ones, or starts from a μ⁰ as the ALM does."""
    request = point.request
    generation = request.step if request.generation is None else request.generation  # old store formats record none
    return generation > 0 or "mu0" in request.params


def _has_weights_per_constraint(point: ScoredPoint) -> bool:
    setting = point.request.setting
    return np.ndim(setting.mu) > 0 or np.ndim(setting.lambda_) > 0
