"""Optima at or near 0, and the warnings that go with a doubtful result."""

import dimod
import numpy as np
import pytest

import alf_ray
from alf_ray import InputError, Problem
from alf_ray._model.generators.quadratic_knapsack import generate
from alf_ray._solver.optimum import search_optimum
from tests.support import optimum_of, run_here, sweep


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("costs", "offset", "optimum"),
    [
        ([0.1, 0.2], -0.3, 0),
        ([0.1, 0.7], -0.8, 0),
        ([0.1] * 1000, -100, 0),
        ([1e6 + 0.1, 0.2], -1e6, 0.3),
        ([1 / 3] * 3, -1, 0),
    ],
)
def test_rounding_neither_fails_an_optimal_read_nor_beats_the_optimum(tmp_path, costs, offset, optimum):
    problem = Problem.from_arrays(costs, np.ones(len(costs)), "=", len(costs), offset=offset)
    grid = {"one": {"kind": "grid", "mu": 1e9}}
    run_here(sweep(grid, instances=[{"problem": problem, "optimum": optimum}], epsilon=0), tmp_path)
    [point] = alf_ray.export(tmp_path).itertuples()
    assert (point.mean_objective == optimum) == (costs[0] != 1 / 3)  # decimals are exact, and thirds are rounded
    assert (point.success_probability, point.optimum, point.optimum_source) == (1, optimum, "given")


@pytest.mark.parametrize(("costs", "offset"), [([1, 1], 1e13), ([1e-9, 1e12], 0)])
def test_the_allowance_does_not_pass_a_worse_read(tmp_path, costs, offset):
    problem = Problem.from_arrays(costs, [1, 0], "=", 1, offset=offset)
    instance = {"problem": problem, "optimum": offset}
    run_here(sweep({"one": {"kind": "grid", "mu": 1e15}}, instances=[instance], epsilon=0), tmp_path)
    [point] = alf_ray.export(tmp_path).itertuples()
    assert (point.feasibility, point.success_probability) == (1, 0)


@pytest.mark.parametrize(
    "problem",
    [
        Problem.from_arrays([1, 2, 0], [1, 1, 1], "=", 1),
        Problem.from_arrays([0.1, 0.2], [1, 1], ">=", 2, offset=-0.3),
        Problem.from_arrays([-1, 0], [1, 1], ">=", 1, sense="max"),
    ],
)
def test_a_true_optimum_of_zero_gets_no_advice_on_the_sense(problem):
    assert search_optimum(problem)[:2] == (0, "proved")
    with pytest.raises(InputError, match="optimum: 0") as caught:
        optimum_of(problem)
    assert "sense" not in str(caught.value)


def test_tune_warns_of_a_setting_without_success():
    with pytest.warns(UserWarning, match="no success in 200 fresh reads.*Try"):
        alf_ray.tune(generate(20, 0.5, 1), sweeps=20, optimum=1e9)


def test_tune_warns_of_a_setting_without_a_feasible_read():
    problem = Problem.from_arrays(np.ones(30), np.ones(30), "=", 30, constraints=["all"])
    with pytest.warns(UserWarning, match="no feasible read.*violated: all"):
        alf_ray.tune(problem, sampler={"kind": "dimod", "class": "tests.dimod_samplers.Troubled"})


def test_a_beaten_optimum_is_never_replaced_silently(tmp_path):
    with pytest.warns(UserWarning, match=r"A read beat f\* = 100 \(given\)"):
        assert alf_ray.tune(generate(20, 0.5, 1), sweeps=20, optimum=100).optimum > 100
    run_here(sweep(instances=[{"generate": {"items": 20}, "optimum": 100}]), tmp_path)
    for read in (alf_ray.export, alf_ray.status):
        with pytest.warns(UserWarning, match="A read beat"):
            read(tmp_path)


@pytest.mark.filterwarnings("error")
def test_to_qubo_takes_the_sense_that_tune_took():
    a, b, c = dimod.Binaries("abc")
    model = dimod.ConstrainedQuadraticModel()
    model.set_objective(3 * a + 4 * b + 5 * c)
    model.add_constraint(2 * a + 3 * b + 4 * c <= 5)
    tuned = alf_ray.tune(model, sense="max")
    assert alf_ray.to_qubo(model, tuned.mu, tuned.lambda_, sense="max").bqm == tuned.qubo().bqm
    qubo = alf_ray.to_qubo(model, 50, sense="max")
    assert qubo.decode(dimod.ExactSolver().sample(qubo.bqm).truncate(1)).objective[0] == 7
