"""What a study's points form, whichever strategy asked for them: a grid, paths, or neither."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from alf_ray._analysis.results import Scored
from alf_ray._analysis.rows import option_cells
from alf_ray._qubo.setting import mean


def axes_of(point: Scored) -> dict[str, Any]:
    """The parts of its setting that are given, each as one number or word."""
    setting = point.request.setting
    found = {"mu": mean(setting.mu), "lambda": mean(setting.lambda_), "sweeps": setting.sweeps}
    found |= {"hot": setting.hot, "cold": setting.cold, "slack": setting.slack}
    return {key: value for key, value in found.items() if isinstance(value, int | float | str)} | option_cells(setting)


def is_grid(points: Sequence[Scored]) -> bool:
    """Whether they were asked for at once, with one μ and λ each, and fill most combinations of their values."""
    if any(_follows(point) or np.ndim(point.request.setting.mu + point.request.setting.lambda_) for point in points):
        return False
    places, combinations = list(map(axes_of, points)), 1
    for key in {key for place in places for key in place}:
        combinations *= len({place.get(key) for place in places})
    # Those with hot below cold are left out, which can be half. But the picks of an optimizer fill next to none.
    return len(points) > 1 and combinations < 2 * len(points) and not any("mu0" in p.request.params for p in points)


def is_path(points: Sequence[Scored]) -> bool:
    """Whether each trial goes one point at a time, and μ never falls."""
    if not any(_follows(point) or "mu0" in point.request.params for point in points):
        return False
    steps = (pair for pair in itertools.pairwise(point.request for point in points) if pair[0].name == pair[1].name)
    return all(mean(a.setting.mu) <= mean(b.setting.mu) and (b.generation in (None, b.step)) for a, b in steps)


def _follows(point: Scored) -> bool:
    """Whether it was chosen in the light of earlier points."""
    return (point.request.step if point.request.generation is None else point.request.generation) > 0
