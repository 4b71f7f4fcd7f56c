"""A grid that varies only μ or only λ: curves say more than a map one cell wide."""

import numpy as np
from matplotlib.figure import Figure

from alf_ray._analysis.report.colours import looks
from alf_ray._analysis.report.style import RECOMMENDED, tried_ticks
from alf_ray._analysis.report.tte_axis import tte_axis
from alf_ray._analysis.results import Results, Scored
from alf_ray._qubo.setting import mean
from alf_ray._text import number


def figure(results: Results, points: list[Scored], names: list[str], title: str) -> tuple[Figure, str]:
    """`names` are those of TTε, feasibility and mean violation."""
    along_mu = len({mean(point.request.setting.mu) for point in points}) > 1
    places = [mean(point.request.setting.mu if along_mu else point.request.setting.lambda_) for point in points]
    x, scores = np.sort(places), [points[i].score for i in np.argsort(places)]
    setting = points[0].request.setting
    fixed = f"λ = {number(mean(setting.lambda_))}" if along_mu else f"μ = {number(mean(setting.mu))}"

    drawn = Figure((13, 3.9))
    drawn.subplots_adjust(0.08, 0.14, 0.98, 0.87, wspace=0.3)
    drawn.suptitle(f"{title}, {fixed}")
    panels = drawn.subplots(1, 3, sharex=True)
    tte, low, high = np.array([score.tte for score in scores], dtype=float).T
    known = np.isfinite(tte)
    study = points[0].request.study
    colour = looks(results.store.settings)[study.strategy]["color"]
    panels[0].plot(x[known], tte[known], "o", color=colour)
    panels[0].vlines(x[known], low[known], high[known], color=colour)
    panels[0].plot(x[~known], low[~known], "^", color="0.5", fillstyle="none")
    for place, point in zip(places, points, strict=True):
        if point.entry is results.recommended(study):
            panels[0].plot(place, point.score.tte[0] or point.score.tte[1], **RECOMMENDED)
    tte_axis(panels[0], results, study.instance)
    panels[1].plot(x, [score.feasibility for score in scores], ".-", color=colour)
    panels[1].set_ylim(-0.03, 1.03)
    panels[2].plot(x, [score.mean_violation for score in scores], ".-", color=colour)
    panels[2].axhline(0, color="0.5", linewidth=0.8)
    for axes, name in zip(panels, names, strict=True):
        axes.set(xlabel="μ" if along_mu else "λ", ylabel=name, xscale="log" if 0 < 20 * x[0] < x[-1] else "linear")
        tried_ticks(axes.xaxis, np.unique(x).tolist())
    return drawn, (
        "TTε with its 95% interval. An open triangle is a lower bound, where no read succeeded. "
        "The star is the recommended point."
    )
