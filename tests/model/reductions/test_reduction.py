"""Each reduction against enumeration of the model as it was given, by its own library where there is one."""

import itertools
import math
import operator
import re
from fractions import Fraction

import dimod
import numpy as np
import pytest

import alf_ray
from alf_ray import InputError, read_problem
from alf_ray._model.archive import from_bytes, to_bytes
from alf_ray._model.problem import links_of, original_of, over_bits, sign
from alf_ray._model.reductions.integers import solutions
from tests.processes import cli
from tests.support import all_states, run_here

pytestmark = pytest.mark.filterwarnings("ignore:.*a grid stands in")
RELATIONS = {"<=": operator.le, ">=": operator.ge, "=": operator.eq}
SEEDS = range(25)


def assert_reduces(source, domains, truth, **keys):
    """`truth` gives an assignment's objective, or None if it is infeasible.

    The bits alone must have just those assignments, at just those values once their helpers are at their best. And
    the verdict on any state of the bits must be the truth, whatever its helpers are.
    """
    table = {v: truth(dict(zip(domains, v, strict=True))) for v in itertools.product(*domains.values())}
    feasible = {v: f for v, f in table.items() if f is not None}
    try:
        problem = from_bytes(to_bytes(read_problem(source, **keys)))
    except InputError as error:
        assert "infeasible" in str(error) or "has no feasible solution" in str(error)
        assert not feasible
        return None
    bits, x = over_bits(problem), all_states(len(problem.variables))
    own = [tuple(solution[name] for name in domains) for solution in solutions(problem, x, labelled=True)]
    allowed, values, best = ~bits.violated(bits.values(x)).any(axis=0), sign(problem) * bits.objective(x), {}
    for i in np.flatnonzero(allowed):
        best[own[i]] = min(best.get(own[i], math.inf), values[i])
    assert {v: sign(problem) * f for v, f in best.items()} == pytest.approx(feasible)
    met = ~problem.violated(x).any(axis=1)
    assert list(met) == [v in feasible for v in own]
    assert np.allclose(problem.objective(x[met]), [float(feasible[v]) for v in own if v in feasible])

    qubo = alf_ray.to_qubo(problem, 3, slack="drop")  # the rows of right product bits cost nothing
    if original_of(problem) and len(problem.constraints) == 3 * len(links_of(problem)):
        energies = qubo.bqm.energies((x, list(qubo.bqm.variables)))
        assert (
            np.allclose(energies[allowed], values[allowed])
            and (energies[~allowed] >= values[~allowed] + 3 - 1e-9).all()
        )
    return problem


def random_terms(random, names, degrees):
    return [(int(random.choice([-5, -3, -2, 1, 2, 4])), list(map(str, random.choice(names, k)))) for k in degrees]


def value(terms, at):
    return sum(c * math.prod(at[name] for name in names) for c, names in terms)


def random_row(random, domains, degrees):
    """It is met by a random assignment, most of the time."""
    terms = random_terms(random, list(domains), degrees)
    at = {name: Fraction(str(random.choice(list(values)))) for name, values in domains.items()}
    return terms, str(random.choice(list(RELATIONS))), value(terms, at) + int(random.random() < 0.2)


def holds(row, at):
    return RELATIONS[row[1]](value(row[0], {name: Fraction(str(v)) for name, v in at.items()}), row[2])


def lp_sum(terms):
    products = " ".join(f"{c:+} {' * '.join(names)}" for c, names in terms if len(names) == 2)
    return " ".join(f"{c:+} {names[0]}" for c, names in terms if len(names) == 1) + f" + [ {products} ]" * bool(
        products
    )


def lp_text(objective, rows, domains, more="", continuous=()):
    bounds = "\n".join(f"{min(values)} <= {name} <= {max(values)}" for name, values in domains.items())
    integers = " ".join(name for name in domains if name not in continuous)
    return f"max\n {lp_sum(objective)}\nst\n" + "\n".join(rows) + f"\nbounds\n{bounds}\ngeneral\n{integers}\n{more}end"


def lp_row(row, name="r", indicator=""):
    return f" {name}: {indicator} {lp_sum(row[0])} {row[1]} {float(row[2])}"


