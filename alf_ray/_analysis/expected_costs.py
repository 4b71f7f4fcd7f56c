"""The costs by which strategies are compared. The order in which independent trials were listed plays no part.

A study's points form chains. The points of a chain depend on each other, and so count in their own order. The chains
do not, and so count in a random order.
"""

from collections import defaultdict
from itertools import accumulate
from typing import NamedTuple

from alf_ray._analysis.random_order import RandomOrder
from alf_ray._analysis.results import Results, Scored
from alf_ray._qubo.setting import is_hinge_probe
from alf_ray._samplers.point import Request, Study
from alf_ray._strategies.picks import consults_optimum


class Chain(NamedTuple):
    points: list[Scored]
    spent: list[float]  # within the chain, after each of its points


class Progress(NamedTuple):
    cost: float
    tte: float


def chains_of(results: Results, study: Study, unit: str) -> list[Chain]:
    """Return a chain for each trial if the trials are independent, and otherwise one chain of all points."""
    points = results.points(study)
    restarted = len({point.request.method for point in points}) > 1
    independent = not restarted and not consults_optimum(results.store.strategy(study))
    groups = defaultdict(list)
    for point in points:
        groups[point.request.name if independent else None].append(point)
    return [Chain(own, list(accumulate(_cost(point, unit) for point in own))) for own in groups.values()]


def _cost(point: Scored, unit: str) -> float:
    per_read = point.request.setting.sweeps if unit == "sweeps" else point.score.seconds_per_read
    return point.score.reads * (per_read or 0)


def to_first_success(results: Results, study: Study, unit: str) -> RandomOrder | None:
    """Return the study's chains with a success as their goal, or None if no read succeeded."""
    if not any(point.score.success_probability for point in results.points(study)):
        return None
    chains = chains_of(results, study, unit)
    order = RandomOrder([chain.spent[-1] for chain in chains])
    for number, chain in enumerate(chains):
        if (cost := _to_end_of_successful_generation(chain)) is not None:
            order.reach(number, cost)
    return order


def _to_end_of_successful_generation(chain: Chain) -> float | None:
    first = next((index for index, point in enumerate(chain.points) if point.score.success_probability), None)
    if first is None:
        return None
    generations = _generations([point.request for point in chain.points])
    return chain.spent[first + generations[first:].count(generations[first]) - 1]


def _generations(requests: list[Request]) -> list[tuple[str, int]]:
    """Formats 1 and 2 record none. There only `fit` had several points in one: its scan, and then six at a time."""
    most = max(request.reads for request in requests)
    scan = sum(r.generation is None and (r.reads < most or is_hinge_probe(r.setting)) for r in requests)

    def generation(request: Request) -> int:
        if request.generation is not None:
            return request.generation
        return max(-1, (request.step - scan) // 6) if request.spec.by_label else request.step

    return [(request.name, generation(request)) for request in requests]


def expected_progress(results: Results, study: Study, unit: str) -> list[Progress]:
    """Return each TTε that the search met with the expected cost of doing at least as well, by rising cost.

    The curve ends at the cost of the whole search. It is empty if no setting had a success.
    """
    chains = chains_of(results, study, unit)
    places_by_tte = defaultdict(list)
    for number, chain in enumerate(chains):
        for point, spent in zip(chain.points, chain.spent, strict=True):
            tte = point.score.tte[0]
            if tte is not None and not point.request.spec.is_probe:
                places_by_tte[tte].append((number, spent))
    costs = [chain.spent[-1] for chain in chains]
    order = RandomOrder(costs)
    curve: list[Progress] = []
    for tte in sorted(places_by_tte):
        for number, spent in places_by_tte[tte]:
            order.reach(number, spent)
        if not curve or order.expected_cost() < curve[-1].cost:
            curve.append(Progress(order.expected_cost(), tte))
    curve.reverse()
    if curve and curve[-1].cost < sum(costs):
        curve.append(Progress(sum(costs), curve[-1].tte))
    return curve
