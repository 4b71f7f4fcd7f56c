"""Plan one anneal after another, and keep the best solution that they find.

The anneals grow longer, so a search need not know when it will end. Their temperatures are learnt from the recent ones.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from alf_ray._model.problem import Problem, objective_rounding, objective_sign
from alf_ray._qubo.scales import objective_sizes_of
from alf_ray._solver.tuning import TUNING, LogUniform


class AnnealPlan(NamedTuple):
    """The parameters of one anneal."""

    seed: int
    work: int  # its length, in the unit that `tuning.py` defines
    hot: float
    cold: float
    weight: float  # of every constraint, at first
    rise: float  # the share by which a violated constraint's weight rises in each round
    fall: float  # the share by which all weights fall in a round that ends feasible
    start: np.ndarray | None  # its first state, or None for a new one
    seconds: float = math.inf  # it cools faster, if it must, to end within this time


class AnnealOutcome(NamedTuple):
    """The result of one anneal."""

    x: np.ndarray | None  # the best state that the kernel took for feasible
    temperature: float | None  # at which it reached that state. None if it started there, or if there is none
    seconds_since_best: float  # the seconds from reaching that state to the anneal's end
    work: int
    seconds: float
    violation_counts: np.ndarray | None  # [constraint]: how often it was found violated. Only if x is None


class _RecentAnneal(NamedTuple):
    """The best objective of an anneal from a new start, and the temperature at which it reached that."""

    objective: float
    temperature: float


class _Schedule(NamedTuple):
    """The part of a plan that is learnt."""

    hot: float
    cold: float
    start: np.ndarray | None = None


class AnnealPlanner:
    """The planner of a series of anneals. Its caller runs each `plan`, anywhere, and hands the outcome to `record`.

    Attributes:
        x: The best feasible solution so far.
        value: Its objective in minimisation form, or infinity.
        blame: For each constraint, how often the anneals that found no solution violated it.
    """

    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem = problem
        self.best_x: np.ndarray | None = None
        self.best_objective = math.inf
        self.violation_counts = np.zeros(len(problem.constraints))

        self._random = np.random.default_rng(seed)
        self._recent: deque[_RecentAnneal] = deque(maxlen=TUNING.recent_anneals)
        term_count = len(problem.variables) + problem.matrix.nnz
        self._work = float(max(TUNING.least_first_work, TUNING.first_work_per_term * term_count))
        sizes = objective_sizes_of(problem)  # which are 0 if the objective is constant
        self._typical_flip = sizes.typical_flip or 1.0
        self._typical_term = sizes.typical_term or 1.0

    def lengthen(self, work: float) -> None:
        """Give every later anneal at least this much work."""
        self._work = max(self._work, work)

    def plan(self, cores: int = 1) -> AnnealPlan:
        """Return the next anneal's plan. `cores` is the number of anneals that run at once."""
        self._work *= TUNING.work_growth ** (1 / cores)
        can_learn = len(self._recent) >= 2  # a best and a second best
        if not can_learn or self._random.random() < TUNING.wide_share:
            schedule = self._wide_schedule()
        else:
            schedule = self._learnt_schedule()
        rise = self._draw(TUNING.weight_rise)
        fall = rise * self._draw(TUNING.fall_per_rise)
        return AnnealPlan(
            seed=int(self._random.integers(2**63)),
            work=int(self._work),
            hot=schedule.hot,
            cold=schedule.cold,
            weight=self._typical_flip,
            rise=rise,
            fall=fall,
            start=schedule.start,
        )

    def record(self, plan: AnnealPlan, outcome: AnnealOutcome) -> bool:
        """Learn from an anneal, and return whether it found a better solution."""
        if outcome.x is None:
            if outcome.violation_counts is not None:
                self.violation_counts += outcome.violation_counts
            return False
        # An anneal from the best solution owes its objective to that start, and not to its temperatures.
        if outcome.temperature and plan.start is None:
            self._recent.append(_RecentAnneal(self._minimised_objective(outcome.x), outcome.temperature))
        return self.offer(outcome.x)

    def offer(self, x: np.ndarray) -> bool:
        """Keep x if it is better, and feasible by the exact verdict on the user's own model. Return whether it is."""
        value = self._minimised_objective(x)
        if value >= self.best_objective - objective_rounding(self.problem, value):
            return False
        if self.problem.violated(x).any():
            return False
        self.best_x = x
        self.best_objective = value
        return True

    def _wide_schedule(self) -> _Schedule:
        """Return a schedule that cools through every scale of the objective."""
        cold_for_flips = self._typical_flip / TUNING.wide_cold_flip_divisor
        cold_for_terms = self._typical_term / TUNING.wide_cold_term_divisor
        return _Schedule(hot=self._typical_flip, cold=min(cold_for_flips, cold_for_terms))

    def _learnt_schedule(self) -> _Schedule:
        """Return a schedule around the temperature at which one of the best recent anneals did best."""
        best, second_best, *_ = sorted(self._recent, key=lambda anneal: anneal.objective)
        followed = second_best if self._random.random() < TUNING.second_best_share else best
        hot = followed.temperature * self._draw(TUNING.hot_factor)
        cold = followed.temperature / self._draw(TUNING.cold_divisor)
        if self._random.random() < TUNING.restart_share:
            restart_hot = followed.temperature * self._draw(TUNING.restart_hot_factor)
            return _Schedule(hot=restart_hot, cold=cold, start=self.best_x)
        return _Schedule(hot=hot, cold=cold)

    def _draw(self, bounds: LogUniform) -> float:
        low, high = bounds
        number = low * (high / low) ** self._random.random()
        return round_to_digits(number, TUNING.parameter_digits)

    def _minimised_objective(self, x: np.ndarray) -> float:
        return objective_sign(self.problem) * float(self.problem.objective(x)[0])


def round_to_digits(number: float, digits: int) -> float:
    """Round to so many significant digits, which hides a difference in the last bit between machines."""
    return float(f"{number:.{digits}g}")
