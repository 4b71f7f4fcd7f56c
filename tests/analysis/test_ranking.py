"""The leaderboard's statistics, on simulated reads with known p."""

import math

import numpy as np
import pytest

from alf_ray._analysis.ranking import Outcome, ranked
from alf_ray._analysis.slope import Sized, slope, usable
from alf_ray._samplers.point import Study

ROUNDS = 500  # a share of 95% then has a standard error of 1%


def fresh_reads(random, reads_needed):
    """`tuned` and `unseen` are both of this kind."""
    return Outcome(random.binomial(200, 1 - 0.01 ** (1 / reads_needed)), 200, 100)


def from_nothing(random, reads_needed):
    """A search of single reads, up to its first success. The mean of its log grows with log(reads_needed)."""
    return Outcome(0, 0, 0, spent=100 * random.geometric(0.1 / reads_needed))


def simulated(random, slowness, instances, repeats, between, within, measure=fresh_reads):
    """A strategy's TTε is its slowness times the instance's, times lognormal luck on the instance and in the repeat."""
    outcomes = {}
    for instance in range(instances):
        reads_needed = 10 * math.exp(random.normal(0, 0.3))
        for label, factor in slowness.items():
            own = reads_needed * factor * math.exp(random.normal(0, between))
            for repeat in range(repeats):
                outcomes[Study(str(instance), label, repeat)] = measure(
                    random, own * math.exp(random.normal(0, within))
                )
    return ranked(outcomes, 0.99, random.integers(2**32))


DESIGNS = [(1, 1, 0, 0), (1, 4, 0, 0.4), (3, 2, 0.2, 0.3), (8, 1, 0, 0), (8, 1, 0.5, 0)]


@pytest.mark.slow
@pytest.mark.parametrize("measure", [fresh_reads, from_nothing])
@pytest.mark.parametrize("design", DESIGNS)
def test_intervals_cover_the_truth(design, measure):
    random, covered = np.random.default_rng(0), 0
    for _ in range(2 * ROUNDS):
        _, second = simulated(random, {"a": 1, "b": 3}, *design, measure)
        truth = 3 if second.strategy == "b" else 1 / 3
        covered += second.tte_ratio_low <= truth <= (second.tte_ratio_high or math.inf)
    assert 0.9 <= covered / (2 * ROUNDS) <= 0.99


@pytest.mark.parametrize(("sizes", "each"), [([20, 40, 80], 2), ([10, 20, 40, 80], 5)])
def test_the_slopes_interval_covers_the_truth(sizes, each):
    random, covered = np.random.default_rng(0), 0
    for _ in range(ROUNDS):
        needed = [(n, (n / 5) ** 1.5 * math.exp(random.normal(0, 0.4))) for n in sizes for _ in range(each)]
        shares = [(n, fresh_reads(random, 3 * reads).successes / 200) for n, reads in needed]
        found = slope(usable([Sized(n, math.log(0.01) / math.log1p(-(p or 0.018)), p > 0) for n, p in shares]))
        covered += found.exponent_low <= 1.5 <= found.exponent_high
    assert 0.9 <= covered / ROUNDS <= 0.99


def test_a_size_that_mostly_failed_has_no_part_in_the_slope():
    instances = [Sized(10, 5, True), Sized(20, 20, True), Sized(20, 20, True), Sized(20, 3, False), Sized(40, 9, False)]
    assert slope(usable(instances)).exponent == pytest.approx(2)


@pytest.mark.slow
@pytest.mark.parametrize(("design", "labels"), [*((design, "ab") for design in DESIGNS), ((2, 1, 0, 0), "abcde")])
def test_an_equal_is_seldom_called_slower(design, labels):
    random = np.random.default_rng(1)
    rounds = (simulated(random, dict.fromkeys(labels, 1), *design) for _ in range(ROUNDS))
    assert sum("slower" not in {place.verdict for place in places} for places in rounds) >= 0.9 * ROUNDS


