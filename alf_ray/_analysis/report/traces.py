"""The figure of how the incumbent improves during a read, under the penalty method and the augmented Lagrangian.

A read's incumbent is the best feasible objective that it has met so far.
"""

import textwrap
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from alf_ray._analysis.report.colours import MARKERS, strategy_style
from alf_ray._analysis.report.style import Drawing, add_legend_beside, safe_label, set_plain_log_ticks
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._analysis.rows import setting_text
from alf_ray._qubo.setting import is_penalty

_MAX_MARKERS = 6  # on one line
_LEGEND_CHARACTERS = 42  # in one line of the legend
_CAPTION = (
    "Incumbents. ALF is the augmented Lagrangian function, with λ ≠ 0. "
    "Mean and one standard deviation over the reads that have met a feasible state, from when half have. "
    "TTε counts a read's final state, which can be worse than its incumbent."
)


class _Trace(NamedTuple):
    """The incumbents of one point's reads, divided by f*. Each array has an entry for each checkpoint."""

    point: ScoredPoint
    sweeps: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray


def draw(results: Results, instance: str, points: list[ScoredPoint]) -> Iterator[Drawing]:
    """Yield the figure for these points, unless none has an incumbent, or f* is 0 and cannot be divided by."""
    target = results.targets[instance]
    if not target.optimum:
        return
    candidates = [_trace_of(results, point, target.optimum) for point in points]
    traces = [trace for trace in candidates if trace is not None]
    if not traces:
        return
    # The worst objective that is a success is f* + sign·ε·|f*|. The axis shows it divided by f*.
    optimum_sign = 1 if target.optimum > 0 else -1
    success_threshold = 1 + target.sign * target.epsilon * optimum_sign

    figure = Figure(figsize=(13, 4.2))
    figure.subplots_adjust(left=0.06, bottom=0.13, right=0.72, top=0.9, wspace=0.08)
    figure.suptitle(f"{safe_label(instance)}: incumbents", x=0.39)
    log_panel, linear_panel = figure.subplots(1, 2, sharey=True)
    log_panel.set(xscale="log", xlabel="Sweeps into the read (log scale)", ylabel="Best feasible objective so far ÷ f*")
    linear_panel.set(xlabel="Sweeps into the read")

    for axes in (log_panel, linear_panel):
        for index, trace in enumerate(traces):
            _plot_trace(axes, results, trace, MARKERS[index])
        axes.axhline(success_threshold, color="0.4", linestyle=":", linewidth=1, label=f"ε = {target.epsilon:g}")
    set_plain_log_ticks(log_panel.xaxis)
    add_legend_beside(linear_panel)
    yield Drawing("traces", figure, _CAPTION)


def _trace_of(results: Results, point: ScoredPoint, optimum: float) -> _Trace | None:
    """Return the point's trace, or None if no read met a feasible state.

    The trace starts when half of the reads that ever have an incumbent have one.
    """
    sweeps, reads_with_incumbent, mean, deviation = results.store.log.point(point.entry).outcome.trace.T
    if not reads_with_incumbent.any():
        return None
    shown = 2 * reads_with_incumbent >= reads_with_incumbent[-1]
    return _Trace(point, sweeps=sweeps[shown], mean=mean[shown] / optimum, deviation=deviation[shown] / abs(optimum))


def _plot_trace(axes: Axes, results: Results, trace: _Trace, marker: str) -> None:
    """Plot the mean with a band of one standard deviation. The marker tells apart the points of one strategy."""
    request = trace.point.request
    colour = strategy_style(results.store.settings, request.study.strategy).colour
    axes.plot(
        trace.sweeps,
        trace.mean,
        linestyle="--" if is_penalty(request.setting) else "-",
        color=colour,
        marker=marker,
        markersize=4,
        markevery=1 + len(trace.sweeps) // _MAX_MARKERS,
        label=_legend_text(results, trace.point),
    )
    lower_edge = trace.mean - trace.deviation
    upper_edge = trace.mean + trace.deviation
    axes.fill_between(trace.sweeps, lower_edge, upper_edge, color=colour, alpha=0.15, linewidth=0)


def _legend_text(results: Results, point: ScoredPoint) -> str:
    """Return the point's strategy, method and setting, such as "grid: ALF μ=2 λ=30"."""
    study = point.request.study
    setting = point.request.setting
    strategy = safe_label(study.strategy, 20) + results.repeat_text(study)
    method = "penalty" if is_penalty(setting) else "ALF"
    usual_sweeps = results.store.instances[study.instance].sweeps
    text = f"{strategy}: {method} {setting_text(setting, usual_sweeps)}"
    if point.request.partial:
        text += f" (only {point.score.reads} of its reads)"
    return textwrap.fill(text, _LEGEND_CHARACTERS)
