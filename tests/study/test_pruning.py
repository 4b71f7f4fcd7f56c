"""A pruner stops poor trials early: a grid's points after some of their reads, and trajectories after some steps."""

import math
import shutil

import numpy as np
import optuna
import pytest

import alf_ray
from alf_ray import InputError
from alf_ray._analysis.findings import finding_for
from alf_ray._driver.experiment_file import dry_run
from alf_ray._driver.failures import failures
from alf_ray._driver.options import RunOptions
from alf_ray._strategies.pruners import rungs
from tests.driver.test_dispatch import use_pool
from tests.processes import run_cli, write_yaml
from tests.support import (
    TPE,
    assert_same_tables,
    record_lines,
    replace_records,
    resume_here,
    run_here,
    small_experiment,
)

INSTANCE = "generated_30_50_3"
GRID = {"kind": "grid", "mu": [0.1, 0.3, 1, 3, 10, 30], "lambda": {"start": -40, "stop": 120, "step": 20}}  # 54 points
ALM = {"kind": "alm", "mu0": [1e-5, 1e-4, 1e-3, 1e-2], "alpha": [1.1, 1.5, 2], "lambda0": [-20, 0]}
HALVED = GRID | {"pruner": "halving"}
PRUNED_STRATEGIES = {
    "grid, halving": HALVED,
    "grid, median": GRID | {"pruner": "median"},
    "grid, Hyperband": GRID | {"pruner": {"class": "optuna.pruners.HyperbandPruner"}},
    "tpe, halving": TPE | {"trials": 30, "pruner": "halving"},
    "alm, halving": ALM | {"pruner": "halving"},
    "penalty, median": {"kind": "penalty", "mu0": ALM["mu0"], "alpha": [1.5, 2, 3, 4], "pruner": "median"},
}


def experiment_with(strategy, **keys):
    return small_experiment({"pruned": strategy}, **{"sampler": {"reads": 50, "sweeps": 60}} | keys)


class Raising(optuna.pruners.BasePruner):
    def prune(self, study, trial):
        raise KeyError("lost")


class Merciless(optuna.pruners.BasePruner):
    def prune(self, study, trial):
        return True


@pytest.fixture(scope="module")
def halved(tmp_path_factory):
    """Return the output folder of a grid with `pruner: halving`."""
    folder = tmp_path_factory.mktemp("halved")
    run_here(experiment_with(HALVED), folder)
    return folder


@pytest.mark.parametrize(
    ("total", "expected"), [(50, [2, 6, 17, 50]), (1000, [37, 111, 333, 1000]), (16, [2, 5, 16]), (3, [1, 3]), (1, [1])]
)
def test_each_rung_is_about_three_times_the_last(total, expected):
    assert rungs(total) == expected


def test_halving_keeps_a_third_at_each_rung_and_one_row_for_each_setting(halved):
    points = alf_ray.export(halved)

    assert len(points.groupby(["mu", "lambda"])) == len(points) == 54
    assert points.reads.value_counts().to_dict() == {2: 36, 6: 12, 17: 4, 50: 2}
    assert list(points.pruned) == list(points.reads < 50)


def test_a_point_that_goes_on_had_no_fewer_successes_than_one_that_was_pruned(halved):
    reads = alf_ray.export(halved, "reads")
    read_counts = reads.groupby("trial").size()
    for rung in (2, 6, 17):
        successes = reads[reads.read < rung].groupby("trial").success.sum()
        assert successes[read_counts > rung].min() >= successes[read_counts == rung].max()


def test_the_reads_of_later_rungs_are_new_ones(halved):
    reads = alf_ray.export(halved, "reads")
    first_reads = reads[reads.read < 2].groupby("trial").objective.agg(tuple)
    next_reads = reads[reads.read.isin([2, 3])].groupby("trial").objective.agg(tuple)

    repeated = next_reads == first_reads[next_reads.index]

    assert repeated.mean() < 0.5


def test_a_points_figures_are_those_of_all_its_reads(halved):
    points = alf_ray.export(halved).set_index("trial")
    reads = alf_ray.export(halved, "reads").groupby("trial")

    assert list(points.mean_violation) == pytest.approx(list(reads.violation.mean()))
    assert list(points.feasibility) == pytest.approx(list(reads.feasible.mean()))
    assert (points.best_incumbent >= points.best_objective).where(points.feasibility > 0, True).all()


def test_the_cost_is_that_of_the_reads_that_were_made(halved):
    [study] = alf_ray.export(halved, "strategies").to_dict("records")
    points = alf_ray.export(halved)

    assert study["cost_points"] == 54
    assert study["cost_sweeps"] == (36 * 2 + 12 * 6 + 4 * 17 + 2 * 50) * 60
    assert study["cost_seconds"] == pytest.approx((points.reads * points.seconds_per_read).sum())


