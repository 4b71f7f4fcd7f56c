"""Laying out one map: three panels over (λ, μ), with trajectories on top.

The points of a grid are drawn as a mesh of coloured cells, and all others as coloured dots.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure

from alf_ray._analysis.report.colours import MARKERS, strategy_style
from alf_ray._analysis.report.lines import LOG_AXIS_RATIO
from alf_ray._analysis.report.style import RECOMMENDED_STAR, WHITE_HALO, set_plain_log_ticks, set_ticks_at
from alf_ray._analysis.report.tte_axis import tte_intervals, tte_range, tte_title
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._qubo.setting import mean_weight

_MAX_TRAJECTORIES = len(MARKERS)  # Each needs a marker of its own.
_LEGEND_COLUMNS = 4
_LEGEND_ROW_INCHES = 0.22
_MARGIN_INCHES = 0.62  # above and below the panels
_MAX_VECTOR_CELLS = 2500  # A larger mesh goes into the PDF as a bitmap.
_FAR_CELLS = 1e6  # how far a mesh's axes reach beyond it, so that a trajectory can leave the grid


class Trajectory(NamedTuple):
    name: str
    steps: list[ScoredPoint]


class Panel(NamedTuple):
    """One of the three quantities of a map, with its colour scale."""

    title: str
    values: np.ndarray  # one for each point, and NaN where it is undefined
    norm: Normalize
    colour_map: str
    is_tte: bool = False
    extend: Literal["neither", "both"] = "neither"  # which ends of the colour bar also stand for values beyond them


class _Coordinates(NamedTuple):
    """Where points lie on a map. A weight that differs between constraints is taken at its mean."""

    lambdas: np.ndarray
    mus: np.ndarray

    def distinct(self) -> "_Coordinates":
        """Return the values that occur on each axis, in ascending order."""
        return _Coordinates(lambdas=np.unique(self.lambdas), mus=np.unique(self.mus))


def panels_of(results: Results, points: list[ScoredPoint]) -> list[Panel]:
    """Return the panels of TTε, feasibility and mean violation."""
    least_tte, greatest_tte = tte_range(results, points[0].request.study.instance)
    violations = np.array([point.score.mean_violation for point in points])
    return [
        Panel(
            title=tte_title(results, points[0]),
            values=tte_intervals(points).tte,
            norm=LogNorm(least_tte, greatest_tte),
            colour_map="viridis_r",
            is_tte=True,
        ),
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
    results: Results, points: list[ScoredPoint], trajectories: list[Trajectory], title: str, is_grid: bool
) -> tuple[Figure, str]:
    """Return the map of one study's points, and its caption. A grid must vary both μ and λ."""
    coordinates = _coordinates_of(points)
    tried = coordinates.distinct()
    as_mesh = is_grid and _fills_a_mesh(len(points), tried)
    has_log_mu = _suits_log_axis(tried.mus)
    shown_trajectories = trajectories[:_MAX_TRAJECTORIES]
    recommended_entry = results.recommended_entry(points[0].request.study)
    recommended = [point for point in points if point.entry is recommended_entry]

    # The legend also has the line λ = 0 and the recommended point.
    figure = _empty_figure(title, legend_entries=len(shown_trajectories) + 2)
    for position, panel in enumerate(panels_of(results, points), start=1):
        axes = figure.add_subplot(1, 3, position, title=panel.title, yscale="log" if has_log_mu else "linear")
        axes.set_xlabel(_axis_title("λ", [point.request.setting.lambda_ for point in points]))
        axes.set_ylabel(_axis_title("μ", [point.request.setting.mu for point in points]))
        colours = _plot_mesh(axes, coordinates, panel) if as_mesh else _plot_dots(axes, coordinates, panel)

        axes.axvline(0, color="0.25", linestyle="--", linewidth=1, label="λ = 0 (plain penalty)")
        _plot_trajectories(axes, results, shown_trajectories, on_mesh=as_mesh)
        if recommended:
            star = _coordinates_of(recommended)
            axes.plot(star.lambdas, star.mus, label="recommended", **RECOMMENDED_STAR)

        _set_ticks(axes, tried, as_mesh, has_log_mu)
        _add_colour_bar(figure, axes, panel, colours)

    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="lower center", ncols=_LEGEND_COLUMNS)
    return figure, _caption(as_mesh, len(trajectories))


def _coordinates_of(points: list[ScoredPoint]) -> _Coordinates:
    settings = [point.request.setting for point in points]
    return _Coordinates(
        lambdas=np.array([mean_weight(setting.lambda_) for setting in settings]),
        mus=np.array([mean_weight(setting.mu) for setting in settings]),
    )


def _fills_a_mesh(point_count: int, tried: _Coordinates) -> bool:
    """Return whether a mesh would be small, or else have a point in about a quarter of its cells or more."""
    cell_count = len(tried.lambdas) * len(tried.mus)
    return cell_count <= 4 * point_count + 1000


def _suits_log_axis(values: np.ndarray) -> bool:
    """Return whether these ascending values are positive, span a wide range, and are not evenly spaced."""
    is_evenly_spaced = len(values) > 2 and np.allclose(np.diff(values), values[1] - values[0])
    return bool(values[0] > 0 and values[-1] > LOG_AXIS_RATIO * values[0] and not is_evenly_spaced)


def _empty_figure(title: str, legend_entries: int) -> Figure:
    """Return a figure with space for the legend below its panels.

    The margins are fixed, because an automatic layout would double the time that a report takes.
    """
    legend_height = _LEGEND_ROW_INCHES * math.ceil(legend_entries / _LEGEND_COLUMNS)
    height = 3.9 + legend_height
    figure = Figure(figsize=(13, height))
    bottom = (_MARGIN_INCHES + legend_height) / height
    top = 1 - _MARGIN_INCHES / height
    figure.subplots_adjust(left=0.05, bottom=bottom, right=0.95, top=top, wspace=0.42)
    figure.suptitle(title, y=1 - 0.08 / height)
    return figure


