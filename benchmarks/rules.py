"""Measures a rule that `fit` has found on some instances, when it is used on others without any search."""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

import alf_ray
from alf_ray import Problem
from alf_ray._model.problem import objective_sign
from alf_ray._model.readers.qkp import knapsack
from alf_ray._qubo.encoding import encode
from alf_ray._samplers import Builtin
from alf_ray._samplers.score import reads_to_success
from benchmarks import common, families
from benchmarks.common import median_and_range, print_row
from benchmarks.fitting import SEEDS, Figures, best_found_value, fit_figures

_READS = 512
_EPSILON = 0.05
_TARGET_PROBABILITY = 0.99


class _Family(NamedTuple):
    generate: Callable[[int, int], Problem]  # from a size and a seed
    training_size: int
    unseen_size: int


FAMILIES = {
    "independent": _Family(families.independent_set, training_size=100, unseen_size=150),
    "assignment": _Family(families.assignment, training_size=30, unseen_size=45),
    "qap": _Family(families.quadratic_assignment, training_size=9, unseen_size=12),
}


class _Measurement(NamedTuple):
    """How a rule does on one instance."""

    success: float
    tte: float  # in sweeps. It is infinite without a success


def knapsacks() -> None:
    """Fit a rule on the public knapsacks and one on generated ones, and use each on 100 other generated knapsacks."""
    public = [alf_ray.read_problem(file) for file in common.knapsack_files()]
    # The shares are even on a logarithmic scale, so that three in five have a capacity under 15% of the total weight.
    unseen = _random_knapsacks(np.geomspace(0.01, 0.95, 100), seed=1000)
    optima = [_knapsack_optimum(problem) for problem in unseen]

    print_row("fitted on", "seed", "used on", "with a success", "p ≥ 0.1", "least p", "median TTε", "largest failure")
    for seed in SEEDS:
        generated = _random_knapsacks(np.linspace(0.01, 0.95, 13), seed)
        for name, training in [("public", public), ("generated", generated)]:
            recipe = _fit_family(training, seed)
            print_row(name, seed, "the same", *_summary_cells(training, _on_its_own_instances(recipe)))
            print_row(name, seed, "unseen", *_summary_cells(unseen, _on_unseen_instances(recipe, unseen, optima, seed)))


def quadratic_knapsack(size: int, density: float, share: float, seed: int) -> Problem:
    """Return a knapsack like Billionnet and Soutif's, whose capacity is this share of the total weight."""
    random = np.random.RandomState(seed)
    amounts = random.randint(1, 101, (size, size))
    has_profit = random.random_sample((size, size)) < density
    weights = random.randint(1, 51, size)
    return knapsack(
        name=f"qkp_{size}_{100 * density:g}_{100 * share:.3g}_{seed}",
        profits=np.triu(np.where(has_profit, amounts, 0)),
        weights=weights,
        capacity=max(1, round(share * weights.sum())),
        relation="<=",
    )


def _random_knapsacks(shares: Iterable[float], seed: int) -> list[Problem]:
    """Return a knapsack of a random size and density for each share of the total weight."""
    random = np.random.RandomState(seed)
    problems = []
    for share in shares:
        size = random.choice([100, 200, 300])
        density = random.choice([0.25, 0.5, 0.75, 1.0])
        problems.append(quadratic_knapsack(size, density, share, seed=random.randint(2**31)))
    return problems


def _knapsack_optimum(problem: Problem) -> float:
    value = best_found_value(problem)
    assert value is not None, "the empty knapsack is feasible"
    return value


def _summary_cells(problems: Sequence[Problem], measurements: Sequence[_Measurement]) -> list[str]:
    """Return the last five cells of a row of `knapsacks`."""
    successes = np.array([measurement.success for measurement in measurements])
    return [
        f"{np.count_nonzero(successes > 0)} of {len(successes)}",
        f"{np.count_nonzero(successes >= 0.1)}",
        f"{successes.min():.2f}",
        f"{median(measurement.tte for measurement in measurements):.0f}",
        _largest_failure(problems, successes),
    ]


def _largest_failure(problems: Sequence[Problem], successes: Iterable[float]) -> str:
    """Return the largest capacity among the knapsacks without a success, in mean weights."""
    failed = [problem for problem, success in zip(problems, successes, strict=True) if success == 0]
    if not failed:
        return "–"
    largest_capacity = max(problem.bounds[0] / problem.matrix.mean() for problem in failed)
    return f"{largest_capacity:.1f}"


def family(name: str) -> None:
    """Fit a rule on ten small models, and compare it on ten larger ones with fitting each of those by itself."""
    generate, training_size, unseen_size = FAMILIES[name]
    training = [generate(training_size, seed) for seed in range(10)]
    unseen = [generate(unseen_size, seed) for seed in range(10, 20)]

    print_row("family", "sizes", "median TTε by the rule", "fitting each", "ratio: median (range) of three seeds")
    known_optima: Sequence[float | None] = [None] * len(unseen)  # f* is searched for only with the first seed.
    ttes_by_rule = []
    ttes_by_own_fit = []
    for seed in SEEDS:
        own_fits = [
            fit_figures(problem, seed=seed, optimum=optimum)
            for problem, optimum in zip(unseen, known_optima, strict=True)
        ]
        ttes_by_own_fit.append(median(_tte_of_fit(figures) for figures in own_fits))
        optima = [figures["optimum"] for figures in own_fits]
        known_optima = optima

        measurements = _on_unseen_instances(_fit_family(training, seed), unseen, optima, seed)
        ttes_by_rule.append(median(measurement.tte for measurement in measurements))

    ratios = [by_rule / by_own_fit for by_rule, by_own_fit in zip(ttes_by_rule, ttes_by_own_fit, strict=True)]
    print_row(
        name,
        f"{training_size} → {unseen_size}",
        f"{median(ttes_by_rule):.0f}",
        f"{median(ttes_by_own_fit):.0f}",
        median_and_range(ratios, decimals=1, unit="×"),
    )


def _tte_of_fit(figures: Figures) -> float:
    return figures["tte_sweeps"] if figures["success_probability"] > 0 else math.inf


def _fit_family(training: Sequence[Problem], seed: int) -> alf_ray.Recipe:
    with warnings.catch_warnings(action="ignore"):
        return alf_ray.fit(list(training), seed=seed)


def _on_its_own_instances(recipe: alf_ray.Recipe) -> list[_Measurement]:
    """Return the rule's figures on the fresh reads of the fit."""
    results = recipe.results
    ttes = results.rule_tte_sweeps.astype(float).fillna(math.inf)
    return [_Measurement(success, tte) for success, tte in zip(results.rule_success_probability, ttes, strict=True)]


def _on_unseen_instances(
    recipe: alf_ray.Recipe, problems: Sequence[Problem], optima: Sequence[float], seed: int
) -> list[_Measurement]:
    """Anneal each problem at the setting that the recipe's rule gives it."""
    measurements = []
    for problem, optimum in zip(problems, optima, strict=True):
        spec, source = recipe._content.spec(problem)
        assert source == "rule"
        assert spec.setting.sweeps is not None
        reads = Builtin().evaluate(encode(problem, "drop"), spec, _READS, seed)
        is_close = objective_sign(problem) * (reads.objective - optimum) <= _EPSILON * abs(optimum)
        success = (reads.feasible & is_close).mean()
        reads_needed = reads_to_success(success, _TARGET_PROBABILITY) or math.inf
        measurements.append(_Measurement(success=success, tte=spec.setting.sweeps * reads_needed))
    return measurements
