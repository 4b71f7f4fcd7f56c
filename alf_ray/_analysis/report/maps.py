"""Which maps an instance gets. A map shows TTε, feasibility and mean violation over (λ, μ); map_layout.py draws it.

Trajectories are drawn on top of each grid that has the same formulation. A strategy with no such grid gets a map of its
own. So does one whose starts Optuna picks, and one whose best of several trajectories would be out of sight.
"""

from collections.abc import Iterator
from typing import Any

from alf_ray._analysis.report import lines, map_layout, trajectories
from alf_ray._analysis.report.files import safe_name
from alf_ray._analysis.report.style import Drawing, safe_label, value_text
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._analysis.shapes import axes_of, is_grid, is_path
from alf_ray._qubo.setting import mean_weight
from alf_ray._samplers.point import Study
from alf_ray._samplers.sampler import OPTION_PREFIX
from alf_ray._strategies.picks import picked_trial_count

_MIN_POINTS = 4  # Fewer are not worth a map, unless they form a trajectory.


def draw(results: Results, studies: list[Study]) -> Iterator[Drawing]:
    """Yield the maps for the studies of one instance: at most one for each strategy, from its first repeat."""
    first_repeats = [study for study in studies if study.repeat == 0 and results.candidate_points(study)]
    stepwise = [study for study in first_repeats if is_path(results.candidate_points(study))]
    others = [study for study in first_repeats if study not in stepwise]

    already_drawn: set[Study] = set()  # as trajectories on a grid
    for study in others + stepwise:
        points = results.candidate_points(study)
        if study in already_drawn or (len(points) < _MIN_POINTS and study not in stepwise):
            continue
        title = f"{safe_label(study.instance)}: {safe_label(study.strategy)}{results.repeat_text(study)}"

        if not is_grid(points):
            overlaid = [study] if study in stepwise else []
            figure, caption = map_layout.lay_out(results, points, overlaid, title, is_grid=False)
            yield Drawing(_file_stem(study), figure, caption)
            continue

        shown_points, schedule = _at_best_schedule(results, points)
        if len(shown_points) < _MIN_POINTS:
            continue
        for key, value in schedule.items():
            title += f", {safe_label(key.removeprefix(OPTION_PREFIX))} = {value_text(value)}"
        if _varies_both_weights(shown_points):
            overlaid = [other for other in stepwise if _belongs_on_grid(results, other, study)]
            figure, caption = map_layout.lay_out(results, shown_points, overlaid, title, is_grid=True)
            for other in overlaid:
                if _best_is_out_of_sight(results, other, shown_points):
                    caption += f" The best point of {other.strategy} lies beyond the grid, so it has a map of its own."
                else:
                    already_drawn.add(other)
        else:
            panel_titles = [panel.title for panel in map_layout.panels_of(results, shown_points)]
            figure = lines.lay_out(results, shown_points, title, panel_titles)
            caption = lines.CAPTION
        if len(shown_points) < len(points):
            caption += " It shows the schedule of the grid's best point."
        yield Drawing(_file_stem(study), figure, caption)


def _file_stem(study: Study) -> str:
    return f"map-{safe_name(study.strategy)}"


def _belongs_on_grid(results: Results, study: Study, grid: Study) -> bool:
    """Return whether the study's starts are not Optuna's picks, and μ and λ mean the same in it as in the grid."""
    store = results.store
    strategy = store.strategy(study)
    if picked_trial_count(strategy):
        return False
    return store.settings.formulation_of(strategy) == store.settings.formulation_of(store.strategy(grid))


def _best_is_out_of_sight(results: Results, study: Study, grid_points: list[ScoredPoint]) -> bool:
    """Return whether the study has several trajectories, and its best point lies beyond the grid's values."""
    winner, *others = trajectories.ranked_trajectories(results, study)
    best = trajectories.places_of([winner.best])
    grid = trajectories.places_of(grid_points)
    is_inside = grid.x.min() <= best.x[0] <= grid.x.max() and grid.y.min() <= best.y[0] <= grid.y.max()
    return bool(others) and not is_inside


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
