"""What the MLflow run of a point, of a study and of a strategy holds: its name, params, metrics and tags.

An undefined value is left out, since MLflow would store it as a number. A run is replaced when its content changes,
even if only in the order of its params or metrics. So a change here should spare the runs that users have stored.
"""

import math
from dataclasses import dataclass
from statistics import fmean, median
from typing import Literal, NamedTuple

from alf_ray._analysis import curves, fresh_reads, rows
from alf_ray._analysis.comparison import ratio_text
from alf_ray._analysis.costs import best_so_far
from alf_ray._analysis.leaderboard import Leaderboard, leaderboards
from alf_ray._analysis.report.colours import strategy_style
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._analysis.starts import START_COLUMNS, start_cells
from alf_ray._qubo.setting import mean_weight
from alf_ray._samplers.point import Request, Study
from alf_ray._samplers.reads import Reads
from alf_ray._samplers.sampler import OPTION_PREFIX
from alf_ray._store.store import Store
from alf_ray._strategies.strategy import Strategy
from alf_ray._tracking import tags
from alf_ray._tracking.feed import StreamedPoint, Tally

_MAX_PARAM_CHARACTERS = 6000  # MLflow's limit
_MAX_NAME_CHARACTERS = 250  # MLflow's limit

# Each metric of a point costs MLflow two rows, so these columns of its score are left to the tables.
_NOT_POINT_METRICS = {"reads", "success_probability_low", "success_probability_high", "mean_feasible_objective"}
_POINT_METRICS = [column for column in rows.SCORE_COLUMNS if column not in _NOT_POINT_METRICS]
# Views are sorted by TTε, where a few lucky reads must not win. So that of an early rung is left to the tables.
_EARLY_RUNG_METRICS = [column for column in _POINT_METRICS if not column.startswith("tte_")]
_TRAJECTORY_SCORES = ("mean_violation", "feasibility", "tte_sweeps", "tte_seconds")

PRUNED_PARAMS = {"pruned": "True"}  # of the point at which a trial was pruned

# The first params of a study, in their order.
_FIRST_STUDY_PARAMS = (*Study._fields, "kind", "slack", "weights", "slacks", "method", "seed", "sampler")
# The columns of a study's row that become params, and not metrics.
_STUDY_RESULT_PARAMS = ("outcome", "lambdas", "optimum_source", "epsilon", "optimum", "mus")
# These params are left out at their defaults, so that runs from before they existed keep their stamps.
_DEFAULT_PARAMS = {"weights": "equal", "method": 1}

# The columns that a strategy's run has from each ranking. Those of "total" and "unseen" get that word as a prefix.
_RANKING_COLUMNS = ("rank", "solved", "instances", "tte_sweeps", "tte_seconds", "read_sweeps")

# The saved views must know every metric. These are the ones that are no columns of scores, costs or the leaderboard.
OTHER_METRICS = [
    "mu",
    "lambda",
    "sweeps",
    "hot",
    "cold",
    *START_COLUMNS,
    "distinct",
    "incumbent",
    "incumbent_gap",
    "chain_break_fraction",
    "search_success_probability",
    "search_tte_sweeps",
    "search_tte_seconds",
    "best_tte_sweeps",
    "best_tte_seconds",
    "best_tte_sweeps_so_far",
    "best_tte_seconds_so_far",
    *(f"trajectory_{name}" for name in ("mu", "lambda", *_TRAJECTORY_SCORES)),
    *(f"total_{column}" for column in _RANKING_COLUMNS),
    *(f"unseen_{column}" for column in _RANKING_COLUMNS),
]


class Metric(NamedTuple):
    """One value of a metric. MLflow draws the values of one name as a curve over their steps."""

    name: str
    value: float
    step: int


@dataclass(frozen=True)
class Content:
    name: str
    params: dict[str, str]
    metrics: list[Metric]

    @property
    def run_name(self) -> str:
        return self.name[:_MAX_NAME_CHARACTERS]

    def stamp(self) -> str:
        """Return the hash by which a stored run is known to have this content."""
        plain_metrics = [tuple(metric) for metric in self.metrics]
        # Stored stamps are of exactly this text.
        return tags.hash_text(f"(Content(name={self.name!r}, params={self.params!r}, metrics={plain_metrics!r}),)")


def level_tags(store: Store, label: str, level: Literal["strategy", "study", "point"]) -> dict[str, str]:
    """Return the tags that every run of a strategy has: its level, and the colour that the report uses too."""
    return {tags.LEVEL: level, "mlflow.runColor": strategy_style(store.settings, label).colour}


# Points


