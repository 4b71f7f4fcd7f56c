import json

import dimod
import pytest
from dwave.samplers import SimulatedAnnealingSampler

import alf_ray
from alf_ray import InputError, Recipe
from alf_ray._driver.drive import resume_sweep
from alf_ray._driver.options import Options
from alf_ray._model.generators.quadratic_knapsack import generate
from benchmarks import families
from tests.processes import ROOT, write_sweep
from tests.support import prove_optimum, run_here, sweep

FAMILY = [families.knapsacks(30, seed, 2) for seed in range(4)]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("recipe") / "recipe.json"
    alf_ray.fit([*FAMILY, FAMILY[0]], points=40).save(path)
    return path


def test_a_rule_carries_over_to_a_larger_model_without_annealing(saved, monkeypatch):
    recipe, new = Recipe.load(saved), families.knapsacks(60, 9, 2)
    assert list(recipe.results.instance) == [problem.name for problem in FAMILY] and recipe.results.held_out.sum() == 1
    assert (recipe.results.rule_success_probability > 0.1).all() and recipe.solution is None
    monkeypatch.setattr("alf_ray._samplers.numba_sa.annealer.sample", None)
    qubo = recipe.qubo(new)
    assert (qubo.source, recipe.qubo(FAMILY[2]).source) == ("rule", "exact")
    reads = qubo.decode(SimulatedAnnealingSampler().sample(qubo.bqm, num_reads=200, seed=1, **qubo.schedule))
    assert (reads.feasible & (reads.objective >= 0.95 * prove_optimum(new))).mean() > 0.3


def test_a_held_out_instance_has_no_part_in_the_rule(tmp_path, monkeypatch):
    monkeypatch.setattr("alf_ray._strategies.fit.family.ROUNDS", 3)
    monkeypatch.setattr("alf_ray._driver.drive._publish", lambda *_: type("Synced", (), {"errors": {}}))
    results = alf_ray.fit(FAMILY, points=20, out=tmp_path).results
    points = alf_ray.export(tmp_path)
    assert set(points[points.strategy == "rules tried"].instance) == set(results[~results.held_out].instance)
    again = alf_ray.fit(FAMILY, points=20, out=tmp_path).results
    assert again.equals(results) and len(alf_ray.export(tmp_path)) == len(points)
    assert len(alf_ray.fit([*FAMILY, families.knapsacks(30, 7, 2)], points=20, out=tmp_path).results) == 5


def test_a_rule_on_an_unlike_model_is_warned_of(saved, recwarn):
    Recipe.load(saved).qubo(families.knapsacks(60, 9, 2))
    assert not [warning for warning in recwarn if "unlike" in str(warning.message)]
    with pytest.warns(UserWarning, match="unlike the models .* 600 variables, against 30"):
        Recipe.load(saved).qubo(families.knapsacks(600, 9, 2))
    with pytest.warns(UserWarning, match="products per variable, against 0"):
        Recipe.load(saved).qubo(generate(30, 0.5, 1))


def test_a_model_with_an_unknown_kind_is_refused(saved):
    with pytest.raises(InputError, match=r"gap_12_0: .* never seen .* '= unit' \(c0, .*It knows '<= general'"):
        Recipe.load(saved).qubo(families.assignment(12, 0, 3))


def test_the_recipe_strategy_is_one_point_and_needs_its_file_only_once(saved, tmp_path):
    (tmp_path / "r.json").write_bytes(saved.read_text().replace("\n", "\r\n").encode("utf-16"))
    keys = sweep({"mine": {"kind": "recipe", "path": "r.json"}}, instances=[{"generate": {"items": 20}}])
    run_here(write_sweep(tmp_path / "s.yaml", keys), tmp_path / "out")
    changed = json.loads(saved.read_text())
    changed["rule"]["hot"] *= 2
    (tmp_path / "r.json").write_text(json.dumps(changed))
    with pytest.raises(InputError, match="strategies.mine.recipe"):
        run_here(tmp_path / "s.yaml", tmp_path / "out")
    (tmp_path / "r.json").unlink()
    with pytest.raises(InputError, match="s.yaml, line .*strategies.mine: .*r.json: cannot be read"):
        run_here(tmp_path / "s.yaml", tmp_path / "out")
    (tmp_path / "out/points.jsonl").unlink()
    resume_sweep(tmp_path / "out", Options(progress=False, in_process=True, views=False))
    assert len(alf_ray.export(tmp_path / "out")) == 1


@pytest.mark.parametrize(
    ("change", "message"),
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
def test_bad_recipe(saved, tmp_path, change, message):
    (tmp_path / "r.json").write_text(change(saved.read_text()))
    with pytest.raises(InputError, match=message):
        Recipe.load(tmp_path / "r.json").qubo(FAMILY[0])


def test_the_first_recipe_format_opens():
    """Never write the fixture again."""
    recipe = Recipe.load(ROOT / "tests/fixtures/recipe-1.json")
    sources = [recipe.qubo(families.assignment(12, seed, 3)).source for seed in (0, 1)]
    assert sources == ["exact", "rule"] and len(recipe.solution) == 36


@pytest.mark.parametrize("last", ["z", "λ"])
def test_slack_bits_sort_in_the_order_in_which_they_were_annealed(saved, tmp_path, last):
    (tmp_path / "r.json").write_text(saved.read_text().replace('"drop"', '"lean"'))
    rows = [[700, 801, 902]] * 11
    problem = alf_ray.Problem.from_arrays([3, 4, 5], rows, "<=", [1600] * 11, sense="max", variables=["a", "b", last])
    labels = list(Recipe.load(tmp_path / "r.json").qubo(problem).bqm.variables)
    assert len(labels) == 3 + 11 * 11 and labels == sorted(labels)


def test_the_dimod_rule_is_dimods(tmp_path):
    a, b, c = dimod.Binaries("abc")
    model = dimod.ConstrainedQuadraticModel()
    model.set_objective(3 * a - 4 * b + 7 * a * c + 20)
    model.add_constraint(a + b + c == 2)
    run_here(sweep({"d": {"kind": "rule", "rule": "dimod"}}, instances=[model]), tmp_path)
    assert alf_ray.to_qubo(model, alf_ray.export(tmp_path).mu[0]).bqm == dimod.cqm_to_bqm(model)[0]