def test_costs_that_agree_by_chance_still_have_an_interval():
    costs = {Study(name, label, 0): Outcome(0, 0, 0, spent) for name in "xy" for label, spent in [("a", 2), ("b", 3)]}
    _, second = ranked(costs, 0.99, 0)
    assert second.verdict == "undecided" and second.tte_ratio_low < 1 and second.tte_ratio_high > 3


def test_a_clear_gap_is_no_tie():
    best, other = simulated(np.random.default_rng(2), {"slow": 4, "fast": 1}, 6, 1, 0.1, 0)
    assert (best.strategy, best.verdict, best.wins, other.verdict, other.wins) == ("fast", "best", 6, "slower", 0)


def table(**strategies):
    outcomes = {
        Study(str(i), label, 0): Outcome(*one) for label, own in strategies.items() for i, one in enumerate(own)
    }
    return {place.strategy: place for place in ranked(outcomes, 0.99, 0)}


def arbitrary(random, instances):
    return [(random.choice([0, 0, 1, 20, 200]), 200, 10 ** random.uniform(0, 5)) for _ in range(instances)]


@pytest.mark.parametrize("seed", range(60))
def test_properties_of_the_ranking(seed):
    random = np.random.default_rng(seed)
    count = random.integers(1, 7)
    results = {label: arbitrary(random, count) for label in "abcd"}
    places = table(**results)
    order = list(places)
    # A third strategy reorders no two others.
    assert list(table(**{label: results[label] for label in "abc"})) == [label for label in order if label != "d"]
    # Failing never improves a rank, however short the failing reads are.
    worse = [*results["a"]]
    worse[random.integers(count)] = (0, 200, 1)
    assert list(table(**results | {"a": worse})).index("a") >= order.index("a")
    # One that never succeeds comes last, and ties with none.
    never = table(never=[(0, 200, 1)] * count, **results)
    assert never["never"].verdict == "no success"
    assert not any(place.solved for place in list(never.values())[list(never).index("never") :])
    assert all(p.tte_ratio_high is None or p.tte_ratio_high < 1e4 * p.tte_ratio_low for p in places.values())


@pytest.mark.parametrize(("few", "every"), [(1, 6), (8, 20)])
def test_solving_few_quickly_loses_to_solving_all(few, every):
    places = table(quick=[(200, 200, 1)] * few + [(0, 200, 1)] * (every - few), steady=[(100, 200, 50)] * every)
    assert [(label, place.verdict) for label, place in places.items()] == [("steady", "best"), ("quick", "slower")]


def test_far_slower_with_no_win_is_slower_however_it_scatters():
    times = {"best": [1, 1, 1], "even": [25, 26, 27], "uneven": [5, 70, 980], "once close": [1.2, 300, 1000]}
    places = table(**{label: [(150, 200, tau) for tau in own] for label, own in times.items()})
    assert [place.verdict for place in places.values()] == ["best", "slower", "slower", "slower"]


def test_undecided_says_how_many_more_instances_would_settle_it():
    def verdicts(times):
        return table(a=[(200, 200, 10)] * len(times), b=[(200, 200, 10 * time) for time in times])["b"]

    times = [0.5, 2, 8]
    few = verdicts(times)
    assert few.verdict == "undecided" and 5 < few.more_instances < 30
    assert verdicts(times * (2 + few.more_instances // 3)).verdict == "slower"
    assert verdicts([0.95, 1.0, 1.1] * 2).verdict == "tied for best"


def test_no_winner_without_a_success_or_without_a_shared_instance():
    places = table(a=[(0, 200, 1)], b=[(0, 200, 1000)]).values()
    assert {(place.verdict, place.tte_ratio, place.wins) for place in places} == {("no success", None, 0)}
    outcomes = {Study("one", "a", 0): Outcome(9, 20, 1), Study("other", "b", 0): Outcome(9, 20, 1)}
    assert [place.verdict for place in ranked(outcomes, 0.99, 0)] == ["best", "not compared"]
