"""The rule for a family whose capacities are small on some instances and large on others.

A margin of half a coefficient costs little in a knapsack that holds 200 items, but far more than ε in one that holds
three, so no constant margin suits both. The rule's `price` can carry the margin instead. A capacity's weight is
inversely proportional to its *fill*, the sum of its chosen terms in the relaxation. So a price above the dual value
aims at a margin in proportion to the fill.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import median

from alf_ray._qubo.rule import Kind, Rule
from alf_ray._strategies.fit import moves
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.evolution import Move
from alf_ray._strategies.fit.scales import Scales, kinds_among
from alf_ray._strategies.fit.tuning import TUNING


def varied_kinds(rule: Rule, instances: Sequence[Scales]) -> list[Kind]:
    """Return the kinds of capacity whose fill differs between the instances by more than their sizes explain."""
    varied = []
    for kind in kinds_among(instances):
        if kind.is_capacity and rule.kinds[str(kind)].slack == "drop":
            shares = [_filled_share(scales, kind) for scales in _instances_bound_by(kind, instances)]
            if shares and max(shares) > TUNING.varied_fill_ratio * min(shares):
                varied.append(kind)
    return varied


def starting_rule(rule: Rule, instances: Sequence[Scales], varied: Sequence[Kind], weight_factor: float) -> Rule:
    """Return the rule with the varied kinds' weights multiplied by a factor, and their margins moved into the price."""
    rule = replace(rule, growth=replace(rule.growth, margin=0.0))  # the fill grows with the size by itself
    if rule.hot and rule.cold:
        hot = max(rule.hot, TUNING.varied_least_hot)
        cold = max(rule.cold, TUNING.varied_least_cold)
        rule = replace(rule, hot=hot, cold=cold)

    scale_varied_weights = moves.scaling(str(kind) for kind in varied)
    start = scale_varied_weights(Candidate(rule), math.log(weight_factor))
    for kind in varied:
        price_per_margin = _price_per_margin(start.rule, instances, kind)
        trade_margin_for_price = moves.shifting(str(kind), price=price_per_margin, margin=-1)
        surplus_margin = rule.kinds[str(kind)].margin - TUNING.varied_margin
        start = trade_margin_for_price(start, surplus_margin)
    return start.rule


def margin_moves(
    rule: Rule, instances: Sequence[Scales], varied: Sequence[Kind], deviations: Mapping[str, float]
) -> dict[str, Move]:
    """Return moves of the varied kinds' prices, under the names of the moves of their margins, which they replace."""
    replacements = {}
    for kind in varied:
        name = str(kind)
        direction = moves.shifting(name, price=_price_per_margin(rule, instances, kind))
        replacements[moves.margin_move_name(name)] = Move(direction, deviations[name])
    return replacements


def _instances_bound_by(kind: Kind, instances: Sequence[Scales]) -> list[Scales]:
    """Return the instances on which constraints of this kind have a dual value that is more than slight."""
    bound = []
    for scales in instances:
        if kind in scales.kinds:
            mean_dual_value = scales.dual_values[scales.kinds[kind]].mean()
            if mean_dual_value > TUNING.least_dual_value * scales.energy:
                bound.append(scales)
    return bound


def _filled_share(scales: Scales, kind: Kind) -> float:
    """Return the share of the terms of this kind's constraints that the relaxation chooses, by their size."""
    mask = scales.kinds[kind]
    totals = abs(scales.constraints.matrix).sum(axis=1)
    return float(scales.fill[mask].sum() / totals[mask].sum())


def _price_per_margin(rule: Rule, instances: Sequence[Scales], kind: Kind) -> float:
    """Return the rise in the rule's price that widens the margin by 1 on the median instance."""
    ratios = []
    for scales in _instances_bound_by(kind, instances):
        mask = scales.kinds[kind]
        weights = Candidate(rule.for_size(scales.variable_count)).weights(scales)
        ratios.append(weights[mask].mean() / scales.dual_values[mask].mean())
    return float(median(ratios))
