"""What most benchmarks share: the public instances, the paper's grid, and the form of their tables."""

import csv
import math
import os
from collections.abc import Iterable
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple, TypedDict

import alf_ray

SHIPPED_EXPERIMENTS = Path(__file__).parents[1] / "sweeps"
PUBLISHED_SOLVERS = ("ls_iqcqp", "gurobi_heuristic")  # columns of qplib.csv

# The axes of the paper's grid
MUS = list(range(0, 101, 5))
LAMBDAS = list(range(-500, 501, 50))


class SuiteModel(NamedTuple):
    """One of the public models in suite.csv."""

    file: Path
    sense: Any  # "min" or "max"
    best_known: float

    def read(self) -> alf_ray.Problem:
        return alf_ray.read_problem(self.file, sense=self.sense)


class QplibModel(TypedDict):
    """One of the models in qplib.csv."""

    name: str
    file: Path
    sense: Any  # "min" or "max"
    best_known: float
    quadratic_constraints: int
    published: dict[str, float | None]  # each published solver's objective, or None if it found nothing feasible


def data_path(name: str) -> Path:
    """Return the path of a file or folder among the public instances."""
    return Path(os.environ["ALF_RAY_DATA"], name)


def read_instance(name: str) -> alf_ray.Problem:
    """Read a public instance. The only MPS file among those that are read this way is a knapsack without a sense."""
    return alf_ray.read_problem(data_path(name), sense="max" if name.endswith(".mps") else None)


def knapsack_files() -> list[Path]:
    """Return the files of Billionnet and Soutif's quadratic knapsacks."""
    return sorted(data_path("qkp").glob("jeu_*.txt"))


def suite() -> dict[str, SuiteModel]:
    """Return the public suite's models by name."""
    models = {}
    for entry in _read_csv("suite/suite.csv"):
        name, _, _ = entry["file"].partition(".")
        file = data_path(f"suite/{entry['file']}")
        models[name] = SuiteModel(file=file, sense=entry["sense"], best_known=float(entry["best_known"]))
    return models


def qplib() -> list[QplibModel]:
    """Return the QPLIB models."""
    return [_qplib_model(entry) for entry in _read_csv("qplib/qplib.csv")]


def _qplib_model(entry: dict[str, str]) -> QplibModel:
    return QplibModel(
        name=entry["name"],
        file=data_path(f"qplib/{entry['name']}.lp.gz"),
        sense=entry["sense"],
        best_known=float(entry["best_known"]),
        quadratic_constraints=int(entry["quadratic_constraints"]),
        published={solver: float(entry[solver]) if entry.get(solver) else None for solver in PUBLISHED_SOLVERS},
    )


def _read_csv(name: str) -> list[dict[str, str]]:
    with data_path(name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def relative_gap(objective: float | None, best_known: float, sense: str) -> float:
    """Return by what share an objective is worse than the best known. Without a solution that is infinite."""
    if objective is None:
        return math.inf
    direction = 1 if sense == "min" else -1
    return direction * (objective - best_known) / (abs(best_known) or 1)


def paper_grid(**changes: Any) -> dict[str, Any]:
    """Return the experiment that runs the paper's grid on its smallest knapsack, with these keys replaced."""
    grid = {"kind": "grid", "mu": MUS, "lambda": LAMBDAS}
    experiment = {"seed": 1, "instances": [{"benchmark": "r_100_50_5"}], "strategies": {"grid": grid}}
    return experiment | changes


def print_row(*cells: object) -> None:
    """Print one row of a Markdown table."""
    print("| " + " | ".join(str(cell) for cell in cells) + " |", flush=True)


def median_and_range(values: Iterable[float], decimals: int, unit: str = "") -> str:
    """Return text such as "2.0× (1.5–2.4)"."""
    ordered = sorted(values)
    return f"{median(ordered):.{decimals}f}{unit} ({ordered[0]:.{decimals}f}–{ordered[-1]:.{decimals}f})"
