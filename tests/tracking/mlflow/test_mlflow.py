"""What the runs in the folder's own MLflow hold."""

import csv
import html
import io

import pytest
from mlflow import MlflowClient

import alf_ray
from alf_ray._samplers.point import Study
from alf_ray._samplers.score import Target
from alf_ray._tracking import tags
from alf_ray._tracking.content import Content, Metric
from alf_ray._tracking.summarise import Summary
from tests.processes import ROOT, run_cli, write_yaml
from tests.support import GRID, assert_mlflow_matches_tables, mlflow_runs, run_here, small_experiment

EXPERIMENT = small_experiment(
    {"grid": GRID, "alm": {"kind": "alm", "mu0": 0.01}, "auto": {"kind": "auto", "max_steps": 8}}
)
ALM_START = {"mu0": 0.01, "alpha": 1.5, "lambda0": 0}
HOSTILE_NAMES = ["<script>", "a'b", "=1+1", "[red]", "$x^$", "../x"]
DESCRIPTION = "mlflow.note.content"


@pytest.fixture(scope="module")
def finished_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run_here(EXPERIMENT, folder, views=True)
    return folder


def test_the_runs_of_points_carry_the_tables_figures(finished_folder):
    assert_mlflow_matches_tables(finished_folder)
    _, _, point_runs = mlflow_runs(finished_folder)

    assert "grid μ=2 λ=30" in {run.info.run_name for run in point_runs}
    for run in point_runs:
        has_success = run.data.metrics["success_probability"] > 0
        assert ("tte_sweeps" in run.data.metrics) == has_success


def test_the_runs_of_studies_carry_the_tables_figures_and_files(finished_folder):
    client, study_runs, _ = mlflow_runs(finished_folder)
    strategies = alf_ray.export(finished_folder, "strategies").set_index("strategy")
    points = alf_ray.export(finished_folder)

    for run in study_runs:
        strategy = run.data.params["strategy"]
        row = strategies.loc[strategy]
        start = {name: value for name, value in run.data.metrics.items() if name in ALM_START}
        assert start == (ALM_START if strategy == "alm" else {})
        assert run.data.metrics.keys() - ALM_START == study_runs[0].data.metrics.keys() - ALM_START
        assert run.data.metrics["tte_sweeps"] == row.tte_sweeps
        assert run.data.metrics["cost_points"] == row.cost_points

        curve = client.get_metric_history(run.info.run_id, "best_tte_sweeps")
        assert max(metric.step for metric in curve) == row.cost_sweeps
        assert min(metric.value for metric in curve) == points[points.strategy == strategy].tte_sweeps.min()

        figures = {artifact.path for artifact in client.list_artifacts(run.info.run_id, "figures")}
        tables = {artifact.path for artifact in client.list_artifacts(run.info.run_id, "tables")}
        assert "figures/map-grid.png" in figures
        assert "figures/cost.pdf" in figures
        assert "tables/points.csv" in tables


def test_one_point_of_the_alm_carries_its_whole_trajectory(finished_folder):
    client, _, point_runs = mlflow_runs(finished_folder)
    points = alf_ray.export(finished_folder)

    alm_runs = [run for run in point_runs if run.data.params["strategy"] == "alm"]
    [last_run] = [run for run in alm_runs if "trajectory_mu" in run.data.metrics]
    history = client.get_metric_history(last_run.info.run_id, "trajectory_lambda")
    lambdas = [metric.value for metric in sorted(history, key=lambda metric: metric.step)]
    assert lambdas == list(points[points.strategy == "alm"]["lambda"])


def test_each_strategy_has_a_run_in_its_colour(finished_folder):
    client, study_runs, point_runs = mlflow_runs(finished_folder)
    experiment_id = study_runs[0].info.experiment_id
    strategy_runs = client.search_runs([experiment_id], "tags.level = 'strategy'", order_by=["metrics.rank"])
    leaderboard = alf_ray.export(finished_folder, "leaderboard")

    rounded_ratios = [float(f"{ratio:.3g}") for ratio in leaderboard.tte_ratio]
    assert [run.info.run_name for run in strategy_runs] == list(leaderboard.strategy)
    assert [run.data.metrics["tte_ratio"] for run in strategy_runs] == rounded_ratios

    all_runs = strategy_runs + study_runs + point_runs
    strategy_colours = {(run.data.params["strategy"], run.data.tags["mlflow.runColor"]) for run in all_runs}
    assert len(strategy_colours) == 3
    assert len({colour for _, colour in strategy_colours}) == 3


