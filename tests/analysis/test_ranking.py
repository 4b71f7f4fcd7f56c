"""The leaderboard's statistics, on simulated reads with known success probabilities."""

import math
from statistics import fmean
from typing import NamedTuple

import numpy as np
import pytest

from alf_ray._analysis.ranking import Measurement, rank_strategies
from alf_ray._samplers.point import Study

READS = 200
TARGET_PROBABILITY = 0.99
ROUNDS = 500  # a share of 95% then has a standard error of 1%


class Design(NamedTuple):
    """The size of a simulated experiment, and the standard deviations of the logarithms of its luck."""

    instances: int
    repeats: int
    instance_luck: float = 0  # of a strategy on an instance
    repeat_luck: float = 0


DESIGNS = [
    Design(instances=1, repeats=1),
    Design(instances=1, repeats=4, repeat_luck=0.4),
    Design(instances=3, repeats=2, instance_luck=0.2, repeat_luck=0.3),
    Design(instances=8, repeats=1),
    Design(instances=8, repeats=1, instance_luck=0.5),
]


def of_reads(successes, tau):
    return Measurement(successes=successes, reads=READS, tau=tau)


def fresh_reads(random, reads_needed):
    """Simulate what `tuned` and `unseen` rank by, for a setting whose TTε is so many reads."""
    p = 1 - 0.01 ** (1 / reads_needed)
    return of_reads(random.binomial(READS, p), tau=100)


def first_success(random, reads_needed):
    """Simulate what `total` ranks by: a search of single reads. The mean of its log grows with log(reads_needed)."""
    return Measurement(spent=100 * random.geometric(0.1 / reads_needed))


def simulated_places(random, slowness, design, measure=fresh_reads):
    """Rank strategies whose TTε is their slowness times the instance's difficulty, times lognormal luck."""
    measurements = {}
    for instance in range(design.instances):
        difficulty = 10 * math.exp(random.normal(0, 0.3))
        for label, factor in slowness.items():
            usual_reads_needed = difficulty * factor * math.exp(random.normal(0, design.instance_luck))
            for repeat in range(design.repeats):
                reads_needed = usual_reads_needed * math.exp(random.normal(0, design.repeat_luck))
                measurements[Study(str(instance), label, repeat)] = measure(random, reads_needed)
    return rank_strategies(measurements, TARGET_PROBABILITY, seed=random.integers(2**32))


def places_of(strategies):
    """Rank strategies that have one measurement on each instance. Return their places by label, best first."""
    measurements = {}
    for label, by_instance in strategies.items():
        for instance, measurement in enumerate(by_instance):
            measurements[Study(str(instance), label, 0)] = measurement
    return {place.strategy: place for place in rank_strategies(measurements, TARGET_PROBABILITY, seed=0)}


def arbitrary_strategies(random):
    """Return the measurements of four strategies on up to six instances, with many failures and any read length."""
    instance_count = random.integers(1, 7)
    strategies = {}
    for label in "abcd":
        strategies[label] = []
        for _ in range(instance_count):
            successes = random.choice([0, 0, 1, 20, READS])
            strategies[label].append(of_reads(successes, tau=10 ** random.uniform(0, 5)))
    return strategies


@pytest.mark.slow
@pytest.mark.parametrize("measure", [fresh_reads, first_success])
@pytest.mark.parametrize("design", DESIGNS)
def test_intervals_cover_the_truth(design, measure):
    random = np.random.default_rng(0)
    covered = []
    for _ in range(2 * ROUNDS):
        _, second = simulated_places(random, {"a": 1, "b": 3}, design, measure)
        truth = 3 if second.strategy == "b" else 1 / 3
        covered.append(second.tte_ratio_low <= truth <= (second.tte_ratio_high or math.inf))
    assert 0.9 <= fmean(covered) <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "labels"), [*((design, "ab") for design in DESIGNS), (Design(instances=2, repeats=1), "abcde")]
)
def test_an_equal_is_seldom_called_slower(design, labels):
    random = np.random.default_rng(1)
    equals = dict.fromkeys(labels, 1)
    none_is_slower = []
    for _ in range(ROUNDS):
        places = simulated_places(random, equals, design)
        none_is_slower.append(all(place.verdict != "slower" for place in places))
    assert fmean(none_is_slower) >= 0.9


def test_costs_that_agree_by_chance_still_have_an_interval():
    second = places_of({"a": [Measurement(spent=2)] * 2, "b": [Measurement(spent=3)] * 2})["b"]
    assert second.verdict == "undecided"
    assert second.tte_ratio_low < 1
    assert second.tte_ratio_high > 3


