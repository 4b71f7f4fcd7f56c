"""One rule for a family: what it is fitted on, how it grows with size, and that it solves every instance."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from dwave.samplers import SimulatedAnnealingSampler

import alf_ray
from alf_ray._api.fit.fitting import fit_models
from alf_ray._api.fit.plan import FitOptions
from alf_ray._driver.options import RunOptions
from alf_ray._driver.publishing import Publisher
from alf_ray._qubo.rule import KindRule, Rule
from alf_ray._strategies.fit import family
from alf_ray._strategies.fit.combining import InstanceFit, combine_rules
from alf_ray._strategies.fit.scales import scales_of
from alf_ray._strategies.fit.scorer import Scorer
from benchmarks import families
from benchmarks.rules import quadratic_knapsack
from tests.strategies.fit.results import reads_on_another_annealer

CAPACITY_SHARES = [0.04, 0.15, 0.3, 0.5, 0.7, 0.9]
KNAPSACKS = [quadratic_knapsack(80, 0.5, share, seed) for seed, share in enumerate(CAPACITY_SHARES)]
SMALL_CAPACITIES = [quadratic_knapsack(100, 0.5, 0.03, seed) for seed in range(10, 16)]

pytestmark = pytest.mark.filterwarnings("ignore:.*one solution that the search had already found")


def success_on_another_annealer(recipe, problem):
    reads = reads_on_another_annealer(recipe.qubo(problem), 256)
    optimum = alf_ray.solve(problem, seconds=0.3).objective
    return (reads.feasible & (reads.objective >= 0.95 * optimum)).mean()


@pytest.fixture(scope="module")
def recipe():
    return alf_ray.fit(KNAPSACKS, points=60)


@pytest.fixture
def few_rounds(monkeypatch):
    """Cut the search for a rule to three rounds."""
    monkeypatch.setattr(family, "TUNING", replace(family.TUNING, family_rounds=3))


def test_a_rule_solves_all_its_knapsacks_from_small_capacities_to_large(recipe):
    assert recipe.results.rule_success_probability.min() >= 0.1
    assert recipe.results.rule_tte_sweeps.median() < 30


def test_a_rule_solves_unseen_knapsacks_of_a_small_capacity(recipe):
    for problem in SMALL_CAPACITIES:
        assert success_on_another_annealer(recipe, problem) > 0.05


def test_a_rule_made_without_its_search_solves_small_capacities_too():
    recipe = alf_ray.fit(KNAPSACKS, points=60, sampler=SimulatedAnnealingSampler(), calls=12)
    for problem in SMALL_CAPACITIES:
        assert success_on_another_annealer(recipe, problem) > 0.05


def test_a_rule_that_fails_where_it_was_fitted_says_so(few_rounds):
    models = [families.tour(10, seed) for seed in range(3)]  # one sweep does not find the best tour
    options = FitOptions(sweeps=1, epsilon=0.0, points=8, reads=8, sense=None, optimum=None, seed=0, sampler=None)
    with pytest.warns(UserWarning) as caught:
        fitted = fit_models(models, options, out=None, run_options=RunOptions(progress=False, in_process=True))

    results = fitted.recipe.results
    first, second = results.instance[~results.held_out]
    [held_out] = results.instance[results.held_out]
    warnings = "\n".join(str(warning.message) for warning in caught)
    assert f"no success on {first}, {second}, which it was fitted on" in warnings
    assert "Fit those as a family of their own, or try more sweeps" in warnings
    assert f"no success on {held_out}, which it was not fitted on" in warnings
    assert "FAILED on 2 of the 2 that it was fitted on" in fitted.lines[0]


def test_a_held_out_instance_has_no_part_in_the_rule(tmp_path, monkeypatch, few_rounds):
    # MLflow and the report would only take time.
    monkeypatch.setattr(Publisher, "write_files", lambda _: None)
    monkeypatch.setattr(Publisher, "wait_for_writer", lambda _: SimpleNamespace(errors={}))
    models = [families.multi_knapsack(30, seed, 2) for seed in range(4)]
    results = alf_ray.fit(models, points=20, out=tmp_path).results
    points = alf_ray.export(tmp_path)
    assert set(points[points.strategy == "rules tried"].instance) == set(results[~results.held_out].instance)

    # The same call measures nothing new.
    assert alf_ray.fit(models, points=20, out=tmp_path).results.equals(results)
    assert len(alf_ray.export(tmp_path)) == len(points)

    # And the family can grow in its folder.
    grown = alf_ray.fit([*models, families.multi_knapsack(30, 7, 2)], points=20, out=tmp_path)
    assert len(grown.results) == 5


def test_an_instance_with_a_kind_of_its_own_is_never_held_out():
    graphs = [scales_of(families.independent_set(12, seed, 4)) for seed in range(7)]
    tour = scales_of(families.tour(4, 0))
    held_out = family.held_out_indices([*graphs, tour])
    assert len(held_out) == 2
    assert 7 not in held_out
    assert family.held_out_indices([graphs[6], tour]) == set()

    # The order of the instances plays no part.
    of_reversed = family.held_out_indices([*reversed(graphs), tour])
    assert {6 - index for index in of_reversed} == held_out


def test_a_rule_learns_its_trend_with_size():
    fits = []
    for size in [20, 40, 80, 160] * 2:
        scorer = Scorer(scales_of(families.multi_knapsack(size, 0)), epsilon=0.05, sweeps_are_free=True)
        capacity = KindRule("drop", mu=0.2, price=1, margin=0.5 * np.log(size))
        rule = Rule({"<= general": capacity}, spread=0, hot=1 / size, cold=0.01 / size, sweeps=size**2)
        fits.append(InstanceFit(scorer, [rule]).without_scorer())

    larger = combine_rules(fits).for_size(320)

    # Each trend stays a little nearer to the usual one.
    assert 2 * 160**2 < larger.sweeps < 320**2
    assert 0.5 * np.log(160) < larger.kinds["<= general"].margin < 0.5 * np.log(320)
    assert larger.hot < 1 / 160
    assert larger.kinds["<= general"].mu == pytest.approx(0.2)