def test_keys_and_stamps_are_those_that_releases_have_stored():
    """If one of them changed, the next sync would replace users' runs, and lose the notes on them."""
    study = Study("knapsack", "grid", 0)
    metrics = [Metric("tte_sweeps", 60.0, 3)]
    summary = Summary("key", study, began=0, ended=0, tags={"level": "study"}, extras=metrics)

    assert tags.strategy_key("grid") == "1361506b023de5ed6a7a"
    assert tags.study_key(study) == "ad399a08b83cb2a58a09"
    assert Content("μ's", {"mu": "2.0"}, metrics).stamp() == "08a7f0942cec99c51acf"
    assert summary.extras_stamp() == "3aa12d86632ef0164bf6"
    assert tags.hash_values(Target(optimum=100.0, sign=-1, epsilon=0.01, probability=0.99)) == "049529ca6c47f522f07a"


@pytest.mark.slow
def test_sync_after_a_move_and_after_a_deletion(tmp_path, capsys):
    experiment = small_experiment({"one": {"kind": "grid", "mu": 0.5, "lambda": [10, 20]}}, name="a'b %")
    run_here(experiment, tmp_path / "first #1?", views=True)
    folder = (tmp_path / "first #1?").rename(tmp_path / "second")

    for was_deleted in (False, True):
        alf_ray.sync(folder)

        assert ("experiment was deleted" in capsys.readouterr().err) == was_deleted
        assert_mlflow_matches_tables(folder)
        client, [study_run], _ = mlflow_runs(folder)
        assert client.list_artifacts(study_run.info.run_id, "figures")
        assert str(folder) in study_run.info.artifact_uri
        assert client.get_experiment(study_run.info.experiment_id).name == "a'b %"

        client.delete_experiment(study_run.info.experiment_id)  # for the next round
    assert [path.name for path in tmp_path.iterdir()] == ["second"]


@pytest.mark.slow
def test_only_the_best_points_then_all_with_a_beaten_optimum(tmp_path):
    out = tmp_path / "out"
    only_best = write_yaml(tmp_path / "p.yaml", {"mlflow": {"log": "best"}})
    experiment = small_experiment({"grid": {"kind": "grid", "mu": list(range(500, 515))}})
    experiment["instances"][0]["optimum"] = 100

    first_results = run_here(experiment, out, views=True, conf=only_best)
    _, _, point_runs = mlflow_runs(out)
    assert len(point_runs) == 10
    [name] = first_results.store.instances
    first_optimum = first_results.targets[name].optimum

    experiment["strategies"]["grid"] = GRID
    second_results = run_here(experiment, out, views=True, conf=ROOT / "conf/local.yaml")
    assert second_results.targets[name].optimum > first_optimum
    assert_mlflow_matches_tables(out)


def test_hostile_names_stay_text(tmp_path):
    one_point = {"kind": "grid", "mu": 0.5, "lambda": 20}
    experiment = small_experiment(dict.fromkeys(HOSTILE_NAMES, one_point) | {"../../y": GRID}, name="<script>")
    experiment["instances"][0]["name"] = "../" + " ".join(HOSTILE_NAMES) + "\x1b[31m"
    out = tmp_path / "a/b/out"

    run_here(experiment, out, views=True)

    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert [path for path in files if out not in path.parents] == []

    page = (out / "report.html").read_text()
    terminal_output = run_cli("resume", out).stdout
    assert "<script>" not in page
    assert "\x1b" not in terminal_output
    for name in HOSTILE_NAMES:
        assert name in html.unescape(page)
        assert f"\n  {name} " in terminal_output

    # In CSV, a leading quote keeps a spreadsheet from taking a name for a formula.
    rows = csv.DictReader(io.StringIO(run_cli("export", out).stdout))
    assert {row["strategy"] for row in rows} == {"<script>", "a'b", "'=1+1", "[red]", "$x^$", "../x", "../../y"}
    assert_mlflow_matches_tables(out)


def test_the_description_has_the_answers_unless_the_user_wrote_one(tmp_path):
    run_here(small_experiment({"<b>_": GRID}), tmp_path, views=True, report=False)
    client = MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")
    [experiment] = [experiment for experiment in client.search_experiments() if experiment.name != "Default"]
    assert r"(total): \<b\>\_ is the only strategy" in experiment.tags[DESCRIPTION]

    client.set_experiment_tag(experiment.experiment_id, DESCRIPTION, "mine")
    run_here(small_experiment({"<b>_": GRID, "more": GRID}), tmp_path, views=True, report=False)
    assert client.get_experiment(experiment.experiment_id).tags[DESCRIPTION] == "mine"
