"""The search of `solve` without each of its parts. It is bounded by work, so every run gives the same counts."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from typing import Any
from unittest.mock import patch

import numpy as np

import alf_ray
from alf_ray._model.problem import Problem, sign
from alf_ray._solver import anneal, layout, search
from alf_ray._solver.kernel import REPAIRS
from benchmarks import common
from benchmarks.solving import CLOSE, counts

_WORK = 1e9  # one or two seconds of a core


def _changing(owner: Any, name: str, change: Callable[[Any], Any]) -> Any:
    """A patch that passes what a function returns through `change`."""
    function = getattr(owner, name)
    return patch.object(owner, name, lambda *arguments: change(function(*arguments)))


def _repairing_at_most(flips: int) -> Any:
    """A kind of move that has had infinite work is never chosen."""
    longer = np.array(REPAIRS) > flips
    return _changing(anneal, "_start", lambda walker: walker._replace(spent=np.where(longer, np.inf, walker.spent)))


def _gap(problem: Problem, best: float) -> float:
    one, done, gap = search.Search(problem, 0), 0, np.inf
    while done < _WORK and gap > CLOSE:
        plan = one.plan()
        one.record(plan, outcome := anneal.anneal(problem, plan))
        done, gap = done + max(outcome.work, plan.work), (one.value - sign(problem) * best) / (abs(best) or 1)
    return gap


def main() -> None:
    listed = [(one["file"], one["sense"], float(one["best_known"])) for one in common.qplib()]
    listed += common.suite().values()
    models = [(alf_ray.read_problem(file, sense=sense), best) for file, sense, best in listed]
    variants = {
        "nothing": nullcontext(),
        "changing weights": _changing(search.Search, "plan", lambda plan: plan._replace(rise=0.0, fall=0.0)),
        "one-hot groups": _changing(layout, "one_hot_rows", lambda rows: rows[:0]),
        "swaps": _changing(layout, "_cases", lambda found: (found[0], np.empty((0, 0), np.int32))),
        "repairs": _repairing_at_most(0),
        "chains of repairs": _repairing_at_most(1),
        "learnt temperatures": patch.object(search, "_WIDE", 1.0),
        "restarts from the best": patch.object(search, "_FROM_THE_BEST", 0.0),
    }
    anneal.load_kernel()
    common.row("without", "models")
    for name, variant in variants.items():
        layout.prepare.cache_clear()
        with variant, ThreadPoolExecutor(2) as pool:
            common.row(name, counts(list(pool.map(lambda model: _gap(*model), models))))
