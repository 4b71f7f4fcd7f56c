"""TTε against what else a strategy varies: the sweeps, the two temperatures, and the sampler's options."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from alf_ray._analysis.report.colours import looks
from alf_ray._analysis.report.files import safe_name
from alf_ray._analysis.report.style import RECOMMENDED, Drawn, label, plain_log_ticks
from alf_ray._analysis.report.tte_axis import tte_axis
from alf_ray._analysis.results import Results, Scored
from alf_ray._analysis.shapes import axes_of, is_grid
from alf_ray._samplers.point import Study
from alf_ray._samplers.sampler import OPTION

_AXES = {"sweeps": "Sweeps in a read", "hot": "Hot end of the schedule", "cold": "Cold end of the schedule"}
_OPTIONS = 3
_CAPTION = (
    "TTε of the best point at each value, with its 95% interval, on the search's own reads. Grey dots are the other "
    "points. An open triangle is a lower bound, where no read succeeded. The star is the recommended point."
)


def draw(results: Results, studies: list[Study]) -> Iterator[Drawn]:
    """From each strategy's first repeat."""
    for study in studies:
        points = results.rivals(study) if study.repeat == 0 else []
        options = sorted({key for point in points for key in axes_of(point) if key.startswith(OPTION)})[:_OPTIONS]
        for name, keys in [("sweeps", ["sweeps"]), ("temperatures", ["hot", "cold"]), ("options", options)]:
            if varied := [key for key in keys if len({_place(point, key) for point in points} - {None}) > 1]:
                figure = Figure((1 + 5.5 * len(varied), 4))
                figure.subplots_adjust(0.95 / figure.get_figwidth(), 0.13, 0.97, 0.89, wspace=0.08)
                figure.suptitle(f"{label(study.instance, 40)}: {label(study.strategy, 20)}{results.repeat_text(study)}")
                panels = figure.subplots(1, len(varied), sharey=True, squeeze=False)[0]
                for axes, key in zip(panels, varied, strict=True):
                    _panel(axes, results, points, key)
                unit = points[0].score.unit
                panels[0].set_ylabel(f"TTε at ε = {results.epsilon:g} ({unit})")
                tte_axis(panels[0], results, study.instance)
                floor = " The dotted line is one read, the least that TTε can be." * (name == "sweeps")
                yield Drawn(f"{name}-{safe_name(study.strategy)}", figure, _CAPTION + floor)


def _place(point: Scored, key: str) -> float | None:
    """On a log axis."""
    return value if isinstance(value := axes_of(point).get(key), int | float) and value > 0 else None


def _panel(axes: Any, results: Results, points: list[Scored], key: str) -> None:
    groups = defaultdict(list)
    for point in points:
        if value := _place(point, key):
            groups[value].append(point)
    x, best = np.array(sorted(groups)), [results.best(groups[value]) for value in sorted(groups)]
    tte, low, high = np.array([point.score.tte for point in best if point], dtype=float).T
    known = np.isfinite(tte)
    axes.set(xscale="log", yscale="log", xlabel=_AXES.get(key) or label(key.removeprefix(OPTION)))
    others = [(value, p.score.tte[0]) for value, group in groups.items() for p in group if p.score.tte[0]]
    axes.plot(*np.reshape(others, (-1, 2)).T, ".", color="0.75", markersize=4)
    # A line suits a grid. Among picked points it would join settings that differ in all else.
    study = points[0].request.study
    exhaustive, colour = (
        is_grid(points),
        looks(results.store.settings)[study.strategy]["color"],
    )
    axes.plot(x, tte, "o-" if exhaustive else "o", color=colour, markersize=6 if exhaustive else 4)
    axes.vlines(x[known], low[known], high[known], color=colour, linewidth=1.2 if exhaustive else 0.6)
    axes.plot(x[~known], low[~known], "^", color="0.4", fillstyle="none")
    for point in points:
        if point.entry is results.recommended(study) and (value := _place(point, key)):
            axes.plot(value, point.score.tte[0] or point.score.tte[1], **RECOMMENDED)
    if key == "sweeps":
        axes.plot(x, x, ":", color="0.4", linewidth=1)
    plain_log_ticks(axes.xaxis)
