"""Integers and spins, against enumeration in the model's own variables."""

import itertools
import random

import dimod
import highspy
import pytest

import alf_ray
from alf_ray import InputError, read_problem
from alf_ray._model.archive import from_bytes, to_bytes
from alf_ray._model.reductions.integers import decode_solutions, weights
from tests.support import all_states, run_here, small_experiment


def random_cqm(seed, for_file=False):
    """Return a feasible CQM of three variables, and each one's values. Files have no spins, and need plain names."""
    rng = random.Random(seed)
    kinds = ["integer", "integer", "binary"] if for_file else ["integer", "integer", "binary", "spin"]
    domains = {}
    variables = []
    for i in range(3):
        label = f"v{i}" if for_file else ("v", i)
        kind = rng.choice(kinds)
        low = rng.randint(-5, 3)
        high = low + rng.randint(1 if i == 0 else 0, 6)  # the first variable is never fixed
        if kind == "binary":
            domains[label] = [0, 1]
            variables.append(dimod.Binary(label))
        elif kind == "spin":
            domains[label] = [-1, 1]
            variables.append(dimod.Spin(label))
        else:
            domains[label] = range(low, high + 1)
            variables.append(dimod.Integer(label, lower_bound=low, upper_bound=high))

    model = dimod.ConstrainedQuadraticModel()
    a, b, c = variables
    monomials = [a, b, c, a * a, b * b, a * b, b * c]
    model.set_objective(50 + sum(rng.choice([-7, -2, 1.5, 3]) * monomial for monomial in monomials))
    feasible_point = {label: rng.choice(values) for label, values in domains.items()}
    for k, relation in enumerate(rng.sample(["<=", ">=", "=="], 2)):
        left_side = sum(rng.choice([-3, -1, 1, 2]) * variable for variable in variables)
        model.add_constraint(left_side, relation, left_side.energy(feasible_point), label=f"r{k}")
    return model, domains


def all_points(domains):
    return [dict(zip(domains, values, strict=True)) for values in itertools.product(*domains.values())]


def assert_judged_as_by_dimod(problem, model, domains, defaults):
    """Check each state of the bits, and return the points that they spell. `defaults` are for left-out variables."""
    states = all_states(len(problem.variables))
    points = [defaults | solution for solution in decode_solutions(problem, states, labelled=True)]
    for point, objective, violated in zip(points, problem.objective(states), problem.violated(states), strict=True):
        is_in_domains = all(point[label] in domains[label] for label in domains)
        is_feasible = model.check_feasible(point) and is_in_domains
        assert objective == pytest.approx(model.objective.energy(point))
        assert violated.any() != is_feasible
    return points


def as_set(points, domains):
    return {tuple(point[label] for label in domains) for point in points}


@pytest.mark.parametrize("span", range(40))
def test_bits_spell_the_range_and_nothing_else(span):
    bit_count = span.bit_length()
    assert len(weights(span)) == bit_count
    assert set(all_states(bit_count) @ weights(span)) == set(range(span + 1))


@pytest.mark.parametrize("seed", range(30))
def test_the_bits_of_a_cqm_spell_exactly_its_points(seed):
    model, domains = random_cqm(seed)
    problem = from_bytes(to_bytes(read_problem(model)))
    spelled = assert_judged_as_by_dimod(problem, model, domains, defaults={})
    assert as_set(spelled, domains) == as_set(all_points(domains), domains)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("seed", range(12))
def test_the_bits_of_a_file_spell_all_its_feasible_points(tmp_path, seed, suffix):
    model, domains = random_cqm(seed, for_file=True)
    (tmp_path / "m.lp").write_text(dimod.lp.dumps(model))
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "m.lp"))
    highs.writeModel(str(tmp_path / "m.mps"))

    problem = read_problem(tmp_path / f"m.{suffix}")

    # A file's reader may take a fixed variable for a constant, and a constraint for a bound.
    fixed = {label: values[0] for label, values in domains.items() if len(values) == 1}
    spelled = assert_judged_as_by_dimod(problem, model, domains, defaults=fixed)
    feasible = [point for point in all_points(domains) if model.check_feasible(point)]
    assert as_set(spelled, domains) >= as_set(feasible, domains)


def ranges_read(folder, constraints, bounds):
    """Read a model of the integers x and y, and return the range that each one's bits spell."""
    path = folder / "m.lp"
    path.write_text(f"Maximize\n x + 2 y + 1\nSubject To\n {constraints}\nBounds\n {bounds}\nGeneral\n x y\nEnd\n")
    return {integer.name: (integer.low, integer.low + sum(integer.weights)) for integer in read_problem(path).wholes}


DIAMOND = "x + y <= 4\n x - y <= 2\n x + y >= -4\n x - y >= -2"  # no constraint alone bounds anything


@pytest.mark.parametrize(
    ("constraints", "bounds", "ranges"),
    [
        ("2 x + 0.1 y <= 7.3", "", {"x": (0, 3), "y": (0, 73)}),
        ("y - x <= 2\n x <= 5", "y <= 1e9", {"x": (0, 5), "y": (0, 7)}),
        (DIAMOND, "x free\n y free", {"x": (-3, 3), "y": (-3, 3)}),
    ],
)
def test_the_constraints_imply_missing_bounds(tmp_path, constraints, bounds, ranges):
    assert ranges_read(tmp_path, constraints, bounds) == ranges


@pytest.mark.parametrize(
    ("constraints", "bounds", "message"),
    [
        ("x - y <= 3", "", "no upper bound.*none: x, y. Give each"),
        ("x + y <= 3\n x <= 2", "y free", "no lower bound.*none: y"),
    ],
)
def test_integers_that_stay_unbounded_are_named(tmp_path, constraints, bounds, message):
    with pytest.raises(InputError, match=message):
        ranges_read(tmp_path, constraints, bounds)


def test_a_recipe_and_its_qubo_give_solutions_in_the_models_own_variables(tmp_path):
    model, domains = random_cqm(3)
    optimum = min(model.objective.energy(point) for point in all_points(domains) if model.check_feasible(point))

    alf_ray.fit(model, points=30, output=tmp_path / "r.json")
    recipe = alf_ray.Recipe.load(tmp_path / "r.json")
    assert model.check_feasible(recipe.solution)
    assert model.objective.energy(recipe.solution) == optimum

    qubo = recipe.qubo(model)
    best = qubo.decode(dimod.ExactSolver().sample(qubo.bqm)).iloc[0]
    assert best.objective == optimum
    assert model.objective.energy(best.solution) == optimum


def test_tune_and_experiments_give_the_labels_as_text(tmp_path):
    model, domains = random_cqm(3)
    assert set(alf_ray.tune(model, sweeps=30).solution) == set(map(str, domains))
    run_here(small_experiment(instances=[model]), tmp_path / "out")
    assert "('v', 0)" in alf_ray.export(tmp_path / "out", "solutions").solution[0]
