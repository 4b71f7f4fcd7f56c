"""Laying out one map: three panels over (λ, μ), with trajectories on top.

The points of a grid are drawn as a mesh of coloured cells, and all others as coloured dots. A *partial* point has only
the reads of an early rung, as a rule because it was pruned. Its TTε is a rough guess, and so never fills a cell.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure

from alf_ray._analysis.report import panels, trajectories
from alf_ray._analysis.report.panels import Panel, Places
from alf_ray._analysis.report.style import RECOMMENDED_STAR, set_plain_log_ticks
from alf_ray._analysis.report.tte_axis import PARTIAL_CROSS, PARTIAL_DIAMOND, partial_labels, partial_mask
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._samplers.point import Study

_PARTIAL_CELL_DARKNESS = 0.2  # on the colour map "Greys"


def panels_of(results: Results, points: list[ScoredPoint]) -> list[Panel]:
    """Return the panels of TTε, feasibility and mean violation."""
    violations = np.array([point.score.mean_violation for point in points])
    return [
        panels.tte_panel(results, points),
        Panel(
            title="Feasibility (share of reads)",
            values=np.array([point.score.feasibility for point in points]),
            norm=Normalize(0, 1),
            colour_map="cividis",
        ),
        Panel(
            title="Mean violation −⟨r⟩ (constraint units)",
            values=violations,
            norm=CenteredNorm(vcenter=0, halfrange=_violation_range(violations)),
            colour_map="RdBu_r",
            extend="both",
        ),
    ]


def _violation_range(violations: np.ndarray) -> float:
    """Return the size of violation that gets the strongest colour. It is never 0.

    The largest tenth is left out, since a few extreme points, as at μ = 0, would give all others the same colour.
    """
    sizes = abs(violations)
    usual_limit = float(np.quantile(sizes, 0.9))
    if usual_limit:
        return usual_limit
    return float(sizes.max()) or 1.0


def lay_out(
    results: Results, points: list[ScoredPoint], overlaid: list[Study], title: str, is_grid: bool
) -> tuple[Figure, str]:
    """Return the map of one study's points with the trajectories of the overlaid studies, and its caption."""
    places = trajectories.places_of(points)
    tried = places.distinct()
    as_mesh = is_grid and _fills_a_mesh(len(points), tried)
    overlay = trajectories.overlay_of(results, overlaid)
    recommended_entry = results.recommended_entry(points[0].request.study)
    is_recommended = np.array([point.entry is recommended_entry for point in points])
    is_partial = partial_mask(points)

    figure, row = panels.row_of_panels(title, 3)
    for axes, panel in zip(row, panels_of(results, points), strict=True):
        axes.set_title(panel.title)
        axes.set_xlabel(_axis_title("λ", [point.request.setting.lambda_ for point in points]))
        axes.set_ylabel(_axis_title("μ", [point.request.setting.mu for point in points]))
        if as_mesh:
            _plot_mesh(axes, places, panel, is_partial)
        else:
            _plot_dots(axes, places, panel, is_partial)

        axes.axvline(0, color="0.25", linestyle="--", linewidth=1, label="λ = 0 (plain penalty)")
        trajectories.plot(axes, overlay, on_cells=as_mesh)
        if is_recommended.any():
            axes.plot(*places.where(is_recommended), label="recommended", **RECOMMENDED_STAR)
        if not as_mesh:
            _set_scales_for_dots(axes, tried)
        panels.add_colour_bar(figure, axes, panel)

    if is_partial.any():
        _add_legend_entries_for_pruning(row[0], points, as_mesh)
    panels.add_legend_below(figure)
    return figure, _caption(points, as_mesh) + trajectories.caption(overlay, on_cells=as_mesh)


def _fills_a_mesh(point_count: int, tried: Places) -> bool:
    """Return whether a mesh would be small, or else have a point in about a quarter of its cells or more."""
    cell_count = len(tried.x) * len(tried.y)
    return cell_count <= 4 * point_count + 1000


