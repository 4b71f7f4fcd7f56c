"""Each reduction against enumeration of the model as it was given, by its own library where there is one.

A model's *truth* is a function that gives a point's objective, or None if the point is infeasible.
"""

import itertools
import math
import re

import dimod
import numpy as np
import pytest

import alf_ray
from alf_ray import InputError, read_problem
from alf_ray._model.archive import from_bytes, to_bytes
from alf_ray._model.problem import model_over_bits, objective_sign, original_of, product_links
from alf_ray._model.reductions.integers import decode_solutions
from tests.model.reductions.small_models import (
    COMPARISONS,
    PlainConstraint,
    Term,
    each_variable,
    lp_constraint,
    lp_text,
    mps_text,
    opb_sum,
    random_constraint,
    random_terms,
    value_of,
)
from tests.processes import run_cli
from tests.support import all_states, run_here

pytestmark = pytest.mark.filterwarnings("ignore:.*a grid stands in")
SEEDS = range(25)
BINARY = range(2)
DOMAINS = {"a": BINARY, "b": BINARY, "n": range(-1, 3), "c": BINARY}
SUM_OF_ALL = each_variable(DOMAINS)


def assert_reduces(source, domains, truth, **options):
    """Check a model's problem on every state of its bits. Return the problem, or None if it is rightly refused."""
    objective_by_point = feasible_objectives(domains, truth)
    try:
        problem = from_bytes(to_bytes(read_problem(source, **options)))
    except InputError as error:
        assert re.search("infeasible|has no feasible solution", str(error))
        assert not objective_by_point
        return None

    states = all_states(len(problem.variables))
    points = [
        tuple(solution[name] for name in domains) for solution in decode_solutions(problem, states, labelled=True)
    ]

    # The verdict on any state is the truth, whatever its helper bits are.
    is_feasible = ~problem.violated(states).any(axis=1)
    assert list(is_feasible) == [point in objective_by_point for point in points]
    true_objectives = [float(objective_by_point[point]) for point in points if point in objective_by_point]
    assert np.allclose(problem.objective(states[is_feasible]), true_objectives)

    # The problem's arrays alone allow just the feasible points, at their objectives once the helpers are at their best.
    arrays = model_over_bits(problem)
    is_allowed = ~arrays.violated(arrays.values(states)).any(axis=0)
    minimised = objective_sign(problem) * arrays.objective(states)
    least = {}
    for state in np.flatnonzero(is_allowed):
        least[points[state]] = min(least.get(points[state], math.inf), minimised[state])
    assert {point: objective_sign(problem) * value for point, value in least.items()} == pytest.approx(
        objective_by_point
    )

    # In the QUBO, right product bits cost nothing, and wrong ones at least μ.
    mu = 3
    bqm = alf_ray.to_qubo(problem, mu, slack="drop").bqm
    has_only_product_constraints = original_of(problem) and len(problem.constraints) == 3 * len(product_links(problem))
    if has_only_product_constraints:
        energies = bqm.energies((states, list(bqm.variables)))
        assert np.allclose(energies[is_allowed], minimised[is_allowed])
        assert (energies[~is_allowed] >= minimised[~is_allowed] + mu - 1e-9).all()
    return problem


def feasible_objectives(domains, truth):
    """Return the objective of each feasible point, by the tuple of its values."""
    objectives = {}
    for values in itertools.product(*domains.values()):
        objective = truth(dict(zip(domains, values, strict=True)))
        if objective is not None:
            objectives[values] = objective
    return objectives


def written(folder, text, name="m"):
    path = folder / name
    path.write_text(text)
    return path


@pytest.mark.parametrize("seed", SEEDS)
def test_quadratic_constraints_in_files(tmp_path, seed):
    rng = np.random.default_rng(seed)
    objective = SUM_OF_ALL + random_terms(rng, DOMAINS, degrees=[1, 1])
    constraint = random_constraint(rng, DOMAINS, degrees=[1, 2, 2, 2])

    def truth(point):
        return value_of(objective, point) if constraint.is_met(point) else None

    for text in [lp_text(objective, [lp_constraint(constraint)], DOMAINS), mps_text(objective, constraint, DOMAINS)]:
        assert_reduces(written(tmp_path, text), DOMAINS, truth)


