"""Seeded random models, and real tools that write them to files."""

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

VARIABLE_COUNT = 6
AWKWARD_NAMES = ["x", "y_1", "inflow", "nano", "bin_2", "e", "Rg", "free1"]  # they begin like numbers or keywords
UNITS = [1, 0.25, 0.1, 1e-5, 1e7]  # of the objective


class Constraint(NamedTuple):
    """lower ≤ coefficients · x ≤ upper, where one side may be infinite."""

    coefficients: list
    lower: float
    upper: float


@dataclass(frozen=True)
class Model:
    """A binary model in plain lists, so that tests can evaluate it without alf_ray.

    The `x` of a method is a list of numbers, or of a modelling tool's variables.
    """

    names: list
    sense: str
    offset: float
    costs: list
    products: dict  # coefficients, by pairs of variables
    constraints: list
    fixed: dict  # values, by variable

    def objective(self, x):
        quadratic_part = sum(value * x[i] * x[j] for (i, j), value in self.products.items())
        return self.offset + dot(self.costs, x) + quadratic_part

    def is_feasible(self, x):
        if any(x[variable] != value for variable, value in self.fixed.items()):
            return False
        return all(lower <= dot(coefficients, x) <= upper for coefficients, lower, upper in self.constraints)

    def comparisons(self, x):
        """Yield the constraints with one relation each, for a tool without ranges."""
        for coefficients, lower, upper in self.constraints:
            if lower == upper:
                yield dot(coefficients, x) == lower
                continue
            if np.isfinite(lower):
                yield dot(coefficients, x) >= lower
            if np.isfinite(upper):
                yield dot(coefficients, x) <= upper

    def bounds(self, variable):
        if variable in self.fixed:
            return self.fixed[variable], self.fixed[variable]
        return 0, 1


def random_model(seed):
    """Return a feasible model. The seed also decides whether it has products, a constant and a fixed variable."""
    random = np.random.default_rng(seed)
    unit = UNITS[seed % len(UNITS)]
    product_density = 0.3 if seed % 3 != 0 else 0
    has_offset = seed % 4 != 0
    has_fixed_variable = seed % 2 != 0

    names = random.permutation(AWKWARD_NAMES).tolist()[:VARIABLE_COUNT]
    feasible_x = random.integers(0, 2, VARIABLE_COUNT)
    kinds = random.permutation(["<=", ">=", "=", "range", "range", "<="])
    constraint_count = random.integers(2, 6)
    constraints = [random_constraint(random, kind, feasible_x) for kind in kinds[:constraint_count]]

    all_pairs = itertools.combinations_with_replacement(range(VARIABLE_COUNT), 2)
    pairs = [pair for pair in all_pairs if random.random() < product_density]
    sense = str(random.choice(["min", "max"]))
    offset = unit * int(random.integers(-20, 20))
    return Model(
        names=names,
        sense=sense,
        offset=offset if has_offset else 0,
        costs=[unit * int(cost) for cost in random.choice([-9, -4, -1, 1, 2, 7], VARIABLE_COUNT)],
        products={pair: unit * int(random.choice([-5, -1, 3, 8])) for pair in pairs},
        constraints=constraints,
        fixed={0: int(feasible_x[0])} if has_fixed_variable else {},
    )


def random_constraint(random, kind, feasible_x):
    """Return a constraint that `feasible_x` meets. `kind` is a relation, or "range"."""
    coefficients = random.integers(-4, 5, VARIABLE_COUNT)
    coefficients[random.random(VARIABLE_COUNT) >= 0.7] = 0
    coefficients[random.integers(VARIABLE_COUNT)] = 3  # so that it is never empty
    activity = int(coefficients @ feasible_x)
    scale = random.choice([1, 0.5])

    lower = -np.inf if kind == "<=" else activity - int(random.integers(1, 4))
    upper = np.inf if kind == ">=" else activity + int(random.integers(0, 4))
    if kind == "=":
        lower = activity
        upper = activity
    return Constraint((scale * coefficients).tolist(), float(scale * lower), float(scale * upper))


