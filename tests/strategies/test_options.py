"""A strategy can have a sampler of its own, and that sampler's options can be axes."""

import dimod
import pytest
from dwave.samplers import SimulatedAnnealingSampler

import alf_ray
from alf_ray import InputError, Problem
from alf_ray._cli import show
from tests.support import GRID, TPE, assert_mlflow_matches_tables, mlflow_runs, record_lines, run_here, small_experiment

TABU = {"kind": "dimod", "class": "dwave.samplers.TabuSampler", "options": {"timeout": 1}, "reads": 2}


def tabu_grid(tenures, sampler=TABU):
    options = {"tenure": tenures, "initial_states_generator": "random"}
    return {"kind": "grid", "mu": 0.5, "lambda": 20, "options": options, "sampler": sampler}


def two_samplers(tenures):
    """Return an experiment with the built-in annealer in one strategy, and tabu search in the two others."""
    tabu_picks = TPE | {"trials": 4, "options": {"tenure": {"low": 1, "high": 9}}, "sampler": TABU}
    return small_experiment({"grid": GRID, "tabu": tabu_grid(tenures), "picks": tabu_picks})


def test_two_samplers_are_compared_in_seconds_and_their_options_are_shown(tmp_path, capsys):
    results = run_here(two_samplers(tenures=[1, 5]), tmp_path, views=True)

    show.print_summary(results)
    assert "cpu for grid; wall for tabu, picks" in capsys.readouterr().out
    assert alf_ray.export(tmp_path, "leaderboard").tte_sweeps.isna().all()

    points = alf_ray.export(tmp_path).set_index("strategy")
    tabu_points = points.loc["tabu"]
    assert list(tabu_points.option_tenure) == [1, 5]
    assert set(tabu_points.option_initial_states_generator) == {"random"}
    assert tabu_points.sweeps.isna().all()
    builtin_points = points.loc["grid"]
    assert builtin_points.option_tenure.isna().all()
    assert set(builtin_points.sweeps) == {60}

    assert_mlflow_matches_tables(tmp_path)
    logged_tenures = {run.data.params.get("option_tenure") for run in mlflow_runs(tmp_path).children}
    assert {"1", "5"} <= logged_tenures


def test_an_option_may_gain_values_but_its_sampler_cannot_change(tmp_path):
    run_here(two_samplers(tenures=[1, 5]), tmp_path)
    point_count = len(alf_ray.export(tmp_path))

    run_here(two_samplers(tenures=[1, 5, 7]), tmp_path)
    assert len(alf_ray.export(tmp_path)) == point_count + 1

    with pytest.raises(InputError, match="strategies.tabu.sampler.reads"):
        run_here(small_experiment({"tabu": tabu_grid([1, 5, 7], sampler=TABU | {"reads": 3})}), tmp_path)


def annealer_on_a_chimera_graph():
    """Return a sampler that has to embed a QUBO in chains, as a quantum annealer does."""
    from dwave.system import EmbeddingComposite
    from dwave.system.testing import MockDWaveSampler

    chimera = MockDWaveSampler(topology_type="chimera", topology_shape=[3, 3, 4])
    return EmbeddingComposite(dimod.StructureComposite(SimulatedAnnealingSampler(), chimera.nodelist, chimera.edgelist))


def test_weak_chains_break(tmp_path):
    pytest.importorskip("dwave.system")
    problem = Problem.from_arrays(range(1, 9), [1] * 8, "=", 4, sense="max")
    grid = {"kind": "grid", "mu": 10, "options": {"chain_strength": [0.01, 40]}}
    sampler = {"class": "tests.strategies.test_options.annealer_on_a_chimera_graph", "reads": 20, "sweeps": 100}

    run_here(small_experiment({"grid": grid}, instances=[problem], sampler=sampler), tmp_path)

    weak, strong = alf_ray.export(tmp_path).itertuples()
    assert weak.option_chain_strength == 0.01
    assert weak.chain_break_fraction > 0.3
    assert strong.option_chain_strength == 40
    assert strong.chain_break_fraction < 0.05


@pytest.mark.parametrize(
    ("strategy", "message"),
    [
        (GRID | {"options": {"tenure": [1]}}, "strategies.a: options.tenure: the built-in annealer has no options"),
        (GRID | {"options": {"tenur": [1]}, "sampler": TABU}, "Did you mean 'tenure'"),
        (GRID | {"options": {"tenure": {"low": 1, "high": 2}}, "sampler": TABU}, "options.tenure: a range is for"),
    ],
)
def test_an_option_that_cannot_be_used_is_refused_before_any_point(tmp_path, strategy, message):
    with pytest.raises(InputError, match=message):
        run_here(small_experiment({"a": strategy}), tmp_path)

    assert not record_lines(tmp_path)
