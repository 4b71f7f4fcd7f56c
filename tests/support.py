"""Small problems, the design's Hamiltonian written out plainly, and sweeps run in this process."""

import itertools
import math

import numpy as np
import pandas as pd
from scipy import sparse

import alf_ray
from alf_ray._driver.experiment_file import run_sweep
from alf_ray._driver.options import Options
from alf_ray._qubo.residuals import Block
from alf_ray._samplers.point import Point, Request, Study
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._samplers.reads import Reads
from alf_ray._solver.optimum import known_optimum, reference, search_optimum
from alf_ray._solver.proofs import prove

SIX = "six\n6\n10 31 6 0 22 19\n8 0 15 2 0\n20 0 0 9\n4 12 0\n16 3\n7\n\n0\n30\n7 14 5 9 12 11\n"
GRID = {"kind": "grid", "mu": [0.5, 2], "lambda": [0, 10, 30]}
TPE = {"kind": "tpe", "trials": 14, "mu": {"low": 0.01, "high": 10, "log": True}, "lambda": {"low": 0, "high": 100}}
EVERY_KIND = {
    "grid": GRID,
    "penalty": {"kind": "penalty", "mu0": [0.01, 0.1], "alpha": 2},
    "alm": {"kind": "alm", "mu0": [0.01, 0.1], "alpha": [1.1, 1.5]},
    "auto": {"kind": "auto"},
    "tpe": TPE,
    "alm-tpe": {"kind": "alm", "trials": 5, "mu0": {"low": 0.001, "high": 1, "log": True}, "alpha": [1.2, 2]},
}
REPRODUCIBLE = ["grid", "penalty", "alm", "auto"]


def all_states(n):
    return np.array(list(itertools.product([0, 1], repeat=n)), dtype=np.uint8).reshape(2**n, n)


class Plain:
    """A random feasible problem, kept as dense arrays so that tests can evaluate it without alf_ray."""

    def __init__(self, seed, n=4, m=2, scale=1):
        random = np.random.default_rng(seed)
        self.q = random.integers(-9, 10, (n, n)) * scale
        self.a = random.integers(-3, 4, (m, n))
        self.relations = [str(r) for r in random.choice(["<=", ">=", "="], m)]
        margin = [{"<=": 1, ">=": -1, "=": 0}[r] * random.integers(0, 3) for r in self.relations]
        self.b = self.a @ random.integers(0, 2, n) + margin
        self.sense = str(random.choice(["min", "max"]))
        self.sign = 1 if self.sense == "min" else -1
        self.problem = alf_ray.Problem.from_arrays(self.q, self.a, self.relations, self.b, sense=self.sense, offset=100)

    def objective(self, x):
        return 100 + x.astype(float) @ self.q @ x

    def feasible(self, x):
        sides = zip(self.a @ x, self.relations, self.b, strict=True)
        return all({"<=": left <= b, ">=": left >= b, "=": left == b}[r] for left, r, b in sides)

    def optimum(self):
        values = [self.objective(x) for x in all_states(len(self.q)) if self.feasible(x)]
        return min(values) if self.sense == "min" else max(values)

    def energy(self, state, mu, lam, slack="log", weights="equal"):
        """`mu` and `slack` are one for all constraints, or one each."""
        n, m = len(self.q), len(self.b)
        x, bits = state[:n].astype(int), [int(y) for y in state[n:]]
        total = self.sign * self.objective(x)
        rows = zip(self.a, self.relations, self.b, np.broadcast_to(mu, m), lam, np.broadcast_to(slack, m), strict=True)
        for a, relation, b, weight, multiplier, kind in rows:
            a, b = (-a, -b) if relation == ">=" else (a, b)
            size = abs(a).max() if weights == "scaled" and a.any() else 1
            step = math.gcd(*a) if kind in ("lean", "drop") and a.any() else 1
            room, most = (b - a @ x) // step, (b - a[a < 0].sum()) // step
            if relation == "=":
                r = (a @ x - b) / size
            elif a[a > 0].sum() <= b:  # redundant
                r = min(0, multiplier / weight) if kind == "none" else 0
            elif kind == "none":
                r = min(room / size, multiplier / weight)
            elif kind != "log" and most <= 1:
                size = size / step if weights == "scaled" else 1
                total += weight / size**2 / 2 * room * (room - 1) - multiplier / size * room
                continue
            elif kind == "drop":
                r = (b - a @ x) / size
            else:
                count = math.ceil(math.log2(most + 1))
                r = step * (room - (2**count - 1 - sum(2**d * bits.pop(0) for d in range(count)))) / size
            total += weight / 2 * r**2 - multiplier * r
        assert not bits
        return total


