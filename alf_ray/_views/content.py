"""What each MLflow run holds. An undefined value is left out: MLflow would store it as a number."""

import hashlib
import math
from dataclasses import dataclass

from alf_ray._annealing.reads import Reads
from alf_ray._results import afresh, rows
from alf_ray._results.costs import progress
from alf_ray._results.results import Results, Scored
from alf_ray._scoring.point import Study
from alf_ray._scoring.score import score
from alf_ray._store.log import Entry

Metrics = list[tuple[str, float, int]]  # name, value, step
_TRAJECTORY = ("mean_violation", "feasibility", "tte_sweeps", "tte_seconds")
# Each metric of a point costs MLflow two rows, so these are left to the tables.
_TABLES_ONLY = {"reads", "success_probability_low", "success_probability_high", "mean_feasible_objective"}
_PARAM_CHARACTERS = 6000
# Left out at these values. A run whose content changes is replaced, so a new param must spare the stored ones.
_USUAL = {"weights": "equal", "method": 1}


@dataclass(frozen=True)
class Content:
    name: str
    params: dict[str, str]
    metrics: Metrics


def key_of(*identity: object) -> str:
    return hashlib.sha256(repr(identity).encode()).hexdigest()[:20]


def point_content(results: Results, entry: Entry) -> Content:
    store, request = results.store, entry.request
    reads, target = store.log.point(entry).reads, results.targets[request.study.instance]
    row = rows.request_row(request, store.problem(request.study.instance), reads)
    if request.setting.slack:
        row |= rows.formulation_row(store, request.study, request.setting)
    figures = rows.score_row(score(reads, request.setting.sweeps, target))
    row |= {"reads": figures["reads"], "epsilon": target.epsilon}
    figures = {name: value for name, value in figures.items() if name not in _TABLES_ONLY}
    name = f"{request.study.strategy} {rows.describe(request.setting, store.instances[request.study.instance].sweeps)}"
    return Content(name, _params(row), _metrics(figures) + _trace(reads, target.optimum))


def trajectory_metrics(points: list[Scored]) -> Metrics:
    """A whole trial by step, for the run of its last point."""
    metrics = []
    for point in points:
        setting = point.request.setting
        row = {"mu": setting.mean_mu, "lambda": setting.mean_lambda}
        row |= {name: getattr(point.score, name) for name in _TRAJECTORY}
        metrics += _metrics({f"trajectory_{name}": value for name, value in row.items()}, point.request.step)
    return metrics


def study_content(results: Results, study: Study, summarised: bool) -> Content:
    store = results.store
    strategy = store.strategy(study)
    params = study._asdict() | {"kind": strategy.kind} | rows.formulation_row(store, study)
    params |= {key: None for key, usual in _USUAL.items() if params.get(key, usual) == usual}
    params |= {"seed": store.settings.seed, "sampler": getattr(store.settings.sampler, "class_", "builtin")}
    name = f"{study.strategy} on {study.instance}" + (f" #{study.repeat}" if study.repeat else "")
    if not summarised:
        return Content(name, _params(params), [])
    row = rows.study_row(results, study)
    params |= {key: row.pop(key) for key in ("outcome", "lambdas", "optimum_source", "epsilon", "optimum", "mus")}
    params["method"] = row["method"] if row["method"] != _USUAL["method"] else None
    params["recommended_slack"] = (row["slacks"] or row["slack"]) if row["slack"] != params["slack"] else None
    metrics = _metrics({key: value for key, value in row.items() if key not in params and key != "violated"})
    for cost, tte in progress(results, study):  # the step is the cost, so that strategies overlay
        if cost.sweeps:
            metrics.append(("best_tte_sweeps", tte, cost.sweeps))
        else:
            metrics.append(("best_tte_seconds", tte, round(1000 * cost.seconds)))
    fresh = afresh.fresh(results, study)
    if shown := fresh.entry if fresh else results.recommended(study):
        metrics += _trace(store.log.point(shown).reads, results.targets[study.instance].optimum)
    return Content(name, _params(params), metrics)


def _params(row: rows.Row) -> dict[str, str]:
    texts = {key: str(value) for key, value in row.items() if value is not None}
    return {key: text for key, text in texts.items() if len(text) <= _PARAM_CHARACTERS}


def _metrics(row: rows.Row, step: int = 0) -> Metrics:
    return [(key, float(value), step) for key, value in row.items() if value is not None and math.isfinite(value)]


def _trace(reads: Reads, optimum: float) -> Metrics:
    steps = reads.trace.tolist() if optimum else []
    return [("incumbent", mean / optimum, int(sweep)) for sweep, count, mean, _ in steps if count]
