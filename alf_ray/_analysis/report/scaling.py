"""The median TTε against the size of the instance, with the fitted slope."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from alf_ray._analysis.report.colours import looks
from alf_ray._analysis.report.files import safe_name
from alf_ray._analysis.report.style import Drawn, label, legend_beside, plain_log_ticks, tried_ticks
from alf_ray._analysis.results import Results
from alf_ray._analysis.scaling import Scaling, floor_warning, scalings

_GROUPS = 12
_CAPTION = (
    "The median TTε of the tuned setting at each size, on fresh reads. The line is the least-squares fit of log TTε on "
    "log variables, and the legend has its slope with a 95% interval. A size is left out where half or more of its "
    "instances had no success."
)


def draw(results: Results) -> Iterator[Drawn]:
    groups = defaultdict(list)
    for one in scalings(results):
        groups[one.group].append(one)
    for group, every in list(groups.items())[:_GROUPS]:
        if not (sizes := sorted({one.variables for own in every for one in own.instances})):
            continue
        figure = Figure((10, 4.6))
        figure.subplots_adjust(0.1, 0.12, 0.64, 0.92)
        axes = figure.add_subplot(xscale="log", yscale="log", title=f"{label(group)}: TTε against size")
        for own in every:
            _plot(axes, own, looks(results.store.settings)[own.strategy])
        axes.set(xlabel="Variables", ylabel=f"Median TTε ({'sweeps' if results.in_sweeps else 's'})")
        tried_ticks(axes.xaxis, sizes)
        plain_log_ticks(axes.yaxis)
        legend_beside(axes)
        yield Drawn(f"scaling-{safe_name(group)}", figure, f"{_CAPTION} {floor_warning(every) or ''}".strip())


def _plot(axes: Any, own: Scaling, look: dict[str, Any]) -> None:
    sizes = np.unique([one.variables for one in own.instances])
    medians = [np.median([one.tte for one in own.instances if one.variables == size]) for size in sizes]
    exponent, low, high, intercept = own.slope
    text = "too few solved" if exponent is None else f"{exponent:.1f}"
    text += f" ({low:.1f} to {high:.1f})" if low is not None and high is not None else ""
    axes.plot(sizes, medians, linestyle="", label=f"{label(own.strategy, 20)}: {text}{', floor' * own.floor}", **look)
    if exponent is not None and intercept is not None:
        axes.plot(sizes, np.exp(intercept + exponent * np.log(sizes)), color=look["color"], linewidth=1.1)
