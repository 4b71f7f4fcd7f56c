"""One rule from the fits of several instances, with no more annealing.

The rule is a mean of the fits' best rules. Instances of several sizes also give each factor's trend with size.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from alf_ray._qubo.rule import LOOSE_KIND_NAMES, Growth, KindRule, Rule, RuleSlack
from alf_ray._samplers.point import Point
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.history import History
from alf_ray._strategies.fit.measurement import measurement_of
from alf_ray._strategies.fit.scorer import Scorer
from alf_ray._strategies.fit.tuning import TUNING, UsualTrend

_LINE_PARAMETERS = 2  # a line goes through any two points, so only more than that show their noise


class RankedRules(NamedTuple):
    """What a mean needs to know of one instance's search. It is small, whatever the size of the instance."""

    rules: Sequence[Rule]
    variable_count: int
    sweeps_are_free: bool


class InstanceFit(NamedTuple):
    """What a family's rule needs to know of one instance's search."""

    scorer: Scorer  # which has seen all its points
    rules: Sequence[Rule]  # of the points that had no corrections, best first

    def without_scorer(self) -> RankedRules:
        return RankedRules(self.rules, self.scorer.scales.variable_count, self.scorer.sweeps_are_free)


class _Factor(NamedTuple):
    """The name of one of a rule's numbers."""

    field: str  # of `Rule`, or of `KindRule`
    kind_name: str = ""  # for a field of `KindRule`


_Factors = dict[_Factor, float]  # a rule in the form that is averaged: weights, temperatures and sweeps as logarithms


def ranked_rules(scorer: Scorer, points: Sequence[Point]) -> list[Rule]:
    """Return the rules of the points that had no corrections, best first. `scorer` has seen the points."""
    measurements = []
    for point in points:
        rule = point.request.spec.rule
        if rule:
            measurement = measurement_of(scorer.scales, Candidate(rule), point)
            measurements.append(measurement.without_constraint_means())
    ranking = History(scorer, tuple(measurements)).ranked()
    return [measurement.candidate.rule for measurement in ranking]


def combine_rules(fits: Sequence[RankedRules]) -> Rule:
    """Return one rule for the instances of these fits."""
    best_rules = [fit.rules[0] for fit in fits]
    slacks = _commonest_slacks(best_rules)
    presolve = any(rule.presolve for rule in best_rules)

    # Factors that were found for different slacks cannot be averaged. So an instance takes part only with its best
    # rules that have the commonest slacks.
    variable_counts = []
    factors_by_instance = []
    for fit in fits:
        leaders = [rule for rule in fit.rules if _has_slacks(rule, slacks)][: TUNING.leading_rule_count]
        if leaders:
            variable_counts.append(fit.variable_count)
            factors_by_instance.append(_trimmed_means([_factors_of(rule) for rule in leaders]))
        if any(rule.presolve for rule in leaders):
            presolve = True

    # A kind may occur only in instances that take no part. Its factors then come from their best rules.
    fallback = _trimmed_means([_factors_of(rule) for rule in best_rules])
    rule = _rule_from(fallback | _trimmed_means(factors_by_instance), slacks, presolve)
    if not factors_by_instance:
        return rule
    return _with_trends(rule, np.log(variable_counts), factors_by_instance, fits[0].sweeps_are_free)


def _commonest_slacks(rules: Sequence[Rule]) -> dict[str, RuleSlack]:
    """Return the slack that most of the rules give each kind, by the kind's name."""
    votes: dict[str, Counter[RuleSlack]] = defaultdict(Counter)
    for rule in rules:
        for kind_name, factors in rule.kinds.items():
            votes[kind_name][factors.slack] += 1
    return {kind_name: max(counts, key=counts.__getitem__) for kind_name, counts in votes.items()}


def _has_slacks(rule: Rule, slacks: Mapping[str, RuleSlack]) -> bool:
    return all(factors.slack == slacks[kind_name] for kind_name, factors in rule.kinds.items())


