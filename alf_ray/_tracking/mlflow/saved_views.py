"""Saved views for MLflow's UI. Each says which runs, columns and charts to show, and is a tag of the experiment.

Their format is the UI's own, and not a public interface. If the UI does not understand one, it shows its default table.
"""

import base64
import json
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from alf_ray._analysis import leaderboard
from alf_ray._analysis.comparison import QUESTIONS
from alf_ray._analysis.rows import SCORE_COLUMNS
from alf_ray._analysis.starts import START_COLUMNS
from alf_ray._samplers.point import Study
from alf_ray._store.store import Store
from alf_ray._strategies.pruners import pruner_of
from alf_ray._tracking import content, tags
from alf_ray._tracking.places import RANKING_VIEW_KEYS

_TAG_PREFIX = "mlflow.sharedViewState."
OUR_TAG_PREFIX = f"{_TAG_PREFIX}alf-ray-"

# The UI lets users save views of their own only while there are fewer than 40.
_MAX_INSTANCE_VIEWS = 12
_MAX_POINTS_VIEWS = 16

_QUOTABLE = re.compile(r"[\w .,:()+#-]+")  # a name that can stand between quotes in a filter
_RUNS_PER_CHART = 100
_COLUMN_PIXELS = 112
_WIDE_COLUMN_PIXELS = 150
_WIDE_COLUMN_ENDINGS = ("best`", "ratio`", "tte_sweeps`")
_STEP_UNITS = {"sweeps": "sweeps", "seconds": "ms"}  # of a curve against cost, for each unit of TTε

_COST_METRICS = [
    f"{moment}_{unit}"
    for moment in ("cost", "first_feasible", "first_success")
    for unit in ("points", "sweeps", "seconds")
]
_ALL_METRICS = {*SCORE_COLUMNS, *leaderboard.COLUMNS, *_COST_METRICS, *content.OTHER_METRICS}


class _Chart(NamedTuple):
    title: str  # The UI has space for 32 letters.
    card: dict[str, Any]  # in the UI's format


@dataclass(frozen=True)
class _SavedView:
    key: str
    name: str
    run_filter: str
    order_by: str  # a metric, in ascending order
    columns: list[str]
    charts: list[_Chart]


def experiment_tags(
    store: Store, created_at: int, is_running: bool, study_run_id: Callable[[Study], str | None]
) -> dict[str, str]:
    """Return the tags that hold the folder's saved views. `created_at` is the experiment's time of creation, in ms."""
    all_have_sweeps = all(store.abilities(study).sweeps for study in store.studies())
    unit = "sweeps" if all_have_sweeps else "seconds"
    has_held_out = any(instance.held_out for instance in store.instances.values())
    has_starts = any("mu0" in strategy.axes() for strategy in store.settings.strategies.values())
    first_searches = [
        study for study in store.studies() if study.repeat == 0 and not store.instances[study.instance].held_out
    ]

    views = []
    for ranking in RANKING_VIEW_KEYS:
        if ranking != "unseen" or has_held_out:
            views.append(_strategies_view(ranking, unit, is_running))
    views.append(_studies_view(None, unit, is_running, has_starts))
    for instance in list(store.instances)[:_MAX_INSTANCE_VIEWS]:
        views.append(_studies_view(instance, unit, is_running, has_starts))
    for study in first_searches[:_MAX_POINTS_VIEWS]:
        views.append(_points_view(store, study, unit, study_run_id))

    values = {}
    for position, view in enumerate(views):
        # The UI's menu lists the latest view first, so each is dated a little before the last.
        value = {"name": view.name, "createdAt": created_at - position, "state": _compress(_ui_state(view))}
        values[_TAG_PREFIX + view.key] = json.dumps(value)
    return values


