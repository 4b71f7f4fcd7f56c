"""Ranking strategies over instances and repeats, from counts of successes."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np

from alf_ray._scoring import bootstrap
from alf_ray._scoring.bootstrap import Estimate
from alf_ray._scoring.point import Study
from alf_ray._scoring.score import interval, repetitions

BEST, TIED, SLOWER, UNSOLVED, UNCOMPARED = "best", "tied for best", "slower", "no success", "not compared"
_ONE = 1 + 1e-5  # as a ratio, in the bootstrap's single precision


class Count(NamedTuple):
    successes: int
    reads: int
    tau: float  # the cost of one read


@dataclass(frozen=True)
class Place:
    """The fields but the last are columns of the leaderboard. None is undefined."""

    strategy: str
    verdict: str
    instances: int
    solved: int
    wins: int
    ties: int
    tte_ratio: float | None
    tte_ratio_low: float | None
    tte_ratio_high: float | None
    studies: int
    censored: int
    leads: list[str]  # the instances on which no other is clearly faster


def bounds(counts: Mapping[Study, Count], probability: float) -> dict[str, float]:
    """What a study with no success counts as, by instance: the largest TTε, or lower limit of one, that any study has.

    Its own lower limit would not do: that is small for short reads, and would rank a failure above a success.
    """
    found: dict[str, float] = defaultdict(float)
    for study, (successes, reads, tau) in counts.items():
        p = successes / reads or interval(0, reads)[1]
        found[study.instance] = max(found[study.instance], tau * (repetitions(p, probability) or 0.0))
    return found


def log_ttes(counts: Mapping[Study, Count], probability: float) -> dict[str, dict[str, float]]:
    """By strategy and instance, as the mean over repeats."""
    bound, found = bounds(counts, probability), defaultdict[str, dict[str, list[float]]](lambda: defaultdict(list))
    for study, (successes, reads, tau) in counts.items():
        tte = tau * (repetitions(successes / reads, probability) or 0.0) or bound[study.instance]
        found[study.strategy][study.instance].append(math.log(tte))
    return {label: {name: fmean(values) for name, values in own.items()} for label, own in found.items()}


def ranked(counts: Mapping[Study, Count], probability: float, seed: int) -> list[Place]:
    """Best first."""
    if not counts:
        return []
    random = np.random.default_rng(seed)
    cells = _cells(counts, probability, random)
    solved, failed = defaultdict[str, set[str]](set), defaultdict[str, list[str]](list)
    studies = defaultdict[str, int](int)
    for study, count in counts.items():
        studies[study.strategy] += 1
        (solved[study.strategy].add if count.successes else failed[study.strategy].append)(study.instance)

    leaders = {name: _leaders(cells, name) for name in set().union(*solved.values())}
    # Strategies may differ in their instances, as in an unfinished sweep. So they are compared pair by pair.
    best = max(cells, key=lambda label: (bool(solved[label]), len(cells[label])))
    for label in cells:
        shared = [cells[label][name].value - cells[best][name].value for name in cells[label] if name in cells[best]]
        if solved[label] and shared and (round(fmean(shared), 9), -len(solved[label])) < (0, -len(solved[best])):
            best = label
    ratios: dict[str, tuple] = dict.fromkeys(cells, (None, None, None))
    ratios |= _ratios(cells, best, random) if solved[best] else {}

    def apart(label: str) -> str | None:
        """The verdict on a strategy that is not among the best."""
        if not solved[label]:  # it ties only where its reads are too few to show even that
            close = [label in leaders[name] for name in solved[best] if name in cells[label]]
            return None if close and all(close) else UNSOLVED
        return UNCOMPARED if ratios[label][1] is None else SLOWER if ratios[label][1] > _ONE else None

    leading = BEST if sum(apart(label) is None for label in cells) == 1 else TIED
    places = []
    for label, (ratio, low, high) in ratios.items():
        verdict = apart(label) or leading
        among = [len(leaders[name]) for name in solved[label] if label in leaders[name]]
        counted = len(cells[label]), len(solved[label]), among.count(1), len(among) - among.count(1)
        endless = label != best and solved[best].intersection(failed[label])
        figures = ratio, low, None if endless or high == math.inf else high
        leads = [name for name in cells[label] if label in leaders.get(name, ())]
        places.append(Place(label, verdict, *counted, *figures, studies[label], len(failed[label]), leads))
    return sorted(places, key=lambda p: (p.strategy != best, not p.solved, p.tte_ratio or math.inf, -p.solved))


_Cells = dict[str, dict[str, Estimate]]  # by strategy and instance


def _cells(counts: Mapping[Study, Count], probability: float, random: np.random.Generator) -> _Cells:
    bound, repeats = bounds(counts, probability), defaultdict[tuple[str, str], list[Count]](list)
    solved = {study.instance for study, count in counts.items() if count.successes}
    for study, count in counts.items():
        repeats[study.strategy, study.instance].append(count)

    def estimate(name: str, count: Count) -> Estimate:
        if count.successes:
            return bootstrap.measured(*count, probability, random)
        if name in solved:
            return bootstrap.censored(bound[name], count.reads, count.tau, probability, random)
        return bootstrap.exact(math.log(bound[name]))  # where all fail, all are equal

    cells: _Cells = defaultdict(dict)
    for (label, name), own in repeats.items():
        cells[label][name] = bootstrap.pooled([estimate(name, count) for count in own], random)
    return cells


def _leaders(cells: _Cells, name: str) -> list[str]:
    """The strategies that the instance's fastest does not clearly beat."""
    own = {label: cells[label][name] for label in cells if name in cells[label]}
    fastest = min(own.values(), key=lambda cell: cell.value)
    limits = _limits({label: cell - fastest for label, cell in own.items()})
    return [label for label, (low, _) in limits.items() if low <= _ONE]


def _ratios(cells: _Cells, best: str, random: np.random.Generator) -> dict[str, tuple[float, float, float]]:
    """To the best strategy, on the instances that both have."""
    means = {}
    for label, own in cells.items():
        if differences := [cell - cells[best][name] for name, cell in own.items() if name in cells[best]]:
            means[label] = bootstrap.pooled(differences, random)
    return {label: (math.exp(means[label].value), *limits) for label, limits in _limits(means).items()}


def _limits(ratios: Mapping[str, Estimate]) -> dict[str, tuple[float, float]]:
    """Among equals, one leads and one trails by luck. So each pair of those near the best is a chance to err."""
    near = {label for label, ratio in ratios.items() if ratio.limits()[0] <= _ONE}
    return {label: ratio.limits(math.comb(len(near | {label}), 2) or 1) for label, ratio in ratios.items()}