def mps_text(objective, row, domains, more=""):
    def coefficient(terms, *names):
        return sum(c for c, own in terms if own == list(names))

    lines = [
        "NAME m",
        "OBJSENSE MAX",
        "ROWS",
        " N f",
        f" {'E' if row[1] == '=' else 'LG'[row[1] == '>=']} r",
        "COLUMNS",
    ]
    lines += [f" {v} f {coefficient(objective, v)} r {coefficient(row[0], v)}" for v in domains]
    lines += ["RHS", f" rhs r {float(row[2])}", "BOUNDS"]
    lines += [f" {kind} b {v} {end(own)}" for v, own in domains.items() for kind, end in [("LI", min), ("UI", max)]]
    pairs = {(u, v): (coefficient(row[0], u, v) + coefficient(row[0], v, u)) / 2 for u in domains for v in domains}
    return "\n".join([*lines, "QCMATRIX r", *(f" {u} {v} {c}" for (u, v), c in pairs.items() if c), more, "ENDATA"])


def written(folder, text, name="m"):
    (folder / name).write_text(text)
    return folder / name


DOMAINS = {"a": range(2), "b": range(2), "n": range(-1, 3), "c": range(2)}
EACH = [(1, [name]) for name in DOMAINS]


@pytest.mark.parametrize("seed", SEEDS)
def test_quadratic_constraints_in_files(tmp_path, seed):
    random = np.random.default_rng(seed)
    objective, row = EACH + random_terms(random, list(DOMAINS), [1, 1]), random_row(random, DOMAINS, [1, 2, 2, 2])
    for text in (lp_text(objective, [lp_row(row)], DOMAINS), mps_text(objective, row, DOMAINS)):
        assert_reduces(written(tmp_path, text), DOMAINS, lambda at: value(objective, at) if holds(row, at) else None)


@pytest.mark.parametrize("seed", SEEDS)
def test_indicators_and_sos1_in_files(tmp_path, seed):
    random = np.random.default_rng(seed)
    row, on, members = (
        random_row(random, DOMAINS, [1, 1, 1, 2][: 3 + seed % 2]),
        seed % 3 % 2,
        ["b", "n", "c"][: 2 + seed % 2],
    )

    def truth(at):
        return value(EACH, at) if (at["a"] != on or holds(row, at)) and sum(at[v] != 0 for v in members) < 2 else None

    listed = " ".join(f"{name}:{k}" for k, name in enumerate(members))
    lp = lp_text(EACH, [lp_row(row, indicator=f"a = {on} ->")], DOMAINS, f"SOS\n s: S1{' ' * on}:: {listed}\n")
    scip = lp_text(EACH, [f" s: S1:: {listed}", lp_row(row, indicator=f"a = {on} ->")], DOMAINS)
    sets = "SOS\n S1 SOS s 1\n" + "".join(f" {'s ' * on}{name} {k}\n" for k, name in enumerate(members))
    for text in (lp, scip, mps_text(EACH, row, DOMAINS, f"{sets}INDICATORS\n IF r a {on}")):
        problem = assert_reduces(written(tmp_path, text), DOMAINS, truth)
        assert problem is None or problem.constraints[:2] == ("r", "s")


def test_an_indicator_gets_the_tightest_bound(tmp_path):
    problem = read_problem(written(tmp_path, lp_text(EACH, ["r: a = 1 -> 3 b + 4 c + 9 a <= 11"], DOMAINS)))
    assert problem.matrix.data.tolist() == [5, 3, 4] and problem.bounds.tolist() == [7]


@pytest.mark.parametrize("seed", SEEDS)
def test_continuous_variables(tmp_path, seed):
    random = np.random.default_rng(seed)
    domains = {"a": range(2), "u": [-0.1, 0.0, 0.1, 0.2], "v": [0.25, 1.0, 1.75]}
    objective = [(7, [name]) for name in domains] + random_terms(random, list(domains), [2])
    row = random_row(random, domains, [1, 1, 2])
    row = (row[0] + [(10, ["u"]), (10, ["v"])], row[1], row[2] + 10)
    text = lp_text(objective, [lp_row(row)], domains, "sos\n S1:: a:1 u:2\n" * (seed % 2), continuous="uv")

    def truth(at):
        return value(objective, at) if holds(row, at) and not (seed % 2 and at["a"] and at["u"]) else None

    assert_reduces(written(tmp_path, text.replace("1.75", "2")), domains, truth, step={"*": 0.1, "v": 0.75})


