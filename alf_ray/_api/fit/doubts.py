"""The warnings of `fit`: what is doubtful about its results, and what to try."""

from alf_ray._analysis.claims import ENOUGH_SUCCESSES
from alf_ray._analysis.rows import Row
from alf_ray._api.fit.outcome import instances_failed_by_rule
from alf_ray._text import first_few


def doubts_about(rows: list[Row]) -> list[str]:
    """Return the text of each warning, given each instance's row of results."""
    doubts = []
    for row in rows:
        if doubt := _doubt_about_successes(row):
            doubts.append(f"{row['instance']}: {doubt}")

    memorised = [row["instance"] for row in rows if row["memorised"]]
    if memorised:
        doubts.append(
            f"{first_few(memorised)}: nearly all successes are one solution that the search had already found, "
            "so this TTε says little about other models or about the machine. Go by the rule's TTε, or use --per kind."
        )
    if any(row["cut_short"] for row in rows):
        doubts.append("the fit was cut short. This is the best setting so far.")
    if len(rows) > 1:
        doubts += _doubts_about_rule(rows)
    return doubts


def _doubt_about_successes(row: Row) -> str | None:
    """Return a warning if an instance's fitted setting had too few successes."""
    successes = round(row["success_probability"] * row["reads"])
    if successes >= min(ENOUGH_SUCCESSES, row["reads"]):
        return None

    reads = f"{row['reads']} reads" if row["cut_short"] else f"{row['reads']} fresh reads"
    more = "more sweeps (--sweeps), more points (--points)" if row["sweeps"] else "more points (--points)"
    if successes:
        return f"only {successes} of {reads} succeeded, so this setting is poor and its TTε is rough. Try {more}."
    if row["feasibility"]:
        advice = f"Try {more}, another --seed, or a larger --epsilon."
        return f"the fit failed: none of {reads} came within ε of f*. {advice}"
    return f"the fit failed: none of {reads} was feasible. Try {more}, or another --seed."


def _doubts_about_rule(rows: list[Row]) -> list[str]:
    """Return warnings that name the instances on which a family's rule failed."""
    doubts = []
    if failed := instances_failed_by_rule(rows, held_out=False):
        doubts.append(
            f"The rule had no success on {first_few(failed)}, which it was fitted on. Expect it to fail on "
            "similar models too. Fit those as a family of their own, or try more sweeps (--sweeps) or another --seed."
        )
    if failed := instances_failed_by_rule(rows, held_out=True):
        doubts.append(
            f"The rule had no success on {first_few(failed)}, which it was not fitted on. Fit such a model by "
            "itself, or with more that are like it."
        )
    return doubts
