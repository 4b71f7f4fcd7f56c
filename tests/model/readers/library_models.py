"""Random models with awkward names and numbers, built in each modelling library, and judged by that library."""

import random
from dataclasses import dataclass
from typing import NamedTuple

import pytest

AWKWARD_NAMES = ["2x4", "2x6", "x4", "x4", "x-ray", "e9", "a b", "a_b", "end", "x1", "x2", "1", "µ", "a:b", "Constant"]


class Variable(NamedTuple):
    name: str
    lower: int
    upper: int


class Constraint(NamedTuple):
    terms: dict  # coefficients, by a tuple of one or two variables' numbers
    relation: str
    side: float


@dataclass
class Description:
    variables: list
    sense: str
    constant: float
    objective: dict
    constraints: list


def describe(seed, quadratic, names=AWKWARD_NAMES, divisors=(1, 3, 7, 60, 3600)):
    """Return a model whose constraints are all tight at one point, so that any rounding shows."""
    chance = random.Random(seed)
    variables = []
    for name in chance.sample(names, 5):
        lower = chance.choice([0, 0, 0, -1, 2])
        variables.append(Variable(name, lower, lower + chance.choice([0, 1, 1, 1, 3])))
    centre = [chance.randint(variable.lower, variable.upper) for variable in variables]

    def numerators(product_count):
        """Return random terms with integer coefficients."""
        keys = [(i,) for i in chance.sample(range(5), chance.randint(2, 4))]
        keys += [tuple(chance.choices(range(5), k=2)) for _ in range(product_count)]
        scale = chance.choice([1, 1, 10_000])
        return {key: chance.choice([-2, -1, 1, 2, 3, 5]) * scale for key in keys}

    def divided(terms, divisor):
        return {key: numerator / divisor for key, numerator in terms.items()}

    constraints = []
    for _ in range(chance.randint(1, 3)):
        product_count = chance.choice([0, 0, 1]) if quadratic else 0
        terms = numerators(product_count)
        divisor = chance.choice(divisors)
        side = expression(terms, centre) / divisor
        relation = chance.choice(["<=", ">=", "<=", ">=", "="])
        constraints.append(Constraint(divided(terms, divisor), relation, side))
    objective = divided(numerators(product_count=2 if quadratic else 0), chance.choice(divisors))
    return Description(
        variables=variables,
        sense=chance.choice(["min", "max"]),
        constant=chance.choice([0, 7.5]),
        objective=objective,
        constraints=constraints,
    )


def expression(terms, x):
    """Return the sum of the terms, over numbers or over a library's variables."""
    total = 0
    for key, coefficient in terms.items():
        term = coefficient * x[key[0]]
        if len(key) == 2:
            term = term * x[key[1]]
        total = total + term
    return total


def comparison(constraint, x):
    """Return the constraint over a library's variables."""
    left = expression(constraint.terms, x)
    if constraint.relation == "<=":
        return left <= constraint.side
    if constraint.relation == ">=":
        return left >= constraint.side
    return left == constraint.side


# Each class builds a description in one library. `evaluate` returns the objective of some values, and whether they are
# feasible. `quadratic` says whether the library has products.


class PulpModel:
    quadratic = False

    def __init__(self, description):
        pulp = pytest.importorskip("pulp")
        self.model = pulp.LpProblem("m", pulp.LpMinimize if description.sense == "min" else pulp.LpMaximize)
        self.x = [self.model.add_variable(*variable, cat="Integer") for variable in description.variables]
        self.names = [variable.name for variable in self.x]  # PuLP itself replaces some characters
        self.model += expression(description.objective, self.x) + description.constant
        self.constraints = [comparison(described, self.x) for described in description.constraints]
        for constraint in self.constraints:
            self.model += constraint
        self.model.addVariables(self.x)

    def evaluate(self, values):
        for variable, value in zip(self.x, values, strict=True):
            variable.varValue = value
        return self.model.objective.value(), all(constraint.valid(1e-7) for constraint in self.constraints)


class DocplexModel:
    quadratic = True

    def __init__(self, description):
        model = pytest.importorskip("docplex.mp.model").Model(log_output=False)
        self.model = model
        model.output_level = "error"
        self.x = [model.integer_var(lower, upper, name) for name, lower, upper in description.variables]
        self.names = [variable.name for variable in self.x]
        model.set_objective(description.sense, expression(description.objective, self.x) + description.constant)
        self.constraints = [model.add(comparison(described, self.x)) for described in description.constraints]

    def evaluate(self, values):
        solution = self.model.new_solution(dict(zip(self.x, values, strict=True)))
        feasible = all(constraint.is_satisfied(solution, 1e-7) for constraint in self.constraints)
        return solution.get_value(self.model.objective_expr), feasible


class GurobiModel:
    quadratic = True

    def __init__(self, description):
        model = new_gurobi_model()
        self.model = model
        self.x = [model.addVar(lower, upper, vtype="I", name=name) for name, lower, upper in description.variables]
        self.names = [variable.name for variable in description.variables]
        objective = expression(description.objective, self.x) + description.constant
        model.setObjective(objective, 1 if description.sense == "min" else -1)
        for described in description.constraints:
            model.addConstr(comparison(described, self.x))

    def evaluate(self, values):
        fixed = self.model.copy()
        for variable, value in zip(fixed.getVars(), values, strict=True):
            variable.LB = value
            variable.UB = value
        fixed.optimize()
        if fixed.SolCount == 0:
            return None, False
        return fixed.ObjVal, True


class PyomoModel:
    quadratic = True

    def __init__(self, description):
        pyo = pytest.importorskip("pyomo.environ")
        model = pyo.ConcreteModel()
        self.pyo = pyo
        self.model = model
        keys = [(variable.name, number) for number, variable in enumerate(description.variables)]
        model.x = pyo.Var(keys, domain=pyo.Integers)
        self.x = [model.x[key] for key in keys]
        self.names = [variable.name for variable in self.x]
        for variable, described in zip(self.x, description.variables, strict=True):
            variable.bounds = (described.lower, described.upper)
            if described.lower == described.upper:
                variable.fix(described.lower)
        objective = expression(description.objective, self.x) + description.constant
        model.objective = pyo.Objective(expr=objective, sense=1 if description.sense == "min" else -1)
        model.rows = pyo.ConstraintList()
        for described in description.constraints:
            model.rows.add(comparison(described, self.x))

    def evaluate(self, values):
        for variable, value in zip(self.x, values, strict=True):
            variable.value = value
        feasible = all(constraint.slack() >= -1e-7 for constraint in self.model.rows.values())
        return self.pyo.value(self.model.objective), feasible


def new_gurobi_model():
    gurobipy = pytest.importorskip("gurobipy")
    try:
        model = gurobipy.Model()
    except gurobipy.GurobiError as error:  # the licence that comes with it expires
        pytest.skip(str(error))
    model.Params.OutputFlag = 0
    return model


LIBRARIES = [PulpModel, DocplexModel, GurobiModel, PyomoModel]
