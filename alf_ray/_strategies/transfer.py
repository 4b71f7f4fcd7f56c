"""Turning the finished studies of a group of instances into one setting for a held-out instance.

Nothing is searched on a held-out instance. So its setting is either the point that did best over the group, or the
median of the group's recommendations.
"""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from statistics import median
from typing import Any, TypeVar

from alf_ray._model.problem import Problem
from alf_ray._qubo.setting import Setting, mean_weight
from alf_ray._samplers.point import Params, Point, Request
from alf_ray._samplers.score import Score, Target, score

_Value = TypeVar("_Value")
TrainingCache = dict[tuple, Any]  # what has been worked out from a training study, by function and arguments


@dataclass(frozen=True)
class TrainingStudy:
    """A finished study of the group. A user's `transfer` function may rely on `problem`, `setting` and `points`."""

    problem: Problem
    setting: Setting  # its recommendation
    _load: Callable[[], list[Point]]
    _target: Target
    _cache: TrainingCache = field(default_factory=dict)

    def cached(self, compute: Callable[..., _Value], *arguments: Hashable) -> _Value:
        """Return `compute(self, *arguments)`, which is worked out once for all the held-out instances."""
        key = (compute, *arguments)
        if key not in self._cache:
            self._cache[key] = compute(self, *arguments)
        return self._cache[key]

    @property
    def points(self) -> list[Point]:
        """The study's points, which are read from the store each time."""
        return self._load()


@dataclass
class _Totals:
    """One trial's scores, summed over the instances of the group."""

    solved_instances: int = 0
    log_tte: float = 0.0  # over the solved instances
    feasibility: float = 0.0

    def add(self, point_score: Score) -> None:
        tte, _, _ = point_score.tte
        if tte:
            self.solved_instances += 1
            self.log_tte += math.log(tte)
        self.feasibility += point_score.feasibility

    def badness(self) -> tuple[int, float, float]:
        return -self.solved_instances, self.log_tte, -self.feasibility


def best_params(group: Sequence[TrainingStudy]) -> Params:
    """Return the params of the best trial over the group, where each trial is a single point.

    That is the trial with a success on the most instances. Ties go to the least geometric mean of TTε, and then to the
    most feasible reads.
    """
    totals_by_trial: dict[str, _Totals] = defaultdict(_Totals)
    params_by_trial = {}
    for study in group:
        for request, point_score in study.cached(_scored_requests):
            params_by_trial[request.trial_name] = request.params
            totals_by_trial[request.trial_name].add(point_score)
    best_trial = min(totals_by_trial, key=lambda name: totals_by_trial[name].badness())
    return params_by_trial[best_trial]


def _scored_requests(study: TrainingStudy) -> list[tuple[Request, Score]]:
    return [(point.request, score(point.outcome, point.setting.sweeps, study._target)) for point in study.points]


def median_setting(settings: Sequence[Setting]) -> Setting:
    """Return the setting whose every field is typical of these settings.

    A constraint has no counterpart on another instance. So each setting's μ and λ enter by their means over its
    constraints, and a slack for each constraint counts as not given.
    """
    common_slacks = [setting.slack if isinstance(setting.slack, str) else None for setting in settings]
    return Setting(
        mu=median(mean_weight(setting.mu) for setting in settings),
        lambda_=median(mean_weight(setting.lambda_) for setting in settings),
        sweeps=_typical_value([setting.sweeps for setting in settings]),
        hot=_typical_value([setting.hot for setting in settings]),
        cold=_typical_value([setting.cold for setting in settings]),
        options=_typical_options(settings),
        slack=_typical_value(common_slacks),
    )


def _typical_options(settings: Sequence[Setting]) -> dict[str, Any]:
    """Return the typical value of each option that most of the settings have."""
    names = dict.fromkeys(name for setting in settings for name in setting.options)
    options = {}
    for name in names:
        value = _typical_value([setting.options.get(name) for setting in settings])
        if value is not None:
            options[name] = value
    return options


def _typical_value(values: list[Any]) -> Any:
    """Return the median of numbers, or the commonest of other values. Return None if half or more of them are None."""
    present = [value for value in values if value is not None]
    if 2 * len(present) <= len(values):
        return None
    if all(type(value) is int for value in present):
        return round(median(present))
    if all(type(value) in (int, float) for value in present):
        return median(present)
    counts = Counter(json.dumps(value) for value in present)  # As text, lists can be counted too.
    [(commonest, _)] = counts.most_common(1)
    return json.loads(commonest)


def scaled(setting: Setting, factor: float) -> Setting:
    """Return the setting that does the same for an objective that is `factor` times as large."""
    return replace(
        setting,
        mu=setting.mu * factor,
        lambda_=setting.lambda_ * factor,
        hot=None if setting.hot is None else setting.hot * factor,
        cold=None if setting.cold is None else setting.cold * factor,
    )
