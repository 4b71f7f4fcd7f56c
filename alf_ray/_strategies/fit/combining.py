"""One rule from the fits of several instances, with no more annealing. From several sizes, it learns a trend too."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from alf_ray._qubo.rule import Growth, KindRule, Rule, is_loose
from alf_ray._samplers.point import Point
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.history import History
from alf_ray._strategies.fit.scorer import Scorer, measured

_LEADERS = 6  # of each fit. Their mean is less of an accident than the very best
# Each factor's trend with the size, as it usually is, and how far from that it may lie. A larger instance has more
# objective within ε, so it can afford a wider margin.
_USUAL_TREND = {"mu": (0, 0.15), "margin": (0.15, 0.1), "hot": (0, 0.15), "cold": (0, 0.15), "sweeps": (0.25, 0.3)}


class _Factor(NamedTuple):
    """One of a rule's numbers."""

    name: str  # of a field of `Rule`, or of `KindRule`
    kind: str = ""  # of constraint, for a field of `KindRule`


_Factors = dict[_Factor, float]  # a rule in the form that is averaged: weights, temperatures and sweeps as logarithms


def leading_rules(scorer: Scorer, points: Sequence[Point]) -> list[Rule]:
    """Of a fit's points that were a rule alone, best first. `scorer` has seen them."""
    of_rules = []
    for point in points:
        if rule := point.request.spec.rule:
            of_rules.append(replace(measured(scorer.scales, Candidate(rule), point), rows=None))
    return [one.candidate.rule for one in History(scorer, tuple(of_rules)).ranked()]


def combined(scorers: Sequence[Scorer], rules: Sequence[Sequence[Rule]]) -> Rule:
    """`rules` are each instance's `leading_rules`."""
    slacks = _common_slacks([own[0] for own in rules])
    alike = [[r for r in own if all(slacks[kind] == one.slack for kind, one in r.kinds.items())] for own in rules]
    sizes = np.log([scorer.scales.rows.shape[1] for scorer, own in zip(scorers, alike, strict=True) if own])
    each = [_mean([_factors_of(rule) for rule in own[:_LEADERS]]) for own in alike if own]
    others = _mean([_factors_of(own[0]) for own in rules])  # for a kind that only the unlike ones have
    presolve = any(own[0].presolve for own in rules) or any(rule.presolve for own in alike for rule in own[:_LEADERS])
    rule = _rule_from(others | _mean(each), slacks, presolve)
    if not each:
        return rule
    trends = {name: _trend(name, sizes, each) for name in _USUAL_TREND}
    if scorers[0].timed:
        # A read that is too long costs its whole excess, but one that is too short only has to be repeated.
        lengths = np.array([factors[_Factor("sweeps")] for factors in each]) - trends["sweeps"] * (sizes - sizes.mean())
        rule = replace(rule, sweeps=math.exp(np.quantile(lengths, 0.2)))
    else:
        trends["sweeps"] = 0.0
    return replace(rule, variables=math.exp(sizes.mean()), growth=Growth(**trends))


def _common_slacks(rules: Sequence[Rule]) -> dict:
    kinds = dict.fromkeys(kind for rule in rules for kind in rule.kinds)
    return {k: Counter(r.kinds[k].slack for r in rules if k in r.kinds).most_common(1)[0][0] for k in kinds}


def _factors_of(rule: Rule) -> _Factors:
    """Return the factors of a rule that is for one instance, and so has no trend."""
    factors = {_Factor("spread"): rule.spread}
    for name, value in [("hot", rule.hot), ("cold", rule.cold), ("sweeps", rule.sweeps)]:
        if value:
            factors[_Factor(name)] = math.log(value)
    for kind, own in rule.kinds.items():
        factors[_Factor("mu", kind)] = math.log(own.mu)
        factors[_Factor("price", kind)] = own.price
        factors[_Factor("margin", kind)] = own.margin
    return factors


def _rule_from(factors: _Factors, slacks: dict, presolve: bool) -> Rule:
    """Return the rule with these factors, and with this slack for each kind."""
    kinds = {}
    for kind, slack in slacks.items():
        mu = math.exp(factors[_Factor("mu", kind)])
        kinds[kind] = KindRule(
            slack, mu, price=factors[_Factor("price", kind)], margin=factors[_Factor("margin", kind)]
        )

    def positive(name: str) -> float | None:
        return math.exp(factors[_Factor(name)]) if _Factor(name) in factors else None

    return Rule(
        kinds,
        spread=factors[_Factor("spread")],
        hot=positive("hot"),
        cold=positive("cold"),
        sweeps=positive("sweeps"),
        presolve=presolve,
    )


def _mean(every: Sequence[_Factors]) -> _Factors:
    """Return each factor's mean, without its least and its largest value if there are enough."""
    means = {}
    for factor in dict.fromkeys(factor for factors in every for factor in factors):
        values = sorted(factors[factor] for factors in every if factor in factors)
        means[factor] = float(np.mean(values[1:-1] if len(values) > 3 else values))
    return means


def _trend(name: str, sizes: np.ndarray, each: Sequence[_Factors]) -> float:
    """The slope against log size, by ridge regression: a noisy one stays near the usual."""
    usual, leeway = _USUAL_TREND[name]
    shared = [factor for factor in each[0] if factor.name == name and all(factor in factors for factors in each)]
    if name == "margin":
        shared = [factor for factor in shared if is_loose(factor.kind)]
    if not shared or len(sizes) < 3:
        return usual
    x = sizes - sizes.mean()
    y = np.array([np.mean([factors[factor] for factor in shared]) for factors in each]) - usual * x
    if not x.any():
        return usual
    y -= y.mean()
    noise = ((y - x * (x @ y) / (x @ x)) ** 2).sum() / (len(x) - 2)
    return float(usual + x @ y / (x @ x + max(noise, 0.05) / leeway**2))
