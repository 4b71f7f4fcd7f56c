"""TTε as the figures show it, on one range for all the figures of an instance.

A point at which no read succeeded has no TTε, but only a lower bound on it.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.report.style import set_plain_log_ticks
from alf_ray._analysis.results import Results, ScoredPoint

_RANGE_WITHOUT_VALUES = (1.0, 10.0)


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


def tte_range(results: Results, instance: str, with_lower_bounds: bool = False) -> tuple[float, float]:
    """Return the least and the greatest TTε on the instance, fresh reads included. They are at least 2× apart."""
    points = []
    for study in results.studies_of(instance):
        points += results.candidate_points(study)
        remeasured = fresh_reads.fresh_point_of(results, study)
        if remeasured:
            points.append(remeasured)

    value_of = tte_or_lower_bound if with_lower_bounds else tte_of
    values = [value for value in map(value_of, points) if value]
    if not values:
        return _RANGE_WITHOUT_VALUES
    least = min(values)
    return least, max(max(values), 2 * least)


def set_tte_axis(axes: Axes, results: Results, instance: str) -> None:
    """Make the y axis a log axis over the instance's range of TTε, with a margin."""
    least, greatest = tte_range(results, instance, with_lower_bounds=True)
    axes.set(yscale="log", ylim=(least / 1.5, greatest * 2))
    set_plain_log_ticks(axes.yaxis)
