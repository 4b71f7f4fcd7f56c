"""Which output folder an experiment gets, and what is said of a path that is the wrong one."""

import shutil
from pathlib import Path

import pytest

import alf_ray
from alf_ray import InputError
from tests.processes import cli, write_sweep
from tests.support import run_here, sweep

LONG = "knapsacks of twelve items at fifty sweeps per read, variant "


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def folder_of(name, mu):
    return run_here(sweep({"grid": {"kind": "grid", "mu": mu}}, name=name), None).store.folder


@pytest.mark.parametrize(
    ("first", "second", "usual"),
    [
        (LONG + "a", LONG + "b", "knapsacks_of_twelve_items_at_fifty_sweeps_per_read"),
        ("mu < 1", "mu > 1", "mu_1"),
        ("a b", "a_b", "a_b"),
        ("a_b", "a/b", "a_b"),
        ("+", "-", "unnamed"),
    ],
)
def test_names_that_lead_to_one_folder_get_one_each(first, second, usual):
    assert folder_of(first, 1) == Path("results", usual)
    with pytest.warns(UserWarning, match="holds the experiment"):
        other = folder_of(second, 9)
    assert folder_of(first, 1) == Path("results", usual)
    assert list(alf_ray.export(Path("results", usual)).mu) == [1]
    shutil.rmtree(Path("results", usual))
    assert folder_of(second, 9) == other
    assert list(alf_ray.export(other).mu) == [9]


def test_names_that_differ_in_case_get_a_folder_each_where_the_file_system_ignores_case():
    first = folder_of("Trial", 1)
    if not Path("results/trial").exists():
        Path("results/trial").symlink_to("Trial")
    with pytest.warns(UserWarning, match="holds the experiment 'Trial'"):
        assert not folder_of("trial", 9).samefile(first)


def test_a_folder_that_was_renamed_with_its_experiment_is_still_used():
    renamed = folder_of("before", 1).rename("results/after")
    assert folder_of("after", 2) == renamed
    assert list(alf_ray.export(renamed).mu) == [1, 2]


def test_run_on_an_output_folder_suggests_resume():
    run_here(sweep(), "my out")
    assert "alf-ray resume 'my out'" in cli("run", "my out", code=2)[1]
    with pytest.raises(InputError, match="alf-ray resume 'my out'"):
        alf_ray.run("my out/manifest.json")
    with pytest.raises(InputError, match="is a folder. `alf-ray run` takes an experiment file"):
        alf_ray.run(".")
    with pytest.raises(InputError, match="Give the folder that holds it: my out"):
        alf_ray.status("my out/points.jsonl")


@pytest.mark.parametrize("function", ["resume", "status", "export", "report", "sync"])
def test_a_path_that_is_no_output_folder_is_named_for_what_it_is(function):
    write_sweep(Path("e.yaml"), sweep())
    for path, message in [
        ("nowhere", "nowhere: there is no such folder"),
        ("e.yaml/below", "there is no such folder"),
        ("e.yaml", "is a file, not an output folder.*`alf-ray run e.yaml`"),
        (".", "it has no manifest.json"),
    ]:
        with pytest.raises(InputError, match=message):
            getattr(alf_ray, function)(path)
    assert list(Path().iterdir()) == [Path("e.yaml")]


@pytest.mark.parametrize("command", ["resume", "status", "export", "report", "sync", "ui"])
def test_each_command_says_that_a_folder_is_missing(command):
    assert cli(command, "nowhere", code=2)[1] == "Error: nowhere: there is no such folder\n"
