"""Integers and spins, against enumeration in the model's own variables."""

import itertools
import random as stdlib_random

import dimod
import pytest

import alf_ray
from alf_ray import InputError, read_problem
from alf_ray._model.archive import from_bytes, to_bytes
from alf_ray._model.reductions.integers import solutions, weights
from tests.support import all_states, run_here, sweep


def mixed(seed, spins=True):
    """A CQM, and the values of each variable. Files have no spins, and need plain names."""
    chance, domains, terms = stdlib_random.Random(seed), {}, {}
    for i in range(3):
        kind, low = chance.choice(["integer", "integer", "binary", "spin"][: 3 + spins]), chance.randint(-5, 3)
        label, high = ("v", i) if spins else f"v{i}", low + chance.randint(1 if i == 0 else 0, 6)
        domains[label] = {"binary": [0, 1], "spin": [-1, 1]}.get(kind, range(low, high + 1))
        made = {"binary": dimod.Binary, "spin": dimod.Spin}.get(kind)
        terms[label] = made(label) if made else dimod.Integer(label, lower_bound=low, upper_bound=high)
    model, (a, b, c) = dimod.ConstrainedQuadraticModel(), terms.values()
    products = [a, b, c, a * a, b * b, a * b, b * c]
    model.set_objective(50 + sum(chance.choice([-7, -2, 1.5, 3]) * product for product in products))
    point = {label: chance.choice(values) for label, values in domains.items()}
    for sense in chance.sample(["<=", ">=", "=="], 2):
        row = sum(chance.choice([-3, -1, 1, 2]) * term for term in terms.values())
        model.add_constraint(row, sense, row.energy(point), label=f"r{len(model.constraints)}")
    return model, domains


def assert_same_model(problem, model, domains, exactly=True):
    states = all_states(len(problem.variables))
    found = solutions(problem, states, labelled=True)
    fixed = {label: values[0] for label, values in domains.items() if len(values) == 1}
    for values, objective, violated in zip(found, problem.objective(states), problem.violated(states), strict=True):
        values = values if exactly else fixed | values
        assert objective == pytest.approx(model.objective.energy(values))
        assert violated.any() != (model.check_feasible(values) and all(values[v] in domains[v] for v in domains))
    spelled = {tuple((fixed | values)[label] for label in domains) for values in found}
    every = set(itertools.product(*domains.values()))
    feasible = {one for one in every if model.check_feasible(dict(zip(domains, one, strict=True)))}
    assert spelled == every if exactly else spelled >= feasible  # a file's reader may take a row as a bound


@pytest.mark.parametrize("span", range(40))
def test_bits_spell_the_range_and_nothing_else(span):
    assert len(weights(span)) == span.bit_length()
    assert set(all_states(span.bit_length()) @ weights(span) if span else [0]) == set(range(span + 1))


@pytest.mark.parametrize("seed", range(30))
def test_cqm(seed):
    model, domains = mixed(seed)
    assert_same_model(from_bytes(to_bytes(read_problem(model))), model, domains)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("seed", range(12))
def test_file(tmp_path, seed, suffix):
    import highspy

    model, domains = mixed(seed, spins=False)
    (tmp_path / "m.lp").write_text(dimod.lp.dumps(model))
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "m.lp"))
    highs.writeModel(str(tmp_path / "m.mps"))
    assert_same_model(read_problem(tmp_path / f"m.{suffix}"), model, domains, exactly=False)


def read(tmp_path, rows, bounds=""):
    (tmp_path / "m.lp").write_text(
        f"Maximize\n x + 2 y + 1\nSubject To\n {rows}\nBounds\n {bounds}\nGeneral\n x y\nEnd\n"
    )
    return {whole.name: (whole.low, whole.low + sum(whole.weights)) for whole in read_problem(tmp_path / "m.lp").wholes}


def test_bounds_that_the_constraints_imply(tmp_path):
    assert read(tmp_path, "2 x + 0.1 y <= 7.3") == {"x": (0, 3), "y": (0, 73)}
    assert read(tmp_path, "y - x <= 2\n x <= 5", "y <= 1e9") == {"x": (0, 5), "y": (0, 7)}
    diamond = "x + y <= 4\n x - y <= 2\n x + y >= -4\n x - y >= -2"  # no row alone bounds anything
    assert read(tmp_path, diamond, "x free\n y free") == {"x": (-3, 3), "y": (-3, 3)}
    with pytest.raises(InputError, match="no upper bound.*none: x, y. Give each"):
        read(tmp_path, "x - y <= 3")
    with pytest.raises(InputError, match="no lower bound.*none: y"):
        read(tmp_path, "x + y <= 3\n x <= 2", "y free")


def test_solutions_are_in_the_models_own_variables(tmp_path):
    model, domains = mixed(3)
    points = (dict(zip(domains, values, strict=True)) for values in itertools.product(*domains.values()))
    optimum = min(model.objective.energy(point) for point in points if model.check_feasible(point))
    alf_ray.fit(model, points=30, output=tmp_path / "r.json")
    recipe = alf_ray.Recipe.load(tmp_path / "r.json")
    assert model.check_feasible(recipe.solution) and model.objective.energy(recipe.solution) == optimum
    qubo = recipe.qubo(model)
    best = qubo.decode(dimod.ExactSolver().sample(qubo.bqm)).iloc[0]
    assert best.objective == optimum == model.objective.energy(best.solution)
    assert set(alf_ray.tune(model, sweeps=30).solution) == set(map(str, domains))
    run_here(sweep(instances=[model]), tmp_path / "out")
    assert "('v', 0)" in alf_ray.export(tmp_path / "out", "solutions").solution[0]
