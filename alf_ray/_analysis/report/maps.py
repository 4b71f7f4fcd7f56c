"""Which maps an instance gets. A map shows TTε, feasibility and mean violation over (λ, μ); map_layout.py draws it.

A trajectory is the path of one trial of a strategy that goes step by step, such as the ALM. Trajectories are drawn
on top of each grid that has the same formulation. A strategy with no such grid gets a map of its own.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from alf_ray._analysis.report import lines, map_layout
from alf_ray._analysis.report.files import safe_name
from alf_ray._analysis.report.map_layout import Trajectory
from alf_ray._analysis.report.style import Drawing, safe_label
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._analysis.shapes import axes_of, is_grid, is_path
from alf_ray._qubo.setting import mean_weight
from alf_ray._samplers.point import Study
from alf_ray._samplers.sampler import OPTION_PREFIX
from alf_ray._strategies.picks import picked_trial_count
from alf_ray._text import number

_MIN_POINTS = 4  # Fewer are not worth a map, unless they form a trajectory.
_SYMBOLS = {"mu0": "μ⁰", "alpha": "α"}


def draw(results: Results, studies: list[Study]) -> Iterator[Drawing]:
    """Yield the maps for the studies of one instance: at most one for each strategy, from its first repeat."""
    first_repeats = [study for study in studies if study.repeat == 0 and results.candidate_points(study)]
    stepwise = [study for study in first_repeats if _has_trajectories(results, study)]
    others = [study for study in first_repeats if study not in stepwise]

    already_drawn: set[Study] = set()  # as trajectories on a grid
    for study in others + stepwise:
        points = results.candidate_points(study)
        if study in already_drawn or (len(points) < _MIN_POINTS and study not in stepwise):
            continue
        title = f"{safe_label(study.instance)}: {safe_label(study.strategy)}{results.repeat_text(study)}"

        if not is_grid(points):
            trajectories = _trajectories(results, [study]) if study in stepwise else []
            figure, caption = map_layout.lay_out(results, points, trajectories, title, is_grid=False)
            yield Drawing(_file_stem(study), figure, caption)
            continue

        shown_points, schedule = _at_best_schedule(results, points)
        if len(shown_points) < _MIN_POINTS:
            continue
        for key, value in schedule.items():
            title += f", {safe_label(key.removeprefix(OPTION_PREFIX))} = {_value_text(value)}"
        if _varies_both_weights(shown_points):
            overlaid = [other for other in stepwise if _have_same_formulation(results, study, other)]
            already_drawn.update(overlaid)
            trajectories = _trajectories(results, overlaid)
            figure, caption = map_layout.lay_out(results, shown_points, trajectories, title, is_grid=True)
        else:
            panel_titles = [panel.title for panel in map_layout.panels_of(results, shown_points)]
            figure = lines.lay_out(results, shown_points, title, panel_titles)
            caption = lines.CAPTION
        if len(shown_points) < len(points):
            caption += " It shows the schedule of the grid's best point."
        yield Drawing(_file_stem(study), figure, caption)


def _file_stem(study: Study) -> str:
    return f"map-{safe_name(study.strategy)}"


def _has_trajectories(results: Results, study: Study) -> bool:
    """Return whether the study's trials are paths to draw. Where an optimizer picks their starts, they are not."""
    return is_path(results.candidate_points(study)) and not picked_trial_count(results.store.strategy(study))


def _have_same_formulation(results: Results, study: Study, other: Study) -> bool:
    """Return whether μ and λ mean the same in both studies."""
    store = results.store
    return store.settings.formulation_of(store.strategy(study)) == store.settings.formulation_of(store.strategy(other))


def _varies_both_weights(points: list[ScoredPoint]) -> bool:
    mus = {mean_weight(point.request.setting.mu) for point in points}
    lambdas = {mean_weight(point.request.setting.lambda_) for point in points}
    return len(mus) > 1 and len(lambdas) > 1


def _at_best_schedule(results: Results, points: list[ScoredPoint]) -> tuple[list[ScoredPoint], dict[str, Any]]:
    """Return the grid's points that share the schedule of its best point, and that schedule."""
    best = results.best(points)
    if best is None:
        return points, {}
    schedule = _schedule_of(best)
    return [point for point in points if _schedule_of(point) == schedule], schedule


def _schedule_of(point: ScoredPoint) -> dict[str, Any]:
    """Return all that the point's setting gives besides μ and λ: sweeps, temperatures, slack and options."""
    return {key: value for key, value in axes_of(point).items() if key not in ("mu", "lambda")}


def _trajectories(results: Results, studies: list[Study]) -> list[Trajectory]:
    """Return the trials of these studies, each named by its strategy and its starting parameters."""
    by_name: dict[str, Trajectory] = {}
    for study in studies:
        steps_by_trial = defaultdict(list)
        for point in results.candidate_points(study):
            steps_by_trial[point.request.trial].append(point)
        for steps in steps_by_trial.values():
            name = safe_label(study.strategy, 20) + results.repeat_text(study)
            for key, value in steps[0].request.params.items():
                name += f" {_SYMBOLS.get(key, key)}={_value_text(value)}"
            by_name.setdefault(name, Trajectory(name, steps))  # Of trials with the same start, one is enough.
    return list(by_name.values())


def _value_text(value: Any) -> str:
    return safe_label(value, 20) if isinstance(value, str) else number(value)
