"""By how much a setting beats the plain penalty: as far as the 95% intervals support it."""

import math

import numpy as np

from alf_ray._analysis.results import Results, Scored
from alf_ray._analysis.rows import describe, formulation_text
from alf_ray._samplers.score import Score
from alf_ray._text import number

# From ten successes on, TTε's interval reaches about a factor of two either way. Below, a ratio would be mostly luck.
ENOUGH_SUCCESSES = 10


def successes(score: Score) -> int:
    return round(score.success_probability * score.reads)


def tte_text(score: Score, interval: str = "") -> str:
    tte, low, high = score.tte
    unit = score.unit
    if tte is None:
        return f"> {number(low, 3)} {unit}"
    return f"{number(tte, 3)} {unit} ({interval}{number(low, 3)}–{number(high, 3)})"


def clearly_faster(one: Score, other: Score) -> bool:
    return (one.tte[2] or math.inf) < (other.tte[1] or 0.0)


def gain(results: Results, best: Scored, penalty: Scored | None, penalties: list[Scored]) -> str:
    """For a best point that has a success."""
    tte, _, high = best.score.tte
    if not np.any(best.request.setting.lambda_):
        what = (
            "is itself a plain penalty (λ = 0)"
            if np.any(best.request.setting.mu)
            else "has no penalty at all (μ = λ = 0)"
        )
        return f"That setting {what}."
    if penalty is None or not tte or not high:
        return "No strategy tried the plain penalty (λ = 0), so there is no gain to state."
    chosen = (penalty.request.study, penalty.request.setting)
    others = [point for point in penalties if (point.request.study, point.request.setting) != chosen]
    bound = least_gain(best.score, [point.score for point in [penalty, *others]])
    reads = f"{penalty.score.reads} " + ("fresh reads" if penalty.request.fresh else "optimistic reads of the search")
    which = f"the best of its {len(penalties)} points" if len(penalties) > 1 else "its one point"
    rival = f"{which}, {describe(penalty.request.setting)},"
    count = successes(penalty.score)
    if count >= ENOUGH_SUCCESSES:
        evidence = f"on {reads}, {rival} has TTε = {tte_text(penalty.score)}"
    elif count or len(penalties) == 1 or any(point.score.success_probability for point in penalties):
        evidence = f"{rival} had {count or 'no'} success{'es' * (count > 1)} in {reads}"
    else:
        evidence = f"none of its {len(penalties)} points ever succeeded"
    forms = [formulation_text(results.store, point.request) for point in (best, penalty)]
    caveat = f" The best setting also has {forms[0]}, where the penalty has {forms[1]}." * (forms[0] != forms[1])
    if bound <= 1:
        return f"The intervals establish no gain over the plain penalty: {evidence}. More reads may settle it."
    if min(count, successes(best.score)) < ENOUGH_SUCCESSES:
        claim = f"at least {number(bound, 3)}×. This is a lower bound:"
    else:
        claim = f"{number((penalty.score.tte[0] or 0.0) / tte, 3)}× (at least {number(bound, 3)}× by the intervals):"
    return f"Gain over the best plain penalty: {claim} {evidence}.{caveat}"


def least_gain(score: Score, rivals: list[Score]) -> float:
    """The least TTε that any rival's interval allows, over the most that this one's does."""
    return _round_down(min(rival.tte[1] or 0.0 for rival in rivals) / (score.tte[2] or math.inf))


def _round_down(value: float) -> float:
    """To three digits, since a lower bound must not be rounded up."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2) if value > 0 else 1.0
    return math.floor(value / unit) * unit
