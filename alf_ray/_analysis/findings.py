"""The answer for one instance, in the words that the terminal and the report share."""

from dataclasses import dataclass

from alf_ray._analysis.flags import flags_on_optimum
from alf_ray._analysis.leaderboard import leaderboard
from alf_ray._analysis.results import Results
from alf_ray._analysis.summarising import known_summary, summary_of
from alf_ray._text import warn


@dataclass(frozen=True)
class Finding:
    """What the experiment has found on one instance."""

    headline: str
    details: list[str]  # sentences that back the headline
    flags: list[str]  # warnings, and advice on what to try


def finding_for(results: Results, instance: str) -> Finding:
    """Return the instance's finding. It names a winner only if one strategy leads alone."""
    evidence = summary_of(results, instance).evidence
    best = evidence.best
    details = list(evidence.details)
    if best is None:
        headline = "No point has been measured yet."
    elif best.tte is None:
        headline = f"No setting reliably came within ε = {results.epsilon:g} of f*. Closest: {best.setting}."
    elif len(leaders := {best.strategy, *_leading_strategies(results, instance)}) == 1:
        headline = f"Best: {best.setting} ({best.strategy}). TTε = {best.tte}."
    else:
        headline = f"Best: {best.setting}. TTε = {best.tte}. Strategies tie: {', '.join(sorted(leaders))}."
        no_winner = "The intervals do not separate them, so none is the winner."
        details.insert(1, f"{no_winner} The setting is that of {best.strategy}.")
    return Finding(headline=headline, details=details, flags=evidence.flags)


def warn_of_beaten_optima(results: Results) -> None:
    """Warn of each f* that a read has beaten. This is for outputs that have no place for a flag."""
    for name, instance in results.store.instances.items():
        if instance.optimum_source == "best-found":  # it was never more than a stand-in
            continue
        summary = known_summary(results, name)
        for flag in summary.evidence.optimum_flags if summary else flags_on_optimum(results, name):
            warn(f"{name}: {flag}")


def _leading_strategies(results: Results, instance: str) -> list[str]:
    """Return the strategies that the leaderboard cannot tell from the fastest on this instance."""
    by = "unseen" if results.store.instances[instance].held_out else "tuned"
    if leaders := leaderboard(results, by).leaders.get(instance):
        return leaders
    # No recommendation had a success, so nothing separates the strategies.
    return [study.strategy for study in results.studies_of(instance)]
