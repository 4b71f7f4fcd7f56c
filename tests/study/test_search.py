"""The search of every kind of strategy resumes from any record, and its costs are counted."""

import shutil

import numpy as np
import pytest

import alf_ray
from tests.support import (
    EVERY_KIND,
    REPRODUCIBLE,
    assert_same_tables,
    count_search_records,
    record_lines,
    replace_records,
    run_here,
    small_experiment,
)

READS = 16
SWEEPS = 60


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    run_here(small_experiment(EVERY_KIND), folder)
    return folder


@pytest.mark.parametrize("share_kept", np.linspace(0, 0.99, 12))
def test_a_resume_from_any_record_repeats_nothing_and_loses_nothing(tmp_path, unbroken, share_kept):
    folder = shutil.copytree(unbroken, tmp_path / "out")
    lines = record_lines(folder)
    kept_lines = lines[: int(share_kept * len(lines))]
    replace_records(folder, kept_lines)

    run_here(small_experiment(EVERY_KIND), folder)

    points = alf_ray.export(folder)
    assert record_lines(folder)[: len(kept_lines)] == kept_lines
    assert count_search_records(folder) == len(points)
    assert_same_tables(folder, unbroken, REPRODUCIBLE)
    trial_counts = points.groupby("strategy").trial.nunique()
    assert trial_counts["tpe"] == 14
    assert trial_counts["alm-tpe"] == 5
    assert points[points.strategy == "tpe"].mu.is_unique


def test_a_study_counts_the_cost_of_its_search_and_measures_one_of_its_points_afresh(unbroken):
    all_points = alf_ray.export(unbroken)

    for study in alf_ray.export(unbroken, "strategies").itertuples():
        points = all_points[all_points.strategy == study.strategy].reset_index()
        assert study.cost_points == len(points)
        assert study.cost_sweeps == len(points) * READS * SWEEPS
        assert study.cost_seconds == pytest.approx((points.seconds_per_read * READS).sum())
        assert study.first_feasible_points == points.feasibility.gt(0).idxmax() + 1
        assert study.reads == 64
        assert study.mu in set(points.mu)


def test_the_success_of_a_point_is_that_of_its_reads(unbroken):
    identity = ["strategy", "trial", "step"]
    points = alf_ray.export(unbroken).set_index(identity).sort_index()
    reads = alf_ray.export(unbroken, "reads")

    assert len(reads) == READS * len(points)
    assert (points.success_probability == reads.groupby(identity).success.mean()).all()


def test_fresh_reads_have_other_seeds(tmp_path):
    run_here(small_experiment({"one": {"kind": "grid", "mu": 20}}, fresh_reads=READS), tmp_path)

    [point] = alf_ray.export(tmp_path).itertuples()
    [study] = alf_ray.export(tmp_path, "strategies").itertuples()
    assert study.mean_objective != point.mean_objective
