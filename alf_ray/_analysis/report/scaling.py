"""The figure of the median TTε against the size of the instance, with the fitted slope."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from alf_ray._analysis.report.colours import StrategyStyle, strategy_style
from alf_ray._analysis.report.files import safe_name
from alf_ray._analysis.report.style import Drawing, add_legend_beside, safe_label, set_plain_log_ticks, set_ticks_at
from alf_ray._analysis.results import Results
from alf_ray._analysis.scaling import Scaling, floor_warning, scalings

_MAX_GROUPS = 12
_CAPTION = (
    "The median TTε of the tuned setting at each size, on fresh reads. The line is the least-squares fit of log TTε on "
    "log variables, and the legend has its slope with a 95% interval. A size is left out where half or more of its "
    "instances had no success."
)


def draw(results: Results) -> Iterator[Drawing]:
    """Yield a figure for each group of instances that has several sizes, and a success to show."""
    scalings_by_group = defaultdict(list)
    for scaling in scalings(results):
        scalings_by_group[scaling.group].append(scaling)

    for group, group_scalings in list(scalings_by_group.items())[:_MAX_GROUPS]:
        if any(scaling.instances for scaling in group_scalings):
            yield _draw_group(results, group, group_scalings)


def _draw_group(results: Results, group: str, group_scalings: list[Scaling]) -> Drawing:
    """Draw one group's figure. It has a `Scaling` for each strategy."""
    figure = Figure(figsize=(10, 4.6))
    figure.subplots_adjust(left=0.1, bottom=0.12, right=0.64, top=0.92)
    axes = figure.add_subplot(xscale="log", yscale="log", title=f"{safe_label(group)}: TTε against size")
    sizes: set[int] = set()
    for scaling in group_scalings:
        _plot_strategy(axes, scaling, strategy_style(results.store.settings, scaling.strategy))
        sizes.update(instance.variables for instance in scaling.instances)

    unit = "sweeps" if results.in_sweeps else "s"
    axes.set(xlabel="Variables", ylabel=f"Median TTε ({unit})")
    set_ticks_at(axes.xaxis, sorted(sizes))
    set_plain_log_ticks(axes.yaxis)
    add_legend_beside(axes)

    warning = floor_warning(group_scalings)
    caption = f"{_CAPTION} {warning}" if warning else _CAPTION
    return Drawing(f"scaling-{safe_name(group)}", figure, caption)


def _plot_strategy(axes: Axes, scaling: Scaling, style: StrategyStyle) -> None:
    """Plot the strategy's median TTε at each size, and the fitted line if there is one."""
    sizes = np.unique([instance.variables for instance in scaling.instances])
    medians = []
    for size in sizes:
        ttes = [instance.tte for instance in scaling.instances if instance.variables == size]
        medians.append(np.median(ttes))
    axes.plot(sizes, medians, linestyle="", color=style.colour, marker=style.marker, label=_legend_text(scaling))

    slope = scaling.slope
    if slope.exponent is not None and slope.intercept is not None:
        fitted = np.exp(slope.intercept + slope.exponent * np.log(sizes))
        axes.plot(sizes, fitted, color=style.colour, linewidth=1.1)


def _legend_text(scaling: Scaling) -> str:
    """Return the strategy's name and slope, such as "grid: 1.8 (1.2 to 2.4)"."""
    slope = scaling.slope
    text = "too few solved" if slope.exponent is None else f"{slope.exponent:.1f}"
    if slope.exponent_low is not None and slope.exponent_high is not None:
        text += f" ({slope.exponent_low:.1f} to {slope.exponent_high:.1f})"
    if scaling.floor:
        text += ", floor"
    return f"{safe_label(scaling.strategy, 20)}: {text}"
