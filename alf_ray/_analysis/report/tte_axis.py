"""One range of TTε for all the figures of an instance."""

from typing import Any

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.report.style import plain_log_ticks
from alf_ray._analysis.results import Results


def tte_range(results: Results, instance: str, bounds: bool = False) -> tuple[float, float]:
    """With `bounds`, it takes in the lower bounds of points that had no success."""
    studies = results.of(instance)
    points = [
        point for study in studies for point in [*results.rivals(study), fresh_reads.fresh(results, study)] if point
    ]
    values = [value for point in points if (value := point.score.tte[0] or (bounds and point.score.tte[1]))]
    return (min(values), max(*values, 2 * min(values))) if values else (1.0, 10.0)


def tte_axis(axes: Any, results: Results, instance: str) -> None:
    low, high = tte_range(results, instance, bounds=True)
    axes.set(yscale="log", ylim=(low / 1.5, high * 2))
    plain_log_ticks(axes.yaxis)
