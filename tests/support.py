"""What tests of all packages share: small problems with an independent truth, and experiments run in this process."""

import itertools
import json
import math
import operator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

import alf_ray
from alf_ray._driver.drive import resume_experiment
from alf_ray._driver.experiment_file import run_experiment
from alf_ray._driver.options import RunOptions
from alf_ray._qubo.residuals import ResidualBlock
from alf_ray._samplers.point import Point, Request, Study
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._samplers.reads import Reads
from alf_ray._solver.optimum import checked_optimum, known_optimum, search_optimum
from alf_ray._solver.proofs import prove

# A quadratic knapsack of six items, in the format of Billionnet and Soutif.
SIX_ITEM_KNAPSACK = "six\n6\n10 31 6 0 22 19\n8 0 15 2 0\n20 0 0 9\n4 12 0\n16 3\n7\n\n0\n30\n7 14 5 9 12 11\n"

# Strategies, as an experiment file gives them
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
REPRODUCIBLE = ["grid", "penalty", "alm", "auto"]  # Optuna's picks depend on the order in which trials finish.

_COMPARISONS = {"<=": operator.le, ">=": operator.ge, "=": operator.eq}
_LOOSENING_DIRECTION = {"<=": 1, ">=": -1, "=": 0}  # in which a bound moves to let more through
_OFFSET = 100


# Problems


def all_states(n):
    """Return every row of n bits, in the order of counting."""
    return np.array(list(itertools.product([0, 1], repeat=n)), dtype=np.uint8).reshape(2**n, n)


class PlainProblem:
    """A random feasible problem of n variables and m constraints, which tests can evaluate without alf_ray.

    Its objective is 100 + xᵀ·q·x, and its constraints compare a·x with b. `problem` is the same for alf_ray.
    """

    def __init__(self, seed, n=4, m=2, scale=1):
        random = np.random.default_rng(seed)
        self.q = random.integers(-9, 10, (n, n)) * scale
        self.a = random.integers(-3, 4, (m, n))
        self.relations = [str(relation) for relation in random.choice(["<=", ">=", "="], m)]
        margins = [_LOOSENING_DIRECTION[relation] * random.integers(0, 3) for relation in self.relations]
        planted_solution = random.integers(0, 2, n)
        self.b = self.a @ planted_solution + margins
        self.sense = str(random.choice(["min", "max"]))
        self.sign = 1 if self.sense == "min" else -1
        self.problem = self._as_problem()

    def _as_problem(self):
        return alf_ray.Problem.from_arrays(self.q, self.a, self.relations, self.b, sense=self.sense, offset=_OFFSET)

    def objective(self, x):
        return _OFFSET + x.astype(float) @ self.q @ x

    def feasible(self, x):
        constraints = zip(self.a @ x, self.relations, self.b, strict=True)
        return all(_COMPARISONS[relation](left_side, bound) for left_side, relation, bound in constraints)

    def optimum(self):
        values = [self.objective(x) for x in all_states(len(self.q)) if self.feasible(x)]
        return min(values) if self.sense == "min" else max(values)

    def energy(self, state, mu, lam, slack="log", weights="equal"):
        """Return the Hamiltonian of docs/hamiltonian.md for a state, which is x followed by the slack bits.

        `mu` and `slack` are one for all constraints, or one for each.
        """
        variable_count = len(self.q)
        constraint_count = len(self.b)
        x = state[:variable_count].astype(int)
        slack_bits = [int(bit) for bit in state[variable_count:]]
        mus = np.broadcast_to(mu, constraint_count)
        slack_kinds = np.broadcast_to(slack, constraint_count)
        assert len(lam) == constraint_count

        total = self.sign * self.objective(x)
        for k in range(constraint_count):
            total += self._term(k, x, slack_bits, mus[k], lam[k], slack_kinds[k], weights)
        assert not slack_bits, "the state has more slack bits than the constraints need"
        return total

    def _term(self, k, x, slack_bits, mu, lam, slack_kind, weights):
        """Return constraint k's part of the energy, and take the bits that it uses from the front of `slack_bits`."""
        a = self.a[k]
        b = self.b[k]
        if self.relations[k] == ">=":  # From here on, every inequality is a·x ≤ b.
            a = -a
            b = -b
        unit = abs(a).max() if weights == "scaled" and a.any() else 1
        step = math.gcd(*a) if slack_kind in ("lean", "drop") and a.any() else 1
        slack_steps = (b - a @ x) // step
        most_slack_steps = (b - a[a < 0].sum()) // step
        is_redundant = a[a > 0].sum() <= b

        if self.relations[k] == "=":
            residual = (a @ x - b) / unit
        elif is_redundant:
            residual = min(0, lam / mu) if slack_kind == "none" else 0
        elif slack_kind == "none":
            residual = min(slack_steps / unit, lam / mu)
        elif slack_kind != "log" and most_slack_steps <= 1:  # A tight constraint has a term of its own form.
            steps_per_unit = unit / step if weights == "scaled" else 1
            penalty = mu / steps_per_unit**2 / 2 * slack_steps * (slack_steps - 1)
            return penalty - lam / steps_per_unit * slack_steps
        elif slack_kind == "drop":
            residual = (b - a @ x) / unit
        else:
            bit_count = math.ceil(math.log2(most_slack_steps + 1))
            bits_value = sum(2**digit * slack_bits.pop(0) for digit in range(bit_count))
            encoded_slack = 2**bit_count - 1 - bits_value
            residual = step * (slack_steps - encoded_slack) / unit
        return mu / 2 * residual**2 - lam * residual


