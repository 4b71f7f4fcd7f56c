"""Programs and folders from earlier releases. Never change what a test here asks for, nor write a fixture again."""

import inspect
import io
import json
import shutil
import sys

import dimod
import pandas as pd
import pytest
from typer.main import get_command

import alf_ray
from alf_ray._analysis.findings import find
from alf_ray._cli.commands import app
from alf_ray._driver.drive import failures, resume_sweep
from alf_ray._driver.options import Options
from tests.processes import ROOT, cli
from tests.support import records, run_here

HERE = Options(progress=False, in_process=True, views=False)
# Arguments before the * may be given by position.
FUNCTIONS = {
    "run": "sweep out * conf address workers overrides progress",
    "resume": "folder * conf address workers progress",
    "status": "folder *",
    "export": "folder table * epsilon",
    "report": "folder * epsilon",
    "sync": "folder * conf progress",
    "tune": "problem * sweeps slack sense optimum epsilon seed sampler out progress",
    "to_qubo": "problem mu lambda_ *",
    "read_problem": "source * sense",
}
COMMANDS = {
    "init": "",
    "tune": "sweeps slack sense optimum epsilon seed out json",
    "run": "out conf address workers set dry-run",
    "resume": "conf address workers",
    "status": "",
    "export": "table epsilon output",
    "report": "epsilon",
    "ui": "port",
    "sync": "conf",
    "inspect": "sense json",
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_function_keeps_its_arguments(name):
    positional, keywords = (part.split() for part in FUNCTIONS[name].split("*"))
    bound = inspect.signature(getattr(alf_ray, name)).bind(*positional, **{word: word for word in keywords})
    assert all(key == value for key, value in bound.arguments.items())


def test_commands_keep_their_flags_and_their_help():
    commands = get_command(app).commands
    for name, flags in COMMANDS.items():
        assert {f"--{flag}" for flag in flags.split()} <= {flag for one in commands[name].params for flag in one.opts}
    assert "tune" in cli("--help")[0] and "--slack" in cli("tune", "--help")[0]


def test_tune_gives_what_the_first_release_gave():
    problem = alf_ray.Problem.from_arrays(
        [9, 14, 6, 11, 20, 7, 13, 5], [[4, 7, 3, 5, 9, 2, 8, 3], [1, 1, 0, 0, 1, 0, 0, 0]], "<=", [20, 1], sense="max"
    )
    tuned = alf_ray.tune(problem, sweeps=50, seed=3)
    released = (0.09894867037724181, 2.157204151206848, 1.055381985618273, 0.78, 21)
    assert (tuned.mu, *tuned.lambda_, tuned.success_probability, tuned.evaluations) == pytest.approx(released)
    assert tuned.qubo().bqm == alf_ray.to_qubo(problem, tuned.mu, tuned.lambda_).bqm


def test_format_1_opens_whole_and_resumes(tmp_path):
    """The fixture is an unfinished store as the first release wrote it."""
    fixture = ROOT / "tests/fixtures/format-1"
    folder = shutil.copytree(fixture / "store", tmp_path / "out")
    for table in ("points", "reads", "traces", "solutions"):
        expected = pd.read_parquet(fixture / f"{table}.parquet")
        pd.testing.assert_frame_equal(alf_ray.export(folder, table)[expected.columns], expected, check_dtype=False)
    before = records(folder)
    resume_sweep(folder, HERE)
    assert records(folder)[: len(before)] == before and len(records(folder)) > len(before)
    assert set(alf_ray.status(folder).state) == {"finished"}
    # As the first release itself finished it.
    expected = pd.read_parquet(fixture / "finished-reads.parquet")
    order = ["instance", "strategy", "repeat", "trial", "step", "read"]
    found = alf_ray.export(folder, "reads")[expected.columns].merge(expected[order])
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


def test_format_1_as_written_under_pydantic_2_10(tmp_path):
    """Its sampler ran a schedule of 12 sweeps, which that release recorded as 1,000."""
    folder = shutil.copytree(ROOT / "tests/fixtures/format-1-pydantic-2.10", tmp_path / "out")
    for _ in range(2):
        points = alf_ray.export(folder)
        assert list(points["lambda"]) == [0, 20, 0, 20] and set(points.sweeps) == {12}
        results = resume_sweep(folder, HERE)
    assert len(records(folder)) == 6
    assert "tte_seconds is too high" in find(results, "generated_8_50_1").flags[0]


FORMAT_2 = ROOT / "tests/fixtures/format-2"


def assert_as_released(folder, table, strategies=None):
    expected, found = pd.read_parquet(FORMAT_2 / f"{table}.parquet"), alf_ray.export(folder, table)
    columns = [name for name in expected if "seconds" not in name]
    found, expected = (one[one.strategy.isin(strategies or set(one.strategy))][columns] for one in (found, expected))
    pd.testing.assert_frame_equal(found.reset_index(drop=True), expected.reset_index(drop=True), check_dtype=False)


def test_format_2_opens_whole_and_its_sweep_file_has_nothing_to_add(tmp_path):
    """The model has a big-M row, which that release did not tighten."""
    folder = shutil.copytree(FORMAT_2 / "finished", tmp_path / "out")
    run_here(FORMAT_2 / "sweep.yaml", folder)
    assert records(folder) == records(FORMAT_2 / "finished")
    for table in ("points", "strategies", "solutions"):
        assert_as_released(folder, table)


def test_format_2_resumes_with_the_points_that_its_release_asked_for(tmp_path):
    folder = shutil.copytree(FORMAT_2 / "finished", tmp_path / "out")
    first = [line for line in records(folder) if b'"step":0,' in line and b'"trial":0,' in line]
    (folder / "points.jsonl").write_bytes(b"".join(line for line in first if b'"fresh":false' in line))
    resume_sweep(folder, HERE)
    assert set(alf_ray.status(folder).state) == {"finished"}
    for table in ("points", "strategies"):
        assert_as_released(folder, table, ["grid", "penalty", "alm", "auto", "random", "alm-random", "vlm", "recipe"])


def test_a_recipe_of_format_1_gives_the_qubo_that_it_gave():
    qubo = alf_ray.Recipe.load(FORMAT_2 / "recipe.json").qubo(FORMAT_2 / "crates.lp")
    released = dimod.BinaryQuadraticModel.from_serializable(json.loads((FORMAT_2 / "crates-qubo.json").read_text()))
    assert qubo.source == "exact" and qubo.bqm.is_almost_equal(released)


def test_reads_that_format_2_took_for_feasible_are_pointed_out():
    with pytest.warns(UserWarning, match="judged with too wide a tolerance"):
        alf_ray.export(FORMAT_2 / "misjudged")


FORMAT_3 = ROOT / "tests/fixtures/format-3"  # commit d9ef616 wrote its folders, recipes, tables and QUBOs


def assert_as_format_3(found, name, without=()):
    """Both pass through CSV, so that an undefined value is the same in each."""
    tables = [pd.read_csv(FORMAT_3 / f"{name}.csv"), pd.read_csv(io.StringIO(found.to_csv(index=False)))]
    columns = [column for column in tables[0] if "seconds" not in column]
    expected, found = (table[~table.strategy.isin(without)][columns].reset_index(drop=True) for table in tables)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-9)