def _axis_title(symbol: str, weights: list[Any]) -> str:
    """Return the title for an axis. Each point's weight is one number, or else one for each constraint."""
    if all(isinstance(weight, float) for weight in weights):
        return symbol
    return f"{symbol} (mean over constraints)"


def _plot_mesh(axes: Axes, places: Places, panel: Panel, is_partial: np.ndarray) -> None:
    """Plot the panel's values as cells. For TTε a partial point's cell is grey, with a diamond if it had a success."""
    if not panel.is_tte or not is_partial.any():
        panels.plot_cells(axes, places, panel)
        return
    panels.plot_cells(axes, places, panel._replace(values=np.where(is_partial, np.nan, panel.values)))
    darkness = np.where(is_partial, _PARTIAL_CELL_DARKNESS, np.nan)
    panels.plot_cells(axes, places, Panel(panel.title, darkness, Normalize(0, 1), colour_map="Greys"))
    area = panels.area_within_cell(places, PARTIAL_DIAMOND["s"])
    panels.plot_dots(axes, places, panel, is_partial, **PARTIAL_DIAMOND | {"s": area})


def _plot_dots(axes: Axes, places: Places, panel: Panel, is_partial: np.ndarray) -> None:
    """Plot the panel's values as dots, or as open circles where there is none. Partial points get smaller markers."""
    has_no_value = ~np.isfinite(panel.values)
    axes.scatter(*places.where(has_no_value & ~is_partial), **panels.OPEN_DOT)
    if is_partial.any():
        axes.scatter(*places.where(has_no_value & is_partial), **PARTIAL_CROSS)
    panels.plot_dots(axes, places, panel, is_partial, **PARTIAL_DIAMOND)
    panels.plot_dots(axes, places, panel, ~is_partial)


def _set_scales_for_dots(axes: Axes, tried: Places) -> None:
    if tried.x.tolist() == [0]:  # as in the plain penalty method
        axes.set(xlim=(-1, 1), xticks=[0])
    if panels.suits_log_axis(tried.y):
        axes.set_yscale("log")
        set_plain_log_ticks(axes.yaxis)


def _add_legend_entries_for_pruning(axes: Axes, points: list[ScoredPoint], as_mesh: bool) -> None:
    """Plot an empty set of markers for each way in which the panel of TTε shows a point, other than in full colour."""
    labels = partial_labels(points)
    if as_mesh:
        cell: dict[str, Any] = {"marker": "s", "s": 70, "edgecolors": "0.55", "linewidths": 0.6}
        axes.scatter([], [], label="all reads, no success", facecolors="white", **cell)
        axes.scatter([], [], label=labels.no_success, facecolors="0.88", **cell)
    else:
        axes.scatter([], [], label="all reads, no success", **panels.OPEN_DOT)
        axes.scatter([], [], label=labels.no_success, **PARTIAL_CROSS)
    if not as_mesh or any(point.request.partial and point.tte for point in points):
        axes.scatter([], [], label=labels.rough, facecolors="0.6", edgecolors="0.3", **PARTIAL_DIAMOND)


def _caption(points: list[ScoredPoint], as_mesh: bool) -> str:
    without_success = "blank" if as_mesh else "an open circle"
    partial_reads = [point.score.reads for point in points if point.request.partial]
    if not partial_reads:
        return f"The points over λ and μ. TTε is {without_success} where no read succeeded."
    if as_mesh:
        shape = "a grey cell, with a small diamond if a read succeeded"
    else:
        shape = "a small diamond, or a cross if no read succeeded"
    return (
        f"The points over λ and μ. TTε is {without_success} where a point had all its reads and none succeeded. "
        f"{len(partial_reads):,} of the {len(points):,} points had only some of their reads, as few as "
        f"{min(partial_reads):,}. The TTε of such a point is {shape}. It does not set the colour scale, and the "
        "point's feasibility and violation are rough too."
    )
