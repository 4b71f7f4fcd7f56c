"""The flags of a finding: sentences that say why an instance's result is doubtful or poor, and what to try.

Each function returns a list of flags, which is empty if there is nothing to say.
"""

from collections.abc import Iterator

import numpy as np

from alf_ray._analysis.claims import ENOUGH_SUCCESSES, is_clearly_faster, success_count, successes_text
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._analysis.rows import setting_text, violated_shares
from alf_ray._analysis.shapes import axes_of, is_grid
from alf_ray._samplers.point import Study
from alf_ray._samplers.quirks import measurement_fault
from alf_ray._store.log import Entry
from alf_ray._strategies.alm import Alm
from alf_ray._text import number

_MANY_TIES = 5  # so many points at p = 1 show that a grid is too easy for TTε to rank it
_NAMED_CONSTRAINTS = 3
_SYMBOLS = {"mu": "μ", "lambda": "λ"}


def flags_on_studies(results: Results, instance: str) -> list[str]:
    """Return the instance's flags that depend neither on f* nor on which point is best."""
    return [
        *_flag_unplanned_trials(results, instance),
        *_flag_tied_grid_points(results, instance),
        *_flag_everything_pruned(results, instance),
        *_flag_trajectories_of_one_step(results, instance),
        *_flag_diverged_searches(results, instance),
        *_flag_faulty_engines(results, instance),
    ]


def flags_on_best_point(results: Results, best: ScoredPoint, penalty: ScoredPoint | None) -> list[str]:
    """Return the flags on an instance's best point. `penalty` is its best point with λ = 0."""
    flags = []
    if best.tte is not None:
        flags += _flag_few_successes(best)

    if penalty is not None and is_clearly_faster(penalty.score, best.score):
        # The headline keeps the search's choice even so: taking the faster of two measurements would flatter it.
        flags.append(
            f"Measured again, the plain penalty {setting_text(penalty.request.setting)} is clearly faster than the "
            "search's choice. Prefer it, or search again with more reads."
        )
    elif best.tte is None:
        flags += _flag_no_success(results, best)
    else:
        for study in _grid_studies(results, best.request.study.instance):
            flags += _flag_grid_edges(results, study)
    return flags


def flags_on_optimum(results: Results, instance: str) -> list[str]:
    """Flag an f* that a read has beaten, or that was set by a solution which does not stand up."""
    if _is_misjudged(results, instance):
        return [
            "This folder has reads that were judged with too wide a tolerance: its best solution is infeasible, or "
            "has another objective. Its figures are wrong. Run the experiment again into a new folder."
        ]
    if not results.is_optimum_beaten(instance):
        return []
    stored = results.store.instances[instance]
    flag = (
        f"A read beat f* = {stored.optimum:.12g} ({stored.optimum_source}), so everything is scored against "
        f"{results.targets[instance].optimum:.12g}."
    )
    if stored.optimum_source != "best-found":
        flag += " Check that value, the sense and the constraints."
    return [flag]


def _is_misjudged(results: Results, instance: str) -> bool:
    """Return whether the stored solution that reached f* is in fact infeasible, or has another objective.

    Reads in store format 2 were judged with a tolerance, which could pass a violated big-M constraint.
    """
    optimum = results.targets[instance].optimum
    optimal_entries = (entry for entry in _all_entries(results, instance) if entry.best_value == optimum)
    entry = next(optimal_entries, None)
    if entry is None:
        return False
    problem = results.store.problem(instance)
    packed_solution = results.store.log.point(entry).outcome.best_solution
    x = np.unpackbits(packed_solution, count=len(problem.variables))
    if problem.violated(x).any():
        return True
    [objective] = problem.objective(x)
    return not np.isclose(objective, optimum, rtol=1e-9, atol=0)


def _all_entries(results: Results, instance: str) -> Iterator[Entry]:
    """Yield the instance's points, both of the searches and on fresh reads."""
    log = results.store.log
    for study in results.studies_of(instance):
        yield from log.entries(study)
        yield from log.of(study).fresh.values()


def _flag_unplanned_trials(results: Results, instance: str) -> list[str]:
    """Flag the strategies that have stored trials which the experiment file no longer lists."""
    counts = {}
    for study in results.studies_of(instance):
        if results.store.is_active(study):
            counts[study.strategy] = results.progress(study).unplanned
    return [
        f"{count} stored trials of {label} are no longer in the experiment file. They still count, cost included."
        for label, count in counts.items()
        if count
    ]


def _flag_everything_pruned(results: Results, instance: str) -> list[str]:
    """Flag the strategies whose pruner let no trial run to its end."""
    flags = []
    for study in results.studies_of(instance):
        trials = results.store.log.of(study).trials.values()
        if trials and all(steps[-1].request.pruned for steps in trials) and not results.remaining_points(study):
            flags.append(
                f"All {len(trials):,} trials of {study.strategy} were pruned, so its choice rests on their first "
                "steps. Try `pruner: halving` under a new label, which always lets the best finish, or a larger budget."
            )
    return list(dict.fromkeys(flags))


