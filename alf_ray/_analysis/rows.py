"""Turns a point or a study into the cells of a table's row, and a setting into text.

A `Row` maps column names to cells, and None is an empty cell. The tables and MLflow share these names, which
docs/results.md lists. Most functions return one group of columns, and callers join the groups with `|`.
"""

import json
from dataclasses import fields
from typing import Any

import numpy as np

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.costs import running_costs, total_cost
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._analysis.starts import START_COLUMNS, start_cells, start_text
from alf_ray._analysis.summary import COST_UNITS, Cost
from alf_ray._model.problem import Problem
from alf_ray._model.reductions.integers import decode_solutions
from alf_ray._qubo.encoding import unpack_slack_modes
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point import Point, Request, Study
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._samplers.reads import Reads, solution_hashes
from alf_ray._samplers.sampler import OPTION_PREFIX
from alf_ray._samplers.score import Score, is_within_epsilon
from alf_ray._store.store import Store
from alf_ray._text import number, shortened

Row = dict[str, Any]

SCORE_COLUMNS = [field.name for field in fields(Score)]
_SETTING_COLUMNS = ("mu", "lambda", "lambdas", "sweeps", "mus", "hot", "cold")
# The first release did not have these. They go last, so that each of its columns keeps its place.
_LATER_COLUMNS = {
    "mus",
    "hot",
    "cold",
    "weights",
    "slacks",
    "method",
    "chain_break_fraction",
    "group",
    "held_out",
    "distinct",
    *START_COLUMNS,
}


# Text


def setting_text(setting: Setting, usual_sweeps: int | None = None) -> str:
    """Return a setting as text, such as "μ=2 λ=0…30". Its sweeps are named if they differ from `usual_sweeps`."""
    parts = [f"μ={_weights_text(setting.mu)}", f"λ={_weights_text(setting.lambda_)}"]
    if setting.hot:
        parts.append(f"hot={number(setting.hot)}")
    if setting.cold:
        parts.append(f"cold={number(setting.cold)}")
    if setting.sweeps and usual_sweeps is not None and setting.sweeps != usual_sweeps:
        parts.append(f"sweeps={number(setting.sweeps)}")
    if isinstance(setting.slack, str):
        parts.append(f"slack={setting.slack}")
    for name, value in setting.options.items():
        parts.append(f"{name}={shortened(_option_text(value))}")
    return " ".join(parts)


def setting_with_start(store: Store, request: Request) -> str:
    """Return the request's setting as text, and after it the start of its trajectory if it is on one."""
    text = setting_text(request.setting, store.abilities(request.study).sweeps)
    start = start_text(store, request)
    return f"{text}, from {start}" if start else text


def _weights_text(weights: float | np.ndarray) -> str:
    return range_text(weights) if isinstance(weights, np.ndarray) else number(weights)


def range_text(numbers: np.ndarray) -> str:
    """Return the range of the numbers as "low…high", or one number if both ends look the same."""
    if len(numbers) == 0:
        return "–"
    low = number(float(numbers.min()))
    high = number(float(numbers.max()))
    return low if low == high else f"{low}…{high}"


def as_json(value: Any) -> str:
    """Return the value as JSON for a cell, with names in any script left readable."""
    return json.dumps(value, ensure_ascii=False)


def _option_text(value: Any) -> str:
    """Return the value of a sampler's option as text."""
    if _is_number(value):
        return number(value)
    if isinstance(value, str):
        return value
    return as_json(value)


def _is_number(value: Any) -> bool:
    """Return whether the value is an int or a float. True and False are not numbers here."""
    return type(value) in (int, float)


# The cells of a point


def request_row(store: Store, request: Request, reads: Reads | None = None) -> Row:
    """Return a point's identity, its setting, and the start of its trajectory."""
    identity = request.study._asdict() | {"trial": request.trial, "step": request.step}
    problem = store.problem(request.study.instance)
    return identity | setting_row(request.spec, problem, reads) | start_cells(store, request)


