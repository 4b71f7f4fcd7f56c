"""The figure of one instance's best TTε so far against what each search has cost."""

from collections.abc import Iterator

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.expected_costs import expected_progress
from alf_ray._analysis.report.colours import strategy_style
from alf_ray._analysis.report.style import Drawing, add_legend_beside, safe_label, set_plain_log_ticks
from alf_ray._analysis.report.tte_axis import set_tte_axis, tte_of
from alf_ray._analysis.results import Results
from alf_ray._analysis.summary import Milestone
from alf_ray._samplers.point import Study
from alf_ray._strategies.pruners import has_rungs_of_reads

_CAPTION = (
    "Result against cost. One line per study, and so per repeat, from its first success, on the search's "
    "own reads. Independent trials count at their expected cost in a random order. The large marker is its "
    "recommendation measured again on fresh seeds."
)
_PRUNING_CAPTION = " Under a pruner every read is paid for, but a point's TTε counts only once it has all its reads."


def draw(results: Results, studies: list[Study]) -> Iterator[Drawing]:
    """Yield the figure for the studies of one instance, unless none of them has had a success."""
    unit = "sweeps" if results.in_sweeps else "seconds"
    curves = {study: expected_progress(results, study, unit) for study in studies}
    if not any(curves.values()):
        return
    instance = studies[0].instance

    figure = Figure(figsize=(10, 4.2))
    figure.subplots_adjust(left=0.1, bottom=0.13, right=0.66, top=0.9)
    axes = figure.add_subplot(xscale="log", yscale="log")
    axes.set_title(f"{safe_label(instance)}: result against cost", fontsize="large")
    if results.in_sweeps:
        axes.set(xlabel="Cost of the search (sweeps, all reads)", ylabel="Best TTε so far (sweeps)")
    else:
        axes.set(xlabel="Cost of the search (s)", ylabel="Best TTε so far (s)")

    for strategy in dict.fromkeys(study.strategy for study in studies):
        successful = [study for study in studies if study.strategy == strategy and curves[study]]
        _add_legend_entry(axes, results, strategy, has_success=bool(successful))
        for study in successful:
            _plot_study(axes, results, study, curves[study])
    axes.plot([], [], "o", color="0.5", markersize=8, label="large: on fresh reads")

    low, high = axes.get_xlim()
    if high < 3 * low:  # So narrow an axis may get only one tick.
        axes.set_xlim(low / 1.5, high * 2)
    set_plain_log_ticks(axes.xaxis)
    set_tte_axis(axes, results, instance)
    add_legend_beside(axes)
    caption = _CAPTION
    if any(has_rungs_of_reads(results.store.strategy(study)) for study in studies):
        caption += _PRUNING_CAPTION
    yield Drawing("cost", figure, caption)


def _add_legend_entry(axes: Axes, results: Results, strategy: str, has_success: bool) -> None:
    """Plot an empty line that stands in the legend for all of the strategy's studies."""
    style = strategy_style(results.store.settings, strategy)
    name = safe_label(strategy, 26)
    if has_success:
        axes.plot([], [], color=style.colour, marker=style.marker, linestyle="-", label=name)
    else:
        has_rungs = has_rungs_of_reads(results.store.settings.strategies[strategy])
        note = "no success with all reads" if has_rungs else "no success"
        axes.plot([], [], color=style.colour, marker=style.marker, linestyle="", label=f"{name} ({note})")


def _plot_study(axes: Axes, results: Results, study: Study, curve: list[Milestone]) -> None:
    """Plot the study's `expected_progress`, and at its final cost the TTε of its fresh reads."""
    style = strategy_style(results.store.settings, study.strategy)
    costs = [step.cost for step in curve]
    ttes = [step.tte for step in curve]
    axes.plot(costs, ttes, color=style.colour, marker=".", drawstyle="steps-post", alpha=0.8)

    remeasured = fresh_reads.fresh_point_of(results, study)
    fresh_tte = tte_of(remeasured) if remeasured else None
    if fresh_tte:
        axes.plot(costs[-1], fresh_tte, color=style.colour, marker=style.marker, markersize=8, markeredgecolor="white")