def point_content(store: Store, point: StreamedPoint) -> Content:
    request = point.entry.request
    study = request.study
    reads = point.point.outcome

    params = rows.request_row(store, request, reads)
    if request.partial:
        params |= PRUNED_PARAMS
    if request.setting.slack:
        params |= rows.formulation_row(store, study, request.spec)
    params |= {"reads": point.score.reads, "epsilon": point.target.epsilon}

    columns = _EARLY_RUNG_METRICS if request.partial else _POINT_METRICS
    scores = {column: getattr(point.score, column) for column in columns}
    scores["chain_break_fraction"] = reads.chain_break_fraction
    metrics = _to_metrics(scores)
    metrics += _incumbent_metrics(reads, point.target.optimum)

    setting_text = rows.setting_text(request.setting, store.instances[study.instance].sweeps)
    return Content(f"{study.strategy} {setting_text}", _to_params(params), metrics)


def has_mean_params(strategy: Strategy) -> bool:
    """Return whether the strategy may give each constraint a μ or λ of its own, so that a chart needs their means."""
    return strategy.most_steps() > 1


def mean_params(request: Request) -> dict[str, str]:
    """Return the extras of a point whose strategy needs them: its mean μ and λ."""
    return _to_params({"mean_mu": mean_weight(request.setting.mu), "mean_lambda": mean_weight(request.setting.lambda_)})


def trajectory_metrics(steps: list[ScoredPoint]) -> list[Metric]:
    """Return the weights and scores of a whole trial, step by step, for the run of its last point."""
    metrics = []
    for point in steps:
        setting = point.request.setting
        values = {"trajectory_mu": mean_weight(setting.mu), "trajectory_lambda": mean_weight(setting.lambda_)}
        for name in _TRAJECTORY_SCORES:
            values[f"trajectory_{name}"] = getattr(point.score, name)
        metrics += _to_metrics(values, point.request.step)
    return metrics


# Studies


def study_name(study: Study) -> str:
    name = f"{study.strategy} on {study.instance}"
    return f"{name} #{study.repeat}" if study.repeat else name


def study_tags(store: Store, study: Study) -> dict[str, str]:
    return level_tags(store, study.strategy, "study") | {tags.INSTANCE: tags.hash_values(study.instance)}


def initial_study_content(store: Store, study: Study) -> Content:
    """Return what is known of a study before it has any results."""
    params = study._asdict() | {"kind": store.strategy(study).kind} | rows.formulation_row(store, study)
    for name, default in _DEFAULT_PARAMS.items():
        if params.get(name) == default:
            del params[name]
    params["seed"] = store.settings.seed
    params["sampler"] = getattr(store.sampler(study), "class_", "builtin")
    return Content(study_name(study), _to_params(params), metrics=[])


def study_content(results: Results, study: Study) -> Content:
    """Return the content of a complete study: its row of the `strategies` table, and two curves."""
    row = rows.study_row(results, study)
    params = _study_params(results.store, study, row)
    left_out = {*params, "violated", *START_COLUMNS}
    figures = {name: value for name, value in row.items() if name not in left_out}
    metrics = _to_metrics(figures)

    for cost, tte in best_so_far(results, study):
        metrics.append(_tte_at_cost(tte, cost.sweeps if results.in_sweeps else None, cost.seconds))

    remeasured = fresh_reads.fresh_point_of(results, study)
    traced_entry = remeasured.entry if remeasured else results.recommended_entry(study)
    if traced_entry:
        reads = results.store.log.point(traced_entry).outcome
        metrics += _incumbent_metrics(reads, results.targets[study.instance].optimum)
    return Content(study_name(study), _to_params(params), metrics)


def _study_params(store: Store, study: Study, row: rows.Row) -> rows.Row:
    """Return a complete study's params. One that is left out has the value None, so that it becomes no metric."""
    params: rows.Row = dict.fromkeys(_FIRST_STUDY_PARAMS) | initial_study_content(store, study).params
    params |= {name: row[name] for name in _STUDY_RESULT_PARAMS}
    params |= {name: value for name, value in row.items() if name.startswith(OPTION_PREFIX)}
    params["group"] = row["group"]
    params["held_out"] = row["held_out"] or None
    params["method"] = None if row["method"] == _DEFAULT_PARAMS["method"] else row["method"]
    # The param `slack` was fixed when the run was created, but a search may go on to recommend another.
    if row["slack"] == params["slack"]:
        params["recommended_slack"] = None
    else:
        params["recommended_slack"] = row["slacks"] or row["slack"]
    return params


def study_extras(results: Results, study: Study) -> list[Metric]:
    """Return a study's extras: the start of its best trajectory, and the end of the curve of `live_metrics`."""
    recommended = results.recommended_entry(study)
    metrics = _to_metrics(start_cells(results.store, recommended.request if recommended else None))
    if curve := best_so_far(results, study):
        cost, tte = curve[-1]
        metrics.append(_tte_at_cost(tte, cost.sweeps if results.in_sweeps else None, cost.seconds, suffix="_so_far"))
    return metrics