@pytest.mark.parametrize("seed", SEEDS)
def test_indicators_and_sos1_in_files(tmp_path, seed):
    is_larger = seed % 2 == 1
    constraint = random_constraint(np.random.default_rng(seed), DOMAINS, [1, 1, 1, 2] if is_larger else [1, 1, 1])
    members = ["b", "n", "c"] if is_larger else ["b", "n"]
    active_value = 1 if seed % 3 == 1 else 0

    def truth(point):
        if point["a"] == active_value and not constraint.is_met(point):
            return None
        nonzero_members = [name for name in members if point[name] != 0]
        return value_of(SUM_OF_ALL, point) if len(nonzero_members) < 2 else None

    # Writers spell a set in several ways, which the seeds take in turn.
    lp_set_type = "S1 ::" if active_value else "S1::"
    mps_member_prefix = "s " if active_value else ""
    lp_members = " ".join(f"{name}:{k}" for k, name in enumerate(members))
    mps_members = "".join(f" {mps_member_prefix}{name} {k}\n" for k, name in enumerate(members))
    indicator = lp_constraint(constraint, condition=f"a = {active_value} ->")
    texts = [
        lp_text(SUM_OF_ALL, [indicator], DOMAINS, f"SOS\n s: {lp_set_type} {lp_members}\n"),
        lp_text(SUM_OF_ALL, [f" s: S1:: {lp_members}", indicator], DOMAINS),  # as SCIP writes it
        mps_text(SUM_OF_ALL, constraint, DOMAINS, f"SOS\n S1 SOS s 1\n{mps_members}INDICATORS\n IF r a {active_value}"),
    ]
    for text in texts:
        problem = assert_reduces(written(tmp_path, text), DOMAINS, truth)
        if problem is not None:
            assert problem.constraints[:2] == ("r", "s")


def test_an_indicator_gets_the_tightest_bound(tmp_path):
    text = lp_text(SUM_OF_ALL, ["r: a = 1 -> 3 b + 4 c + 9 a <= 11"], DOMAINS)
    problem = read_problem(written(tmp_path, text))
    assert problem.matrix.data.tolist() == [5, 3, 4]
    assert problem.bounds.tolist() == [7]


@pytest.mark.parametrize("seed", SEEDS)
def test_continuous_variables_take_the_values_of_their_grids(tmp_path, seed):
    rng = np.random.default_rng(seed)
    domains = {"a": BINARY, "u": [-0.1, 0.0, 0.1, 0.2], "v": [0.25, 1.0, 1.75]}
    objective = each_variable(domains, coefficient=7) + random_terms(rng, domains, degrees=[2])
    terms, relation, bound = random_constraint(rng, domains, degrees=[1, 1, 2])
    constraint = PlainConstraint(terms + each_variable("uv", coefficient=10), relation, bound + 10)
    has_set = seed % 2 == 1
    sets = "sos\n S1:: a:1 u:2\n" if has_set else ""
    text = lp_text(objective, [lp_constraint(constraint)], domains, sets, continuous="uv")
    text = text.replace("1.75", "2")  # so that the upper bound of v is off its grid

    def truth(point):
        if has_set and point["a"] and point["u"]:
            return None
        return value_of(objective, point) if constraint.is_met(point) else None

    assert_reduces(written(tmp_path, text), domains, truth, step={"*": 0.1, "v": 0.75})


@pytest.mark.parametrize("seed", range(60))
def test_cqms_with_quadratic_and_soft_constraints(seed):
    rng = np.random.default_rng(seed)
    is_squared = seed % 2 == 1  # dimod squares a violation only over bits and spins
    domains = {"a": BINARY, "s": [-1, 1], "b": BINARY, "n": BINARY if is_squared else range(3)}
    n = dimod.Binary("n") if is_squared else dimod.Integer("n", upper_bound=2)
    x = {"a": dimod.Binary("a"), "s": dimod.Spin("s"), "b": dimod.Binary("b"), "n": n}
    model = dimod.ConstrainedQuadraticModel()
    model.set_objective(sum(x.values()) + value_of(random_terms(rng, x, degrees=[1, 2]), x))

    def add_constraint(constraint, weight):
        left_side = value_of(constraint.terms, x) + 0 * x["a"]  # an expression, even if the terms are constant
        comparison = COMPARISONS[constraint.relation](left_side, int(constraint.bound))
        model.add_constraint(comparison, weight=weight, penalty="quadratic" if is_squared else "linear")

    add_constraint(random_constraint(rng, domains, degrees=[1, 2]), weight=None)
    soft = random_constraint(rng, domains, degrees=[1, 1, 1, 2] if seed % 4 > 1 else [1, 1, 1])
    if seed % 5 == 0:  # irrational coefficients have no unit in which bits could spell the violation
        terms = [Term(term.coefficient * math.sqrt(k + 2), term.names) for k, term in enumerate(soft.terms)]
        soft = soft._replace(terms=terms)
    add_constraint(soft, weight=2.5)

    def truth(point):
        [judged] = dimod.SampleSet.from_samples_cqm(point, model).data()
        return judged.energy if judged.is_feasible else None

    assert_reduces(model, domains, truth)


