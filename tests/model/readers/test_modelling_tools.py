"""Models from modelling tools. Most tests build examples/workshop.lp, whose optimum is found here by enumeration."""

import itertools
import sys
from typing import Any, NamedTuple

import pytest

import alf_ray
from alf_ray import InputError, read_problem
from tests.model.readers.library_models import new_gurobi_model
from tests.processes import ROOT
from tests.support import prove_optimum


class Plan(NamedTuple):
    """The workshop's variables: their values, or a tool's objects for them."""

    stools: Any
    desks: Any
    overtime: Any

    def linear_profit(self):
        return 16 * self.stools + 31 * self.desks - 14 * self.overtime

    def profit(self):
        return self.linear_profit() - self.stools * self.stools + self.stools * self.desks

    def hours(self):
        return 3 * self.stools + 4 * self.desks

    def timber_limit(self):
        return 2 * self.stools + 7 * self.desks <= 45

    def constraints(self):
        return [self.timber_limit(), self.hours() - 8 * self.overtime <= 26]


ALL_PLANS = list(itertools.starmap(Plan, itertools.product(range(1, 11), range(7), range(2))))
FEASIBLE_PLANS = [plan for plan in ALL_PLANS if all(plan.constraints())]
BEST_PLAN = max(FEASIBLE_PLANS, key=Plan.profit)


def assert_is_the_workshop(source):
    """Check that `fit` finds the workshop's best plan for this model, and return that solution."""
    recipe = alf_ray.fit(source, points=40)
    assert recipe.best_objective == BEST_PLAN.profit()
    assert sorted(recipe.solution.values()) == sorted(BEST_PLAN)
    return recipe.solution


def test_the_example_file_is_the_workshop():
    assert_is_the_workshop(ROOT / "examples/workshop.lp")


def test_a_pyomo_model_is_read_as_an_object_and_from_its_lp_file(tmp_path):
    pyo = pytest.importorskip("pyomo.environ")
    model = pyo.ConcreteModel()
    model.stools = pyo.Var(domain=pyo.Integers, bounds=(1, 10))
    model.desks = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.overtime = pyo.Var(domain=pyo.Binary)
    model.rows = pyo.ConstraintList()
    plan = Plan(model.stools, model.desks, model.overtime)
    model.profit = pyo.Objective(expr=plan.profit(), sense=pyo.maximize)
    for constraint in plan.constraints():
        model.rows.add(constraint)
    model.write(str(tmp_path / "model.lp"), io_options={"symbolic_solver_labels": True})

    solution = assert_is_the_workshop(tmp_path / "model.lp")
    assert solution["desks"] == BEST_PLAN.desks
    assert_is_the_workshop(model)


def test_a_pyomo_model_keeps_its_names():
    pyo = pytest.importorskip("pyomo.environ")
    model = pyo.ConcreteModel()
    model.x = pyo.Var(["a b", "c", "d"], domain=pyo.Binary)
    model.f = pyo.Objective(expr=7 - sum(model.x.values()))
    model.pair = pyo.Constraint(expr=model.x["c"] * model.x["d"] <= 0)
    model.set = pyo.SOSConstraint(var=model.x, sos=1)

    problem = read_problem(model)

    assert set(problem.variables) == {variable.name for variable in model.x.values()}
    assert problem.constraints[0] == "pair"
    assert prove_optimum(problem) == 6


def test_a_pulp_model_keeps_its_constant():
    pulp = pytest.importorskip("pulp")
    model = pulp.LpProblem("p", pulp.LpMaximize)
    plan = Plan(
        stools=pulp.LpVariable("s", 1, 10, cat="Integer"),
        desks=pulp.LpVariable("d", 0, 6, cat="Integer"),
        overtime=pulp.LpVariable("o", 0, 1, cat="Integer"),
    )
    model += plan.linear_profit() + 100
    for constraint in plan.constraints():
        model += constraint

    best_profit = max(feasible.linear_profit() for feasible in FEASIBLE_PLANS)
    assert prove_optimum(read_problem(model)) == best_profit + 100


def test_a_docplex_model_with_indicators_is_read():
    model = pytest.importorskip("docplex.mp.model").Model()
    plan = Plan(
        stools=model.integer_var(1, 10, "bar stools"),
        desks=model.integer_var(0, 6, "desks"),
        overtime=model.binary_var("overtime"),
    )
    model.maximize(plan.profit())
    model.add_constraint(plan.timber_limit())
    model.add_indicator(plan.overtime, plan.hours() <= 26, active_value=0)
    model.add_indicator(plan.overtime, plan.hours() <= 34)

    solution = assert_is_the_workshop(model)
    assert solution["bar stools"] == BEST_PLAN.stools


