"""What a study's search has cost, and what it had found by then, in the order of its trials.

This is the record of the search as it ran. Strategies are compared by the costs in expected_costs.py.
"""

from collections.abc import Iterator
from typing import NamedTuple

from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._analysis.summary import Cost
from alf_ray._samplers.point import Study
from alf_ray._strategies.pruners import pruner_of

NO_COST = Cost(points=0, sweeps=None, seconds=0.0)


class BestSoFar(NamedTuple):
    """The lowest TTε that a search had met when it had spent `cost`."""

    cost: Cost
    tte: float


class Outlay(NamedTuple):
    """One measurement that a search paid for: a point, or under a pruner one more rung of a point's reads."""

    point: ScoredPoint  # with all the reads that it had by then
    sweeps: int  # summed over the new reads
    seconds: float
    is_new_point: bool


def outlays(results: Results, study: Study) -> list[Outlay]:
    """Return the search's outlays, by trial and step. Under a pruner they go by bracket, and in it rung by rung."""
    return results.cached(_outlays, study)


def _outlays(results: Results, study: Study) -> list[Outlay]:
    found = []
    for point in results.points(study):
        earlier_reads = 0
        earlier_seconds = 0.0
        for rung in [*map(results.score, point.entry.earlier_rungs), point]:
            seconds = rung.score.reads * rung.score.seconds_per_read
            sweeps = (rung.score.reads - earlier_reads) * (rung.request.setting.sweeps or 0)
            found.append(Outlay(rung, sweeps, seconds - earlier_seconds, is_new_point=earlier_reads == 0))
            earlier_reads = rung.score.reads
            earlier_seconds = seconds
    if pruner_of(results.store.strategy(study)):
        found.sort(key=stage_of)
    return found


def stage_of(outlay: Outlay) -> tuple[int, int, int]:
    """Return what a pruned search's outlays have in common if they were asked for at once, in a form that sorts."""
    request = outlay.point.request
    return request.bracket or 0, request.step, request.reads


def running_costs(results: Results, study: Study) -> Iterator[tuple[ScoredPoint, Cost]]:
    """Yield the point of each outlay, with the search's total cost by then."""
    points = 0
    sweeps = 0
    seconds = 0.0
    for outlay in outlays(results, study):
        points += outlay.is_new_point
        sweeps += outlay.sweeps
        seconds += outlay.seconds
        yield outlay.point, Cost(points=points, sweeps=sweeps or None, seconds=seconds)


def total_cost(results: Results, study: Study) -> Cost:
    """Return the cost of the whole search."""
    return results.cached(_total_cost, study)


def _total_cost(results: Results, study: Study) -> Cost:
    total = NO_COST
    for _, cost in running_costs(results, study):
        total = cost
    return total


def best_so_far(results: Results, study: Study) -> list[BestSoFar]:
    """Return the best TTε against cost: at each improvement, and at the last point. It is empty without a success."""
    curve: list[BestSoFar] = []
    for point, cost in running_costs(results, study):
        tte = point.settled_tte
        if tte is not None and (not curve or tte < curve[-1].tte):
            curve.append(BestSoFar(cost, tte))
    search_cost = total_cost(results, study)
    if curve and curve[-1].cost != search_cost:
        curve.append(BestSoFar(search_cost, curve[-1].tte))
    return curve
