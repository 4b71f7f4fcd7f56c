"""A user's own generator runs like a built-in strategy, and its faults are reported with the user's own line."""

import dataclasses
import json
import re
import shutil

import numpy as np
import pytest

import alf_ray
from alf_ray import InputError, Setting
from alf_ray._driver.failures import failures
from tests.processes import ROOT, finish, run_cli, start_cli, wait_for_points, write_yaml
from tests.support import (
    GRID,
    MixedProblem,
    assert_mlflow_matches_tables,
    assert_same_tables,
    record_lines,
    replace_records,
    resume_here,
    run_here,
    small_experiment,
)

MANUAL = (ROOT / "docs/own-strategy.md").read_text()
MANUALS_ALM = re.search(r"```python\n(.*?)```", MANUAL, re.S)[1]
MANUALS_EXPERIMENT = re.search(r"```yaml\n(.*?)```", MANUAL, re.S)[1]
USERS_FILE = "bisect.py"  # This is also the name of one of Python's own modules.


def custom(function, **keys):
    return {"kind": "custom", "function": function} | keys


def write_experiment(folder, code, function="mine", other_strategies=None, **keys):
    """Write the user's file, and an experiment file whose strategy `mine` runs its function. Return the latter."""
    (folder / USERS_FILE).write_text(code)
    strategies = {"mine": custom(f"{USERS_FILE}:{function}", **keys)}
    strategies.update(other_strategies or {})
    return write_yaml(folder / "s.yaml", small_experiment(strategies))


# The manual and the examples


def test_the_manuals_alm_follows_the_built_in_one(tmp_path):
    repeats = 8
    built_in = {"alm": {"kind": "alm", "mu0": 0.001, "repeats": repeats}}
    file = write_experiment(tmp_path, MANUALS_ALM, "alm", other_strategies=built_in, mu=0.001, repeats=repeats)

    run_here(file, tmp_path / "out")

    points = alf_ray.export(tmp_path / "out")
    lambdas = points.pivot(index=["strategy", "repeat"], columns="step", values="lambda")
    lambdas = lambdas.dropna(axis=1)  # Only the steps that every study took remain.
    manuals = lambdas.loc["mine"].to_numpy()  # [repeat, step]
    built_ins = lambdas.loc["alm"].to_numpy()
    difference = manuals.mean(axis=0) - built_ins.mean(axis=0)
    standard_error = np.sqrt((manuals.var(axis=0, ddof=1) + built_ins.var(axis=0, ddof=1)) / repeats)
    assert len(difference) > 5
    assert (abs(difference) <= 4 * standard_error).all()
    assert (standard_error[1:] < 0.05 * built_ins.mean(axis=0)[1:]).all()  # So the comparison is a sharp one.


def test_the_manuals_experiment_file_runs(tmp_path):
    (tmp_path / "mine.py").write_text(MANUALS_ALM)
    (tmp_path / "s.yaml").write_text(MANUALS_EXPERIMENT)

    results = run_here(tmp_path / "s.yaml", tmp_path / "out")

    assert not failures(results)


def run_example(name, folder):
    run_here(small_experiment({name: custom(f"{ROOT}/examples/{name}.py:{name}")}), folder)


def test_the_self_adaptive_example_finds_its_way_to_feasible_reads(tmp_path):
    run_example("self_adaptive", tmp_path)

    feasibility = alf_ray.export(tmp_path).feasibility
    assert feasibility.iloc[0] < 0.2
    assert feasibility.iloc[-50:].mean() > 0.2


def test_the_binary_search_example_recommends_the_least_mu_with_half_its_reads_feasible(tmp_path):
    run_example("binary_search", tmp_path)

    points = alf_ray.export(tmp_path)
    [study] = alf_ray.export(tmp_path, "strategies").itertuples()
    assert study.mu == points[points.feasibility >= 0.5].mu.min()


# What goes out, and what comes back


