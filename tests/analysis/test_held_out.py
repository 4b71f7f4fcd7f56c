"""`total`, `unseen` and the scaling table, from real sweeps."""

import shutil

import numpy as np
import pytest

import alf_ray
from alf_ray import InputError, Setting
from alf_ray._cli import show
from alf_ray._model.generators.quadratic_knapsack import generate
from alf_ray._qubo.encoding import encode
from alf_ray._strategies.formula import WEIGHTS
from tests.processes import ROOT
from tests.support import GRID, TPE, records, run_here, sweep, untimed


def pairs(study):
    for _ in range(12):
        yield [Setting(0.5, 11, sweeps=3, reads=2), Setting(0.5, 13, sweeps=5, reads=1)]


def hopeless_but_wise(study):
    yield Setting(0)
    return Setting(0.5, 20)


def test_total_against_walking_through_the_reads(tmp_path):
    strategies = {name.__name__: {"kind": "custom", "function": name} for name in (pairs, hopeless_but_wise)}
    strategies["pairs"]["repeats"] = 20
    run_here(sweep(strategies), tmp_path)
    studies, totals = alf_ray.export(tmp_path, "strategies").set_index(["strategy", "repeat"]), {}
    for study, reads in alf_ray.export(tmp_path, "reads").groupby(["strategy", "repeat"]):
        spent = 0
        for _, generation in reads.groupby(reads.step // 2):
            spent += generation.sweeps.sum()
            if generation.success.any():
                break
        else:
            spent += studies.tte_sweeps[study]
        totals.setdefault(study[0], []).append(spent)
    board = alf_ray.export(tmp_path, "leaderboard", by="total").set_index("strategy")
    assert len(set(totals["pairs"])) > 3 and totals["hopeless_but_wise"][0] > 16 * 60
    for label, own in totals.items():
        assert board.tte_sweeps[label] == pytest.approx(np.exp(np.nanmean(np.log(np.array(own, float)))))
    assert list(board.columns) == list(alf_ray.export(tmp_path, "leaderboard").set_index("strategy").columns)


def doubled(study, group):
    return Setting(2 * max(one.setting.mu for one in group), len(study.problem.variables) + len(group[0].points))


def one_try(study):
    yield Setting(0.25)


STRATEGIES = {
    "grid": GRID,
    "tpe": TPE | {"trials": 6},
    "mqc": {"kind": "rule", "rule": "mqc"},
    "fit": {"kind": "fit", "points": 50},
    "own": {"kind": "custom", "function": one_try, "transfer": doubled},
}


def held_out(seed):
    instances = [
        {"generate": {"items": [12, 18, 27], "seed": 1}},
        {"generate": {"items": 40, "seed": seed}, "held_out": True},
    ]
    return sweep(STRATEGIES, instances=instances)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run_here(held_out(8), tmp_path_factory.mktemp("unseen"))


def test_each_strategy_carries_one_setting_over(results):
    folder = results.store.folder
    points, studies = alf_ray.export(folder), alf_ray.export(folder, "strategies")
    unseen, searched = (studies[studies.held_out == flag].set_index("strategy") for flag in (True, False))
    assert "generated_40_50_8" not in set(points.instance) and unseen.cost_points.isna().all()
    assert (unseen.mu["tpe"], unseen["lambda"]["tpe"]) == tuple(searched.loc["tpe"][["mu", "lambda"]].median())
    assert unseen.mu["mqc"] == 2 * WEIGHTS["mqc"](encode(generate(40, 0.5, 8), "log"))
    assert (unseen.mu["own"], unseen["lambda"]["own"]) == (0.5, 41)
    grid = points[points.strategy == "grid"].groupby(["mu", "lambda"]).tte_sweeps
    best = min(grid, key=lambda item: (-item[1].count(), np.log(item[1]).sum()))[0]
    assert (unseen.mu["grid"], unseen["lambda"]["grid"]) == best
    board = alf_ray.export(folder, "leaderboard", by="unseen").set_index("strategy")
    assert set(board.instances) == {1} and board.tte_sweeps["fit"] == pytest.approx(unseen.tte_sweeps["fit"])
    assert set(alf_ray.export(folder, "leaderboard").instances) == {3}
    assert list(alf_ray.export(folder, "leaderboard", by="total").query("consults_optimum").strategy) == ["tpe"]


def test_nothing_about_a_held_out_instance_reaches_a_search(tmp_path, results):
    run_here(held_out(9), tmp_path)
    assert untimed(tmp_path).equals(untimed(results.store.folder))
    assert not untimed(tmp_path, "strategies").equals(untimed(results.store.folder, "strategies"))


def test_a_group_that_grows_gives_new_settings(tmp_path, results):
    folder, keys = shutil.copytree(results.store.folder, tmp_path / "out"), held_out(8)
    run_here(keys, folder)
    assert records(folder) == records(results.store.folder)
    keys["instances"][0]["generate"]["items"].append(33)
    run_here(keys, folder)
    studies = alf_ray.export(folder, "strategies").query("strategy == 'tpe'")
    assert studies[studies.held_out].mu.item() == studies[~studies.held_out].mu.median()
    keys["instances"][1]["held_out"] = False
    with pytest.raises(InputError, match="held_out of generated_40_50_8"):
        run_here(keys, folder)


@pytest.mark.slow
def test_the_summary_and_the_report_open_with_the_three_questions(results, capsys):
    show.summary(results)
    lines, page = capsys.readouterr().out.splitlines(), alf_ray.report(results.store.folder).read_text()
    for line, by in zip(lines, ("total", "unseen", "tuned"), strict=False):
        assert f"({by}): " in line and f"({by}): " in page
    assert "tpe†" in page and list((results.store.folder / "figures/_overview").glob("scaling-knapsack.png"))


@pytest.mark.filterwarnings("ignore:Reads were too long")
def test_the_slope_is_that_of_the_strategies_table(results):
    table = alf_ray.export(results.store.folder, "scaling").set_index("strategy")
    own = alf_ray.export(results.store.folder, "strategies").query("strategy == 'fit' and not held_out")
    assert list(table.reset_index().columns[:5].sort_values()) == [
        "exponent",
        "exponent_high",
        "exponent_low",
        "group",
        "strategy",
    ]
    assert table.exponent["fit"] == pytest.approx(np.polyfit(np.log([12, 18, 27]), np.log(own.tte_sweeps), 1)[0])


def test_reads_that_are_too_long_are_warned_of(tmp_path, capsys):
    sure = {"kind": "grid", "mu": 1, "lambda": 30}
    keys = sweep({"long": sure, "short": sure | {"sweeps": 9}}, instances=[{"generate": {"items": [9, 20]}}], epsilon=1)
    show.summary(run_here(keys, tmp_path))
    assert "Read lengths differ, and TTε is at its floor of one read for long" in capsys.readouterr().out
    with pytest.warns(UserWarning, match="flattens the slope"):
        assert alf_ray.export(tmp_path, "scaling").floor.any()


def test_distinct_counts_the_different_successes(tmp_path):
    problem = alf_ray.Problem.from_arrays([5, 5, 5, 1], [1, 1, 1, 1], "=", 1, sense="max")
    run_here(sweep({"grid": {"kind": "grid", "mu": 20}}, instances=[problem]), tmp_path)
    assert alf_ray.export(tmp_path, "strategies").distinct[0] == 3


@pytest.mark.parametrize("fixture", ["format-1/store", "format-2/finished"])
def test_released_folders_get_tuned_and_total_without_annealing(tmp_path, fixture):
    folder = shutil.copytree(ROOT / "tests/fixtures" / fixture, tmp_path / "old")
    tuned, total = (alf_ray.export(folder, "leaderboard", by=by).set_index("strategy") for by in ("tuned", "total"))
    assert set(tuned.index) == set(total.index) and total.solved.any()
    assert records(folder) == records(ROOT / "tests/fixtures" / fixture)
    trials = alf_ray.export(folder).groupby("strategy").trial.nunique()
    in_order = {*trials[trials == 1].index, *total[total.consults_optimum].index}
    for study in alf_ray.export(folder, "strategies").query("first_success_sweeps > 0").itertuples():
        if total.studies[study.strategy] == 1 and study.kind != "fit" and study.strategy in in_order:
            assert total.tte_sweeps[study.strategy] == study.first_success_sweeps
    with pytest.raises(InputError, match="no held-out instance"):
        alf_ray.export(folder, "leaderboard", by="unseen")


@pytest.mark.parametrize(
    ("other", "message"),
    [({"items": 9}, "the same model is also searched on"), ({"family": "set_cover", "items": 30}, "has no other")],
)
def test_a_held_out_instance_needs_a_group_that_lacks_it(tmp_path, other, message):
    with pytest.raises(InputError, match=message):
        run_here(sweep(instances=[{"generate": {"items": 9}}, {"generate": other, "held_out": True}]), tmp_path)