def dot(coefficients, x):
    return sum(coefficient * variable for coefficient, variable in zip(coefficients, x, strict=True) if coefficient)


# Each writer returns the model that its file holds: where the tool drops something, it says so here.


def by_dimod(model, path):
    import dimod

    # dimod has no sense, and no bounds on binary variables. It refuses names that begin with e, inf or nan.
    model = replace(model, sense="min", fixed={}, names=[f"v{name}" for name in model.names])
    x = list(dimod.Binaries(model.names))
    cqm = dimod.ConstrainedQuadraticModel()
    cqm.set_objective(model.objective(x))
    for comparison in model.comparisons(x):
        cqm.add_constraint(comparison)
    path.write_text(dimod.lp.dumps(cqm))
    return model


def by_pulp(model, path):
    import pulp

    model = replace(model, products={})  # PuLP is linear
    problem = pulp.LpProblem("random", pulp.LpMaximize if model.sense == "max" else pulp.LpMinimize)
    x = [problem.add_variable(name, *model.bounds(i), "Integer") for i, name in enumerate(model.names)]
    problem += model.objective(x)
    for comparison in model.comparisons(x):
        problem += comparison
    if path.suffix == ".lp":
        problem.writeLP(str(path))
    else:
        problem.writeMPS(str(path))
    return replace(model, offset=0)  # PuLP leaves the objective's constant out of both formats


def by_pyomo(model, path):
    import pyomo.environ as pyo

    concrete = pyo.ConcreteModel()
    concrete.x = pyo.Var(range(len(model.names)), domain=pyo.Binary, bounds=lambda _, i: model.bounds(i))
    x = list(concrete.x.values())
    concrete.cost = pyo.Objective(expr=model.objective(x), sense=pyo.maximize if model.sense == "max" else pyo.minimize)
    concrete.rows = pyo.ConstraintList()
    for coefficients, lower, upper in model.constraints:
        if lower == upper:
            concrete.rows.add(dot(coefficients, x) == lower)
        else:
            concrete.rows.add((lower, dot(coefficients, x), upper))
    concrete.write(str(path), io_options={"symbolic_solver_labels": True})
    return replace(model, names=[f"x({i})" for i in range(len(x))])


def by_scip(model, path):
    import pyscipopt

    model = replace(model, products={})  # SCIP's objective is linear
    scip = pyscipopt.Model()
    scip.hideOutput()
    x = [scip.addVar(name, "B", *model.bounds(i)) for i, name in enumerate(model.names)]
    scip.setObjective(model.objective(x), f"{model.sense}imize")
    for coefficients, lower, upper in model.constraints:
        left_side = lower if np.isfinite(lower) else None
        right_side = upper if np.isfinite(upper) else None
        scip.addCons(pyscipopt.ExprCons(dot(coefficients, x), lhs=left_side, rhs=right_side))
    scip.writeProblem(str(path), verbose=False)
    return model


def by_docplex(model, path):
    from docplex.mp.model import Model as Docplex

    model = replace(model, names=[f"v{name}" for name in model.names])
    docplex = Docplex()
    x = [docplex.binary_var(name) for name in model.names]
    for variable, value in model.fixed.items():
        x[variable].lb = value
        x[variable].ub = value
    docplex.set_objective(model.sense, model.objective(x))
    for number, (coefficients, lower, upper) in enumerate(model.constraints):
        activity = dot(coefficients, x)
        if np.isfinite(lower) and np.isfinite(upper):
            docplex.add_range(lower, activity, upper)
            continue
        comparison = (activity <= upper) if np.isfinite(upper) else (activity >= lower)
        if number % 2 == 1:
            docplex.add_lazy_constraint(comparison)
        else:
            docplex.add_constraint(comparison)
    docplex.export_as_lp(str(path))
    return model


def by_highs(model, path):
    """Have HiGHS read what Pyomo wrote, and write it in its own way."""
    import highspy

    source = path.with_name("source.lp")
    model = by_pyomo(model, source)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(source))
    highs.writeModel(str(path))
    return model
