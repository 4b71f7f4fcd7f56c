"""The rule for a family whose capacities are small on some instances and large on others.

A margin of half a coefficient costs little in a knapsack that holds 200 items, but far more than ε in one that holds
three, so no constant margin suits both. The rule's `price` can carry the margin instead. A capacity's weight is
inversely proportional to its fill, so a price above the relaxation's aims at a margin in proportion to the fill.

The constants were found on generated quadratic knapsacks, with capacities from 1% to 95% of the total weight.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import median

from alf_ray._qubo.rule import Kind, Rule
from alf_ray._strategies.fit import moves
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.evolution import Move
from alf_ray._strategies.fit.scales import LEAST_PRICE, Scales

# Shorter reads are little more than a greedy pass. They are faster on the instances at hand, but fail on others.
FEWEST_SWEEPS = 12
# A higher success rate takes colder reads, which all end in one state. On another instance that state may be poor.
SUFFICIENT_SUCCESS = 0.8
_VARIED = 2  # capacities vary if one instance fills so many times as large a share of its rows as another
_CONSTANT_MARGIN = 1 / 16  # what a capacity of a few terms can afford
# As multiples of the energy. A small capacity has a large weight, so its reads freeze at a higher temperature.
_LEAST_HOT = 1.0
_LEAST_COLD = 0.01
# The fit of one instance ends near the softest weight that holds it. A family needs one that holds every instance.
_WEIGHT_FACTORS = (1, 1.4, 2, 2.8, 4, 5.6)
_LIKELIEST_FACTOR = 2


def varied_kinds(rule: Rule, every: Sequence[Scales]) -> list[Kind]:
    """Return the kinds of capacity whose fill differs between the instances by more than their sizes explain."""
    found = []
    for kind in dict.fromkeys(kind for scales in every for kind in scales.members):
        if kind.loose and not kind.unit and rule.kinds[str(kind)].slack == "drop":
            shares = [_filled_share(scales, kind) for scales in _binding(every, kind)]
            if shares and max(shares) > _VARIED * min(shares):
                found.append(kind)
    return found


def starts(rule: Rule, every: Sequence[Scales], kinds: Sequence[Kind]) -> list[Rule]:
    """Return the rule at several weights, each with the margins of these kinds in proportion to the fill."""
    return [_start(rule, every, kinds, factor) for factor in _WEIGHT_FACTORS]


def likeliest_start(rule: Rule, every: Sequence[Scales], kinds: Sequence[Kind]) -> Rule:
    """Return the start to take where none can be measured."""
    return _start(rule, every, kinds, _LIKELIEST_FACTOR)


def _start(rule: Rule, every: Sequence[Scales], kinds: Sequence[Kind], weight_factor: float) -> Rule:
    rule = replace(rule, growth=replace(rule.growth, margin=0.0))
    if rule.hot and rule.cold:
        rule = replace(rule, hot=max(rule.hot, _LEAST_HOT), cold=max(rule.cold, _LEAST_COLD))
    start = moves.scaling(map(str, kinds))(Candidate(rule), math.log(weight_factor))
    for kind in kinds:
        margin_to_price = moves.shifting(str(kind), price=_price_of_margin(start.rule, every, kind), margin=-1)
        start = margin_to_price(start, rule.kinds[str(kind)].margin - _CONSTANT_MARGIN)
    return start.rule


def margin_moves(
    rule: Rule, every: Sequence[Scales], kinds: Sequence[Kind], steps: Mapping[str, float]
) -> dict[str, Move]:
    """Return moves of the price, under the names of the moves of the constant margin that they replace."""
    found = {}
    for kind in kinds:
        step = moves.shifting(str(kind), price=_price_of_margin(rule, every, kind))
        found[f"margin {kind}"] = Move(step, steps[str(kind)])
    return found


def _binding(every: Sequence[Scales], kind: Kind) -> list[Scales]:
    """Return the instances on which constraints of this kind have a price in the relaxation."""
    having = [scales for scales in every if kind in scales.members]
    return [scales for scales in having if scales.price[scales.members[kind]].mean() > LEAST_PRICE * scales.energy]


def _filled_share(scales: Scales, kind: Kind) -> float:
    flags = scales.members[kind]
    totals = abs(scales.rows).sum(axis=1)
    return float(scales.fill[flags].sum() / totals[flags].sum())


def _price_of_margin(rule: Rule, every: Sequence[Scales], kind: Kind) -> float:
    """Return the rise in the rule's price that widens the margin by 1 on the median instance."""
    ratios = []
    for scales in _binding(every, kind):
        flags = scales.members[kind]
        weights = Candidate(rule.at(scales.rows.shape[1])).weights(scales)
        ratios.append(weights[flags].mean() / scales.price[flags].mean())
    return float(median(ratios))
