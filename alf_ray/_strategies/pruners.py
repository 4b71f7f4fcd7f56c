"""The key `pruner`, with which a strategy stops its poor trials early, and the arithmetic of doing so.

The pruner is asked after each step of a trial. A trial of a single point is given steps too: it gets its reads in
*rungs*, such as 2, 6, 17 and then all 50. Stored studies rest on these numbers, so a change to them needs a new version
of the strategies' methods.
"""

import math
from typing import Annotated, Literal

from pydantic import BeforeValidator

from alf_ray._errors import InputError
from alf_ray._model.problem import Problem
from alf_ray._samplers import Sampler
from alf_ray._strategies.optuna_classes import PrunerClass, quiet_optuna
from alf_ray._strategies.strategy import Strategy, WithAxes

Pruner = Annotated[Literal["halving", "median"] | PrunerClass, BeforeValidator(PrunerClass.parse)]

# Each rung is three times the last, and halving keeps a third, as in Hyperband. So every rung costs about the same,
# and four of them cost a ninth of the full search.
_REDUCTION = 3
_MOST_RUNGS = 4
_LEAST_RUNG = 2  # One read or one step says too little.
# A pruner or an optimizer that learns from earlier trials needs them to be over, so its brackets are small. They grow
# with the study, so that a large one can use many cores. Both numbers were chosen by trial.
_LEAST_BRACKET = 9
_BRACKET_GROWTH = 1 / 3


class WithPruner(WithAxes):
    """A strategy whose trials a pruner may stop."""

    pruner: Pruner | None = None

    def check(self, problem: Problem, sampler: Sampler) -> None:
        super().check(problem, sampler)
        if has_rungs_of_reads(self) and sampler.reads == 1:
            raise InputError("pruner: a point of one read cannot be stopped early. Raise `sampler.reads`")
        if isinstance(self.pruner, PrunerClass):
            with quiet_optuna():
                self.pruner.create(seed=0)


def pruner_of(strategy: Strategy) -> str | PrunerClass | None:
    """Return the strategy's pruner, or None if it has none."""
    return strategy.pruner if isinstance(strategy, WithPruner) else None


def has_rungs_of_reads(strategy: Strategy) -> bool:
    """Return whether the strategy's points get their reads in rungs."""
    return pruner_of(strategy) is not None and strategy.most_steps() == 1


def rungs(total: int) -> list[int]:
    """Return the reads, or the steps, that a trial has had at each rung. The last rung is the total."""
    sizes = {round(total / _REDUCTION**power) for power in range(1, _MOST_RUNGS)}
    early = sorted(size for size in sizes if size >= _LEAST_RUNG)
    if not early and total > 1:
        early = [1]
    return [*early, total]


def survivor_count(trial_count: int) -> int:
    """Return how many of so many trials halving keeps at a rung."""
    return math.ceil(trial_count / _REDUCTION)


def halving_steps(strategy: Strategy, reads: int) -> list[int]:
    """Return the steps, counted from 0, after which halving prunes."""
    if has_rungs_of_reads(strategy):
        return list(range(len(rungs(reads)) - 1))
    return [step_count - 1 for step_count in rungs(strategy.most_steps())[:-1]]


def mean_share_of_cost(strategy: Strategy, reads: int) -> float:
    """Return the share of a whole trial's cost that one takes on average. It is known only for halving, and else 1."""
    if pruner_of(strategy) != "halving":
        return 1.0
    total = reads if has_rungs_of_reads(strategy) else strategy.most_steps()
    mean_cost = 0.0
    previous = 0
    for index, rung in enumerate(rungs(total)):
        mean_cost += (rung - previous) / _REDUCTION**index
        previous = rung
    return mean_cost / total


def bracket_size(strategy: Strategy, begun: int, planned: int, is_adaptive: bool) -> int:
    """Return how many of the planned trials begin together, after so many have begun."""
    if pruner_of(strategy) == "halving" and not is_adaptive:
        return planned
    return min(planned, max(_LEAST_BRACKET, int(begun * _BRACKET_GROWTH)))
