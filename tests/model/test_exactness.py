"""Verdicts, objectives and proofs, against rational arithmetic on the numbers as they were written."""

import itertools
import random
from decimal import Decimal
from fractions import Fraction

import dimod
import numpy as np
import pytest

import alf_ray
from alf_ray import InputError, Problem, read_problem
from alf_ray._errors import Doubt
from alf_ray._model.archive import from_bytes, to_bytes
from alf_ray._model.problem import over_bits
from alf_ray._model.reductions.integers import solutions
from tests.support import all_states, prove_optimum

pytestmark = pytest.mark.filterwarnings("ignore:.*double precision")


class Written:
    """A random LP file, with coefficients from 1e-6 to 1e12. Each row is met or missed by a hair at one point."""

    def __init__(self, seed, wide):
        self.chance = chance = random.Random(seed)
        self.powers = chance.choice([(-6, 10), (-6, 10), (-6, -2), (-2, 3), (6, 10)])
        self.domains = dict.fromkeys("abc", (0, 1))
        for name in "xy":
            low = chance.choice([0, -3, 10**6, -(10**9), 10**9])
            self.domains[name] = (low, low + (chance.choice([10**3, 10**6, 10**9]) if wide else chance.randint(0, 5)))
        self.centre = {name: chance.randint(*ends) for name, ends in self.domains.items()}
        self.costs = {(name,): self.number() for name in self.domains}
        self.costs |= {pair: self.number() for pair in chance.sample(["ab", "ax", "xy", "xx"], chance.randint(0, 2))}
        self.offset = -Decimal(f"{float(self.objective(self.centre, 0)):.12g}") * chance.randint(0, 1)  # it cancels
        self.rows = []
        while len(self.rows) < 3:
            terms = {name: self.number() for name in chance.sample(list(self.domains), chance.randint(1, 4))}
            side = sum(a * self.centre[name] for name, a in terms.items())
            side += chance.choice([0, 0, 0, 1, -1]) * min(map(abs, terms.values())) / chance.choice([1, 10])
            if len(side.normalize().as_tuple().digits) <= 15 and abs(side) < 1e20:  # which a double stands for
                self.rows.append((terms, chance.choice(["<=", ">=", "<=", ">=", "="]), side))

    def number(self):
        return (
            self.chance.choice([-1, 1]) * self.chance.randint(1, 99) * Decimal(10) ** self.chance.randint(*self.powers)
        )

    def objective(self, v, offset=None):
        terms = (Fraction(c) * v[key[0]] * (v[key[1]] if key[1:] else 1) for key, c in self.costs.items())
        return sum(terms, Fraction(self.offset if offset is None else offset))

    def feasible(self, v):
        gaps = [(sum(Fraction(a) * v[k] for k, a in row.items()) - Fraction(b), kind) for row, kind, b in self.rows]
        within = all(low <= v[name] <= high for name, (low, high) in self.domains.items())
        return within and all({"<=": gap <= 0, ">=": gap >= 0, "=": gap == 0}[kind] for gap, kind in gaps)

    def read(self, folder):
        linear = " ".join(f"{c:+f} {key[0]}" for key, c in self.costs.items() if not key[1:])
        products = " ".join(f"{2 * c:+f} {key[0]} * {key[1]}" for key, c in self.costs.items() if key[1:])
        lines = ["Minimize", linear + f" + [ {products} ] / 2" * bool(products) + f" {self.offset:+f}", "Subject To"]
        lines += [" ".join(f"{a:+f} {k}" for k, a in row.items()) + f" {kind} {b:f}" for row, kind, b in self.rows]
        lines += ["Bounds", *(f"{self.domains[k][0]} <= {k} <= {self.domains[k][1]}" for k in "xy")]
        (folder / "m.lp").write_text("\n".join([*lines, "Binary", "a b c", "General", "x y", "End"]))
        return from_bytes(to_bytes(read_problem(folder / "m.lp")))

    def assert_judged_rightly(self, problem, states):
        points = solutions(problem, states, labelled=False)
        for v, objective, violated in zip(points, problem.objective(states), problem.violated(states), strict=True):
            assert violated.any() != self.feasible(v), v
            assert objective == pytest.approx(float(self.objective(v)), rel=1e-11, abs=0), v
        return points


@pytest.mark.parametrize("seeds", np.arange(240).reshape(4, -1).tolist(), ids=range(4))
def test_small_models_against_enumeration(tmp_path, seeds):
    proved = 0
    for seed in seeds:
        model = Written(seed, wide=False)
        every = itertools.product(*(range(low, high + 1) for low, high in model.domains.values()))
        feasible = [v for one in every if model.feasible(v := dict(zip(model.domains, one, strict=True)))]
        if not feasible:
            with pytest.raises(InputError, match="infeasible"):
                model.read(tmp_path)
            continue
        problem = model.read(tmp_path)
        spelled = model.assert_judged_rightly(problem, all_states(len(problem.variables)))
        assert all(v in spelled for v in feasible), seed
        assert prove_optimum(problem) == pytest.approx(float(min(map(model.objective, feasible))), rel=1e-11, abs=0)
        proved += 1
    assert proved > len(seeds) / 3


