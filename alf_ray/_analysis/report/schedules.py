"""Figures of TTε against what a strategy varies besides μ and λ: sweeps, temperatures, and the sampler's options."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from alf_ray._analysis.report.colours import strategy_style
from alf_ray._analysis.report.files import safe_name
from alf_ray._analysis.report.style import RECOMMENDED_STAR, Drawing, safe_label, set_plain_log_ticks
from alf_ray._analysis.report.tte_axis import (
    partial_mask,
    plot_partial_points,
    set_tte_axis,
    tte_intervals,
    tte_of,
    tte_or_lower_bound,
    tte_title,
)
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._analysis.shapes import axes_of, is_grid
from alf_ray._samplers.point import Study
from alf_ray._samplers.sampler import OPTION_PREFIX

_AXIS_TITLES = {"sweeps": "Sweeps in a read", "hot": "Hot end of the schedule", "cold": "Cold end of the schedule"}
_MAX_OPTIONS = 3
_CAPTION = (
    "TTε of the best point at each value, with its 95% interval, on the search's own reads. Grey dots are the other "
    "points that had all their reads. An open triangle is a lower bound, where no read succeeded. The star is the "
    "recommended point."
)


def draw(results: Results, studies: list[Study]) -> Iterator[Drawing]:
    """Yield up to three figures for each strategy, from its first repeat. Each parameter that varies gets a panel."""
    for study in studies:
        if study.repeat != 0:
            continue
        points = results.candidate_points(study)
        parameters_by_figure = {"sweeps": ["sweeps"], "temperatures": ["hot", "cold"], "options": _options_of(points)}
        for name, parameters in parameters_by_figure.items():
            varied = [parameter for parameter in parameters if len(_group_by_value(points, parameter)) > 1]
            if not varied:
                continue
            caption = _CAPTION
            if name == "sweeps":
                caption += " The dotted line is one read, the least that TTε can be."
            figure = _lay_out(results, study, points, varied)
            yield Drawing(f"{name}-{safe_name(study.strategy)}", figure, caption)


def _options_of(points: list[ScoredPoint]) -> list[str]:
    """Return the first few of the sampler's options that these points set."""
    options: set[str] = set()
    for point in points:
        options.update(parameter for parameter in axes_of(point) if parameter.startswith(OPTION_PREFIX))
    return sorted(options)[:_MAX_OPTIONS]


def _group_by_value(points: list[ScoredPoint], parameter: str) -> dict[float, list[ScoredPoint]]:
    """Group the points by their value of a parameter. Only positive numbers count, since the axis is logarithmic."""
    groups = defaultdict(list)
    for point in points:
        value = axes_of(point).get(parameter)
        if isinstance(value, int | float) and value > 0:
            groups[value].append(point)
    return groups


def _lay_out(results: Results, study: Study, points: list[ScoredPoint], parameters: list[str]) -> Figure:
    """Return a figure with a panel for each parameter, side by side on one axis of TTε."""
    width = 1 + 5.5 * len(parameters)
    figure = Figure(figsize=(width, 4))
    figure.subplots_adjust(left=0.95 / width, bottom=0.13, right=0.97, top=0.89, wspace=0.08)
    figure.suptitle(f"{safe_label(study.instance, 40)}: {safe_label(study.strategy, 20)}{results.repeat_text(study)}")
    [panels] = figure.subplots(1, len(parameters), sharey=True, squeeze=False)
    for axes, parameter in zip(panels, parameters, strict=True):
        _plot_parameter(axes, results, study, points, parameter)
    panels[0].set_ylabel(tte_title(results, points[0]))
    set_tte_axis(panels[0], results, study.instance)
    return figure


def _plot_parameter(axes: Axes, results: Results, study: Study, points: list[ScoredPoint], parameter: str) -> None:
    """Fill the panel of one parameter."""
    groups = _group_by_value(points, parameter)
    title = _AXIS_TITLES.get(parameter) or safe_label(parameter.removeprefix(OPTION_PREFIX))
    axes.set(xscale="log", yscale="log", xlabel=title)

    _plot_all_points(axes, groups)
    colour = strategy_style(results.store.settings, study.strategy).colour
    # A line suits a grid. Among an optimizer's picks it would join settings that differ in everything else too.
    _plot_best_points(axes, results, groups, colour, joined=is_grid(points))

    recommended = results.recommended_entry(study)
    for value, group in groups.items():
        for point in group:
            height = tte_or_lower_bound(point)
            if point.entry is recommended and height is not None:
                axes.plot(value, height, **RECOMMENDED_STAR)

    if parameter == "sweeps":
        sweeps = sorted(groups)
        axes.plot(sweeps, sweeps, ":", color="0.4", linewidth=1)  # TTε is never less than one read.
    set_plain_log_ticks(axes.xaxis)


def _plot_all_points(axes: Axes, groups: dict[float, list[ScoredPoint]]) -> None:
    """Plot a grey dot for each point that has a TTε from all its reads."""
    values = []
    ttes = []
    for value, group in groups.items():
        for point in group:
            tte = tte_of(point)
            if tte and not point.request.partial:
                values.append(value)
                ttes.append(tte)
    axes.plot(values, ttes, ".", color="0.75", markersize=4)


def _plot_best_points(
    axes: Axes, results: Results, groups: dict[float, list[ScoredPoint]], colour: str, joined: bool
) -> None:
    """Plot the TTε and the interval of the best point at each value, or else its lower bound."""
    values = sorted(groups)
    best_points = [point for value in values if (point := results.best(groups[value]))]
    intervals = tte_intervals(best_points)
    is_whole = ~partial_mask(best_points)
    succeeded = is_whole & intervals.succeeded
    failed = is_whole & ~intervals.succeeded
    ttes = np.where(is_whole, intervals.tte, np.nan)
    x = np.array(values)

    if joined:
        axes.plot(x, ttes, "o-", color=colour, markersize=6)
    else:
        axes.plot(x, ttes, "o", color=colour, markersize=4)
    bar_width = 1.2 if joined else 0.6
    axes.vlines(x[succeeded], intervals.low[succeeded], intervals.high[succeeded], color=colour, linewidth=bar_width)
    axes.plot(x[failed], intervals.low[failed], "^", color="0.4", fillstyle="none")
    plot_partial_points(axes, x, best_points, colour)
