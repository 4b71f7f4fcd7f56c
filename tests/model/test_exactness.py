"""Verdicts, objectives and proofs, against rational arithmetic on the numbers as they were written."""

import itertools
import math
import operator
import random
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import dimod
import numpy as np
import pytest

import alf_ray
from alf_ray import InputError, Problem, read_problem
from alf_ray._errors import DoubtWarning
from alf_ray._model.archive import from_bytes, to_bytes
from alf_ray._model.problem import model_over_bits
from alf_ray._model.reductions.integers import decode_solutions
from tests.support import all_states, prove_optimum

pytestmark = pytest.mark.filterwarnings("ignore:.*double precision")
COMPARISONS = {"<=": operator.le, ">=": operator.ge, "=": operator.eq}


class WrittenConstraint(NamedTuple):
    coefficients: dict[str, Decimal]
    relation: str
    bound: Decimal

    def is_met(self, point):
        total = sum(Fraction(coefficient) * point[name] for name, coefficient in self.coefficients.items())
        return COMPARISONS[self.relation](total, Fraction(self.bound))


class WrittenModel:
    """A random LP file over the bits a, b, c and the integers x, y, with coefficients from 1e-6 to 1e12.

    At the point `centre`, each constraint is met or missed by a hair.
    """

    def __init__(self, seed, wide):
        self.random = random.Random(seed)
        self.exponents = self.random.choice([(-6, 10), (-6, 10), (-6, -2), (-2, 3), (6, 10)])

        self.bounds = dict.fromkeys("abc", (0, 1))
        for name in "xy":
            low = self.random.choice([0, -3, 10**6, -(10**9), 10**9])
            width = self.random.choice([10**3, 10**6, 10**9]) if wide else self.random.randint(0, 5)
            self.bounds[name] = (low, low + width)
        self.centre = {name: self.random.randint(low, high) for name, (low, high) in self.bounds.items()}

        # Each name is one letter, so "ax" is the product of a and x.
        self.costs = {name: self.random_coefficient() for name in self.bounds}
        for product in self.random.sample(["ab", "ax", "xy", "xx"], self.random.randint(0, 2)):
            self.costs[product] = self.random_coefficient()
        self.offset = Decimal(0)
        if self.random.randint(0, 1):  # an offset that cancels the objective's first 12 digits
            self.offset = -Decimal(f"{float(self.objective(self.centre)):.12g}")

        self.constraints = []
        while len(self.constraints) < 3:
            self.try_to_add_constraint()

    def random_coefficient(self):
        sign = self.random.choice([-1, 1])
        digits = self.random.randint(1, 99)
        return sign * digits * Decimal(10) ** self.random.randint(*self.exponents)

    def try_to_add_constraint(self):
        names = self.random.sample(list(self.bounds), self.random.randint(1, 4))
        coefficients = {name: self.random_coefficient() for name in names}
        at_centre = sum(coefficient * self.centre[name] for name, coefficient in coefficients.items())
        smallest = min(map(abs, coefficients.values()))
        bound = at_centre + self.random.choice([0, 0, 0, 1, -1]) * smallest / self.random.choice([1, 10])
        fits_a_double = len(bound.normalize().as_tuple().digits) <= 15 and abs(bound) < 1e20
        if fits_a_double:
            relation = self.random.choice(["<=", ">=", "<=", ">=", "="])
            self.constraints.append(WrittenConstraint(coefficients, relation, bound))

    def objective(self, point):
        total = Fraction(self.offset)
        for names, cost in self.costs.items():
            total += Fraction(cost) * math.prod(point[name] for name in names)
        return total

    def is_feasible(self, point):
        is_within_bounds = all(low <= point[name] <= high for name, (low, high) in self.bounds.items())
        return is_within_bounds and all(constraint.is_met(point) for constraint in self.constraints)

    def feasible_points(self):
        ranges = [range(low, high + 1) for low, high in self.bounds.values()]
        points = [dict(zip(self.bounds, values, strict=True)) for values in itertools.product(*ranges)]
        return [point for point in points if self.is_feasible(point)]

    def lp_text(self):
        objective = [f"{cost:+f} {names}" for names, cost in self.costs.items() if len(names) == 1]
        products = [f"{2 * cost:+f} {' * '.join(names)}" for names, cost in self.costs.items() if len(names) == 2]
        if products:
            objective.append(f"+ [ {' '.join(products)} ] / 2")
        objective.append(f"{self.offset:+f}")

        lines = ["Minimize", " ".join(objective), "Subject To"]
        for coefficients, relation, bound in self.constraints:
            terms = " ".join(f"{coefficient:+f} {name}" for name, coefficient in coefficients.items())
            lines.append(f"{terms} {relation} {bound:f}")
        lines.append("Bounds")
        for name in "xy":
            low, high = self.bounds[name]
            lines.append(f"{low} <= {name} <= {high}")
        return "\n".join([*lines, "Binary", "a b c", "General", "x y", "End"])

    def read(self, folder):
        """Return the problem as a worker gets it: read from the file, and passed through its archive."""
        path = folder / "m.lp"
        path.write_text(self.lp_text())
        return from_bytes(to_bytes(read_problem(path)))

    def assert_judged_rightly(self, problem, states):
        """Check each state's verdict and objective, and return the points that the states spell."""
        points = decode_solutions(problem, states, labelled=False)
        for point, objective, violated in zip(points, problem.objective(states), problem.violated(states), strict=True):
            assert violated.any() != self.is_feasible(point), point
            assert objective == pytest.approx(float(self.objective(point)), rel=1e-11, abs=0), point
        return points