def setting_row(spec: PointSpec | None, problem: Problem, reads: Reads | None = None) -> Row:
    """Return a setting's cells, which are empty without a spec.

    `mu` is filled if all constraints share one μ, and otherwise `mus` has them by constraint. The same holds for λ.
    `reads` know the temperatures that were used, even if the setting left them to the sampler.
    """
    row: Row = dict.fromkeys(_SETTING_COLUMNS)
    if spec is None:
        return row
    setting = spec.setting
    constraints = spec.problem(problem).constraints
    for column, weights in [("mu", setting.mu), ("lambda", setting.lambda_)]:
        if isinstance(weights, np.ndarray):
            by_constraint = dict(zip(constraints, weights.tolist(), strict=True))
            row[f"{column}s"] = as_json(by_constraint)
        else:
            row[column] = weights
    row["sweeps"] = setting.sweeps
    if reads and reads.temperature:
        row["hot"], row["cold"] = reads.temperature
    else:
        row["hot"] = setting.hot
        row["cold"] = setting.cold
    return row | option_cells(setting)


def option_cells(setting: Setting) -> Row:
    """Return a cell for each of the sampler's options that the setting has. It holds a number or text."""
    cells = {}
    for name, value in setting.options.items():
        cells[OPTION_PREFIX + name] = value if _is_number(value) else _option_text(value)
    return cells


def formulation_row(store: Store, study: Study, spec: PointSpec | None = None) -> Row:
    """Return the study's slack and weights. A spec's own slack takes the place of the study's.

    If the constraints differ in slack, `slack` is "mixed" and `slacks` has them by constraint.
    """
    slack, weights = store.settings.formulation_of(store.strategy(study))
    row: Row = {"slack": slack, "weights": weights, "slacks": None}
    if spec is None or not spec.setting.slack:
        return row
    if isinstance(spec.setting.slack, str):
        return row | {"slack": spec.setting.slack}
    slacks = unpack_slack_modes(spec.setting.slack)
    if len(set(slacks)) == 1:
        return row | {"slack": slacks[0]}
    constraints = spec.problem(store.problem(study.instance)).constraints
    by_constraint = dict(zip(constraints, slacks, strict=True))
    return row | {"slack": "mixed", "slacks": as_json(by_constraint)}


def score_row(score: Score | None) -> Row:
    """Return a score's cells, which are empty without a score."""
    if score is None:
        return dict.fromkeys(SCORE_COLUMNS)
    return {column: getattr(score, column) for column in SCORE_COLUMNS}


def target_row(results: Results, instance: str) -> Row:
    """Return the cells that say what the instance's reads were scored against."""
    target = results.targets[instance]
    optimum = target.optimum if results.store.instances[instance].has_optimum else None
    return {"epsilon": target.epsilon, "optimum": optimum, "optimum_source": results.optimum_source(instance)}


def violated_shares(point: Point) -> dict[str, float]:
    """Return the constraints that some read violates, each with the share of reads that do."""
    if point.outcome.feasible.all():
        return {}
    constraints = point.encoding.problem.constraints
    shares = np.concatenate([block.violated.mean(axis=0) for block in point.blocks()])
    return {constraints[index]: float(shares[index]) for index in np.flatnonzero(shares)}


def violated_cell(point: Point) -> str | None:
    """Return `violated_shares` as JSON, or None if every read is feasible."""
    if point.outcome.feasible.all():
        return None
    return as_json(violated_shares(point))


def best_solution(reads: Reads, problem: Problem, labelled: bool = False) -> dict[Any, float]:
    """Return the best solution that the reads met, in the model's own variables. They must have met a feasible one."""
    x = np.unpackbits(reads.best_solution, count=len(problem.variables))
    [values] = decode_solutions(problem, [x], labelled)
    return values


def successful_solution_hashes(results: Results, scored: ScoredPoint) -> np.ndarray | None:
    """Return a hash of the solution of each successful read.

    Store formats 1 and 2 have no hashes. They are computed from the final states, or None if those were not kept.
    """
    point = results.store.log.point(scored.entry)
    hashes = point.outcome.solution_hashes
    if hashes is None:
        packed_states = point.outcome.detail
        if not isinstance(packed_states, np.ndarray):
            return None
        problem = point.encoding.problem
        x = np.unpackbits(packed_states[: len(problem.variables)], axis=1, count=point.reads).T
        hashes = solution_hashes(problem, x)
    target = results.targets[scored.request.study.instance]
    return hashes[point.feasible & is_within_epsilon(point.objectives, target)]