class _Constraint(NamedTuple):
    coefficients: list
    relation: str
    bound: int


_SHORT_CONSTRAINTS = [
    _Constraint([1, 1], "<=", 1),
    _Constraint([1, -1], "<=", 0),
    _Constraint([1, 1], ">=", 1),
    _Constraint([1, 1, 1], "=", 1),
    _Constraint([1, 1, -1], "<=", 0),
    _Constraint([1, 1, 1], "<=", 1),
    _Constraint([2, 3], ">=", 4),
    _Constraint([1, 1, 1], ">=", 1),
]


class MixedProblem(PlainProblem):
    """A feasible problem with one random constraint, and three of the short kinds that real models have."""

    def __init__(self, seed, n=5):
        super().__init__(seed, n, m=1)
        random = np.random.default_rng(seed)
        while len(self.b) < 4:
            self._add_if_still_feasible(_random_short_constraint(random, n))
        self.problem = self._as_problem()

    def _add_if_still_feasible(self, constraint):
        compare = _COMPARISONS[constraint.relation]
        solutions = [x for x in all_states(len(self.q)) if self.feasible(x)]
        if any(compare(constraint.coefficients @ x, constraint.bound) for x in solutions):
            self.a = np.vstack([self.a, constraint.coefficients])
            self.b = np.append(self.b, constraint.bound)
            self.relations = [*self.relations, constraint.relation]


def _random_short_constraint(random, n):
    """Return a short constraint on random variables. One in three is tripled, and then loosened by less than 3."""
    pattern = _SHORT_CONSTRAINTS[random.integers(len(_SHORT_CONSTRAINTS))]
    factor = random.choice([1, 1, 3])
    variables = random.choice(n, len(pattern.coefficients), replace=False)
    coefficients = np.zeros(n, int)
    coefficients[variables] = factor * np.array(pattern.coefficients)
    loosening = _LOOSENING_DIRECTION[pattern.relation] * random.integers(factor)
    return _Constraint(coefficients, pattern.relation, factor * pattern.bound + loosening)


def independent_set(vertices, edges, seed=0):
    """Return the problem of the largest independent set, in a random graph with exactly so many edges."""
    random = np.random.default_rng(seed)
    first_ends, second_ends = np.triu_indices(vertices, 1)
    chosen = random.choice(len(first_ends), edges, replace=False)
    constraint_indices = np.tile(np.arange(edges), 2)
    variable_indices = np.concatenate([first_ends[chosen], second_ends[chosen]])
    matrix = sparse.csr_array((np.ones(2 * edges), (constraint_indices, variable_indices)), shape=(edges, vertices))
    return alf_ray.Problem.from_arrays(np.ones(vertices), matrix, "<=", np.ones(edges), sense="max")


def optimum_of(problem):
    """Return the value and the source of the f* that an experiment would use."""
    optimum = known_optimum(problem, None) or search_optimum(problem)
    value, source, _ = checked_optimum(problem, optimum)
    return value, source


def prove_optimum(problem, seconds=20):
    """Return the optimum that HiGHS proves in this time, or None."""
    proof = prove(problem, seconds)
    if proof is None or proof.x is None:
        return None
    [value] = problem.objective(proof.x)
    return float(value)


# Points that belong to no experiment


def point_of(encoding, setting, reads):
    request = Request(
        study=Study(instance="", strategy="", repeat=0),
        trial_name="",
        trial=0,
        step=0,
        params={},
        spec=PointSpec(setting),
        reads=len(reads),
    )
    return Point(request, reads, study_encoding=lambda: encoding)


