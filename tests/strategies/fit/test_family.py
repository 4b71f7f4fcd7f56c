"""One rule for a family must solve every instance before it is fast on most."""

import pytest
from dwave.samplers import SimulatedAnnealingSampler

import alf_ray
from alf_ray._api.fit.fitting import FitOptions, fit_models
from alf_ray._driver.options import Options
from benchmarks import families
from benchmarks.rules import quadratic_knapsack

SHARES = [0.04, 0.15, 0.3, 0.5, 0.7, 0.9]
KNAPSACKS = [quadratic_knapsack(80, 0.5, share, seed) for seed, share in enumerate(SHARES)]
SMALL_CAPACITIES = [quadratic_knapsack(100, 0.5, 0.03, seed) for seed in range(10, 16)]

pytestmark = pytest.mark.filterwarnings("ignore:.*one solution that the search had already found")


def success_on_another_annealer(recipe, problem):
    qubo = recipe.qubo(problem)
    reads = qubo.decode(SimulatedAnnealingSampler().sample(qubo.bqm, num_reads=256, seed=1, **qubo.schedule))
    optimum = alf_ray.solve(problem, seconds=0.3).objective
    return (reads.feasible & (reads.objective >= 0.95 * optimum)).mean()


@pytest.fixture(scope="module")
def recipe():
    return alf_ray.fit(KNAPSACKS, points=60)


def test_a_rule_solves_all_its_knapsacks_from_small_capacities_to_large(recipe):
    assert recipe.results.rule_success_probability.min() >= 0.1
    assert recipe.results.rule_tte_sweeps.median() < 30


def test_a_rule_solves_unseen_knapsacks_of_a_small_capacity(recipe):
    assert min(success_on_another_annealer(recipe, problem) for problem in SMALL_CAPACITIES) > 0.05


def test_a_rule_made_without_its_search_solves_small_capacities_too():
    recipe = alf_ray.fit(KNAPSACKS, points=60, sampler=SimulatedAnnealingSampler(), calls=12)
    assert min(success_on_another_annealer(recipe, problem) for problem in SMALL_CAPACITIES) > 0.05


def test_a_rule_that_fails_where_it_was_fitted_says_so(monkeypatch):
    monkeypatch.setattr("alf_ray._strategies.fit.family.ROUNDS", 3)
    models = [families.tour(10, seed) for seed in range(3)]  # one sweep does not find the best tour
    wanted = FitOptions(sweeps=1, epsilon=0.0, points=8, reads=8, sense=None, optimum=None, seed=0, sampler=None)
    with pytest.warns(UserWarning) as caught:
        fitted = fit_models(models, wanted, None, Options(progress=False, in_process=True))
    results = fitted.recipe.results
    first, second = results.instance[~results.held_out]
    (held_out,) = results.instance[results.held_out]
    said = "\n".join(str(warning.message) for warning in caught)
    assert f"no success on {first}, {second}, which it was fitted on" in said
    assert "Fit those as a family of their own, or try more sweeps" in said
    assert f"no success on {held_out}, which it was not fitted on" in said
    assert "FAILED on 2 of the 2 that it was fitted on" in fitted.lines[0]