class Mixed(Plain):
    """With the short rows of real models too, some of them multiplied through."""

    def __init__(self, seed, n=5):
        super().__init__(seed, n, 1)
        random = np.random.default_rng(seed)
        shapes = [([1, 1], "<=", 1), ([1, -1], "<=", 0), ([1, 1], ">=", 1), ([1, 1, 1], "=", 1), ([1, 1, -1], "<=", 0)]
        shapes += [([1, 1, 1], "<=", 1), ([2, 3], ">=", 4), ([1, 1, 1], ">=", 1)]
        while len(self.b) < 4:
            terms, relation, bound = shapes[random.integers(len(shapes))]
            factor, row, before = random.choice([1, 1, 3]), np.zeros(n, int), (self.a, self.b, self.relations)
            row[random.choice(n, len(terms), replace=False)] = factor * np.array(terms)
            spare = {"<=": 1, ">=": -1, "=": 0}[relation] * random.integers(factor)
            self.a, self.b = np.vstack([self.a, row]), np.append(self.b, factor * bound + spare)
            self.relations = [*self.relations, relation]
            if not any(map(self.feasible, all_states(n))):
                self.a, self.b, self.relations = before
        self.problem = alf_ray.Problem.from_arrays(self.q, self.a, self.relations, self.b, sense=self.sense, offset=100)


def independent_set(vertices, edges, seed=0):
    random = np.random.default_rng(seed)
    first, second = np.triu_indices(vertices, 1)
    chosen = random.choice(len(first), edges, replace=False)
    places = np.tile(np.arange(edges), 2), np.concatenate([first[chosen], second[chosen]])
    rows = sparse.csr_array((np.ones(2 * edges), places), shape=(edges, vertices))
    return alf_ray.Problem.from_arrays(np.ones(vertices), rows, "<=", np.ones(edges), sense="max")


def optimum_of(problem):
    return reference(problem, known_optimum(problem, None) or search_optimum(problem))[:2]


def point_of(encoding, setting, reads):
    return Point(Request(Study("", "", 0), "", 0, 0, {}, PointSpec(setting), len(reads)), reads, lambda: encoding)


def reads_with(objective, residual, violated):
    """Reads that no sampler made. The arrays are [read, constraint]."""
    block = Block(slice(0, residual.shape[1]), violated, residual, residual)
    objective, none = np.array(objective, float), np.empty((0, 4))
    return Reads(objective, ~violated.any(axis=1), -residual.mean(), block, none, None, none, len(objective) / 2, "")


def sweep(strategies=None, **keys):
    instance = {"generate": {"items": 30, "density": 0.5, "seed": 3}}
    base = {"seed": 1, "instances": [instance], "sampler": {"reads": 16, "sweeps": 60}}
    return base | {"strategies": strategies or {"grid": GRID}} | keys


def run_here(source, out, views=False, **options):
    """The whole product but Ray; and by default without the report and MLflow."""
    return run_sweep(source, out, None, Options(progress=False, in_process=True, views=views, **options))


def untimed(folder, table="points", strategies=None):
    frame = alf_ray.export(folder, table)
    frame = frame[frame.strategy.isin(strategies)] if strategies else frame
    return frame.drop(columns=[c for c in frame if "seconds" in c]).reset_index(drop=True)


def assert_same_tables(folder, expected, strategies=None):
    for table in ("points", "strategies"):
        pd.testing.assert_frame_equal(
            untimed(folder, table, strategies), untimed(expected, table, strategies), check_exact=True
        )


def records(folder):
    path = folder / "points.jsonl"
    return path.read_bytes().splitlines(keepends=True) if path.exists() else []


def mlflow_runs(folder, uri=None):
    """The client, the parent runs and the child runs of the folder's sweep."""
    import json

    from mlflow import MlflowClient

    client = MlflowClient(uri or f"sqlite:///{folder / 'mlflow.db'}")
    identity = json.loads((folder / "manifest.json").read_text())["id"]
    [experiment] = client.search_experiments(filter_string=f"tags.`alf_ray.sweep` = '{identity}'")
    runs = client.search_runs([experiment.experiment_id], max_results=50_000)
    children = [run for run in runs if "mlflow.parentRunId" in run.data.tags]
    return client, [run for run in runs if run.data.tags["level"] == "study"], children


def assert_mlflow_level(folder, uri=None):
    """One finished run per study, and under it one per point, with the table's figures."""
    _, parents, children = mlflow_runs(folder, uri)
    points = alf_ray.export(folder)
    assert {run.info.status for run in parents + children} == {"FINISHED"}
    assert len(parents) == len(alf_ray.export(folder, "strategies"))
    studies = {run.info.run_id: run.data.params for run in parents}
    keys = ["instance", "strategy", "repeat", "trial", "step"]
    logged = []
    for run in children:
        assert all(studies[run.data.tags["mlflow.parentRunId"]][key] == run.data.params[key] for key in keys[:3])
        figures = run.data.metrics["success_probability"], run.data.metrics["mean_objective"]
        logged.append((*(run.data.params[key] for key in keys), *figures))
    rows = points.to_dict("records")
    assert sorted(logged) == sorted(
        (*(str(row[key]) for key in keys), row["success_probability"], row["mean_objective"]) for row in rows
    )


def prove_optimum(problem, seconds=20):
    proof = prove(problem, seconds)
    return None if proof is None or proof.x is None else float(problem.objective(proof.x)[0])
