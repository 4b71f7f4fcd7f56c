"""A user's own generator."""

import dataclasses
import json
import re
import shutil

import numpy as np
import pytest

import alf_ray
from alf_ray import InputError, Setting
from alf_ray._driver.drive import failures, resume_sweep
from alf_ray._driver.options import Options
from tests.processes import ROOT, cli, finish, start, wait_for_points, write_sweep
from tests.support import GRID, Mixed, assert_mlflow_level, assert_same_tables, records, run_here, sweep

HERE = Options(progress=False, in_process=True, views=False)
MANUAL = (ROOT / "docs/own-strategy.md").read_text()
ALM = re.search(r"```python\n(.*?)```", MANUAL, re.S)[1]


def custom(function, **keys):
    return {"kind": "custom", "function": function} | keys


def in_file(folder, code, name="mine", others=None, **keys):
    (folder / "bisect.py").write_text(code)  # the name of one of Python's own modules
    return write_sweep(folder / "s.yaml", sweep({"mine": custom(f"bisect.py:{name}", **keys)} | (others or {})))


def test_the_manuals_alm_follows_the_built_in_one(tmp_path):
    path = in_file(tmp_path, ALM, "alm", {"alm": {"kind": "alm", "mu0": 0.001, "repeats": 8}}, mu=0.001, repeats=8)
    run_here(path, tmp_path / "out")
    paths = alf_ray.export(tmp_path / "out").pivot(index=["strategy", "repeat"], columns="step", values="lambda")
    mine, theirs = (paths.dropna(axis=1).loc[label].to_numpy() for label in ("mine", "alm"))
    error = np.sqrt((mine.var(axis=0, ddof=1) + theirs.var(axis=0, ddof=1)) / 8)
    assert mine.shape[1] > 5 and (abs(mine.mean(axis=0) - theirs.mean(axis=0)) <= 4 * error).all()
    assert (error[1:] < 0.05 * theirs.mean(axis=0)[1:]).all()


def test_the_manuals_sweep_file_and_the_examples_run(tmp_path):
    (tmp_path / "mine.py").write_text(ALM)
    (tmp_path / "s.yaml").write_text(re.search(r"```yaml\n(.*?)```", MANUAL, re.S)[1])
    assert not failures(run_here(tmp_path / "s.yaml", tmp_path / "manual"))
    names = ("binary_search", "self_adaptive")
    run_here(sweep({name: custom(f"{ROOT}/examples/{name}.py:{name}") for name in names}), tmp_path / "examples")
    points = alf_ray.export(tmp_path / "examples").groupby("strategy")
    assert (
        points.get_group("self_adaptive").feasibility[-50:].mean()
        > 0.2
        > points.get_group("self_adaptive").feasibility.iloc[0]
    )
    tried = points.get_group("binary_search")
    assert alf_ray.export(tmp_path / "examples", "strategies").mu[0] == tried[tried.feasibility >= 0.5].mu.min()


def test_what_the_generator_is_given(tmp_path):
    model, seen = Mixed(1), []

    def spy(study, *, sweeps):
        points = yield [Setting([1, 2, 3, 4], study.rng.normal(size=4), sweeps=n, reads=8) for n in sweeps]
        seen.extend([study, *points, (yield Setting(np.float32(2)))])
        return Setting(7.5)

    run_here(sweep({"spy": custom(spy, sweeps=[3, 9])}, instances=[model.problem], fresh_reads=0), tmp_path)
    study, first, _, last = seen  # it was run once
    assert (study.problem.digest, study.sweeps, study.reads, study.epsilon) == (model.problem.digest, 60, 16, 0.05)
    assert (list(first.setting.mu), first.setting.sweeps, last.setting.sweeps) == ([1, 2, 3, 4], 3, 60)
    reads = alf_ray.export(tmp_path, "reads").query("step == 0")
    assert list(first.objectives) == list(reads.objective) and list(first.feasible) == list(reads.feasible)
    assert first.mean_residual == pytest.approx(np.mean([json.loads(row) for row in reads.residuals], axis=0))
    assert list(first.violated) == [reads.violated.str.contains(f"c{k}").fillna(False).mean() for k in range(4)]
    [row] = alf_ray.export(tmp_path, "strategies").itertuples()  # a recommendation that was never tried is measured
    assert (row.mu, row.reads, row.cost_points, row.outcome != "unfinished") == (7.5, 16, 3, True)


def test_a_points_setting_can_be_yielded_again_and_changed(tmp_path):
    settings = []

    def repeating(study):
        first = yield Setting([1, 2, 3, 4], 5, sweeps=7, slack="lean")
        again = yield first.setting
        changed = yield dataclasses.replace(again.setting, mu=9)
        settings.extend(point.setting for point in (first, again, changed))
        return changed.setting

    run_here(sweep({"mine": custom(repeating)}, instances=[Mixed(1).problem]), tmp_path)

    first = Setting([1, 2, 3, 4], 5, sweeps=7, slack="lean")
    assert settings == [first, first, Setting(9, 5, sweeps=7, slack="lean")]
    assert alf_ray.export(tmp_path, "strategies").mu[0] == 9


