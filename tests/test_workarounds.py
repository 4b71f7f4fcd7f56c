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

LOOSE = dimod.BinaryQuadraticModel(dict.fromkeys(range(40), 1e-6), {}, 0, "SPIN")
SMALL = dimod.BinaryQuadraticModel({"a": 1, "b": 2}, {("a", "b"): 4}, 0, "BINARY")


def test_openjij_sqa_repeats_a_seeded_read_and_times_its_own_sampling():
    samples = openjij.SQASampler().sample(LOOSE, num_reads=5, num_sweeps=3, seed=7)
    assert len(samples.aggregate()) == 1 and quirks.repeats_its_reads(openjij.SQASampler())
    assert samples.info["sampling_time"] >= samples.info["list_exec_times"].sum() > 0


def test_openjij_sa_is_spared_the_workaround_once_it_seeds_each_read():
    assert quirks.repeats_its_reads(openjij.SASampler()) == (Version(version("openjij")) < Version("0.12.3"))


def test_openjij_leaves_keywords_out_of_its_parameters():
    assert "num_reads" in inspect.signature(openjij.SASampler.sample).parameters.keys() - openjij.SASampler().parameters


def test_tree_solver_returns_the_k_lowest_states():
    assert list(samplers.TreeDecompositionSolver().sample(SMALL, num_reads=3).record.energy) == [0, 1, 2]


@pytest.mark.parametrize(
    "options",
    [
        {"beta_schedule": [1, 2]},
        {"beta_schedule": [1, 2], "beta_schedule_type": "custom", "num_sweeps": 1000},
        {"seed": 2**31},
    ],
)
def test_dwave_samplers_refuses(options):
    with pytest.raises(ValueError):
        samplers.SimulatedAnnealingSampler().sample(SMALL, **options)


def test_dwave_samplers_visits_the_variables_in_the_order_of_their_labels():
    """From (1, 1), the first to be visited falls, and then the other stays."""
    model = dimod.BinaryQuadraticModel({"b": -1, "a": -1}, {("a", "b"): 5}, 0, "BINARY")
    options = {"num_sweeps": 1, "beta_range": (99, 99), "initial_states": ([1, 1], ["b", "a"])}
    assert samplers.SimulatedAnnealingSampler().sample(model, **options).first.sample == {"a": 0, "b": 1}


def test_dimod_only_warns_of_an_unknown_option():
    with pytest.warns(dimod.exceptions.SamplerUnknownArgWarning):
        assert len(dimod.ExactSolver().sample(SMALL, timout=1)) == 4


def test_dimod_loads_constraints_out_of_order():
    model = dimod.ConstrainedQuadraticModel()
    labels = [model.add_constraint(dimod.Binary("a") <= 1, label=f"c{k}") for k in range(30)]
    with model.to_file() as file:
        assert list(dimod.ConstrainedQuadraticModel.from_file(file).constraints) != labels


def test_highs_takes_tiny_costs_for_zero():
    import highspy

    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_abs_gap", 0.0)
    x = highs.addBinaries(4)
    highs.addConstr(3 * x[0] + 4 * x[1] + 5 * x[2] + 6 * x[3] <= 10)
    highs.minimize(-1e-10 * (4 * x[0] + 5 * x[1] + 6 * x[2] + 8 * x[3]))
    assert list(np.round(highs.getSolution().col_value)) != [0, 1, 0, 1]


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
    path = tmp_path / "journal"
    optuna.create_study(storage=JournalStorage(JournalFileBackend(str(path))))
    path.write_bytes(path.read_bytes() + b'{"op_code": ')
    with pytest.raises((json.JSONDecodeError, ValueError, KeyError, AssertionError)):
        for _ in range(2):
            optuna.create_study(storage=JournalStorage(JournalFileBackend(str(path))))


def test_numba_keeps_its_cache_when_another_file_changes(tmp_path):
    (tmp_path / "user.py").write_text("import numba, other\n@numba.njit(cache=True)\ndef f(): return other.VALUE\n")
    for value in (1, 22):
        (tmp_path / "other.py").write_text(f"VALUE = {value}\n")
        assert subprocess.check_output([sys.executable, "-c", "import user; print(user.f())"], cwd=tmp_path) == b"1\n"


def test_ray_reads_its_loopback_switch_only_once(monkeypatch):
    from ray._private import ray_constants

    monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "1")
    assert ray_constants.ENABLE_RAY_CLUSTER is False
