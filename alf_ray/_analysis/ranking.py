"""Ranks strategies as the SAT competitions do: by the instances solved, and then by the time taken on those.

A strategy's place rests on its own results alone, so a third strategy never reorders two others. And this ranking needs
no cut-off time, which reads of different lengths would not share.

A study's *figure* is the cost that is ranked, such as its TTε. A strategy has *solved* an instance if some repeat had a
success there. Its *verdict* says how it compares with the first in the ranking; docs/comparing.md defines each one.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np

from alf_ray._analysis import bootstrap
from alf_ray._analysis.bootstrap import Interval, LogEstimate
from alf_ray._samplers.point import Study
from alf_ray._samplers.score import reads_to_success

BEST = "best"
TIED = "tied for best"
UNDECIDED = "undecided"
SLOWER = "slower"
UNSOLVED = "no success"
UNCOMPARED = "not compared"

_EQUAL_RATIO = 1 + 1e-5  # a ratio up to this is 1, in the bootstrap's single precision
_TIE_FACTOR = 2.0  # two strategies tie if their ratio is surely within this factor
_ENOUGH_CLEAR_LOSSES = 3  # a strategy is slower if it is beyond that factor on every instance, of at least so many
_WIDEST_INTERVAL = 1e4  # an interval whose ends are further apart has no upper limit worth stating
_MOST_INSTANCES = 1000  # a verdict that would take more is unlikely ever to be settled
_SORTING_DECIMALS = 9  # so that rounding errors do not decide between equal strategies


class Measurement(NamedTuple):
    """What one study contributes to a ranking. Its figure is `spent`, plus the TTε of the reads if there are any."""

    successes: int = 0
    reads: int = 0
    tau: float = 0.0  # the cost of one read
    spent: float = 0.0  # the cost of the search, if the ranking counts it. Without reads, it ended in a success
    waiting_times: float = 1.0  # without reads, `spent` is as certain as the mean of so many waiting times

    @property
    def is_solved(self) -> bool:
        """Return whether the study had a success, in its reads or in its search."""
        if self.reads:
            return self.successes > 0
        return self.spent > 0


@dataclass(frozen=True)
class Place:
    """One strategy's place in a ranking. All fields but the last two are columns of the leaderboard."""

    strategy: str
    verdict: str
    instances: int
    solved: int
    wins: int  # the instances on which it leads alone
    ties: int  # those on which it shares the lead
    tte_ratio: float | None  # its figure over the first strategy's, if there are instances that both solved
    tte_ratio_low: float | None
    tte_ratio_high: float | None
    studies: int
    censored: int  # the studies without a success
    more_instances: int | None  # how many would settle an undecided verdict
    figures: dict[str, float]  # by solved instance: the geometric mean over its solved repeats
    leads: list[str]  # the instances on which no other strategy is clearly faster


@dataclass(frozen=True)
class _Performance:
    """How one strategy did on its instances."""

    solved_shares: dict[str, float]  # by instance: the share of its repeats that had a success
    figures: dict[str, LogEstimate]  # by solved instance: the mean over those repeats
    studies: int
    censored: int


@dataclass(frozen=True)
class _Comparison:
    """One strategy against the first in the ranking, on the instances that both ran on."""

    shared_instances: int
    solved_less: int  # the instances on which a smaller share of its repeats had a success
    solved_more: int
    log_ratios: list[LogEstimate]  # its figure over the first's, on each instance that both solved


def rank_strategies(measurements: Mapping[Study, Measurement], target_probability: float, seed: int) -> list[Place]:
    """Return each strategy's place, best first. `seed` is the bootstrap's."""
    random = np.random.default_rng(seed)
    performances = _ranked_performances(measurements, target_probability, random)
    if not performances:
        return []

    first = next(iter(performances.values()))
    comparisons = {label: _compare(performance, first) for label, performance in performances.items()}
    mean_ratios = {}
    for label, comparison in comparisons.items():
        if comparison.log_ratios:
            mean_ratios[label] = bootstrap.pooled(comparison.log_ratios, random)
    intervals = _corrected_intervals(mean_ratios)
    verdicts = _verdicts(performances, comparisons, intervals)
    leaders = _leaders_by_instance(performances)

    places = []
    for label, performance in performances.items():
        leads = [instance for instance in performance.figures if label in leaders[instance]]
        wins = sum(len(leaders[instance]) == 1 for instance in leads)
        interval = intervals.get(label)
        needs_more = verdicts[label] == UNDECIDED and performance is not first
        place = Place(
            strategy=label,
            verdict=verdicts[label],
            instances=len(performance.solved_shares),
            solved=len(performance.figures),
            wins=wins,
            ties=len(leads) - wins,
            tte_ratio=math.exp(mean_ratios[label].value) if label in mean_ratios else None,
            tte_ratio_low=interval.low if interval else None,
            tte_ratio_high=_informative_upper_limit(interval) if interval else None,
            studies=performance.studies,
            censored=performance.censored,
            more_instances=_instances_to_settle(comparisons[label]) if needs_more else None,
            figures={instance: math.exp(figure.value) for instance, figure in performance.figures.items()},
            leads=leads,
        )
        places.append(place)
    return places


