"""The keys with which Optuna picks a strategy's trials, in place of trying every combination of its axes.

An experiment file calls Optuna's sampler the *optimizer*, because a *sampler* there is an annealer.
"""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, model_validator

from alf_ray._model.problem import Problem
from alf_ray._samplers import Sampler
from alf_ray._samplers.construction import OBJECT_SUFFIX
from alf_ray._schema import error_at_key
from alf_ray._strategies.optuna_classes import OptimizerClass, quiet_optuna
from alf_ray._strategies.pruners import pruner_of
from alf_ray._strategies.space import Range, values_of_axis
from alf_ray._strategies.strategy import Count, Strategy, WithAxes

Optimizer = Annotated[Literal["tpe", "random", "cmaes"] | OptimizerClass, BeforeValidator(OptimizerClass.parse)]

_CLASSES_THAT_IGNORE_SCORES = {"RandomSampler", "QMCSampler", "GridSampler", "BruteForceSampler"}


class WithPicks(WithAxes):
    """A strategy whose trials Optuna picks from its axes, if it is given a number of `trials`."""

    can_pick: ClassVar[bool] = True

    trials: Count | None = None
    optimizer: Optimizer = "tpe"

    def is_picked(self) -> bool:
        return self.trials is not None

    def check(self, problem: Problem, sampler: Sampler) -> None:
        super().check(problem, sampler)
        if isinstance(self.optimizer, OptimizerClass):
            with quiet_optuna():
                self.optimizer.create(seed=0)

    def fixed_keys(self, epsilon: float) -> dict[str, Any]:
        """Return what cannot change. The trials may grow, but not the axes that Optuna picks from, nor its ε."""
        if self.is_picked():
            fixed_keys = Strategy.fixed_keys(self, epsilon)  # Unlike that of WithAxes, this includes the axes.
            fixed_keys["epsilon"] = epsilon
        else:
            fixed_keys = super().fixed_keys(epsilon)
        del fixed_keys["trials"]
        return fixed_keys

    @model_validator(mode="after")
    def _check_optimizer_has_work(self) -> Self:
        if self.optimizer != "tpe" and not self.is_picked():
            raise error_at_key("optimizer", "needs `trials`")
        if self.optimizer == "cmaes" and not self._has_range_to_search():
            raise error_at_key("optimizer", "cmaes needs a range to search, such as {low: 0.1, high: 10}")
        return self

    def _has_range_to_search(self) -> bool:
        return any(isinstance(axis, Range) and axis.low < axis.high for axis in self.axes().values())


def picked_trial_count(strategy: Strategy) -> int | None:
    """Return the number of trials that Optuna picks, or None if the strategy tries every combination."""
    return strategy.trials if isinstance(strategy, WithPicks) else None


def is_adaptive(strategy: Strategy) -> bool:
    """Return whether Optuna's next pick may depend on the trials that have finished."""
    return isinstance(strategy, WithPicks) and strategy.is_picked() and strategy.optimizer != "random"


def consults_optimum(strategy: Strategy) -> bool:
    """Return whether Optuna's picks or its pruning depend on the scores of trials, which are measured against f*."""
    if pruner_of(strategy):
        return True
    if not isinstance(strategy, WithPicks) or not is_adaptive(strategy):
        return False
    if isinstance(strategy.optimizer, str):
        return True
    path = strategy.optimizer.class_.removesuffix(OBJECT_SUFFIX)
    _, _, class_name = path.rpartition(".")
    return class_name not in _CLASSES_THAT_IGNORE_SCORES


def most_trials(strategy: Strategy) -> int:
    """Return an upper bound on the number of trials of one study."""
    if picked_trials := picked_trial_count(strategy):
        return picked_trials
    return math.prod(len(values_of_axis(axis)) for axis in strategy.axes().values())
