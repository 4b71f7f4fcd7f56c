"""Programs and folders from earlier releases must keep working.

Never change what a test here asks for, and never write a fixture again.
"""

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
from alf_ray._analysis.findings import finding_for
from alf_ray._cli.commands import app
from alf_ray._driver.failures import failures
from tests.processes import ROOT, run_cli
from tests.support import record_lines, replace_records, resume_here, run_here

FORMAT_1 = ROOT / "tests/fixtures/format-1"  # an unfinished store as the first release wrote it, with its tables
FORMAT_1_OLD_PYDANTIC = ROOT / "tests/fixtures/format-1-pydantic-2.10"
FORMAT_2 = ROOT / "tests/fixtures/format-2"
FORMAT_3 = ROOT / "tests/fixtures/format-3"  # Commit d9ef616 wrote its folders, recipes, tables and QUBOs.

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
    positional, keyword_only = FUNCTIONS[name].split("*")
    # Each argument is given its own name as its value.
    arguments = positional.split()
    keywords = {keyword: keyword for keyword in keyword_only.split()}

    bound = inspect.signature(getattr(alf_ray, name)).bind(*arguments, **keywords)

    for parameter, value in bound.arguments.items():
        assert value == parameter


@pytest.mark.parametrize("name", COMMANDS)
def test_command_keeps_its_flags(name):
    released_flags = {f"--{flag}" for flag in COMMANDS[name].split()}
    command = get_command(app).commands[name]

    flags = {flag for parameter in command.params for flag in parameter.opts}

    assert released_flags <= flags


def test_tune_keeps_its_help():
    main_help, _ = run_cli("--help")
    tune_help, _ = run_cli("tune", "--help")

    assert "tune" in main_help
    assert "--slack" in tune_help


def test_tune_gives_what_the_first_release_gave():
    profits = [9, 14, 6, 11, 20, 7, 13, 5]
    weights = [[4, 7, 3, 5, 9, 2, 8, 3], [1, 1, 0, 0, 1, 0, 0, 0]]
    problem = alf_ray.Problem.from_arrays(profits, weights, "<=", [20, 1], sense="max")

    tuned = alf_ray.tune(problem, sweeps=50, seed=3)

    assert tuned.mu == pytest.approx(0.09894867037724181)
    assert list(tuned.lambda_) == pytest.approx([2.157204151206848, 1.055381985618273])
    assert tuned.success_probability == pytest.approx(0.78)
    assert tuned.evaluations == 21
    assert tuned.qubo().bqm == alf_ray.to_qubo(problem, tuned.mu, tuned.lambda_).bqm


def assert_finished(folder):
    assert set(alf_ray.status(folder).state) == {"finished"}


# Store format 1


def test_format_1_opens_whole(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "store", tmp_path / "out")

    for table in ("points", "reads", "traces", "solutions"):
        expected = pd.read_parquet(FORMAT_1 / f"{table}.parquet")
        actual = alf_ray.export(folder, table)[expected.columns]
        pd.testing.assert_frame_equal(actual, expected, check_dtype=False)


def test_format_1_resumes_to_the_reads_with_which_its_release_finished_it(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "store", tmp_path / "out")
    before = record_lines(folder)

    resume_here(folder)

    assert record_lines(folder)[: len(before)] == before
    assert len(record_lines(folder)) > len(before)
    assert_finished(folder)
    expected = pd.read_parquet(FORMAT_1 / "finished-reads.parquet")
    expected_identities = expected[["instance", "strategy", "repeat", "trial", "step", "read"]]
    actual = alf_ray.export(folder, "reads")[expected.columns].merge(expected_identities)
    pd.testing.assert_frame_equal(actual, expected, check_dtype=False)


def test_format_1_as_written_under_pydantic_2_10(tmp_path):
    """Its sampler ran a schedule of 12 sweeps, which that release recorded as 1,000."""
    folder = shutil.copytree(FORMAT_1_OLD_PYDANTIC, tmp_path / "out")

    for _ in range(2):  # as it was written, and again after a resume
        points = alf_ray.export(folder)
        assert list(points["lambda"]) == [0, 20, 0, 20]
        assert set(points.sweeps) == {12}
        results = resume_here(folder)

    assert len(record_lines(folder)) == 6
    assert "tte_seconds is too high" in finding_for(results, "generated_8_50_1").flags[0]