def _strategies_view(ranking: str, unit: str, is_running: bool) -> _SavedView:
    """Return the leaderboard of one ranking: "total", "unseen" or "tuned"."""
    if ranking == "tuned":
        prefix = ""
        ratio = "ratio_to_best"
    else:
        prefix = f"{ranking}_"
        ratio = f"{ranking}_ratio"
    tte = f"{prefix}tte_{unit}"

    # With MLflow's side panels open, a screen of 1440 px shows only the first three columns.
    columns = [
        *_live_columns(unit, is_running),
        _param(ratio),
        _metric(f"{prefix}solved"),
        _metric(f"cost_{unit}"),
        _metric(tte),
        _param(f"{prefix}verdict"),
        _metric(f"{prefix}read_sweeps"),
        _metric(f"{prefix}instances"),
        _metric("cost_points"),
    ]
    charts = [
        *_live_charts(unit, is_running),
        _line_chart(f"best_tte_{unit}", "TTε vs cost; top = no success"),
        _bar_chart(tte, f"{ranking.capitalize()}, in {unit}"),
        _bar_chart("feasibility", "Share of feasible reads"),
        _line_chart("incumbent_gap", "Incumbent's gap vs sweep"),
    ]
    return _SavedView(
        key=RANKING_VIEW_KEYS[ranking],
        name=f"{ranking}: {QUESTIONS[ranking]}",
        run_filter=f"tags.{tags.LEVEL} = 'strategy'",
        order_by=f"{prefix}rank",
        columns=columns,
        charts=charts,
    )


def _studies_view(instance: str | None, unit: str, is_running: bool, has_starts: bool) -> _SavedView:
    """Return the view of one instance's studies, or for None that of all. `has_starts` says that some have a μ⁰."""
    run_filter = f"tags.{tags.LEVEL} = 'study'"
    if instance is None:
        key = "alf-ray-studies"
        name = "All studies"
    else:
        key = f"alf-ray-instance-{tags.hash_values(instance)}"
        name = f"Instance: {instance}"
        if _QUOTABLE.fullmatch(instance):
            run_filter += f" and params.instance = '{instance}'"
        else:
            run_filter += f" and tags.`{tags.INSTANCE}` = '{tags.hash_values(instance)}'"

    tte = f"tte_{unit}"
    metrics = [tte, "cost_points", f"cost_{unit}"]
    if has_starts:
        metrics += START_COLUMNS
    metrics += [f"{tte}_low", f"{tte}_high", "success_probability", "feasibility", "mu", "lambda"]
    columns = [*_live_columns(unit, is_running), *map(_metric, metrics), _param("outcome")]
    charts = [
        *_live_charts(unit, is_running),
        _line_chart(f"best_tte_{unit}", f"Best TTε vs cost in {_STEP_UNITS[unit]}"),
        _bar_chart(tte, f"Final TTε in {unit}"),
        _bar_chart("feasibility", "Share of feasible reads"),
        _line_chart("incumbent", "Incumbent ÷ f* vs sweep", y_scale="linear"),
    ]
    return _SavedView(key=key, name=name, run_filter=run_filter, order_by=tte, columns=columns, charts=charts)


def _points_view(store: Store, study: Study, unit: str, study_run_id: Callable[[Study], str | None]) -> _SavedView:
    """Return the view of one study's points."""
    if _QUOTABLE.fullmatch(study.instance + study.strategy):
        in_study = " and ".join(f"params.{name} = '{value}'" for name, value in study._asdict().items())
    else:
        in_study = f"tags.`{tags.PARENT}` = '{study_run_id(study)}'"

    strategy = store.strategy(study)
    prefix = "mean_" if content.has_mean_params(strategy) else ""
    tte = f"tte_{unit}"
    metrics = [tte, "success_probability", "feasibility", "mean_violation"]
    params = [f"{prefix}mu", f"{prefix}lambda"]
    if pruner_of(strategy):
        params += ["pruned", "reads"]
    columns = [*map(_param, params), *map(_metric, metrics)]

    mu_axis = {"key": f"{prefix}mu", "type": "PARAM"}
    lambda_axis = {"key": f"{prefix}lambda", "type": "PARAM"}
    tte_axis = {"key": tte, "type": "METRIC"}
    success_axis = {"key": "success_probability", "type": "METRIC"}
    contour = {"type": "CONTOUR", "xaxis": lambda_axis, "yaxis": mu_axis, "zaxis": success_axis}
    charts = [
        _Chart("Success over λ and μ", contour),
        _Chart("TTε against μ", {"type": "SCATTER", "xaxis": mu_axis, "yaxis": tte_axis}),
        _Chart("TTε against λ", {"type": "SCATTER", "xaxis": lambda_axis, "yaxis": tte_axis}),
    ]
    return _SavedView(
        key=f"alf-ray-points-{tags.study_key(study)}",
        name=f"Points: {content.study_name(study)}",
        run_filter=f"tags.{tags.LEVEL} = 'point' and {in_study}",
        order_by=tte,
        columns=columns,
        charts=charts,
    )


