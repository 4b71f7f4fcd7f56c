"""The start of a trajectory: λ⁰ as an axis, `stop_at`, and how the winning (μ⁰, α, λ⁰) is reported."""

import pytest

import alf_ray
from alf_ray import InputError
from alf_ray._analysis.findings import finding_for
from alf_ray._cli import show
from tests.support import record_lines, run_here, small_experiment

INSTANCE = "generated_30_50_3"
ALM = {"kind": "alm", "mu0": [0.01, 0.1], "alpha": [1.1, 1.5]}


def run_alm(folder, instances=1, **keys):
    knapsacks = [{"generate": {"items": 30, "density": 0.5, "seed": list(range(3, 3 + instances))}}]
    return run_here(small_experiment({"alm": ALM | keys}, instances=knapsacks), folder)


def test_each_listed_lambda0_starts_its_own_trajectories(tmp_path):
    run_alm(tmp_path, lambda0=[0, 7])

    first_points = alf_ray.export(tmp_path).query("step == 0")

    assert list(first_points["lambda"]) == [0, 7] * 4
    assert list(first_points.lambda0) == [0, 7] * 4


def test_optuna_picks_lambda0_from_a_range(tmp_path):
    run_alm(tmp_path, trials=5, lambda0={"low": 2, "high": 9})

    first_points = alf_ray.export(tmp_path).query("step == 0")

    assert first_points.lambda0.nunique() == 5
    assert first_points["lambda"].between(2, 9).all()


def test_a_study_keeps_its_points_when_lambda0_becomes_a_list(tmp_path):
    run_alm(tmp_path)
    before = alf_ray.export(tmp_path)

    run_alm(tmp_path, lambda0=[0, 7])

    after = alf_ray.export(tmp_path)
    assert after[after.lambda0 == 0].equals(before)
    assert after.trial.nunique() == 8


def test_a_single_lambda0_cannot_change(tmp_path):
    run_alm(tmp_path, lambda0=5)

    with pytest.raises(InputError, match=r"alm\.lambda0 is '0 or a list', but .* with 5\.0"):
        run_alm(tmp_path, lambda0=[5, 7])


def test_a_list_of_lambda0_is_in_the_same_relative_units_as_mu0(tmp_path):
    run_alm(tmp_path, mu0=0.01, alpha=2, lambda0=[0.02], relative=True)

    first_point = alf_ray.export(tmp_path).iloc[0]

    assert first_point.mu > 0.01
    assert first_point["lambda"] == pytest.approx(2 * first_point.mu)


@pytest.mark.parametrize("kind", ["alm", "penalty"])
def test_a_trajectory_goes_on_until_stop_at(tmp_path, kind):
    run_alm(tmp_path, kind=kind, alpha=1.5, stop_at=0.75)

    points = alf_ray.export(tmp_path)

    is_last = points.step == points.groupby("trial").step.transform("max")
    assert list(points.feasibility >= 0.75) == list(is_last)
    assert (points.feasibility[~is_last] > 0).any()


def test_raising_stop_at_continues_the_stored_trajectories(tmp_path):
    run_alm(tmp_path / "grown")
    run_alm(tmp_path / "grown", stop_at=1)
    run_alm(tmp_path / "at once", stop_at=1)

    grown = alf_ray.export(tmp_path / "grown")

    assert grown.mean_objective.equals(alf_ray.export(tmp_path / "at once").mean_objective)


@pytest.mark.parametrize("stop_at", [0, 1.5, "half"])
def test_stop_at_must_be_a_share(tmp_path, stop_at):
    with pytest.raises(InputError, match="stop_at"):
        run_alm(tmp_path, stop_at=stop_at)

    assert not record_lines(tmp_path)


def test_the_tables_and_the_terminal_name_the_start_that_won(tmp_path, capsys):
    results = run_alm(tmp_path, lambda0=[0, 7], stop_at=0.5)
    points = alf_ray.export(tmp_path)
    best = points.assign(loss=-points.mean_feasible_objective, violation=points.mean_violation.abs()).sort_values(
        ["tte_sweeps", "loss", "violation"]
    )
    start = list(best.iloc[0][["mu0", "alpha", "lambda0"]])
    text = "from μ⁰={:g} α={:g} λ⁰={:g}".format(*start)

    for frame in (alf_ray.export(tmp_path, "strategies"), alf_ray.status(tmp_path)):
        assert list(frame.iloc[0][["mu0", "alpha", "lambda0"]]) == start
    for print_results in (show.print_summary, show.status):
        print_results(results)
        assert text in capsys.readouterr().out


def test_the_summary_of_many_instances_still_names_a_start(tmp_path, capsys):
    show.print_summary(run_alm(tmp_path, instances=8, stop_at=0.5))

    assert "alm did best from μ⁰=" in capsys.readouterr().out


def test_trajectories_that_never_moved_lambda_are_counted(tmp_path):
    results = run_alm(tmp_path, mu0=[0.001, 1000], alpha=[1.5, 2])

    [flag] = [flag for flag in finding_for(results, INSTANCE).flags if "step 0" in flag]

    assert flag.startswith("2 of 4 trajectories of alm stopped at step 0")
    assert "smaller μ⁰" in flag
    assert "stop_at" in flag