@pytest.mark.parametrize("seed", range(60))
def test_cqms_with_quadratic_and_soft_constraints(seed):
    random, model = np.random.default_rng(seed), dimod.ConstrainedQuadraticModel()
    squared = seed % 2  # dimod squares only over bits and spins
    domains = {"a": range(2), "s": [-1, 1], "b": range(2), "n": range(2 if squared else 3)}
    n = dimod.Binary("n") if squared else dimod.Integer("n", upper_bound=2)
    x = {"a": dimod.Binary("a"), "s": dimod.Spin("s"), "b": dimod.Binary("b"), "n": n}
    model.set_objective(sum(x.values()) + value(random_terms(random, list(x), [1, 2]), x))
    for weight, degrees in [(None, [1, 2]), (2.5, [1, 1, 1, 2][: 3 + (seed % 4 > 1)])]:
        terms, relation, bound = random_row(random, domains, degrees)
        terms = terms if seed % 5 or not weight else [(c * math.sqrt(k + 2), own) for k, (c, own) in enumerate(terms)]
        penalty = {"weight": weight, "penalty": "quadratic" if squared else "linear"}
        model.add_constraint(RELATIONS[relation](value(terms, x) + 0 * x["a"], int(bound)), **penalty)

    def truth(at):
        [judged] = dimod.SampleSet.from_samples_cqm(at, model).data()
        return judged.energy if judged.is_feasible else None

    assert_reduces(model, domains, truth)


def test_a_soft_constraint_lowers_an_objective_that_is_maximised():
    model, (a, b, c) = dimod.ConstrainedQuadraticModel(), dimod.Binaries("abc")
    model.set_objective(3 * a + 4 * b + 5 * c)
    model.add_constraint(a + b + c <= 1, weight=3.5)
    domains = dict.fromkeys("abc", range(2))
    problem = assert_reduces(
        model, domains, lambda at: model.objective.energy(at) - 3.5 * max(0, sum(at.values()) - 1), sense="max"
    )
    with pytest.raises(InputError, match="other sense"):
        read_problem(problem, sense="min")


@pytest.mark.parametrize("seed", SEEDS)
def test_polynomials(seed):
    random, spin = np.random.default_rng(seed), seed % 2
    terms = {tuple(random.choice(5, k, replace=False).tolist()): random.normal() for k in (5, 4, 3, 3, 2, 1, 0)}
    model = dimod.BinaryPolynomial(terms if not spin else dict(list(terms.items())[2:]), "SPIN" if spin else "BINARY")
    assert_reduces(model, dict.fromkeys(model.variables, (-spin, 1)), model.energy)


@pytest.mark.parametrize("seed", SEEDS)
def test_opb(tmp_path, seed):
    random, domains = np.random.default_rng(seed), {f"x{i}": range(2) for i in range(1, 6)}
    literals = [*domains, "~x1", "~x2"]
    objective = [(1, [name]) for name in domains] + random_terms(random, literals, [3, 4])
    terms, relation = random_terms(random, literals, [1, 2, 3]), [">=", "="][seed % 2]
    lines = [" ".join(f"{c:+} {' '.join(names)}" for c, names in part) for part in (objective, terms)]

    def truth(at):
        at |= {f"~{name}": 1 - bit for name, bit in at.items()}
        return value(objective, at) if holds((terms, relation, seed % 3 - 1), at) else None

    text = f"min: {lines[0]} ;\n* a comment\n{lines[1]} {relation} {seed % 3 - 1};\n"
    assert_reduces(written(tmp_path, text), domains, truth)


@pytest.mark.parametrize("seed", SEEDS)
def test_ommx(seed):
    v1, random = pytest.importorskip("ommx.v1"), np.random.default_rng(seed)
    new = v1.DecisionVariable
    x = {"a": new.binary(0), "n": new.integer(1, lower=-1, upper=1), "u": new.continuous(2, lower=0, upper=0.5)}
    terms, relation, bound = random_row(random, {"a": range(2), "n": range(-1, 2), "u": [0, 0.5]}, [1, 2, 3])
    model = v1.Instance.from_components(
        decision_variables=list(x.values()),
        objective=sum(x.values()) + value(random_terms(random, list(x), [2, 4]), x),
        constraints=[RELATIONS[relation](value(terms, x), float(bound))],
        sense=v1.Instance.MAXIMIZE,
    )
    domains = {0: range(2), 1: range(-1, 2), 2: [0, 0.5]}
    assert_reduces(model, domains, lambda at: s.objective if (s := model.evaluate(at)).feasible else None, step=0.5)


