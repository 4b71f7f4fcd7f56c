"""An instance's headline, and the flags that go with it."""

import math
import re

import pytest

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.evidence import best_points
from alf_ray._analysis.findings import finding_for
from alf_ray._analysis.results import Results
from alf_ray._store.records import encode_point
from alf_ray._store.store import Store
from tests.support import run_here, small_experiment

INSTANCE = "generated_30_50_3"  # the one that `small_experiment` gives
WEAK_PENALTIES = {"mu": [0.01, 0.3], "lambda": [0, 20]}  # no read with λ = 0 succeeds


def finding_of_grid(folder, axes, epsilon=None):
    """Run one grid, and return the finding at this ε."""
    run_here(small_experiment({"grid": {"kind": "grid"} | axes}), folder)
    return finding_for(Results(Store(folder), epsilon), INSTANCE)


def test_headline_is_not_the_luckiest_of_the_fresh_measurements(tmp_path):
    results = run_here(small_experiment({"one": {"kind": "grid", "mu": 3, "lambda": 20, "repeats": 12}}), tmp_path)
    fresh_points = [fresh_reads.fresh_point_of(results, study) for study in results.studies]
    best = best_points(results, INSTANCE).best
    assert best.request.fresh
    assert best.entry not in [point.entry for point in fresh_points]
    assert best.request.study == results.best(fresh_points).request.study


def test_a_penalty_that_never_succeeds_gives_a_lower_bound_on_the_gain(tmp_path):
    finding = finding_of_grid(tmp_path, WEAK_PENALTIES)
    best, penalty = best_points(Results(Store(tmp_path)), INSTANCE)
    assert best.request.fresh
    assert penalty.request.fresh
    [bound] = re.findall(r"at least ([\d.]+)×. This is a lower bound", finding.details[1])
    # The least TTε that no success in 16 reads of 60 sweeps allows.
    least_penalty_tte = 60 * math.log(0.01) / (math.log(0.025) / 16)
    assert float(bound) == pytest.approx(least_penalty_tte / best.score.tte_sweeps_high, rel=0.01)


def test_a_best_point_on_the_edge_of_a_grid_is_flagged(tmp_path):
    finding = finding_of_grid(tmp_path, WEAK_PENALTIES)
    assert any("edge: try λ above 20" in flag for flag in finding.flags)


def test_a_grid_whose_points_always_succeed_is_flagged(tmp_path):
    finding = finding_of_grid(tmp_path, {"mu": [1, 2, 3], "lambda": [200, 300]}, epsilon=1)
    [flag] = [flag for flag in finding.flags if "6 points of grid tie at p = 1" in flag]
    assert "fewer sweeps" in flag


def test_without_a_feasible_read_the_violated_constraint_is_named(tmp_path):
    finding = finding_of_grid(tmp_path, {"mu": 0})
    assert "No setting" in finding.headline
    assert "violated: capacity" in finding.flags[0]


def test_a_choice_that_the_penalty_overtakes_is_flagged(tmp_path):
    experiment = small_experiment({"grid": {"kind": "grid", "mu": 1, "lambda": [0, 400]}}, fresh_reads=200, epsilon=0.3)
    results = run_here(experiment, tmp_path)
    assert not any("clearly faster" in flag for flag in finding_for(results, INSTANCE).flags)

    # With the reads of its two points swapped, the search picks the one that is worse on fresh seeds.
    log = results.store.log
    penalty, other = log.load(log.entries(results.studies[0]))
    log.file.path.write_bytes(
        encode_point(penalty.request, other.outcome) + encode_point(other.request, penalty.outcome)
    )
    [flag] = finding_for(run_here(experiment, tmp_path), INSTANCE).flags
    assert "μ=1 λ=0 is clearly faster" in flag
