"""Measure the search of `solve` without each of its parts in turn.

The search is bounded by its work and not by the clock, so every run gives the same counts.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

import alf_ray
from alf_ray._model.problem import Problem, objective_sign
from alf_ray._solver import anneal, layout, search
from alf_ray._solver.kernel import MOST_REPAIRS
from alf_ray._solver.tuning import TUNING
from alf_ray._solver.walker import Walker
from benchmarks import common
from benchmarks.solving import CLOSE_GAP, gap_counts

_WORK = 1e9  # one or two seconds of a core


class _Model(NamedTuple):
    problem: Problem
    best_known: float


def _models() -> list[_Model]:
    """Read the QPLIB models and those of the suite."""
    models = []
    for entry in common.qplib():
        problem = alf_ray.read_problem(entry["file"], sense=entry["sense"])
        models.append(_Model(problem, float(entry["best_known"])))
    for file, sense, best_known in common.suite().values():
        models.append(_Model(alf_ray.read_problem(file, sense=sense), best_known))
    return models


def _changing_result(owner: Any, name: str, change: Callable[[Any], Any]) -> AbstractContextManager:
    """Return a patch that passes what a function returns through `change`."""
    function = getattr(owner, name)
    return patch.object(owner, name, lambda *arguments: change(function(*arguments)))


def _planning_with(**constants: Any) -> AbstractContextManager:
    """Return a patch that plans anneals with other constants. It cannot reach those that the kernel has compiled in."""
    return patch.object(search, "TUNING", replace(TUNING, **constants))


def _repairing_at_most(repairs: int) -> AbstractContextManager:
    """Return a patch that rules out the kinds of move with more repairs."""
    has_more_repairs = np.array(MOST_REPAIRS) > repairs

    def rule_out(walker: Walker) -> Walker:
        # A kind of move that has had infinite work is never chosen.
        return walker._replace(spent=np.where(has_more_repairs, np.inf, walker.spent))

    return _changing_result(anneal, "_start_walker", rule_out)


def _patches_by_part() -> dict[str, AbstractContextManager]:
    """Return, for each part of the method, a patch that switches it off."""
    return {
        "nothing": nullcontext(),
        "changing weights": _changing_result(
            search.AnnealPlanner, "plan", lambda plan: plan._replace(rise=0.0, fall=0.0)
        ),
        "one-hot groups": _changing_result(layout, "one_hot_rows", lambda indices: indices[:0]),
        "swaps": patch.object(layout, "_has_swaps", return_value=False),
        "repairs": _repairing_at_most(0),
        "chains of repairs": _repairing_at_most(1),
        "learnt temperatures": _planning_with(wide_share=1.0),
        "restarts from the best": _planning_with(restart_share=0.0),
    }


def _gap(model: _Model) -> float:
    """Search until the work is done or the best known value is reached, and return the relative gap to that value."""
    problem, best_known = model
    planner = search.AnnealPlanner(problem, seed=0)
    work_done = 0
    gap = np.inf
    while work_done < _WORK and gap > CLOSE_GAP:
        plan = planner.plan()
        outcome = anneal.anneal(problem, plan)
        planner.record(plan, outcome)
        work_done += max(outcome.work, plan.work)
        gap = (planner.best_objective - objective_sign(problem) * best_known) / (abs(best_known) or 1)
    return gap


def main() -> None:
    models = _models()
    anneal.load_kernel()
    common.print_row("without", "models")
    for part, switch_off in _patches_by_part().items():
        layout.prepare.cache_clear()  # some patches change the layout
        with switch_off, ThreadPoolExecutor(2) as pool:
            gaps = list(pool.map(_gap, models))
        common.print_row(part, gap_counts(gaps))
