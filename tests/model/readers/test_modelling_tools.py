"""From modelling tools. Each builds examples/workshop.lp, whose optimum is found here by enumeration."""

import itertools
import sys

import pytest

import alf_ray
from alf_ray import InputError, read_problem
from tests.support import prove_optimum


def profit(stools, desks, overtime):
    return 16 * stools + 31 * desks - 14 * overtime - stools * stools + stools * desks


def limits(stools, desks, overtime):
    return [2 * stools + 7 * desks <= 45, 3 * stools + 4 * desks - 8 * overtime <= 26]


BEST = max((profit(*v), v) for v in itertools.product(range(1, 11), range(7), range(2)) if all(limits(*v)))


def assert_is_the_workshop(source):
    recipe = alf_ray.fit(source, points=40)
    assert recipe.best_objective == BEST[0] and sorted(recipe.solution.values()) == sorted(BEST[1])
    return recipe


def test_the_example_itself():
    from tests.processes import ROOT

    assert_is_the_workshop(ROOT / "examples/workshop.lp")


def test_pyomo_by_lp_file(tmp_path):
    pyo = pytest.importorskip("pyomo.environ")
    model = pyo.ConcreteModel()
    model.stools, model.desks = pyo.Var(domain=pyo.Integers, bounds=(1, 10)), pyo.Var(domain=pyo.NonNegativeIntegers)
    model.overtime, model.rows = pyo.Var(domain=pyo.Binary), pyo.ConstraintList()
    model.profit = pyo.Objective(expr=profit(model.stools, model.desks, model.overtime), sense=pyo.maximize)
    for row in limits(model.stools, model.desks, model.overtime):
        model.rows.add(row)
    model.write(str(tmp_path / "model.lp"), io_options={"symbolic_solver_labels": True})
    assert assert_is_the_workshop(tmp_path / "model.lp").solution["desks"] == BEST[1][1]
    assert_is_the_workshop(model)


def test_pyomo_keeps_its_names():
    pyo = pytest.importorskip("pyomo.environ")
    model = pyo.ConcreteModel()
    model.x = pyo.Var(["a b", "c", "d"], domain=pyo.Binary)
    model.f = pyo.Objective(expr=7 - sum(model.x.values()))
    model.pair, model.set = pyo.Constraint(expr=model.x["c"] * model.x["d"] <= 0), pyo.SOSConstraint(var=model.x, sos=1)
    problem = read_problem(model)
    assert set(problem.variables) == {v.name for v in model.x.values()} and problem.constraints[0] == "pair"
    assert prove_optimum(problem) == 6


def test_pulp_with_its_constant():
    pulp = pytest.importorskip("pulp")
    model = pulp.LpProblem("p", pulp.LpMaximize)
    v = [pulp.LpVariable(name, *ends, cat="Integer") for name, ends in [("s", (1, 10)), ("d", (0, 6)), ("o", (0, 1))]]
    model += 16 * v[0] + 31 * v[1] - 14 * v[2] + 100
    for row in limits(*v):
        model += row
    every = itertools.product(range(1, 11), range(7), range(2))
    assert prove_optimum(read_problem(model)) == max(
        16 * s + 31 * d - 14 * o + 100 for s, d, o in every if all(limits(s, d, o))
    )


def test_docplex():
    model = pytest.importorskip("docplex.mp.model").Model()
    v = model.integer_var(1, 10, "bar stools"), model.integer_var(0, 6, "desks"), model.binary_var("overtime")
    model.maximize(profit(*v))
    model.add_constraint(limits(*v)[0])
    model.add_indicator(v[2], 3 * v[0] + 4 * v[1] <= 26, active_value=0)
    model.add_indicator(v[2], 3 * v[0] + 4 * v[1] <= 34)
    assert assert_is_the_workshop(model).solution["bar stools"] == BEST[1][0]


def test_gurobipy():
    gurobipy = pytest.importorskip("gurobipy")
    try:
        model = gurobipy.Model()
    except gurobipy.GurobiError as error:  # the licence that comes with it expires
        pytest.skip(str(error))
    v = model.addVar(1, 10, vtype="I", name="stools"), model.addVar(vtype="I", name="desks"), model.addVar(vtype="B")
    model.setObjective(profit(*v), gurobipy.GRB.MAXIMIZE)
    for row in limits(*v):
        model.addConstr(row)
    model.addGenConstrIndicator(v[2], False, 3 * v[0] + 4 * v[1] <= 26)
    assert_is_the_workshop(model)


def test_anything_else_gets_a_line_on_how_to_convert_it():
    with pytest.raises(InputError, match=r"not PUBO\. Give dimod.BinaryPolynomial"):
        read_problem(type("PUBO", (dict,), {"__module__": "qubovert._pubo"})())
    with pytest.raises(InputError, match="not set. Have your modelling tool write an LP file"):
        read_problem(set())


def test_qiskit_by_lp_file(tmp_path):
    qiskit = pytest.importorskip("qiskit_optimization")
    from qiskit_optimization.translators import to_docplex_mp

    program = qiskit.QuadraticProgram()
    program.integer_var(1, 10, "stools"), program.integer_var(0, 6, "desks"), program.binary_var("overtime")
    program.maximize(linear=[16, 31, -14], quadratic={(0, 0): -1, (0, 1): 1})
    program.linear_constraint([2, 7, 0], "<=", 45), program.linear_constraint([3, 4, -8], "<=", 26)
    to_docplex_mp(program).export_as_lp(str(tmp_path / "model.lp"))
    solution = assert_is_the_workshop(tmp_path / "model.lp").solution
    assert program.is_feasible([solution[variable.name] for variable in program.variables])


def test_ommx_as_an_object_and_as_files(tmp_path):
    v1 = pytest.importorskip("ommx.v1")
    from ommx.artifact import ArtifactBuilder

    new = v1.DecisionVariable
    variables = [new.integer(5, lower=1, upper=10, name="n", subscripts=[0]), new.integer(2, lower=0), new.binary(9)]

    def instance(objective):
        parts = {"objective": objective, "constraints": limits(*variables), "sense": v1.Instance.MAXIMIZE}
        return v1.Instance.from_components(decision_variables=variables, **parts)

    model = instance(profit(*variables))
    evaluated = model.evaluate(assert_is_the_workshop(model).solution)
    assert evaluated.feasible and evaluated.objective == BEST[0]
    builder = ArtifactBuilder.new_archive_unnamed(tmp_path / "artifact")
    builder.add_instance(model)
    builder.build()
    (tmp_path / "bytes.ommx").write_bytes(model.to_bytes())
    for name in ("artifact", "bytes.ommx"):
        problem = read_problem(tmp_path / name)
        assert prove_optimum(problem) == BEST[0] and "n[0]" in [whole.name for whole in problem.wholes]
    (tmp_path / "bytes.ommx").write_bytes(b"\xff" * 99)
    with pytest.raises(InputError, match="bytes.ommx: not a readable OMMX"):
        read_problem(tmp_path / "bytes.ommx")


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    for module in ("ommx.artifact", "openjij"):
        monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "m.ommx").write_bytes(b"\x12")
    with pytest.raises(InputError, match=r"alf-ray\[ommx\]"):
        read_problem(tmp_path / "m.ommx")
    with pytest.raises(InputError, match=r"alf-ray\[samplers\]"):
        alf_ray.tune(alf_ray.Problem.from_arrays([-1]), sampler="openjij.CSQASampler")
