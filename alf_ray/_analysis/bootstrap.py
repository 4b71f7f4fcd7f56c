"""Intervals for a mean of logarithms, over reads, then repeats, then instances. docs/comparing.md explains them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from alf_ray._samplers.score import repetitions

DRAWS = 2000  # which put a 95% limit to within about a twentieth of a standard error
_NO_ERROR = np.zeros(DRAWS, np.float32)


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


def of_reads(
    successes: int, reads: int, tau: float, probability: float, random: np.random.Generator, spent: float = 0.0
) -> Estimate:
    """`spent` plus the TTε of reads that cost `tau` each, with a success. p is redrawn by Jeffreys' prior."""
    p = np.clip(random.beta(successes + 0.5, reads - successes + 0.5, DRAWS), 1e-300, probability)
    draws = np.log(spent + tau * np.log1p(-probability) / np.log1p(-p)).astype(np.float32)
    value = float(np.log(spent + tau * (repetitions(successes / reads, probability) or np.inf)))
    return Estimate(value, draws - draws.mean(), draws - draws.mean())


def of_first_success(spent: float, waits: float, random: np.random.Generator) -> Estimate:
    """Several such costs show their own spread. One alone is taken to scatter as a mean of `waits` waiting times."""
    draws = -np.log(random.standard_gamma(waits, DRAWS, np.float32) + np.float32(1e-9))
    return Estimate(float(np.log(spent)), _NO_ERROR, draws - draws.mean())


def pooled(parts: Sequence[Estimate], random: np.random.Generator) -> Estimate:
    """The mean. The parts' spread already holds their own errors, so only what exceeds those is added.

    A few values tell their spread poorly, so those draws are widened as Student's t widens the normal distribution.
    """
    if (count := len(parts)) == 1:
        return parts[0]
    values = np.array([part.value for part in parts])
    own = np.sum([part.errors for part in parts], axis=0) / count
    if not own.any() and not np.ptp(values):  # costs come in steps, so they can agree by chance and show no spread
        return Estimate(float(values[0]), own, np.mean([part.wide for part in parts], axis=0))
    between = random.standard_normal(DRAWS) * max(0.0, values.var(ddof=1) / count - own.var()) ** 0.5
    widening = (random.chisquare(count - 1, DRAWS) / (count - 1)) ** -0.5
    return Estimate(float(values.mean()), *np.array([own + between, own + between * widening], np.float32))