def live_metrics(tallies: list[Tally]) -> list[Metric]:
    """Return the mean cost and the median best TTε of studies that are under way: one study, or a strategy's."""
    sweeps = [tally.sweeps for tally in tallies]
    seconds = [tally.seconds for tally in tallies]
    mean_costs = {
        "cost_points": fmean([tally.points for tally in tallies]),
        "cost_sweeps": fmean(sweeps),
        "cost_seconds": fmean(seconds),
    }
    metrics = _to_metrics({name: cost for name, cost in mean_costs.items() if cost})

    median_tte = median(tally.best_tte for tally in tallies)
    if median_tte < math.inf:
        metrics.append(_tte_at_cost(median_tte, sum(sweeps), sum(seconds), suffix="_so_far"))
    return metrics


def _tte_at_cost(tte: float, sweeps: int | None, seconds: float, suffix: str = "") -> Metric:
    """Return a best TTε whose step is the cost so far, so that the curves of different strategies can be overlaid.

    The cost is in sweeps if there are any, and otherwise in milliseconds, since a step is an integer.
    """
    if sweeps:
        return Metric(f"best_tte_sweeps{suffix}", tte, step=sweeps)
    return Metric(f"best_tte_seconds{suffix}", tte, step=round(1000 * seconds))


# Strategies


def strategy_content(
    results: Results, board: Leaderboard, row: rows.Row, studies: list[Study], is_finished: bool
) -> Content:
    """Return the content for the strategy in one row of the board: its place in every ranking, and two curves."""
    label = row["strategy"]
    verdict_suffix = "" if is_finished else " (so far)"
    params = {
        "strategy": label,
        "kind": results.store.settings.strategies[label].kind,
        "epsilon": row["epsilon"],
        "verdict": row["verdict"] + verdict_suffix,
        "ratio_to_best": ratio_text(row),
    }
    figures = {name: value for name, value in row.items() if name not in params}

    for other_board in leaderboards(results):
        other_row = _row_of(other_board, label)
        if other_board is board or other_row is None:
            continue
        params[f"{other_board.by}_verdict"] = other_row["verdict"] + verdict_suffix
        params[f"{other_board.by}_ratio"] = ratio_text(other_row)
        for column in _RANKING_COLUMNS:
            figures[f"{other_board.by}_{column}"] = other_row[column]

    for name, value in figures.items():
        if isinstance(value, float):
            figures[name] = _three_digits(value)
    metrics = _to_metrics(figures) + _median_tte_metrics(results, board, studies)
    for sweep, gap in curves.incumbent_gaps(board, studies).items():
        metrics.append(Metric("incumbent_gap", _three_digits(gap), step=sweep))
    return Content(label, _to_params(params), metrics)


def _row_of(board: Leaderboard, label: str) -> rows.Row | None:
    return next((row for row in board.rows if row["strategy"] == label), None)


def _median_tte_metrics(results: Results, board: Leaderboard, studies: list[Study]) -> list[Metric]:
    """Return the median over these studies of the best TTε so far, with the cost in sweeps or ms as its step."""
    curve = curves.cost_curve(results, board, studies)
    _, medians, _ = curve.quartiles
    steps_per_unit = 1 if board.unit == "sweeps" else 1000
    steps = (curve.cost * steps_per_unit).round()
    tte_by_step = dict(zip(steps.tolist(), medians.tolist(), strict=True))  # Of costs that round alike, the last stays.
    return [Metric(f"best_tte_{board.unit}", _three_digits(tte), int(step)) for step, tte in tte_by_step.items()]


def _three_digits(value: float) -> float:
    """Round to three significant digits, since MLflow's table shows all that a value has."""
    return float(f"{value:.3g}")


# All runs


def _to_params(row: rows.Row) -> dict[str, str]:
    """Return the values as text, without those that are undefined or too long for MLflow."""
    return {
        name: text
        for name, value in row.items()
        if value is not None and len(text := str(value)) <= _MAX_PARAM_CHARACTERS
    }


def _to_metrics(row: rows.Row, step: int = 0) -> list[Metric]:
    """Return a metric for each value that is defined and finite."""
    return [
        Metric(name, float(value), step) for name, value in row.items() if value is not None and math.isfinite(value)
    ]


def _incumbent_metrics(reads: Reads, optimum: float) -> list[Metric]:
    """Return the reads' mean incumbent, divided by f*, against the sweeps into a read. There is none if f* is 0."""
    if not optimum:
        return []
    metrics = []
    for sweeps, reads_with_incumbent, mean_incumbent, _deviation in reads.trace.tolist():
        if reads_with_incumbent:
            metrics.append(Metric("incumbent", mean_incumbent / optimum, int(sweeps)))
    return metrics
