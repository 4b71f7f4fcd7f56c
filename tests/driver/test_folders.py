"""Which output folder an experiment gets, and what is said of a path that is the wrong one."""

import shutil
from pathlib import Path

import pytest

import alf_ray
from alf_ray import InputError
from tests.processes import run_cli, write_yaml
from tests.support import run_here, small_experiment

LONG_NAME = "knapsacks of twelve items at fifty sweeps per read, variant "


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_in_default_folder(name, mu):
    """Run an experiment of this name with one point, whose μ tells it from others. Return its output folder."""
    experiment = small_experiment({"grid": {"kind": "grid", "mu": mu}}, name=name)
    return run_here(experiment, out=None).store.folder


def stored_mus(folder):
    return list(alf_ray.export(folder).mu)


@pytest.mark.parametrize(
    ("first_name", "second_name", "folder_name"),
    [
        (LONG_NAME + "a", LONG_NAME + "b", "knapsacks_of_twelve_items_at_fifty_sweeps_per_read"),
        ("mu < 1", "mu > 1", "mu_1"),
        ("a b", "a_b", "a_b"),
        ("a_b", "a/b", "a_b"),
        ("+", "-", "unnamed"),
    ],
)
def test_names_that_lead_to_one_folder_get_one_each(first_name, second_name, folder_name):
    usual_folder = Path("results", folder_name)
    assert run_in_default_folder(first_name, mu=1) == usual_folder
    with pytest.warns(UserWarning, match="holds the experiment"):
        second_folder = run_in_default_folder(second_name, mu=9)
    assert run_in_default_folder(first_name, mu=1) == usual_folder
    assert stored_mus(usual_folder) == [1]

    # The second keeps its folder even when the usual one is free again.
    shutil.rmtree(usual_folder)
    assert run_in_default_folder(second_name, mu=9) == second_folder
    assert stored_mus(second_folder) == [9]


def test_names_that_differ_in_case_get_a_folder_each_where_the_file_system_ignores_case():
    first_folder = run_in_default_folder("Trial", mu=1)
    if not Path("results/trial").exists():  # this file system heeds case, so a link stands in for one that does not
        Path("results/trial").symlink_to("Trial")
    with pytest.warns(UserWarning, match="holds the experiment 'Trial'"):
        second_folder = run_in_default_folder("trial", mu=9)
    assert not second_folder.samefile(first_folder)


def test_a_folder_that_was_renamed_with_its_experiment_is_still_used():
    renamed = run_in_default_folder("before", mu=1).rename("results/after")
    assert run_in_default_folder("after", mu=2) == renamed
    assert stored_mus(renamed) == [1, 2]


def test_run_on_an_output_folder_suggests_resume():
    run_here(small_experiment(), "my out")
    _, err = run_cli("run", "my out", code=2)
    assert "alf-ray resume 'my out'" in err
    with pytest.raises(InputError, match="alf-ray resume 'my out'"):
        alf_ray.run("my out/manifest.json")


def test_run_on_another_folder_says_that_it_takes_a_file():
    with pytest.raises(InputError, match="is a folder. `alf-ray run` takes an experiment file"):
        alf_ray.run(".")


def test_a_file_inside_an_output_folder_points_to_the_folder():
    run_here(small_experiment(), "my out")
    with pytest.raises(InputError, match="Give the folder that holds it: my out"):
        alf_ray.status("my out/points.jsonl")


@pytest.mark.parametrize("function", [alf_ray.resume, alf_ray.status, alf_ray.export, alf_ray.report, alf_ray.sync])
@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("nowhere", "nowhere: there is no such folder"),
        ("e.yaml/below", "there is no such folder"),
        ("e.yaml", "is a file, not an output folder.*`alf-ray run e.yaml`"),
        (".", "it has no manifest.json"),
    ],
)
def test_a_path_that_is_no_output_folder_is_named_for_what_it_is(function, path, message):
    write_yaml(Path("e.yaml"), small_experiment())
    with pytest.raises(InputError, match=message):
        function(path)
    assert list(Path().iterdir()) == [Path("e.yaml")]


@pytest.mark.parametrize("command", ["resume", "status", "export", "report", "sync", "ui"])
def test_each_command_says_that_a_folder_is_missing(command):
    _, err = run_cli(command, "nowhere", code=2)
    assert err == "Error: nowhere: there is no such folder\n"
