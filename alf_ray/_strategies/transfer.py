"""From a group's studies to one setting for a held-out instance, on which nothing is searched."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import median
from typing import Any

import numpy as np

from alf_ray._model.problem import Problem
from alf_ray._qubo.setting import Setting, mean
from alf_ray._samplers.point import Params, Point
from alf_ray._samplers.score import Target, score


@dataclass(frozen=True)
class Trained:
    """A finished study of the group. A user's `transfer` is told of `problem`, `setting` and `points`."""

    problem: Problem
    setting: Setting  # its recommendation
    _load: Callable[[], list[Point]]
    _target: Target

    @property
    def points(self) -> list[Point]:
        return self._load()


def best_params(group: Sequence[Trained]) -> Params:
    """Of single points: the one that succeeds on the most instances, and then has the least geometric mean of TTε."""
    totals: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(3))
    params = {}
    for study in group:
        for point in study.points:
            found = score(point.reads, point.setting.sweeps, study._target)
            tte, params[point.request.name] = found.tte[0], point.request.params
            totals[point.request.name] += [-bool(tte), math.log(tte or 1), -found.feasibility]
    return params[min(totals, key=lambda name: tuple(totals[name]))]


def median_setting(settings: Sequence[Setting]) -> Setting:
    """Constraints have no counterparts on another instance, so each setting's μ and λ enter by their means."""

    def middle(values: list[Any]) -> Any:
        given = [value for value in values if value is not None]
        if 2 * len(given) <= len(values):
            return None
        if all(type(value) in (int, float) for value in given):
            return round(median(given)) if all(type(value) is int for value in given) else median(given)
        return json.loads(Counter(map(json.dumps, given)).most_common(1)[0][0])

    mu, lam = (median(mean(getattr(setting, name)) for setting in settings) for name in ("mu", "lambda_"))
    sweeps, hot, cold = (middle([getattr(setting, name) for setting in settings]) for name in ("sweeps", "hot", "cold"))
    names = dict.fromkeys(name for setting in settings for name in setting.options)
    options = {
        name: value for name in names if (value := middle([one.options.get(name) for one in settings])) is not None
    }
    slack = middle([setting.slack if isinstance(setting.slack, str) else None for setting in settings])
    return Setting(mu, lam, sweeps, hot, cold, options=options, slack=slack)


def scaled(setting: Setting, factor: float) -> Setting:
    """For an objective that is so many times as large."""
    hot, cold = (end and end * factor for end in (setting.hot, setting.cold))
    return replace(setting, mu=setting.mu * factor, lambda_=setting.lambda_ * factor, hot=hot, cold=cold)
