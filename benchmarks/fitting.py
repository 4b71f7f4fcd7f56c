"""Measures `fit` on one model at a time: on the public suite, on the knapsacks, and on generated models."""

import json
import math
import warnings
from collections.abc import Mapping
from statistics import geometric_mean, median
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import alf_ray
from alf_ray import Problem
from alf_ray._model.problem import objective_sign
from alf_ray._solver.best_found import best_found
from benchmarks import common, families
from benchmarks.common import median_and_range, print_row
from benchmarks.processes import ALF_RAY, measure

SEEDS = (0, 1, 2)
_MODEL_SEEDS = (101, 102, 103)
_SUCCESS_LEVELS = (0.01, 0.1, 0.5)
_DISGUISE_FACTOR = 1000

Figures = Mapping[str, Any]  # the results of one fit or one tune, by column


def fit_figures(problem: Any, **keywords: Any) -> Figures:
    """Fit one model without warnings, and return its results."""
    with warnings.catch_warnings(action="ignore"):
        return _figures_of(alf_ray.fit(problem, **keywords))


def _figures_of(recipe: alf_ray.Recipe) -> Figures:
    [figures] = recipe.results.to_dict("records")
    return figures


def _tte(figures: Figures, unit: str = "sweeps") -> float:
    """Return TTε, which is infinite if there was no success."""
    tte = figures[f"tte_{unit}"]
    if not tte or not math.isfinite(tte):
        return math.inf
    return tte


def _median_tte(runs: list[Figures], unit: str = "sweeps") -> float:
    return median(_tte(run, unit) for run in runs)


def suite() -> None:
    """Compare `fit` with `tune` at 1,000 sweeps. The best known values serve only to score the reads."""
    print_row("model", "fit's p: median (range)", "tune's p", "TTε ÷ tune's", "best solution's gap")
    fit_successes = []
    tune_successes = []
    close_count = 0
    slower_models = []
    for name, model in common.suite().items():
        problem = model.read()
        runs = [fit_figures(problem, sweeps=1000, optimum=model.best_known, seed=seed) for seed in SEEDS]
        with warnings.catch_warnings(action="ignore"):
            tuned = alf_ray.tune(problem, optimum=model.best_known)

        successes = [run["success_probability"] for run in runs]
        fit_successes.append(median(successes))
        tune_successes.append(tuned.success_probability)

        gap = median(_gap_of_best_solution(run, model.best_known) for run in runs)
        if gap <= 0.01:
            close_count += 1

        ratio_cell = "–"
        if tuned.tte_sweeps:
            ratio = _median_tte(runs) / tuned.tte_sweeps
            ratio_cell = f"{ratio:.2f}"
            if ratio > 1.5:
                slower_models.append(name)
        print_row(
            name, median_and_range(successes, decimals=2), f"{tuned.success_probability:.2f}", ratio_cell, f"{gap:.2%}"
        )

    fit_counts = _counts_by_level(fit_successes)
    tune_counts = _counts_by_level(tune_successes)
    print(f"models with p ≥ 0.01, 0.1, 0.5: fit {fit_counts}; tune {tune_counts}")
    print(f"best solution within 1%: {close_count}. TTε over 1.5× tune's: {slower_models or 'none'}")


def _gap_of_best_solution(figures: Figures, best_known: float) -> float:
    """Return its relative distance from the best known value, which is infinite if nothing was feasible."""
    objective = figures["best_objective"]
    if objective is None or math.isnan(objective):
        return math.inf
    return abs(objective / best_known - 1)


def _counts_by_level(successes: list[float]) -> str:
    """Return how many of the success probabilities reach each level."""
    counts = [np.count_nonzero(np.array(successes) >= level) for level in _SUCCESS_LEVELS]
    return ", ".join(str(count) for count in counts)


def best_found_value(problem: Problem) -> float | None:
    """Return the f* that alf-ray's seeded search finds, without a proof by HiGHS."""
    solution = best_found(problem)
    if solution is None:
        return None
    [value] = problem.objective(solution)
    return float(value)


def optima() -> None:
    """Compare the best-found f* with the best known values."""
    models = common.suite()
    missed = {}
    for name, model in models.items():
        problem = model.read()
        value = best_found_value(problem)
        if value is None or objective_sign(problem) * (value - model.best_known) > 1e-8 * abs(model.best_known):
            missed[name] = (value, model.best_known)
    print(f"best-found equals the best known on {len(models) - len(missed)}; found and known elsewhere: {missed}")


def quadratic_constraints() -> None:
    """Show whether the QUBO's own reads are feasible on models with quadratic constraints, at 200 sweeps."""
    print_row("model", "feasible share of fresh reads", "best read", "best known")
    for model in common.qplib():
        if model["quadratic_constraints"]:
            figures = fit_figures(model["file"], sweeps=200, optimum=model["best_known"])
            print_row(
                model["name"], f"{figures['feasibility']:.2f}", figures["best_read_objective"], model["best_known"]
            )


def seconds() -> None:
    """Time the whole command with its defaults. That includes its start-up, the search for f*, and free sweeps."""
    print_row("model", "s", "sweeps", "p", "TTε", "f*", "best known")
    times = []
    for name, model in common.suite().items():
        usage = measure(*ALF_RAY, "fit", model.file, "--sense", model.sense, "--json")
        figures = json.loads(usage.output)
        times.append(usage.seconds)
        print_row(
            name,
            f"{usage.seconds:.1f}",
            figures["sweeps"],
            f"{figures['success_probability']:.2f}",
            f"{_tte(figures):.0f}",
            f"{figures['optimum']:.10g} ({figures['optimum_source']})",
            model.best_known,
        )
    print(f"median {median(times):.1f} s, worst {max(times):.1f} s")


