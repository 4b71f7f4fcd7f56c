"""Every kind of strategy keeps to the experiment's budget, also across a resume."""

import shutil
from pathlib import Path
from typing import NamedTuple

import pytest

import alf_ray
from alf_ray import InputError, Setting
from alf_ray._driver.failures import failures
from alf_ray._driver.progress import ProgressReporter
from tests.driver.test_dispatch import use_pool
from tests.support import EVERY_KIND, TPE, assert_same_tables, record_lines, replace_records, run_here, small_experiment


def endless(study):
    while True:
        yield [Setting(study.rng.uniform(0.1, 2), 20, sweeps=study.rng.integers(5, 90)) for _ in range(3)]


STRATEGIES = EVERY_KIND | {
    "grid": {"kind": "grid", "mu": [0.2, 0.5, 1, 2, 4], "lambda": [0, 10, 20, 30], "sweeps": [20, 200]},
    "random": TPE | {"trials": 99, "optimizer": "random", "sweeps": {"low": 10, "high": 200}},
    "tpe": TPE | {"trials": 99},
    "auto": {"kind": "auto", "sweeps": [30, 60]},
    "fit": {"kind": "fit"},
    "endless": {"kind": "custom", "function": endless},
}
REPRODUCIBLE = list(STRATEGIES.keys() - {"tpe", "alm-tpe"})
LARGER_THAN_THE_BUDGET = ["grid", "random", "tpe", "endless"]


class FinishedRun(NamedTuple):
    experiment: dict
    folder: Path


@pytest.fixture(scope="module", params=[{"sweeps": 20_000}, {"points": 11}], ids=["sweeps", "points"])
def unbroken(request, tmp_path_factory):
    experiment = small_experiment(STRATEGIES, budget=request.param)
    folder = tmp_path_factory.mktemp("budget")
    assert not failures(run_here(experiment, folder))
    return FinishedRun(experiment, folder)


def assert_budget_is_well_spent(budget, folder):
    """Assert that no study passes it, that each has a recommendation, and that the large ones use most of it."""
    [(unit, limit)] = budget.items()
    studies = alf_ray.export(folder, "strategies").set_index("strategy")
    costs = studies[f"cost_{unit}"]
    assert (costs <= limit).all()
    assert studies.feasibility.notna().all()
    assert (costs[LARGER_THAN_THE_BUDGET] > 0.7 * limit).all()


def test_no_study_passes_the_budget_and_each_recommends(unbroken):
    assert_budget_is_well_spent(unbroken.experiment["budget"], unbroken.folder)


def test_the_budget_is_spread_over_the_trials_and_not_spent_on_the_first(unbroken):
    points = alf_ray.export(unbroken.folder).groupby("strategy")

    assert points.get_group("grid").mu.nunique() > 2
    assert set(points.get_group("auto").sweeps) == {30, 60}


@pytest.mark.parametrize("share_kept", [0.15, 0.5, 0.8])
def test_a_resume_on_more_cores_spends_the_budget_alike(tmp_path, monkeypatch, unbroken, share_kept):
    folder = shutil.copytree(unbroken.folder, tmp_path / "out", ignore=shutil.ignore_patterns("studies.jsonl"))
    lines = record_lines(folder)
    replace_records(folder, lines[: int(share_kept * len(lines))])
    use_pool(monkeypatch, cores=9)

    run_here(unbroken.experiment, folder)

    assert_same_tables(folder, unbroken.folder, REPRODUCIBLE)
    assert_budget_is_well_spent(unbroken.experiment["budget"], folder)


def test_the_budget_cannot_change_once_there_are_points(unbroken):
    with pytest.raises(InputError, match="budget.* cannot be compared"):
        run_here(unbroken.experiment | {"budget": {"points": 12}}, unbroken.folder)


def test_a_budget_in_sweeps_is_refused_for_a_sampler_without_sweeps(tmp_path):
    experiment = small_experiment(budget={"sweeps": 9}, sampler={"class": "dwave.samplers.TabuSampler"})

    with pytest.raises(InputError, match="budget.sweeps: its sampler has no sweeps"):
        run_here(experiment, tmp_path)


def test_a_budget_below_one_point_fails_the_study(tmp_path):
    results = run_here(small_experiment(budget={"sweeps": 9}), tmp_path)

    assert "too small for its first point" in failures(results)


def test_progress_counts_no_more_points_than_the_budget_allows(tmp_path, monkeypatch):
    totals = []

    def note_total(reporter, stored_points, forecast, cores):
        totals.append(stored_points + forecast.new_points + forecast.remainder().points)

    monkeypatch.setattr(ProgressReporter, "show_forecast", note_total)

    run_here(small_experiment({"grid": STRATEGIES["grid"]}, budget={"points": 11}), tmp_path)

    assert max(totals) == 11
