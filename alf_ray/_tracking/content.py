"""What each MLflow run holds. An undefined value is left out: MLflow would store it as a number."""

import hashlib
import math
from dataclasses import dataclass
from statistics import fmean, median

from alf_ray._analysis import curves, fresh_reads, rows
from alf_ray._analysis.costs import progress
from alf_ray._analysis.leaderboard import Leaderboard, leaderboards
from alf_ray._analysis.report.colours import colour
from alf_ray._analysis.results import Results, Scored
from alf_ray._analysis.summary import ratio_text
from alf_ray._qubo.setting import mean
from alf_ray._samplers.point import Request, Study
from alf_ray._samplers.reads import Reads
from alf_ray._samplers.sampler import OPTION
from alf_ray._store.store import Store
from alf_ray._strategies.strategy import Strategy
from alf_ray._tracking.feed import Seen, Tally
from alf_ray._tracking.places import LEVEL_TAG

INSTANCE_TAG = "alf_ray.instance"  # a hash of its name, which a filter can hold whatever the name is
Metrics = list[tuple[str, float, int]]  # name, value, step
_TRAJECTORY = ("mean_violation", "feasibility", "tte_sweeps", "tte_seconds")
# The metrics that are not columns of scores, costs or the leaderboard.
OTHER_METRICS = ["mu", "lambda", "sweeps", "hot", "cold", "incumbent", "incumbent_gap", "search_success_probability"]
OTHER_METRICS += ["chain_break_fraction"]
OTHER_METRICS += [f"trajectory_{name}" for name in ("mu", "lambda", *_TRAJECTORY)]
OTHER_METRICS += [
    form.format(unit)
    for form in ("search_tte_{}", "best_tte_{}", "best_tte_{}_so_far")
    for unit in ("sweeps", "seconds")
]
RANKED = ("rank", "solved", "instances", "tte_sweeps", "tte_seconds", "read_sweeps")  # of total and unseen too
OTHER_METRICS += ["distinct", *(f"{by}_{key}" for by in ("total", "unseen") for key in RANKED)]
# Each metric of a point costs MLflow two rows, so these are left to the tables.
_TABLES_ONLY = {"reads", "success_probability_low", "success_probability_high", "mean_feasible_objective"}
_PARAM_CHARACTERS = 6000
_STUDY_PARAMS = (*Study._fields, "kind", "slack", "weights", "slacks", "method", "seed", "sampler")  # in this order
# Left out at these values. A run whose content changes is replaced, so a new param must spare the stored ones.
_USUAL = {"weights": "equal", "method": 1}


@dataclass(frozen=True)
class Content:
    name: str
    params: dict[str, str]
    metrics: Metrics


def key_of(*identity: object) -> str:
    return hashlib.sha256(repr(identity).encode()).hexdigest()[:20]


def point_key(request: Request) -> str:
    return key_of(*request.study, request.name, request.step)


def has_means(strategy: Strategy) -> bool:
    """Whether its constraints may differ in μ or λ, so that a chart needs their means."""
    return strategy.steps() > 1


def mean_params(store: Store, request: Request) -> dict[str, str]:
    if not has_means(store.strategy(request.study)):
        return {}
    return _params({"mean_mu": mean(request.setting.mu), "mean_lambda": mean(request.setting.lambda_)})


def point_content(store: Store, seen: Seen) -> Content:
    request, reads, target = seen.entry.request, seen.point.reads, seen.target
    row = rows.request_row(request, store.problem(request.study.instance), reads)
    if request.setting.slack:
        row |= rows.formulation_row(store, request.study, request.spec)
    figures = rows.score_row(seen.score) | {"chain_break_fraction": reads.chain_break_fraction}
    row |= {"reads": figures["reads"], "epsilon": target.epsilon}
    figures = {name: value for name, value in figures.items() if name not in _TABLES_ONLY}
    name = f"{request.study.strategy} {rows.describe(request.setting, store.instances[request.study.instance].sweeps)}"
    return Content(name, _params(row), _metrics(figures) + _trace(reads, target.optimum))


def trajectory_metrics(points: list[Scored]) -> Metrics:
    """A whole trial by step, for the run of its last point."""
    metrics = []
    for point in points:
        setting = point.request.setting
        row = {"mu": mean(setting.mu), "lambda": mean(setting.lambda_)}
        row |= {name: getattr(point.score, name) for name in _TRAJECTORY}
        metrics += _metrics({f"trajectory_{name}": value for name, value in row.items()}, point.request.step)
    return metrics


def study_name(study: Study) -> str:
    return f"{study.strategy} on {study.instance}" + (f" #{study.repeat}" if study.repeat else "")


def tags_of(store: Store, label: str, level: str) -> dict[str, str]:
    return {LEVEL_TAG: level, "mlflow.runColor": colour(list(store.settings.strategies).index(label))}


def study_tags(store: Store, study: Study) -> dict[str, str]:
    return tags_of(store, study.strategy, "study") | {INSTANCE_TAG: key_of(study.instance)}


