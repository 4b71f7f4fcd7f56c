"""The figure of a grid that varies only μ or only λ. Curves say more about it than a map that is one cell wide."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from alf_ray._analysis.report.colours import strategy_style
from alf_ray._analysis.report.style import RECOMMENDED_STAR, set_ticks_at
from alf_ray._analysis.report.tte_axis import (
    partial_mask,
    plot_partial_points,
    set_tte_axis,
    tte_intervals,
    tte_or_lower_bound,
)
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._qubo.setting import mean_weight
from alf_ray._text import number

CAPTION = (
    "TTε with its 95% interval. An open triangle is a lower bound, where no read succeeded. "
    "The star is the recommended point."
)
LOG_AXIS_RATIO = 20  # Positive weights get a log axis if the greatest is more than so many times the least.


def lay_out(results: Results, points: list[ScoredPoint], title: str, panel_titles: list[str]) -> Figure:
    """Return a figure with three panels: TTε, feasibility and mean violation against the weight that varies."""
    mus = [mean_weight(point.request.setting.mu) for point in points]
    lambdas = [mean_weight(point.request.setting.lambda_) for point in points]
    if len(set(mus)) > 1:
        symbol = "μ"
        weights = mus
        fixed_weight = f"λ = {number(lambdas[0])}"
    else:
        symbol = "λ"
        weights = lambdas
        fixed_weight = f"μ = {number(mus[0])}"
    x = np.sort(weights)
    points = [points[index] for index in np.argsort(weights)]
    colour = strategy_style(results.store.settings, points[0].request.study.strategy).colour

    figure = Figure(figsize=(13, 3.9))
    figure.subplots_adjust(left=0.08, bottom=0.14, right=0.98, top=0.87, wspace=0.3)
    figure.suptitle(f"{title}, {fixed_weight}")
    panels = figure.subplots(1, 3, sharex=True)
    tte_panel, feasibility_panel, violation_panel = panels

    _plot_tte(tte_panel, results, x, points, colour)
    feasibility_panel.plot(x, [point.score.feasibility for point in points], ".-", color=colour)
    feasibility_panel.set_ylim(-0.03, 1.03)
    violation_panel.plot(x, [point.score.mean_violation for point in points], ".-", color=colour)
    violation_panel.axhline(0, color="0.5", linewidth=0.8)

    spans_decades = x[0] > 0 and x[-1] > LOG_AXIS_RATIO * x[0]
    for axes, panel_title in zip(panels, panel_titles, strict=True):
        axes.set(xlabel=symbol, ylabel=panel_title, xscale="log" if spans_decades else "linear")
        set_ticks_at(axes.xaxis, np.unique(x).tolist())
    return figure


def _plot_tte(axes: Axes, results: Results, x: np.ndarray, points: list[ScoredPoint], colour: str) -> None:
    """Plot each point's TTε and interval at its x, or else its lower bound, and star the recommended point."""
    study = points[0].request.study
    intervals = tte_intervals(points)
    is_whole = ~partial_mask(points)
    succeeded = is_whole & intervals.succeeded
    failed = is_whole & ~intervals.succeeded
    axes.plot(x[succeeded], intervals.tte[succeeded], "o", color=colour)
    axes.vlines(x[succeeded], intervals.low[succeeded], intervals.high[succeeded], color=colour)
    axes.plot(x[failed], intervals.low[failed], "^", color="0.5", fillstyle="none")
    plot_partial_points(axes, x, points, colour)

    recommended = results.recommended_entry(study)
    for weight, point in zip(x, points, strict=True):
        height = tte_or_lower_bound(point)
        if point.entry is recommended and height is not None:
            axes.plot(weight, height, **RECOMMENDED_STAR)
    set_tte_axis(axes, results, study.instance)