def test_wide_bounds_around_a_feasible_point(tmp_path):
    models = [model for seed in range(200) if (model := Written(seed, wide=True)).feasible(model.centre)]
    assert len(models) > 50
    for model in models:
        problem, states = model.read(tmp_path), []
        for steps in itertools.product([0, 1, -1], repeat=2):
            v = model.centre | {name: model.centre[name] + step for name, step in zip("xy", steps, strict=True)}
            states.append([bit for one in problem.wholes for bit in bits_of(v[one.name] - one.low, one.weights)])
        assert model.assert_judged_rightly(problem, np.array(states))[0] == model.centre
        optimum = prove_optimum(problem, 0.2)
        assert optimum is None or optimum <= model.objective(model.centre) + 1e-11 * abs(optimum)


def bits_of(value, weights):
    bits = []
    for weight in reversed(weights):
        bits.insert(0, int(value >= weight))
        value -= weight * bits[0]
    return bits


@pytest.mark.parametrize("seed", range(20))
def test_big_m_is_cut_down_and_the_feasible_set_kept(seed):
    chance, states = np.random.default_rng(seed), all_states(5)
    row = [*chance.integers(1, 9, 4) / 4, -(10.0 ** chance.integers(5, 13))]
    side, direction = chance.integers(2), chance.choice([1, -1])
    stated = Problem.from_arrays(
        np.ones(5), direction * np.array(row), "<=" if direction > 0 else ">=", direction * side
    )
    problem, expected = read_problem(stated), [sum(map(Fraction, row * x)) > side for x in states]
    assert abs(problem.matrix).max() == sum(row[:4]) - side
    assert list(over_bits(problem).violated(states.T)[0]) == list(problem.violated(states)[:, 0]) == expected


def test_rounded_numbers_may_miss_by_their_rounding_alone():
    thirds = Problem.from_arrays([1, 1, 1], [[1 / 3] * 3, [0.333333333333] * 3, [0.1, 0.2, 0]], "=", [1, 1, 0.1 + 0.2])
    assert not thirds.violated([1, 1, 1]).any()
    assert Problem.from_arrays([1, 1, 1], [0.333333333] * 3, "=", 1).violated([1, 1, 1]).all()
    assert Problem.from_arrays([1, 1], [1 / 3, -1e12], "<=", 0.3333333).violated([1, 0]).all()


def test_a_row_of_one_variable_keeps_its_last_value_and_no_more(tmp_path):
    for row, last in [("0.07 x <= 7000000", 10**8), ("1e12 x <= 2999999999999", 2), ("0.1 x + 0.1 k <= 0.3", 2)]:
        (tmp_path / "m.lp").write_text(f"Maximize\n x + k\nSubject To\n {row}\nBounds\n k = 1\nGeneral\n x k\nEnd\n")
        assert prove_optimum(read_problem(tmp_path / "m.lp")) == last + 1


def test_what_a_qubo_cannot_hold_is_named():
    model, x = dimod.ConstrainedQuadraticModel(), dimod.Integer("far", lower_bound=-1e9, upper_bound=1e9)
    model.set_objective(x * x + dimod.Binary("near"))
    with pytest.warns(Doubt, match="cannot hold the objective: .* those of far\\."):
        read_problem(model)
    with pytest.warns(Doubt, match="cannot hold constraint c0: .* those of x0\\."):
        read_problem(Problem.from_arrays([1, 1, 1], [1e12, 1, 1], "=", 1e12 + 1))


@pytest.mark.parametrize(("name", "optimum"), [("big_m", 3), ("large_pinned", 30_000_000), ("large_equality", 62)])
def test_case_is_fitted_against_its_proved_optimum(data, name, optimum):
    [found] = alf_ray.fit(data / f"cases/{name}.lp", points=40).results.itertuples()
    assert (found.optimum, found.optimum_source, found.best_objective) == (optimum, "proved", optimum)


def test_case_of_wide_bounds(data):
    problem = read_problem(data / "cases/wide_bounds.lp")
    bits = [bit for one, v in zip(problem.wholes, (4, 1), strict=True) for bit in bits_of(v - one.low, one.weights)]
    [read] = alf_ray.to_qubo(problem, 1).decode(dict(zip(problem.variables, bits, strict=True))).itertuples()
    assert (read.objective, read.feasible, read.solution) == (-1, True, {"x": 4, "y": 1})


@pytest.mark.parametrize("section", ["RHS\n R1 c 2\n R2 c 7", "RHS\n R c 9\nBOUNDS\n UP B1 x 2\n UP B2 x 7"])
def test_mps_sets_that_disagree_are_named(tmp_path, section):
    columns = " M 'MARKER' 'INTORG'\n x obj -1 c 1\n M 'MARKER' 'INTEND'"
    bounds = "\nBOUNDS\n UP B x 9" * ("BOUNDS" not in section)
    (tmp_path / "m.mps").write_text(f"NAME t\nROWS\n N obj\n L c\nCOLUMNS\n{columns}\n{section}{bounds}\nENDATA\n")
    with pytest.raises(InputError, match="has the sets .1 and .2"):
        read_problem(tmp_path / "m.mps")