def test_a_soft_constraint_lowers_an_objective_that_is_maximised():
    a, b, c = dimod.Binaries("abc")
    model = dimod.ConstrainedQuadraticModel()
    model.set_objective(3 * a + 4 * b + 5 * c)
    model.add_constraint(a + b + c <= 1, weight=3.5)

    def truth(point):
        return model.objective.energy(point) - 3.5 * max(0, sum(point.values()) - 1)

    problem = assert_reduces(model, dict.fromkeys("abc", BINARY), truth, sense="max")
    with pytest.raises(InputError, match="other sense"):
        read_problem(problem, sense="min")


@pytest.mark.parametrize("seed", SEEDS)
def test_polynomials_of_bits_and_of_spins(seed):
    rng = np.random.default_rng(seed)
    terms = {}
    for degree in (5, 4, 3, 3, 2, 1, 0):
        monomial = tuple(rng.choice(5, degree, replace=False).tolist())
        terms[monomial] = rng.normal()
    if seed % 2 == 0:
        model = dimod.BinaryPolynomial(terms, "BINARY")
        values = (0, 1)
    else:  # a product of many spins would take too many bits to enumerate
        up_to_cubic = {monomial: coefficient for monomial, coefficient in terms.items() if len(monomial) <= 3}
        model = dimod.BinaryPolynomial(up_to_cubic, "SPIN")
        values = (-1, 1)
    assert_reduces(model, dict.fromkeys(model.variables, values), model.energy)


@pytest.mark.parametrize("seed", SEEDS)
def test_opb_files_with_products_and_negated_literals(tmp_path, seed):
    rng = np.random.default_rng(seed)
    domains = {f"x{i}": BINARY for i in range(1, 6)}
    literals = [*domains, "~x1", "~x2"]
    objective = each_variable(domains) + random_terms(rng, literals, degrees=[3, 4])
    terms = random_terms(rng, literals, degrees=[1, 2, 3])
    constraint = PlainConstraint(terms, relation="=" if seed % 2 else ">=", bound=seed % 3 - 1)
    text = f"min: {opb_sum(objective)} ;\n* a comment\n{opb_sum(terms)} {constraint.relation} {constraint.bound};\n"

    def truth(point):
        with_negations = point | {f"~{name}": 1 - bit for name, bit in point.items()}
        return value_of(objective, with_negations) if constraint.is_met(with_negations) else None

    assert_reduces(written(tmp_path, text), domains, truth)


@pytest.mark.parametrize("seed", SEEDS)
def test_ommx_instances_of_high_degree(seed):
    v1 = pytest.importorskip("ommx.v1")
    rng = np.random.default_rng(seed)
    x = {
        "a": v1.DecisionVariable.binary(0),
        "n": v1.DecisionVariable.integer(1, lower=-1, upper=1),
        "u": v1.DecisionVariable.continuous(2, lower=0, upper=0.5),
    }
    domains = {"a": BINARY, "n": range(-1, 2), "u": [0, 0.5]}
    terms, relation, bound = random_constraint(rng, domains, degrees=[1, 2, 3])
    model = v1.Instance.from_components(
        decision_variables=list(x.values()),
        objective=sum(x.values()) + value_of(random_terms(rng, x, degrees=[2, 4]), x),
        constraints=[COMPARISONS[relation](value_of(terms, x), float(bound))],
        sense=v1.Instance.MAXIMIZE,
    )

    def truth(point):
        solution = model.evaluate(point)
        return solution.objective if solution.feasible else None

    domains_by_id = dict(enumerate(domains.values()))
    assert_reduces(model, domains_by_id, truth, step=0.5)


def test_a_bqm_of_spins():
    bqm = dimod.generators.gnp_random_bqm(5, 0.8, "SPIN", random_state=1)
    assert_reduces(bqm, dict.fromkeys(bqm.variables, (-1, 1)), bqm.energy)


def test_a_dqm_gets_a_bit_for_each_case():
    dqm = dimod.DiscreteQuadraticModel()
    for name, costs in [("u", [3, 1]), ("v", [2, 0, 7])]:
        dqm.add_variable(len(costs), name)
        dqm.set_linear(name, costs)
    dqm.set_quadratic("u", "v", {(1, 1): 9, (0, 2): -4})
    dqm.offset = 11

    def truth(point):
        chosen = [label for label, bit in point.items() if bit]
        has_one_case_each = [name for name, _ in chosen] == ["u", "v"]
        return dqm.energy(dict(chosen)) if has_one_case_each else None

    assert_reduces(dqm, dict.fromkeys([("u", 0), ("u", 1), ("v", 0), ("v", 1), ("v", 2)], BINARY), truth)