def test_the_generator_is_given_its_study_and_the_points_that_the_tables_show(tmp_path):
    problem = MixedProblem(1).problem
    received = []

    def spy(study, *, sweeps):
        generation = [Setting([1, 2, 3, 4], study.rng.normal(size=4), sweeps=length, reads=8) for length in sweeps]
        first, _ = yield generation
        last = yield Setting(np.float32(2))
        received.append((study, first, last))
        return Setting(7.5)

    run_here(small_experiment({"spy": custom(spy, sweeps=[3, 9])}, instances=[problem], fresh_reads=0), tmp_path)

    [(study, first, last)] = received  # It ran once, since `sweeps` is its own parameter and so no axis.
    assert study.problem.digest == problem.digest
    assert study.sweeps == 60
    assert study.reads == 16
    assert study.epsilon == 0.05
    assert list(first.setting.mu) == [1, 2, 3, 4]
    assert first.setting.sweeps == 3
    assert last.setting.sweeps == 60

    reads = alf_ray.export(tmp_path, "reads").query("step == 0")
    residuals = [json.loads(cell) for cell in reads.residuals]
    violated_shares = [reads.violated.str.contains(name).fillna(False).mean() for name in ("c0", "c1", "c2", "c3")]
    assert list(first.objectives) == list(reads.objective)
    assert list(first.feasible) == list(reads.feasible)
    assert first.mean_residual == pytest.approx(np.mean(residuals, axis=0))
    assert list(first.violated) == violated_shares

    # A recommendation that was never tried is measured, even with `fresh_reads: 0`.
    [row] = alf_ray.export(tmp_path, "strategies").itertuples()
    assert row.mu == 7.5
    assert row.reads == 16
    assert row.cost_points == 3
    assert row.outcome != "unfinished"


def test_a_points_setting_can_be_yielded_again_and_changed(tmp_path):
    settings = []

    def repeating(study):
        first = yield Setting([1, 2, 3, 4], 5, sweeps=7, slack="lean")
        again = yield first.setting
        changed = yield dataclasses.replace(again.setting, mu=9)
        settings.extend(point.setting for point in (first, again, changed))
        return changed.setting

    run_here(small_experiment({"mine": custom(repeating)}, instances=[MixedProblem(1).problem]), tmp_path)

    first = Setting([1, 2, 3, 4], 5, sweeps=7, slack="lean")
    assert settings == [first, first, Setting(9, 5, sweeps=7, slack="lean")]
    assert alf_ray.export(tmp_path, "strategies").mu[0] == 9


def test_a_strategy_may_recommend_without_a_search(tmp_path):
    def fixed(study):
        return Setting(mu=0.5, lambda_=20)
        yield  # This makes it a generator.

    run_here(small_experiment({"fixed": custom(fixed)}), tmp_path, views=True)

    assert alf_ray.export(tmp_path).empty
    assert alf_ray.export(tmp_path, "leaderboard").solved[0] == 1
    assert "μ=0.5 λ=20" in (tmp_path / "report.html").read_text()


def test_an_axis_runs_the_function_once_for_each_value(tmp_path):
    def then_twice_as_long(study):
        yield Setting(mu=1)
        point = yield Setting(mu=0.5, lambda_=20, sweeps=2 * study.sweeps)
        return point.setting

    run_here(small_experiment({"mine": custom(then_twice_as_long, sweeps=[1, 40], slack="lean")}), tmp_path)

    points = alf_ray.export(tmp_path)
    assert list(points.sweeps) == [1, 2, 40, 80]
    assert set(points.slack) == {"lean"}
    assert alf_ray.export(tmp_path, "strategies").sweeps[0] == 80


# When it goes wrong

CODE_WITH_LINE_4 = """\
from alf_ray import Setting
def mine(study):
    yield Setting(2)
    {}
"""


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1 / 0", "line 4: ZeroDivisionError"),
        ("raise SystemExit(3)", "line 4: SystemExit: 3"),
        ("yield 5", "line 4: it yielded 5, which is not an alf_ray.Setting"),
        ("yield []", r"line 4: it yielded \[\], which is not"),
        ("yield Setting(float('nan'))", "line 4: mu should be finite, and 0 or more, not nan"),
        ("yield Setting([1, 2, 3])", "line 4: .*mu has 3 values, but the model has 1 constraints"),
        ("yield Setting(1, sweeps=2.5)", "line 4: sweeps should be a whole number"),
        ("yield Setting(1, options={'tenure': 5})", "line 4: .*the built-in annealer has no options"),
        ("return 'best'", "line 3: it returned 'best'"),
        ("while True: yield Setting(1)", "line 4: it has not ended after 5 points"),
        ("while True: pass", "line 4: it has yielded nothing for 0.5 s"),
    ],
)
def test_a_fault_fails_its_study_alone_until_it_is_mended(tmp_path, line, message):
    code = CODE_WITH_LINE_4.format(line)
    file = write_experiment(tmp_path, code, other_strategies={"grid": GRID}, max_points=5, max_seconds=0.5)
    out = tmp_path / "out"

    reported = failures(run_here(file, out))

    assert re.search(f"the strategy mine failed on generated_30_50_3: .*bisect.py, {message}", reported), reported
    assert list(alf_ray.status(out).state) == ["unfinished", "finished"]
    assert len(alf_ray.export(out, "failures")) == 1
    assert alf_ray.report(out).exists()

    records_before = record_lines(out)
    (tmp_path / USERS_FILE).write_text(CODE_WITH_LINE_4.format("pass"))
    with pytest.warns(UserWarning, match="has been edited"):
        results = resume_here(out)

    assert not failures(results)
    assert record_lines(out)[: len(records_before)] == records_before
    assert alf_ray.export(out, "failures").empty


