"""One point or study as a row. The tables and MLflow share these names."""

import json
from dataclasses import fields
from typing import Any

import numpy as np

from alf_ray._annealing.reads import Reads, Setting
from alf_ray._problems.problem import Problem
from alf_ray._results import afresh
from alf_ray._results.costs import running_costs
from alf_ray._results.results import Results
from alf_ray._scoring.point import Request, Study
from alf_ray._scoring.score import Score
from alf_ray._text import number

SCORE_COLUMNS = [field.name for field in fields(Score)]
Row = dict[str, Any]


def describe(setting: Setting) -> str:
    low, high = min(setting.lam, default=0.0), max(setting.lam, default=0.0)
    lam = number(low) if low == high else f"{number(low)}…{number(high)}"
    return f"μ={number(setting.mu)} λ={lam}"


def setting_row(setting: Setting | None, problem: Problem) -> Row:
    """`lambda` where all constraints share one; else `lambdas`, by constraint."""
    if setting is None:
        return dict.fromkeys(("mu", "lambda", "lambdas", "sweeps"))
    shared = len(set(setting.lam)) <= 1
    return {
        "mu": setting.mu,
        "lambda": next(iter(setting.lam), 0.0) if shared else None,
        "lambdas": None if shared else as_json(dict(zip(problem.constraints, setting.lam, strict=True))),
        "sweeps": setting.sweeps,
    }


def identity_row(request: Request) -> Row:
    return request.study._asdict() | {"trial": request.trial, "step": request.step}


def request_row(request: Request, problem: Problem) -> Row:
    trajectory = {key: request.params.get(key) for key in ("mu0", "alpha")}
    return identity_row(request) | setting_row(request.setting, problem) | trajectory


def score_row(score: Score | None) -> Row:
    return {name: getattr(score, name, None) for name in SCORE_COLUMNS}


def target_row(results: Results, instance: str) -> Row:
    target = results.targets[instance]
    return {"epsilon": target.epsilon, "optimum": target.optimum, "optimum_source": results.source(instance)}


def violated_shares(reads: Reads, problem: Problem) -> dict[str, float]:
    """The constraints that some read breaks, each with the share of reads that do."""
    shares = reads.violated.mean(axis=0)
    return {problem.constraints[k]: float(shares[k]) for k in np.flatnonzero(shares)}


def violated_cell(reads: Reads, problem: Problem) -> str | None:
    return as_json(violated_shares(reads, problem)) if reads.violated.any() else None


def solution(reads: Reads, problem: Problem) -> dict[str, int]:
    return dict(zip(problem.variables, np.unpackbits(reads.best_solution).tolist(), strict=False))


def study_row(results: Results, study: Study) -> Row:
    """The recommendation, as measured on fresh seeds, and what the search for it cost."""
    store = results.store
    strategy, problem = store.strategy(study), store.problem(study.instance)
    points, costs = results.points(study), running_costs(results, study)
    recommended, fresh = results.recommended(study), afresh.fresh(results, study)
    searched = results.score(recommended).score if recommended else None
    first_feasible = next((c for p, c in zip(points, costs, strict=True) if p.score.feasibility), None)
    first_success = next((c for p, c in zip(points, costs, strict=True) if p.score.success_probability), None)
    outcome = "success" if first_success else "feasible, no success" if first_feasible else "nothing feasible"
    row = study._asdict() | {"kind": strategy.kind, "slack": store.settings.slack(strategy)}
    # A study that the sweep file dropped halfway is complete, in that nothing more will be done for it.
    row["outcome"] = (
        outcome if afresh.complete(results, study) and not results.search(study).remaining else "unfinished"
    )
    row |= setting_row(recommended.request.setting if recommended else None, problem)
    row |= score_row(fresh.score if fresh else None)
    row["violated"] = violated_cell(store.log.point(fresh.entry).reads, problem) if fresh else None
    for name in ("success_probability", "tte_sweeps", "tte_seconds"):
        row[f"search_{name}"] = getattr(searched, name, None)
    total = costs[-1] if costs else None
    for prefix, cost in [
        ("cost", total),
        ("first_feasible", first_feasible),
        ("first_success", first_success),
    ]:
        row |= {f"{prefix}_{unit}": getattr(cost, unit, None) for unit in ("points", "sweeps", "seconds")}
    return row | target_row(results, study.instance)


def as_json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
