"""Model objects of PuLP, docplex, gurobipy and Pyomo, against each library's own evaluation and export."""

import itertools
import random

import pytest

import alf_ray
from alf_ray import InputError, read_problem
from alf_ray._model.archive import from_bytes, to_bytes
from alf_ray._model.reductions.integers import decode_solutions
from alf_ray._solver.proofs import prove
from tests.model.readers.library_models import LIBRARIES, PyomoModel, describe, new_gurobi_model

pytestmark = pytest.mark.filterwarnings("ignore:.*(share a name|illegal characters|double precision|PuLP 4|nearly all)")


def optimal_solution(model, **options):
    """Return the proved optimum and its solution, after a round trip through the store's format."""
    problem = from_bytes(to_bytes(read_problem(model, **options)))
    x = prove(problem, 20).x
    return problem.objective(x)[0], decode_solutions(problem, x, labelled=True)[0]


def possible_orders(solution, names):
    """Yield the values in the order of `names`. Either of two variables with one name may be called `name (2)`."""
    for order in itertools.permutations(solution):
        if [key.removesuffix(" (2)") for key in order] == names:
            yield [solution[key] for key in order]


@pytest.mark.parametrize("library", LIBRARIES)
def test_the_optimum_and_its_solution_agree_with_the_library(library):
    for seed in range(40):
        description = describe(seed, library.quadratic)
        built = library(description)
        optimum, solution = optimal_solution(built.model)

        evaluations = [built.evaluate(values) for values in possible_orders(solution, built.names)]
        assert (pytest.approx(optimum, abs=1e-9), True) in evaluations, seed

        domains = [range(variable.lower, variable.upper + 1) for variable in description.variables]
        all_evaluations = [built.evaluate(values) for values in itertools.product(*domains)]
        objectives = [objective for objective, feasible in all_evaluations if feasible]
        best = min(objectives) if description.sense == "min" else max(objectives)
        assert optimum == pytest.approx(best, rel=1e-13, abs=1e-10), seed


def export(built, path):
    """Have the library write its model as an LP file."""
    model = built.model
    if hasattr(model, "writeLP"):
        model.writeLP(path)
    elif hasattr(model, "export_as_lp"):
        model.export_as_lp(str(path))
    else:
        model.write(str(path))
    return path


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.filterwarnings("ignore:.*not binary")
def test_an_object_has_the_digest_of_its_export_where_that_rounds_nothing(library, tmp_path):
    for seed in range(40):
        description = describe(seed, library.quadratic, names=list("pqrstuvw"), divisors=(1, 10, 1 / 0.1**2, 8))
        description.constant = 0  # which PuLP leaves out
        built = library(description)
        problem = read_problem(built.model)
        if problem.variables == ("#unused0",):  # every variable is fixed, so the problem has only a placeholder
            continue
        exported = read_problem(export(built, tmp_path / "model.lp"))
        assert problem.digest == exported.digest, seed
        if library is not PyomoModel:  # whose export numbers the variables
            assert problem.variables == exported.variables, seed


def test_a_solution_has_slack_fixed_and_unused_variables():
    model = pytest.importorskip("docplex.mp.model").Model()
    x = model.integer_var(0, 9, "x")
    under = model.continuous_var(0, 1.5, "under")
    over = model.continuous_var(0, 4, "over")
    rate = model.continuous_var(2.5, 2.5, "rate")
    model.continuous_var(3, 5, "unused")
    model.add(2 * x + under - 2 * over + rate == 7)
    model.maximize(x)

    optimum, solution = optimal_solution(model)

    assert optimum == 6
    assert solution == {"x": 6, "under": 0, "over": 3.75, "rate": 2.5, "unused": 3}
    assert alf_ray.fit(model, points=10).solution == solution


@pytest.mark.parametrize("seed", range(12))
def test_a_pyomo_variable_keeps_to_a_domain_with_a_step(seed):
    pyo = pytest.importorskip("pyomo.environ")
    chance = random.Random(seed)
    first = chance.choice([0, -4, 1])
    step = chance.choice([2, 3, 0.25])
    values = [first + step * count for count in range(4)]
    limit = values[2] + 0.9 * step
    model = pyo.ConcreteModel()
    if seed % 2 == 1 and step > 1:
        model.domain = pyo.RangeSet(first, values[-1], step)
    else:
        model.domain = pyo.Set(initialize=values)
    model.x = pyo.Var(domain=model.domain)
    model.y = pyo.Var(domain=pyo.Binary)
    model.objective = pyo.Objective(expr=model.x + model.y, sense=pyo.maximize)
    model.limit = pyo.Constraint(expr=model.x + 0.01 * model.y <= limit)

    assert optimal_solution(model) == (values[2] + 1, {"x": values[2], "y": 1})


