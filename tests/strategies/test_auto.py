"""`auto`, which `tune` runs, finds a good setting without being told the optimum or the model's units."""

import numpy as np
import pytest

import alf_ray
from alf_ray import Problem
from alf_ray._model.generators.quadratic_knapsack import random_knapsack


def test_auto_never_sees_the_optimum():
    problem = random_knapsack(40, 0.5, 1)

    with_true_optimum = alf_ray.tune(problem, sweeps=100)
    with_wrong_optimum = alf_ray.tune(problem, sweeps=100, optimum=1e9)

    assert with_wrong_optimum.mu == with_true_optimum.mu
    assert with_wrong_optimum.lambda_ == with_true_optimum.lambda_
    assert with_wrong_optimum.evaluations == with_true_optimum.evaluations
    assert with_true_optimum.success_probability > 0.8
    assert with_wrong_optimum.success_probability == 0


@pytest.mark.slow
@pytest.mark.parametrize(("profit_unit", "weight_unit"), [(1, 1), (1000, 1), (1, 10), (0.001, 0.5)])
def test_tune_does_not_depend_on_units(profit_unit, weight_unit):
    base = random_knapsack(80, 0.5, 11)
    profits = (base.quadratic.toarray() + np.diag(base.linear)) * profit_unit
    problem = Problem.from_arrays(profits, base.matrix * weight_unit, "<=", base.bounds * weight_unit, sense="max")

    tuned = alf_ray.tune(problem)

    assert tuned.evaluations <= 21
    assert tuned.success_probability >= 0.9
    x = np.array(list(tuned.solution.values()))
    assert x @ profits @ x == pytest.approx(tuned.best_objective)
    assert (base.matrix @ x <= base.bounds).all()


@pytest.mark.parametrize(
    ("file", "sense", "optimum", "gap"),
    [("QPLIB_0067.lp", None, -110942, 0.02), ("100-5-01.mps", "max", 24381, 0.02), ("nug12.lp", None, 578, 0.05)],
)
def test_tune_comes_close_to_the_optimum_of_other_public_models(data, file, sense, optimum, gap):
    tuned = alf_ray.tune(data / "models" / file, sense=sense, optimum=optimum)

    assert tuned.optimum_source == "given"
    assert tuned.best_objective == pytest.approx(optimum, rel=gap)