def bits_of(problem, point):
    """Return the bits that spell a point, or the nearest one within the bounds."""
    bits = []
    for integer in problem.wholes:
        remainder = point[integer.name] - integer.low
        last_bit_first = []
        for weight in reversed(integer.weights):
            bit = 1 if remainder >= weight else 0
            last_bit_first.append(bit)
            remainder -= weight * bit
        bits += reversed(last_bit_first)
    return bits


@pytest.mark.parametrize("first_seed", [0, 60, 120, 180])
def test_small_models_agree_with_enumeration(tmp_path, first_seed):
    seeds = range(first_seed, first_seed + 60)
    proved_count = 0
    for seed in seeds:
        model = WrittenModel(seed, wide=False)
        feasible = model.feasible_points()
        if not feasible:
            with pytest.raises(InputError, match="infeasible"):
                model.read(tmp_path)
            continue

        problem = model.read(tmp_path)
        spelled = model.assert_judged_rightly(problem, all_states(len(problem.variables)))
        assert all(point in spelled for point in feasible), seed
        optimum = float(min(map(model.objective, feasible)))
        assert prove_optimum(problem) == pytest.approx(optimum, rel=1e-11, abs=0)
        proved_count += 1
    assert proved_count > len(seeds) / 3


def test_wide_models_are_judged_rightly_around_a_feasible_point(tmp_path):
    models = [WrittenModel(seed, wide=True) for seed in range(200)]
    models = [model for model in models if model.is_feasible(model.centre)]
    assert len(models) > 50
    for model in models:
        problem = model.read(tmp_path)
        centre = model.centre
        states = []
        for dx, dy in itertools.product([0, 1, -1], repeat=2):
            states.append(bits_of(problem, centre | {"x": centre["x"] + dx, "y": centre["y"] + dy}))
        points = model.assert_judged_rightly(problem, np.array(states))
        assert points[0] == centre

        optimum = prove_optimum(problem, seconds=0.2)
        if optimum is not None:
            assert optimum <= model.objective(centre) + 1e-11 * abs(optimum)


@pytest.mark.parametrize("seed", range(20))
def test_big_m_is_cut_down_and_the_feasible_set_kept(seed):
    rng = np.random.default_rng(seed)
    small = rng.integers(1, 9, 4) / 4
    big_m = 10.0 ** rng.integers(5, 13)
    coefficients = np.append(small, -big_m)
    bound = rng.integers(2)
    sign = rng.choice([1, -1])
    stated = Problem.from_arrays(np.ones(5), sign * coefficients, "<=" if sign > 0 else ">=", sign * bound)

    problem = read_problem(stated)

    assert abs(problem.matrix).max() == sum(small) - bound
    states = all_states(5)
    is_violated = [sum(map(Fraction, coefficients * x)) > bound for x in states]
    assert list(problem.violated(states)[:, 0]) == is_violated
    assert list(model_over_bits(problem).violated(states.T)[0]) == is_violated