# Store format 2, and recipe format 1


def assert_as_format_2(folder, table, strategies=None):
    """Assert that the folder's table is the released one, in all its rows or in those of these strategies."""
    expected = pd.read_parquet(FORMAT_2 / f"{table}.parquet")
    actual = alf_ray.export(folder, table)
    if strategies:
        expected = expected[expected.strategy.isin(strategies)]
        actual = actual[actual.strategy.isin(strategies)]
    assert_same_untimed(actual, expected)


def assert_same_untimed(actual, expected, **tolerance):
    """Compare the columns that the release had, apart from the timings."""
    columns = [column for column in expected if "seconds" not in column]
    actual = actual[columns].reset_index(drop=True)
    expected = expected[columns].reset_index(drop=True)
    pd.testing.assert_frame_equal(actual, expected, check_dtype=False, **tolerance)


def test_format_2_opens_whole_and_its_experiment_file_has_nothing_to_add(tmp_path):
    """The model has a big-M constraint, which that release did not tighten."""
    folder = shutil.copytree(FORMAT_2 / "finished", tmp_path / "out")

    run_here(FORMAT_2 / "sweep.yaml", folder)

    assert record_lines(folder) == record_lines(FORMAT_2 / "finished")
    for table in ("points", "strategies", "solutions"):
        assert_as_format_2(folder, table)


def is_first_point_of_its_search(line):
    record = json.loads(line)["record"]
    return record["trial"] == 0 and record["step"] == 0 and not record["fresh"]


def test_format_2_resumes_with_the_points_that_its_release_asked_for(tmp_path):
    folder = shutil.copytree(FORMAT_2 / "finished", tmp_path / "out")
    replace_records(folder, [line for line in record_lines(folder) if is_first_point_of_its_search(line)])

    resume_here(folder)

    assert_finished(folder)
    reproducible = ["grid", "penalty", "alm", "auto", "random", "alm-random", "vlm", "recipe"]
    for table in ("points", "strategies"):
        assert_as_format_2(folder, table, reproducible)


def test_a_recipe_of_format_1_gives_the_qubo_that_it_gave():
    released = json.loads((FORMAT_2 / "crates-qubo.json").read_text())

    qubo = alf_ray.Recipe.load(FORMAT_2 / "recipe.json").qubo(FORMAT_2 / "crates.lp")

    assert qubo.source == "exact"
    assert qubo.bqm.is_almost_equal(dimod.BinaryQuadraticModel.from_serializable(released))


def test_reads_that_format_2_took_for_feasible_are_pointed_out():
    with pytest.warns(UserWarning, match="judged with too wide a tolerance"):
        alf_ray.export(FORMAT_2 / "misjudged")


# Store format 3, and recipe format 2


def assert_as_format_3(table, name, without=()):
    """Assert that the table is the released one of this name, apart from the strategies in `without`."""
    expected = pd.read_csv(FORMAT_3 / f"{name}.csv")
    actual = pd.read_csv(io.StringIO(table.to_csv(index=False)))  # Through CSV, an undefined value is the same in both.
    expected = expected[~expected.strategy.isin(without)]
    actual = actual[~actual.strategy.isin(without)]
    assert_same_untimed(actual, expected, rtol=1e-9)


def test_format_3_opens_whole(tmp_path):
    folder = shutil.copytree(FORMAT_3 / "finished", tmp_path / "out")
    assert_finished(folder)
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

    results = run_here(FORMAT_3 / "experiment.yaml", out=None)

    assert results.store.folder.samefile(folder)
    assert record_lines(folder) == record_lines(FORMAT_3 / "finished")


def test_format_3_resumes_to_the_tables_of_its_release(tmp_path, monkeypatch):
    """Its release was interrupted in this folder, and resumed a copy. `fit` repeats itself only on one kind of CPU."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    folder = shutil.copytree(FORMAT_3 / "unfinished", tmp_path / "out")
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["settings"]["strategies"]["halving"]["file"] = str(FORMAT_3 / "halving.py")
    (folder / "manifest.json").write_text(json.dumps(manifest))
    before = record_lines(folder)
    assert set(alf_ray.status(folder).state) == {"unfinished"}

    results = resume_here(folder)

    assert not failures(results)
    assert record_lines(folder)[: len(before)] == before
    assert_finished(folder)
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
