"""The costs by which strategies are compared. The order in which independent trials were listed plays no part.

A study's points form *chains*. The points of a chain depend on each other, and so count in their own order. The chains
do not, and so count in a random order. A `unit` of cost is "sweeps" or "seconds".
"""

from collections import defaultdict
from itertools import accumulate, groupby
from typing import NamedTuple

from alf_ray._analysis.costs import Outlay, outlays, stage_of
from alf_ray._analysis.random_order import RandomOrder
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._analysis.summary import Milestone
from alf_ray._qubo.setting import is_hinge_probe
from alf_ray._samplers.point import Request, Study
from alf_ray._strategies.picks import consults_optimum
from alf_ray._strategies.pruners import pruner_of

_OLD_FIT_GENERATION = 6  # the points that `fit` asked for at once, when it wrote store format 2


class Chain(NamedTuple):
    """Points that must run in this order."""

    points: list[ScoredPoint]
    spent: list[float]  # the chain's cost after each of its points

    @property
    def full_cost(self) -> float:
        return self.spent[-1]


class _Generation(NamedTuple):
    """Identifies the points of a study that were asked for at once."""

    trial_name: str
    number: int


def chains_of(results: Results, study: Study, unit: str) -> list[Chain]:
    """Return a chain for each trial if the trials are independent, and otherwise one chain of all points."""
    all_outlays = outlays(results, study)
    was_restarted = len({outlay.point.request.method for outlay in all_outlays}) > 1  # with another version's method
    learns_from_scores = consults_optimum(results.store.strategy(study))
    if all_outlays and (was_restarted or learns_from_scores):
        return [_chain(all_outlays, unit)]
    outlays_by_trial = defaultdict(list)
    for outlay in all_outlays:
        outlays_by_trial[outlay.point.request.trial_name].append(outlay)
    return [_chain(trial_outlays, unit) for trial_outlays in outlays_by_trial.values()]


def _chain(chain_outlays: list[Outlay], unit: str) -> Chain:
    costs = (getattr(outlay, unit) for outlay in chain_outlays)
    return Chain([outlay.point for outlay in chain_outlays], spent=list(accumulate(costs)))


def to_first_success(results: Results, study: Study, unit: str) -> RandomOrder | None:
    """Return the study's chains with a success as their goal, or None if no read succeeded."""
    if not any(point.score.success_probability for point in results.points(study)):
        return None
    if pruner_of(results.store.strategy(study)):
        return _first_stage_with_success(outlays(results, study), unit)
    chains = chains_of(results, study, unit)
    order = RandomOrder([chain.full_cost for chain in chains])
    for number, chain in enumerate(chains):
        cost = _cost_to_first_success(chain)
        if cost is not None:
            order.reach(number, cost)
    return order


def _first_stage_with_success(pruned_outlays: list[Outlay], unit: str) -> RandomOrder | None:
    """Return a pruned search's first stage with a success. Its points are independent, and all before is paid for."""
    paid_before = 0.0
    for _, group in groupby(pruned_outlays, key=stage_of):
        stage = list(group)
        costs = [getattr(outlay, unit) for outlay in stage]
        successful = [index for index, outlay in enumerate(stage) if outlay.point.score.success_probability]
        if successful:
            order = RandomOrder(costs, paid_before)
            for index in successful:
                order.reach(index, costs[index])
            return order
        paid_before += sum(costs)
    return None


def _cost_to_first_success(chain: Chain) -> float | None:
    """Return the chain's cost up to the end of its first generation with a success, or None if it has none.

    The points of a generation run at once, so all of them are paid for.
    """
    successful = (index for index, point in enumerate(chain.points) if point.score.success_probability)
    first = next(successful, None)
    if first is None:
        return None
    generations = _generations([point.request for point in chain.points])
    later_in_generation = generations[first + 1 :].count(generations[first])
    return chain.spent[first + later_in_generation]


def _generations(requests: list[Request]) -> list[_Generation]:
    """Return the generation of each request.

    Store formats 1 and 2 do not record it. There only `fit` had several points in a generation: first its scan, whose
    points are probes or have fewer reads, and then six at a time. Only `fit` made its sweeps by label.
    """
    most_reads = max(request.reads for request in requests)
    unrecorded = [request for request in requests if request.generation is None]
    scan_length = sum(request.reads < most_reads or is_hinge_probe(request.setting) for request in unrecorded)

    def number_of(request: Request) -> int:
        if request.generation is not None:
            return request.generation
        if not request.spec.by_label:
            return request.step
        if request.step < scan_length:
            return -1
        return (request.step - scan_length) // _OLD_FIT_GENERATION

    return [_Generation(request.trial_name, number_of(request)) for request in requests]


def expected_progress(results: Results, study: Study, unit: str) -> list[Milestone]:
    """Return each TTε that the search met with the expected cost of doing at least as well, by rising cost.

    The curve ends at the cost of the whole search. It is empty if no setting had a success.
    """
    chains = chains_of(results, study, unit)
    places_by_tte = defaultdict(list)  # each chain that met this TTε, and what it had spent by then
    for number, chain in enumerate(chains):
        for point, spent in zip(chain.points, chain.spent, strict=True):
            tte = point.settled_tte
            if tte is not None:
                places_by_tte[tte].append((number, spent))

    # The goal is eased from the lowest TTε to the highest, so the curve is built from its end.
    full_costs = [chain.full_cost for chain in chains]
    order = RandomOrder(full_costs)
    curve: list[Milestone] = []
    for tte in sorted(places_by_tte):
        for number, spent in places_by_tte[tte]:
            order.reach(number, spent)
        cost = order.expected_cost()
        if not curve or cost < curve[-1].cost:
            curve.append(Milestone(cost, tte))
    curve.reverse()

    search_cost = sum(full_costs)
    if curve and curve[-1].cost < search_cost:
        curve.append(Milestone(search_cost, curve[-1].tte))
    return curve
