"""One point or study as a row. The tables and MLflow share these names."""

import json
from dataclasses import fields
from typing import Any

import numpy as np

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.costs import running_costs
from alf_ray._analysis.results import Results, Scored
from alf_ray._model.problem import Problem
from alf_ray._model.reductions.integers import solutions
from alf_ray._qubo.encoding import slack_words
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point import Point, Request, Study
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._samplers.reads import Reads, solution_hashes
from alf_ray._samplers.sampler import OPTION
from alf_ray._samplers.score import Score, succeeded
from alf_ray._store.store import Store
from alf_ray._text import number, shortened

SCORE_COLUMNS = [field.name for field in fields(Score)]
LATER_COLUMNS = ("mus", "hot", "cold", "weights", "slacks", "method", "chain_break_fraction")
_LAST = {*LATER_COLUMNS, "group", "held_out", "distinct"}
_SLACK_TEXT = {
    "log": "extra bits for each inequality",
    "lean": "extra bits for some inequalities",
    "drop": "no extra bits for inequalities",
    "none": "a hinge for each inequality, which no QUBO can hold",
    "mixed": "extra bits for some inequalities",
}
Row = dict[str, Any]


def describe(setting: Setting, usual_sweeps: int | None = None) -> str:
    """The sweeps are named if `usual_sweeps` is given, and they differ."""
    text = f"μ={span(np.atleast_1d(setting.mu))} λ={span(np.atleast_1d(setting.lambda_))}"
    unusual = setting.sweeps if usual_sweeps not in (None, setting.sweeps) else None
    for name, value in [("hot", setting.hot), ("cold", setting.cold), ("sweeps", unusual)]:
        text += f" {name}={number(value)}" if value else ""
    text += f" slack={setting.slack}" if isinstance(setting.slack, str) else ""
    return text + "".join(f" {name}={shortened(_option_text(value))}" for name, value in setting.options.items())


def _option_text(value: Any) -> str:
    return number(value) if type(value) in (int, float) else value if isinstance(value, str) else as_json(value)


def option_cells(setting: Setting | None) -> Row:
    """A cell holds a number or text."""
    options = setting.options if setting else {}
    return {OPTION + name: v if type(v) in (int, float) else _option_text(v) for name, v in options.items()}


def span(numbers: np.ndarray) -> str:
    return (
        "…".join(dict.fromkeys([number(float(numbers.min())), number(float(numbers.max()))])) if len(numbers) else "–"
    )


def setting_row(spec: PointSpec | None, problem: Problem, reads: Reads | None = None) -> Row:
    """`mu` where all constraints share one; else `mus`, by constraint. Likewise λ. `reads` know the temperatures."""
    row: Row = dict.fromkeys(("mu", "lambda", "lambdas", "sweeps", "mus", "hot", "cold"))
    if spec is None:
        return row
    setting = spec.setting
    problem = spec.problem(problem)
    for key, numbers in [("mu", setting.mu), ("lambda", setting.lambda_)]:
        if isinstance(numbers, np.ndarray):
            row[f"{key}s"] = as_json(dict(zip(problem.constraints, numbers.tolist(), strict=True)))
        else:
            row[key] = numbers
    hot, cold = reads.temperature if reads and reads.temperature else (setting.hot, setting.cold)
    return row | {"sweeps": setting.sweeps, "hot": hot, "cold": cold} | option_cells(setting)


def formulation_row(store: Store, study: Study, spec: PointSpec | None = None) -> Row:
    """`slack` is "mixed" where constraints differ, and `slacks` then has them by name."""
    slack, weights = store.settings.formulation_of(store.strategy(study))
    row: Row = {"slack": slack, "weights": weights, "slacks": None}
    if spec is None or not spec.setting.slack:
        return row
    if isinstance(spec.setting.slack, str):
        return row | {"slack": spec.setting.slack}
    words = slack_words(spec.setting.slack)
    if len(set(words)) == 1:
        return row | {"slack": words[0]}
    names = spec.problem(store.problem(study.instance)).constraints
    return row | {"slack": "mixed", "slacks": as_json(dict(zip(names, words, strict=True)))}


def formulation_text(store: Store, request: Request) -> str:
    """What it has, in words that need no manual."""
    row = formulation_row(store, request.study, request.spec)
    slack = f"{_SLACK_TEXT[row['slack']]} (slack: {row['slack']})"
    return slack + " and weights scaled by row" * (row["weights"] == "scaled")


def identity_row(request: Request) -> Row:
    return request.study._asdict() | {"trial": request.trial, "step": request.step}


