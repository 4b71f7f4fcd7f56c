"""What a study's search has cost, and what it had found by then, in the order of its trials."""

from dataclasses import dataclass

from alf_ray._analysis.results import Results
from alf_ray._samplers.point import Study


@dataclass(frozen=True)
class Cost:
    points: int
    sweeps: int | None  # summed over reads
    seconds: float


def running_costs(results: Results, study: Study) -> list[Cost]:
    """The running total after each of `points`."""
    totals, sweeps, seconds = [], 0, 0.0
    for count, point in enumerate(results.points(study), 1):
        sweeps += point.score.reads * (point.request.setting.sweeps or 0)
        seconds += point.score.reads * point.score.seconds_per_read
        totals.append(Cost(count, sweeps or None, seconds))
    return totals


def total_cost(results: Results, study: Study) -> Cost:
    return next(reversed(running_costs(results, study)), Cost(0, None, 0.0))


def progress(results: Results, study: Study) -> list[tuple[Cost, float]]:
    """Best-so-far TTε against cost: each improvement, and the last point."""
    curve: list[tuple[Cost, float]] = []
    costs = running_costs(results, study)
    for point, cost in zip(results.points(study), costs, strict=True):
        tte = point.score.tte[0]
        if tte is not None and not point.request.spec.is_probe and (not curve or tte < curve[-1][1]):
            curve.append((cost, tte))
    return [*curve, (costs[-1], curve[-1][1])] if curve and curve[-1][0] != costs[-1] else curve