def test_total_is_the_expected_cost_of_a_success_in_the_first_rung(halved):
    reads = alf_ray.export(halved, "reads")
    successful_points = reads[reads.read < 2].groupby("trial").success.any().sum()

    [row] = alf_ray.export(halved, "leaderboard", by="total").to_dict("records")

    assert successful_points > 0
    assert row["tte_sweeps"] == pytest.approx((54 + 1) / (successful_points + 1) * 2 * 60)
    assert row["consults_optimum"]


def test_two_lucky_reads_are_not_recommended(tmp_path):
    nearly_one_setting = HALVED | {"mu": 0.5, "lambda": {"start": 30, "stop": 30.8, "step": 0.01}}
    run_here(experiment_with(nearly_one_setting, epsilon=0.25), tmp_path)
    points = alf_ray.export(tmp_path)

    [study] = alf_ray.export(tmp_path, "strategies").to_dict("records")

    recommended = points[(points.mu == study["mu"]) & (points["lambda"] == study["lambda"])]
    assert (points[points.pruned].success_probability == 1).any()
    assert recommended.success_probability.max() < 1
    assert list(recommended.reads) == [50]


@pytest.mark.parametrize("name", PRUNED_STRATEGIES)
@pytest.mark.parametrize("budget", [None, {"sweeps": 50_000}], ids=["no budget", "budget"])
def test_the_tables_depend_neither_on_the_cores_nor_on_where_the_run_was_cut(tmp_path, monkeypatch, name, budget):
    experiment = experiment_with(PRUNED_STRATEGIES[name], budget=budget)
    unbroken = tmp_path / "unbroken"
    run_here(experiment, unbroken)
    lines = record_lines(unbroken)
    points = alf_ray.export(unbroken)
    assert points.pruned.any() or budget
    assert (points.reads * points.sweeps).sum() <= (budget or {"sweeps": math.inf})["sweeps"]

    for cut in np.random.default_rng(0).integers(1, len(lines), 3):
        folder = shutil.copytree(unbroken, tmp_path / f"cut at {cut}", dirs_exist_ok=True)
        replace_records(folder, lines[:cut])
        resume_here(folder)
        assert_same_tables(folder, unbroken)
        assert len(record_lines(folder)) == len(lines)

    use_pool(monkeypatch, cores=7)
    run_here(experiment, tmp_path / "many")
    assert_same_tables(tmp_path / "many", unbroken)


def test_a_budget_buys_more_points_with_halving_and_still_pays_for_a_whole_one(tmp_path):
    experiment = small_experiment(
        {"full": GRID, "halved": HALVED}, sampler={"reads": 50, "sweeps": 60}, budget={"sweeps": 12_000}
    )

    run_here(experiment, tmp_path)

    reads = alf_ray.export(tmp_path).groupby("strategy").reads
    assert list(reads.size()) >= [4, 24]
    assert list(reads.max()) == [50, 50]
    assert reads.sum().max() <= 200


@pytest.mark.parametrize("seed", range(4))
def test_a_budget_that_cannot_pay_for_long_reads_is_spent_on_the_short_ones(tmp_path, seed):
    run_here(experiment_with(HALVED | {"sweeps": [20, 1000]}, budget={"sweeps": 20_000}, seed=seed), tmp_path)

    short_points = alf_ray.export(tmp_path).query("sweeps == 20")

    assert len(short_points) > 20
    assert short_points.reads.max() == 50


def test_optunas_own_halving_with_a_bootstrap_lets_some_trials_finish(tmp_path):
    init = {"min_resource": 1, "reduction_factor": 3, "bootstrap_count": 2}
    pruner = {"class": "optuna.pruners.SuccessiveHalvingPruner", "init": init}

    run_here(experiment_with(GRID | {"pruner": pruner}), tmp_path)

    assert 0 < (alf_ray.export(tmp_path).reads == 50).sum() < 27


def test_cmaes_learns_from_pruned_trials(tmp_path):
    wide = TPE | {"optimizer": "cmaes", "trials": 120, "lambda": {"low": 0, "high": 600}, "pruner": "halving"}

    run_here(experiment_with(wide), tmp_path)

    lambdas = alf_ray.export(tmp_path)["lambda"]
    assert lambdas[-30:].median() < 200  # It starts from the middle, and the best is near 30.


