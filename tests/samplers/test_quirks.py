"""Samplers whose keywords mean something else than ours."""

import openjij
import pytest

import alf_ray
from alf_ray import InputError, Problem
from alf_ray._model.generators.quadratic_knapsack import generate
from alf_ray._qubo.encoding import encode
from alf_ray._qubo.setting import Setting
from alf_ray._samplers import Dimod, quirks
from tests.support import GRID, run_here, sweep

NEAL = "dwave.samplers.SimulatedAnnealingSampler"
ENCODING = encode(generate(30, 0.5, 1), "log")


@pytest.mark.parametrize("kind", [openjij.SASampler, openjij.SQASampler])
def test_openjij_gives_distinct_seeded_reads_and_its_set_up_is_billed_once(monkeypatch, kind):
    sampler, calls, clock = Dimod.model_validate({"class": f"openjij.{kind.__name__}"}), [], [0.0]
    sampler.check(ENCODING)
    real = kind.sample

    def sample(self, *arguments, **options):
        """The real call, on a clock by which its set-up takes 1,000 s."""
        calls.append(options["num_reads"])
        samples = real(self, *arguments, **options)
        clock[0] += 1000
        return samples

    repeats = quirks.repeats_its_reads(kind())
    monkeypatch.setattr(kind, "sample", sample)
    monkeypatch.setattr("alf_ray._samplers.dimod_sampler.time", type("Clock", (), {"perf_counter": lambda: clock[0]}))
    first, again = (sampler.evaluate(ENCODING, Setting(0.001, (30,), 3), 8, 1) for _ in range(2))
    assert calls == ([1] * 16 if repeats else [8, 8])
    assert list(first.objective) == list(again.objective) and len(set(first.objective)) > 1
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
def test_a_schedule_in_the_options_gives_tau(tmp_path, path, options, sweeps):
    sampler = {"kind": "dimod", "class": path, "reads": 2, "options": options}
    run_here(sweep({"one": {"kind": "grid", "mu": 1, "lambda": 900}}, sampler=sampler, epsilon=1), tmp_path)
    [point] = alf_ray.export(tmp_path).itertuples()
    assert point.sweeps == alf_ray.export(tmp_path, "strategies").cost_sweeps[0] / 2 == sweeps


def test_what_contradicts_a_schedule_is_said(tmp_path):
    sampler = {"kind": "dimod", "class": NEAL, "reads": 2, "options": {"beta_schedule": [0.1, 1]}}
    with pytest.raises(InputError, match="sampler.sweeps: the schedule .* has 2 sweeps"):
        run_here(sweep(sampler=sampler | {"sweeps": 5}), tmp_path)
    with pytest.raises(InputError, match="varies `sweeps`, which the schedule"):
        run_here(sweep({"grid": GRID | {"sweeps": [2, 9]}}, sampler=sampler), tmp_path)
    with pytest.warns(UserWarning, match="temperature has no effect"):
        run_here(sweep(sampler=sampler | {"temperature": [9, 1]}), tmp_path)


def test_an_exact_solver_always_succeeds(tmp_path):
    problem = Problem.from_arrays([3, 4, 9, 1], [2, 3, 4, 4], "<=", 6, sense="max")
    sampler = {"kind": "dimod", "class": "dwave.samplers.TreeDecompositionSolver", "reads": 20}
    run_here(sweep({"one": {"kind": "grid", "mu": 100}}, instances=[problem], sampler=sampler), tmp_path)
    [point] = alf_ray.export(tmp_path).itertuples()
    assert (point.reads, point.success_probability) == (20, 1)
