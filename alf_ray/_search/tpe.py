"""Optuna's TPE, on a study in memory that is rebuilt from the store at every start."""

import math
from collections.abc import Sequence

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from alf_ray._fitting.refining import quiet
from alf_ray._scoring.point import Params, Point, Request
from alf_ray._scoring.score import Target, score
from alf_ray._search.space import Range, listed
from alf_ray._search.strategy import Context, Strategy

NO_SUCCESS = 100.0  # above log₁₀ of any TTε


def trial_value(history: Sequence[Point], context: Context, target: Target) -> float:
    """log₁₀ TTε of the trial's best point. Without a success: 100 + how far its reads are from one."""
    return min(_point_value(point, context, target) for point in history if not point.request.scout)


def _point_value(point: Point, context: Context, target: Target) -> float:
    reads, encoding = point.reads, context.encoding
    gap = abs(reads.objective - target.optimum) / (abs(target.optimum) or 1.0)
    if (tte := score(reads, point.request.setting.sweeps, target).tte[0]) is not None:
        return math.log10(max(tte, 1e-12)) + 1e-4 * min(1.0, float(gap[reads.feasible].mean()))  # breaks ties
    size = np.maximum(abs(encoding.problem.bounds), abs(encoding.problem.matrix).max(axis=1).toarray())
    size = np.where(size > 0, size, 1.0)
    excess = sum((block.violated * abs(block.room) / size[block.constraints]).sum(axis=1) for block in point.blocks())
    return NO_SUCCESS + float((gap + excess).mean())


def distributions(strategy: Strategy) -> dict[str, BaseDistribution]:
    found: dict[str, BaseDistribution] = {}
    for key, values in strategy.axes().items():
        if not isinstance(values, Range):
            found[key] = CategoricalDistribution(listed(values))
        elif key == "sweeps":
            found[key] = IntDistribution(int(values.low), int(values.high), log=values.log)
        else:
            found[key] = FloatDistribution(values.low, values.high, log=values.log)
    return found


class Picker:
    def __init__(self, strategy: Strategy, context: Context, target: Target, seed: int) -> None:
        self._context, self._target, self._space = context, target, distributions(strategy)
        self._running: dict[str, optuna.Trial] = {}
        # The good region is a ridge across both axes, and the liar keeps parallel trials apart.
        sampler = optuna.samplers.TPESampler(seed=seed % 2**32, multivariate=True, constant_liar=True)
        with quiet():
            self._study = optuna.create_study(sampler=sampler)

    def ask(self, name: str) -> Params:
        self._running[name] = self._study.ask(self._space)
        return dict(self._running[name].params)

    def tell(self, request: Request, history: Sequence[Point] | None) -> None:
        """Report a trial that is over. No history means that it failed."""
        trial = self._running.pop(request.name, None)
        value = trial_value(history, self._context, self._target) if history else None
        if trial is not None:
            with quiet():
                self._study.tell(trial, value, state=None if history else optuna.trial.TrialState.FAIL)
        elif history:
            past = optuna.trial.create_trial(params=request.params, distributions=self._space, value=value)
            self._study.add_trial(past)
