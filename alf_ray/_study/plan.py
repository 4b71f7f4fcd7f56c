"""The trials that a strategy plans, and the order in which they begin."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from alf_ray._samplers.point import Params, Request, derive_seed
from alf_ray._strategies.budget import UNLIMITED
from alf_ray._strategies.picks import picked_trial_count
from alf_ray._strategies.pruners import pruner_of
from alf_ray._strategies.strategy import Strategy, StudyContext, axis_combinations, trial_name, version_suffix
from alf_ray._study.trial import StoredPoints


class PlannedTrial(NamedTuple):
    name: str  # which identifies it however the experiment grows
    params: Params | None  # None if Optuna is to pick them
    number: int | None = None  # if it has been given one in advance


def planned_trials(strategy: Strategy, usual_sweeps: int | None) -> Iterator[PlannedTrial]:
    """Yield the strategy's trials, in the order in which its axes list their values."""
    if count := picked_trial_count(strategy):
        for number in range(count):
            yield PlannedTrial(f"trial {number}{version_suffix(strategy)}", params=None)
        return
    for params in axis_combinations(strategy):
        yield PlannedTrial(trial_name(strategy, params, usual_sweeps), params)


def free_numbers(first_requests: Iterable[Request]) -> Iterator[int]:
    """Return the numbers that a study's new trials take, in order: the lowest that no stored trial has.

    That gives an interrupted study the numbers of an unbroken one, and leaves those of a grown one as they were.
    """
    taken = {request.trial for request in first_requests}
    return (number for number in itertools.count() if number not in taken)


def missing_trials(strategy: Strategy, usual_sweeps: int | None, stored: StoredPoints) -> Iterator[PlannedTrial]:
    """Return the trials of a plain grid that have no point, with the numbers that a search of all would give them."""
    first_requests = stored.first_requests()
    finished = {name for name in first_requests if stored.requests(name)}
    numbers_of_failed = {name: first.trial for name, first in first_requests.items() if name not in finished}
    numbers = free_numbers(first_requests.values())

    def numbered(trial: PlannedTrial) -> PlannedTrial:
        number = numbers_of_failed[trial.name] if trial.name in numbers_of_failed else next(numbers)
        return PlannedTrial(trial.name, trial.params, number)

    return (numbered(trial) for trial in planned_trials(strategy, usual_sweeps) if trial.name not in finished)


def trials_in_order(strategy: Strategy, context: StudyContext, repeat: int) -> Iterable[PlannedTrial]:
    """Return the strategy's trials in the order in which they begin."""
    trials = planned_trials(strategy, context.sweeps)
    if picked_trial_count(strategy):
        return trials
    if pruner_of(strategy):  # It judges a trial by the earlier ones, so those must not all come from one corner.
        return sorted(trials, key=lambda trial: derive_seed(context.seed, trial.name))
    if context.budget != UNLIMITED and strategy.most_steps() == 1:
        return _affordable_sample_first(trials, context, repeat)
    return trials


def _affordable_sample_first(trials: Iterable[PlannedTrial], context: StudyContext, repeat: int) -> list[PlannedTrial]:
    """Put a random sample that fits the budget first, and in it the short reads. It is alike on all instances."""

    def read_length(trial: PlannedTrial) -> float:
        return (trial.params or {}).get("sweeps", context.sweeps) or 0

    shuffled = sorted(trials, key=lambda trial: derive_seed(repeat, trial.name))
    running_costs = itertools.accumulate(context.reads * read_length(trial) for trial in shuffled)
    affordable_count = sum(cost <= context.budget.sweeps for cost in running_costs)
    sample_size = int(min(context.budget.points, affordable_count))
    return sorted(shuffled[:sample_size], key=read_length) + shuffled[sample_size:]