def mean_figure(measurements: Mapping[Study, Measurement], target_probability: float) -> float | None:
    """Return one strategy's figure: the geometric mean over each instance's solved repeats, and then over instances."""
    logs_by_instance = defaultdict(list)
    for study, measurement in measurements.items():
        if not measurement.is_solved:
            continue
        figure = measurement.spent
        if measurement.reads:
            reads_needed = reads_to_success(measurement.successes / measurement.reads, target_probability) or 0.0
            figure += measurement.tau * reads_needed
        logs_by_instance[study.instance].append(math.log(figure))
    if not logs_by_instance:
        return None
    mean = math.exp(fmean(fmean(logs) for logs in logs_by_instance.values()))
    return float(f"{mean:.12g}")  # without the rounding error of the logarithms: 60, and not 59.99…


def _ranked_performances(
    measurements: Mapping[Study, Measurement], target_probability: float, random: np.random.Generator
) -> dict[str, _Performance]:
    """Return each strategy's performance by its label, best first."""
    by_strategy: dict[str, dict[str, list[Measurement]]] = defaultdict(lambda: defaultdict(list))
    for study, measurement in measurements.items():
        by_strategy[study.strategy][study.instance].append(measurement)
    performances = {}
    for label, by_instance in by_strategy.items():
        performances[label] = _performance(by_instance, target_probability, random)
    ranked_labels = sorted(performances, key=lambda label: _sorting_key(performances[label]))
    return {label: performances[label] for label in ranked_labels}


def _performance(
    by_instance: Mapping[str, list[Measurement]], target_probability: float, random: np.random.Generator
) -> _Performance:
    """Return a strategy's performance, from the measurements of its repeats on each instance."""
    solved_repeats = {}
    solved_shares = {}
    for instance, repeats in by_instance.items():
        estimates = [_estimate(repeat, target_probability, random) for repeat in repeats if repeat.is_solved]
        solved_shares[instance] = len(estimates) / len(repeats)
        if estimates:
            solved_repeats[instance] = estimates
    figures = {instance: bootstrap.pooled(estimates, random) for instance, estimates in solved_repeats.items()}
    studies = sum(len(repeats) for repeats in by_instance.values())
    solved_studies = sum(len(estimates) for estimates in solved_repeats.values())
    return _Performance(
        solved_shares=solved_shares, figures=figures, studies=studies, censored=studies - solved_studies
    )


def _estimate(measurement: Measurement, target_probability: float, random: np.random.Generator) -> LogEstimate:
    """Return the figure of a study that had a success, with draws of its error."""
    if not measurement.reads:
        return bootstrap.estimate_from_first_success(measurement.spent, measurement.waiting_times, random)
    return bootstrap.estimate_from_reads(
        successes=measurement.successes,
        reads=measurement.reads,
        tau=measurement.tau,
        spent=measurement.spent,
        target_probability=target_probability,
        random=random,
    )


def _sorting_key(performance: _Performance) -> tuple[float, float]:
    """Return a key that puts more solved instances first, and then the lower mean figure."""
    solved = sum(performance.solved_shares.values())
    log_figures = [figure.value for figure in performance.figures.values()]
    mean_log_figure = fmean(log_figures) if log_figures else math.inf
    return -round(solved, _SORTING_DECIMALS), round(mean_log_figure, _SORTING_DECIMALS)


def _compare(performance: _Performance, first: _Performance) -> _Comparison:
    """Compare a strategy with the first in the ranking, instance by instance."""
    shortfalls = []
    for instance, share in performance.solved_shares.items():
        if instance in first.solved_shares:
            shortfalls.append(first.solved_shares[instance] - share)
    log_ratios = []
    for instance, figure in performance.figures.items():
        if instance in first.figures:
            log_ratios.append(figure - first.figures[instance])
    return _Comparison(
        shared_instances=len(shortfalls),
        solved_less=sum(shortfall > 0 for shortfall in shortfalls),
        solved_more=sum(shortfall < 0 for shortfall in shortfalls),
        log_ratios=log_ratios,
    )


def _corrected_intervals(log_ratios: Mapping[str, LogEstimate]) -> dict[str, Interval]:
    """Return the interval of each strategy's ratio to the best, corrected for multiple comparisons.

    Among equal strategies, one leads and one trails by luck. So each pair of those near the best is a comparison.
    """
    near_best = {label for label, ratio in log_ratios.items() if ratio.interval().low <= _EQUAL_RATIO}
    intervals = {}
    for label, ratio in log_ratios.items():
        pairs = math.comb(len(near_best | {label}), 2)
        intervals[label] = ratio.interval(comparisons=max(1, pairs))
    return intervals


