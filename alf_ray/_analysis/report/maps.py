"""TTε, feasibility and mean violation over (λ, μ), with trajectories on top."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from alf_ray._analysis.report import lines
from alf_ray._analysis.report.colours import MARKERS, looks
from alf_ray._analysis.report.files import safe_name
from alf_ray._analysis.report.style import RECOMMENDED, Drawn, label, plain_log_ticks, tried_ticks
from alf_ray._analysis.report.tte_axis import tte_range
from alf_ray._analysis.results import Results, Scored
from alf_ray._analysis.shapes import axes_of, is_grid, is_path
from alf_ray._qubo.setting import mean
from alf_ray._samplers.point import Study
from alf_ray._samplers.sampler import OPTION
from alf_ray._strategies.picks import picked
from alf_ray._text import number

_TRAJECTORIES = len(MARKERS)
_SYMBOLS = {"mu0": "μ⁰", "alpha": "α"}
_HALO = [withStroke(linewidth=3, foreground="white")]
Paths = list[tuple[str, list[Scored]]]


def draw(results: Results, studies: list[Study]) -> Iterator[Drawn]:
    """One figure for each strategy of an instance, from its first repeat."""
    store = results.store
    firsts = [study for study in studies if study.repeat == 0 and results.rivals(study)]
    walkers = [s for s in firsts if is_path(results.rivals(s)) and not picked(store.strategy(s))]
    covered: set[Study] = set()
    for study in [*(s for s in firsts if s not in walkers), *walkers]:
        points = results.rivals(study)
        if study in covered or (len(points) < 4 and study not in walkers):
            continue
        formulation = store.settings.formulation_of(store.strategy(study))
        over = [s for s in walkers if store.settings.formulation_of(store.strategy(s)) == formulation]
        title = f"{label(study.instance)}: {label(study.strategy)}{results.repeat_text(study)}"
        gridded = is_grid(points)
        if gridded and (best := results.best(points)):  # one map, at the best point's schedule
            schedule = _schedule(best)
            points = [point for point in points if _schedule(point) == schedule]
            title += "".join(f", {label(key.removeprefix(OPTION))} = {_text(value)}" for key, value in schedule.items())
            if len(points) < 4:
                continue
        flat = gridded and min(len(np.unique(values)) for values in _place(points)) == 1
        over = over if gridded and not flat else [study] if study in walkers else []
        covered.update(over)
        if flat:
            figure, caption = lines.figure(results, points, [panel[0] for panel in _panels(results, points)], title)
        else:
            figure, caption = _figure(results, points, _paths(results, over), title, gridded)
        caption += " It shows the schedule of the grid's best point." * (len(points) < len(results.rivals(study)))
        yield Drawn(f"map-{safe_name(study.strategy)}", figure, caption)


def _schedule(point: Scored) -> dict[str, Any]:
    return {key: value for key, value in axes_of(point).items() if key not in ("mu", "lambda")}


def _text(value: Any) -> str:
    return label(value, 20) if isinstance(value, str) else number(value)


def _paths(results: Results, studies: list[Study]) -> Paths:
    paths: dict[str, list[Scored]] = {}  # Optuna may pick the same start twice
    for study in studies:
        trials = defaultdict(list)
        for point in results.rivals(study):
            trials[point.request.trial].append(point)
        for steps in trials.values():
            params = steps[0].request.params.items()
            start = "".join(f" {_SYMBOLS.get(key, key)}={_text(value)}" for key, value in params)
            paths.setdefault(label(study.strategy, 20) + results.repeat_text(study) + start, steps)
    return list(paths.items())


def _place(points: list[Scored]) -> tuple[np.ndarray, np.ndarray]:
    settings = [point.request.setting for point in points]
    return np.array([mean(s.lambda_) for s in settings]), np.array([mean(s.mu) for s in settings])


def _equal_cells(axes: Any, which: str, tried: np.ndarray) -> np.ndarray:
    """Scale an axis so that each value that was tried gets a cell of the same size. Returns the cells' edges."""
    far = 1e6  # cells, so that a trajectory can leave the grid
    values = np.concatenate(
        [[tried[0] - far * (tried[1] - tried[0])], tried, [tried[-1] + far * (tried[-1] - tried[-2])]]
    )
    cells = np.concatenate([[-far], np.arange(len(tried)), [len(tried) - 1 + far]])
    functions = partial(np.interp, xp=values, fp=cells), partial(np.interp, xp=cells, fp=values)
    getattr(axes, f"set_{which}scale")("function", functions=functions)
    return np.interp(np.arange(len(tried) + 1) - 0.5, cells, values)


