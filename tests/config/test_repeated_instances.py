"""A model that an experiment file lists more than once."""

import shutil

import pytest

from alf_ray import InputError
from alf_ray._driver.experiment_file import read_job
from tests.processes import write_yaml
from tests.support import SIX_ITEM_KNAPSACK, run_here, small_experiment

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def load(tmp_path):
    """Return a function that loads the instances of some entries, in a folder with six.txt and two links to it."""
    (tmp_path / "six.txt").write_text(SIX_ITEM_KNAPSACK)
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/soft.dat").symlink_to("../six.txt")
    (tmp_path / "sub/hard.dat").hardlink_to(tmp_path / "six.txt")

    def write_and_load(*entries):
        path = write_yaml(tmp_path / "e.yaml", small_experiment(instances=list(entries)))
        return read_job(path, tmp_path / "out").instances

    return write_and_load


@pytest.mark.parametrize("again", ["six.txt", "s*.txt", "./sub/../six.txt", "sub/soft.dat", "sub/hard.dat", "**/*.dat"])
def test_one_file_is_one_instance(load, again):
    assert [instance.origin for instance in load("*.txt", again)] == ["six.txt"]


def test_a_generated_model_is_one_instance(load):
    loaded = load({"generate": {"items": 8, "seed": [1, 2]}}, {"generate": {"items": 8, "seed": [2, 3]}})
    assert [instance.problem.name for instance in loaded] == [f"generated_8_50_{seed}" for seed in (1, 2, 3)]


def test_a_second_entry_adds_its_keys(load):
    [instance] = load("*.txt", {"path": "six.txt", "name": "mine", "optimum": 90, "group": "small"})
    assert instance.problem.name == "mine"
    assert instance.optimum == 90
    assert instance.group == "small"


def test_another_sense_is_another_model(load):
    assert len(load("six.txt", {"path": "six.txt", "sense": "min"})) == 2


def test_a_file_cannot_be_both_searched_on_and_held_out(load):
    with pytest.raises(InputError, match="the same model is also searched on"):
        load("*.txt", {"path": "sub/soft.dat", "held_out": True})


def test_two_names_for_one_file_are_kept_with_a_warning(load):
    with pytest.warns(UserWarning, match="a, b are the same model, so it counts 2 times"):
        assert len(load({"path": "six.txt", "name": "a"}, {"path": "six.txt", "name": "b"})) == 2


def test_a_copy_is_warned_of_as_long_as_the_folder_holds_it(tmp_path, load):
    shutil.copy(tmp_path / "six.txt", tmp_path / "copy.txt")
    with pytest.warns(UserWarning, match="are the same model.*use `repeats`"):
        assert len(load("*.txt")) == 2
        run_here(tmp_path / "e.yaml", tmp_path / "out")
    with pytest.warns(UserWarning, match="holds a copy from an earlier run"):
        assert len(load("six.txt")) == 1