def test_a_clear_gap_is_no_tie():
    design = Design(instances=6, repeats=1, instance_luck=0.1)
    first, second = simulated_places(np.random.default_rng(2), {"slow": 4, "fast": 1}, design)
    assert first.strategy == "fast"
    assert first.verdict == "best"
    assert first.wins == 6
    assert second.verdict == "slower"
    assert second.wins == 0


@pytest.mark.parametrize("seed", range(60))
def test_a_further_strategy_reorders_no_others(seed):
    strategies = arbitrary_strategies(np.random.default_rng(seed))
    order = list(places_of(strategies))
    del strategies["d"]
    order.remove("d")
    assert list(places_of(strategies)) == order


@pytest.mark.parametrize("seed", range(60))
def test_failing_never_improves_a_rank_however_short_the_reads(seed):
    random = np.random.default_rng(seed)
    strategies = arbitrary_strategies(random)
    rank_before = list(places_of(strategies)).index("a")
    failed_instance = random.integers(len(strategies["a"]))
    strategies["a"][failed_instance] = of_reads(successes=0, tau=1)
    assert list(places_of(strategies)).index("a") >= rank_before


@pytest.mark.parametrize("seed", range(60))
def test_a_strategy_that_never_succeeds_ranks_behind_all_that_do(seed):
    strategies = arbitrary_strategies(np.random.default_rng(seed))
    failures = [of_reads(successes=0, tau=1)] * len(strategies["a"])
    places = places_of({"never": failures} | strategies)
    assert places["never"].verdict == "no success"
    order = list(places)
    for label in order[order.index("never") :]:
        assert places[label].solved == 0


@pytest.mark.parametrize("seed", range(60))
def test_an_upper_limit_that_tells_nothing_is_left_out(seed):
    for place in places_of(arbitrary_strategies(np.random.default_rng(seed))).values():
        if place.tte_ratio_high is not None:
            assert place.tte_ratio_high < 1e4 * place.tte_ratio_low


@pytest.mark.parametrize(("solved", "instances"), [(1, 6), (8, 20)])
def test_solving_few_quickly_loses_to_solving_all(solved, instances):
    quick = [of_reads(READS, tau=1)] * solved + [of_reads(0, tau=1)] * (instances - solved)
    steady = [of_reads(100, tau=50)] * instances
    places = places_of({"quick": quick, "steady": steady})
    assert list(places) == ["steady", "quick"]
    assert places["steady"].verdict == "best"
    assert places["quick"].verdict == "slower"


def test_far_slower_with_no_win_is_slower_however_it_scatters():
    read_costs = {"best": [1, 1, 1], "even": [25, 26, 27], "uneven": [5, 70, 980], "once close": [1.2, 300, 1000]}
    strategies = {}
    for label, taus in read_costs.items():
        strategies[label] = [of_reads(150, tau) for tau in taus]
    verdicts = [place.verdict for place in places_of(strategies).values()]
    assert verdicts == ["best", "slower", "slower", "slower"]


def place_with_ratios(ratios):
    """Return the place of a strategy that takes so many times as long as its one rival, on each instance."""
    rival = [of_reads(READS, tau=10)] * len(ratios)
    strategy = [of_reads(READS, tau=10 * ratio) for ratio in ratios]
    return places_of({"rival": rival, "strategy": strategy})["strategy"]


def test_undecided_says_how_many_more_instances_would_settle_it():
    ratios = [0.5, 2, 8]
    place = place_with_ratios(ratios)
    assert place.verdict == "undecided"
    assert 5 < place.more_instances < 30
    enough_copies = 2 + place.more_instances // len(ratios)
    assert place_with_ratios(ratios * enough_copies).verdict == "slower"


def test_ratios_that_are_all_close_to_one_are_a_tie():
    assert place_with_ratios([0.95, 1.0, 1.1] * 2).verdict == "tied for best"


def test_there_is_no_winner_without_a_success():
    places = places_of({"a": [of_reads(0, tau=1)], "b": [of_reads(0, tau=1000)]})
    assert len(places) == 2
    for place in places.values():
        assert place.verdict == "no success"
        assert place.tte_ratio is None
        assert place.wins == 0


def test_strategies_without_a_shared_instance_are_not_compared():
    measurement = Measurement(successes=9, reads=20, tau=1)
    measurements = {Study("one", "a", 0): measurement, Study("other", "b", 0): measurement}
    places = rank_strategies(measurements, TARGET_PROBABILITY, seed=0)
    assert [place.verdict for place in places] == ["best", "not compared"]
