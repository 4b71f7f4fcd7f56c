"""Each test shows a library doing what some code of ours works around. When one fails, that code can go."""

import inspect
import json
import subprocess
import sys
from importlib.metadata import version

import dimod
import numpy as np
import openjij
import optuna
import pytest
import yaml
from dwave import samplers
from optuna.storages.journal import JournalFileBackend, JournalStorage
from packaging.version import Version

from alf_ray._samplers import quirks

# The fields are so weak that every spin is left to chance.
FREE_SPINS = dimod.BinaryQuadraticModel(dict.fromkeys(range(40), 1e-6), {}, 0, "SPIN")
TWO_BITS = dimod.BinaryQuadraticModel({"a": 1, "b": 2}, {("a", "b"): 4}, 0, "BINARY")


def test_openjij_sqa_repeats_a_seeded_read_and_times_its_own_sampling():
    samples = openjij.SQASampler().sample(FREE_SPINS, num_reads=5, num_sweeps=3, seed=7)

    assert len(samples.aggregate()) == 1
    assert quirks.repeats_its_reads(openjij.SQASampler())
    time_of_the_reads = samples.info["list_exec_times"].sum()
    assert time_of_the_reads > 0
    assert samples.info["sampling_time"] >= time_of_the_reads


def test_openjij_sa_is_spared_the_workaround_once_it_seeds_each_read():
    is_before_the_fix = Version(version("openjij")) < Version("0.12.3")
    assert quirks.repeats_its_reads(openjij.SASampler()) == is_before_the_fix


def test_openjij_leaves_keywords_out_of_its_parameters():
    assert "num_reads" in inspect.signature(openjij.SASampler.sample).parameters
    assert "num_reads" not in openjij.SASampler().parameters


def test_tree_solver_returns_the_k_lowest_states():
    samples = samplers.TreeDecompositionSolver().sample(TWO_BITS, num_reads=3)
    assert list(samples.record.energy) == [0, 1, 2]


@pytest.mark.parametrize(
    "options",
    [
        {"beta_schedule": [1, 2]},
        {"beta_schedule": [1, 2], "beta_schedule_type": "custom", "num_sweeps": 1000},
        {"seed": 2**31},
    ],
    ids=["a schedule without its type", "sweeps beside a schedule", "a seed of 32 bits"],
)
def test_dwave_samplers_refuses_these_options(options):
    with pytest.raises(ValueError):
        samplers.SimulatedAnnealingSampler().sample(TWO_BITS, **options)


def test_dwave_samplers_visits_the_variables_in_the_order_of_their_labels():
    """Both bits start at 1. The first that is visited falls to 0, and the other then stays at 1."""
    model = dimod.BinaryQuadraticModel({"b": -1, "a": -1}, {("a", "b"): 5}, 0, "BINARY")
    sampler = samplers.SimulatedAnnealingSampler()
    samples = sampler.sample(model, num_sweeps=1, beta_range=(99, 99), initial_states=([1, 1], ["b", "a"]))
    assert samples.first.sample == {"a": 0, "b": 1}


def test_dimod_only_warns_of_an_unknown_option():
    with pytest.warns(dimod.exceptions.SamplerUnknownArgWarning):
        samples = dimod.ExactSolver().sample(TWO_BITS, timout=1)
    assert len(samples) == 4


def test_dimod_loads_constraints_out_of_order():
    model = dimod.ConstrainedQuadraticModel()
    labels = [model.add_constraint(dimod.Binary("a") <= 1, label=f"c{k}") for k in range(30)]
    with model.to_file() as file:
        loaded = dimod.ConstrainedQuadraticModel.from_file(file)
    assert list(loaded.constraints) != labels


def test_highs_takes_tiny_costs_for_zero():
    import highspy

    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_abs_gap", 0.0)
    x = highs.addBinaries(4)
    highs.addConstr(3 * x[0] + 4 * x[1] + 5 * x[2] + 6 * x[3] <= 10)
    highs.minimize(-1e-10 * (4 * x[0] + 5 * x[1] + 6 * x[2] + 8 * x[3]))
    true_optimum = [0, 1, 0, 1]
    assert list(np.round(highs.getSolution().col_value)) != true_optimum


def test_pyyaml_reads_numbers_and_words_by_the_old_rules():
    assert yaml.safe_load("[1e-2, 010, no]") == ["1e-2", 8, False]


def test_matplotlib_hides_a_label_that_begins_with_an_underscore():
    from matplotlib.figure import Figure

    axes = Figure().add_subplot()
    axes.plot([], label="_mine")
    assert axes.get_legend_handles_labels() == ([], [])


def test_optuna_refuses_choices_that_grow():
    study = optuna.create_study()
    study.ask().suggest_categorical("mu", [1])
    with pytest.raises(ValueError):
        study.ask().suggest_categorical("mu", [1, 2])


def test_optuna_cannot_append_after_a_torn_line(tmp_path):
    journal = tmp_path / "journal"

    def add_study():
        optuna.create_study(storage=JournalStorage(JournalFileBackend(str(journal))))

    add_study()
    journal.write_bytes(journal.read_bytes() + b'{"op_code": ')
    with pytest.raises((json.JSONDecodeError, ValueError, KeyError, AssertionError)):
        add_study()  # which writes on at the end of the torn line
        add_study()  # which has to read that line, if the first did not


def test_numba_keeps_its_cache_when_another_file_changes(tmp_path):
    (tmp_path / "user.py").write_text("import numba, other\n@numba.njit(cache=True)\ndef f(): return other.VALUE\n")

    def result_with(value):
        (tmp_path / "other.py").write_text(f"VALUE = {value}\n")
        return subprocess.check_output([sys.executable, "-c", "import user; print(user.f())"], cwd=tmp_path)

    assert result_with(1) == b"1\n"
    assert result_with(22) == b"1\n"  # a value of another length, so that Python's own cache notices the change


def test_ray_reads_its_loopback_switch_only_once(monkeypatch):
    from ray._private import ray_constants

    monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "1")
    assert ray_constants.ENABLE_RAY_CLUSTER is False
