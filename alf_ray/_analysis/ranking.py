"""Solution-count ranking, as in the SAT competitions: by the instances solved, and then by the time on those.

A strategy's place rests on its own results alone, so a third strategy never reorders two others. And it needs no
cut-off time, which reads of different lengths would not share.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np

from alf_ray._analysis import bootstrap
from alf_ray._analysis.bootstrap import Estimate
from alf_ray._samplers.point import Study
from alf_ray._samplers.score import repetitions

BEST, TIED, UNDECIDED, SLOWER = "best", "tied for best", "undecided", "slower"
UNSOLVED, UNCOMPARED = "no success", "not compared"
_ONE = 1 + 1e-5  # as a ratio, in the bootstrap's single precision
_CLOSE = 2.0  # the factor within which two strategies tie
_WIDEST = 1e4  # an interval whose ends are further apart has no upper limit worth stating
_MOST_INSTANCES = 1000


class Outcome(NamedTuple):
    """Of one study. Its figure is `spent`, plus the TTε of these reads if it has any."""

    successes: int
    reads: int
    tau: float  # the cost of one read
    spent: float = 0.0
    waits: float = 1.0  # without reads: `spent` is as certain as the mean of so many waiting times

    @property
    def solved(self) -> bool:
        return self.successes > 0 or (not self.reads and self.spent > 0)


@dataclass(frozen=True)
class Place:
    """The fields up to `censored` are columns of the leaderboard. None is undefined."""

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
    more_instances: int | None  # that would settle an undecided verdict
    figures: dict[str, float]  # by solved instance: the geometric mean over its solved repeats
    leads: list[str]  # the instances on which no other is clearly faster


@dataclass(frozen=True)
class _Results:
    """One strategy's, by instance."""

    shares: dict[str, float]  # of the repeats that had a success
    times: dict[str, Estimate]  # where any had

    def order(self) -> tuple[float, float]:
        mean = fmean(time.value for time in self.times.values()) if self.times else math.inf
        return -round(sum(self.shares.values()), 9), round(mean, 9)


def ranked(outcomes: Mapping[Study, Outcome], probability: float, seed: int) -> list[Place]:
    """Best first."""
    random, repeats = np.random.default_rng(seed), defaultdict[str, dict[str, list[Outcome]]](lambda: defaultdict(list))
    for study, outcome in outcomes.items():
        repeats[study.strategy][study.instance].append(outcome)
    results = {label: _results(own, probability, random) for label, own in repeats.items()}
    results = dict(sorted(results.items(), key=lambda item: item[1].order()))
    if not results:
        return []
    best = next(iter(results.values()))
    leaders = {name: _leaders(results, name) for name in {name for own in results.values() for name in own.times}}
    differences = {
        label: [time - best.times[name] for name, time in own.times.items() if name in best.times]
        for label, own in results.items()
    }
    ratios = {label: bootstrap.pooled(own, random) for label, own in differences.items() if own}
    limits, verdicts = _limits(ratios), dict[str, str]()
    for label, own in list(results.items())[1:]:
        # One that is nowhere ahead of the best, and ranks behind a slower one, is slower too.
        behind = SLOWER in verdicts.values() and all(one.value > 0 for one in differences[label])
        verdict = _verdict(own, best, differences[label], limits.get(label))
        verdicts[label] = SLOWER if behind and verdict == UNDECIDED else verdict
    first = UNDECIDED if UNDECIDED in verdicts.values() else TIED if TIED in verdicts.values() else BEST

    places = []
    for label, own in results.items():
        verdict = verdicts.get(label, first if own.times else UNSOLVED)
        ratio, (low, high) = (math.exp(ratios[label].value), limits[label]) if label in ratios else (None, (None, None))
        leads = [name for name in own.times if label in leaders[name]]
        wins, studies = sum(len(leaders[name]) == 1 for name in leads), [o for r in repeats[label].values() for o in r]
        places.append(
            Place(
                label,
                verdict,
                instances=len(own.shares),
                solved=len(own.times),
                wins=wins,
                ties=len(leads) - wins,
                tte_ratio=ratio,
                tte_ratio_low=low,
                tte_ratio_high=high if low and high and high < _WIDEST * low else None,
                studies=len(studies),
                censored=sum(not outcome.solved for outcome in studies),
                more_instances=_more(own, best, differences[label]) if verdicts.get(label) == UNDECIDED else None,
                figures={name: math.exp(time.value) for name, time in own.times.items()},
                leads=leads,
            )
        )
    return places


