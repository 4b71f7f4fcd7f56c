"""The answer for one instance, in the words that the terminal and the report share."""

from dataclasses import dataclass

import numpy as np

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.claims import ENOUGH_SUCCESSES, clearly_faster, gain, successes, tte_text
from alf_ray._analysis.leaderboard import leaderboard
from alf_ray._analysis.results import Results, Scored
from alf_ray._analysis.rows import describe, violated_shares
from alf_ray._analysis.shapes import axes_of, is_grid
from alf_ray._samplers.point import Study
from alf_ray._samplers.quirks import mismeasured
from alf_ray._text import number, warn

_MANY_TIES = 5


@dataclass(frozen=True)
class Finding:
    best: Scored | None  # measured on fresh seeds where that has been done
    penalty: Scored | None  # the best point with λ = 0
    headline: str
    details: list[str]
    flags: list[str]


def find(results: Results, instance: str) -> Finding:
    studies = results.of(instance)
    flags = (
        beaten(results, instance) + _unplanned(results, studies) + _ties(results, studies) + _diverged(results, studies)
    )
    flags += [
        f"This folder has points of the engine {engine}. {fault}: run the experiment again into a new folder."
        for engine in sorted(results.store.log.engines)
        if (fault := mismeasured(engine))
    ]
    searched = results.best([point for study in studies for point in results.points(study)])
    searched = searched or results.best([point for study in studies if (point := fresh_reads.fresh(results, study))])
    if searched is None:
        return Finding(None, None, "No point has been measured yet.", [], flags)
    # The final reads belong to choices made at the experiment's own ε.
    final = (
        fresh_reads.final_requests(results, instance)
        if results.epsilon == results.store.settings.epsilon
        else (None, None)
    )
    penalties = fresh_reads.penalties(results, instance)
    best = fresh_reads.measured(results, final[0]) or searched
    penalty = fresh_reads.measured(results, final[1]) or results.best(penalties)

    score, request = best.score, best.request
    setting = describe(request.setting)
    if request.setting.sweeps != results.store.instances[instance].sweeps:
        setting += f", {number(request.setting.sweeps)} sweeps"
    reads = (
        f"{score.reads} fresh reads" if request.fresh else f"the search's own {score.reads} reads, which are optimistic"
    )
    if request.fresh and (own := fresh_reads.fresh(results, request.study)) and own.entry is not best.entry:
        reads = f"{score.reads} further fresh reads, so it may differ from the comparison's figure"
    details = [f"Success {score.success_probability:.1%} and feasibility {score.feasibility:.1%}, on {reads}."]
    if score.tte[0] is None:
        headline = f"No setting reliably came within ε = {results.epsilon:g} of f*. Closest: {setting}."
        flags += _overtaken(best, penalty) or [_where_to_look(results, best)]
    else:
        by = "unseen" if results.store.instances[instance].held_out else "tuned"
        leaders = leaderboard(results, by).leaders.get(instance) or [study.strategy for study in studies]
        tied = list(dict.fromkeys([request.study.strategy, *leaders]))
        tte = tte_text(score, "95% interval ")
        headline = f"Best: {setting} ({tied[0]}). TTε = {tte}."
        if len(tied) > 1:
            headline = f"Best: {setting}. TTε = {tte}. Strategies tie: {', '.join(sorted(tied))}."
            details.append(
                f"The intervals do not separate them, so none is the winner. The setting is that of {tied[0]}."
            )
        details.append(
            gain(results, best, penalty, penalties) if by == "tuned" else "Held out: nothing was searched here."
        )
        flags += _few_successes(best) + (_overtaken(best, penalty) or _edges(results, studies))
    return Finding(best, penalty, headline, details, flags)


def _few_successes(best: Scored) -> list[str]:
    if (count := successes(best.score)) >= min(ENOUGH_SUCCESSES, best.score.reads):
        return []
    return [f"That TTε rests on {count} success{'es' * (count > 1)}: quote its interval, or raise `fresh_reads`."]


def _overtaken(best: Scored, penalty: Scored | None) -> list[str]:
    """The headline keeps the search's choice even so: taking the faster of two measurements would flatter it."""
    if penalty is None or not clearly_faster(penalty.score, best.score):
        return []
    return [
        f"Measured again, the plain penalty {describe(penalty.request.setting)} is clearly faster than the search's "
        "choice. Prefer it, or search again with more reads."
    ]


def _unplanned(results: Results, studies: list[Study]) -> list[str]:
    counts = {s.strategy: results.progress(s).unplanned for s in studies if results.store.active(s)}
    return [
        f"{count} stored trials of {label} are no longer in the experiment file. They still count, cost included."
        for label, count in counts.items()
        if count
    ]


