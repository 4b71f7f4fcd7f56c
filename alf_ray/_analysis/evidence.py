"""The answer for one instance, in the words that the terminal and the report share."""

from dataclasses import dataclass

from alf_ray._analysis import flags, fresh_reads
from alf_ray._analysis.claims import gain_text, tte_text
from alf_ray._analysis.fresh_reads import FinalRequests
from alf_ray._analysis.leaderboard import leaderboard
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._analysis.rows import setting_text
from alf_ray._analysis.starts import winners_on_instance
from alf_ray._text import number, warn


@dataclass(frozen=True)
class Finding:
    """What the experiment has found on one instance."""

    best: ScoredPoint | None  # the best point, measured on fresh seeds where that has been done
    penalty: ScoredPoint | None  # likewise the best point with λ = 0
    headline: str
    details: list[str]  # sentences that back the headline
    flags: list[str]  # warnings, and advice on what to try


def finding_for(results: Results, instance: str) -> Finding:
    """Return the instance's best setting, what can be claimed for it, and what should make a reader doubt it."""
    general_flags = flags.flags_on_experiment(results, instance)
    best_of_searches = _best_of_searches(results, instance)
    if best_of_searches is None:
        return Finding(
            best=None, penalty=None, headline="No point has been measured yet.", details=[], flags=general_flags
        )

    # The final reads belong to choices that were made at the experiment's own ε.
    is_scored_again = results.epsilon != results.store.settings.epsilon
    final = FinalRequests() if is_scored_again else fresh_reads.final_requests(results, instance)
    penalty_points = fresh_reads.penalty_points(results, instance)
    best = fresh_reads.measured(results, final.best) or best_of_searches
    penalty = fresh_reads.measured(results, final.penalty) or results.best(penalty_points)

    details = [_success_text(results, best)]
    if best.tte is None:
        closest = _setting_text(results, best)
        headline = f"No setting reliably came within ε = {results.epsilon:g} of f*. Closest: {closest}."
    else:
        leaders = _leading_strategies(results, best)
        headline = _headline(results, best, leaders)
        if len(leaders) > 1:
            chosen = best.request.study.strategy
            details.append(
                f"The intervals do not separate them, so none is the winner. The setting is that of {chosen}."
            )
        if results.store.instances[instance].held_out:
            details.append("Held out: nothing was searched here.")
        else:
            details.append(gain_text(results, best, penalty, penalty_points))
    details += winners_on_instance(results, instance)
    all_flags = general_flags + flags.flags_on_best_point(results, best, penalty)
    return Finding(best=best, penalty=penalty, headline=headline, details=details, flags=all_flags)


def warn_of_beaten_optima(results: Results) -> None:
    """Warn of each f* that a read has beaten. This is for outputs that have no place for a flag."""
    for name, instance in results.store.instances.items():
        if instance.optimum_source == "best-found":  # it was never more than a stand-in
            continue
        for flag in flags.flags_on_optimum(results, name):
            warn(f"{name}: {flag}")


def _best_of_searches(results: Results, instance: str) -> ScoredPoint | None:
    """Return the best point of the instance's searches. Where nothing was searched, return the best on fresh reads."""
    studies = results.studies_of(instance)
    search_points = []
    for study in studies:
        search_points.extend(results.points(study))
    if best := results.best(search_points):
        return best
    fresh_points = [fresh_reads.fresh_point_of(results, study) for study in studies]
    return results.best([point for point in fresh_points if point])


def _leading_strategies(results: Results, best: ScoredPoint) -> set[str]:
    """Return the best point's strategy, and those that the leaderboard cannot tell from the fastest on its instance."""
    instance = best.request.study.instance
    by = "unseen" if results.store.instances[instance].held_out else "tuned"
    leaders = leaderboard(results, by).leaders.get(instance)
    if not leaders:  # no recommendation had a success, so nothing separates the strategies
        leaders = [study.strategy for study in results.studies_of(instance)]
    return {best.request.study.strategy, *leaders}


def _headline(results: Results, best: ScoredPoint, leaders: set[str]) -> str:
    """Return the headline for a best point that had a success. It names a winner only if one strategy leads alone."""
    setting = _setting_text(results, best)
    tte = tte_text(best.score, interval_label="95% interval ")
    if len(leaders) > 1:
        return f"Best: {setting}. TTε = {tte}. Strategies tie: {', '.join(sorted(leaders))}."
    return f"Best: {setting} ({best.request.study.strategy}). TTε = {tte}."


def _setting_text(results: Results, point: ScoredPoint) -> str:
    """Return the point's setting, with its sweeps if they are not the experiment's."""
    setting = point.request.setting
    text = setting_text(setting)
    if setting.sweeps != results.store.instances[point.request.study.instance].sweeps:
        text += f", {number(setting.sweeps)} sweeps"
    return text


def _success_text(results: Results, best: ScoredPoint) -> str:
    """Return a sentence on how often the best point succeeded, and on which reads."""
    score = best.score
    if not best.request.fresh:
        reads = f"the search's own {score.reads} reads, which are optimistic"
    elif _has_other_fresh_reads(results, best):
        reads = f"{score.reads} further fresh reads, so it may differ from the comparison's figure"
    else:
        reads = f"{score.reads} fresh reads"
    return f"Success {score.success_probability:.1%} and feasibility {score.feasibility:.1%}, on {reads}."


def _has_other_fresh_reads(results: Results, point: ScoredPoint) -> bool:
    """Return whether the comparison of strategies shows the point's study on other fresh reads than these."""
    compared = fresh_reads.fresh_point_of(results, point.request.study)
    return compared is not None and compared.entry is not point.entry