def mean_figure(outcomes: Mapping[Study, Outcome], probability: float) -> float | None:
    """The geometric mean over solved instances, of that over their solved repeats."""
    logs = defaultdict(list)
    for study, one in outcomes.items():
        if one.solved:
            tte = one.tau * (repetitions(one.successes / one.reads, probability) or 0.0) if one.reads else 0.0
            logs[study.instance].append(math.log(one.spent + tte))
    return float(f"{math.exp(fmean(map(fmean, logs.values()))):.12g}") if logs else None  # 60, not 59.99…


def _results(outcomes: Mapping[str, list[Outcome]], probability: float, random: np.random.Generator) -> _Results:
    def estimate(one: Outcome) -> Estimate:
        if not one.reads:
            return bootstrap.of_first_success(one.spent, one.waits, random)
        return bootstrap.of_reads(one.successes, one.reads, one.tau, probability, random, one.spent)

    solved = {name: [estimate(one) for one in repeats if one.solved] for name, repeats in outcomes.items()}
    shares = {name: len(own) / len(outcomes[name]) for name, own in solved.items()}
    return _Results(shares, {name: bootstrap.pooled(own, random) for name, own in solved.items() if own})


def _verdict(own: _Results, best: _Results, differences: list[Estimate], limits: tuple[float, float] | None) -> str:
    if not own.times:
        return UNSOLVED
    if not own.shares.keys() & best.shares.keys():
        return UNCOMPARED
    lost, won = _solved_less_and_more(own, best)
    everywhere = len(differences) > 2 and all(one.limits()[0] > _CLOSE for one in differences)
    if _sign_test(lost, won) or (limits and (limits[0] > _ONE or everywhere)):
        return SLOWER
    return TIED if limits and not lost and limits[0] > 1 / _CLOSE and limits[1] < _CLOSE else UNDECIDED


def _solved_less_and_more(own: _Results, best: _Results) -> tuple[int, int]:
    gaps = [best.shares[name] - share for name, share in own.shares.items() if name in best.shares]
    return sum(gap > 0 for gap in gaps), sum(gap < 0 for gap in gaps)


def _sign_test(lost: int, won: int) -> bool:
    """Whether an equal would lose so many of these instances less than one time in 20."""
    return lost > won and 20 * sum(math.comb(lost + won, k) for k in range(won + 1)) < 2 ** (lost + won)


def _more(own: _Results, best: _Results, differences: list[Estimate]) -> int | None:
    """The further instances after which a verdict would fall, if they went as these have."""
    from scipy.special import stdtrit

    count, (lost, won) = len(own.shares.keys() & best.shares.keys()), _solved_less_and_more(own, best)
    values = np.array([one.value for one in differences])
    own_errors = [float(one.wide.std()) for one in differences] if len(values) == 1 else []
    deviation = values.std(ddof=1) if len(values) > 1 else sum(own_errors)
    for total in range(count + 1, _MOST_INSTANCES):
        both = len(values) * total / count
        if _sign_test(lost * total // count, -(-won * total // count)):
            return total - count
        if both >= 2:
            error = stdtrit(both - 1, 0.975) * deviation / both**0.5
            if values.mean() > error or (not lost and abs(values.mean()) + error < math.log(_CLOSE)):
                return total - count
    return None


def _leaders(results: Mapping[str, _Results], name: str) -> list[str]:
    """The strategies that solved the instance, and that its fastest does not clearly beat."""
    times = {label: own.times[name] for label, own in results.items() if name in own.times}
    fastest = min(times.values(), key=lambda time: time.value)
    limits = _limits({label: time - fastest for label, time in times.items()})
    return [label for label, (low, _) in limits.items() if low <= _ONE]


def _limits(ratios: Mapping[str, Estimate]) -> dict[str, tuple[float, float]]:
    """Among equals, one leads and one trails by luck. So each pair of those near the best is a chance to err."""
    near = {label for label, ratio in ratios.items() if ratio.limits()[0] <= _ONE}
    return {label: ratio.limits(math.comb(len(near | {label}), 2) or 1) for label, ratio in ratios.items()}
