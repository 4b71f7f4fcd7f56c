"""A rule fitted on some instances, and used without any search on others."""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

import alf_ray
from alf_ray import Problem
from alf_ray._model.problem import sign
from alf_ray._model.readers.qkp import knapsack
from alf_ray._qubo.encoding import encode
from alf_ray._samplers import Builtin
from alf_ray._solver.best_found import best_found
from benchmarks import families
from benchmarks.common import path, row, tte
from benchmarks.fitting import SEEDS, fitted

# Each family, the size that its rule is fitted on, and the size that it is used on.
FAMILIES: dict[str, tuple[Callable[[int, int], Problem], int, int]] = {
    "independent": (families.independent_set, 100, 150),
    "assignment": (families.assignment, 30, 45),
    "qap": (families.quadratic_assignment, 9, 12),
}


class Measurement(NamedTuple):
    success: float
    tte: float


def quadratic_knapsack(size: int, density: float, share: float, seed: int) -> Problem:
    """Return a knapsack like Billionnet and Soutif's, whose capacity is this share of the total weight."""
    random = np.random.RandomState(seed)
    profits = np.triu(random.randint(1, 101, (size, size)) * (random.random_sample((size, size)) < density))
    weights = random.randint(1, 51, size)
    capacity = max(1, round(share * weights.sum()))
    return knapsack(f"qkp_{size}_{100 * density:g}_{100 * share:.3g}_{seed}", profits, weights, capacity, "<=")


def _random_knapsacks(shares: Iterable[float], seed: int) -> list[Problem]:
    """Return a knapsack of a random size and density for each share of the total weight."""
    random = np.random.RandomState(seed)
    found = []
    for share in shares:
        size = random.choice([100, 200, 300])
        density = random.choice([0.25, 0.5, 0.75, 1.0])
        found.append(quadratic_knapsack(size, density, share, random.randint(2**31)))
    return found


def _best_found_value(problem: Problem) -> float:
    solution = best_found(problem)
    assert solution is not None, "the empty knapsack is feasible"
    return float(problem.objective(solution)[0])


def _fit(training: Sequence[Problem], seed: int) -> alf_ray.Recipe:
    with warnings.catch_warnings(action="ignore"):
        return alf_ray.fit(list(training), seed=seed)


def _by_rule(
    recipe: alf_ray.Recipe, problems: Sequence[Problem], optima: Sequence[float], seed: int
) -> list[Measurement]:
    found = []
    for problem, optimum in zip(problems, optima, strict=True):
        spec, source = recipe._content.spec(problem)
        assert source == "rule" and spec.setting.sweeps
        reads = Builtin().evaluate(encode(problem, "drop"), spec, 512, seed)
        p = (reads.feasible & (sign(problem) * (reads.objective - optimum) <= 0.05 * abs(optimum))).mean()
        found.append(Measurement(p, tte(p, spec.setting.sweeps)))
    return found


def _on_its_own_instances(recipe: alf_ray.Recipe) -> list[Measurement]:
    """Return the rule's figures on the fresh reads of the fit."""
    results = recipe.results
    times = results.rule_tte_sweeps.astype(float).fillna(math.inf)
    return list(map(Measurement, results.rule_success_probability, times))


def _summary(found: Sequence[Measurement]) -> list[str]:
    successes = np.array([one.success for one in found])
    solved = f"{(successes > 0).sum()} of {len(found)}"
    return [solved, f"{(successes >= 0.1).sum()}", f"{successes.min():.2f}", f"{median(one.tte for one in found):.0f}"]


def _largest_failure(problems: Sequence[Problem], found: Sequence[Measurement]) -> str:
    """Return the largest capacity without a success, in mean weights."""
    failed = [problem for problem, one in zip(problems, found, strict=True) if not one.success]
    capacities = [problem.bounds[0] / problem.matrix.mean() for problem in failed]
    return f"{max(capacities):.1f}" if failed else "–"


def knapsacks() -> None:
    """Fit a rule on the public knapsacks and one on generated ones, and use each on 100 other generated knapsacks."""
    public = [alf_ray.read_problem(file) for file in sorted(path("qkp").glob("jeu_*.txt"))]
    # Even on a logarithmic scale, so that three in five have a capacity under 15% of the total weight.
    unseen = _random_knapsacks(np.geomspace(0.01, 0.95, 100), seed=1000)
    optima = [_best_found_value(problem) for problem in unseen]
    row("fitted on", "seed", "used on", "with a success", "p ≥ 0.1", "least p", "median TTε", "largest failure")
    for seed in SEEDS:
        generated = _random_knapsacks(np.linspace(0.01, 0.95, 13), seed)
        for name, training in [("public", public), ("generated", generated)]:
            recipe = _fit(training, seed)
            found = _on_its_own_instances(recipe)
            row(name, seed, "the same", *_summary(found), _largest_failure(training, found))
            found = _by_rule(recipe, unseen, optima, seed)
            row(name, seed, "unseen", *_summary(found), _largest_failure(unseen, found))


def family(name: str) -> None:
    make, small, large = FAMILIES[name]
    row("family", "sizes", "median TTε by the rule", "fitting each", "ratio: median (range) of three seeds")
    training, others = [make(small, seed) for seed in range(10)], [make(large, seed) for seed in range(10, 20)]
    optima: list[float] = []
    ours, own = [], []
    for seed in SEEDS:  # f* is searched for once
        runs = [fitted(p, seed=seed, optimum=optima[i] if optima else None) for i, p in enumerate(others)]
        optima = [run["optimum"] for run in runs]
        own.append(median(run["tte_sweeps"] if run["success_probability"] else math.inf for run in runs))
        ours.append(median(one.tte for one in _by_rule(_fit(training, seed), others, optima, seed)))
    ratios = sorted(a / b for a, b in zip(ours, own, strict=True))
    spread = f"{ratios[1]:.1f}× ({ratios[0]:.1f}–{ratios[2]:.1f})"
    row(name, f"{small} → {large}", f"{median(ours):.0f}", f"{median(own):.0f}", spread)
