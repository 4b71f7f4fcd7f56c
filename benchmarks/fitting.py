"""`fit` on one model at a time: the public suite, the knapsacks, and generated models."""

import json
import math
import warnings
from statistics import geometric_mean, median
from typing import Any

import numpy as np
from scipy import sparse

import alf_ray
from alf_ray._model.problem import sign
from alf_ray._solver.best_found import best_found
from benchmarks import common, families
from benchmarks.common import ALF_RAY, measure, path, row

SEEDS = (0, 1, 2)


def fitted(problem: Any, **keys: Any) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):
        return alf_ray.fit(problem, **keys).results.to_dict("records")[0]


def _counts(shares: list[float]) -> str:
    return ", ".join(str(sum(p >= least for p in shares)) for least in (0.01, 0.1, 0.5))


def _tte(found: Any, unit: str = "sweeps") -> float:
    value = found[f"tte_{unit}"]
    return value if value and math.isfinite(value) else math.inf


def suite() -> None:
    """At 1,000 sweeps, against the published values, which only score the reads."""
    row("model", "fit's p: median (range)", "tune's p", "TTε ÷ tune's", "best solution's gap")
    ours, theirs, close, slower = [], [], 0, []
    for name, (file, sense, optimum) in common.suite().items():
        problem = alf_ray.read_problem(file, sense=sense)
        runs = [fitted(problem, sweeps=1000, optimum=optimum, seed=seed) for seed in SEEDS]
        with warnings.catch_warnings(action="ignore"):
            tuned = alf_ray.tune(problem, optimum=optimum)
        shares = sorted(run["success_probability"] for run in runs)
        gap = median(np.nan_to_num(abs(run["best_objective"] / optimum - 1), nan=np.inf) for run in runs)
        ratio = median(map(_tte, runs)) / tuned.tte_sweeps if tuned.tte_sweeps else None
        ours.append(median(shares))
        theirs.append(tuned.success_probability)
        close += gap <= 0.01
        slower += [name] if ratio and ratio > 1.5 else []
        spread = f"{ours[-1]:.2f} ({shares[0]:.2f}–{shares[-1]:.2f})"
        row(name, spread, f"{theirs[-1]:.2f}", f"{ratio:.2f}" if ratio else "–", f"{gap:.2%}")
    print(f"models with p ≥ 0.01, 0.1, 0.5: fit {_counts(ours)}; tune {_counts(theirs)}")
    print(f"best solution within 1%: {close}. TTε over 1.5× tune's: {slower or 'none'}")


def optima() -> None:
    """The best-found f*, without HiGHS's proof. Its seeds are fixed."""
    missed = {}
    for name, (file, sense, optimum) in common.suite().items():
        problem = alf_ray.read_problem(file, sense=sense)
        value = None if (x := best_found(problem)) is None else float(problem.objective(x)[0])
        if value is None or sign(problem) * (value - optimum) > 1e-8 * abs(optimum):
            missed[name] = (value, optimum)
    print(
        f"best-found equals the best known on {len(common.suite()) - len(missed)}; found and known elsewhere: {missed}"
    )


def quadratic_constraints() -> None:
    """Whether the QUBO's own reads are feasible, at 200 sweeps."""
    row("model", "feasible share of fresh reads", "best read", "best known")
    for one in (one for one in common.qplib() if int(one["quadratic_constraints"])):
        found = fitted(one["file"], sweeps=200, optimum=float(one["best_known"]))
        row(one["name"], f"{found['feasibility']:.2f}", found["best_read_objective"], one["best_known"])


def seconds() -> None:
    """The whole command with its defaults: start-up, the search for f*, and a free budget."""
    row("model", "s", "sweeps", "p", "TTε", "f*", "best known")
    times = []
    for name, (file, sense, optimum) in common.suite().items():
        run = measure(*ALF_RAY, "fit", file, "--sense", sense, "--json")
        found = json.loads(run.output)
        times.append(run.seconds)
        figures = found["sweeps"], f"{found['success_probability']:.2f}", f"{_tte(found):.0f}"
        row(name, f"{run.seconds:.1f}", *figures, f"{found['optimum']:.10g} ({found['optimum_source']})", optimum)
    print(f"median {median(times):.1f} s, worst {max(times):.1f} s")