def _axis_title(symbol: str, weights: list[Any]) -> str:
    """Return the title for an axis. Each point's weight is one number, or else one for each constraint."""
    if all(isinstance(weight, float) for weight in weights):
        return symbol
    return f"{symbol} (mean over constraints)"


def _plot_mesh(axes: Axes, coordinates: _Coordinates, panel: Panel) -> ScalarMappable:
    """Plot the panel's values as cells of equal size. A cell without a value stays blank."""
    tried = coordinates.distinct()
    cells = np.full((len(tried.mus), len(tried.lambdas)), np.nan)
    rows = np.searchsorted(tried.mus, coordinates.mus)
    columns = np.searchsorted(tried.lambdas, coordinates.lambdas)
    cells[rows, columns] = panel.values

    x_edges = _scale_to_equal_cells(axes.set_xscale, tried.lambdas)
    y_edges = _scale_to_equal_cells(axes.set_yscale, tried.mus)
    as_bitmap = cells.size > _MAX_VECTOR_CELLS
    mesh = axes.pcolormesh(x_edges, y_edges, cells, norm=panel.norm, cmap=panel.colour_map, rasterized=as_bitmap)
    axes.set_autoscale_on(False)  # A trajectory that leaves the grid must not widen the view.
    axes.set(xlim=(x_edges[0], x_edges[-1]), ylim=(y_edges[0], y_edges[-1]))
    return mesh


def _scale_to_equal_cells(set_scale: Callable[..., None], tried: np.ndarray) -> np.ndarray:
    """Scale an axis so that each value that was tried gets a cell of the same size. Return the cells' edges.

    The scale is piecewise linear: it takes the k-th value to position k, and continues both ends in a straight line.
    """
    far_below = tried[0] - _FAR_CELLS * (tried[1] - tried[0])
    far_above = tried[-1] + _FAR_CELLS * (tried[-1] - tried[-2])
    values = np.concatenate([[far_below], tried, [far_above]])
    positions = np.concatenate([[-_FAR_CELLS], np.arange(len(tried)), [len(tried) - 1 + _FAR_CELLS]])

    to_position = partial(np.interp, xp=values, fp=positions)
    to_value = partial(np.interp, xp=positions, fp=values)
    set_scale("function", functions=(to_position, to_value))
    edge_positions = np.arange(len(tried) + 1) - 0.5
    return np.asarray(to_value(edge_positions))


def _plot_dots(axes: Axes, coordinates: _Coordinates, panel: Panel) -> ScalarMappable:
    """Plot the panel's values as coloured dots. A point without a value is an open circle."""
    lambdas, mus = coordinates
    defined = np.isfinite(panel.values)
    axes.scatter(lambdas[~defined], mus[~defined], s=28, facecolors="none", edgecolors="0.6")
    return axes.scatter(
        lambdas[defined],
        mus[defined],
        s=46,
        c=panel.values[defined],
        norm=panel.norm,
        cmap=panel.colour_map,
        edgecolors="0.3",
        zorder=3,
    )


def _plot_trajectories(axes: Axes, results: Results, trajectories: list[Trajectory], on_mesh: bool) -> None:
    """Plot each trajectory as a line in its strategy's colour, with a large marker at its end."""
    # Without a mesh, each step already is a coloured dot, and the last marker must show from behind its dot.
    step_size = 3 if on_mesh else 0
    end_size = 7 if on_mesh else 11
    for trajectory, marker in zip(trajectories, MARKERS, strict=False):
        lambdas, mus = _coordinates_of(trajectory.steps)
        strategy = trajectory.steps[0].request.study.strategy
        style: dict[str, Any] = {"color": strategy_style(results.store.settings, strategy).colour, "marker": marker}
        axes.plot(lambdas, mus, markersize=step_size, linewidth=1.3, path_effects=WHITE_HALO, **style)
        axes.plot(lambdas[-1:], mus[-1:], markersize=end_size, markeredgecolor="white", label=trajectory.name, **style)


def _set_ticks(axes: Axes, tried: _Coordinates, as_mesh: bool, has_log_mu: bool) -> None:
    if as_mesh:
        set_ticks_at(axes.xaxis, tried.lambdas.tolist())
        set_ticks_at(axes.yaxis, tried.mus.tolist())
        return
    if tried.lambdas.tolist() == [0]:  # as in the plain penalty method
        axes.set(xlim=(-1, 1), xticks=[0])
    if has_log_mu:
        set_plain_log_ticks(axes.yaxis)


def _add_colour_bar(figure: Figure, axes: Axes, panel: Panel, colours: ScalarMappable) -> None:
    """Add the panel's colour bar. A panel of TTε without any value says so in its title instead."""
    if panel.is_tte and not np.isfinite(panel.values).any():
        axes.set_title(f"{panel.title}: no read succeeded")
        return
    bar = figure.colorbar(colours, ax=axes, fraction=0.05, pad=0.03, format="%g", extend=panel.extend)
    if panel.is_tte:
        set_plain_log_ticks(bar.ax.yaxis)


def _caption(as_mesh: bool, trajectory_count: int) -> str:
    without_success = "blank" if as_mesh else "an open circle"
    caption = f"The points over λ and μ. TTε is {without_success} where no read succeeded."
    if trajectory_count:
        caption += " A trajectory ends at its large marker."
        if as_mesh:
            caption += " It may leave the grid."
    if trajectory_count > _MAX_TRAJECTORIES:
        caption += f" The first {_MAX_TRAJECTORIES} of {trajectory_count} trajectories are drawn."
    return caption
