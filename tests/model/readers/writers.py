"""Seeded random models, and real tools that write them to files."""

import operator
from dataclasses import dataclass, replace

import numpy as np

RELATIONS = {"<=": operator.le, ">=": operator.ge, "=": operator.eq}


@dataclass(frozen=True)
class Model:
    """Plain lists, so that tests can evaluate it without alf_ray. A row is (coefficients, low, high)."""

    names: list
    sense: str
    offset: float
    costs: list
    products: dict
    rows: list
    fixed: dict

    @classmethod
    def random(cls, seed):
        random, n = np.random.default_rng(seed), 6
        unit = [1, 0.25, 0.1, 1e-5, 1e7][seed % 5]
        names = [str(name) for name in random.permutation(["x", "y_1", "inflow", "nano", "bin_2", "e", "Rg", "free1"])]
        witness, rows = random.integers(0, 2, n), []
        for kind in random.permutation(["<=", ">=", "=", "range", "range", "<="])[: random.integers(2, 6)]:
            row = random.integers(-4, 5, n) * (random.random(n) < 0.7)
            row[random.integers(n)] = 3
            value, step = int(row @ witness), random.choice([1, 0.5])
            low = -np.inf if kind == "<=" else value - (kind != "=") * int(random.integers(1, 4))
            high = np.inf if kind == ">=" else value + (kind != "=") * int(random.integers(0, 4))
            rows.append(((step * row).tolist(), float(step * low), float(step * high)))
        pairs = [(i, j) for i in range(n) for j in range(i, n) if random.random() < 0.3 * (seed % 3 > 0)]
        return cls(
            names[:n],
            str(random.choice(["min", "max"])),
            unit * int(random.integers(-20, 20)) * (seed % 4 > 0),
            [unit * int(value) for value in random.choice([-9, -4, -1, 1, 2, 7], n)],
            {pair: unit * int(random.choice([-5, -1, 3, 8])) for pair in pairs},
            rows,
            {0: int(witness[0])} if seed % 2 else {},
        )

    def objective(self, x):
        pairs = sum(value * x[i] * x[j] for (i, j), value in self.products.items())
        return self.offset + dot(self.costs, x) + pairs

    def feasible(self, x):
        pinned = all(x[i] == value for i, value in self.fixed.items())
        return pinned and all(low <= dot(row, x) <= high for row, low, high in self.rows)

    def sides(self):
        """The rows as (coefficients, relation, bound), for a tool without ranges."""
        for row, low, high in self.rows:
            pairs = [("=", low)] if low == high else [(">=", low), ("<=", high)]
            yield from ((row, relation, bound) for relation, bound in pairs if np.isfinite(bound))

    def bounds(self, i):
        return (self.fixed[i],) * 2 if i in self.fixed else (0, 1)


def dot(row, x):
    return sum(value * variable for value, variable in zip(row, x, strict=True) if value)


# Each writer returns the model that its file holds: where the tool drops something, it says so here.


def by_dimod(model, path):
    import dimod

    # dimod has no sense, and no bounds on binary variables. It refuses names that begin with e, inf or nan.
    model = replace(model, sense="min", fixed={}, names=[f"v{name}" for name in model.names])
    x, cqm = list(dimod.Binaries(model.names)), dimod.ConstrainedQuadraticModel()
    cqm.set_objective(model.objective(x))
    for row, relation, bound in model.sides():
        cqm.add_constraint(RELATIONS[relation](dot(row, x), bound))
    path.write_text(dimod.lp.dumps(cqm))
    return model


def by_pulp(model, path):
    import pulp

    model = replace(model, products={})  # PuLP is linear
    problem = pulp.LpProblem("random", pulp.LpMaximize if model.sense == "max" else pulp.LpMinimize)
    x = [problem.add_variable(name, *model.bounds(i), "Integer") for i, name in enumerate(model.names)]
    problem += model.objective(x)
    for row, relation, bound in model.sides():
        problem += RELATIONS[relation](dot(row, x), bound)
    (problem.writeLP if path.suffix == ".lp" else problem.writeMPS)(str(path))
    return replace(model, offset=0)  # PuLP leaves the objective's constant out of both formats


def by_pyomo(model, path):
    import pyomo.environ as pyo

    concrete = pyo.ConcreteModel()
    concrete.x = pyo.Var(range(len(model.names)), domain=pyo.Binary, bounds=lambda _, i: model.bounds(i))
    x = list(concrete.x.values())
    concrete.cost = pyo.Objective(expr=model.objective(x), sense=pyo.maximize if model.sense == "max" else pyo.minimize)
    concrete.rows = pyo.ConstraintList()
    for row, low, high in model.rows:
        concrete.rows.add(dot(row, x) == low if low == high else (low, dot(row, x), high))
    concrete.write(str(path), io_options={"symbolic_solver_labels": True})
    return replace(model, names=[f"x({i})" for i in range(len(x))])


def by_scip(model, path):
    import pyscipopt

    model = replace(model, products={})  # SCIP's objective is linear
    scip = pyscipopt.Model()
    scip.hideOutput()
    x = [scip.addVar(name, "B", *model.bounds(i)) for i, name in enumerate(model.names)]
    scip.setObjective(model.objective(x), f"{model.sense}imize")
    for row, low, high in model.rows:
        sides = [None if np.isinf(side) else side for side in (low, high)]
        scip.addCons(pyscipopt.ExprCons(dot(row, x), *sides))
    scip.writeProblem(str(path), verbose=False)
    return model


def by_docplex(model, path):
    from docplex.mp.model import Model as Docplex

    docplex = Docplex()
    x = [docplex.binary_var(f"v{name}") for name in model.names]
    for i, value in model.fixed.items():
        x[i].lb = x[i].ub = value
    docplex.set_objective(model.sense, model.objective(x))
    for k, (row, low, high) in enumerate(model.rows):
        if np.isfinite([low, high]).all():
            docplex.add_range(low, dot(row, x), high)
        else:
            add = docplex.add_lazy_constraint if k % 2 else docplex.add_constraint
            add(dot(row, x) <= high if np.isfinite(high) else dot(row, x) >= low)
    docplex.export_as_lp(str(path))
    return replace(model, names=[f"v{name}" for name in model.names])


def by_highs(model, path):
    """HiGHS reads what Pyomo wrote, and writes it in its own way."""
    import highspy

    model = by_pyomo(model, path.with_name("source.lp"))
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path.with_name("source.lp")))
    highs.writeModel(str(path))
    return model