def knapsacks() -> None:
    """With the budget free, against `tune` at its 1,000 sweeps. The QUBO is also run on dwave-samplers."""
    from dwave.samplers import SimulatedAnnealingSampler

    problems = [alf_ray.read_problem(file) for file in sorted(path("qkp").glob("jeu_*.txt"))]
    for epsilon in (0.05, 0.01):
        row(
            f"ε = {epsilon}",
            "tune's TTε",
            "fit's",
            "sweeps",
            "gain in sweeps",
            "in seconds",
            "p",
            "p on dwave-samplers",
        )
        gains: dict[str, list[float]] = {"sweeps": [], "seconds": []}
        for problem in problems:
            with warnings.catch_warnings(action="ignore"):
                tuned = [vars(alf_ray.tune(problem, epsilon=epsilon, seed=seed)) for seed in SEEDS]
                recipes = [alf_ray.fit(problem, epsilon=epsilon, seed=seed) for seed in SEEDS]
            runs = [recipe.results.to_dict("records")[0] for recipe in recipes]
            for unit, found in gains.items():
                found.append(median(_tte(one, unit) for one in tuned) / median(_tte(run, unit) for run in runs))
            if math.isinf(gains["sweeps"][-1]):  # tune had no success, so its lower bound stands in
                gains["sweeps"][-1] = median(one["tte_sweeps_low"] for one in tuned) / median(map(_tte, runs))
                gains["seconds"].pop()
            qubo = recipes[0].qubo(problem)
            reads = qubo.decode(SimulatedAnnealingSampler().sample(qubo.bqm, num_reads=512, seed=1, **qubo.schedule))
            peer = (reads.feasible & (reads.objective >= (1 - epsilon) * runs[0]["optimum"])).mean()
            ttes = (f"{median(map(_tte, group)):.0f}" for group in (tuned, runs))
            ratios = (f"{found[-1]:.0f}×" for found in gains.values())
            row(problem.name, *ttes, runs[0]["sweeps"], *ratios, f"{runs[0]['success_probability']:.2f}", f"{peer:.2f}")
        print(f"ε = {epsilon}, geometric mean:", *(f"{geometric_mean(v):.0f}× in {unit}" for unit, v in gains.items()))


def generated() -> None:
    """Three models of each family, as they are, and then rescaled and shuffled. 1,000 sweeps."""
    row("family", "p: median (range) of three models", "the same, rescaled and shuffled")
    for name, make in families.VARIED.items():
        shares: tuple[list[float], list[float]] = ([], [])
        for seed in (101, 102, 103):
            found = fitted(make(seed), sweeps=1000)
            shares[0].append(found["success_probability"])
            other = fitted(_disguised(make(seed)), sweeps=1000, optimum=1000 * found["optimum"])
            shares[1].append(other["success_probability"])
        row(name, *(f"{median(own):.2f} ({min(own):.2f}–{max(own):.2f})" for own in shares))


def _disguised(problem: alf_ray.Problem) -> alf_ray.Problem:
    """The objective and a random half of the rows × 1,000, with rows and variables in another order."""
    random = np.random.default_rng(0)
    columns, rows = random.permutation(len(problem.variables)), random.permutation(len(problem.constraints))
    factors = random.choice([1, 1000], len(rows))
    objective = (1000 * (problem.quadratic + sparse.diags_array(problem.linear))).tocsr()[columns][:, columns]
    matrix, relations = problem.matrix[rows][:, columns].multiply(factors[:, None]), np.array(problem.relations)[rows]
    return alf_ray.Problem.from_arrays(
        objective, matrix, list(relations), problem.bounds[rows] * factors, sense=problem.sense
    )
