"""Saved views for MLflow's UI: which runs, columns and charts it opens with. They are tags of the experiment.

Their layout is the UI's own, and no public interface. One that it does not understand only shows its default table.
"""

import base64
import json
import re
import zlib
from collections.abc import Callable
from typing import Any

from alf_ray._analysis import leaderboard
from alf_ray._analysis.rows import SCORE_COLUMNS
from alf_ray._analysis.summary import QUESTIONS
from alf_ray._samplers.point import Study
from alf_ray._store.store import Store
from alf_ray._tracking import content
from alf_ray._tracking.places import LEVEL_TAG, VIEWS

_TAG = "mlflow.sharedViewState."
PREFIX = f"{_TAG}alf-ray-"
# The UI lets users save views only while there are fewer than 40.
_INSTANCES, _STUDIES = 12, 16
_PLAIN = re.compile(r"[\w .,:()+#-]+")  # what can stand between quotes in a filter
_COSTS = [
    f"{when}_{unit}" for when in ("cost", "first_feasible", "first_success") for unit in ("points", "sweeps", "seconds")
]
# The UI adds a chart for every metric that the view does not list, if only as deleted.
_METRICS = {*SCORE_COLUMNS, *leaderboard.COLUMNS, *_COSTS, *content.OTHER_METRICS}
Chart = dict[str, Any]


def experiment_tags(store: Store, born: int, running: bool, run_of: Callable[[Study], str | None]) -> dict[str, str]:
    """`born` is when the experiment was made, and `run_of` gives the id of a study's run."""
    unit = "sweeps" if all(store.abilities(study).sweeps for study in store.studies()) else "seconds"
    studies = [study for study in store.studies() if not study.repeat and not store.instances[study.instance].held_out][
        :_STUDIES
    ]
    held_out = any(instance.held_out for instance in store.instances.values())
    views = {
        key: (f"{by}: {QUESTIONS[by]}", _strategies(by, unit, running))
        for by, key in VIEWS.items()
        if held_out or by != "unseen"
    }
    views["alf-ray-studies"] = "All studies", _studies(unit, running, "")
    for name in list(store.instances)[:_INSTANCES]:
        own = (
            f"params.instance = '{name}'"
            if _PLAIN.fullmatch(name)
            else f"tags.`{content.INSTANCE_TAG}` = '{content.key_of(name)}'"
        )
        views[f"alf-ray-instance-{content.key_of(name)}"] = f"Instance: {name}", _studies(unit, running, f" and {own}")
    for study in studies:
        own = " and ".join(f"params.{key} = '{value}'" for key, value in study._asdict().items())
        if not _PLAIN.fullmatch(study.instance + study.strategy):
            own = f"tags.`mlflow.parentRunId` = '{run_of(study)}'"
        state = _points(unit, "mean_" * content.has_means(store.strategy(study)), own)
        views[f"alf-ray-points-{content.key_of(*study)}"] = f"Points: {content.study_name(study)}", state
    # The menu lists the latest first.
    return {
        _TAG + key: json.dumps({"name": name, "createdAt": born - place, "state": _packed(state)})
        for place, (key, (name, state)) in enumerate(views.items())
    }


def _strategies(by: str, unit: str, running: bool) -> dict[str, Any]:
    own = "" if by == "tuned" else f"{by}_"
    live, tte, ratio = f"best_tte_{unit}_so_far", f"{own}tte_{unit}", f"{by}_ratio" if own else "ratio_to_best"
    # With MLflow's side panels open, a screen of 1440 px has room for three.
    columns = [*[live] * running, f"params.{ratio}", f"{own}solved", f"cost_{unit}", tte, f"params.{own}verdict"]
    columns += [f"{own}read_sweeps", f"{own}instances", "cost_points"]
    charts = [
        _line(f"best_tte_{unit}", "TTε vs cost; top = no success", True),
        _bar(tte, f"{by.capitalize()}, in {unit}"),
        _bar("feasibility", "Share of feasible reads"),
        _line("incumbent_gap", "Incumbent's gap vs sweep", True),
    ]
    return _state(f"tags.{LEVEL_TAG} = 'strategy'", f"{own}rank", columns, [*_live(unit, running), *charts])