def distinct_solution_count(results: Results, scored: ScoredPoint) -> int | None:
    """Return the number of different solutions among the successful reads, or None if the store cannot tell."""
    hashes = successful_solution_hashes(results, scored)
    return None if hashes is None else len(np.unique(hashes))


# The cells of a study


def study_row(results: Results, study: Study) -> Row:
    """Return the study's row of the `strategies` table: its recommendation on fresh reads, and the search's cost."""
    return dict(results.cached(_study_row, study))


def _study_row(results: Results, study: Study) -> Row:
    store = results.store
    strategy = store.strategy(study)
    instance = store.instances[study.instance]
    search_entry = results.recommended_entry(study)
    fresh = fresh_reads.fresh_point_of(results, study)
    fresh_point = store.log.point(fresh.entry) if fresh else None
    # A recommendation that the search never tried is known from its fresh reads alone.
    recommended = store.log.point(search_entry) if search_entry else fresh_point
    spec = recommended.request.spec if recommended else None

    row = study._asdict()
    row["kind"] = strategy.kind
    row |= formulation_row(store, study, spec)
    row["outcome"] = _outcome(results, study, fresh)
    row |= setting_row(spec, store.problem(study.instance), recommended.outcome if recommended else None)
    row |= score_row(fresh.score if fresh else None)
    row["violated"] = violated_cell(fresh_point) if fresh_point else None
    search_scores = score_row(results.score(search_entry).score if search_entry else None)
    for column in ("success_probability", "tte_sweeps", "tte_seconds"):
        row[f"search_{column}"] = search_scores[column]
    row |= _search_cost_cells(results, study)
    row |= target_row(results, study.instance)
    row["method"] = recommended.request.method if recommended else strategy.version()
    row["chain_break_fraction"] = fresh_point.chain_break_fraction if fresh_point else None
    row["group"] = instance.group
    row["held_out"] = instance.held_out
    row["distinct"] = distinct_solution_count(results, fresh) if fresh else None
    row |= start_cells(store, search_entry.request if search_entry else None)
    return in_column_order(row)


def _outcome(results: Results, study: Study, fresh: ScoredPoint | None) -> str:
    """Return how the study's search went. If there was no search, the fresh reads tell."""
    # A study that the experiment file dropped halfway is complete, in that nothing more will be done for it. But its
    # search is unfinished.
    if not fresh_reads.is_study_complete(results, study) or results.progress(study).remaining:
        return "unfinished"
    points = [fresh] if fresh and not results.points(study) else results.candidate_points(study)
    if any(point.score.success_probability for point in points):
        return "success"
    if any(point.score.feasibility for point in points):
        return "feasible, no success"
    return "nothing feasible"


def _search_cost_cells(results: Results, study: Study) -> Row:
    """Return the cost of the whole search, and its cost up to the first feasible read and the first success."""
    first_feasible = None
    first_success = None
    for point, cost in running_costs(results, study):
        if point.request.spec.is_probe:
            continue
        if first_feasible is None and point.score.feasibility:
            first_feasible = cost
        if first_success is None and point.score.success_probability:
            first_success = cost
    cells = _cost_cells("cost", total_cost(results, study) if results.points(study) else None)
    cells |= _cost_cells("first_feasible", first_feasible)
    cells |= _cost_cells("first_success", first_success)
    return cells


def _cost_cells(prefix: str, cost: Cost | None) -> Row:
    """Return a cell for each unit of a cost, such as `cost_sweeps`. They are empty without a cost."""
    return {f"{prefix}_{unit}": getattr(cost, unit) if cost else None for unit in COST_UNITS}


def in_column_order(row: Row) -> Row:
    """Return the row with the first release's columns first, then the later ones, and then the sampler's options."""
    options = [column for column in row if column.startswith(OPTION_PREFIX)]
    later = [column for column in row if column in _LATER_COLUMNS]
    first = [column for column in row if column not in _LATER_COLUMNS and column not in options]
    return {column: row[column] for column in [*first, *later, *options]}
