"""Best-so-far TTε against what the search has cost."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.expected_costs import expected_progress
from alf_ray._analysis.report.colours import looks
from alf_ray._analysis.report.style import Drawn, label, legend_beside, plain_log_ticks
from alf_ray._analysis.report.tte_axis import tte_axis
from alf_ray._analysis.results import Results
from alf_ray._samplers.point import Study


def draw(results: Results, studies: list[Study]) -> Iterator[Drawn]:
    in_sweeps = results.in_sweeps
    curves = {study: expected_progress(results, study, "sweeps" if in_sweeps else "seconds") for study in studies}
    if not any(curves.values()):
        return
    figure = Figure((10, 4.2))
    figure.subplots_adjust(0.1, 0.13, 0.66, 0.9)
    axes = figure.add_subplot(xscale="log", yscale="log")
    axes.set_title(f"{label(studies[0].instance)}: result against cost", fontsize="large")
    axes.set_xlabel("Cost of the search (sweeps, all reads)" if in_sweeps else "Cost of the search (s)")
    axes.set_ylabel(f"Best TTε so far ({'sweeps' if in_sweeps else 's'})")
    for strategy in dict.fromkeys(study.strategy for study in studies):
        colour, marker = looks(results.store.settings)[strategy].values()
        own = [study for study in studies if study.strategy == strategy and curves[study]]
        name = label(strategy, 26) + ("" if own else " (no success)")
        axes.plot([], [], color=colour, marker=marker, linestyle="-" if own else "", label=name)
        for study in own:
            cost = [step.cost for step in curves[study]]
            tte = [step.tte for step in curves[study]]
            axes.plot(cost, tte, color=colour, marker=".", drawstyle="steps-post", alpha=0.8)
            if (fresh := fresh_reads.fresh(results, study)) and (again := fresh.score.tte[0]):
                axes.plot(cost[-1], again, color=colour, marker=marker, markersize=8, markeredgecolor="white")
    axes.plot([], [], "o", color="0.5", markersize=8, label="large: on fresh reads")
    low, high = axes.get_xlim()
    if high < 3 * low:  # or the axis may get a single tick
        axes.set_xlim(low / 1.5, high * 2)
    plain_log_ticks(axes.xaxis)
    tte_axis(axes, results, studies[0].instance)
    legend_beside(axes)
    caption = (
        "Result against cost. One line per study, and so per repeat, from its first success, on the search's "
        "own reads. Independent trials count at their expected cost in a random order. The large marker is its "
        "recommendation measured again on fresh seeds."
    )
    yield Drawn("cost", figure, caption)
