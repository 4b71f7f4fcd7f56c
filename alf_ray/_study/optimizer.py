"""Optuna's samplers, on a study in memory that is rebuilt from the store at every start."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from alf_ray._errors import InputError
from alf_ray._model.problem import Problem
from alf_ray._samplers.point import Params, Point, Request, derive_seed
from alf_ray._samplers.score import Target, score
from alf_ray._strategies.picks import WithPicks, quiet_optuna
from alf_ray._strategies.space import OptionRange, Range, values_of_axis
from alf_ray._strategies.strategy import Context, Strategy

NO_SUCCESS = 100.0  # above log₁₀ of any TTε


def trial_value(history: Sequence[Point], context: Context, target: Target) -> float:
    """log₁₀ TTε of the trial's best point. Without a success: 100 + how far its reads are from one."""
    return min(_point_value(point, context, target) for point in history if not point.request.spec.is_probe)


def _point_value(point: Point, context: Context, target: Target) -> float:
    reads = point.reads
    gap = abs(reads.objective - target.optimum) / (abs(target.optimum) or 1.0)
    if (tte := score(reads, point.request.setting.sweeps, target).tte[0]) is not None:
        return math.log10(max(tte, 1e-12)) + 1e-4 * min(1.0, float(gap[reads.feasible].mean()))  # breaks ties
    size = _row_sizes(point.encoding.problem)
    excess = sum((block.violated * abs(block.room) / size[block.constraints]).sum(axis=1) for block in point.blocks())
    return NO_SUCCESS + float((gap + excess).mean())


@lru_cache(maxsize=64)
def _row_sizes(problem: Problem) -> np.ndarray:
    size = np.maximum(abs(problem.bounds), abs(problem.matrix).max(axis=1).toarray())
    return np.where(size > 0, size, 1.0)


def distributions(strategy: Strategy) -> dict[str, BaseDistribution]:
    found: dict[str, BaseDistribution] = {}
    for key, values in strategy.axes().items():
        if not isinstance(values, Range):
            found[key] = CategoricalDistribution(values_of_axis(values))
        elif key == "sweeps" or (isinstance(values, OptionRange) and values.integer):
            found[key] = IntDistribution(int(values.low), int(values.high), log=values.log)
        else:
            found[key] = FloatDistribution(values.low, values.high, log=values.log)
    return found


@contextmanager
def _blamed() -> Iterator[None]:
    """The sampler may be the user's own."""
    try:
        with quiet_optuna():
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"its optimizer failed: {type(error).__name__}: {error}") from None


def random_pick(strategy: Strategy, seed: int, name: str) -> Params:
    """From the trial's name alone, so that neither a resume nor the number of workers changes it."""
    sampler = optuna.samplers.RandomSampler(seed=derive_seed(seed, name) % 2**32)
    with quiet_optuna():
        return dict(optuna.create_study(sampler=sampler).ask(distributions(strategy)).params)


class Picker:
    def __init__(self, strategy: WithPicks, context: Context, target: Target, repeat: int, stored: int) -> None:
        """`stored` trials shift the seed, so that a resumed search does not pick them again."""
        self._context, self._target, self._space = context, target, distributions(strategy)
        self._cmaes, self._seed = strategy.optimizer == "cmaes", (context.seed + stored) % 2**32
        self._running: dict[str, optuna.Trial] = {}
        self._exhausted = False
        with _blamed():
            if isinstance(strategy.optimizer, str):
                # The good region is a ridge across both axes, and the liar keeps parallel trials apart.
                sampler = optuna.samplers.TPESampler(seed=self._seed, multivariate=True, constant_liar=True)
            else:
                sampler = strategy.optimizer.create(self._seed)
                if (strategy.optimizer.object or "seed" in strategy.optimizer.init) and (repeat or stored):
                    sampler.reseed_rng()  # its own seed would give the same picks again
            self._study = optuna.create_study(sampler=sampler)
        # A sampler that has tried everything calls this, which Optuna allows only inside `optimize`.
        self._study.stop = lambda: setattr(self, "_exhausted", True)  # type: ignore[method-assign]

    def ask(self, name: str) -> Params | None:
        if self._exhausted:
            return None
        with _blamed():
            if self._cmaes and not isinstance(self._study.sampler, optuna.samplers.CmaEsSampler):
                self._study.sampler = optuna.samplers.CmaEsSampler(seed=self._seed, source_trials=self._warm_start())
            self._running[name] = self._study.ask(self._space)
        return dict(self._running[name].params)

    def _warm_start(self) -> list[optuna.trial.FrozenTrial] | None:
        """CMA-ES's state is not among the stored points, so a resumed search starts around the best tenth of them."""
        space = {k: d for k, d in self._space.items() if not isinstance(d, CategoricalDistribution) and not d.single()}
        past = [
            optuna.trial.create_trial(params={k: t.params[k] for k in space}, distributions=space, value=t.value)
            for t in self._study.trials
        ]
        return past if len(past) >= 10 else None

    def tell(self, request: Request, history: Sequence[Point] | None) -> None:
        """Report a trial that is over. No history means that it failed."""
        trial = self._running.pop(request.trial_name, None)
        value = trial_value(history, self._context, self._target) if history else None
        if trial is not None:
            with _blamed():
                self._study.tell(trial, value, state=None if history else optuna.trial.TrialState.FAIL)
        elif history:
            past = optuna.trial.create_trial(params=request.params, distributions=self._space, value=value)
            self._study.add_trial(past)
