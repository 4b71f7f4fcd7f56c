"""Says by how much a setting beats the plain penalty, as far as the 95% intervals support it.

The *gain* is the TTε of the best point with λ = 0, divided by the setting's.
"""

import math

import numpy as np

from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._analysis.rows import formulation_row, setting_text
from alf_ray._samplers.score import Score
from alf_ray._text import number

# From ten successes on, TTε's interval reaches about a factor of two either way. Below, a ratio would be mostly luck.
ENOUGH_SUCCESSES = 10
_SLACK_IN_WORDS = {
    "log": "extra bits for each inequality",
    "lean": "extra bits for some inequalities",
    "drop": "no extra bits for inequalities",
    "none": "a hinge for each inequality, which no QUBO can hold",
    "mixed": "extra bits for some inequalities",
}


def success_count(score: Score) -> int:
    """Return the number of reads that succeeded."""
    return round(score.success_probability * score.reads)


def successes_text(count: int) -> str:
    """Return "no success", "1 success", "2 successes" and so on."""
    if count == 0:
        return "no success"
    return "1 success" if count == 1 else f"{count} successes"


def tte_text(score: Score, interval_label: str = "") -> str:
    """Return TTε with its interval, as in "60 sweeps (41–93)". Without a success, return its lower limit."""
    tte, low, high = score.tte
    if tte is None:
        return f"> {number(low, 3)} {score.unit}"
    return f"{number(tte, 3)} {score.unit} ({interval_label}{number(low, 3)}–{number(high, 3)})"


def is_clearly_faster(score: Score, rival: Score) -> bool:
    """Return whether the whole interval of the first TTε lies below that of the rival's."""
    return _most_tte(score) < _least_tte(rival)


def least_gain(score: Score, rivals: list[Score]) -> float:
    """Return a lower bound on the gain: the least TTε that any rival's interval allows, over this score's most."""
    least_rival_tte = min(_least_tte(rival) for rival in rivals)
    return _round_down(least_rival_tte / _most_tte(score))


def gain_text(
    results: Results, best: ScoredPoint, penalty: ScoredPoint | None, penalty_points: list[ScoredPoint]
) -> str:
    """Return the sentences on the gain of the best point, which must have had a success.

    `penalty_points` are the searches' points with λ = 0. `penalty` is the best of them, measured again if it has been.
    """
    setting = best.request.setting
    if not np.any(setting.lambda_):
        if np.any(setting.mu):
            return "That setting is itself a plain penalty (λ = 0)."
        return "That setting has no penalty at all (μ = λ = 0)."
    tte = best.tte
    if penalty is None or not tte:
        return "No strategy tried the plain penalty (λ = 0), so there is no gain to state."

    rivals = [penalty.score]
    for point in penalty_points:
        is_the_best = point.request.study == penalty.request.study and point.request.setting == penalty.request.setting
        if not is_the_best:
            rivals.append(point.score)
    bound = least_gain(best.score, rivals)
    evidence = _evidence(penalty, penalty_points)
    if bound <= 1 and any(point.request.partial for point in penalty_points):
        return f"No gain over the plain penalty is established, since the pruner cut its reads short: {evidence}."
    if bound <= 1:
        return f"The intervals establish no gain over the plain penalty: {evidence}. More reads may settle it."

    if min(success_count(penalty.score), success_count(best.score)) < ENOUGH_SUCCESSES:
        claim = f"at least {number(bound, 3)}×. This is a lower bound"
    else:
        gain = (penalty.tte or 0.0) / tte
        claim = f"{number(gain, 3)}× (at least {number(bound, 3)}× by the intervals)"
    text = f"Gain over the best plain penalty: {claim}: {evidence}."

    best_formulation = _formulation_in_words(results, best)
    penalty_formulation = _formulation_in_words(results, penalty)
    if best_formulation != penalty_formulation:
        text += f" The best setting also has {best_formulation}, where the penalty has {penalty_formulation}."
    return text


def _evidence(penalty: ScoredPoint, penalty_points: list[ScoredPoint]) -> str:
    """Return a clause on how the plain penalty did."""
    kind_of_reads = "fresh reads" if penalty.request.fresh else "optimistic reads of the search"
    reads = f"{penalty.score.reads} {kind_of_reads}"
    which_point = f"the best of its {len(penalty_points)} points" if len(penalty_points) > 1 else "its one point"
    subject = f"{which_point}, {setting_text(penalty.request.setting)},"

    count = success_count(penalty.score)
    if count >= ENOUGH_SUCCESSES:
        return f"on {reads}, {subject} has TTε = {tte_text(penalty.score)}"
    ever_succeeded = count > 0 or any(point.score.success_probability for point in penalty_points)
    if ever_succeeded or len(penalty_points) == 1:
        return f"{subject} had {successes_text(count)} in {reads}"
    return f"none of its {len(penalty_points)} points ever succeeded"


def _formulation_in_words(results: Results, point: ScoredPoint) -> str:
    """Return the point's slack and weights, in words that need no manual."""
    formulation = formulation_row(results.store, point.request.study, point.request.spec)
    slack = formulation["slack"]
    text = f"{_SLACK_IN_WORDS[slack]} (slack: {slack})"
    if formulation["weights"] == "scaled":
        text += " and weights scaled by row"
    return text


def _least_tte(score: Score) -> float:
    """Return the lower end of TTε's interval."""
    return score.tte.low or 0.0


def _most_tte(score: Score) -> float:
    """Return the upper end of TTε's interval, which is infinite without a success."""
    return score.tte.high or math.inf


def _round_down(bound: float) -> float:
    """Round down to three significant digits, since a lower bound must not be rounded up."""
    if bound == 0:
        return 0.0
    third_digit = 10.0 ** (math.floor(math.log10(bound)) - 2)
    return math.floor(bound / third_digit) * third_digit
