"""An output folder survives damage, grows with its experiment, and never mixes points that cannot be compared."""

import shutil
from functools import partial

import pandas as pd
import pytest

import alf_ray
from alf_ray import InputError, RunError
from alf_ray._analysis.findings import finding_for
from alf_ray._analysis.results import Results
from alf_ray._analysis.summarising import is_experiment_finished
from alf_ray._store.store import Store, driver_lock
from tests.support import (
    GRID,
    SIX_ITEM_KNAPSACK,
    TPE,
    assert_same_tables,
    count_search_records,
    record_lines,
    replace_records,
    resume_here,
    run_here,
    small_experiment,
    untimed_table,
)

GRID_POINTS = 6


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Return a finished folder, which no test changes."""
    folder = tmp_path_factory.mktemp("original")
    run_here(small_experiment({"grid": GRID, "tpe": TPE}), folder)
    return folder


@pytest.fixture
def folder(original, tmp_path):
    """Return a copy of the finished folder."""
    return shutil.copytree(original, tmp_path / "out")


def file_contents(folder):
    """Return the bytes of every file but the lock, by path."""
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock"}


# Damage


def without_line_end(line):
    return line[:-1]


def cut_short(line):
    return line[:40]


def zeroed(line):
    return b"\0" * 99 + b"\n"


def with_another_mu(line):
    return line.replace(b'"mu":', b'"mu":1')


@pytest.mark.parametrize("tear", [without_line_end, cut_short, zeroed])
def test_a_torn_last_record_is_computed_again(folder, original, tear):
    lines = record_lines(folder)
    lines[-1] = tear(lines[-1])
    replace_records(folder, lines)
    assert not is_experiment_finished(Results(Store(folder)))

    resume_here(folder)

    assert_same_tables(folder, original)
    assert len(record_lines(folder)) == len(lines)


@pytest.mark.parametrize("index", [3, -2])
@pytest.mark.parametrize("damage", [with_another_mu, without_line_end])
def test_damage_in_the_middle_is_reported_and_left_alone(folder, index, damage):
    lines = record_lines(folder)
    lines[index] = damage(lines[index])
    replace_records(folder, lines)
    line_number = index % len(lines) + 1
    before = file_contents(folder)

    for command in (alf_ray.export, alf_ray.status, alf_ray.resume):
        with pytest.raises(RunError, match=f"points.jsonl, line {line_number}: .*damaged"):
            command(folder)

    assert file_contents(folder) == before


@pytest.mark.parametrize("strategy", [GRID, {"kind": "alm", "mu0": 0.01, "alpha": 1.2}, {"kind": "auto"}])
def test_a_deleted_line_is_computed_again(tmp_path, strategy):
    edited = tmp_path / "edited"
    intact = tmp_path / "intact"
    run_here(small_experiment({"s": strategy}), edited)
    run_here(small_experiment({"s": strategy}), intact)
    lines = record_lines(edited)
    del lines[1]
    replace_records(edited, lines)

    resume_here(edited)

    assert_same_tables(edited, intact)


# Growing


def points_by_setting(folder):
    """Return the points without their trials' numbers, which depend on the order in which the experiment grew."""
    order = ["instance", "strategy", "repeat", "mu0", "mu", "lambda", "step"]
    return untimed_table(folder).drop(columns="trial").sort_values(order, ignore_index=True)


def test_growing_computes_only_what_is_new(tmp_path):
    smaller = small_experiment({"grid": GRID, "alm": {"kind": "alm", "mu0": 0.001, "max_steps": 2}})
    larger = small_experiment(
        {
            "grid": GRID | {"mu": [0.1, 0.5, 2], "repeats": 2},
            "alm": {"kind": "alm", "mu0": [1, 0.001]},
            "auto": {"kind": "auto"},
        }
    )
    larger["instances"].append({"generate": {"items": 12}})
    grown = tmp_path / "grown"
    run_here(smaller, grown)
    before = record_lines(grown)

    run_here(larger, grown)

    at_once = tmp_path / "at-once"
    run_here(larger, at_once)
    expected_points = points_by_setting(at_once)
    assert record_lines(grown)[: len(before)] == before
    pd.testing.assert_frame_equal(points_by_setting(grown), expected_points)
    assert count_search_records(grown) == len(expected_points)


def test_values_taken_out_of_a_grid_are_kept_and_flagged(folder):
    results = run_here(small_experiment({"grid": GRID | {"mu": 2}}), folder)

    assert "3 stored trials of grid are no longer" in finding_for(results, "generated_30_50_3").flags[0]


