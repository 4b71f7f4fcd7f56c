"""When `tune` warns of its result, and when it has no cause to."""

import dimod
import numpy as np
import pytest

import alf_ray
from alf_ray import Problem
from alf_ray._model.generators.quadratic_knapsack import random_knapsack

KNAPSACK = random_knapsack(20, 0.5, 1)


def test_tune_warns_of_a_setting_without_success():
    with pytest.warns(UserWarning, match="no success in 200 fresh reads.*Try"):
        alf_ray.tune(KNAPSACK, sweeps=20, optimum=1e9)


def test_tune_warns_of_a_setting_without_a_feasible_read():
    problem = Problem.from_arrays(np.ones(30), np.ones(30), "=", 30, constraints=["all"])
    random_sampler = {"kind": "dimod", "class": "tests.dimod_samplers.Troubled"}
    with pytest.warns(UserWarning, match="no feasible read.*violated: all"):
        alf_ray.tune(problem, sampler=random_sampler)


def test_tune_warns_when_it_replaces_a_beaten_optimum():
    with pytest.warns(UserWarning, match=r"A read beat f\* = 100 \(given\)"):
        tuned = alf_ray.tune(KNAPSACK, sweeps=20, optimum=100)
    assert tuned.optimum > 100


@pytest.mark.filterwarnings("error")
def test_to_qubo_takes_the_sense_that_tune_took():
    a, b, c = dimod.Binaries("abc")
    model = dimod.ConstrainedQuadraticModel()
    model.set_objective(3 * a + 4 * b + 5 * c)
    model.add_constraint(2 * a + 3 * b + 4 * c <= 5)

    tuned = alf_ray.tune(model, sense="max")
    assert alf_ray.to_qubo(model, tuned.mu, tuned.lambda_, sense="max").bqm == tuned.qubo().bqm

    qubo = alf_ray.to_qubo(model, 50, sense="max")
    ground_state = dimod.ExactSolver().sample(qubo.bqm).truncate(1)
    assert qubo.decode(ground_state).objective[0] == 7
