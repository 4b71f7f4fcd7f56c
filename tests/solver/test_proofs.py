"""What is called proved or infeasible, against enumeration in rational arithmetic."""

import itertools
import random
from fractions import Fraction

import numpy as np
import pytest

import alf_ray
from alf_ray import InputError, Problem, read_problem
from alf_ray._errors import DoubtWarning
from alf_ray._model import feasibility
from alf_ray._model.problem import own_bit_count
from alf_ray._model.reductions.integers import decode_solutions
from tests.support import all_states, prove_optimum

pytestmark = pytest.mark.filterwarnings("ignore:.*(a grid stands in|double precision)")

COSTS = {
    "close decimals": lambda chance: 1 + chance.randrange(10) / 10**7,
    "closer decimals": lambda chance: round(1 + chance.randrange(10) / 10**10, 10),
    "close doubles": lambda chance: 1 + chance.random() * 1e-7,
    "large integers": lambda chance: 10**8 + chance.randrange(10),
    "money": lambda chance: 10**6 + chance.randrange(10) / 100,
    "tiny": lambda chance: (10**6 + chance.randrange(10)) / 10**12,
    "thirds": lambda chance: (10**6 + chance.randrange(10)) / 3,
    "any doubles": lambda chance: chance.random(),
}


def write(folder, text, name="model.lp"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize("products", [0, 6])
@pytest.mark.parametrize("kind", COSTS)
def test_highs_proves_only_true_optima(kind, products, monkeypatch):
    monkeypatch.setattr(feasibility, "_ENUMERATED_TERMS", 0)  # so that every proof is HiGHS's
    states = all_states(14)
    seeds = range(8)
    proved = 0
    for seed in seeds:
        chance = random.Random(seed)
        costs = np.diag([COSTS[kind](chance) for _ in range(14)])
        for _ in range(products):
            costs[tuple(sorted(chance.sample(range(14), 2)))] = chance.choice([-1, 1]) * COSTS[kind](chance)
        weights = np.array([[chance.randint(5, 60) for _ in range(14)] for _ in range(2)])
        capacities = weights.sum(axis=1) // 2
        feasible = states[(states @ weights.T <= capacities).all(axis=1)]
        best = ((feasible @ costs) * feasible).sum(axis=1).max()

        optimum = prove_optimum(Problem.from_arrays(costs, weights, "<=", capacities, sense="max"))

        if optimum is not None:
            proved += 1
            assert optimum == pytest.approx(best, rel=2e-12, abs=0), seed
    assert proved >= len(seeds) / 2


WRITERS = {"12 digits": "{:.12g}", "12 places": "{:.12f}", "15 digits": "{:.15g}"}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("total", [0.1, 1, 10, 10**4, 2 * 10**6, 10**8])
def test_equal_shares_that_a_tool_rounded_still_add_up(tmp_path, writer, total):
    for count in (3, 6, 7, 21, 360):
        share = WRITERS[writer].format(total / count)
        declared = "Binary\n y\nGeneral\n x\nEnd\n"
        equal = write(tmp_path, f"Minimize\n x + y\nSubject To\n {share} x + {share} y = {total}\n{declared}")
        assert prove_optimum(read_problem(equal)) == count
        for product in ("", " + [ 0.5 z * y ]"):
            constraint = f"{share} x + {share} y{product} <= {total}\nBinary\n z"
            within = write(tmp_path, f"Maximize\n x + y\nSubject To\n {constraint}\n{declared}")
            assert prove_optimum(read_problem(within)) == count


def test_large_amounts_of_money_are_exact():
    problem = Problem.from_arrays([1, 1], [1234567890.12, 1000000000.01], "<=", 2234567890.12)
    assert problem.violated([1, 1]).all()


def test_rounding_never_hides_a_whole_term():
    problem = Problem.from_arrays([1, 1], [123456789.123, 0.0001], "<=", 123456789.123)
    assert problem.violated([1, 1]).all()


def test_a_side_that_is_left_of_cancelled_constants_stands_for_zero():
    left = 0.3 - 0.1 - 0.2
    assert not Problem.from_arrays([1, 1], [1, 1], "<=", left).violated([0, 0]).any()
    assert Problem.from_arrays([1, 1], [1, 1], ">=", 1e-10).violated([0, 0]).all()


def test_rounded_numbers_in_a_product_of_two_bits_forbid_nothing(tmp_path):
    constraint = "0.666666666667 a + 0.166666666667 b + [ 0.166666666667 a * b ] <= 1"
    path = write(tmp_path, f"Maximize\n a + b\nSubject To\n {constraint}\nBinary\n a b\nEnd\n")
    assert prove_optimum(read_problem(path)) == 2


MIX = "Minimize\n a + 2 b\nSubject To\n mix: a + b = 0.75\nBounds\n a <= 1\n b <= 1\nEnd\n"
NARROW = "Minimize\n a\nSubject To\n a >= 0.31\n a <= 0.39\nEnd\n"


@pytest.mark.parametrize("text", [MIX, NARROW])
def test_a_grid_without_a_solution_proves_nothing_about_the_model(tmp_path, text):
    with pytest.raises(InputError, match="grid .* has no feasible solution.* another --step") as caught:
        read_problem(write(tmp_path, text), step=0.1)
    assert "infeasible" not in str(caught.value)


def test_solve_claims_no_proof_from_a_grid_without_a_solution(tmp_path):
    with pytest.warns(DoubtWarning, match="grid .* has no feasible solution.* another --step"):
        solved = alf_ray.solve(write(tmp_path, MIX), 5, step=0.1)
    assert solved.objective is None
    assert not solved.proved
    assert alf_ray.solve(write(tmp_path, MIX), 5, step=0.25).objective == 0.75


@pytest.mark.parametrize(
    "rest",
    [
        " a = 4\n a + b = 9\nBounds\n a <= 10\n b <= 10\nGeneral\n a b",
        " a + b = 9\n a - b = -1\nGeneral\n a b",
        " a + b <= 9\nBounds\n a = 4\n b = 5",
    ],
)
def test_a_model_with_just_one_solution_is_solved(tmp_path, rest):
    path = write(tmp_path, f"Minimize\n 2 a + 3 b\nSubject To\n{rest}\nEnd\n")
    solved = alf_ray.solve(path, 5)
    assert solved.objective == 23
    assert solved.proved
    assert solved.solution == {"a": 4, "b": 5}
    assert alf_ray.fit(path, points=10).solution == {"a": 4, "b": 5}


def test_a_model_whose_one_candidate_is_infeasible_is_refused(tmp_path):
    path = write(tmp_path, "Minimize\n a\nSubject To\n cap: a + b <= 8\nBounds\n a = 4\n b = 5\nGeneral\n a b\nEnd\n")
    with pytest.raises(InputError, match="infeasible.*cap"):
        read_problem(path)


# Each has constraints on the integers x and y and the binary z, its bounds, and the same as a Python condition.
IMPLIED = [
    ("z = 1 -> x <= 8\n z = 0 -> x <= 0\n y - x <= 1", "", lambda x, y, z: min(x, y) >= 0 and y - 1 <= x <= 8 * z),
    (
        "z = 1 -> x + y = 3\n z = 0 -> 2 x + y <= 5",
        "",
        lambda x, y, z: min(x, y) >= 0 and (x + y == 3 if z else 2 * x + y <= 5),
    ),
    ("[ x ^ 2 + y ^ 2 ] <= 25", "x free\n y free", lambda x, y, z: x * x + y * y <= 25),
    ("-6 x + 4 y + [ x ^ 2 + y ^ 2 ] <= 3", "x free\n y free", lambda x, y, z: (x - 3) ** 2 + (y + 2) ** 2 <= 16),
    ("[ - x * y ] >= -12", "x >= 2\n y >= 1", lambda x, y, z: x >= 2 and y >= 1 and x * y <= 12),
    ("x + [ - y ^ 2 - 2 y * z ] = 0", "-2 <= y <= 3", lambda x, y, z: -2 <= y <= 3 and 0 <= x == y * y + 2 * y * z),
]


@pytest.mark.parametrize(("constraints", "bounds", "holds"), IMPLIED)
def test_bounds_from_indicators_and_products_keep_every_solution(tmp_path, constraints, bounds, holds):
    text = f"Minimize\n x + y + z\nSubject To\n {constraints}\nBounds\n {bounds}\nBinary\n z\nGeneral\n x y\nEnd\n"
    problem = read_problem(write(tmp_path, text))
    own = all_states(own_bit_count(problem))
    feasible = own[~problem.violated(own).any(axis=1)]

    found = {(one["x"], one["y"], one["z"]) for one in decode_solutions(problem, feasible, labelled=False)}

    assert found == {point for point in itertools.product(range(-30, 31), range(-30, 31), (0, 1)) if holds(*point)}


def test_one_indicator_alone_bounds_nothing(tmp_path):
    path = write(tmp_path, "Maximize\n x\nSubject To\n z = 1 -> x <= 8\nBinary\n z\nGeneral\n x\nEnd\n")
    with pytest.raises(InputError, match="no upper bound"):
        read_problem(path)


@pytest.mark.parametrize(("relation", "side", "optimum"), [(">", 1, 3), (">", 1.5, 3), ("<", 1, 0), (">=", 1, 1)])
def test_opb_with_strict_inequalities(tmp_path, relation, side, optimum):
    path = write(tmp_path, f"min: +1 x1 +2 x2 +3 x3 ;\n+1 x1 +1 x2 +1 x3 {relation} {side} ;\n", "model.opb")
    assert prove_optimum(read_problem(path)) == optimum


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_opb_as_scip_writes_it_has_scip_s_optimum(tmp_path, sense):
    model = pytest.importorskip("pyscipopt").Model()
    model.hideOutput()
    x = [model.addVar(f"x{i}", vtype="B") for i in (1, 2, 3)]
    model.addCons(sum(x) == 2)
    model.setObjective(1.5 * x[0] + 2.5 * x[1] + 4 * x[2] + 100.25, sense)
    model.writeProblem(str(tmp_path / "model.opb"))
    model.optimize()
    assert prove_optimum(read_problem(tmp_path / "model.opb")) == model.getObjVal()


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("close_costs.lp", Fraction("8.000005")),
        ("rounded_thirds.lp", 3),
        ("determined.lp", 23),
        ("bounded_by_indicators.lp", 6),
        ("scip_offset.opb", 104),
        ("strict.opb", 3),
        ("annotated.qplib", 0),
    ],
)
def test_case_has_its_optimum(data, name, optimum):
    assert prove_optimum(read_problem(data / "cases" / name)) == pytest.approx(float(optimum), rel=1e-13)
