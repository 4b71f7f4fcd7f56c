"""What the headline may claim. Stored reads are replaced by ones with a chosen number of successes."""

import re
from dataclasses import replace

import numpy as np
import pytest

from alf_ray import Problem
from alf_ray._analysis.findings import find
from alf_ray._store.records import encode
from tests.support import run_here, sweep

PROBLEM = Problem.from_arrays([100, 1], [1, 1], "<=", 1, sense="max")
ALF, PENALTY = {"kind": "grid", "mu": 1, "lambda": 5}, {"kind": "grid", "mu": 1}


@pytest.fixture
def finding(tmp_path):
    def finding(strategies, shares, **keys):
        keys = sweep(strategies, instances=[PROBLEM], sampler={"reads": 200, "sweeps": 10}, fresh_reads=200) | keys
        for _ in range(3):  # other reads lead to other fresh measurements
            log = run_here(keys, tmp_path).store.log
            entries = [e for study in list(log.trials) for e in [*log.entries(study), *log.fresh[study].values()]]
            lines = []
            for point in log.load(entries):
                objective = np.where(np.arange(200) < shares[point.request.study.strategy], 100.0, 1.0)
                reads = replace(point.reads, objective=objective, feasible=np.ones(200, bool))
                lines.append(encode(point.request, reads))
            log.path.write_bytes(b"".join(lines))
        return find(run_here(keys, tmp_path), "problem")

    return finding


@pytest.mark.parametrize("fresh_reads", [200, 0])
def test_strategies_that_the_intervals_cannot_separate_tie(finding, fresh_reads):
    found = finding({"a": ALF, "b": ALF, "c": ALF}, {"a": 100, "b": 110, "c": 20}, fresh_reads=fresh_reads)
    assert found.headline.endswith("Strategies tie: a, b.") and "(b)" not in found.headline


def test_a_clear_winner_is_named_with_its_gain(finding):
    found = finding({"a": ALF | {"repeats": 2}, "plain": PENALTY}, {"a": 150, "plain": 20})
    assert "(a). TTε" in found.headline and "tie" not in found.headline
    gain, bound = map(float, re.search(r"penalty: ([\d.]+)× \(at least ([\d.]+)×", found.details[1]).groups())
    assert gain == pytest.approx(np.log(0.25) / np.log(0.9), 0.01) and 1 < bound < gain


def test_one_success_of_the_penalty_gives_only_a_bound(finding):
    [claim] = re.findall(r"[\w ]+ [\d.,]+×", finding({"a": ALF, "plain": PENALTY}, {"a": 190, "plain": 1}).details[1])
    assert claim.startswith(" at least")


@pytest.mark.parametrize("shares", [{"a": 1, "plain": 0}, {"a": 60, "plain": 50}])
def test_no_gain_is_stated_where_the_intervals_overlap(finding, shares):
    found = finding({"a": ALF, "plain": PENALTY}, shares)
    assert "×" not in " ".join(found.details) and "no gain" in found.details[-1]
    assert ("tie" in found.headline) == bool(shares["plain"])
    assert any("rests on 1 success" in flag for flag in found.flags) == (shares["a"] == 1)


@pytest.mark.parametrize(
    "winner", [{"kind": "alm", "max_steps": 1}, {"kind": "grid", "mu": 0}, PENALTY | {"formulation": {"slack": "none"}}]
)
def test_a_winner_without_multipliers_has_no_gain_over_the_penalty(finding, winner):
    found = finding({"a": winner, "plain": PENALTY}, {"a": 190, "plain": 0})
    assert "λ = 0" in found.details[1] and "Gain" not in found.details[1]


def test_a_gain_says_in_words_where_the_formulations_differ(finding):
    shares, other = {"a": 150, "plain": 20}, ALF | {"formulation": {"slack": "drop"}}
    gain = finding({"a": other, "plain": PENALTY}, shares).details[1]
    assert "no extra bits for inequalities (slack: drop), where the penalty has extra bits for each" in gain