def test_format_3_opens_whole(tmp_path):
    folder = shutil.copytree(FORMAT_3 / "finished", tmp_path / "out")
    assert set(alf_ray.status(folder).state) == {"finished"}
    for table in ("points", "strategies", "solutions"):
        assert_as_format_3(alf_ray.export(folder, table), table)
    for by in ("tuned", "unseen"):
        assert_as_format_3(alf_ray.export(folder, "leaderboard", by=by), f"leaderboard-{by}")
    assert len(alf_ray.export(folder, "leaderboard", by="total")) == 10


@pytest.mark.filterwarnings("error:.*(has been edited|holds the experiment)")
def test_format_3_is_found_by_its_experiment_file_which_has_nothing_to_add(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    folder = shutil.copytree(FORMAT_3 / "finished", tmp_path / "results/loading")
    assert run_here(FORMAT_3 / "experiment.yaml", None).store.folder.samefile(folder)
    assert records(folder) == records(FORMAT_3 / "finished")


def test_format_3_resumes_to_the_tables_of_its_release(tmp_path, monkeypatch):
    """Its release was interrupted in this folder, and resumed a copy. `fit` repeats itself only on one kind of CPU."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    folder = shutil.copytree(FORMAT_3 / "unfinished", tmp_path / "out")
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["settings"]["strategies"]["halving"]["file"] = str(FORMAT_3 / "halving.py")
    (folder / "manifest.json").write_text(json.dumps(manifest))
    before = records(folder)
    assert set(alf_ray.status(folder).state) == {"unfinished"}
    assert not failures(resume_sweep(folder, HERE))
    assert records(folder)[: len(before)] == before
    assert set(alf_ray.status(folder).state) == {"finished"}
    for table in ("points", "strategies", "solutions"):
        assert_as_format_3(alf_ray.export(folder, table), table, without=["fit"])


@pytest.mark.parametrize(
    ("recipe", "model"),
    [
        ("van-recipe.json", "van.lp"),
        ("van-recipe.json", "barge.lp"),
        ("family-recipe.json", "truck.lp"),
        ("family-recipe.json", "barge.lp"),
    ],
)
def test_a_recipe_of_format_2_gives_the_qubo_that_it_gave(recipe, model):
    """Neither recipe was fitted on barge.lp."""
    released = json.loads((FORMAT_3 / "qubos.json").read_text())[f"{recipe} {model}"]
    qubo = alf_ray.Recipe.load(FORMAT_3 / recipe).qubo(FORMAT_3 / model)
    assert qubo.source == released["source"]
    assert qubo.bqm.is_almost_equal(dimod.BinaryQuadraticModel.from_serializable(released["bqm"]))
    assert qubo.schedule["num_sweeps"] == released["schedule"]["num_sweeps"]
    assert list(qubo.schedule["beta_range"]) == pytest.approx(released["schedule"]["beta_range"])