def _panels(results: Results, points: list[Scored]) -> list[tuple[str, np.ndarray, Any, str]]:
    tte = np.array([point.score.tte[0] for point in points], dtype=float)
    violation = np.array([point.score.mean_violation for point in points])
    unit = points[0].score.unit
    scale = LogNorm(*tte_range(results, points[0].request.study.instance))
    # A few extreme points, as at μ = 0, would leave all others the same colour.
    spread = float(np.quantile(abs(violation), 0.9)) or float(abs(violation).max()) or 1.0
    return [
        (f"TTε at ε = {results.epsilon:g} ({unit})", tte, scale, "viridis_r"),
        (
            "Feasibility (share of reads)",
            np.array([p.score.feasibility for p in points]),
            Normalize(0, 1),
            "cividis",
        ),
        ("Mean violation −⟨r⟩ (constraint units)", violation, CenteredNorm(0, spread), "RdBu_r"),
    ]


def _figure(results: Results, points: list[Scored], paths: Paths, title: str, gridded: bool) -> tuple[Figure, str]:
    lam, mu = _place(points)
    lams, mus = np.unique(lam), np.unique(mu)
    mesh = gridded and len(lams) > 1 and len(mus) > 1 and len(lams) * len(mus) <= 4 * len(points) + 1000
    evenly = len(mus) > 2 and np.allclose(np.diff(mus), mus[1] - mus[0])
    log = bool(mus[0] > 0 and mus[-1] > 20 * mus[0] and not evenly)
    shown, chosen = paths[:_TRAJECTORIES], results.recommended(points[0].request.study)
    legend_rows = -(-(len(shown) + 2) // 4)
    height = 3.9 + 0.22 * legend_rows
    # Fixed margins: an automatic layout would double the time that a report takes.
    figure = Figure((13, height))
    figure.subplots_adjust(0.05, (0.62 + 0.22 * legend_rows) / height, 0.95, 1 - 0.62 / height, wspace=0.42)
    figure.suptitle(title, y=1 - 0.08 / height)
    for index, (name, values, norm, colours) in enumerate(_panels(results, points)):
        axes = figure.add_subplot(1, 3, index + 1, title=name, yscale="log" if log else "linear")
        for symbol, key, axis in [("λ", "lambda_", axes.xaxis), ("μ", "mu", axes.yaxis)]:
            shared = all(isinstance(getattr(point.request.setting, key), float) for point in points)
            axis.set_label_text(symbol if shared else f"{symbol} (mean over constraints)")
        artist: Any
        if mesh:
            cells = np.full((len(mus), len(lams)), np.nan)
            cells[np.searchsorted(mus, mu), np.searchsorted(lams, lam)] = values
            edges = [_equal_cells(axes, which, tried) for which, tried in [("x", lams), ("y", mus)]]
            artist = axes.pcolormesh(*edges, cells, norm=norm, cmap=colours, rasterized=cells.size > 2500)
            axes.set_autoscale_on(False)
            axes.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
        else:
            known = np.isfinite(values)
            axes.scatter(lam[~known], mu[~known], 28, facecolors="none", edgecolors="0.6")
            artist = axes.scatter(
                lam[known], mu[known], 46, values[known], norm=norm, cmap=colours, edgecolors="0.3", zorder=3
            )
        _overlay(axes, results, shown, [point for point in points if point.entry is chosen], dots=mesh)
        if not mesh and len(lams) == 1 and not lams[0]:  # the penalty method alone
            axes.set(xlim=(-1, 1), xticks=[0])
        if mesh:
            tried_ticks(axes.xaxis, lams.tolist())
            tried_ticks(axes.yaxis, mus.tolist())
        elif log:
            plain_log_ticks(axes.yaxis)
        if index == 0 and not np.isfinite(values).any():
            axes.set_title(f"{name}: no read succeeded")
            continue
        bar = figure.colorbar(
            artist, ax=axes, fraction=0.05, pad=0.03, format="%g", extend="both" if index == 2 else "neither"
        )
        if index == 0:
            plain_log_ticks(bar.ax.yaxis)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="lower center", ncols=4)
    caption = "The points over λ and μ. TTε is " + ("blank" if mesh else "an open circle") + " where no read succeeded."
    if shown:
        caption += " A trajectory ends at its large marker." + " It may leave the grid." * mesh
    if len(paths) > len(shown):
        caption += f" The first {len(shown)} of {len(paths)} trajectories are drawn."
    return figure, caption


def _overlay(axes: Any, results: Results, paths: Paths, chosen: list[Scored], dots: bool) -> None:
    axes.axvline(0, color="0.25", linestyle="--", linewidth=1, label="λ = 0 (plain penalty)")
    for index, (name, steps) in enumerate(paths):
        lam, mu = _place(steps)
        look: dict[str, Any] = looks(results.store.settings)[steps[0].request.study.strategy]
        look["marker"] = MARKERS[index]
        axes.plot(lam, mu, **look, markersize=3 * dots, linewidth=1.3, path_effects=_HALO)
        axes.plot(lam[-1:], mu[-1:], **look, markersize=7 if dots else 11, markeredgecolor="white", label=name)
    if chosen:
        axes.plot(*_place(chosen), **RECOMMENDED, label="recommended")