def _flag_trajectories_of_one_step(results: Results, instance: str) -> list[str]:
    """Flag the ALM's trajectories that were feasible at once, and so never updated λ, in the first repeat."""
    flags = []
    for study in results.studies_of(instance):
        strategy = results.store.strategy(study)
        if study.repeat > 0 or not isinstance(strategy, Alm) or strategy.max_steps == 1:
            continue
        trials = results.store.log.of(study).trials
        first_points = [point for point in results.points(study) if len(trials[point.request.trial_name]) == 1]
        count = sum(strategy.is_last_step(point.score.feasibility) for point in first_points)
        if count:
            remedy = "`stop_at: 0.5`" if strategy.stop_at is None else "a larger `stop_at`"
            starts = "μ⁰ (`mu0`)" if strategy.lambda0 == 0 else "μ⁰ or λ⁰ (`mu0`, `lambda0`)"
            flags.append(
                f"{count:,} of {len(trials):,} trajectories of {study.strategy} stopped at step 0, without ever moving "
                f"λ, since their first point was feasible. Try a smaller {starts}, or {remedy}."
            )
    return flags


def _flag_diverged_searches(results: Results, instance: str) -> list[str]:
    """Flag the strategies that asked for other settings than the stored ones when they were resumed."""
    labels = []
    for study in results.studies_of(instance):
        conclusion = results.store.conclusion(study)
        if conclusion and conclusion.diverged and study.strategy not in labels:
            labels.append(study.strategy)
    return [
        f"{label} was resumed, and did not repeat its stored settings: it was edited, or is not deterministic."
        for label in labels
    ]


def _flag_faulty_engines(results: Results, instance: str) -> list[str]:
    """Flag the engines among the instance's that are known to have measured wrongly."""
    flags = []
    for engine in sorted(results.engines(instance)):
        if fault := measurement_fault(engine):
            flags.append(
                f"This folder has points of the engine {engine}. {fault}: run the experiment again into a new folder."
            )
    return flags


def _flag_few_successes(best: ScoredPoint) -> list[str]:
    """Flag a TTε that rests on few successes, unless every read succeeded."""
    count = success_count(best.score)
    if count >= min(ENOUGH_SUCCESSES, best.score.reads):
        return []
    return [f"That TTε rests on {successes_text(count)}: quote its interval, or raise `fresh_reads`."]


def _flag_no_success(results: Results, closest: ScoredPoint) -> list[str]:
    """Say what to try if even the best point had no success."""
    if closest.score.feasibility:
        return ["Reads are feasible but too far from f*: try a smaller μ with λ > 0, more sweeps, or `kind: fit`."]
    shares = violated_shares(results.store.log.point(closest.entry))
    most_violated = sorted(shares, key=lambda constraint: -shares[constraint])[:_NAMED_CONSTRAINTS]
    names = ", ".join(most_violated)
    return [f"No read was feasible (most often violated: {names}): try a larger μ or λ, or `kind: fit`."]


def _grid_studies(results: Results, instance: str) -> list[Study]:
    """Return the instance's studies whose points form a grid. The first repeat speaks for all."""
    return [study for study in results.studies_of(instance) if study.repeat == 0 and is_grid(results.points(study))]


def _flag_tied_grid_points(results: Results, instance: str) -> list[str]:
    """Flag the grids in which many points always succeed, at the same read length as the best."""
    flags = []
    for study in _grid_studies(results, instance):
        points = results.points(study)
        best = results.best(points)
        if best is None:
            continue
        whole_points = [point for point in points if not point.request.partial]
        always_successful = [point for point in whole_points if point.score.success_probability == 1]
        ties = sum(point.request.setting.sweeps == best.request.setting.sweeps for point in always_successful)
        if ties >= _MANY_TIES:
            flags.append(
                f"{ties} points of {study.strategy} tie at p = 1, where TTε cannot tell them apart: "
                "use fewer sweeps, or a smaller ε."
            )
    return flags


def _flag_grid_edges(results: Results, study: Study) -> list[str]:
    """Flag each axis on which a finished grid's best point lies at the edge, so that a better one may lie beyond."""
    points = results.points(study)
    best = results.best(points)
    if best is None or best.tte is None or results.remaining_points(study):
        return []
    if not results.store.problem(study.instance).constraints:  # then μ and λ change nothing
        return []

    all_places = [axes_of(point) for point in points]
    best_places = [axes_of(point) for point in points if point.settled_tte == best.tte]
    flags = []
    for axis, value in axes_of(best).items():
        tried = _numbers_tried(axis, all_places)
        if len(tried) < 2:
            continue
        lowest, *inner, highest = tried
        if value not in (lowest, highest):
            continue
        if any(place.get(axis) in inner for place in best_places):  # an equally good point lies inside
            continue
        if axis == "lambda" and value == lowest == 0:  # the plain penalty is a result, and not an edge
            continue
        symbol = _SYMBOLS.get(axis, axis)
        side = "below" if value == lowest else "above"
        as_listed = number(best.request.params.get(axis, value))  # the experiment file's value may be relative
        flags.append(f"The best point of {study.strategy} is on the grid's edge: try {symbol} {side} {as_listed}.")
    return flags


def _numbers_tried(axis: str, places: list[dict]) -> list[float]:
    """Return the numbers that a grid has on one axis, in rising order."""
    values = {place.get(axis) for place in places}
    if axis == "mu":  # μ = 0 is no penalty at all, so the grid's edge is the next value up
        values.discard(0)
    return sorted(value for value in values if isinstance(value, int | float))
