"""What one instance's points show: its best setting, what can be claimed for it, and what should raise doubts."""

from typing import NamedTuple

from alf_ray._analysis import flags, fresh_reads
from alf_ray._analysis.claims import gain_text, tte_text
from alf_ray._analysis.fresh_reads import FinalRequests
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._analysis.rows import setting_text
from alf_ray._analysis.starts import winners_on_instance
from alf_ray._analysis.summary import BestPoint, Evidence
from alf_ray._text import number


class BestPoints(NamedTuple):
    """The points behind an instance's headline, each measured on fresh seeds where that has been done."""

    best: ScoredPoint | None
    penalty: ScoredPoint | None  # the best point with λ = 0


def best_points(results: Results, instance: str) -> BestPoints:
    """Return the instance's best point and its best plain penalty."""
    best_of_searches = _best_of_searches(results, instance)
    if best_of_searches is None:
        return BestPoints(best=None, penalty=None)
    # The final reads belong to choices that were made at the experiment's own ε.
    is_scored_again = results.epsilon != results.store.settings.epsilon
    final = FinalRequests() if is_scored_again else fresh_reads.final_requests(results, instance)
    best = fresh_reads.measured(results, final.best) or best_of_searches
    penalty = fresh_reads.measured(results, final.penalty) or results.best(
        fresh_reads.penalty_points(results, instance)
    )
    return BestPoints(best, penalty)


def evidence_for(results: Results, instance: str) -> Evidence:
    """Return the instance's evidence, in the words that the terminal and the report share."""
    optimum_flags = flags.flags_on_optimum(results, instance)
    general_flags = optimum_flags + flags.flags_on_studies(results, instance)
    best, penalty = best_points(results, instance)
    if best is None:
        return Evidence(best=None, details=[], flags=general_flags, optimum_flags=optimum_flags)

    details = [_success_text(results, best)]
    tte = None
    if best.tte is not None:
        tte = tte_text(best.score, interval_label="95% interval ")
        if results.store.instances[instance].held_out:
            details.append("Held out: nothing was searched here.")
        else:
            details.append(gain_text(results, best, penalty, fresh_reads.penalty_points(results, instance)))
    return Evidence(
        best=BestPoint(strategy=best.request.study.strategy, setting=_setting_text(results, best), tte=tte),
        details=details + winners_on_instance(results, instance),
        flags=general_flags + flags.flags_on_best_point(results, best, penalty),
        optimum_flags=optimum_flags,
    )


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
