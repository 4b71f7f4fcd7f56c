"""Samplers whose keywords mean something other than ours do."""

from types import SimpleNamespace

import openjij
import pytest

import alf_ray
from alf_ray import InputError, Problem
from alf_ray._model.generators.quadratic_knapsack import random_knapsack
from alf_ray._qubo.encoding import encode
from alf_ray._qubo.setting import Setting
from alf_ray._samplers import Dimod, dimod_sampler, quirks
from tests.support import GRID, run_here, small_experiment

NEAL = "dwave.samplers.SimulatedAnnealingSampler"
WITH_TWO_SCHEDULED_SWEEPS = {"kind": "dimod", "class": NEAL, "reads": 2, "options": {"beta_schedule": [0.1, 1]}}


@pytest.mark.parametrize("sampler_class", [openjij.SASampler, openjij.SQASampler])
def test_openjij_gives_distinct_seeded_reads_and_its_set_up_is_billed_once(monkeypatch, sampler_class):
    encoding = encode(random_knapsack(30, 0.5, 1), "log")
    sampler = Dimod.model_validate({"class": f"openjij.{sampler_class.__name__}"})
    sampler.check(encoding)  # which loads it, so that its trial call is not counted below
    repeats_reads = quirks.repeats_its_reads(sampler_class())

    # The calls are real, but on a clock by which the set-up of each takes 1,000 s.
    reads_by_call = []
    real_sample = sampler_class.sample

    def counted_sample(self, *arguments, **options):
        reads_by_call.append(options["num_reads"])
        return real_sample(self, *arguments, **options)

    monkeypatch.setattr(sampler_class, "sample", counted_sample)
    monkeypatch.setattr(dimod_sampler, "time", SimpleNamespace(perf_counter=lambda: 1000.0 * len(reads_by_call)))

    setting = Setting(0.001, (30,), 3)
    first = sampler.evaluate(encoding, setting, reads=8, seed=1)
    again = sampler.evaluate(encoding, setting, reads=8, seed=1)

    assert reads_by_call == ([1] * 16 if repeats_reads else [8, 8])
    assert list(first.objective) == list(again.objective)
    assert len(set(first.objective)) > 1
    assert 1000 <= first.seconds < 2000


@pytest.mark.parametrize(
    ("path", "options", "sweeps"),
    [
        (NEAL, {"beta_schedule": [0.001, 0.01, 0.1], "beta_schedule_type": "custom"}, 3),
        (NEAL, {"beta_schedule": [0.001, 0.01, 0.1], "num_sweeps_per_beta": 5}, 15),
        (NEAL, {"beta_range": [0.001, 0.1], "beta_schedule_type": "linear"}, 1000),
        ("dwave.samplers.PathIntegralAnnealingSampler", {"Hp_field": [0.001, 0.1], "Hd_field": [1, 0]}, 2),
        ("openjij.SASampler", {"schedule": [[0.001, 5], [0.1, 7]]}, 12),
        ("openjij.SQASampler", {"schedule": [[0.1, 2, 5], [0.9, 2, 4]]}, 9),
    ],
)
def test_a_schedule_in_the_options_gives_the_sweeps_of_a_read(tmp_path, path, options, sweeps):
    reads = 2
    sampler = {"kind": "dimod", "class": path, "reads": reads, "options": options}
    one_point = {"one": {"kind": "grid", "mu": 1, "lambda": 900}}
    run_here(small_experiment(one_point, sampler=sampler, epsilon=1), tmp_path)

    [point] = alf_ray.export(tmp_path).itertuples()
    assert point.sweeps == sweeps
    assert alf_ray.export(tmp_path, "strategies").cost_sweeps[0] == reads * sweeps


def test_sweeps_that_contradict_a_schedule_are_refused(tmp_path):
    experiment = small_experiment(sampler=WITH_TWO_SCHEDULED_SWEEPS | {"sweeps": 5})
    with pytest.raises(InputError, match="sampler.sweeps: the schedule .* has 2 sweeps"):
        run_here(experiment, tmp_path)


def test_a_strategy_may_not_vary_the_sweeps_of_a_schedule(tmp_path):
    experiment = small_experiment({"grid": GRID | {"sweeps": [2, 9]}}, sampler=WITH_TWO_SCHEDULED_SWEEPS)
    with pytest.raises(InputError, match="varies `sweeps`, which the schedule"):
        run_here(experiment, tmp_path)


def test_temperatures_beside_a_schedule_get_a_warning(tmp_path):
    experiment = small_experiment(sampler=WITH_TWO_SCHEDULED_SWEEPS | {"temperature": [9, 1]})
    with pytest.warns(UserWarning, match="temperature has no effect"):
        run_here(experiment, tmp_path)


def test_an_exact_solver_always_succeeds(tmp_path):
    problem = Problem.from_arrays([3, 4, 9, 1], [2, 3, 4, 4], "<=", 6, sense="max")
    sampler = {"kind": "dimod", "class": "dwave.samplers.TreeDecompositionSolver", "reads": 20}
    run_here(small_experiment({"one": {"kind": "grid", "mu": 100}}, instances=[problem], sampler=sampler), tmp_path)

    [point] = alf_ray.export(tmp_path).itertuples()
    assert point.reads == 20
    assert point.success_probability == 1