def study_heading(store: Store, study: Study) -> Content:
    """What is known of a study from its start."""
    strategy = store.strategy(study)
    params = study._asdict() | {"kind": strategy.kind} | rows.formulation_row(store, study)
    params |= {key: None for key, usual in _USUAL.items() if params.get(key, usual) == usual}
    params |= {"seed": store.settings.seed, "sampler": getattr(store.sampler(study), "class_", "builtin")}
    return Content(study_name(study), _params(params), [])


def study_content(results: Results, study: Study) -> Content:
    store, heading, row = results.store, study_heading(results.store, study), rows.study_row(results, study)
    params: rows.Row = dict.fromkeys(_STUDY_PARAMS) | heading.params
    params |= {key: row.pop(key) for key in ("outcome", "lambdas", "optimum_source", "epsilon", "optimum", "mus")}
    params |= {key: row.pop(key) for key in list(row) if key.startswith(OPTION)}
    params |= {"group": row.pop("group"), "held_out": row.pop("held_out") or None}
    params["method"] = row["method"] if row["method"] != _USUAL["method"] else None
    params["recommended_slack"] = (row["slacks"] or row["slack"]) if row["slack"] != params["slack"] else None
    metrics = _metrics({key: value for key, value in row.items() if key not in params and key != "violated"})
    for cost, tte in progress(results, study):  # the step is the cost, so that strategies overlay
        if cost.sweeps and results.in_sweeps:
            metrics.append(("best_tte_sweeps", tte, cost.sweeps))
        else:
            metrics.append(("best_tte_seconds", tte, round(1000 * cost.seconds)))
    fresh = fresh_reads.fresh(results, study)
    if shown := fresh.entry if fresh else results.recommended(study):
        metrics += _trace(store.log.point(shown).reads, results.targets[study.instance].optimum)
    return Content(heading.name, _params(params), metrics)


def study_extras(results: Results, study: Study) -> Metrics:
    """The end of what `live_metrics` began."""
    return [
        _so_far(cost.sweeps if results.in_sweeps else None, cost.seconds, tte)
        for cost, tte in progress(results, study)[-1:]
    ]


def live_metrics(tallies: list[Tally]) -> Metrics:
    """Of one study under way, or of a strategy's: the mean cost, and the median of the best TTε."""
    costs = {unit: [getattr(tally, unit) for tally in tallies] for unit in ("points", "sweeps", "seconds")}
    best = _so_far(sum(costs["sweeps"]), sum(costs["seconds"]), median(tally.best for tally in tallies))
    return _metrics({f"cost_{unit}": fmean(own) or None for unit, own in costs.items()}) + [best] * (best[1] < math.inf)


def _so_far(sweeps: int | None, seconds: float, tte: float) -> tuple[str, float, int]:
    return (
        ("best_tte_sweeps_so_far", tte, sweeps) if sweeps else ("best_tte_seconds_so_far", tte, round(1000 * seconds))
    )


def strategy_content(
    results: Results, board: Leaderboard, row: rows.Row, studies: list[Study], finished: bool
) -> Content:
    label = row["strategy"]
    params = {"strategy": label, "kind": results.store.settings.strategies[label].kind, "epsilon": row["epsilon"]}
    params["verdict"] = row["verdict"] + (so_far := " (so far)" * (not finished))
    params["ratio_to_best"] = ratio_text(row)
    figures = {key: value for key, value in row.items() if key not in params}
    for other in (one for one in leaderboards(results) if one is not board):
        for own in (one for one in other.rows if one["strategy"] == label):
            params |= {f"{other.by}_verdict": own["verdict"] + so_far, f"{other.by}_ratio": ratio_text(own)}
            figures |= {f"{other.by}_{key}": own[key] for key in RANKED}
    metrics = _metrics(
        {key: float(f"{value:.3g}") if isinstance(value, float) else value for key, value in figures.items()}
    )
    curve = curves.cost_curve(results, board, studies)
    steps = (curve.cost * (1 if board.unit == "sweeps" else 1000)).round().tolist()
    metrics += [
        (f"best_tte_{board.unit}", float(f"{tte:.3g}"), int(step))
        for step, tte in dict(zip(steps, curve.quartiles[1].tolist(), strict=True)).items()
    ]
    metrics += [
        ("incumbent_gap", float(f"{gap:.3g}"), sweep)
        for sweep, gap in curves.incumbent_gaps(results, board, studies).items()
    ]
    return Content(label, _params(params), metrics)


def _params(row: rows.Row) -> dict[str, str]:
    texts = {key: str(value) for key, value in row.items() if value is not None}
    return {key: text for key, text in texts.items() if len(text) <= _PARAM_CHARACTERS}


def _metrics(row: rows.Row, step: int = 0) -> Metrics:
    return [(key, float(value), step) for key, value in row.items() if value is not None and math.isfinite(value)]


def _trace(reads: Reads, optimum: float) -> Metrics:
    steps = reads.trace.tolist() if optimum else []
    return [("incumbent", value / optimum, int(sweep)) for sweep, count, value, _ in steps if count]
