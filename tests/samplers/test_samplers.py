"""The built-in annealer and dimod samplers as an experiment's `sampler`."""

import pytest

import alf_ray
from alf_ray import InputError, Problem
from alf_ray._qubo.encoding import encode
from alf_ray._qubo.setting import Setting
from alf_ray._samplers import Dimod
from tests.support import EVERY_KIND, run_here, small_experiment, untimed_table

BUILTIN = {"sweeps": 30}
NEAL = {"kind": "dimod", "class": "dwave.samplers.SimulatedAnnealingSampler", "sweeps": 30}
OPENJIJ = {"kind": "dimod", "class": "openjij.SASampler", "sweeps": 30}
TABU = {"kind": "dimod", "class": "dwave.samplers.TabuSampler", "options": {"timeout": 1}}


def experiment_of(strategies, sampler):
    return small_experiment(strategies, sampler=sampler | {"reads": 4}, fresh_reads=4)


def assert_every_strategy_has_reads(folder):
    points = alf_ray.export(folder)
    assert set(points.strategy) == set(EVERY_KIND)
    assert (points.reads == 4).all()
    assert points.tte_seconds.notna().any()

    distinct_objectives = alf_ray.export(folder, "reads").groupby(["strategy", "trial", "step"]).objective.nunique()
    assert distinct_objectives.max() > 1  # so a point's reads are not copies of one


@pytest.mark.parametrize("sampler", [BUILTIN, NEAL, OPENJIJ], ids=["builtin", "neal", "openjij"])
def test_every_strategy_runs_through_a_seeded_sampler_and_a_grid_alone_gets_the_same_reads(tmp_path, sampler):
    run_here(experiment_of(EVERY_KIND, sampler), tmp_path / "all")
    assert_every_strategy_has_reads(tmp_path / "all")

    run_here(experiment_of({"grid": EVERY_KIND["grid"]}, sampler), tmp_path / "alone")
    among_others = untimed_table(tmp_path / "all", "reads", ["grid"])
    alone = untimed_table(tmp_path / "alone", "reads")
    assert among_others.objective.equals(alone.objective)


def test_every_strategy_runs_through_a_sampler_without_sweeps_and_is_ranked_by_seconds(tmp_path):
    run_here(experiment_of(EVERY_KIND, TABU), tmp_path)
    assert_every_strategy_has_reads(tmp_path)

    points = alf_ray.export(tmp_path)
    assert points.sweeps.isna().all()
    assert points.tte_sweeps.isna().all()
    grid = alf_ray.export(tmp_path, "strategies").set_index("strategy").loc["grid"]
    assert grid.search_tte_seconds == points[points.strategy == "grid"].tte_seconds.min()


@pytest.mark.parametrize("path", ["tests.dimod_samplers.Awkward", "dimod.ExactSolver"])
def test_samples_are_read_whatever_their_variable_order_vartype_and_aggregation(path):
    knapsack = Problem.from_arrays([3, 4, 9, 1], [2, 3, 4, 4], "<=", 6, sense="max")
    sampler = Dimod.model_validate({"class": path})

    reads = sampler.evaluate(encode(knapsack, "log"), Setting(100, (0,), None), reads=7, seed=0)

    assert list(reads.objective) == [12] * 7
    assert reads.feasible.all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sampler": {"kind": "dimod", "class": "nowhere.Sampler"}}, "cannot import nowhere.Sampler"),
        ({"sampler": {"kind": "dimod", "class": "os.getcwd"}}, "not a dimod sampler"),
        ({"sampler": TABU | {"options": {"timout": 1}}}, "Did you mean 'timeout'"),
        ({"sampler": TABU | {"sweeps": 5}}, "takes no number of sweeps"),
        ({"sampler": NEAL, "formulation": {"slack": "none"}}, "not a QUBO"),
    ],
)
def test_an_unusable_sampler_is_refused_before_any_work(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        run_here(small_experiment(**keys), tmp_path / "out")
    assert not (tmp_path / "out").exists()
