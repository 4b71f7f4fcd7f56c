"""An experiment on three sizes with a held-out instance: the settings there, the ranking by `unseen`, and the slope."""

import shutil

import numpy as np
import pytest

import alf_ray
from alf_ray import InputError, Setting
from alf_ray._cli import show
from alf_ray._model.generators.quadratic_knapsack import random_knapsack
from alf_ray._qubo.encoding import encode
from alf_ray._strategies.formula import FORMULAS
from tests.support import GRID, TPE, record_lines, run_here, small_experiment, untimed_table

SEARCHED_SIZES = [12, 18, 27]
HELD_OUT_SIZE = 40
HELD_OUT_SEED = 8
HELD_OUT_NAME = "generated_40_50_8"


def one_try(study):
    yield Setting(0.25)


def telltale_transfer(study, group):
    """Return a setting that shows what the function was given."""
    largest_mu = max(trained.setting.mu for trained in group)
    return Setting(mu=2 * largest_mu, lambda_=len(study.problem.variables) + len(group[0].points))


STRATEGIES = {
    "grid": GRID,
    "tpe": TPE | {"trials": 6},
    "mqc": {"kind": "rule", "rule": "mqc"},
    "fit": {"kind": "fit", "points": 50},
    "own": {"kind": "custom", "function": one_try, "transfer": telltale_transfer},
}


def experiment(sizes=SEARCHED_SIZES, held_out_seed=HELD_OUT_SEED, held_out=True):
    instances = [
        {"generate": {"items": sizes, "seed": 1}},
        {"generate": {"items": HELD_OUT_SIZE, "seed": held_out_seed}, "held_out": held_out},
    ]
    return small_experiment(STRATEGIES, instances=instances)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run_here(experiment(), tmp_path_factory.mktemp("unseen"))


@pytest.fixture(scope="module")
def folder(results):
    return results.store.folder


@pytest.fixture(scope="module")
def unseen(folder):
    """The rows of the `strategies` table on the held-out instance, by strategy."""
    return alf_ray.export(folder, "strategies").query("held_out").set_index("strategy")


def test_nothing_is_searched_on_a_held_out_instance(folder, unseen):
    assert HELD_OUT_NAME not in set(alf_ray.export(folder).instance)
    assert unseen.cost_points.isna().all()


def test_tpe_carries_over_the_median_of_its_recommendations(folder, unseen):
    searched = alf_ray.export(folder, "strategies").query("strategy == 'tpe' and not held_out")
    assert unseen.loc["tpe", "mu"] == searched["mu"].median()
    assert unseen.loc["tpe", "lambda"] == searched["lambda"].median()


def test_a_formula_is_worked_out_for_the_held_out_instance(unseen):
    encoding = encode(random_knapsack(HELD_OUT_SIZE, 0.5, HELD_OUT_SEED), "log")
    assert unseen.loc["mqc", "mu"] == 2 * FORMULAS["mqc"](encoding)


def test_a_custom_strategy_carries_over_what_its_transfer_returns(unseen):
    assert unseen.loc["own", "mu"] == 0.5
    assert unseen.loc["own", "lambda"] == HELD_OUT_SIZE + 1


def test_a_grid_carries_over_the_point_that_solved_the_most_and_then_the_fastest(folder, unseen):
    points = alf_ray.export(folder).query("strategy == 'grid'")
    ranking_keys = {}
    for weights, ttes in points.groupby(["mu", "lambda"]).tte_sweeps:
        ranking_keys[weights] = (-ttes.count(), np.log(ttes).sum())
    mu, lambda_ = min(ranking_keys, key=ranking_keys.get)
    assert unseen.loc["grid", "mu"] == mu
    assert unseen.loc["grid", "lambda"] == lambda_


def test_unseen_ranks_on_the_held_out_instance_and_tuned_on_the_others(folder, unseen):
    board = alf_ray.export(folder, "leaderboard", by="unseen").set_index("strategy")
    assert set(board.instances) == {1}
    assert board.tte_sweeps["fit"] == pytest.approx(unseen.tte_sweeps["fit"])
    assert set(alf_ray.export(folder, "leaderboard").instances) == {3}


def test_only_tpe_is_marked_as_steered_by_the_optimum(folder):
    board = alf_ray.export(folder, "leaderboard", by="total")
    assert list(board.query("consults_optimum").strategy) == ["tpe"]


def test_nothing_about_a_held_out_instance_reaches_a_search(tmp_path, folder):
    run_here(experiment(held_out_seed=9), tmp_path)
    assert untimed_table(tmp_path).equals(untimed_table(folder))
    assert not untimed_table(tmp_path, "strategies").equals(untimed_table(folder, "strategies"))


def test_a_group_that_grows_gives_new_settings(tmp_path, folder):
    copy = shutil.copytree(folder, tmp_path / "out")
    run_here(experiment(), copy)
    assert record_lines(copy) == record_lines(folder)

    grown_sizes = [*SEARCHED_SIZES, 33]
    run_here(experiment(grown_sizes), copy)
    studies = alf_ray.export(copy, "strategies").query("strategy == 'tpe'")
    assert studies.query("held_out").mu.item() == studies.query("not held_out").mu.median()

    with pytest.raises(InputError, match=f"held_out of {HELD_OUT_NAME}"):
        run_here(experiment(grown_sizes, held_out=False), copy)


@pytest.mark.slow
def test_the_summary_and_the_report_open_with_the_three_questions(results, folder, capsys):
    show.print_summary(results)
    first_lines = capsys.readouterr().out.splitlines()[:3]
    page = alf_ray.report(folder).read_text()
    for line, by in zip(first_lines, ["total", "unseen", "tuned"], strict=True):
        assert f"({by}): " in line
        assert f"({by}): " in page
    assert "tpe†" in page
    assert (folder / "figures/_overview/scaling-knapsack.png").exists()


@pytest.mark.filterwarnings("ignore:Reads were too long")
def test_the_slope_is_that_of_the_strategies_table(folder):
    scaling = alf_ray.export(folder, "scaling")
    assert set(scaling.columns[:5]) == {"group", "strategy", "exponent", "exponent_low", "exponent_high"}
    searched = alf_ray.export(folder, "strategies").query("strategy == 'fit' and not held_out")
    slope, _ = np.polyfit(np.log(SEARCHED_SIZES), np.log(searched.tte_sweeps), deg=1)
    assert scaling.set_index("strategy").exponent["fit"] == pytest.approx(slope)


@pytest.mark.parametrize(
    ("held_out_model", "message"),
    [({"items": 9}, "the same model is also searched on"), ({"family": "set_cover", "items": 30}, "has no other")],
)
def test_a_held_out_instance_needs_a_group_that_lacks_it(tmp_path, held_out_model, message):
    instances = [{"generate": {"items": 9}}, {"generate": held_out_model, "held_out": True}]
    with pytest.raises(InputError, match=message):
        run_here(small_experiment(instances=instances), tmp_path)