def test_a_bqm_and_a_dqm():
    bqm = dimod.generators.gnp_random_bqm(5, 0.8, "SPIN", random_state=1)
    assert_reduces(bqm, dict.fromkeys(bqm.variables, (-1, 1)), bqm.energy)
    dqm = dimod.DiscreteQuadraticModel()
    for name, costs in [("u", [3, 1]), ("v", [2, 0, 7])]:
        dqm.set_linear(dqm.add_variable(len(costs), name), costs)
    dqm.set_quadratic("u", "v", {(1, 1): 9, (0, 2): -4})
    dqm.offset = 11

    def truth(at):
        chosen = [label for label, bit in at.items() if bit]
        return dqm.energy(dict(chosen)) if [name for name, _ in chosen] == ["u", "v"] else None

    assert_reduces(dqm, dict.fromkeys([("u", 0), ("u", 1), ("v", 0), ("v", 1), ("v", 2)], range(2)), truth)


@pytest.mark.parametrize(
    "row", ["[ a * b ] <= 0", "[ 3 a * b + 2 b * c ] = 0", "a + [ - a * b ] <= 0.5", "[ 2 a * c ] <= 1"]
)
def test_a_product_that_is_only_forbidden_takes_no_bit(tmp_path, row):
    def truth(at):
        text = re.sub(r"(\d) ([abc])", r"\1 * \2", row).replace("[", "(").replace("]", ")").replace(" = ", " == ")
        return value(EACH, at) if eval(text, {}, at) else None

    assert len(assert_reduces(written(tmp_path, lp_text(EACH, [row], DOMAINS)), DOMAINS, truth).variables) == 5


def test_products_are_shared():
    model = dimod.BinaryPolynomial({("y", "z", i): 1 for i in range(30)} | {("y", "z", 0, 1): 2}, "BINARY")
    assert len(read_problem(model).variables) == 32 + 2


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        ("u + v <= 3", {}, r"continuous: u, v\. .*--step 0.1 "),
        ("u + v <= 3", {"step": {"u": 1}}, "continuous: v"),
        ("u + v <= 3", {"step": {"*": 1, "w": 1}}, "step is given for w"),
        ("u + v <= 3", {"step": -1}, "above 0"),
        ("u + v - w <= 3", {"step": 1}, "no upper bound.*: w"),
        ("u = 1 -> v <= 3", {"step": 1}, "u is the indicator of c0, so it must be binary"),
        ("S2:: u:1 v:2", {"step": 1}, "line 4: SOS2"),
    ],
)
def test_refusals(tmp_path, rows, keys, message):
    with pytest.raises(InputError, match=message):
        read_problem(written(tmp_path, f"max\n u + v\nst\n {rows}\nbounds\n u <= 5\n v <= 9\nend"), **keys)


def test_a_reduction_past_a_limit_is_refused_with_its_size(tmp_path):
    pairs = " ".join(f"+1 x{i} x{j}" for i, j in itertools.combinations(range(201), 2))
    with pytest.raises(InputError, match="20,100 product bits: 20,301 variables"):
        read_problem(written(tmp_path, f"{pairs} >= 5;"))
    with pytest.raises(InputError, match="1,073,741,823 terms"):
        read_problem(written(tmp_path, "min: +1 " + " ".join(f"~x{i}" for i in range(30)) + ";"))
    with pytest.raises(InputError, match=r"would have [\d,]{13,} terms"):
        read_problem(dimod.BinaryPolynomial({tuple(range(30)): 1}, "SPIN"))


@pytest.mark.slow
def test_the_commands_speak_of_the_models_own_terms(tmp_path):
    text = "max\n 3 a + 2 b + 4 u\nst\n area: u + [ a * u + 2 a * b ] <= 2.3\nbounds\n u <= 1.5\nbin\n a b\nend"
    model, recipe = written(tmp_path, text, "m.lp"), tmp_path / "r.json"
    out, err = cli("inspect", model, "--step", "u=0.5")
    assert re.search(r"added_bits +3\nadded_rows +9", out) and re.search(r"optimum +8\n", out) and "f* and all" in err
    assert "f* = 8 (proved) on the grid" in cli("fit", model, "--step", 0.5, "--points", 20, "--save-recipe", recipe)[0]
    assert alf_ray.Recipe.load(recipe).solution == {"a": 0, "b": 1, "u": 1.5}
    qubo = alf_ray.Recipe.load(recipe).qubo(model)
    wrong_helpers = [[0, 1, 1, 1, 1, 1, 1], [1, 1, 1, 1, 0, 0, 0]]
    reads = qubo.decode(np.array(wrong_helpers), order="model")
    assert list(reads.objective) == [8, 11] and list(reads.violated) == [[], ["area"]]
    sweep = {"instances": [{"path": model, "step": 0.5}], "strategies": {"grid": {"kind": "grid", "mu": [9]}}}
    run_here(sweep, tmp_path / "out")
    assert '"u": 1.5' in alf_ray.export(tmp_path / "out", "solutions").solution[0]