def _metric(name: str) -> str:
    """Return the UI's id for the column of a metric."""
    return f"metrics.`{name}`"


def _param(name: str) -> str:
    """Return the UI's id for the column of a param."""
    return f"params.`{name}`"


def _live_columns(unit: str, is_running: bool) -> list[str]:
    """Return the columns that come first while the experiment runs, when the final figures are still missing."""
    if not is_running:
        return []
    return [_metric(f"best_tte_{unit}_so_far")]


def _live_charts(unit: str, is_running: bool) -> list[_Chart]:
    """Return the charts that come first while the experiment runs."""
    if not is_running:
        return []
    return [_line_chart(f"best_tte_{unit}_so_far", f"TTε so far vs cost in {_STEP_UNITS[unit]}")]


def _line_chart(metric: str, title: str, y_scale: str = "log") -> _Chart:
    """Return a chart of a metric against its step, which is on a log axis."""
    card = {
        "type": "LINE",
        "metricKey": metric,
        "range": {},
        "xAxisKey": "step",
        "runsCountToCompare": _RUNS_PER_CHART,
        "xAxisScaleType": "log",
        "scaleType": y_scale,
        "displayPoints": True,
        "lineSmoothness": 0,
        "yAxisKey": "metric",
        "useGlobalXaxisKey": False,
    }
    return _Chart(title, card)


def _bar_chart(metric: str, title: str) -> _Chart:
    return _Chart(title, {"type": "BAR", "metricKey": metric, "runsCountToCompare": _RUNS_PER_CHART})


def _ui_state(view: _SavedView) -> dict[str, Any]:
    """Return the view in the UI's format."""
    # The UI heads a chart with the name of its metric. So each chart gets a section to itself, which can have a title.
    section_layout = {"display": True, "isReordered": True, "columns": 1, "cardHeight": 400}
    sections = []
    cards = []
    for number, chart in enumerate(view.charts):
        section_id = f"section{number}"
        sections.append(section_layout | {"uuid": section_id, "name": chart.title})
        cards.append(chart.card | {"uuid": f"chart{number}", "metricSectionId": section_id})

    # The UI adds a chart for every metric that the view does not mention. So the others are listed as deleted.
    charted_metrics = {chart.card.get("metricKey") for chart in view.charts}
    for metric in sorted(_ALL_METRICS - charted_metrics):
        cards.append({"type": "BAR", "metricKey": metric, "uuid": metric, "deleted": True})

    return {
        "searchFilter": view.run_filter,
        "orderByKey": _metric(view.order_by),
        "orderByAsc": True,
        "selectedColumns": view.columns,
        "columnOrder": view.columns,
        "columnWidths": {column: _column_width(column) for column in view.columns},
        "runsHiddenMode": "SHOW_ALL",
        "compareRunSections": sections,
        "isAccordionReordered": True,
        "compareRunCharts": cards,
    }


def _column_width(column: str) -> int:
    return _WIDE_COLUMN_PIXELS if column.endswith(_WIDE_COLUMN_ENDINGS) else _COLUMN_PIXELS


def _compress(state: dict[str, Any]) -> str:
    """Compress a state as the UI does its own, since a server may take only 5,000 characters in a tag."""
    compressed = zlib.compress(json.dumps(state).encode())
    return "deflate;" + base64.b64encode(compressed).decode()
