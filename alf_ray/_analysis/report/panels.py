"""What the maps share: a row of panels, each of which colours cells or dots by one quantity, above one legend."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from alf_ray._analysis.report.lines import LOG_AXIS_RATIO
from alf_ray._analysis.report.style import set_plain_log_ticks, set_ticks_at, tick_text
from alf_ray._analysis.report.tte_axis import tte_colour_range, tte_intervals, tte_title
from alf_ray._analysis.results import Results, ScoredPoint

DOT_AREA = 46  # in square points, as `Axes.scatter` takes it
OPEN_DOT: dict[str, Any] = {"s": 28, "facecolors": "none", "edgecolors": "0.55"}  # for a place without a value

_PANEL_INCHES = 13 / 3  # the width of a panel with its labels and its colour bar
_PLOT_POINTS = 190  # about the length of a panel's side
_HEIGHT_INCHES = 3.9  # without the legend
_MARGIN_INCHES = 0.65  # on each side of the panels
_MAX_LEGEND_COLUMNS = 4
_LEGEND_ROW_INCHES = 0.2
_LEGEND_CHARACTER_INCHES = 0.07
_LEGEND_HANDLE_INCHES = 0.6  # with the space around it
_MAX_VECTOR_CELLS = 2500  # A larger mesh goes into the PDF as a bitmap.
_FAR_CELLS = 1e6  # how far a mesh's axes reach beyond it, so that a trajectory can leave the grid


class Panel(NamedTuple):
    """A quantity with its colour scale."""

    title: str
    values: np.ndarray  # one for each place, and NaN where it is undefined
    norm: Normalize
    colour_map: str
    is_tte: bool = False
    extend: Literal["neither", "both"] = "neither"  # which ends of the colour bar also stand for values beyond them


class Places(NamedTuple):
    """Where points or trials lie in a panel."""

    x: np.ndarray
    y: np.ndarray

    def distinct(self) -> "Places":
        """Return the values that occur on each axis, in ascending order."""
        return Places(np.unique(self.x), np.unique(self.y))

    def where(self, mask: np.ndarray) -> "Places":
        return Places(self.x[mask], self.y[mask])


def tte_panel(results: Results, points: list[ScoredPoint]) -> Panel:
    """Return the panel of the points' TTε, on the colour scale of their instance."""
    least, greatest = results.cached(tte_colour_range, points[0].request.study.instance)
    return Panel(
        title=tte_title(results, points[0]),
        values=tte_intervals(points).tte,
        norm=LogNorm(least, greatest),
        colour_map="viridis_r",
        is_tte=True,
    )


def suits_log_axis(values: np.ndarray) -> bool:
    """Return whether these ascending values are positive, span a wide range, and are not evenly spaced."""
    is_evenly_spaced = len(values) > 2 and np.allclose(np.diff(values), values[1] - values[0])
    return bool(values[0] > 0 and values[-1] > LOG_AXIS_RATIO * values[0] and not is_evenly_spaced)


def plot_cells(axes: Axes, places: Places, panel: Panel) -> None:
    """Plot the panel's values as cells of equal size, and fit the axes to them. A cell without a value stays blank."""
    tried = places.distinct()
    cells = np.full((len(tried.y), len(tried.x)), np.nan)
    cells[np.searchsorted(tried.y, places.y), np.searchsorted(tried.x, places.x)] = panel.values

    x_edges = _scale_to_equal_cells(axes.set_xscale, tried.x)
    y_edges = _scale_to_equal_cells(axes.set_yscale, tried.y)
    as_bitmap = cells.size > _MAX_VECTOR_CELLS
    axes.pcolormesh(x_edges, y_edges, cells, norm=panel.norm, cmap=panel.colour_map, rasterized=as_bitmap)
    axes.set_autoscale_on(False)  # A trajectory that leaves the grid must not widen the view.
    axes.set(xlim=(x_edges[0], x_edges[-1]), ylim=(y_edges[0], y_edges[-1]))
    set_ticks_at(axes.xaxis, tried.x.tolist())
    set_ticks_at(axes.yaxis, tried.y.tolist())


