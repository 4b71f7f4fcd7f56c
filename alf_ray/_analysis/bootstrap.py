"""Confidence intervals for a geometric mean of costs, such as TTε.

The bootstrap is hierarchical (reads, repeats, instances), and counts each variance once. It works on logarithms, so a
mean here is a geometric mean of the costs, and a difference is their ratio. docs/comparing.md explains the method.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from alf_ray._samplers.score import reads_to_success

_DRAWS = 2000  # so many put a 95% limit to within about a twentieth of a standard error
_TAIL = 0.025  # the probability beyond each limit of a 95% interval
_NO_ERROR = np.zeros(_DRAWS, np.float32)
# These two keep the logarithms of extreme draws finite.
_LEAST_PROBABILITY = 1e-300
_LEAST_WAIT = np.float32(1e-9)


class Interval(NamedTuple):
    """A 95% confidence interval."""

    low: float
    high: float


@dataclass(frozen=True)
class LogEstimate:
    """The logarithm of a cost or of a ratio of costs, with random draws of its error."""

    value: float
    errors: np.ndarray  # these are what `pooled` passes on to the next level
    wide_errors: np.ndarray  # these also allow for how poorly a few values show their spread. Intervals use them

    def __sub__(self, other: "LogEstimate") -> "LogEstimate":
        """Return the estimate of the ratio of the two costs."""
        return LogEstimate(
            value=self.value - other.value,
            errors=self.errors - other.errors,
            wide_errors=self.wide_errors - other.wide_errors,
        )

    def interval(self, comparisons: int = 1) -> Interval:
        """Return the 95% interval of the cost or ratio itself, not of its logarithm. It always holds the estimate.

        The lower limit's 2.5% is divided among `comparisons`, as in Bonferroni's correction.
        """
        low_error, high_error = np.quantile(self.wide_errors, [_TAIL / comparisons, 1 - _TAIL])
        with np.errstate(over="ignore"):
            low = np.exp(self.value + min(low_error, 0.0))
            high = np.exp(self.value + max(high_error, 0.0))
        return Interval(float(low), float(high))


def estimate_from_reads(
    *, successes: int, reads: int, tau: float, spent: float, target_probability: float, random: np.random.Generator
) -> LogEstimate:
    """Estimate `spent` plus the TTε of reads that cost `tau` each. At least one of them must have succeeded.

    Each draw takes the success probability p from its posterior under Jeffreys' prior.
    """
    p = random.beta(successes + 0.5, reads - successes + 0.5, _DRAWS)
    p = np.clip(p, _LEAST_PROBABILITY, target_probability)  # above the target, TTε stays at one read
    drawn_ttes = tau * np.log1p(-target_probability) / np.log1p(-p)
    draws = np.log(spent + drawn_ttes).astype(np.float32)
    errors = draws - draws.mean()

    reads_needed = reads_to_success(successes / reads, target_probability) or np.inf
    return LogEstimate(value=float(np.log(spent + tau * reads_needed)), errors=errors, wide_errors=errors)


def estimate_from_first_success(spent: float, waiting_times: float, random: np.random.Generator) -> LogEstimate:
    """Estimate the cost of a search up to its first success, from one search that took `spent`.

    Several such costs show their own spread when they are pooled, so the estimate passes on no error. One cost alone is
    taken to scatter as the mean of `waiting_times` exponential waiting times does, which has a gamma distribution.
    """
    draws = -np.log(random.standard_gamma(waiting_times, _DRAWS, np.float32) + _LEAST_WAIT)
    return LogEstimate(value=float(np.log(spent)), errors=_NO_ERROR, wide_errors=draws - draws.mean())


def pooled(parts: Sequence[LogEstimate], random: np.random.Generator) -> LogEstimate:
    """Return the estimate of the parts' mean: over the repeats on an instance, or over instances.

    The spread between the parts already holds their own errors, so only the variance that exceeds those is added.
    A few parts show their spread poorly, so its draws are widened as Student's t widens the normal distribution.
    """
    count = len(parts)
    if count == 1:
        return parts[0]
    values = np.array([part.value for part in parts])
    errors_within = np.sum([part.errors for part in parts], axis=0) / count

    # Costs come in steps, so they can agree by chance and show no spread. Then each keeps the error that it has alone.
    if not errors_within.any() and np.ptp(values) == 0:
        wide_errors = np.mean([part.wide_errors for part in parts], axis=0)
        return LogEstimate(value=float(values[0]), errors=errors_within, wide_errors=wide_errors)

    variance_between = max(0.0, values.var(ddof=1) / count - errors_within.var())
    errors_between = random.standard_normal(_DRAWS) * variance_between**0.5
    degrees_of_freedom = count - 1
    widening = (random.chisquare(degrees_of_freedom, _DRAWS) / degrees_of_freedom) ** -0.5
    return LogEstimate(
        value=float(values.mean()),
        errors=(errors_within + errors_between).astype(np.float32),
        wide_errors=(errors_within + errors_between * widening).astype(np.float32),
    )
