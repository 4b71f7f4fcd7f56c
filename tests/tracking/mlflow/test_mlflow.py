import csv
import html
import io

import pytest
from mlflow import MlflowClient

import alf_ray
from tests.processes import ROOT, cli, write_sweep
from tests.support import GRID, assert_mlflow_level, mlflow_runs, run_here, sweep

HOSTILE = ["<script>", "a'b", "=1+1", "[red]", "$x^$", "../x"]
KEYS = sweep({"grid": GRID, "alm": {"kind": "alm", "mu0": 0.01}, "auto": {"kind": "auto", "max_steps": 8}})


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run_here(KEYS, folder, views=True)
    return folder


def test_runs_carry_the_tables_figures(finished):
    assert_mlflow_level(finished)
    client, parents, children = mlflow_runs(finished)
    assert "grid μ=2 λ=30" in {run.info.run_name for run in children}
    strategies, points = alf_ray.export(finished, "strategies").set_index("strategy"), alf_ray.export(finished)
    for parent in parents:
        row, run_id = strategies.loc[parent.data.params["strategy"]], parent.info.run_id
        assert set(parent.data.metrics) == set(parents[0].data.metrics)
        assert (parent.data.metrics["tte_sweeps"], parent.data.metrics["cost_points"]) == (
            row.tte_sweeps,
            row.cost_points,
        )
        curve = client.get_metric_history(run_id, "best_tte_sweeps")
        assert max(metric.step for metric in curve) == row.cost_sweeps
        assert min(metric.value for metric in curve) == points[points.strategy == row.name].tte_sweeps.min()
        kept = {item.path for folder in ("figures", "tables") for item in client.list_artifacts(run_id, folder)}
        assert {"figures/map-grid.png", "figures/cost.pdf", "tables/points.csv"} <= kept
    assert all(("tte_sweeps" in run.data.metrics) == (run.data.metrics["success_probability"] > 0) for run in children)
    [last] = [r for r in children if r.data.params["strategy"] == "alm" and "trajectory_mu" in r.data.metrics]
    steps = sorted((m.step, m.value) for m in client.get_metric_history(last.info.run_id, "trajectory_lambda"))
    assert [value for _, value in steps] == list(points[points.strategy == "alm"]["lambda"])


@pytest.mark.slow
def test_sync_after_a_move_and_a_deletion(tmp_path, capsys):
    keys = sweep({"one": {"kind": "grid", "mu": 0.5, "lambda": [10, 20]}}, name="a'b %")
    run_here(keys, tmp_path / "first #1?", views=True)
    folder = (tmp_path / "first #1?").rename(tmp_path / "second")
    for deleted in (False, True):
        alf_ray.sync(folder)
        assert ("experiment was deleted" in capsys.readouterr().err) == deleted
        assert_mlflow_level(folder)
        client, [parent], _ = mlflow_runs(folder)
        assert client.list_artifacts(parent.info.run_id, "figures") and str(folder) in parent.info.artifact_uri
        assert client.get_experiment(parent.info.experiment_id).name == "a'b %"
        client.delete_experiment(parent.info.experiment_id)
    assert [path.name for path in tmp_path.iterdir()] == ["second"]


@pytest.mark.slow
def test_only_the_best_points_then_all_with_a_beaten_optimum(tmp_path):
    profile, out = write_sweep(tmp_path / "p.yaml", {"mlflow": {"log": "best"}}), tmp_path / "out"
    keys = sweep({"grid": {"kind": "grid", "mu": list(range(500, 515))}})
    keys["instances"][0]["optimum"] = 100
    poor = run_here(keys, out, views=True, conf=profile).targets
    assert len(mlflow_runs(out)[2]) == 10
    keys["strategies"]["grid"] = GRID
    assert run_here(keys, out, views=True, conf=ROOT / "conf/local.yaml").targets != poor
    assert_mlflow_level(out)


def test_hostile_names_stay_text(tmp_path):
    point = {"kind": "grid", "mu": 0.5, "lambda": 20}
    keys = sweep(dict.fromkeys(HOSTILE, point) | {"../../y": GRID}, name="<script>")
    keys["instances"][0]["name"] = "../" + " ".join(HOSTILE) + "\x1b[31m"
    out = tmp_path / "a/b/out"
    run_here(keys, out, views=True)
    assert all(out in path.parents for path in tmp_path.rglob("*") if path.is_file())
    page = (out / "report.html").read_text()
    assert "<script>" not in page and all(name in html.unescape(page) for name in HOSTILE)
    shown = cli("resume", out)[0]
    assert all(f"\n  {name} " in shown for name in HOSTILE) and "\x1b" not in shown
    cells = {row["strategy"] for row in csv.DictReader(io.StringIO(cli("export", out)[0]))}
    assert cells == {*HOSTILE, "../../y", "'=1+1"} - {"=1+1"}
    assert_mlflow_level(out)


def test_each_strategy_has_a_run_in_its_colour(finished):
    client, parents, children = mlflow_runs(finished)
    runs = client.search_runs([parents[0].info.experiment_id], "tags.level = 'strategy'", order_by=["metrics.rank"])
    board = alf_ray.export(finished, "leaderboard")
    assert [(run.info.run_name, run.data.metrics["tte_ratio"]) for run in runs] == list(
        zip(board.strategy, [float(f"{ratio:.3g}") for ratio in board.tte_ratio], strict=True)
    )
    colours = {(run.data.params["strategy"], run.data.tags["mlflow.runColor"]) for run in runs + parents + children}
    assert len(colours) == len({colour for _, colour in colours}) == 3


def test_the_description_has_the_answers_unless_the_user_wrote_one(tmp_path):
    run_here(sweep({"<b>_": GRID}), tmp_path, views=True, report=False)
    client = MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")
    [experiment] = [one for one in client.search_experiments() if one.name != "Default"]
    assert r"(total): \<b\>\_ is the only strategy" in experiment.tags["mlflow.note.content"]
    client.set_experiment_tag(experiment.experiment_id, "mlflow.note.content", "mine")
    run_here(sweep({"<b>_": GRID, "more": GRID}), tmp_path, views=True, report=False)
    assert client.get_experiment(experiment.experiment_id).tags["mlflow.note.content"] == "mine"
