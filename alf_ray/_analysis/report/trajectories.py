"""The trajectories on a map. A trajectory is the path of one trial that goes step by step, as those of the ALM do.

Each study's best trajectory is a thick line in its strategy's colour. The next best get other colours, and the rest are
thin grey lines.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from alf_ray._analysis.report.colours import MARKERS, colours_other_than, strategy_style
from alf_ray._analysis.report.panels import Places
from alf_ray._analysis.report.style import safe_label, value_text
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._analysis.starts import START_COLUMNS, start_text
from alf_ray._qubo.setting import mean_weight
from alf_ray._samplers.point import Study
from alf_ray._samplers.sampler import OPTION_PREFIX
from alf_ray._samplers.score import best_first_key

_MAX_COLOURED = 7  # More cannot be told apart. The best of each study has a colour even beyond this number.


class Trajectory(NamedTuple):
    steps: list[ScoredPoint]  # It is never empty.
    best: ScoredPoint


class _Line(NamedTuple):
    """A trajectory that has a colour and an entry in the legend."""

    places: Places
    label: str
    colour: str
    is_best: bool


class Overlay(NamedTuple):
    """The trajectories of one map."""

    coloured: list[_Line]
    grey: list[Places]


def ranked_trajectories(results: Results, study: Study) -> list[Trajectory]:
    """Return the study's trajectories: first that of the recommended point, and then the others by their best point."""
    steps_by_trial = defaultdict(list)
    for point in results.candidate_points(study):
        steps_by_trial[point.request.trial].append(point)
    recommended = results.recommended_entry(study)
    sign = results.targets[study.instance].sign

    def ranking_key(trajectory: Trajectory) -> tuple[float, ...]:
        is_recommended = any(point.entry is recommended for point in trajectory.steps)
        return not is_recommended, *best_first_key(trajectory.best.score, sign)

    trajectories = [Trajectory(steps, results.best(steps) or steps[-1]) for steps in steps_by_trial.values()]
    return sorted(trajectories, key=ranking_key)


def places_of(points: list[ScoredPoint]) -> Places:
    """Return the points' λ as x and their μ as y. A weight that differs between constraints is taken at its mean."""
    settings = [point.request.setting for point in points]
    return Places(
        x=np.array([mean_weight(setting.lambda_) for setting in settings]),
        y=np.array([mean_weight(setting.mu) for setting in settings]),
    )


def overlay_of(results: Results, studies: list[Study]) -> Overlay:
    """Return the trajectories of these studies, each with its colour and its label if it gets them."""
    coloured = []
    others_with_rank: list[tuple[int, Trajectory]] = []
    for study in studies:
        best, *others = ranked_trajectories(results, study)
        label = _label(results, best)
        if others:
            label += " (best)"
        colour = strategy_style(results.store.settings, study.strategy).colour
        coloured.append(_Line(places_of(best.steps), label, colour, is_best=True))
        others_with_rank.extend(enumerate(others))

    others_with_rank.sort(key=lambda pair: pair[0])  # so that the studies take turns
    spare_colours = colours_other_than({line.colour for line in coloured})
    grey = []
    for _, trajectory in others_with_rank:
        places = places_of(trajectory.steps)
        if len(coloured) < _MAX_COLOURED:
            coloured.append(_Line(places, _label(results, trajectory), spare_colours.pop(0), is_best=False))
        else:
            grey.append(places)
    return Overlay(coloured, grey)


def _label(results: Results, trajectory: Trajectory) -> str:
    """Return the trajectory's strategy, its start, and its other params."""
    request = trajectory.best.request
    words = [safe_label(request.study.strategy, 20) + results.repeat_text(request.study)]
    start = start_text(results.store, request)
    if start:
        words.append(start)
    for key, value in request.params.items():
        if not start or key not in START_COLUMNS:
            words.append(f"{safe_label(key.removeprefix(OPTION_PREFIX), 20)}={value_text(value)}")
    return " ".join(words)


def plot(axes: Axes, overlay: Overlay, on_cells: bool) -> None:
    """Plot each trajectory as a line. One that has a colour ends in a large marker."""
    for index, line in enumerate(overlay.coloured):
        width = 2.6 if line.is_best else 1.2
        style: dict[str, Any] = {"color": line.colour, "linewidth": width, "marker": MARKERS[index % len(MARKERS)]}
        layer = 2.5 if line.is_best else 2.2  # Lines pass under the coloured dots, and their ends lie on top.
        halo = [withStroke(linewidth=width + 1.4, foreground="white")]
        if on_cells:
            step_size = width + 2
            end_style: dict[str, Any] = {"markersize": width + 6, "markeredgecolor": "white"}
        else:  # Each step already is a coloured dot, which must show through the last marker.
            step_size = 0
            end_size = 18 if line.is_best else 10  # The best must also go round the star.
            end_style = {"markersize": end_size, "markerfacecolor": "none", "markeredgewidth": width}
        x, y = line.places
        axes.plot(x, y, markersize=step_size, path_effects=halo, zorder=layer, **style)
        axes.plot(x[-1:], y[-1:], label=line.label, zorder=layer + 2, **style, **end_style)

    if overlay.grey:
        paths = [np.column_stack(places) for places in overlay.grey]
        lines = LineCollection(paths, colors="0.6", linewidths=0.5, zorder=1.5, label=f"{len(paths):,} more")
        axes.add_collection(lines, autolim=False)


def caption(overlay: Overlay, on_cells: bool) -> str:
    """Return the sentences that explain the trajectories, each after a space."""
    if not overlay.coloured:
        return ""
    text = " A trajectory ends at its large marker."
    if on_cells:
        text += " It may leave the grid."
    if overlay.grey or not all(line.is_best for line in overlay.coloured):
        text += " A thick line is the best of its strategy: the one with the recommended point."
    if overlay.grey:
        text += " The next best have colours too, and the others are grey."
    return text
