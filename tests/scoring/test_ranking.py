"""The leaderboard's statistics, on simulated reads with known p."""

import math

import numpy as np
import pytest

from alf_ray._scoring.point import Study
from alf_ray._scoring.ranking import Count, ranked

ROUNDS = 200  # a share of 95% then has a standard error of 1.5%


def simulated(random, slowness, instances, repeats, between, within):
    """A strategy's TTε is its slowness times the instance's, times lognormal luck on the instance and in the repeat."""
    counts = {}
    for instance in range(instances):
        reads_needed = 10 * math.exp(random.normal(0, 0.3))
        for label, factor in slowness.items():
            own = reads_needed * factor * math.exp(random.normal(0, between))
            for repeat in range(repeats):
                p = 1 - 0.01 ** (1 / (own * math.exp(random.normal(0, within))))
                counts[Study(str(instance), label, repeat)] = Count(random.binomial(200, p), 200, 100)
    return ranked(counts, 0.99, random.integers(2**32))


DESIGNS = [(1, 1, 0, 0), (1, 4, 0, 0.4), (3, 2, 0.2, 0.3), (8, 1, 0, 0), (8, 1, 0.5, 0)]


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_intervals_cover_the_truth(design):
    random, covered = np.random.default_rng(0), 0
    for _ in range(ROUNDS):
        _, second = simulated(random, {"a": 1, "b": 3}, *design)
        covered += second.tte_ratio_low <= (3 if second.strategy == "b" else 1 / 3) <= second.tte_ratio_high
    assert 0.9 <= covered / ROUNDS <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize(("design", "labels"), [*((design, "ab") for design in DESIGNS), ((2, 1, 0, 0), "abcde")])
def test_equals_tie(design, labels):
    random = np.random.default_rng(1)
    rounds = (simulated(random, dict.fromkeys(labels, 1), *design) for _ in range(ROUNDS))
    assert sum({place.verdict for place in places} == {"tied for best"} for places in rounds) >= 0.9 * ROUNDS


def test_a_clear_gap_is_no_tie():
    best, other = simulated(np.random.default_rng(2), {"slow": 4, "fast": 1}, 6, 1, 0.1, 0)
    assert (best.strategy, best.verdict, best.wins, other.verdict, other.wins) == ("fast", "best", 6, "slower", 0)


def table(**strategies):
    counts = {Study(str(i), label, 0): Count(*one) for label, own in strategies.items() for i, one in enumerate(own)}
    return {place.strategy: place for place in ranked(counts, 0.99, 0)}


def test_failing_on_the_hard_instance_is_no_advantage():
    places = table(quitter=[(200, 200, 10), (0, 200, 10)], steady=[(200, 200, 12), (100, 200, 12)])
    bound = 10 * math.log(0.01) / (math.log(0.025) / 200)  # the least TTε that no success in 200 reads allows
    assert list(places) == ["steady", "quitter"]
    assert (places["quitter"].solved, places["quitter"].censored, places["quitter"].tte_ratio_high) == (1, 1, None)
    assert places["quitter"].tte_ratio == pytest.approx((10 * bound / (12 * 12 * math.log2(100))) ** 0.5)


def test_a_short_failure_does_not_beat_a_long_success():
    places = table(short=[(0, 200, 1)], long=[(100, 200, 1000)])
    assert list(places) == ["long", "short"] and places["short"].tte_ratio == 1
    assert places["long"].verdict == "tied for best"  # 200 reads of one sweep cannot show that it is slower


def test_no_winner_without_a_success():
    places = table(a=[(0, 200, 1)], b=[(0, 200, 1000)]).values()
    assert {(place.verdict, place.tte_ratio, place.wins) for place in places} == {("no success", None, 0)}


def test_no_tie_without_a_success_or_without_a_shared_instance():
    places = table(never=[(0, 200, 10), (0, 9000, 10)], good=[(150, 200, 10), (150, 200, 10)])
    assert (places["good"].verdict, places["never"].verdict) == ("best", "no success")
    counts = {Study("one", "a", 0): Count(9, 20, 1), Study("other", "b", 0): Count(9, 20, 1)}
    assert [place.verdict for place in ranked(counts, 0.99, 0)] == ["best", "not compared"]