def request_row(request: Request, problem: Problem, reads: Reads | None = None) -> Row:
    trajectory = {key: request.params.get(key) for key in ("mu0", "alpha")}
    return identity_row(request) | setting_row(request.spec, problem, reads) | trajectory


def score_row(score: Score | None) -> Row:
    return {name: getattr(score, name, None) for name in SCORE_COLUMNS}


def target_row(results: Results, instance: str) -> Row:
    target = results.targets[instance]
    return {"epsilon": target.epsilon, "optimum": target.optimum, "optimum_source": results.source(instance)}


def violated_shares(point: Point) -> dict[str, float]:
    """The constraints that some read breaks, each with the share of reads that do."""
    if point.reads.feasible.all():
        return {}
    names = point.encoding.problem.constraints
    shares = np.concatenate([block.violated.mean(axis=0) for block in point.blocks()])
    return {names[k]: float(shares[k]) for k in np.flatnonzero(shares)}


def violated_cell(point: Point) -> str | None:
    return None if point.reads.feasible.all() else as_json(violated_shares(point))


def solution(reads: Reads, problem: Problem, labelled: bool = False) -> dict[Any, float]:
    return solutions(problem, [np.unpackbits(reads.best_solution, count=len(problem.variables))], labelled)[0]


def successful_solutions(results: Results, fresh: Scored) -> np.ndarray | None:
    """A hash of each. Formats 1 and 2 may have kept too little of a read to tell."""
    point = results.store.log.point(fresh.entry)
    hashes, problem = point.reads.solution_hashes, point.encoding.problem
    if hashes is None and isinstance(states := point.reads.detail, np.ndarray):
        hashes = solution_hashes(
            problem, np.unpackbits(states[: len(problem.variables)], axis=1, count=len(point.reads)).T
        )
    success = point.feasible & succeeded(point.objectives, results.targets[fresh.request.study.instance])
    return None if hashes is None else hashes[success]


def distinct(results: Results, fresh: Scored) -> int | None:
    return None if (hashes := successful_solutions(results, fresh)) is None else len(np.unique(hashes))


def study_row(results: Results, study: Study) -> Row:
    """The recommendation, as measured on fresh seeds, and what the search for it cost."""
    store = results.store
    strategy, problem = store.strategy(study), store.problem(study.instance)
    points, costs = results.points(study), running_costs(results, study)
    recommended, fresh = results.recommended(study), fresh_reads.fresh(results, study)
    searched = results.score(recommended).score if recommended else None
    rivals = [(point.score, cost) for point, cost in zip(points, costs, strict=True) if not point.request.spec.is_probe]
    first_feasible = next((cost for score, cost in rivals if score.feasibility), None)
    first_success = next((cost for score, cost in rivals if score.success_probability), None)
    outcome = "success" if first_success else "feasible, no success" if first_feasible else "nothing feasible"
    entry = recommended or (fresh.entry if fresh else None)
    if fresh and not points:  # there was no search, so the fresh reads tell
        score = fresh.score
        outcome = "success" if score.success_probability else "feasible, no success" if score.feasibility else outcome
    chosen = store.log.point(entry) if entry else None
    spec = chosen.request.spec if chosen else None
    row = study._asdict() | {"kind": strategy.kind} | formulation_row(store, study, spec)
    # A study that the experiment file dropped halfway is complete, in that nothing more will be done for it.
    row["outcome"] = (
        outcome if fresh_reads.complete(results, study) and not results.progress(study).remaining else "unfinished"
    )
    row |= setting_row(spec, problem, chosen.reads if chosen else None)
    row |= score_row(fresh.score if fresh else None)
    row["violated"] = violated_cell(store.log.point(fresh.entry)) if fresh else None
    for name in ("success_probability", "tte_sweeps", "tte_seconds"):
        row[f"search_{name}"] = getattr(searched, name, None)
    total = costs[-1] if costs else None
    for prefix, cost in [
        ("cost", total),
        ("first_feasible", first_feasible),
        ("first_success", first_success),
    ]:
        row |= {f"{prefix}_{unit}": getattr(cost, unit, None) for unit in ("points", "sweeps", "seconds")}
    row |= target_row(results, study.instance) | {"method": chosen.request.method if chosen else strategy.version()}
    row["chain_break_fraction"] = store.log.point(fresh.entry).chain_break_fraction if fresh else None
    instance = store.instances[study.instance]
    row |= {"group": instance.group, "held_out": instance.held_out, "distinct": fresh and distinct(results, fresh)}
    return in_order(row)


def in_order(row: Row) -> Row:
    """With the later columns last, so that each of the others keeps its place."""
    return {key: row[key] for key in sorted(row, key=lambda key: (key.startswith(OPTION), key in _LAST))}


def as_json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
