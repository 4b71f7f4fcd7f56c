"""The figure of a study of `alm` or `penalty`: each trial's TTε and cost over its start.

Listed starts are drawn as cells, and Optuna's picks as dots. A trial's TTε is that of its best point.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from alf_ray._analysis.costs import outlays
from alf_ray._analysis.report import panels
from alf_ray._analysis.report.files import safe_name
from alf_ray._analysis.report.panels import Panel, Places
from alf_ray._analysis.report.style import RECOMMENDED_STAR, Drawing, safe_label, set_plain_log_ticks, value_text
from alf_ray._analysis.report.trajectories import Trajectory, ranked_trajectories
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._analysis.starts import START_COLUMNS, START_SYMBOLS, start_text
from alf_ray._samplers.point import Params, Study
from alf_ray._samplers.sampler import OPTION_PREFIX
from alf_ray._strategies.penalty import Penalty
from alf_ray._strategies.space import Range

# How a trial ended is shown by the shape of its marker.
_OTHER = "o"
_AT_STEP_0 = "s"
_PRUNED = "v"
_ENDING_LABELS = {_AT_STEP_0: "stopped at step 0", _PRUNED: "pruned"}


class _Trial(NamedTuple):
    params: Params  # with the values that the strategy implies
    best: ScoredPoint
    cost: float  # in the unit of its TTε
    marker: str


def draw(results: Results, studies: list[Study]) -> Iterator[Drawing]:
    """Yield a figure for each strategy that has tried several starts, from its first repeat."""
    for study in studies:
        strategy = results.store.strategy(study)
        if study.repeat != 0 or not isinstance(strategy, Penalty):
            continue
        trials = results.cached(_trials_of, study)
        varied = _varied_keys(trials)
        if not set(varied) & set(START_COLUMNS):
            continue
        x = "lambda0" if "lambda0" in varied and "alpha" not in varied else "alpha"
        figure = lay_out(results, study, x=x)
        yield Drawing(f"starts-{safe_name(study.strategy)}", figure, _caption(strategy, varied, x))


def lay_out(results: Results, study: Study, x: str = "alpha", y: str = "mu0") -> Figure:
    """Return panels of TTε and of the cost over two numeric axes of the study, which must have a point.

    If λ⁰ varies and is neither of them, a third panel has TTε over λ⁰ and `y`. Where the trials are listed, a panel
    shows those that agree with the best trial on all other axes. Optuna's picks are all shown.
    """
    strategy = results.store.strategy(study)
    assert isinstance(strategy, Penalty)
    trials = results.cached(_trials_of, study)
    varied = _varied_keys(trials)
    contents = [(x, _tte_panel), (x, _cost_panel)]
    if "lambda0" in varied and "lambda0" not in (x, y):
        contents.append(("lambda0", _tte_panel))

    winner = trials[0].best.request
    star_label = f"recommended: {start_text(results.store, winner)}, at step {winner.step}"
    title = f"{safe_label(study.instance, 40)}: {safe_label(study.strategy, 20)}{results.repeat_text(study)}"
    figure, row = panels.row_of_panels(f"{title}, by start", len(contents))
    for axes, (across, panel_of) in zip(row, contents, strict=True):
        fixed = {}
        if not strategy.is_picked():
            fixed = {key: trials[0].params.get(key) for key in varied if key not in (across, y)}
        shown = [trial for trial in trials if all(trial.params.get(key) == value for key, value in fixed.items())]
        shown.reverse()  # Where dots overlap, the better one lies on top.
        places = Places(_values_of(shown, across), _values_of(shown, y))
        panel = panel_of(results, shown)
        markers = np.array([trial.marker for trial in shown])

        if strategy.is_picked():
            _plot_picks(axes, places, panel, markers)
            _set_scales(axes, places, strategy.axes().get(across), strategy.axes().get(y))
        else:
            _plot_listed(axes, places, panel, markers)
        _add_legend_entries(axes, panel, markers)
        axes.plot(places.x[-1], places.y[-1], label=star_label, **RECOMMENDED_STAR)

        x_title = _axis_title(strategy, across) + _fixed_text(fixed)
        axes.set(title=panel.title, xlabel=x_title, ylabel=_axis_title(strategy, y))
        panels.add_colour_bar(figure, axes, panel)
    panels.add_legend_below(figure)
    return figure


def _trials_of(results: Results, study: Study) -> list[_Trial]:
    """Return the study's trials, beginning with the recommended one."""
    strategy = results.store.strategy(study)
    assert isinstance(strategy, Penalty)
    implied = strategy.implied_params(results.store.abilities(study).sweeps)
    costs: dict[int, float] = defaultdict(float)
    for outlay in outlays(results, study):
        costs[outlay.point.request.trial] += outlay.sweeps if outlay.point.score.unit == "sweeps" else outlay.seconds

    trials = []
    for trajectory in ranked_trajectories(results, study):
        request = trajectory.best.request
        marker = _marker_of(strategy, trajectory)
        trials.append(_Trial(implied | request.params, trajectory.best, costs[request.trial], marker))
    return trials


