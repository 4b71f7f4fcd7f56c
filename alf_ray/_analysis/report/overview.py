"""Two figures across all instances: a performance profile, and the median TTε against the cost of the search."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from alf_ray._analysis.curves import CostCurve, cost_curve, studies_by_strategy
from alf_ray._analysis.leaderboard import Leaderboard
from alf_ray._analysis.report.colours import StrategyStyle, strategy_style
from alf_ray._analysis.report.style import Drawing, add_legend_beside, safe_label, set_plain_log_ticks
from alf_ray._analysis.results import Results

_MAX_BANDS = 5  # More would hide each other.
_MAX_MARKERS = 8  # on one curve of the profile
_PROFILE_CAPTION = (
    "Performance profile, on fresh reads. A curve's height at 1 is the share of instances on which the strategy "
    "was fastest, and at its right end the share that it solved. Repeats enter by their geometric mean."
)
_COST_CAPTION = (
    "The median over each strategy's studies, on the searches' own reads. Independent trials count at their "
    "expected cost in a random order. A study with no success yet counts as "
    "the slowest result on its instance. Where half or more have none, the line is dotted and the marker open."
)


def draw(results: Results, board: Leaderboard) -> Iterator[Drawing]:
    """Yield both figures, if there are several instances and the best strategy has solved one."""
    if board.instance_count > 1 and board.rows[0]["solved"]:
        yield _draw_profile(results, board)
        yield _draw_costs(results, board)


def _empty_figure(title: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(10, 4.6))
    figure.subplots_adjust(left=0.1, bottom=0.12, right=0.7, top=0.92)
    return figure, figure.add_subplot(xscale="log", title=title)


def _draw_profile(results: Results, board: Leaderboard) -> Drawing:
    """Draw, for each strategy, the share of instances that it solved within a given factor of the lowest TTε."""
    factors_by_strategy = _factors_over_lowest_tte(board)
    right_end = 2 * max(factors.max(initial=2) for factors in factors_by_strategy.values())

    figure, axes = _empty_figure(f"Performance profile over {board.instance_count:,} instances")
    for strategy, factors in factors_by_strategy.items():
        solved = len(factors)
        # The curve starts at a height of 0, rises by one instance at each factor, and stays level to the right end.
        x = [1, *factors, right_end]
        shares = np.array([0, *range(1, solved + 1), solved]) / board.instance_count
        name = safe_label(strategy, 24)
        if solved:
            marked_vertices = list(range(1, solved + 1, 1 + solved // _MAX_MARKERS))
        else:
            marked_vertices = [-1]
            name += " (no success)"
        style = strategy_style(results.store.settings, strategy)
        axes.plot(
            x,
            shares,
            drawstyle="steps-post",
            color=style.colour,
            marker=style.marker,
            markevery=marked_vertices,
            markersize=5,
            label=name,
        )

    axes.set(xlim=(0.9, right_end * 1.1), ylim=(-0.03, 1.03))
    axes.set_xlabel("Factor over the instance's lowest TTε")
    axes.set_ylabel("Share of instances solved within that factor")
    set_plain_log_ticks(axes.xaxis)
    add_legend_beside(axes)
    return Drawing("profile", figure, _PROFILE_CAPTION)


def _factors_over_lowest_tte(board: Leaderboard) -> dict[str, np.ndarray]:
    """Return, by strategy, its TTε on each instance that it solved, divided by any strategy's lowest. They ascend."""
    lowest_tte = {}
    for instance in board.leaders:
        lowest_tte[instance] = min(ttes[instance] for ttes in board.figures.values() if instance in ttes)

    factors = {}
    for strategy, ttes in board.figures.items():
        factors[strategy] = np.sort([tte / lowest_tte[instance] for instance, tte in ttes.items()])
    return factors


def _draw_costs(results: Results, board: Leaderboard) -> Drawing:
    """Draw, for each strategy, the median of its studies' best TTε so far against their cost."""
    with_bands = len(board.rows) <= _MAX_BANDS
    figure, axes = _empty_figure(f"Result against cost, over {board.instance_count:,} instances")
    for strategy, studies in studies_by_strategy(board).items():
        curve = cost_curve(results, board, studies)
        style = strategy_style(results.store.settings, strategy)
        _plot_cost_curve(axes, curve, safe_label(strategy, 24), style, with_bands)

    axes.set_yscale("log")
    axes.set_xlabel(f"Cost of the search ({board.unit}, all reads)")
    axes.set_ylabel(f"Median of the best TTε so far ({board.unit})")
    set_plain_log_ticks(axes.xaxis)
    set_plain_log_ticks(axes.yaxis)
    add_legend_beside(axes)

    caption = _COST_CAPTION
    if with_bands:
        caption += " The band holds the middle half."
    return Drawing("cost", figure, caption)


def _plot_cost_curve(axes: Axes, curve: CostCurve, name: str, style: StrategyStyle, with_band: bool) -> None:
    """Plot the median as a dotted line, which is overdrawn by a solid one where most studies have had a success."""
    lower_quartile, median, upper_quartile = curve.quartiles
    colour = style.colour
    if with_band:
        axes.fill_between(
            curve.cost, lower_quartile, upper_quartile, step="post", color=colour, alpha=0.12, linewidth=0
        )
    axes.plot(curve.cost, median, ":", drawstyle="steps-post", color=colour, linewidth=1.2)
    axes.plot(curve.cost[curve.succeeded], median[curve.succeeded], drawstyle="steps-post", color=colour)
    axes.plot(
        curve.cost[-1:],
        median[-1:],
        linestyle="",
        color=colour,
        marker=style.marker,
        markersize=7,
        fillstyle="full" if curve.succeeded[-1] else "none",
        label=name,
    )