def _factors_of(rule: Rule) -> _Factors:
    """Return the factors of a rule that is for one instance, and so has no trend."""
    factors = {_Factor("spread"): rule.spread}
    for field, value in [("hot", rule.hot), ("cold", rule.cold), ("sweeps", rule.sweeps)]:
        if value:
            factors[_Factor(field)] = math.log(value)
    for kind_name, kind_rule in rule.kinds.items():
        factors[_Factor("mu", kind_name)] = math.log(kind_rule.mu)
        factors[_Factor("price", kind_name)] = kind_rule.price
        factors[_Factor("margin", kind_name)] = kind_rule.margin
    return factors


def _rule_from(factors: _Factors, slacks: Mapping[str, RuleSlack], presolve: bool) -> Rule:
    """Return the rule with these factors, and with this slack for each kind."""
    kinds = {}
    for kind_name, slack in slacks.items():
        kinds[kind_name] = KindRule(
            slack,
            mu=math.exp(factors[_Factor("mu", kind_name)]),
            price=factors[_Factor("price", kind_name)],
            margin=factors[_Factor("margin", kind_name)],
        )

    def from_logarithm(field: str) -> float | None:
        return math.exp(factors[_Factor(field)]) if _Factor(field) in factors else None

    return Rule(
        kinds,
        spread=factors[_Factor("spread")],
        hot=from_logarithm("hot"),
        cold=from_logarithm("cold"),
        sweeps=from_logarithm("sweeps"),
        presolve=presolve,
    )


def _trimmed_means(rules: Sequence[_Factors]) -> _Factors:
    """Return each factor's mean, without its least and its largest value if there are enough."""
    means = {}
    for factor in dict.fromkeys(factor for factors in rules for factor in factors):
        values = sorted(factors[factor] for factors in rules if factor in factors)
        if len(values) >= TUNING.fewest_values_to_trim:
            values = values[1:-1]
        means[factor] = float(np.mean(values))
    return means


def _with_trends(rule: Rule, log_sizes: np.ndarray, instances: Sequence[_Factors], sweeps_are_free: bool) -> Rule:
    """Return the mean rule as one for the instances' typical size, with each factor's trend from there."""
    relative_sizes = log_sizes - log_sizes.mean()

    def trend(field: str, usual: UsualTrend) -> float:
        values = _values_by_instance(field, instances)
        return usual.slope if values is None else _ridge_slope(relative_sizes, values, usual)

    growth = Growth(
        mu=trend("mu", TUNING.usual_mu_trend),
        margin=trend("margin", TUNING.usual_margin_trend),
        hot=trend("hot", TUNING.usual_temperature_trend),
        cold=trend("cold", TUNING.usual_temperature_trend),
        sweeps=trend("sweeps", TUNING.usual_sweeps_trend) if sweeps_are_free else 0.0,
    )
    if sweeps_are_free:
        log_sweeps = np.array([factors[_Factor("sweeps")] for factors in instances])
        at_typical_size = log_sweeps - growth.sweeps * relative_sizes
        rule = replace(rule, sweeps=math.exp(np.quantile(at_typical_size, TUNING.sweeps_quantile)))
    return replace(rule, variables=math.exp(log_sizes.mean()), growth=growth)


def _values_by_instance(field: str, instances: Sequence[_Factors]) -> np.ndarray | None:
    """Return each instance's value of a field, as a mean over the kinds that all have. Return None if there is none."""
    of_field = [factor for factor in instances[0] if factor.field == field]
    shared = [factor for factor in of_field if all(factor in factors for factors in instances)]
    if field == "margin":  # only a loose kind's margin grows
        shared = [factor for factor in shared if factor.kind_name in LOOSE_KIND_NAMES]
    if not shared:
        return None
    return np.array([np.mean([factors[factor] for factor in shared]) for factors in instances])


def _ridge_slope(x: np.ndarray, values: np.ndarray, usual: UsualTrend) -> float:
    """Return the slope of the values against x, whose mean is 0. A noisy slope stays near the usual one."""
    if len(x) <= _LINE_PARAMETERS or not x.any():
        return usual.slope
    y = values - usual.slope * x  # what the usual slope leaves unexplained
    y -= y.mean()
    residuals = y - x * (x @ y) / (x @ x)
    variance = (residuals**2).sum() / (len(x) - _LINE_PARAMETERS)
    ridge = max(variance, TUNING.least_trend_variance) / usual.deviation**2
    return float(usual.slope + x @ y / (x @ x + ridge))
