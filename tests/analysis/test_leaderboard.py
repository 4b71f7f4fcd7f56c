"""The leaderboard of real experiments, against their other tables."""

import shutil

import numpy as np
import pytest

import alf_ray
from alf_ray import InputError
from alf_ray._analysis.findings import finding_for
from tests.processes import ROOT
from tests.support import GRID, record_lines, run_here, small_experiment

FIXTURES = ROOT / "tests/fixtures"


def test_a_row_follows_from_the_strategies_table(tmp_path):
    strategies = {"poor": {"kind": "grid", "mu": 1, "lambda": 20}, "grid": GRID | {"repeats": 2}}
    run_here(
        small_experiment(strategies, epsilon=0.3, instances=[{"generate": {"items": 12, "seed": [1, 2, 3]}}]), tmp_path
    )
    board = alf_ray.export(tmp_path, "leaderboard")
    studies = alf_ray.export(tmp_path, "strategies")
    assert board.equals(alf_ray.export(tmp_path, "leaderboard"))  # the bootstrap is seeded
    assert studies.tte_sweeps.notna().all()

    mean_logs = np.log(studies.tte_sweeps).groupby(studies.strategy).mean()
    geometric_means = np.exp(mean_logs).sort_values()
    mean_costs = studies.groupby("strategy").cost_sweeps.mean()
    assert list(board.strategy) == list(geometric_means.index)
    assert list(board.tte_sweeps) == pytest.approx(list(geometric_means))
    assert list(board.tte_ratio) == pytest.approx(list(geometric_means / geometric_means.min()))
    assert list(board.cost_sweeps) == list(mean_costs[board.strategy])
    assert set(board.instances) == {3}
    assert set(board.solved) == {3}
    assert not board.flattered.any()


@pytest.mark.parametrize("seed", range(6))
def test_headline_and_leaderboard_agree_on_ties(tmp_path, seed):
    close_rivals = {"a": {"kind": "grid", "mu": 0.5, "lambda": 20}, "b": {"kind": "grid", "mu": 0.5, "lambda": 23}}
    results = run_here(small_experiment(close_rivals, seed=seed, fresh_reads=100), tmp_path)
    first_verdict = alf_ray.export(tmp_path, "leaderboard").verdict[0]
    leaderboard_ties = first_verdict in ("tied for best", "undecided")
    headline_ties = "Strategies tie" in finding_for(results, "generated_30_50_3").headline
    assert leaderboard_ties == headline_ties


def test_distinct_counts_the_different_successful_solutions(tmp_path):
    three_optima = alf_ray.Problem.from_arrays([5, 5, 5, 1], [1, 1, 1, 1], "=", 1, sense="max")
    run_here(small_experiment({"grid": {"kind": "grid", "mu": 20}}, instances=[three_optima]), tmp_path)
    assert alf_ray.export(tmp_path, "strategies").distinct[0] == 3


def test_a_folder_of_the_first_release_ranks_all_its_strategies(tmp_path):
    folder = shutil.copytree(FIXTURES / "format-1/store", tmp_path / "old")
    assert set(alf_ray.export(folder, "leaderboard").strategy) == set(alf_ray.export(folder).strategy)


@pytest.mark.parametrize("fixture", ["format-1/store", "format-2/finished"])
def test_released_folders_get_tuned_and_total_without_annealing(tmp_path, fixture):
    folder = shutil.copytree(FIXTURES / fixture, tmp_path / "old")
    tuned = alf_ray.export(folder, "leaderboard", by="tuned").set_index("strategy")
    total = alf_ray.export(folder, "leaderboard", by="total").set_index("strategy")
    assert set(tuned.index) == set(total.index)
    assert total.solved.any()
    assert record_lines(folder) == record_lines(FIXTURES / fixture)

    # A lone study's total is its cost as it ran, if its points count in their own order and go one at a time.
    trial_counts = alf_ray.export(folder).groupby("strategy").trial.nunique()
    for study in alf_ray.export(folder, "strategies").query("first_success_sweeps > 0").itertuples():
        row = total.loc[study.strategy]
        counts_in_own_order = trial_counts[study.strategy] == 1 or row.consults_optimum
        if row.studies == 1 and counts_in_own_order and study.kind != "fit":
            assert row.tte_sweeps == study.first_success_sweeps

    with pytest.raises(InputError, match="no held-out instance"):
        alf_ray.export(folder, "leaderboard", by="unseen")
