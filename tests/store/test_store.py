import json
import shutil

import pandas as pd
import pytest

import alf_ray
from alf_ray import InputError, RunError
from alf_ray._analysis import fresh_reads
from alf_ray._analysis.findings import find
from alf_ray._analysis.results import Results
from alf_ray._driver.drive import resume_sweep
from alf_ray._driver.options import Options
from alf_ray._store.store import Store, driving
from tests.support import GRID, SIX, TPE, assert_same_tables, records, run_here, sweep, untimed

HERE = Options(progress=False, in_process=True, views=False)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    run_here(sweep({"grid": GRID, "tpe": TPE}), folder)
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "out")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock"}


@pytest.mark.parametrize("tail", [lambda line: line[:-1], lambda line: line[:40], lambda line: b"\0" * 99 + b"\n"])
def test_torn_last_record_is_computed_again(folder, original, tail):
    lines = records(folder)
    (folder / "points.jsonl").write_bytes(b"".join(lines[:-1]) + tail(lines[-1]))
    assert not fresh_reads.finished(Results(Store(folder)))
    resume_sweep(folder, HERE)
    assert_same_tables(folder, original)
    assert len(records(folder)) == len(lines)


@pytest.mark.parametrize("line", [3, -2])
@pytest.mark.parametrize("damage", [lambda line: line.replace(b'"mu":', b'"mu":1'), lambda line: line[:-1]])
def test_damage_in_the_middle_is_reported_and_left_alone(folder, line, damage):
    lines = records(folder)
    lines[line] = damage(lines[line])
    (folder / "points.jsonl").write_bytes(b"".join(lines))
    before = contents(folder)
    for action in (alf_ray.export, alf_ray.status, alf_ray.resume):
        with pytest.raises(RunError, match=f"points.jsonl, line {line % len(lines) + 1}: .*damaged"):
            action(folder)
    assert contents(folder) == before


@pytest.mark.parametrize("strategy", [GRID, {"kind": "alm", "mu0": 0.01, "alpha": 1.2}, {"kind": "auto"}])
def test_deleted_line_is_computed_again(tmp_path, strategy):
    for name in "ab":
        run_here(sweep({"s": strategy}), tmp_path / name)
    lines = records(tmp_path / "a")
    (tmp_path / "a/points.jsonl").write_bytes(b"".join(lines[:1] + lines[2:]))
    resume_sweep(tmp_path / "a", HERE)
    assert_same_tables(tmp_path / "a", tmp_path / "b")


def test_growing_computes_only_what_is_new(tmp_path):
    strategies = {"grid": GRID, "alm": {"kind": "alm", "mu0": 0.001, "max_steps": 2}}
    run_here(sweep(strategies), tmp_path / "grown")
    before = records(tmp_path / "grown")
    larger = sweep(
        {"grid": GRID | {"mu": [0.1, 0.5, 2]}, "alm": {"kind": "alm", "mu0": [1, 0.001]}, "auto": {"kind": "auto"}}
    )
    larger["instances"].append({"generate": {"items": 12}})
    larger["strategies"]["grid"]["repeats"] = 2
    run_here(larger, tmp_path / "grown")
    run_here(larger, tmp_path / "whole")
    after = records(tmp_path / "grown")
    assert after[: len(before)] == before
    order = ["instance", "strategy", "repeat", "mu0", "mu", "lambda", "step"]
    grown, whole = (
        untimed(tmp_path / name).drop(columns="trial").sort_values(order, ignore_index=True)
        for name in ("grown", "whole")
    )
    pd.testing.assert_frame_equal(grown, whole)
    assert sum(not json.loads(line)["record"]["fresh"] for line in after) == len(whole)


def test_values_taken_out_of_a_grid_are_kept_and_flagged(folder):
    results = run_here(sweep({"grid": GRID | {"mu": 2}}), folder)
    assert "3 stored trials of grid are no longer" in find(results, "generated_30_50_3").flags[0]


