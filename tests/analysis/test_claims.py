"""What the headline may claim. The stored reads are replaced by ones with a chosen number of successes."""

import re
from dataclasses import replace

import numpy as np
import pytest

from alf_ray import Problem
from alf_ray._analysis.findings import finding_for
from alf_ray._store.records import encode_point
from tests.support import run_here, small_experiment

READS = 200
OPTIMUM = 100.0
POOR_OBJECTIVE = 1.0
PROBLEM = Problem.from_arrays([OPTIMUM, POOR_OBJECTIVE], [1, 1], "<=", 1, sense="max")
ALF = {"kind": "grid", "mu": 1, "lambda": 5}
PENALTY = {"kind": "grid", "mu": 1}


def rewrite_reads(log, successes):
    """Make every stored read feasible, and give each point as many successes as `successes` has for its strategy."""
    entries = []
    for study in list(log.lines.by_study):
        entries += log.entries(study)
        entries += log.of(study).fresh.values()
    records = []
    for point in log.load(entries):
        objectives = np.full(READS, POOR_OBJECTIVE)
        objectives[: successes[point.request.study.strategy]] = OPTIMUM
        reads = replace(point.outcome, objective=objectives, feasible=np.ones(READS, bool))
        records.append(encode_point(point.request, reads))
    log.file.path.write_bytes(b"".join(records))


def finding_of(folder, strategies, successes, fresh_reads=READS):
    """Return the finding of an experiment in which each strategy has so many successes in all its measurements."""
    sampler = {"reads": READS, "sweeps": 10}
    experiment = small_experiment(strategies, instances=[PROBLEM], sampler=sampler, fresh_reads=fresh_reads)
    for _ in range(3):  # other reads lead to other fresh and final measurements, which must be rewritten in turn
        rewrite_reads(run_here(experiment, folder).store.log, successes)
    return finding_for(run_here(experiment, folder), "problem")


@pytest.mark.parametrize("fresh_reads", [READS, 0])
def test_strategies_that_the_intervals_cannot_separate_tie(tmp_path, fresh_reads):
    finding = finding_of(tmp_path, {"a": ALF, "b": ALF, "c": ALF}, {"a": 100, "b": 110, "c": 20}, fresh_reads)
    assert finding.headline.endswith("Strategies tie: a, b.")
    assert "(b)" not in finding.headline


def test_a_clear_winner_is_named_with_its_gain(tmp_path):
    finding = finding_of(tmp_path, {"a": ALF | {"repeats": 2}, "plain": PENALTY}, {"a": 150, "plain": 20})
    assert "(a). TTε" in finding.headline
    assert "tie" not in finding.headline
    claim = re.search(r"penalty: ([\d.]+)× \(at least ([\d.]+)×", finding.details[1])
    gain, bound = map(float, claim.groups())
    assert gain == pytest.approx(np.log(1 - 150 / READS) / np.log(1 - 20 / READS), rel=0.01)
    assert 1 < bound < gain


def test_one_success_of_the_penalty_gives_only_a_bound(tmp_path):
    finding = finding_of(tmp_path, {"a": ALF, "plain": PENALTY}, {"a": 190, "plain": 1})
    [claim] = re.findall(r"[\w ]+ [\d.,]+×", finding.details[1])
    assert claim.startswith(" at least")


@pytest.mark.parametrize(
    ("successes", "is_tie", "rests_on_one_success"),
    [({"a": 1, "plain": 0}, False, True), ({"a": 60, "plain": 50}, True, False)],
)
def test_no_gain_is_stated_where_the_intervals_overlap(tmp_path, successes, is_tie, rests_on_one_success):
    finding = finding_of(tmp_path, {"a": ALF, "plain": PENALTY}, successes)
    assert "×" not in " ".join(finding.details)
    assert "no gain" in finding.details[-1]
    assert ("tie" in finding.headline) == is_tie
    assert any("rests on 1 success" in flag for flag in finding.flags) == rests_on_one_success


@pytest.mark.parametrize(
    "winner", [{"kind": "alm", "max_steps": 1}, {"kind": "grid", "mu": 0}, PENALTY | {"formulation": {"slack": "none"}}]
)
def test_a_winner_without_multipliers_has_no_gain_over_the_penalty(tmp_path, winner):
    finding = finding_of(tmp_path, {"a": winner, "plain": PENALTY}, {"a": 190, "plain": 0})
    assert "λ = 0" in finding.details[1]
    assert "Gain" not in finding.details[1]


def test_a_gain_says_in_words_where_the_formulations_differ(tmp_path):
    without_slack = ALF | {"formulation": {"slack": "drop"}}
    finding = finding_of(tmp_path, {"a": without_slack, "plain": PENALTY}, {"a": 150, "plain": 20})
    gain_text = finding.details[1]
    assert "no extra bits for inequalities (slack: drop), where the penalty has extra bits for each" in gain_text
