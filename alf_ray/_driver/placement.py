"""Deciding where a study's loop runs, from an estimate of what its points cost. The tables are the same either way.

| The study                                              | Runs                                               |
| ------------------------------------------------------ | -------------------------------------------------- |
| Has a paid sampler, or code that only the driver has   | On the driver, with its points as tasks            |
| Is a plain grid                                        | On the workers, a range of its trials in each task |
| Would hold the experiment up if it had only one core   | On the driver, unless that would be slower still   |
| Any other                                              | On one worker. Short ones may share a task         |
"""

import math
from collections.abc import Iterable
from enum import Enum, auto
from statistics import fmean

from alf_ray._model.problem import Problem
from alf_ray._samplers.point import Study
from alf_ray._store.store import Store
from alf_ray._strategies.picks import most_trials, picked_trial_count
from alf_ray._strategies.pruners import mean_share_of_cost, pruner_of
from alf_ray._strategies.space import values_of_axis

# These come from profiles, and need only be right within a factor of a few.
_TERM_SECONDS = 3e-10  # of one sweep of one read, for each of `weighted_terms`, until the instance has been timed
_POINT_SECONDS = 0.001  # a worker's, for each point besides its annealing
_DRIVER_POINT_SECONDS = 0.003  # the driver's, for each point of a loop that it runs itself
_DRIVER_TASK_SECONDS = 0.002  # and for each task
USUAL_TRAJECTORY_STEPS = 12  # A search of one point at a time mostly ends early, as the ALM at its first feasible read.

_SHORTEST_TASK_SECONDS = 0.25  # some hundred times the driver's cost of a task
_LONGEST_TASK_SECONDS = 2.0  # Little is gained beyond that, and the last tasks would leave cores idle.
_TASKS_PER_CORE = 2  # A study is too long for one core if it is more than half of a core's share of the work.


class Place(Enum):
    DRIVER = auto()
    WORKER = auto()
    RANGES = auto()


def weighted_terms(problem: Problem) -> float:
    """Return what a sweep's time is roughly proportional to. Products go through vectors, so they weigh little."""
    return 8 * len(problem.variables) + problem.matrix.nnz + problem.quadratic.nnz / 10


class Placement:
    """The estimates for an experiment's unfinished studies."""

    def __init__(self, store: Store, studies: Iterable[Study]) -> None:
        self._store = store
        self._paces: dict[str, float] = {}  # by instance
        self._first_estimates = {study: self.study_seconds(study) for study in studies}
        self._seconds_left = sum(self._first_estimates.values())

    def pace(self, instance: str) -> float:
        """Return the seconds of one sweep of one read."""
        if instance not in self._paces:
            self._paces[instance] = _TERM_SECONDS * weighted_terms(self._store.problem(instance))
        return self._paces[instance]

    def note_timing(self, instance: str, sweeps: int, seconds: float) -> None:
        """Learn from so many sweeps, summed over reads. A short timing counts for little, as set-up blurs it."""
        if sweeps and seconds:
            weight = min(0.5, seconds)
            self._paces[instance] = (1 - weight) * self.pace(instance) + weight * seconds / sweeps

    def note_end(self, study: Study) -> None:
        self._seconds_left -= self._first_estimates.pop(study)

    def point_seconds(self, study: Study) -> float:
        """Return the likely time of one of the study's points on a worker."""
        store = self._store
        usual_sweeps = store.abilities(study).sweeps or 1
        sweeps = fmean(values_of_axis(store.strategy(study).axes().get("sweeps", [usual_sweeps])))
        point_sweeps = store.sampler(study).reads * sweeps
        budget = store.settings.budget
        if budget and budget.sweeps and budget.points:
            point_sweeps = min(point_sweeps, budget.sweeps / budget.points)
        return _POINT_SECONDS + self.pace(study.instance) * point_sweeps

    def likely_points(self, study: Study) -> float:
        strategy = self._store.strategy(study)
        steps = strategy.most_steps()
        if strategy.kind != "fit":
            steps = min(steps, USUAL_TRAJECTORY_STEPS)
        budget = self._store.settings.budget
        return min(most_trials(strategy) * steps, (budget and budget.points) or math.inf)

    def study_seconds(self, study: Study) -> float:
        """Return the likely time of the whole study on one core."""
        share = mean_share_of_cost(self._store.strategy(study), self._store.sampler(study).reads)
        return self.likely_points(study) * max(_POINT_SECONDS, share * self.point_seconds(study))

    def can_leave_driver(self, study: Study) -> bool:
        return self._store.sampler(study).runs_unattended() and self._store.strategy(study).runs_on_workers()

    def place(self, study: Study, cores: int, driver_points: int) -> Place:
        """Return where a study that can leave the driver should run. The driver already has so many points to make."""
        fair_seconds = self._fair_seconds(cores)
        if self._is_plain_grid(study):
            # Only the driver can share one point's reads among several cores.
            is_worth_sharing = self.point_seconds(study) > max(fair_seconds, 2 * _SHORTEST_TASK_SECONDS)
            return Place.DRIVER if is_worth_sharing else Place.RANGES
        seconds_on_worker = self.study_seconds(study)
        seconds_on_driver = _DRIVER_POINT_SECONDS * (driver_points + self.likely_points(study))
        if cores > 1 and seconds_on_worker > max(fair_seconds, 2 * seconds_on_driver):
            return Place.DRIVER
        return Place.WORKER

    def batches(self, studies: Iterable[Study], cores: int) -> list[list[Study]]:
        """Group one instance's studies into tasks, which are long enough for the driver to keep the cores busy."""
        seconds_to_feed_all = _DRIVER_TASK_SECONDS * cores
        # With tasks of this length, handing all of them out takes as long as running one. Longer ones gain nothing.
        balanced_seconds = math.sqrt(_DRIVER_TASK_SECONDS * max(0.0, self._seconds_left))
        most_seconds = min(seconds_to_feed_all, balanced_seconds)

        batches: list[list[Study]] = []
        last_seconds = math.inf
        for study in studies:
            is_users_code = self._store.strategy(study).kind == "custom"  # Its errors must not hit other studies.
            seconds = math.inf if is_users_code else self.study_seconds(study)
            if last_seconds + seconds > most_seconds:
                batches.append([])
                last_seconds = 0.0
            batches[-1].append(study)
            last_seconds += seconds
        return batches

    def range_size(self, study: Study, cores: int) -> int:
        """Return how many of a grid's trials one task should get."""
        seconds = min(max(self._fair_seconds(cores), _SHORTEST_TASK_SECONDS), _LONGEST_TASK_SECONDS)
        return max(1, int(seconds / self.point_seconds(study)))

    def most_fresh_sweeps(self, instance: str) -> float:
        """Return the sweeps of fresh reads that an instance's review makes itself, in place of handing them out."""
        return _LONGEST_TASK_SECONDS / self.pace(instance)

    def _fair_seconds(self, cores: int) -> float:
        return self._seconds_left / (_TASKS_PER_CORE * cores)

    def _is_plain_grid(self, study: Study) -> bool:
        """Return whether each trial is one point that depends on no other."""
        strategy = self._store.strategy(study)
        is_listed = not picked_trial_count(strategy) and not pruner_of(strategy)
        return is_listed and strategy.most_steps() == 1 and self._store.settings.budget is None