def _studies(unit: str, running: bool, condition: str) -> dict[str, Any]:
    live, tte = f"best_tte_{unit}_so_far", f"tte_{unit}"
    columns = [*[live] * running, tte, "cost_points", f"cost_{unit}", f"{tte}_low", f"{tte}_high"]
    columns += ["success_probability", "feasibility", "mu", "lambda", "params.outcome"]
    charts = [
        _line(f"best_tte_{unit}", f"Best TTε vs cost in {_steps(unit)}", True),
        _bar(tte, f"Final TTε in {unit}"),
        _bar("feasibility", "Share of feasible reads"),
        _line("incumbent", "Incumbent ÷ f* vs sweep", False),
    ]
    return _state(f"tags.{LEVEL_TAG} = 'study'{condition}", tte, columns, [*_live(unit, running), *charts])


def _points(unit: str, prefix: str, condition: str) -> dict[str, Any]:
    mu, lam = ({"key": prefix + name, "type": "PARAM"} for name in ("mu", "lambda"))
    tte, success = ({"key": name, "type": "METRIC"} for name in (f"tte_{unit}", "success_probability"))
    charts: list[Chart] = [
        {"type": "CONTOUR", "title": "Success over λ and μ", "xaxis": lam, "yaxis": mu, "zaxis": success},
        {"type": "SCATTER", "title": "TTε against μ", "xaxis": mu, "yaxis": tte},
        {"type": "SCATTER", "title": "TTε against λ", "xaxis": lam, "yaxis": tte},
    ]
    columns = [f"params.{prefix}mu", f"params.{prefix}lambda", f"tte_{unit}", "success_probability", "feasibility"]
    return _state(f"tags.{LEVEL_TAG} = 'point' and {condition}", f"tte_{unit}", [*columns, "mean_violation"], charts)


def _steps(unit: str) -> str:
    return "sweeps" if unit == "sweeps" else "ms"


def _live(unit: str, running: bool) -> list[Chart]:
    return [_line(f"best_tte_{unit}_so_far", f"TTε so far vs cost in {_steps(unit)}", True)] * running


def _line(metric: str, title: str, log: bool) -> Chart:
    chart: Chart = {"type": "LINE", "metricKey": metric, "title": title, "range": {}}
    chart |= {
        "xAxisKey": "step",
        "runsCountToCompare": 100,
        "xAxisScaleType": "log",
        "scaleType": "log" if log else "linear",
    }
    return chart | {"displayPoints": True, "lineSmoothness": 0, "yAxisKey": "metric", "useGlobalXaxisKey": False}


def _bar(metric: str, title: str) -> Chart:
    return {"type": "BAR", "metricKey": metric, "title": title, "runsCountToCompare": 100}


def _state(condition: str, order: str, columns: list[str], charts: list[Chart]) -> dict[str, Any]:
    """A column is a metric, unless it says otherwise."""
    ids = ["{}.`{}`".format(*(column.split(".") if "." in column else ("metrics", column))) for column in columns]
    # The UI heads a chart with its metric's name. So each has a section to itself, for a title of up to 32 letters.
    shown = [chart | {"uuid": f"chart{n}", "metricSectionId": f"section{n}"} for n, chart in enumerate(charts)]
    layout = {"display": True, "isReordered": True, "columns": 1, "cardHeight": 400}
    sections = [layout | {"uuid": chart["metricSectionId"], "name": chart.pop("title")} for chart in shown]
    hidden = sorted(_METRICS - {chart.get("metricKey") for chart in charts})
    return {
        "searchFilter": condition,
        "orderByKey": f"metrics.`{order}`",
        "orderByAsc": True,
        "selectedColumns": ids,
        "columnOrder": ids,
        "columnWidths": {id: 150 if id.endswith(("best`", "ratio`", "tte_sweeps`")) else 112 for id in ids},
        "runsHiddenMode": "SHOW_ALL",
        "compareRunSections": sections,
        "isAccordionReordered": True,
        "compareRunCharts": [
            *shown,
            *({"type": "BAR", "metricKey": key, "uuid": key, "deleted": True} for key in hidden),
        ],
    }


def _packed(state: dict[str, Any]) -> str:
    """As the UI packs its own, since a server may take only 5,000 characters."""
    return "deflate;" + base64.b64encode(zlib.compress(json.dumps(state).encode())).decode()
