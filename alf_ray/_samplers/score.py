"""Feasibility, success probability and time-to-epsilon of a point."""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from alf_ray._samplers.reads import Reads


@dataclass(frozen=True)
class Target:
    optimum: float
    sign: int  # 1 to minimise, −1 to maximise
    epsilon: float
    probability: float  # p_R
    rounding: float = field(default=0.0, repr=False)  # how far rounding alone can take an objective from f*
    in_seconds: bool = field(default=False, repr=False)  # whether the samplers that are compared lack common sweeps


@dataclass(frozen=True, slots=True)
class Score:
    """The fields are columns of the tables and metrics in MLflow. None is undefined."""

    reads: int
    seconds_per_read: float
    feasibility: float
    success_probability: float
    success_probability_low: float
    success_probability_high: float
    mean_violation: float
    mean_objective: float
    mean_feasible_objective: float | None
    best_objective: float | None
    best_incumbent: float | None
    tte_sweeps: float | None
    tte_sweeps_low: float | None
    tte_sweeps_high: float | None
    tte_seconds: float | None
    tte_seconds_low: float | None
    tte_seconds_high: float | None

    @property
    def unit(self) -> str:
        """Of `tte`: sweeps if the sampler has them."""
        return "s" if self.tte_sweeps_low is None else "sweeps"

    @property
    def tte(self) -> tuple[float | None, float | None, float | None]:
        """TTε and its interval."""
        if self.unit == "s":
            return self.tte_seconds, self.tte_seconds_low, self.tte_seconds_high
        return self.tte_sweeps, self.tte_sweeps_low, self.tte_sweeps_high


class _ScoreInSeconds(Score):
    unit = "s"


def repetitions(p: float, probability: float) -> float | None:
    """TTε ÷ τ: the reads that give at least one success with the stated probability."""
    if p <= 0:
        return None
    return 1.0 if p >= probability else math.log1p(-probability) / math.log1p(-p)


@lru_cache(maxsize=4096)
def interval(successes: int, reads: int) -> tuple[float, float]:
    """The Clopper–Pearson 95% interval, which never covers less than it claims."""
    from scipy.special import betaincinv

    low = betaincinv(successes, reads - successes + 1, 0.025) if successes else 0.0
    high = betaincinv(successes + 1, reads - successes, 0.975) if successes < reads else 1.0
    return float(low), float(high)


def succeeded(objective: np.ndarray, target: Target) -> np.ndarray:
    """Whether each objective is within ε of f*, or better."""
    allowed = target.epsilon * abs(target.optimum) * (1 + 1e-12)  # 0.29 × 100 comes out below 29
    return target.sign * (objective - target.optimum) <= allowed + target.rounding


def score(reads: Reads, sweeps: int | None, target: Target) -> Score:
    count, feasible = len(reads), reads.objective[reads.feasible]
    successes = int(np.count_nonzero(succeeded(feasible, target)))
    low, high = interval(successes, count)
    seconds = reads.seconds / count
    factors = [repetitions(p, target.probability) for p in (successes / count, high, low)]
    ttes = [None if tau is None or f is None else tau * f for tau in (sweeps, seconds) for f in factors]
    values = feasible.tolist()
    return (_ScoreInSeconds if target.in_seconds else Score)(
        count,
        seconds,
        len(values) / count,
        successes / count,
        low,
        high,
        reads.mean_violation,
        float(reads.objective.sum()) / count,
        math.fsum(values) / len(values) if values else None,
        (min if target.sign > 0 else max)(values, default=None),
        reads.best_value,
        *ttes,
    )


def rank(result: Score, sign: int) -> tuple[float, float, float]:
    """Lower is better: TTε, then the mean objective of feasible reads, then the size of the violation."""
    tte, mean = result.tte[0], result.mean_feasible_objective
    return (
        math.inf if tte is None else tte,
        math.inf if mean is None else sign * mean,
        abs(result.mean_violation),
    )