def _informative_upper_limit(interval: Interval) -> float | None:
    """Return the interval's upper limit, or None if the interval is so wide that the limit tells nothing."""
    if 0 < interval.high < _WIDEST_INTERVAL * interval.low:
        return interval.high
    return None


def _verdicts(
    performances: Mapping[str, _Performance], comparisons: Mapping[str, _Comparison], intervals: Mapping[str, Interval]
) -> dict[str, str]:
    """Return each strategy's verdict. `performances` must be in the order of the ranking."""
    first, *others = performances
    verdicts: dict[str, str] = {}
    for label in others:
        verdict = _verdict(performances[label], comparisons[label], intervals.get(label))
        # A strategy that is nowhere ahead of the first, and ranks behind a slower one, is slower too.
        nowhere_ahead = all(ratio.value > 0 for ratio in comparisons[label].log_ratios)
        if verdict == UNDECIDED and nowhere_ahead and SLOWER in verdicts.values():
            verdict = SLOWER
        verdicts[label] = verdict

    if not performances[first].figures:
        verdicts[first] = UNSOLVED
    elif UNDECIDED in verdicts.values():
        verdicts[first] = UNDECIDED
    elif TIED in verdicts.values():
        verdicts[first] = TIED
    else:
        verdicts[first] = BEST
    return verdicts


def _verdict(performance: _Performance, comparison: _Comparison, interval: Interval | None) -> str:
    """Return the verdict on a strategy other than the first. `interval` is that of its ratio to the first, if any."""
    if not performance.figures:
        return UNSOLVED
    if not comparison.shared_instances:
        return UNCOMPARED
    if _fails_sign_test(comparison.solved_less, comparison.solved_more):
        return SLOWER
    if interval is None:
        return UNDECIDED
    if interval.low > _EQUAL_RATIO or _is_far_slower_everywhere(comparison):
        return SLOWER
    is_close = interval.low > 1 / _TIE_FACTOR and interval.high < _TIE_FACTOR
    if is_close and not comparison.solved_less:
        return TIED
    return UNDECIDED


def _is_far_slower_everywhere(comparison: _Comparison) -> bool:
    """Return whether the strategy clearly loses on each instance, however much its ratios scatter between them."""
    if len(comparison.log_ratios) < _ENOUGH_CLEAR_LOSSES:
        return False
    return all(ratio.interval().low > _TIE_FACTOR for ratio in comparison.log_ratios)


def _fails_sign_test(losses: int, wins: int) -> bool:
    """Return whether an equal strategy would lose so many of these instances less than one time in 20."""
    if losses <= wins:
        return False
    decided = losses + wins
    outcomes_as_bad = sum(math.comb(decided, count) for count in range(wins + 1))
    return 20 * outcomes_as_bad < 2**decided


def _instances_to_settle(comparison: _Comparison) -> int | None:
    """Return how many more instances would settle an undecided verdict, if they went as these have."""
    from scipy.special import stdtrit

    present = comparison.shared_instances
    log_ratios = np.array([ratio.value for ratio in comparison.log_ratios])
    deviation = _deviation_between_instances(comparison.log_ratios)
    for total in range(present + 1, _MOST_INSTANCES):
        # Both counts are rounded in the strategy's favour.
        losses = math.floor(comparison.solved_less * total / present)
        wins = math.ceil(comparison.solved_more * total / present)
        if _fails_sign_test(losses, wins):
            return total - present

        solved_by_both = len(log_ratios) * total / present
        if solved_by_both < 2:
            continue
        half_width = stdtrit(solved_by_both - 1, 0.975) * deviation / solved_by_both**0.5  # of Student's 95% interval
        would_be_slower = log_ratios.mean() > half_width
        would_tie = not comparison.solved_less and abs(log_ratios.mean()) + half_width < math.log(_TIE_FACTOR)
        if would_be_slower or would_tie:
            return total - present
    return None


def _deviation_between_instances(log_ratios: list[LogEstimate]) -> float:
    """Return the standard deviation of the log ratios. A single one shows no spread, so its own error stands in."""
    if not log_ratios:
        return 0.0
    if len(log_ratios) == 1:
        return float(log_ratios[0].wide_errors.std())
    return float(np.std([ratio.value for ratio in log_ratios], ddof=1))


def _leaders_by_instance(performances: Mapping[str, _Performance]) -> dict[str, list[str]]:
    """Return for each solved instance the strategies that solved it, and that its fastest does not clearly beat."""
    figures_by_instance: dict[str, dict[str, LogEstimate]] = defaultdict(dict)
    for label, performance in performances.items():
        for instance, figure in performance.figures.items():
            figures_by_instance[instance][label] = figure

    leaders = {}
    for instance, figures in figures_by_instance.items():
        fastest = min(figures.values(), key=lambda figure: figure.value)
        intervals = _corrected_intervals({label: figure - fastest for label, figure in figures.items()})
        leaders[instance] = [label for label, interval in intervals.items() if interval.low <= _EQUAL_RATIO]
    return leaders