def test_pyomo_fixed_variables_keep_their_values_even_in_a_set():
    pyo = pytest.importorskip("pyomo.environ")
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), domain=pyo.Binary)
    model.rate = pyo.Var()
    model.rate.fix(0.5)
    model.x[0].fix(1)
    model.objective = pyo.Objective(expr=model.rate * sum((i + 1) * model.x[i] for i in range(3)), sense=pyo.maximize)
    model.one = pyo.SOSConstraint(var=model.x, sos=1)

    assert optimal_solution(model) == (0.5, {"x[0]": 1, "x[1]": 0, "x[2]": 0, "rate": 0.5})


def refusal(model):
    """Return the error's message, which must not speak of an LP file that the user never wrote."""
    with pytest.raises(InputError) as caught:
        read_problem(model)
    message = str(caught.value)
    assert "LP" not in message
    assert ", line " not in message
    return message


def test_docplex_features_are_refused_by_name():
    docplex = pytest.importorskip("docplex.mp.model")
    features = {
        "if_then": lambda m, a, b: m.add(m.if_then(a >= 5, b <= 4)),
        "add_equivalence": lambda m, a, b: m.add_equivalence(m.binary_var(), a <= 2),
        "semi-continuous": lambda m, a, b: m.semicontinuous_var(1, 2),
        "SOS2": lambda m, a, b: m.add_sos2([a, b, m.binary_var()]),
        "piecewise": lambda m, a, b: m.add(m.piecewise(0, [(0, 0), (1, 2)], 1)(a) <= b),
        "several objectives": lambda m, a, b: m.set_multi_objective("min", [a, b]),
    }
    for name, add in features.items():
        model = docplex.Model()
        add(model, model.integer_var(0, 5, "a"), model.integer_var(0, 5, "b"))
        assert name in refusal(model)


def test_gurobipy_features_are_refused_by_name():
    features = {
        "type MAX": lambda m, a, b: m.addGenConstrMax(a, [b], 1),
        "semi-continuous": lambda m, a, b: m.addVar(1, 2, vtype="S"),
        "SOS2": lambda m, a, b: m.addSOS(2, [a, b]),
        "piecewise": lambda m, a, b: m.setPWLObj(a, [0, 1], [0, 2]),
        "several objectives": lambda m, a, b: [m.setObjectiveN(a, 0), m.setObjectiveN(b, 1)],
    }
    for name, add in features.items():
        model = new_gurobi_model()
        add(model, model.addVar(0, 5, vtype="I"), model.addVar(0, 5, vtype="I"))
        assert name in refusal(model)


def test_pyomo_features_are_refused_by_name():
    pyo = pytest.importorskip("pyomo.environ")
    from pyomo.gdp import Disjunction

    features = {
        "neither linear nor quadratic are not supported: extra": lambda x: pyo.Constraint(expr=pyo.exp(x[0]) <= 2),
        "several active objectives": lambda x: pyo.Objective(expr=x[1]),
        "SOS2": lambda x: pyo.SOSConstraint(var=x, sos=2),
        "disjunctions": lambda x: Disjunction(expr=[[x[0] == 0], [x[1] == 0]]),
    }
    for name, component in features.items():
        model = pyo.ConcreteModel()
        model.x = pyo.Var(range(3), domain=pyo.Binary)
        model.objective = pyo.Objective(expr=model.x[0])
        model.extra = component(model.x)
        assert name in refusal(model)


def test_a_pyomo_domain_with_uneven_steps_is_refused():
    pyo = pytest.importorskip("pyomo.environ")
    model = pyo.ConcreteModel()
    model.sizes = pyo.Set(initialize=[1, 5, 7])
    model.x = pyo.Var(domain=model.sizes)
    model.objective = pyo.Objective(expr=model.x)
    assert "evenly spaced are not supported: x" in refusal(model)


def test_a_coefficient_that_is_not_a_number_names_its_constraint():
    model = pytest.importorskip("docplex.mp.model").Model(checker="off")
    model.add(float("inf") * model.binary_var("a") + model.binary_var("b") <= 1, "budget")
    assert "the constraint budget has a coefficient of inf" in refusal(model)