def test_one_strategy_gains_trials_while_a_dropped_one_keeps_its_points(folder):
    run_here(small_experiment({"tpe": TPE | {"trials": 17}}), folder)

    point_counts = alf_ray.export(folder).strategy.value_counts().to_dict()
    assert point_counts == {"tpe": 17, "grid": GRID_POINTS}


def test_the_sweeps_for_a_length_in_seconds_are_measured_only_once(tmp_path):
    sampler = {"reads": 16, "seconds": 0.0005}
    run_here(small_experiment(sampler=sampler), tmp_path)

    run_here(small_experiment({"more": GRID}, sampler=sampler), tmp_path)

    points = alf_ray.export(tmp_path)
    assert len(points) == 2 * GRID_POINTS
    assert points.sweeps.nunique() == 1
    assert points.sweeps[0] > 1


# Changes that would make points incomparable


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
def test_an_incomparable_change_is_refused(folder, change, message):
    before = file_contents(folder)

    with pytest.raises(InputError, match=message):
        run_here(small_experiment({"grid": GRID, "tpe": TPE}) | change, folder)

    assert file_contents(folder) == before


def test_an_experiment_without_a_finished_point_may_change_freely(tmp_path):
    failing = {"kind": "dimod", "class": "dwave.samplers.TabuSampler", "reads": 2, "options": {"timeout": "soon"}}
    run_here(small_experiment(sampler=failing), tmp_path)
    assert len(alf_ray.export(tmp_path, "failures")) == GRID_POINTS

    run_here(small_experiment({"other": GRID}, seed=2), tmp_path)

    assert list(alf_ray.status(tmp_path).strategy) == ["other"]
    assert len(alf_ray.export(tmp_path)) == GRID_POINTS


def test_an_edited_instance_file_is_refused_but_resuming_needs_no_file(tmp_path):
    file = tmp_path / "six.txt"
    out = tmp_path / "out"
    file.write_text(SIX_ITEM_KNAPSACK)
    run_here(small_experiment(instances=[file]), out)

    file.write_text(SIX_ITEM_KNAPSACK.replace("31", "32").replace("six", "other"))
    with pytest.raises(InputError, match=r"content \(digest\) of .*six.txt"):
        run_here(small_experiment(instances=[file]), out)

    file.unlink()
    (out / "points.jsonl").unlink()
    resume_here(out)
    assert len(alf_ray.export(out)) == GRID_POINTS


def test_two_kernels_are_never_mixed_silently(tmp_path, monkeypatch, capsys):
    run_here(small_experiment(), tmp_path)
    monkeypatch.setattr("alf_ray._samplers.numba_sa.annealer.ENGINE", "builtin/next")

    run_here(small_experiment({"grid": GRID | {"mu": [9]}}), tmp_path)

    assert "builtin/next" in capsys.readouterr().err
    assert alf_ray.export(tmp_path).engine.nunique() == 2


# Opening


def test_a_newer_format_is_refused_untouched(folder):
    (folder / "driver.lock").unlink(missing_ok=True)
    (folder / "manifest.json").write_text('{"format": 99}')
    paths_before = sorted(folder.rglob("*"))
    contents_before = file_contents(folder)

    for command in (
        alf_ray.resume,
        alf_ray.export,
        alf_ray.sync,
        alf_ray.report,
        partial(alf_ray.run, small_experiment()),
    ):
        with pytest.raises(InputError, match="format 99.*Upgrade"):
            command(folder)

    assert sorted(folder.rglob("*")) == paths_before
    assert file_contents(folder) == contents_before


def test_a_second_driver_is_refused(folder):
    with driver_lock(folder), pytest.raises(InputError, match="in use"):
        alf_ray.resume(folder)


def test_stored_reads_are_scored_against_a_beaten_optimum_and_another_epsilon(tmp_path):
    experiment = small_experiment()
    experiment["instances"][0]["optimum"] = 100  # The reads do better.
    run_here(experiment, tmp_path)

    points = alf_ray.export(tmp_path, epsilon=0.2)

    optimum = points.optimum[0]
    assert points.best_incumbent.max() > 100
    assert optimum >= points.best_incumbent.max()
    assert set(points.optimum_source) == {"best-found"}
    reads = alf_ray.export(tmp_path, "reads")
    is_success = reads.feasible & (reads.objective >= 0.8 * optimum)
    assert list(points.success_probability) == list(is_success.groupby(reads.trial).mean())
    assert alf_ray.export(tmp_path, "traces")["mean"].max() <= 1
