"""A rule fitted on some instances, and used without any search on others."""

import math
import warnings
from collections.abc import Callable, Sequence
from statistics import median

import alf_ray
from alf_ray import Problem
from alf_ray._model.problem import sign
from alf_ray._model.readers.catalogue import identify
from alf_ray._qubo.encoding import encode
from alf_ray._samplers import Builtin
from benchmarks import families
from benchmarks.common import path, row, tte
from benchmarks.fitting import SEEDS, fitted

# Each family, the size that its rule is fitted on, and the size that it is used on.
FAMILIES: dict[str, tuple[Callable[[int, int], Problem], int, int]] = {
    "independent": (families.independent_set, 100, 150),
    "assignment": (families.assignment, 30, 45),
    "qap": (families.quadratic_assignment, 9, 12),
}


def _by_rule(training: Sequence[Problem], others: Sequence[Problem], optima: Sequence[float], seed: int) -> list[float]:
    with warnings.catch_warnings(action="ignore"):
        recipe, found = alf_ray.fit(list(training), seed=seed), []
    for problem, optimum in zip(others, optima, strict=True):
        setting, source = recipe._content.setting(problem)
        assert source == "rule" and setting.sweeps
        reads = Builtin().evaluate(encode(problem, "drop"), setting, 512, seed)
        p = (reads.feasible & (sign(problem) * (reads.objective - optimum) <= 0.05 * abs(optimum))).mean()
        found.append(tte(p, setting.sweeps))
    return found


def knapsacks() -> None:
    problems = [alf_ray.read_problem(file) for file in sorted(path("qkp").glob("jeu_*.txt"))]
    optima = [entry[1] for entry in map(identify, problems[1::2]) if entry]
    medians = sorted(median(_by_rule(problems[::2], problems[1::2], optima, seed)) for seed in SEEDS)
    print(f"7 knapsacks → the other 6: median TTε {medians[1]:.0f} sweeps ({medians[0]:.0f}–{medians[2]:.0f})")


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
        ours.append(median(_by_rule(training, others, optima, seed)))
    ratios = sorted(a / b for a, b in zip(ours, own, strict=True))
    spread = f"{ratios[1]:.1f}× ({ratios[0]:.1f}–{ratios[2]:.1f})"
    row(name, f"{small} → {large}", f"{median(ours):.0f}", f"{median(own):.0f}", spread)
