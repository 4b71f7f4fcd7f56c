"""The answer for one instance, in the words that the terminal and the report share."""

from dataclasses import dataclass

from alf_ray._results.results import Results, Scored
from alf_ray._results.rows import describe, violated_shares
from alf_ray._search.point import Study
from alf_ray._search.score import Score
from alf_ray._search.space import listed
from alf_ray._text import number

_MANY_TIES = 5


@dataclass(frozen=True)
class Finding:
    best: Scored | None  # measured on fresh seeds where that has been done
    penalty: Scored | None  # the best point with λ = 0
    headline: str
    details: list[str]
    flags: list[str]


def tte_text(score: Score) -> str:
    tte, low, high = score.tte
    unit = "s" if score.tte_sweeps_low is None else "sweeps"
    if tte is None:
        return f"> {number(low, 3)} {unit}"
    return f"{number(tte, 3)} {unit} ({number(low, 3)}–{number(high, 3)})"


def is_penalty(point: Scored) -> bool:
    return point.request.setting.mu > 0 and not any(point.request.setting.lam)


def find(results: Results, instance: str) -> Finding:
    studies = [study for study in results.studies if study.instance == instance]
    points = [point for study in studies for point in results.points(study)]
    flags = _beaten(results, instance) + _ties(results, studies)
    searched = results.best(points)
    if searched is None:
        return Finding(None, None, "No point has been measured yet.", [], flags)
    # Fresh reads belong to recommendations made at the sweep's ε, and only count once every study has them.
    fresh = [results.fresh(study) for study in studies if results.points(study)]
    usable = results.epsilon == results.store.settings.epsilon and all(fresh)
    best = (results.best([point for point in fresh if point]) if usable else None) or searched
    # "The plain penalty" has slack bits, unless the sweep tried no such point.
    penalties = [point for point in points if is_penalty(point)]
    with_bits = [p for p in penalties if results.store.context(p.request.study).encoding.slack == "log"]
    penalties = with_bits or penalties
    penalty = results.best(penalties)

    score, request = best.score, best.request
    setting = describe(request.setting)
    if request.setting.sweeps != results.store.instances[instance].sweeps:
        setting += f", {number(request.setting.sweeps)} sweeps"
    reads = f"{score.reads} fresh reads" if request.fresh else f"the search's own {score.reads} reads, which flatter it"
    details = [f"Success {score.success_probability:.1%} and feasibility {score.feasibility:.1%}, on {reads}."]
    if score.tte[0] is None:
        headline = f"No setting reliably came within ε = {results.epsilon:g} of f*. Closest: {setting}."
        flags.append(_where_to_look(results, best))
    else:
        headline = f"Best: {setting} ({request.study.strategy}). TTε = {tte_text(score)}, with its 95% interval."
        details.append(_gain(best, penalty, penalties))
        flags += _edges(results, studies)
    return Finding(best, penalty, headline, details, flags)


def _gain(best: Scored, penalty: Scored | None, penalties: list[Scored]) -> str:
    tte = best.score.tte[0]
    if penalty is None or not tte:
        return "No plain penalty (λ = 0) was measured, so there is no gain to state."
    if is_penalty(best) and best.request.study in {point.request.study for point in penalties}:
        return "That setting is itself a plain penalty (λ = 0)."
    count = f"{len(penalties)} point{'s' * (len(penalties) != 1)}"
    # The least that any penalty point's interval allows, over the most that the best point's does.
    bound = number(min(point.score.tte[1] or 0.0 for point in penalties) / (best.score.tte[2] or tte), 3)
    if (rival := penalty.score.tte[0]) is None:
        return (
            f"Gain over the best plain penalty: at least {bound}×. This is a lower bound, "
            f"because the penalty never succeeded at its {count}."
        )
    return (
        f"Gain over the best plain penalty: {number(rival / tte, 3)}× (at least {bound}× by the intervals). "
        f"Of its {count} the best is {describe(penalty.request.setting)}, with TTε = {tte_text(penalty.score)}."
    )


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
    return [study for study in studies if results.store.strategy(study).kind == "grid" and study.repeat == 0]


def _edges(results: Results, studies: list[Study]) -> list[str]:
    flags = []
    for study in _grids(results, studies):
        best = results.best(results.points(study))
        if best is None or best.score.tte[0] is None or results.remaining(study):
            continue
        for key, axis in results.store.strategy(study).axes().items():
            values = sorted(set(listed(axis)) | {p.request.params.get(key, 0) for p in results.points(study)} - {0})
            tried = [value for value in values if value or key != "mu"]  # μ = 0 is no penalty at all
            value = best.request.params.get(key)
            if len(tried) > 1 and value in (tried[0], tried[-1]):
                symbol, side = (
                    {"mu": "μ", "lambda": "λ"}.get(key, key),
                    "below" if value == tried[0] else "above",
                )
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
