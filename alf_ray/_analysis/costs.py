"""What a study's search has cost, and what it had found by then, in the order of its trials.

This is the record of the search as it ran. Strategies are compared by the costs in expected_costs.py.
"""

from dataclasses import dataclass
from typing import NamedTuple

from alf_ray._analysis.results import Results
from alf_ray._samplers.point import Study

COST_UNITS = ("points", "sweeps", "seconds")  # the fields of `Cost`


@dataclass(frozen=True)
class Cost:
    """The annealing that a search has done so far."""

    points: int
    sweeps: int | None  # summed over reads. None for a sampler without sweeps
    seconds: float


NO_COST = Cost(points=0, sweeps=None, seconds=0.0)


class BestSoFar(NamedTuple):
    """The lowest TTε that a search had met when it had spent `cost`."""

    cost: Cost
    tte: float


def running_costs(results: Results, study: Study) -> list[Cost]:
    """Return the search's total cost after each of its points."""
    totals = []
    sweeps = 0
    seconds = 0.0
    for count, point in enumerate(results.points(study), start=1):
        sweeps += point.score.reads * (point.request.setting.sweeps or 0)
        seconds += point.score.reads * point.score.seconds_per_read
        totals.append(Cost(points=count, sweeps=sweeps or None, seconds=seconds))
    return totals


def total_cost(results: Results, study: Study) -> Cost:
    """Return the cost of the whole search."""
    costs = running_costs(results, study)
    return costs[-1] if costs else NO_COST


def best_so_far(results: Results, study: Study) -> list[BestSoFar]:
    """Return the best TTε against cost: at each improvement, and at the last point. It is empty without a success."""
    costs = running_costs(results, study)
    curve: list[BestSoFar] = []
    for point, cost in zip(results.points(study), costs, strict=True):
        tte = point.tte
        if tte is None or point.request.spec.is_probe:
            continue
        if not curve or tte < curve[-1].tte:
            curve.append(BestSoFar(cost, tte))
    if curve and curve[-1].cost != costs[-1]:
        curve.append(BestSoFar(costs[-1], curve[-1].tte))
    return curve