def _marker_of(strategy: Penalty, trajectory: Trajectory) -> str:
    last = trajectory.steps[-1]
    if last.request.pruned:
        return _PRUNED
    if last.request.step == 0 and strategy.is_last_step(last.score.feasibility):
        return _AT_STEP_0
    return _OTHER


def _varied_keys(trials: list[_Trial]) -> list[str]:
    keys = dict.fromkeys(key for trial in trials for key in trial.params)
    return [key for key in keys if any(trial.params.get(key) != trials[0].params.get(key) for trial in trials)]


def _values_of(trials: list[_Trial], key: str) -> np.ndarray:
    return np.array([trial.params[key] for trial in trials], dtype=float)


def _tte_panel(results: Results, trials: list[_Trial]) -> Panel:
    return panels.tte_panel(results, [trial.best for trial in trials])


def _cost_panel(_results: Results, trials: list[_Trial]) -> Panel:
    costs = np.array([trial.cost for trial in trials])
    title = f"Cost of the trial ({trials[0].best.score.unit}, all reads)"
    return Panel(title, costs, Normalize(0, costs.max() or 1), colour_map="YlOrBr")


def _plot_listed(axes: Axes, places: Places, panel: Panel, markers: np.ndarray) -> None:
    """Plot a cell for each trial. It holds a small marker if the trial has no value, or ended in a special way."""
    panels.plot_cells(axes, places, panel)
    is_marked = np.isnan(panel.values) | (markers != _OTHER)
    area = panels.area_within_cell(places, panels.OPEN_DOT["s"])
    for marker in np.unique(markers[is_marked]).tolist():
        marked = places.where(is_marked & (markers == marker))
        axes.scatter(*marked, marker=marker, s=area, facecolors="white", edgecolors="0.35", linewidths=0.8)


def _plot_picks(axes: Axes, places: Places, panel: Panel, markers: np.ndarray) -> None:
    """Plot a marker for each trial. It is open if the trial has no value."""
    for marker in np.unique(markers).tolist():
        has_marker = markers == marker
        axes.scatter(*places.where(has_marker & np.isnan(panel.values)), marker=marker, **panels.OPEN_DOT)
        panels.plot_dots(axes, places, panel, has_marker, marker=marker)


def _set_scales(axes: Axes, places: Places, x_values: Any, y_values: Any) -> None:
    tried = places.distinct()
    if _is_logarithmic(x_values, tried.x):
        axes.set_xscale("log")
        set_plain_log_ticks(axes.xaxis)
    if _is_logarithmic(y_values, tried.y):
        axes.set_yscale("log")
        set_plain_log_ticks(axes.yaxis)


def _is_logarithmic(given: Any, tried: np.ndarray) -> bool:
    """Return whether an axis, as the experiment file gives it, is a logarithmic range, or a list that suits one."""
    return given.log if isinstance(given, Range) else panels.suits_log_axis(tried)


def _add_legend_entries(axes: Axes, panel: Panel, markers: np.ndarray) -> None:
    """Plot an empty line for each kind of marker that the panel has."""
    style: dict[str, Any] = {"linestyle": "", "color": "0.35", "markerfacecolor": "white"}
    if np.isnan(panel.values).any():
        axes.plot([], [], marker=_OTHER, label="no colour: no success", **style)
    for marker, label in _ENDING_LABELS.items():
        if marker in markers:
            axes.plot([], [], marker=marker, label=label, **style)


def _name_of(key: str) -> str:
    return START_SYMBOLS.get(key) or safe_label(key.removeprefix(OPTION_PREFIX), 20)


def _axis_title(strategy: Penalty, key: str) -> str:
    if strategy.relative and key in ("mu0", "lambda0", "hot", "cold"):
        return f"{_name_of(key)} (relative)"
    return _name_of(key)


def _fixed_text(fixed: Params) -> str:
    """Return text such as ", at λ⁰=5 sweeps=100" to follow an axis's title, or "" if no value is held fixed."""
    words = [f"{_name_of(key)}={value_text(value)}" for key, value in fixed.items() if value is not None]
    return f", at {' '.join(words)}" if words else ""


def _caption(strategy: Penalty, varied: list[str], x: str) -> str:
    caption = (
        "Each trial over its start: the TTε of its best point, on the search's own reads, and the cost of all its "
        "steps. A trial stops at step 0 if its first point is feasible enough, and then α plays no part."
    )
    others = ", ".join(_name_of(key) for key in varied if key not in (x, "mu0"))
    if others and strategy.is_picked():
        caption += f" All of Optuna's picks are shown, so neighbours also differ in {others}."
    elif others:
        caption += f" The trials also differ in {others}."
        caption += " What is not on a panel's axes is held at the recommended trial's value."
    return caption