def _diverged(results: Results, studies: list[Study]) -> list[str]:
    labels = [study.strategy for study in studies if (ended := results.store.conclusion(study)) and ended.diverged]
    return [
        f"{label} was resumed, and did not repeat its stored settings: it was edited, or is not deterministic."
        for label in dict.fromkeys(labels)
    ]


def _where_to_look(results: Results, closest: Scored) -> str:
    if closest.score.feasibility:
        return "Reads are feasible but too far from f*: try a smaller μ with λ > 0, more sweeps, or `kind: fit`."
    store = results.store
    shares = violated_shares(store.log.point(closest.entry))
    worst = ", ".join(sorted(shares, key=lambda name: -shares[name])[:3])
    return f"No read was feasible (most often violated: {worst}): try a larger μ or λ, or `kind: fit`."


def beaten(results: Results, instance: str) -> list[str]:
    if _misjudged(results, instance):
        return [
            "This folder has reads that were judged with too wide a tolerance: its best solution is infeasible, or "
            "has another objective. Its figures are wrong. Run the experiment again into a new folder."
        ]
    if not results.beaten(instance):
        return []
    stated = results.store.instances[instance]
    advice = " Check that value, the sense and the constraints." * (stated.optimum_source != "best-found")
    return [
        f"A read beat f* = {stated.optimum:.12g} ({stated.optimum_source}), so everything is scored against "
        f"{results.targets[instance].optimum:.12g}.{advice}"
    ]


def _misjudged(results: Results, instance: str) -> bool:
    """Whether the stored solution that set f* fails to stand up."""
    log, problem, target = results.store.log, results.store.problem(instance), results.targets[instance]
    entries = (entry for study in results.of(instance) for entry in [*log.entries(study), *log.fresh[study].values()])
    if not (best := next((entry for entry in entries if entry.best_value == target.optimum), None)):
        return False
    x = np.unpackbits(log.point(best).reads.best_solution, count=len(problem.variables))
    return bool(problem.violated(x).any() or not np.isclose(problem.objective(x)[0], target.optimum, 1e-9, 0))


def warn_of_beaten_optima(results: Results) -> None:
    """For outputs that have no place for a flag. A best-found f* was never more than a stand-in."""
    for name, instance in results.store.instances.items():
        for flag in beaten(results, name) if instance.optimum_source != "best-found" else ():
            warn(f"{name}: {flag}")


def _grids(results: Results, studies: list[Study]) -> list[Study]:
    return [study for study in studies if study.repeat == 0 and is_grid(results.points(study))]


def _edges(results: Results, studies: list[Study]) -> list[str]:
    flags = []
    for study in _grids(results, studies):
        best = results.best(results.points(study))
        if best is None or best.score.tte[0] is None or results.remaining(study):
            continue
        if not results.store.problem(study.instance).constraints:
            continue
        points = results.points(study)
        tied = [axes_of(point) for point in points if point.score.tte[0] == best.score.tte[0]]
        for key, value in axes_of(best).items():
            if not isinstance(value, int | float):
                continue
            # μ = 0 is no penalty at all, so the grid's edge is the next value up.
            values = {axes_of(point).get(key) for point in points} - ({0} if key == "mu" else set())
            tried = sorted(one for one in values if isinstance(one, int | float))
            inside = any(params.get(key) in tried[1:-1] for params in tied)
            plain = key == "lambda" and value == 0 == tried[0]  # the plain penalty is a result, not an edge
            if len(tried) > 1 and value in (tried[0], tried[-1]) and not (inside or plain):
                symbol, side = {"mu": "μ", "lambda": "λ"}.get(key, key), "below" if value == tried[0] else "above"
                stated = number(best.request.params.get(key, value))  # which may be relative
                flags.append(f"The best point of {study.strategy} is on the grid's edge: try {symbol} {side} {stated}.")
    return flags


def _ties(results: Results, studies: list[Study]) -> list[str]:
    flags = []
    for study in _grids(results, studies):
        best = results.best(results.points(study))
        certain = (point for point in results.points(study) if point.score.success_probability == 1)
        ties = sum(
            best is not None and point.request.setting.sweeps == best.request.setting.sweeps for point in certain
        )
        if ties >= _MANY_TIES:
            flags.append(
                f"{ties} points of {study.strategy} tie at p = 1, where TTε cannot tell them apart: "
                "use fewer sweeps, or a smaller ε."
            )
    return flags
