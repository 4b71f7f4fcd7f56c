"""The answer for one instance, in the words that the terminal and the report share."""

import math
from dataclasses import dataclass

from alf_ray._results.results import Results, Scored, is_penalty
from alf_ray._results.rows import describe, violated_shares
from alf_ray._search.point import Study
from alf_ray._search.score import Score
from alf_ray._text import number

_MANY_TIES = 5


@dataclass(frozen=True)
class Finding:
    best: Scored | None  # measured on fresh seeds where that has been done
    penalty: Scored | None  # the best point with λ = 0
    headline: str
    details: list[str]
    flags: list[str]


def tte_text(score: Score, interval: str = "") -> str:
    tte, low, high = score.tte
    unit = "s" if score.tte_sweeps_low is None else "sweeps"
    if tte is None:
        return f"> {number(low, 3)} {unit}"
    return f"{number(tte, 3)} {unit} ({interval}{number(low, 3)}–{number(high, 3)})"


def find(results: Results, instance: str) -> Finding:
    studies = results.of(instance)
    flags = _beaten(results, instance) + _unplanned(results, studies) + _ties(results, studies)
    searched = results.best([point for study in studies for point in results.points(study)])
    if searched is None:
        return Finding(None, None, "No point has been measured yet.", [], flags)
    # The final reads belong to choices made at the sweep's own ε.
    final = results.final_requests(instance) if results.epsilon == results.store.settings.epsilon else (None, None)
    penalties = results.penalties(instance)
    best = results.measured(final[0]) or searched
    penalty = results.measured(final[1]) or results.best(penalties)

    score, request = best.score, best.request
    setting = describe(request.setting)
    if request.setting.sweeps != results.store.instances[instance].sweeps:
        setting += f", {number(request.setting.sweeps)} sweeps"
    reads = f"{score.reads} fresh reads" if request.fresh else f"the search's own {score.reads} reads, which flatter it"
    if request.fresh and (own := results.fresh(request.study)) and own.entry is not best.entry:
        reads = f"{score.reads} further fresh reads, made after it had won the comparison below"
    details = [f"Success {score.success_probability:.1%} and feasibility {score.feasibility:.1%}, on {reads}."]
    if score.tte[0] is None:
        headline = f"No setting reliably came within ε = {results.epsilon:g} of f*. Closest: {setting}."
        flags += _overtaken(best, penalty) or [_where_to_look(results, best)]
    else:
        headline = f"Best: {setting} ({request.study.strategy}). TTε = {tte_text(score, '95% interval ')}."
        details.append(_gain(best, penalty, penalties))
        flags += _overtaken(best, penalty) or _edges(results, studies)
    return Finding(best, penalty, headline, details, flags)


def _gain(best: Scored, penalty: Scored | None, penalties: list[Scored]) -> str:
    tte, _, high = best.score.tte
    if penalty is None or not tte or not high:
        return "No strategy tried the plain penalty (λ = 0), so there is no gain to state."
    chosen = (penalty.request.study, penalty.request.setting)
    if (best.request.study, best.request.setting) == chosen or (is_penalty(best) and penalty.score.tte[0]):
        return "That setting is itself a plain penalty (λ = 0)."
    # The least that any penalty point's interval allows, over the most that the best point's does.
    others = [point for point in penalties if (point.request.study, point.request.setting) != chosen]
    bound = min(point.score.tte[1] or 0.0 for point in [penalty, *others]) / high
    reads = f"{penalty.score.reads} {'fresh reads' if penalty.request.fresh else 'reads that flatter it'}"
    rival = f"the best of its {len(penalties)} points, {describe(penalty.request.setting)},"
    if (slower := penalty.score.tte[0]) is not None:
        assured = f"at least {number(bound, 3)}× by the intervals" if bound > 1 else "the intervals establish no gain"
        return (
            f"Gain over the best plain penalty: {number(slower / tte, 3)}× ({assured}). "
            f"On {reads}, {rival} has TTε = {tte_text(penalty.score)}."
        )
    ever = any(point.score.success_probability for point in penalties)
    cause = f"{rival} had no success in {reads}" if ever else f"none of its {len(penalties)} points ever succeeded"
    weak = " It takes more reads to establish a gain." * (bound <= 1)
    return f"Gain over the best plain penalty: at least {number(bound, 3)}×. This is a lower bound: {cause}.{weak}"


def _overtaken(best: Scored, penalty: Scored | None) -> list[str]:
    """The headline keeps the search's choice even so: taking the faster of two measurements would flatter it."""
    if penalty is None or (penalty.score.tte[2] or math.inf) >= (best.score.tte[1] or 0.0):
        return []
    return [
        f"Measured again, the plain penalty {describe(penalty.request.setting)} is clearly faster than the search's "
        "choice. Prefer it, or search again with more reads."
    ]


def _unplanned(results: Results, studies: list[Study]) -> list[str]:
    counts = {s.strategy: results.search(s).unplanned for s in studies if results.store.active(s)}
    return [
        f"{count} stored trials of {label} are no longer in the sweep file. They still count, in its result and cost."
        for label, count in counts.items()
        if count
    ]


def _where_to_look(results: Results, closest: Scored) -> str:
    if closest.score.feasibility:
        return "Reads are feasible but too far from f*: try a smaller μ with λ > 0, more sweeps, or `kind: auto`."
    store = results.store
    shares = violated_shares(store.log.point(closest.entry).reads, store.problem(closest.request.study.instance))
    worst = ", ".join(sorted(shares, key=lambda name: -shares[name])[:3])
    return f"No read was feasible (most often violated: {worst}): try a larger μ or λ, or `kind: auto`."


def _beaten(results: Results, instance: str) -> list[str]:
    if not results.beaten(instance):
        return []
    stated = results.store.instances[instance]
    return [
        f"A read beat f* = {stated.optimum:.12g} ({stated.optimum_source}), so everything is scored against "
        f"{results.targets[instance].optimum:.12g}."
    ]


def _grids(results: Results, studies: list[Study]) -> list[Study]:
    return [study for study in studies if results.store.strategy(study).exhaustive and study.repeat == 0]


def _edges(results: Results, studies: list[Study]) -> list[str]:
    flags = []
    for study in _grids(results, studies):
        best = results.best(results.points(study))
        if best is None or best.score.tte[0] is None or results.remaining(study):
            continue
        if not results.store.problem(study.instance).constraints:
            continue
        points = results.points(study)
        tied = [point.request.params for point in points if point.score.tte[0] == best.score.tte[0]]
        for key, value in best.request.params.items():
            # μ = 0 is no penalty at all, so the grid's edge is the next value up.
            tried = sorted({p.request.params.get(key, value) for p in points} - ({0} if key == "mu" else set()))
            inside = any(params.get(key) in tried[1:-1] for params in tied)
            if len(tried) > 1 and value in (tried[0], tried[-1]) and not inside:
                symbol, side = {"mu": "μ", "lambda": "λ"}.get(key, key), "below" if value == tried[0] else "above"
                flags.append(
                    f"The best point of {study.strategy} is on the grid's edge: try {symbol} {side} {number(value)}."
                )
    return flags


def _ties(results: Results, studies: list[Study]) -> list[str]:
    flags = []
    for study in _grids(results, studies):
        ties = sum(point.score.success_probability == 1 for point in results.points(study))
        if ties >= _MANY_TIES:
            flags.append(
                f"{ties} points of {study.strategy} tie at p = 1, where TTε cannot tell them apart: "
                "use fewer sweeps, or a smaller ε."
            )
    return flags
