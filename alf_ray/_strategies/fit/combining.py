"""One rule from the fits of several instances, with no more annealing. From several sizes, it learns a trend too."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from alf_ray._qubo.rule import Growth, Rule, is_loose
from alf_ray._samplers.point import Point
from alf_ray._strategies.fit.candidate import Candidate, from_notes, to_notes
from alf_ray._strategies.fit.history import History
from alf_ray._strategies.fit.scorer import Scorer, measured

_LEADERS = 6  # of each fit. Their mean is less of an accident than the very best
# Each factor's trend with the size, as it usually is, and how far from that it may lie. A larger instance has more
# objective within ε, so it can afford a wider margin.
_USUAL_TREND = {"mu": (0, 0.15), "margin": (0.15, 0.1), "hot": (0, 0.15), "cold": (0, 0.15), "sweeps": (0.25, 0.3)}


def leading_rules(scorer: Scorer, points: Sequence[Point]) -> list[Rule]:
    """Of a fit's points that were a rule alone, best first. `scorer` has seen them."""
    rules = (point for point in points if "spread" in point.request.params)
    found = (measured(scorer.scales, Candidate(from_notes(point.request.params)), point) for point in rules)
    return [one.candidate.rule for one in History(scorer, tuple(replace(one, rows=None) for one in found)).ranked()]


def combined(scorers: Sequence[Scorer], rules: Sequence[Sequence[Rule]]) -> Rule:
    """`rules` are each instance's `leading_rules`."""
    slacks = _common_slacks([own[0] for own in rules])
    alike = [[r for r in own if all(slacks[kind] == one.slack for kind, one in r.kinds.items())] for own in rules]
    sizes = np.log([scorer.scales.rows.shape[1] for scorer, own in zip(scorers, alike, strict=True) if own])
    each = [_mean([to_notes(rule) for rule in own[:_LEADERS]]) for own in alike if own]
    others = _mean([to_notes(own[0]) for own in rules])  # for a kind that only the unlike ones have
    rule = from_notes(others | _mean(each))
    rule = replace(rule, kinds={kind: replace(own, slack=slacks[kind]) for kind, own in rule.kinds.items()})
    if not each:
        return rule
    trends = {name: _trend(name, sizes, each) for name in _USUAL_TREND}
    if scorers[0].timed:
        # A read that is too long costs its whole excess, but one that is too short only has to be repeated.
        lengths = np.array([notes["sweeps"] for notes in each]) - trends["sweeps"] * (sizes - sizes.mean())
        rule = replace(rule, sweeps=math.exp(np.quantile(lengths, 0.2)))
    else:
        trends["sweeps"] = 0.0
    return replace(rule, variables=math.exp(sizes.mean()), growth=Growth(**trends))


def _common_slacks(rules: Sequence[Rule]) -> dict:
    kinds = dict.fromkeys(kind for rule in rules for kind in rule.kinds)
    return {k: Counter(r.kinds[k].slack for r in rules if k in r.kinds).most_common(1)[0][0] for k in kinds}


def _mean(every: Sequence[dict[str, float]]) -> dict[str, float]:
    """Without the least and the largest value, if there are enough. A slack's number is mended by the caller."""
    found = {}
    for key in dict.fromkeys(key for notes in every for key in notes):
        values = sorted(notes[key] for notes in every if key in notes)
        found[key] = (
            values[0] if key.startswith("slack") else float(np.mean(values[1:-1] if len(values) > 3 else values))
        )
    return found


def _trend(factor: str, sizes: np.ndarray, each: Sequence[dict[str, float]]) -> float:
    """The slope against log size, by ridge regression: a noisy one stays near the usual."""
    usual, leeway = _USUAL_TREND[factor]
    shared = [key for key in each[0] if key.split()[0] == factor and all(key in notes for notes in each)]
    shared = [key for key in shared if factor != "margin" or is_loose(key.removeprefix("margin "))]
    if not shared or len(sizes) < 3:
        return usual
    x = sizes - sizes.mean()
    y = np.array([np.mean([notes[key] for key in shared]) for notes in each]) - usual * x
    if not x.any():
        return usual
    y -= y.mean()
    noise = ((y - x * (x @ y) / (x @ x)) ** 2).sum() / (len(x) - 2)
    return float(usual + x @ y / (x @ x + max(noise, 0.05) / leeway**2))