def test_a_strategy_without_a_search(tmp_path):
    def fixed(study):
        return Setting(0.5, 20)
        yield

    run_here(sweep({"fixed": custom(fixed)}), tmp_path, views=True)
    assert alf_ray.export(tmp_path, "leaderboard").solved[0] == 1 and alf_ray.export(tmp_path).empty
    assert "μ=0.5 λ=20" in (tmp_path / "report.html").read_text()


def test_axes_run_it_once_for_each_value(tmp_path):
    def twice(study):
        yield Setting(1)
        return (yield Setting(0.5, 20, sweeps=2 * study.sweeps)).setting

    run_here(sweep({"mine": custom(twice, sweeps=[1, 40], slack="lean")}), tmp_path)
    points = alf_ray.export(tmp_path)
    assert list(points.sweeps) == [1, 2, 40, 80] and set(points.slack) == {"lean"}
    assert alf_ray.export(tmp_path, "strategies").sweeps[0] == 80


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
def test_a_fault_fails_its_study_alone(tmp_path, line, message):
    code = "from alf_ray import Setting\ndef mine(study):\n    yield Setting(2)\n    {}\n"
    path = in_file(tmp_path, code.format(line), others={"grid": GRID}, max_points=5, max_seconds=0.5)
    said = failures(run_here(path, tmp_path / "out"))
    assert re.search(f"the strategy mine failed on generated_30_50_3: .*bisect.py, {message}", said), said
    assert list(alf_ray.status(tmp_path / "out").state) == ["unfinished", "finished"]
    assert len(alf_ray.export(tmp_path / "out", "failures")) == 1 and alf_ray.report(tmp_path / "out").exists
    kept = records(tmp_path / "out")
    (tmp_path / "bisect.py").write_text(code.format("pass"))
    with pytest.warns(UserWarning, match="has been edited"):
        assert not failures(resume_sweep(tmp_path / "out", HERE))
    assert records(tmp_path / "out")[: len(kept)] == kept and alf_ray.export(tmp_path / "out", "failures").empty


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
    with pytest.raises(InputError, match=f"s.yaml, line .*strategies.mine: .*{message}"):
        run_here(in_file(tmp_path, code, **keys), tmp_path / "out")


def test_one_that_is_not_deterministic_is_told_on(tmp_path):
    values = iter(range(1, 99))

    def drifting(study):
        for _ in range(4):
            yield Setting(next(values))

    keys = sweep({"mine": custom(drifting)})
    run_here(keys, tmp_path)
    (tmp_path / "points.jsonl").write_bytes(b"".join(records(tmp_path)[:2]))
    assert "Make the same call again" in failures(resume_sweep(tmp_path, HERE))
    with pytest.warns(UserWarning, match="another setting at step 0 .* not deterministic"):
        run_here(keys, tmp_path)
    assert (
        list(alf_ray.export(tmp_path).mu) == [1, 2, 7, 8]
        and "not deterministic" in alf_ray.report(tmp_path).read_text()
    )


def test_reading_never_runs_it_and_needs_no_file(tmp_path):
    run_here(in_file(tmp_path, ALM, "alm", mu=0.001), out := tmp_path / "out")
    cut = shutil.copytree(out, tmp_path / "cut")
    (cut / "points.jsonl").write_bytes(b"".join(records(out)[:3]))
    (tmp_path / "bisect.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    for folder, state in [(out, "finished"), (cut, "unfinished")]:
        assert alf_ray.status(folder).state[0] == state and len(alf_ray.export(folder, "leaderboard")) == 1
        alf_ray.report(folder)
    assert not (tmp_path / "ran").exists()
    (tmp_path / "bisect.py").unlink()
    assert not failures(resume_sweep(out, HERE)) and "there is no file" in failures(resume_sweep(cut, HERE))


@pytest.mark.slow
def test_killed_and_resumed_on_a_cluster(tmp_path, cluster):
    (tmp_path / "mine.py").write_text(ALM)
    keys = sweep({"mine": custom("mine.py:alm", mu=1e-4, alpha=1.2)}, sampler={"reads": 16, "sweeps": 40_000})
    path = write_sweep(tmp_path / "s.yaml", keys | {"fresh_reads": 16})
    driver = start("run", path, "--out", out := tmp_path / "out", *cluster)
    wait_for_points(out, 4, driver)
    driver.kill()
    finish(driver, code=-9)
    assert alf_ray.status(out).state[0] == "unfinished" and "Warning" not in cli("resume", out, *cluster)[1]
    run_here(path, tmp_path / "unbroken")
    assert_same_tables(out, tmp_path / "unbroken")
    assert_mlflow_level(out)
