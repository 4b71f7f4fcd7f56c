"""Intervals for a mean of log TTε, over reads, then repeats, then instances. docs/comparing.md explains them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from alf_ray._scoring.score import repetitions

DRAWS = 2000  # which put a 95% limit to within about a twentieth of a standard error


@dataclass(frozen=True)
class Estimate:
    """A logarithm, with draws of its error."""

    value: float
    errors: np.ndarray  # to be pooled further
    wide: np.ndarray  # the same, allowing for how poorly a few values tell their own spread. For limits

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value - other.value, self.errors - other.errors, self.wide - other.wide)

    def limits(self, chances: int = 1) -> tuple[float, float]:
        """At 95%, and no longer as logarithms. The lower limit's 2.5% is shared among so many chances to err."""
        low, high = np.quantile(self.wide, [0.025 / chances, 0.975])
        with np.errstate(over="ignore"):
            return float(np.exp(self.value + min(low, 0.0))), float(np.exp(self.value + max(high, 0.0)))


def exact(value: float) -> Estimate:
    return Estimate(value, *np.zeros((2, DRAWS), np.float32))


def _redrawn(successes: int, reads: int, tau: float, probability: float, random: np.random.Generator) -> np.ndarray:
    """log TTε at values of p that the reads allow, by Jeffreys' distribution."""
    p = np.clip(random.beta(successes + 0.5, reads - successes + 0.5, DRAWS), 1e-300, probability)
    return np.log(tau * np.log1p(-probability) / np.log1p(-p)).astype(np.float32)


def measured(successes: int, reads: int, tau: float, probability: float, random: np.random.Generator) -> Estimate:
    """Of reads with at least one success, each of which costs `tau`."""
    draws = _redrawn(successes, reads, tau, probability, random)
    errors = draws - draws.mean()
    return Estimate(float(np.log(tau * (repetitions(successes / reads, probability) or np.inf))), errors, errors)


def censored(bound: float, reads: int, tau: float, probability: float, random: np.random.Generator) -> Estimate:
    """Of reads with no success, which count as `bound`. The errors reach down as far as the reads allow."""
    errors = np.minimum(_redrawn(0, reads, tau, probability, random) - np.float32(np.log(bound)), 0)
    return Estimate(float(np.log(bound)), errors, errors)


def pooled(parts: Sequence[Estimate], random: np.random.Generator) -> Estimate:
    """The mean, with the parts resampled.

    Their spread already holds their own errors, so only what exceeds those is added. And a plain bootstrap of a few
    values is far too narrow, so its draws are widened as Student's t widens the normal distribution.
    """
    if (count := len(parts)) == 1:
        return parts[0]
    values = np.array([part.value for part in parts])
    own = np.sum([part.errors for part in parts], axis=0) / count
    spread, deviations = values.var(ddof=1), values - values.mean()
    excess = max(0.0, 1 - count * own.var() / spread) if spread > 0 else 0.0
    between = (
        deviations[random.integers(count, size=(DRAWS, count))].mean(axis=1) * (excess * count / (count - 1)) ** 0.5
    )
    widening = (random.chisquare(count - 1, DRAWS) / (count - 1)) ** -0.5
    return Estimate(float(values.mean()), *np.array([own + between, own + between * widening], np.float32))
