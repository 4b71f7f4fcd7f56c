"""Score a point's reads against the optimum f*.

A read is a *success* if it is feasible and its objective is within the relative error ε of f*. With success probability
p, and τ as the cost of one read, the time to epsilon is

    TTε = τ · max(1, ln(1 − p_R) / ln(1 − p)).

That is the cost of the reads that give at least one success with probability p_R.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from alf_ray._model.problem import Problem, objective_rounding, objective_sign
from alf_ray._samplers.reads import Reads

# The ends of a 95% interval.
_LOWER_QUANTILE = 0.025
_UPPER_QUANTILE = 0.975

_PRODUCT_ROUNDING = 1e-12  # a relative allowance on ε·|f*|, since 0.29 × 100 comes out below 29


@dataclass(frozen=True)
class Target:
    """What a read must reach to be a success, and how certain a success must be."""

    optimum: float
    sign: int  # 1 to minimise, −1 to maximise
    epsilon: float
    probability: float  # p_R
    rounding: float = field(default=0.0, repr=False)  # how far rounding alone can take an objective from f*
    in_seconds: bool = field(default=False, repr=False)  # whether the samplers that are compared lack common sweeps


def target_of(problem: Problem, optimum: float, epsilon: float, probability: float) -> Target:
    """Return the target of a problem whose f* is taken to be `optimum`."""
    return Target(
        optimum=optimum,
        sign=objective_sign(problem),
        epsilon=epsilon,
        probability=probability,
        rounding=objective_rounding(problem, optimum),
    )


class TimeToEpsilon(NamedTuple):
    """TTε with its 95% interval. Without a success there is only the lower end."""

    value: float | None
    low: float | None
    high: float | None


@dataclass(frozen=True, slots=True)
class Score:
    """The figures of one point. The fields are columns of the tables and metrics in MLflow, and None is undefined."""

    reads: int
    seconds_per_read: float
    feasibility: float
    success_probability: float
    success_probability_low: float
    success_probability_high: float
    mean_violation: float
    mean_objective: float
    mean_feasible_objective: float | None
    best_objective: float | None  # of the feasible final states
    best_incumbent: float | None  # of the feasible states that any read passed through
    tte_sweeps: float | None
    tte_sweeps_low: float | None
    tte_sweeps_high: float | None
    tte_seconds: float | None
    tte_seconds_low: float | None
    tte_seconds_high: float | None

    @property
    def unit(self) -> str:
        """Return the unit of `tte`: "sweeps" if the sampler has them, and else "s"."""
        return "s" if self.tte_sweeps_low is None else "sweeps"

    @property
    def tte(self) -> TimeToEpsilon:
        """Return TTε and its interval, in `unit`."""
        if self.unit == "s":
            return TimeToEpsilon(self.tte_seconds, self.tte_seconds_low, self.tte_seconds_high)
        return TimeToEpsilon(self.tte_sweeps, self.tte_sweeps_low, self.tte_sweeps_high)


class _ScoreInSeconds(Score):
    """A score that is compared in seconds even if it has sweeps. A field for that would become a column."""

    unit = "s"


def reads_to_success(p: float, probability: float) -> float | None:
    """Return TTε ÷ τ: the reads that give a success with the stated probability, if each does with probability p."""
    if p <= 0:
        return None
    if p >= probability:
        return 1.0
    return math.log1p(-probability) / math.log1p(-p)


@lru_cache(maxsize=4096)
def interval(successes: int, reads: int) -> tuple[float, float]:
    """Return the Clopper–Pearson 95% interval of a success probability, which never covers less than it claims."""
    from scipy.special import betaincinv

    failures = reads - successes
    low = betaincinv(successes, failures + 1, _LOWER_QUANTILE) if successes > 0 else 0.0
    high = betaincinv(successes + 1, failures, _UPPER_QUANTILE) if failures > 0 else 1.0
    return float(low), float(high)


def is_within_epsilon(objective: np.ndarray, target: Target) -> np.ndarray:
    """Return whether each objective is within ε of f*, or is better than f*."""
    allowed_gap = target.epsilon * abs(target.optimum) * (1 + _PRODUCT_ROUNDING)
    gap = target.sign * (objective - target.optimum)
    return gap <= allowed_gap + target.rounding


def score(reads: Reads, sweeps: int | None, target: Target) -> Score:
    """Return the score of a point. `sweeps` is the length of one read, or None if the sampler has no sweeps."""
    read_count = len(reads)
    feasible_objectives = reads.objective[reads.feasible]
    successes = int(np.count_nonzero(is_within_epsilon(feasible_objectives, target)))
    p = successes / read_count
    p_low, p_high = interval(successes, read_count)

    # A higher p takes fewer reads, so the ends of the interval change places.
    needed_reads = reads_to_success(p, target.probability)
    fewest_reads = reads_to_success(p_high, target.probability)
    most_reads = reads_to_success(p_low, target.probability)
    seconds_per_read = reads.seconds / read_count

    mean_feasible = None
    best_feasible = None
    values = feasible_objectives.tolist()  # Python is quicker than NumPy on so few
    if values:
        mean_feasible = math.fsum(values) / len(values)
        best_feasible = min(values) if target.sign > 0 else max(values)

    score_type = _ScoreInSeconds if target.in_seconds else Score
    return score_type(
        reads=read_count,
        seconds_per_read=seconds_per_read,
        feasibility=len(values) / read_count,
        success_probability=p,
        success_probability_low=p_low,
        success_probability_high=p_high,
        mean_violation=reads.mean_violation,
        mean_objective=float(reads.objective.sum()) / read_count,
        mean_feasible_objective=mean_feasible,
        best_objective=best_feasible,
        best_incumbent=reads.best_value,
        tte_sweeps=_cost(sweeps, needed_reads),
        tte_sweeps_low=_cost(sweeps, fewest_reads),
        tte_sweeps_high=_cost(sweeps, most_reads),
        tte_seconds=_cost(seconds_per_read, needed_reads),
        tte_seconds_low=_cost(seconds_per_read, fewest_reads),
        tte_seconds_high=_cost(seconds_per_read, most_reads),
    )


def best_first_key(result: Score, sign: int) -> tuple[float, float, float]:
    """Return a sort key that puts the best point first.

    Points are ordered by TTε, then by the mean objective of their feasible reads, and then by the size of the
    violation.
    """
    tte = result.tte.value
    mean_objective = result.mean_feasible_objective
    return (
        math.inf if tte is None else tte,
        math.inf if mean_objective is None else sign * mean_objective,
        abs(result.mean_violation),
    )


def _cost(cost_per_read: float | None, read_count: float | None) -> float | None:
    """Return the cost of so many reads, or None if either number is undefined."""
    if cost_per_read is None or read_count is None:
        return None
    return cost_per_read * read_count
