"""How good a setting is, without f*: the best feasible objective found so far stands in for it.

A read succeeds if it is feasible and its objective is within a *window* of about ε above that best one. A read's
*distance* is measured in windows, so that success ends at 1. Where few reads succeed, the window is *widened* by a
factor, so that there is still something to compare. A setting's *merit* is the logarithm of its rate of success,
smoothed so that near misses count.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from alf_ray._model.problem import objective_sign
from alf_ray._samplers.point import Point
from alf_ray._strategies.fit.measurement import Measurement
from alf_ray._strategies.fit.scales import Scales
from alf_ray._strategies.fit.tuning import TUNING

_LARGEST_DISTANCE = 1e9  # distances are capped, so that their powers cannot overflow


class Standing(NamedTuple):
    """A key for ranking settings. Any setting with a success beats all without."""

    has_success: bool
    merit: float


@dataclass(frozen=True, eq=False)
class Scorer:
    """The judge of measurements on one instance."""

    scales: Scales
    epsilon: float
    sweeps_are_free: bool  # whether points differ in their sweeps, so that merit must allow for a read's cost
    best_objective: float = math.inf  # the least feasible one so far, in minimisation form
    best_solution: np.ndarray | None = None
    sufficient_success: float = 1.0  # with free sweeps, the success rate beyond which only a shorter read adds merit

    def updated_with(self, points: Iterable[Point]) -> "Scorer":
        """Return the scorer that knows the best solution of these points too."""
        scorer = self
        direction = objective_sign(self.scales.problem)
        for point in points:
            if point.outcome.best_value is None:
                continue
            objective = direction * point.outcome.best_value
            if objective < scorer.best_objective:
                solution = np.unpackbits(point.outcome.best_solution, count=self.scales.variable_count)
                scorer = replace(self, best_objective=objective, best_solution=solution)
        return scorer

    def success_rate(self, measurement: Measurement) -> float:
        """Return the share of reads that succeed."""
        succeeded = (self._distances(measurement) <= 1) & measurement.is_feasible
        return float(succeeded.mean())

    def has_success(self, measurements: Iterable[Measurement]) -> bool:
        """Return whether any read of any of the measurements succeeds."""
        return any(self.success_rate(measurement) > 0 for measurement in measurements)

    def widening(self, measurements: Sequence[Measurement]) -> float:
        """Return the factor on the window that brings enough of these reads within it. It is 1 if enough succeed."""
        distances = self._all_distances(measurements)
        return max(1.0, float(np.quantile(distances, TUNING.enough_success)))

    def merits(self, generation: Sequence[Measurement]) -> list[float]:
        """Return each measurement's merit, at the widening that they need together."""
        widening = self.widening(generation)
        return [self.merit([measurement], widening) for measurement in generation]

    def merit(self, repeats: Sequence[Measurement], widening: float = 1.0) -> float:
        """Return the merit of one setting, from one or more measurements of it."""
        distances = np.minimum(self._all_distances(repeats), _LARGEST_DISTANCE)
        is_feasible = np.concatenate([measurement.is_feasible for measurement in repeats])
        worth = is_feasible.astype(float)

        if widening > 1:
            # A widened window alone would favour a setting whose reads all end on one mediocre state. So the true
            # window counts for half.
            infeasible_worth = TUNING.infeasible_worth if widening > TUNING.far_widening else 0.0
            widened_quality = _quality(distances / widening, np.where(is_feasible, 1.0, infeasible_worth))
            return (math.log(_quality(distances, worth)) + math.log(widened_quality)) / 2

        if not self.sweeps_are_free:
            return math.log(_quality(distances, worth))

        # TTε is proportional to a read's cost ÷ −log(1 − p), so this merit is −log TTε, up to a constant.
        success_rate = min(TUNING.certain_success * _soft_success_rate(distances, worth), self.sufficient_success)
        return math.log(-math.log1p(-success_rate) / self._read_cost(repeats[0]))

    def standing(self, repeats: Sequence[Measurement]) -> Standing:
        """Return one setting's key for a final ranking. Without a success, being cheap is no merit."""
        has_success = self.has_success(repeats)
        merit = self.merit(repeats, widening=1.0 if has_success else TUNING.failure_widening)
        read_count = sum(measurement.read_count for measurement in repeats)
        return Standing(has_success, merit - TUNING.luck / read_count**0.5)

    def _read_cost(self, measurement: Measurement) -> float:
        """Return the cost of one read in sweeps, with that of starting it."""
        set_up = TUNING.set_up_sweeps + TUNING.set_up_flips / self.scales.variable_count
        return (measurement.point.setting.sweeps or 1) + set_up

    def _all_distances(self, measurements: Sequence[Measurement]) -> np.ndarray:
        return np.concatenate([self._distances(measurement) for measurement in measurements])

    def _distances(self, measurement: Measurement) -> np.ndarray:
        """Return how far each read is from the best objective, in windows.

        An infeasible read starts at the edge of success, and is judged by the objective that it might have after a
        repair. That is put at one typical variable's gain for each violated constraint, and more for missing slack.
        """
        energy = self.scales.energy
        nothing_is_feasible = self.best_solution is None
        reference = float(measurement.objectives.mean()) if nothing_is_feasible else self.best_objective
        window = max(TUNING.epsilon_share * self.epsilon * abs(reference), TUNING.least_window * energy)

        cost_of_missing_slack = TUNING.flips_per_missing_slack * energy * measurement.missing_slack
        gaps = np.maximum(measurement.objectives - reference + cost_of_missing_slack, 0)
        repaired_gaps = gaps + energy * measurement.violation_counts
        return repaired_gaps / window + np.where(measurement.is_feasible, 0.0, 1.0)


def _quality(distances: np.ndarray, worth: np.ndarray) -> float:
    """Return the soft success rate, with a bonus for reads that are close to the best objective.

    At a fixed cost, better solutions break the ties between successes, and lead to a better stand-in for f*.
    """
    closeness = float((worth * np.exp(-TUNING.closeness_decay * distances)).mean())
    return _soft_success_rate(distances, worth) + TUNING.closeness_bonus * closeness


def _soft_success_rate(distances: np.ndarray, worth: np.ndarray) -> float:
    """Return the share of reads within distance 1, by a soft step. `worth` is what each counts for as a success.

    A long tail gives the result a slope where all reads fail.
    """
    step = worth / (1 + distances**TUNING.soft_step_power)
    tail = (1 - step) * TUNING.soft_tail_height / (1 + distances) ** 2
    return float((step + tail).mean())