def _scale_to_equal_cells(set_scale: Callable[..., None], tried: np.ndarray) -> np.ndarray:
    """Scale an axis so that each value that was tried gets a cell of the same size. Return the cells' edges.

    The scale is piecewise linear: it takes the k-th value to position k, and continues both ends in a straight line.
    """
    gaps = np.diff(tried) if len(tried) > 1 else np.ones(1)
    far_below = tried[0] - _FAR_CELLS * gaps[0]
    far_above = tried[-1] + _FAR_CELLS * gaps[-1]
    values = np.concatenate([[far_below], tried, [far_above]])
    positions = np.concatenate([[-_FAR_CELLS], np.arange(len(tried)), [len(tried) - 1 + _FAR_CELLS]])

    to_position = partial(np.interp, xp=values, fp=positions)
    to_value = partial(np.interp, xp=positions, fp=values)
    set_scale("function", functions=(to_position, to_value))
    edge_positions = np.arange(len(tried) + 1) - 0.5
    return np.asarray(to_value(edge_positions))


def area_within_cell(places: Places, usual_area: float) -> float:
    """Return the area of a marker that leaves most of its cell visible."""
    cells_on_a_side = max(map(len, places.distinct()))
    return min(usual_area, (0.5 * _PLOT_POINTS / cells_on_a_side) ** 2)


def plot_dots(axes: Axes, places: Places, panel: Panel, mask: np.ndarray, **style: Any) -> None:
    """Plot a coloured dot at each place of the mask that has a value. `style` has keywords of `Axes.scatter`."""
    shown = mask & np.isfinite(panel.values)
    if shown.any():
        keywords: dict[str, Any] = {"s": DOT_AREA, "edgecolors": "0.3", "zorder": 3} | style
        axes.scatter(*places.where(shown), c=panel.values[shown], norm=panel.norm, cmap=panel.colour_map, **keywords)


def add_colour_bar(figure: Figure, axes: Axes, panel: Panel) -> None:
    """Add the panel's colour bar. A panel of TTε without any value says so in its title instead."""
    if panel.is_tte and not np.isfinite(panel.values).any():
        axes.set_title(f"{panel.title}: no read succeeded")
        return
    colours = ScalarMappable(panel.norm, panel.colour_map)
    ticks = FuncFormatter(tick_text)
    bar = figure.colorbar(colours, ax=axes, fraction=0.05, pad=0.03, format=ticks, extend=panel.extend)
    if panel.is_tte:
        set_plain_log_ticks(bar.ax.yaxis)


def row_of_panels(title: str, count: int) -> tuple[Figure, Sequence[Axes]]:
    """Return a figure with so many empty panels. `add_legend_below` completes it."""
    figure = Figure(figsize=(_PANEL_INCHES * count, _HEIGHT_INCHES))
    figure.suptitle(title)
    return figure, [figure.add_subplot(1, count, position + 1) for position in range(count)]


def add_legend_below(figure: Figure) -> None:
    """Put the legend of all panels below them, with each label once. Make room for it, and set the margins.

    The margins are fixed, because an automatic layout would double the time that a report takes.
    """
    handle_by_label: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            handle_by_label.setdefault(label, handle)

    width = figure.get_figwidth()
    columns = _legend_columns(list(handle_by_label), width)
    legend_height = _LEGEND_ROW_INCHES * math.ceil(len(handle_by_label) / columns)
    height = _HEIGHT_INCHES + legend_height
    figure.set_figheight(height)
    figure.subplots_adjust(
        left=(_MARGIN_INCHES + 0.1) / width,
        right=1 - (_MARGIN_INCHES + 0.1) / width,
        bottom=(_MARGIN_INCHES + legend_height) / height,
        top=1 - _MARGIN_INCHES / height,
        wspace=0.45,
    )
    if handle_by_label:
        handles = list(handle_by_label.values())
        figure.legend(handles, list(handle_by_label), loc="lower center", ncols=columns, markerscale=0.8)


def _legend_columns(labels: list[str], figure_width: float) -> int:
    """Return the most columns in which these labels fit the figure."""
    for count in range(_MAX_LEGEND_COLUMNS, 1, -1):
        columns = np.array_split([len(label) for label in labels], count)
        characters = sum(column.max(initial=0) for column in columns)
        if characters * _LEGEND_CHARACTER_INCHES + count * _LEGEND_HANDLE_INCHES <= figure_width:
            return count
    return 1