def test_more_trials_and_a_dropped_strategy(folder):
    run_here(sweep({"tpe": TPE | {"trials": 17}}), folder)
    assert alf_ray.export(folder).strategy.value_counts().to_dict() == {"tpe": 17, "grid": 6}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 2}, "seed is 2, but .* with 1"),
        ({"sampler": {"reads": 17, "sweeps": 60}}, "sampler.reads is 17, but .* with 16"),
        ({"sampler": {"reads": 16}}, "sampler.sweeps is 1000, but .* with 60"),
        ({"formulation": {"slack": "none"}}, "formulation.slack is 'none', but .* with 'log'"),
        ({"epsilon": 0.01}, "epsilon is 0.01, but .* with 0.05"),
        ({"strategies": {"grid": {"kind": "auto"}}}, "strategies.grid.kind is 'auto'"),
        ({"strategies": {"tpe": TPE | {"lambda": {"low": 0, "high": 9}}}}, "strategies.tpe.lambda.high is 9"),
        ({"instances": [{"generate": {"items": 9}, "name": "generated_30_50_3"}]}, "content"),
    ],
)
def test_incomparable_change_is_refused(folder, change, message):
    before = contents(folder)
    with pytest.raises(InputError, match=message):
        run_here(sweep({"grid": GRID, "tpe": TPE}) | change, folder)
    assert contents(folder) == before


def test_sweep_without_a_finished_point_may_change_freely(tmp_path):
    sampler = {"kind": "dimod", "class": "dwave.samplers.TabuSampler", "reads": 2, "options": {"timeout": "soon"}}
    run_here(sweep(sampler=sampler), tmp_path)
    assert len(alf_ray.export(tmp_path, "failures")) == 6
    run_here(sweep({"other": GRID}, seed=2), tmp_path)
    assert list(alf_ray.status(tmp_path).strategy) == ["other"] and len(alf_ray.export(tmp_path)) == 6


def test_edited_instance_file_is_refused_but_resume_needs_no_file(tmp_path):
    path = tmp_path / "six.txt"
    path.write_text(SIX)
    run_here(sweep(instances=[path]), tmp_path / "out")
    path.write_text(SIX.replace("31", "32").replace("six", "other"))
    with pytest.raises(InputError, match=r"content \(digest\) of .*six.txt"):
        run_here(sweep(instances=[path]), tmp_path / "out")
    path.unlink()
    (tmp_path / "out/points.jsonl").unlink()
    resume_sweep(tmp_path / "out", HERE)
    assert len(alf_ray.export(tmp_path / "out")) == 6


def test_newer_format_is_refused_untouched(folder):
    (folder / "driver.lock").unlink(missing_ok=True)
    (folder / "manifest.json").write_text('{"format": 4}')
    before = sorted(folder.rglob("*")), contents(folder)
    for action in (alf_ray.resume, alf_ray.export, alf_ray.sync, alf_ray.report, lambda out: alf_ray.run(sweep(), out)):
        with pytest.raises(InputError, match="format 4.*Upgrade"):
            action(folder)
    assert (sorted(folder.rglob("*")), contents(folder)) == before


def test_second_driver_is_refused(folder):
    with driving(folder), pytest.raises(InputError, match="in use"):
        alf_ray.resume(folder)


def test_seconds_are_calibrated_once(tmp_path):
    run_here(sweep(sampler={"reads": 16, "seconds": 0.0005}), tmp_path)
    run_here(sweep({"more": GRID}, sampler={"reads": 16, "seconds": 0.0005}), tmp_path)
    points = alf_ray.export(tmp_path)
    assert len(points) == 12 and points.sweeps.nunique() == 1 and points.sweeps[0] > 1


def test_beaten_optimum_and_another_epsilon_rescore(tmp_path, original):
    run_here(sweep(instances=[sweep()["instances"][0] | {"optimum": 100}]), tmp_path)
    points, reads = alf_ray.export(tmp_path, epsilon=0.2), alf_ray.export(tmp_path, "reads")
    best = points.optimum[0]
    assert best >= points.best_incumbent.max() > 100 and set(points.optimum_source) == {"best-found"}
    expected = (reads.feasible & (reads.objective >= 0.8 * best)).groupby(reads.trial).mean()
    assert list(points.success_probability) == list(expected)
    assert alf_ray.export(tmp_path, "traces")["mean"].max() <= 1


def test_two_kernels_are_never_mixed_silently(tmp_path, monkeypatch, capsys):
    run_here(sweep(), tmp_path)
    monkeypatch.setattr("alf_ray._samplers.numba_sa.annealer.ENGINE", "builtin/next")
    run_here(sweep({"grid": GRID | {"mu": [9]}}), tmp_path)
    assert "builtin/next" in capsys.readouterr().err
    assert alf_ray.export(tmp_path).engine.nunique() == 2
