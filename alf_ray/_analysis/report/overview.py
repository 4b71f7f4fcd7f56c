"""Figures across instances: a performance profile, and the median TTε against the cost of the search."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from alf_ray._analysis.curves import by_strategy, cost_curve
from alf_ray._analysis.leaderboard import Leaderboard
from alf_ray._analysis.report.colours import looks
from alf_ray._analysis.report.style import Drawn, label, legend_beside, plain_log_ticks
from alf_ray._analysis.results import Results

_MOST_BANDS = 5  # more hide each other


def draw(results: Results, board: Leaderboard) -> Iterator[Drawn]:
    if board.instances > 1 and board.rows[0]["solved"]:
        yield _profile(results, board)
        yield _costs(results, board)


def _axes(title: str) -> tuple[Figure, Any]:
    figure = Figure((10, 4.6))
    figure.subplots_adjust(0.1, 0.12, 0.7, 0.92)
    return figure, figure.add_subplot(xscale="log", title=title)


def _profile(results: Results, board: Leaderboard) -> Drawn:
    least = {name: min(own[name] for own in board.figures.values() if name in own) for name in board.leaders}
    ratios = {
        strategy: np.sort([tte / least[name] for name, tte in own.items()]) for strategy, own in board.figures.items()
    }
    end = 2 * max(own.max(initial=2) for own in ratios.values())
    figure, axes = _axes(f"Performance profile over {board.instances:,} instances")
    for strategy, own in ratios.items():
        look: dict[str, Any] = looks(results.store.settings)[strategy]
        shares = np.concatenate([[0], np.arange(1, len(own) + 1), [len(own)]]) / board.instances
        marked = list(range(1, len(own) + 1, 1 + len(own) // 8)) or [-1]
        name = label(strategy, 24) + " (no success)" * (not len(own))
        axes.plot([1, *own, end], shares, drawstyle="steps-post", markevery=marked, markersize=5, label=name, **look)
    axes.set(xlim=(0.9, end * 1.1), ylim=(-0.03, 1.03), xlabel="Factor over the instance's lowest TTε")
    axes.set_ylabel("Share of instances solved within that factor")
    plain_log_ticks(axes.xaxis)
    legend_beside(axes)
    caption = (
        "Performance profile, on fresh reads. A curve's height at 1 is the share of instances on which the strategy "
        "was fastest, and at its right end the share that it solved. Repeats enter by their geometric mean."
    )
    return Drawn("profile", figure, caption)


def _costs(results: Results, board: Leaderboard) -> Drawn:
    figure, axes = _axes(f"Result against cost, over {board.instances:,} instances")
    for strategy, studies in by_strategy(board).items():
        look: dict[str, Any] = looks(results.store.settings)[strategy]
        cost, (low, median, high), succeeded = cost_curve(results, board, studies)
        fill = "full" if succeeded[-1] else "none"
        if len(board.rows) <= _MOST_BANDS:
            axes.fill_between(cost, low, high, step="post", color=look["color"], alpha=0.12, linewidth=0)
        axes.plot(cost, median, ":", drawstyle="steps-post", color=look["color"], linewidth=1.2)
        axes.plot(cost[succeeded], median[succeeded], drawstyle="steps-post", color=look["color"])
        axes.plot(cost[-1:], median[-1:], linestyle="", fillstyle=fill, markersize=7, label=label(strategy, 24), **look)
    axes.set(yscale="log", xlabel=f"Cost of the search ({board.unit}, all reads)")
    axes.set_ylabel(f"Median of the best TTε so far ({board.unit})")
    plain_log_ticks(axes.xaxis)
    plain_log_ticks(axes.yaxis)
    legend_beside(axes)
    caption = (
        "The median over each strategy's studies, on the searches' own reads. Independent trials count at their "
        "expected cost in a random order. A study with no success yet counts as "
        "the slowest result on its instance. Where half or more have none, the line is dotted and the marker open."
    ) + " The band holds the middle half." * (len(board.rows) <= _MOST_BANDS)
    return Drawn("cost", figure, caption)
