"""TTε as the figures show it, on one range for all the figures of an instance.

A point at which no read succeeded has no TTε, but only a lower bound on it. A *partial* point has only the reads of
an early rung, so its TTε is rough.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.report.style import set_plain_log_ticks
from alf_ray._analysis.results import Results, ScoredPoint

# The keywords of `Axes.scatter` for a partial point with a value, and for one without.
PARTIAL_DIAMOND: dict[str, Any] = {"marker": "D", "s": 14, "linewidths": 0.6}
PARTIAL_CROSS: dict[str, Any] = {"marker": "x", "s": 14, "linewidths": 0.8, "color": "0.55"}

_RANGE_WITHOUT_VALUES = (1.0, 10.0)
_CROSS_HEIGHT = 0.97  # as a share of the panel's height


class PartialLabels(NamedTuple):
    no_success: str
    rough: str


class TteIntervals(NamedTuple):
    """The TTε of several points, with its 95% interval. An undefined value is NaN."""

    tte: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def succeeded(self) -> np.ndarray:
        """The mask of the points that have a TTε."""
        return np.isfinite(self.tte)


def tte_intervals(points: Iterable[ScoredPoint]) -> TteIntervals:
    tte, low, high = np.array([point.score.tte for point in points], dtype=float).T
    return TteIntervals(tte, low, high)


def tte_of(point: ScoredPoint) -> float | None:
    """Return the point's TTε, or None if no read succeeded."""
    tte, _low, _high = point.score.tte
    return tte


def tte_or_lower_bound(point: ScoredPoint) -> float | None:
    tte, low, _high = point.score.tte
    return tte or low


def tte_title(results: Results, point: ScoredPoint) -> str:
    """Return the title of an axis or a panel of TTε, in the unit of this point."""
    return f"TTε at ε = {results.epsilon:g} ({point.score.unit})"


def partial_mask(points: list[ScoredPoint]) -> np.ndarray:
    return np.array([point.request.partial for point in points], dtype=bool)


def partial_labels(points: list[ScoredPoint]) -> PartialLabels:
    """Return what a legend calls the partial points among these."""
    cause = "pruned or unfinished" if any(point.request.awaits_reads for point in points) else "pruned"
    return PartialLabels(no_success=f"{cause}, no success", rough=f"{cause}, rough value")


def plot_partial_points(axes: Axes, x: np.ndarray, points: list[ScoredPoint], colour: str) -> None:
    """Plot the partial points among these against an axis of TTε, with a legend.

    One without a success is a cross at the top. The lower bound from so few reads would look like a good TTε.
    """
    is_partial = partial_mask(points)
    if not is_partial.any():
        return
    labels = partial_labels(points)
    intervals = tte_intervals(points)
    rough = is_partial & intervals.succeeded
    if rough.any():
        axes.vlines(x[rough], intervals.low[rough], intervals.high[rough], color=colour, linewidth=0.6, alpha=0.5)
        style: dict[str, Any] = PARTIAL_DIAMOND | {"facecolors": "white", "edgecolors": colour, "zorder": 2.5}
        axes.scatter(x[rough], intervals.tte[rough], label=labels.rough, **style)
    failed = x[is_partial & ~intervals.succeeded]
    if len(failed):
        heights = np.full(len(failed), _CROSS_HEIGHT)
        transform = axes.get_xaxis_transform()
        axes.plot(failed, heights, "x", color="0.55", markersize=4, transform=transform, label=labels.no_success)
    axes.legend(loc="best", fontsize=8, frameon=True)


def tte_colour_range(results: Results, instance: str) -> tuple[float, float]:
    """Return the ends of the instance's colour scale. Partial points count only if no other had a success."""
    successful = [point for point in _points_of(results, instance) if point.tte]
    whole = [point for point in successful if not point.request.partial]
    return _range_of(point.tte for point in whole or successful)


def set_tte_axis(axes: Axes, results: Results, instance: str) -> None:
    """Make the y axis a log axis over the instance's TTε and lower bounds, with a margin."""
    points = _points_of(results, instance)
    least, greatest = _range_of(point.tte if point.request.partial else tte_or_lower_bound(point) for point in points)
    axes.set(yscale="log", ylim=(least / 1.5, greatest * 2))
    set_plain_log_ticks(axes.yaxis)


def _points_of(results: Results, instance: str) -> list[ScoredPoint]:
    """Return the points of the instance's searches, and their recommendations on fresh reads."""
    points = []
    for study in results.studies_of(instance):
        points += results.candidate_points(study)
        remeasured = fresh_reads.fresh_point_of(results, study)
        if remeasured:
            points.append(remeasured)
    return points


def _range_of(ttes: Iterable[float | None]) -> tuple[float, float]:
    """Return the least and the greatest of these values, at least 2× apart."""
    values = [value for value in ttes if value]
    if not values:
        return _RANGE_WITHOUT_VALUES
    least = min(values)
    return least, max(max(values), 2 * least)