class _Gain(NamedTuple):
    """The median TTε of `tune` ÷ that of `fit`."""

    in_sweeps: float
    in_seconds: float | None  # None if `tune` had no success


def knapsacks() -> None:
    """Compare `fit`, which chooses its sweeps, with `tune` at 1,000. Also run fit's QUBO on dwave-samplers."""
    problems = [alf_ray.read_problem(file) for file in common.knapsack_files()]
    headings = ["tune's TTε", "fit's", "sweeps", "gain in sweeps", "in seconds", "p", "p on dwave-samplers"]
    for epsilon in (0.05, 0.01):
        print_row(f"ε = {epsilon}", *headings)
        gains = [_compare_on_knapsack(problem, epsilon) for problem in problems]
        in_sweeps = geometric_mean(gain.in_sweeps for gain in gains)
        in_seconds = geometric_mean(gain.in_seconds for gain in gains if gain.in_seconds is not None)
        print(f"ε = {epsilon}, geometric mean: {in_sweeps:.0f}× in sweeps {in_seconds:.0f}× in seconds")


def _compare_on_knapsack(problem: Problem, epsilon: float) -> _Gain:
    """Print one knapsack's row of the table, and return its gain."""
    with warnings.catch_warnings(action="ignore"):
        tunes: list[Figures] = [vars(alf_ray.tune(problem, epsilon=epsilon, seed=seed)) for seed in SEEDS]
        recipes = [alf_ray.fit(problem, epsilon=epsilon, seed=seed) for seed in SEEDS]
    fits = [_figures_of(recipe) for recipe in recipes]
    gain = _gain(tunes, fits)

    first_fit = fits[0]
    peer_success = _success_on_dwave_samplers(recipes[0], problem, least_objective=(1 - epsilon) * first_fit["optimum"])
    print_row(
        problem.name,
        f"{_median_tte(tunes):.0f}",
        f"{_median_tte(fits):.0f}",
        first_fit["sweeps"],
        f"{gain.in_sweeps:.0f}×",
        "–" if gain.in_seconds is None else f"{gain.in_seconds:.0f}×",
        f"{first_fit['success_probability']:.2f}",
        f"{peer_success:.2f}",
    )
    return gain


def _gain(tunes: list[Figures], fits: list[Figures]) -> _Gain:
    in_sweeps = _median_tte(tunes) / _median_tte(fits)
    if math.isinf(in_sweeps):  # `tune` had no success, so the lower bound of its TTε stands in.
        lower_bound = median(tune["tte_sweeps_low"] for tune in tunes)
        return _Gain(in_sweeps=lower_bound / _median_tte(fits), in_seconds=None)
    return _Gain(in_sweeps=in_sweeps, in_seconds=_median_tte(tunes, "seconds") / _median_tte(fits, "seconds"))


def _success_on_dwave_samplers(recipe: alf_ray.Recipe, problem: Problem, least_objective: float) -> float:
    """Return the share of reads that are feasible and reach this objective, when the peer anneals the recipe's QUBO."""
    from dwave.samplers import SimulatedAnnealingSampler

    qubo = recipe.qubo(problem)
    samples = SimulatedAnnealingSampler().sample(qubo.bqm, num_reads=512, seed=1, **qubo.schedule)
    reads = qubo.decode(samples)
    return (reads.feasible & (reads.objective >= least_objective)).mean()


def generated() -> None:
    """Fit three models of each family at 1,000 sweeps: as they are, and then rescaled and shuffled."""
    print_row("family", "p: median (range) of three models", "the same, rescaled and shuffled")
    for name, generate in families.VARIED.items():
        plain_successes = []
        disguised_successes = []
        for seed in _MODEL_SEEDS:
            problem = generate(seed)
            plain = fit_figures(problem, sweeps=1000)
            plain_successes.append(plain["success_probability"])
            disguised = fit_figures(
                disguised_problem(problem), sweeps=1000, optimum=_DISGUISE_FACTOR * plain["optimum"]
            )
            disguised_successes.append(disguised["success_probability"])
        print_row(
            name, median_and_range(plain_successes, decimals=2), median_and_range(disguised_successes, decimals=2)
        )


def disguised_problem(problem: Problem) -> Problem:
    """Return the problem in another order, with its objective and a random half of its constraints × 1,000."""
    random = np.random.default_rng(0)
    variable_order = random.permutation(len(problem.variables))
    constraint_order = random.permutation(len(problem.constraints))
    factors = random.choice([1, _DISGUISE_FACTOR], len(constraint_order))

    objective = (_DISGUISE_FACTOR * (problem.quadratic + sparse.diags_array(problem.linear))).tocsr()
    matrix = problem.matrix[constraint_order][:, variable_order]
    return Problem.from_arrays(
        objective=objective[variable_order][:, variable_order],
        matrix=matrix.multiply(factors[:, None]),
        relations=[problem.relations[index] for index in constraint_order],
        bounds=problem.bounds[constraint_order] * factors,
        sense=problem.sense,
    )