@pytest.mark.parametrize(
    ("code", "keys", "message"),
    [
        ("def mine(study:", {}, r"bisect.py, line 1: SyntaxError"),
        ("import nothing_like_it", {}, "bisect.py, line 1: ModuleNotFoundError"),
        ("def mien(study): yield", {}, "no function 'mine'. Did you mean 'mien'"),
        ("def mine(study, steps=1): yield", {"step": 2}, "unexpected keyword argument 'step'"),
        ("def mine(study): yield", {"sweeps": 0.5}, "sweeps: should be a whole number"),
    ],
)
def test_a_function_that_cannot_start_is_bad_input(tmp_path, code, keys, message):
    file = write_experiment(tmp_path, code, **keys)

    with pytest.raises(InputError, match=f"s.yaml, line .*strategies.mine: .*{message}"):
        run_here(file, tmp_path / "out")


def test_a_function_that_is_not_deterministic_is_warned_of_and_keeps_its_stored_points(tmp_path):
    mus = iter(range(1, 99))

    def drifting(study):
        for _ in range(4):
            yield Setting(next(mus))

    experiment = small_experiment({"mine": custom(drifting)})
    run_here(experiment, tmp_path)
    replace_records(tmp_path, record_lines(tmp_path)[:2])
    assert "Make the same call again" in failures(resume_here(tmp_path))  # The folder does not hold the function.

    with pytest.warns(UserWarning, match="another setting at step 0 .* not deterministic"):
        run_here(experiment, tmp_path)

    assert list(alf_ray.export(tmp_path).mu) == [1, 2, 7, 8]  # The replay asked for 5 and 6, and was sent 1 and 2.
    assert "not deterministic" in alf_ray.report(tmp_path).read_text()


# Reading and resuming


@pytest.fixture
def finished_and_unfinished(tmp_path):
    """Return two output folders of the manual's ALM, whose file is USERS_FILE in `tmp_path`."""
    finished = tmp_path / "finished"
    run_here(write_experiment(tmp_path, MANUALS_ALM, "alm", mu=0.001), finished)
    unfinished = shutil.copytree(finished, tmp_path / "unfinished")
    replace_records(unfinished, record_lines(finished)[:3])
    return finished, unfinished


def test_reading_a_folder_never_runs_the_users_file(tmp_path, finished_and_unfinished):
    finished, unfinished = finished_and_unfinished
    evidence = tmp_path / "ran"
    (tmp_path / USERS_FILE).write_text(f"open({str(evidence)!r}, 'w')")

    for folder, state in [(finished, "finished"), (unfinished, "unfinished")]:
        assert alf_ray.status(folder).state[0] == state
        assert len(alf_ray.export(folder, "leaderboard")) == 1
        alf_ray.report(folder)

    assert not evidence.exists()


def test_only_an_unfinished_study_needs_the_users_file_to_resume(tmp_path, finished_and_unfinished):
    finished, unfinished = finished_and_unfinished
    (tmp_path / USERS_FILE).unlink()

    assert not failures(resume_here(finished))
    assert "there is no file" in failures(resume_here(unfinished))


@pytest.mark.slow
def test_a_run_that_is_killed_on_a_cluster_resumes_to_the_tables_of_an_unbroken_one(tmp_path, cluster):
    (tmp_path / "mine.py").write_text(MANUALS_ALM)
    strategies = {"mine": custom("mine.py:alm", mu=1e-4, alpha=1.2)}
    file = write_yaml(
        tmp_path / "s.yaml", small_experiment(strategies, sampler={"reads": 16, "sweeps": 40_000}, fresh_reads=16)
    )
    out = tmp_path / "out"
    driver = start_cli("run", file, "--out", out, *cluster)
    wait_for_points(out, 4, driver)
    driver.kill()
    finish(driver, code=-9)
    assert alf_ray.status(out).state[0] == "unfinished"

    _, stderr = run_cli("resume", out, *cluster)

    assert "Warning" not in stderr
    run_here(file, tmp_path / "unbroken")
    assert_same_tables(out, tmp_path / "unbroken")
    assert_mlflow_matches_tables(out)