def test_halving_stops_trajectories_after_their_third_and_tenth_steps(tmp_path):
    run_here(experiment_with(PRUNED_STRATEGIES["alm, halving"]), tmp_path)

    points = alf_ray.export(tmp_path)

    last_steps = points.groupby("trial").step.transform("max")
    assert set(points[points.pruned].step) == {2, 9}
    assert (points.step == last_steps)[points.pruned].all()
    assert set(points.reads) == {50}
    assert not points[points.pruned].feasibility.any()


def test_a_pruned_grid_can_grow_and_keeps_its_decisions(tmp_path, halved):
    folder = shutil.copytree(halved, tmp_path / "grown")

    run_here(experiment_with(HALVED | {"mu": [*GRID["mu"], 0.5]}), folder)

    before = alf_ray.export(halved)
    after = alf_ray.export(folder)
    assert len(after) == 63
    assert list(after.reads[:54]) == list(before.reads)
    assert set(alf_ray.status(folder).state) == {"finished"}


@pytest.mark.parametrize("pruner", [None, "median"])
def test_a_pruner_that_has_pruned_cannot_be_changed(tmp_path, halved, pruner):
    folder = shutil.copytree(halved, tmp_path / "changed")

    with pytest.raises(InputError, match=r"strategies\.pruned\.pruner is .* measured with 'halving'.* new label"):
        run_here(experiment_with(GRID | {"pruner": pruner}), folder)


@pytest.mark.parametrize("remedy", [None, "halving"])
def test_a_pruner_that_raises_loses_no_read(tmp_path, remedy):
    results = run_here(experiment_with(GRID | {"pruner": Raising()}), tmp_path)
    assert "its pruner failed: KeyError: 'lost'" in failures(results)
    first_reads = alf_ray.export(tmp_path, "reads").set_index(["trial", "read"]).objective

    results = run_here(experiment_with(GRID | {"pruner": remedy}), tmp_path)

    all_reads = alf_ray.export(tmp_path, "reads").set_index(["trial", "read"]).objective
    points = alf_ray.export(tmp_path)
    assert failures(results) is None
    assert len(first_reads) == 18
    assert all_reads[first_reads.index].equals(first_reads)
    assert len(points) == 54
    assert (points.pruned | (points.reads == 50)).all()


def test_a_pruner_that_stops_everything_is_flagged_and_its_choice_is_measured(tmp_path):
    results = run_here(experiment_with(GRID | {"pruner": Merciless}), tmp_path)

    flags = finding_for(results, INSTANCE).flags

    [study] = alf_ray.export(tmp_path, "strategies").to_dict("records")
    assert any("All 54 trials of pruned were pruned" in flag for flag in flags)
    assert study["cost_sweeps"] == 54 * 2 * 60
    assert study["reads"] == 200


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pruner": "halfing"}, "pruner: .*Did you mean 'halving'"),
        ({"pruner": True}, "pruner: .*halving, median"),
        ({"pruner": {"class": "optuna.pruners.Nothing"}}, "pruner.class: cannot import"),
        ({"pruner": {"class": "optuna.samplers.TPESampler"}}, "is not an Optuna pruner"),
        ({"pruner": {"class": "optuna.pruners.PercentilePruner"}}, "could not be created.*percentile"),
        ({"pruner": "halving", "sampler": {"reads": 1}}, "a point of one read cannot be stopped early"),
    ],
)
def test_a_pruner_that_cannot_work_is_refused_before_any_point(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        run_here(experiment_with(GRID | keys), tmp_path)

    assert not record_lines(tmp_path)


def test_the_dry_run_prints_the_reads_that_halving_will_make(tmp_path, halved):
    file = write_yaml(tmp_path / "halved.yaml", experiment_with(HALVED))

    output = run_cli("run", file, "--dry-run", "--out", tmp_path / "out")

    reads_made = alf_ray.export(halved).reads.sum()
    assert f"rungs of 2, 6, 17, 50. That is {reads_made} reads in place of 2,700" in output.stdout


def test_the_dry_run_counts_a_call_for_each_rung(tmp_path):
    journal = tmp_path / "calls"
    sampler = {"class": "tests.dimod_samplers.Troubled", "reads": 16, "options": {"journal": str(journal)}}
    experiment = experiment_with(HALVED | {"mu": 1}, sampler=sampler)
    promised_calls = dry_run(experiment, tmp_path / "out", None, RunOptions()).calls

    run_here(experiment, tmp_path / "out")

    calls = len(journal.read_text().splitlines())
    assert promised_calls == 9 + 3 + 1 + 3  # three rungs, and the fresh and final reads
    assert 9 + 3 + 1 < calls <= promised_calls