def test_rounded_numbers_may_miss_by_their_rounding():
    matrix = [[1 / 3] * 3, [0.333333333333] * 3, [0.1, 0.2, 0]]
    problem = Problem.from_arrays([1, 1, 1], matrix, "=", [1, 1, 0.1 + 0.2])
    assert not problem.violated([1, 1, 1]).any()


def test_short_decimals_may_not_miss_at_all():
    assert Problem.from_arrays([1, 1, 1], [0.333333333] * 3, "=", 1).violated([1, 1, 1]).all()
    assert Problem.from_arrays([1, 1], [1 / 3, -1e12], "<=", 0.3333333).violated([1, 0]).all()


@pytest.mark.parametrize(
    ("constraint", "largest_x"),
    [("0.07 x <= 7000000", 10**8), ("1e12 x <= 2999999999999", 2), ("0.1 x + 0.1 k <= 0.3", 2)],
)
def test_a_constraint_on_one_variable_keeps_its_last_value_and_no_more(tmp_path, constraint, largest_x):
    path = tmp_path / "m.lp"
    path.write_text(f"Maximize\n x + k\nSubject To\n {constraint}\nBounds\n k = 1\nGeneral\n x k\nEnd\n")
    assert prove_optimum(read_problem(path)) == largest_x + 1


def test_an_objective_that_a_qubo_cannot_hold_is_named():
    far = dimod.Integer("far", lower_bound=-1e9, upper_bound=1e9)
    model = dimod.ConstrainedQuadraticModel()
    model.set_objective(far * far + dimod.Binary("near"))
    with pytest.warns(DoubtWarning, match="cannot hold the objective: .* those of far\\."):
        read_problem(model)


def test_a_constraint_that_a_qubo_cannot_hold_is_named():
    with pytest.warns(DoubtWarning, match="cannot hold constraint c0: .* those of x0\\."):
        read_problem(Problem.from_arrays([1, 1, 1], [1e12, 1, 1], "=", 1e12 + 1))


@pytest.mark.parametrize(("name", "optimum"), [("big_m", 3), ("large_pinned", 30_000_000), ("large_equality", 62)])
def test_a_model_with_large_numbers_is_fitted_against_its_proved_optimum(data, name, optimum):
    [result] = alf_ray.fit(data / f"cases/{name}.lp", points=40).results.itertuples()
    assert result.optimum == optimum
    assert result.optimum_source == "proved"
    assert result.best_objective == optimum


def test_a_read_of_a_model_with_wide_bounds_is_decoded_exactly(data):
    problem = read_problem(data / "cases/wide_bounds.lp")
    point = {"x": 4, "y": 1}
    sample = dict(zip(problem.variables, bits_of(problem, point), strict=True))
    [read] = alf_ray.to_qubo(problem, 1).decode(sample).itertuples()
    assert read.objective == -1
    assert read.feasible
    assert read.solution == point


@pytest.mark.parametrize(
    "sections",
    ["RHS\n R1 c 2\n R2 c 7\nBOUNDS\n UP B x 9", "RHS\n R c 9\nBOUNDS\n UP B1 x 2\n UP B2 x 7"],
    ids=["sides", "bounds"],
)
def test_mps_sets_that_disagree_are_named(tmp_path, sections):
    columns = " M 'MARKER' 'INTORG'\n x obj -1 c 1\n M 'MARKER' 'INTEND'"
    path = tmp_path / "m.mps"
    path.write_text(f"NAME t\nROWS\n N obj\n L c\nCOLUMNS\n{columns}\n{sections}\nENDATA\n")
    with pytest.raises(InputError, match="has the sets .1 and .2"):
        read_problem(path)
