"""Incumbent traces, penalty against augmented Lagrangian."""

import textwrap
from collections.abc import Iterator

from matplotlib.figure import Figure

from alf_ray._analysis.report.colours import MARKERS, looks
from alf_ray._analysis.report.style import Drawn, label, legend_beside, plain_log_ticks
from alf_ray._analysis.results import Results, Scored
from alf_ray._analysis.rows import describe
from alf_ray._qubo.setting import is_penalty


def draw(results: Results, instance: str, points: list[Scored]) -> Iterator[Drawn]:
    optimum = results.targets[instance].optimum
    traces = [(point, results.store.log.point(point.entry).reads.trace) for point in points]
    traces = [(point, trace[2 * trace[:, 1] >= trace[-1, 1]]) for point, trace in traces if trace[:, 1].any()]
    if not traces or not optimum:
        return
    target, usual_sweeps = results.targets[instance], results.store.instances[instance].sweeps
    threshold = 1 + target.sign * target.epsilon * (1 if optimum > 0 else -1)
    figure = Figure((13, 4.2))
    figure.subplots_adjust(0.06, 0.13, 0.72, 0.9, wspace=0.08)
    figure.suptitle(f"{label(instance)}: incumbents", x=0.39)
    left, right = figure.subplots(1, 2, sharey=True)
    left.set(xscale="log", xlabel="Sweeps into the read (log scale)", ylabel="Best feasible objective so far ÷ f*")
    right.set(xlabel="Sweeps into the read")
    for axes in (left, right):
        for index, (point, trace) in enumerate(traces):
            sweep, mean, deviation = trace[:, 0], trace[:, 2] / optimum, trace[:, 3] / abs(optimum)
            study, penalty = point.request.study, is_penalty(point.request.setting)
            colour = looks(results.store.settings)[study.strategy]["color"]
            name = f"{label(study.strategy, 20)}{results.repeat_text(study)}: {'penalty' if penalty else 'ALF'} "
            name = textwrap.fill(name + describe(point.request.setting, usual_sweeps), 42)
            marked = {
                "marker": MARKERS[index],
                "markersize": 4,
                "markevery": 1 + len(sweep) // 6,
            }  # tells apart one strategy's
            axes.plot(sweep, mean, "--" if penalty else "-", color=colour, label=name, **marked)
            axes.fill_between(sweep, mean - deviation, mean + deviation, color=colour, alpha=0.15, linewidth=0)
        axes.axhline(threshold, color="0.4", linestyle=":", linewidth=1, label=f"ε = {target.epsilon:g}")
    plain_log_ticks(left.xaxis)
    legend_beside(right)
    caption = (
        "Incumbents. ALF is the augmented Lagrangian function, with λ ≠ 0. "
        "Mean and one standard deviation over the reads that have met a feasible state, from when half have. "
        "TTε counts a read's final state, which can be worse than its incumbent."
    )
    yield Drawn("traces", figure, caption)