def test_a_gurobipy_model_with_an_indicator_is_read():
    gurobipy = pytest.importorskip("gurobipy")
    model = new_gurobi_model()
    plan = Plan(
        stools=model.addVar(1, 10, vtype="I", name="stools"),
        desks=model.addVar(vtype="I", name="desks"),
        overtime=model.addVar(vtype="B"),
    )
    model.setObjective(plan.profit(), gurobipy.GRB.MAXIMIZE)
    for constraint in plan.constraints():
        model.addConstr(constraint)
    model.addGenConstrIndicator(plan.overtime, False, plan.hours() <= 26)

    assert_is_the_workshop(model)


def test_anything_else_gets_a_line_on_how_to_convert_it():
    class_like_quboverts = type("PUBO", (dict,), {"__module__": "qubovert._pubo"})
    with pytest.raises(InputError, match=r"not PUBO\. Give dimod.BinaryPolynomial"):
        read_problem(class_like_quboverts())
    with pytest.raises(InputError, match="not set. Have your modelling tool write an LP file"):
        read_problem(set())


def test_a_qiskit_model_is_read_from_its_lp_file(tmp_path):
    qiskit = pytest.importorskip("qiskit_optimization")
    from qiskit_optimization.translators import to_docplex_mp

    program = qiskit.QuadraticProgram()
    program.integer_var(1, 10, "stools")
    program.integer_var(0, 6, "desks")
    program.binary_var("overtime")
    program.maximize(linear=[16, 31, -14], quadratic={(0, 0): -1, (0, 1): 1})
    program.linear_constraint([2, 7, 0], "<=", 45)
    program.linear_constraint([3, 4, -8], "<=", 26)
    to_docplex_mp(program).export_as_lp(str(tmp_path / "model.lp"))

    solution = assert_is_the_workshop(tmp_path / "model.lp")
    assert program.is_feasible([solution[variable.name] for variable in program.variables])


@pytest.fixture
def ommx_instance():
    ommx = pytest.importorskip("ommx.v1")
    plan = Plan(
        stools=ommx.DecisionVariable.integer(5, lower=1, upper=10, name="n", subscripts=[0]),
        desks=ommx.DecisionVariable.integer(2, lower=0),
        overtime=ommx.DecisionVariable.binary(9),
    )
    return ommx.Instance.from_components(
        decision_variables=list(plan),
        objective=plan.profit(),
        constraints=plan.constraints(),
        sense=ommx.Instance.MAXIMIZE,
    )


def test_ommx_accepts_the_solution_of_its_instance(ommx_instance):
    solution = assert_is_the_workshop(ommx_instance)
    evaluation = ommx_instance.evaluate(solution)
    assert evaluation.feasible
    assert evaluation.objective == BEST_PLAN.profit()


def test_an_ommx_instance_is_read_from_an_artifact_and_from_its_bytes(ommx_instance, tmp_path):
    from ommx.artifact import ArtifactBuilder

    builder = ArtifactBuilder.new_archive_unnamed(tmp_path / "artifact")
    builder.add_instance(ommx_instance)
    builder.build()
    (tmp_path / "bytes.ommx").write_bytes(ommx_instance.to_bytes())

    for name in ("artifact", "bytes.ommx"):
        problem = read_problem(tmp_path / name)
        assert prove_optimum(problem) == BEST_PLAN.profit()
        assert "n[0]" in [integer.name for integer in problem.wholes]


def test_a_damaged_ommx_file_is_refused(read):
    pytest.importorskip("ommx.v1")
    with pytest.raises(InputError, match="bytes.ommx: not a readable OMMX"):
        read(b"\xff" * 99, "bytes.ommx")


def test_the_missing_extra_for_ommx_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "ommx.artifact", None)
    with pytest.raises(InputError, match=r"alf-ray\[ommx\]"):
        read(b"\x12", "m.ommx")


def test_the_missing_extra_for_samplers_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "openjij", None)
    with pytest.raises(InputError, match=r"alf-ray\[samplers\]"):
        alf_ray.tune(alf_ray.Problem.from_arrays([-1]), sampler="openjij.CSQASampler")
