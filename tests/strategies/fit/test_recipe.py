"""A saved recipe: the QUBOs that it gives, the strategy `recipe`, and damaged files."""

import json

import pytest

import alf_ray
from alf_ray import InputError, Problem, Recipe
from alf_ray._driver.drive import resume_experiment
from alf_ray._driver.options import RunOptions
from alf_ray._model.generators.quadratic_knapsack import random_knapsack
from benchmarks import families
from tests.processes import ROOT, write_yaml
from tests.strategies.fit.results import reads_on_another_annealer
from tests.support import prove_optimum, run_here, small_experiment

FAMILY = [families.multi_knapsack(30, seed, 2) for seed in range(4)]
LARGER_MEMBER = families.multi_knapsack(60, 9, 2)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The path of a recipe for `FAMILY`, whose first model was given twice."""
    path = tmp_path_factory.mktemp("recipe") / "recipe.json"
    alf_ray.fit([*FAMILY, FAMILY[0]], points=40).save(path)
    return path


def test_a_familys_recipe_has_results_for_each_distinct_model(saved):
    recipe = Recipe.load(saved)
    assert list(recipe.results.instance) == [problem.name for problem in FAMILY]
    assert recipe.results.held_out.sum() == 1
    assert (recipe.results.rule_success_probability > 0.1).all()
    assert recipe.solution is None


def test_a_rule_carries_over_to_a_larger_model_without_annealing(saved, monkeypatch):
    recipe = Recipe.load(saved)
    monkeypatch.setattr("alf_ray._samplers.numba_sa.annealer.sample", None)
    qubo = recipe.qubo(LARGER_MEMBER)
    assert qubo.source == "rule"
    assert recipe.qubo(FAMILY[2]).source == "exact"

    reads = reads_on_another_annealer(qubo, 200)
    succeeded = reads.feasible & (reads.objective >= 0.95 * prove_optimum(LARGER_MEMBER))
    assert succeeded.mean() > 0.3


def test_a_rule_on_an_unlike_model_is_warned_of(saved, recwarn):
    recipe = Recipe.load(saved)
    recipe.qubo(LARGER_MEMBER)
    assert not any("unlike" in str(warning.message) for warning in recwarn)

    with pytest.warns(UserWarning, match="unlike the models .* 600 variables, against 30"):
        recipe.qubo(families.multi_knapsack(600, 9, 2))
    with pytest.warns(UserWarning, match="products per variable, against 0"):
        recipe.qubo(random_knapsack(30, 0.5, 1))


def test_a_model_with_an_unknown_kind_is_refused(saved):
    with pytest.raises(InputError, match=r"gap_12_0: .* never seen .* '= unit' \(c0, .*It knows '<= general'"):
        Recipe.load(saved).qubo(families.assignment(12, 0, 3))


def test_the_recipe_strategy_is_one_point_and_needs_its_file_only_once(saved, tmp_path):
    recipe_path = tmp_path / "r.json"
    out = tmp_path / "out"
    as_on_windows = saved.read_text().replace("\n", "\r\n").encode("utf-16")
    recipe_path.write_bytes(as_on_windows)
    keys = small_experiment({"mine": {"kind": "recipe", "path": "r.json"}}, instances=[{"generate": {"items": 20}}])
    experiment = write_yaml(tmp_path / "s.yaml", keys)
    run_here(experiment, out)

    # Running the experiment file again reads the recipe again.
    changed = json.loads(saved.read_text())
    changed["rule"]["hot"] *= 2
    recipe_path.write_text(json.dumps(changed))
    with pytest.raises(InputError, match="strategies.mine.recipe"):
        run_here(experiment, out)

    recipe_path.unlink()
    with pytest.raises(InputError, match="s.yaml, line .*strategies.mine: .*r.json: cannot be read"):
        run_here(experiment, out)

    # Resuming the folder does not.
    (out / "points.jsonl").unlink()
    resume_experiment(out, RunOptions(progress=False, in_process=True, views=False))
    assert len(alf_ray.export(out)) == 1


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:200], "line .*damaged"),
        (lambda text: "[1, 2]", "not a recipe"),
        (lambda text: text.replace('"format": 2', '"format": 3'), "format 3.*Upgrade"),
        (lambda text: text.replace('"cold": ', '"cold": 999', 1), "damaged: rule: hot, .* should not be below cold"),
        (
            lambda text: text.replace('"mu": [', '"mu": [-1,'),
            "setting.mu.0: should be greater than or equal to 0, not -1",
        ),
        (lambda text: text.replace('"spread"', '"spead"'), "damaged: rule.spr?ead"),
        (lambda text: text.replace('"hot": ', '"hot": -', 1), "damaged: rule.hot"),
        (lambda text: text.replace("<= general", "<= odd"), "no kind of constraint '<= odd'"),
        (lambda text: text.replace('"mu": [', '"mu": [1,'), "damaged: its setting .* not for 2 constraints"),
    ],
)
def test_a_damaged_recipe_is_refused_with_the_place_and_the_cause(saved, tmp_path, damage, message):
    (tmp_path / "r.json").write_text(damage(saved.read_text()))
    with pytest.raises(InputError, match=message):
        Recipe.load(tmp_path / "r.json").qubo(FAMILY[0])


def test_the_first_recipe_format_opens():
    """A release wrote the fixture, so it must never be written again."""
    recipe = Recipe.load(ROOT / "tests/fixtures/recipe-1.json")
    assert recipe.qubo(families.assignment(12, 0, 3)).source == "exact"
    assert recipe.qubo(families.assignment(12, 1, 3)).source == "rule"
    assert len(recipe.solution) == 36


@pytest.mark.parametrize("last_label", ["z", "λ"])
def test_slack_bits_sort_in_the_order_in_which_they_were_annealed(saved, tmp_path, last_label):
    with_slack_bits = saved.read_text().replace('"drop"', '"lean"')
    (tmp_path / "r.json").write_text(with_slack_bits)
    # There are 11 constraints of 11 slack bits each, so that numbers of one digit and of two have to sort.
    matrix = [[700, 801, 902]] * 11
    problem = Problem.from_arrays([3, 4, 5], matrix, "<=", [1600] * 11, sense="max", variables=["a", "b", last_label])

    labels = list(Recipe.load(tmp_path / "r.json").qubo(problem).bqm.variables)
    assert len(labels) == 3 + 11 * 11
    assert labels == sorted(labels)