def reads_with(objective, residual, violated):
    """Return reads that no sampler made, of half a second each. `residual` and `violated` are [read, constraint]."""
    all_constraints = slice(0, residual.shape[1])
    return Reads(
        objective=np.array(objective, float),
        feasible=~violated.any(axis=1),
        mean_violation=-residual.mean(),
        detail=ResidualBlock(all_constraints, violated, residual, residual),
        trace=np.empty((0, 4)),
        best_value=None,
        best_solution=np.empty(0, np.uint8),
        seconds=len(objective) / 2,
        engine="",
    )


# Experiments


def small_experiment(strategies=None, **keys):
    """Return a quick experiment on the knapsack generated_30_50_3, with these strategies and these keys replaced."""
    experiment = {
        "seed": 1,
        "instances": [{"generate": {"items": 30, "density": 0.5, "seed": 3}}],
        "sampler": {"reads": 16, "sweeps": 60},
        "strategies": strategies or {"grid": GRID},
    }
    return experiment | keys


def run_here(source, out, views=False, **options):
    """Run an experiment with the whole product except Ray, and by default without the report and MLflow."""
    return run_experiment(source, out, None, RunOptions(progress=False, in_process=True, views=views, **options))


def resume_here(folder):
    """Resume an experiment without Ray, the report and MLflow."""
    return resume_experiment(folder, RunOptions(progress=False, in_process=True, views=False))


def record_lines(folder):
    """Return the lines of the folder's points.jsonl, with their line ends."""
    path = folder / "points.jsonl"
    return path.read_bytes().splitlines(keepends=True) if path.exists() else []


def replace_records(folder, lines):
    """Make these lines the whole of points.jsonl, as if the run had stored only them."""
    (folder / "points.jsonl").write_bytes(b"".join(lines))


def count_search_records(folder):
    """Return the number of records that are not fresh reads."""
    return len([line for line in record_lines(folder) if not json.loads(line)["record"]["fresh"]])


def untimed_table(folder, table="points", strategies=None):
    """Return one of the folder's tables without its timings, and if `strategies` are given only their rows."""
    frame = alf_ray.export(folder, table)
    if strategies:
        frame = frame[frame.strategy.isin(strategies)]
    timed_columns = [column for column in frame if "seconds" in column]
    return frame.drop(columns=timed_columns).reset_index(drop=True)


def assert_same_tables(folder, expected, strategies=None):
    """Assert that two folders have exactly the same points and strategies, apart from their timings."""
    for table in ("points", "strategies"):
        actual_table = untimed_table(folder, table, strategies)
        expected_table = untimed_table(expected, table, strategies)
        pd.testing.assert_frame_equal(actual_table, expected_table, check_exact=True)


# MLflow


class MlflowRuns(NamedTuple):
    client: object
    parents: list  # the runs of studies
    children: list  # the runs of points


def mlflow_runs(folder, uri=None):
    """Return the runs of the folder's experiment, from the server at `uri` or else from the folder's own database."""
    from mlflow import MlflowClient

    client = MlflowClient(uri or f"sqlite:///{folder / 'mlflow.db'}")
    folder_id = json.loads((folder / "manifest.json").read_text())["id"]
    [experiment] = client.search_experiments(filter_string=f"tags.`alf_ray.sweep` = '{folder_id}'")
    runs = client.search_runs([experiment.experiment_id], max_results=50_000)
    return MlflowRuns(
        client=client,
        parents=[run for run in runs if run.data.tags["level"] == "study"],
        children=[run for run in runs if "mlflow.parentRunId" in run.data.tags],
    )


def assert_mlflow_matches_tables(folder, uri=None):
    """Assert that MLflow has one finished run for each study, and under it one for each point with its figures."""
    study_columns = ["instance", "strategy", "repeat"]
    point_columns = [*study_columns, "trial", "step"]
    metric_columns = ["success_probability", "mean_objective"]
    _, parents, children = mlflow_runs(folder, uri)

    assert {run.info.status for run in parents + children} == {"FINISHED"}
    assert len(parents) == len(alf_ray.export(folder, "strategies"))

    parents_by_id = {run.info.run_id: run for run in parents}
    logged_points = []
    for run in children:
        parent = parents_by_id[run.data.tags["mlflow.parentRunId"]]
        for column in study_columns:
            assert run.data.params[column] == parent.data.params[column]
        identity = [run.data.params[column] for column in point_columns]
        metrics = [run.data.metrics[column] for column in metric_columns]
        logged_points.append(identity + metrics)

    stored_points = []
    for row in alf_ray.export(folder).to_dict("records"):
        identity = [str(row[column]) for column in point_columns]
        metrics = [row[column] for column in metric_columns]
        stored_points.append(identity + metrics)
    assert sorted(logged_points) == sorted(stored_points)