@pytest.mark.parametrize(
    ("constraint", "is_met"),
    [
        ("[ a * b ] <= 0", lambda a, b, c: a * b <= 0),
        ("[ 3 a * b + 2 b * c ] = 0", lambda a, b, c: 3 * a * b + 2 * b * c == 0),
        ("a + [ - a * b ] <= 0.5", lambda a, b, c: a - a * b <= 0.5),
        ("[ 2 a * c ] <= 1", lambda a, b, c: 2 * a * c <= 1),
    ],
)
def test_a_product_that_is_only_forbidden_takes_no_bit(tmp_path, constraint, is_met):
    def truth(point):
        return value_of(SUM_OF_ALL, point) if is_met(point["a"], point["b"], point["c"]) else None

    problem = assert_reduces(written(tmp_path, lp_text(SUM_OF_ALL, [constraint], DOMAINS)), DOMAINS, truth)
    assert len(problem.variables) == 5


def test_monomials_share_a_product_bit():
    terms = {("y", "z", i): 1 for i in range(30)}
    terms["y", "z", 0, 1] = 2
    assert len(read_problem(dimod.BinaryPolynomial(terms, "BINARY")).variables) == 32 + 2


@pytest.mark.parametrize(
    ("constraint", "step", "message"),
    [
        ("u + v <= 3", None, r"continuous: u, v\. .*--step 0.1 "),
        ("u + v <= 3", {"u": 1}, "continuous: v"),
        ("u + v <= 3", {"*": 1, "w": 1}, "step is given for w"),
        ("u + v <= 3", -1, "above 0"),
        ("u + v - w <= 3", 1, "no upper bound.*: w"),
        ("u = 1 -> v <= 3", 1, "u is the indicator of c0, so it must be binary"),
        ("S2:: u:1 v:2", 1, "line 4: SOS2"),
    ],
)
def test_a_model_that_cannot_be_reduced_is_refused_with_the_cause(tmp_path, constraint, step, message):
    path = written(tmp_path, f"max\n u + v\nst\n {constraint}\nbounds\n u <= 5\n v <= 9\nend")
    with pytest.raises(InputError, match=message):
        read_problem(path, step=step)


def test_too_many_product_bits_are_refused_with_their_number(tmp_path):
    pairs = " ".join(f"+1 x{i} x{j}" for i, j in itertools.combinations(range(201), 2))
    with pytest.raises(InputError, match="20,100 product bits: 20,301 variables"):
        read_problem(written(tmp_path, f"{pairs} >= 5;"))


def test_too_large_an_expansion_is_refused_with_its_size(tmp_path):
    negated_literals = " ".join(f"~x{i}" for i in range(30))
    with pytest.raises(InputError, match="1,073,741,823 terms"):
        read_problem(written(tmp_path, f"min: +1 {negated_literals};"))
    with pytest.raises(InputError, match=r"would have [\d,]{13,} terms"):
        read_problem(dimod.BinaryPolynomial({tuple(range(30)): 1}, "SPIN"))


@pytest.mark.slow
def test_the_commands_speak_of_the_models_own_terms(tmp_path):
    text = "max\n 3 a + 2 b + 4 u\nst\n area: u + [ a * u + 2 a * b ] <= 2.3\nbounds\n u <= 1.5\nbin\n a b\nend"
    model = written(tmp_path, text, "m.lp")

    inspected = run_cli("inspect", model, "--step", "u=0.5")
    assert re.search(r"added_bits +3\nadded_rows +9", inspected.stdout)
    assert re.search(r"optimum +8\n", inspected.stdout)
    assert "f* and all" in inspected.stderr

    fitted = run_cli("fit", model, "--step", 0.5, "--points", 20, "--save-recipe", tmp_path / "r.json")
    assert "f* = 8 (proved) on the grid" in fitted.stdout
    recipe = alf_ray.Recipe.load(tmp_path / "r.json")
    assert recipe.solution == {"a": 0, "b": 1, "u": 1.5}

    with_wrong_helpers = np.array([[0, 1, 1, 1, 1, 1, 1], [1, 1, 1, 1, 0, 0, 0]])
    reads = recipe.qubo(model).decode(with_wrong_helpers, order="model")
    assert list(reads.objective) == [8, 11]
    assert list(reads.violated) == [[], ["area"]]

    experiment = {"instances": [{"path": model, "step": 0.5}], "strategies": {"grid": {"kind": "grid", "mu": [9]}}}
    run_here(experiment, tmp_path / "out")
    assert '"u": 1.5' in alf_ray.export(tmp_path / "out", "solutions").solution[0]
