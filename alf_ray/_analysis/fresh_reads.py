"""Decides which settings are measured again on fresh seeds, and so when a study or an instance is over.

The best of many noisy points flatters itself. So there are two rounds of measurements outside the searches:

- *Fresh* reads measure each study's recommendation.
- *Final* reads measure each instance's winner among those, and its best plain penalty, which is a point with λ = 0.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._qubo.setting import has_slack_per_constraint, is_penalty
from alf_ray._samplers.point import Request, Study, derive_seed
from alf_ray._samplers.score import Target
from alf_ray._store.records import written_spec

_EXACT_SLACKS = ("log", "lean")  # these give a QUBO that encodes every inequality exactly


class FinalRequests(NamedTuple):
    """The measurements behind an instance's headline. Each is None if there is none to make, or none yet."""

    best: Request | None = None
    penalty: Request | None = None


def fresh_point_of(results: Results, study: Study) -> ScoredPoint | None:
    """Return the study's recommendation on fresh reads, or None if those have not been made."""
    return measured(results, _fresh_request(results, study))


def recommended_point_of(results: Results, study: Study) -> ScoredPoint | None:
    """Return the study's recommendation: on fresh reads if it has them, and else on the search's own."""
    if fresh_point := fresh_point_of(results, study):
        return fresh_point
    entry = results.recommended_entry(study)
    return results.score(entry) if entry else None


def measured(results: Results, request: Request | None, target: Target | None = None) -> ScoredPoint | None:
    """Return the stored answer to a request for fresh or final reads, or None if there is none."""
    if request is None:
        return None
    entry = results.store.log.of(request.study).fresh.get(request.trial_name)
    return results.score(entry, target) if entry else None


def is_study_complete(results: Results, study: Study) -> bool:
    """Return whether nothing is left to do for the study: neither in its search, nor its fresh reads."""
    if not results.store.is_active(study):
        return True
    if results.remaining_points(study):
        return False
    request = _fresh_request(results, study)
    return request is None or _is_stored(results, request)


def is_instance_finished(results: Results, instance: str) -> bool:
    """Return whether nothing is left to do for the instance."""
    are_studies_complete = all(is_study_complete(results, study) for study in results.studies_of(instance))
    return are_studies_complete and not due_requests(results, instance)


def due_requests(results: Results, instance: str) -> list[Request]:
    """Return the instance's requests for fresh and final reads that can be made now, and have not been."""
    requests = []
    for study in results.studies_of(instance):
        if results.store.is_active(study) and not results.remaining_points(study):
            requests.append(_fresh_request(results, study))
    if results.store.instances[instance].active:
        requests.extend(final_requests(results, instance))
    distinct = {(request.study, request.trial_name): request for request in requests if request}
    return [request for request in distinct.values() if not _is_stored(results, request)]


def final_requests(results: Results, instance: str) -> FinalRequests:
    """Return the requests that measure the instance's best setting and penalty, on reads that did not choose them."""
    store = results.store
    studies = results.studies_of(instance)
    if store.instances[instance].held_out or not all(is_study_complete(results, study) for study in studies):
        return FinalRequests()

    # The choice is made by the search's target, so that the final reads themselves cannot change it.
    target = replace(results.search_targets[instance], in_seconds=results.targets[instance].in_seconds)
    candidates = []
    for study in studies:
        if point := measured(results, _fresh_request(results, study), target):
            candidates.append(point)
    winner = results.best(candidates)
    if winner is None:
        return FinalRequests()

    has_limited_calls = any(store.strategy(study).most_calls() for study in studies)
    may_measure_again = store.settings.final_reads and not has_limited_calls
    # The fresh reads of a lone candidate had no part in choosing it, so they can serve again.
    purpose = "final" if may_measure_again and len(candidates) > 1 else "fresh"
    winning_study = winner.request.study
    best_request = _remeasurement(results, results.recommendation(winning_study), purpose)

    penalty = results.best(penalty_points(results, instance, target))
    if penalty is None:
        return FinalRequests(best=best_request)
    if penalty.entry is results.recommended_entry(winning_study):
        return FinalRequests(best=best_request, penalty=best_request)
    if not may_measure_again:
        return FinalRequests(best=best_request)
    return FinalRequests(best=best_request, penalty=_remeasurement(results, penalty.request, "final"))


def penalty_points(results: Results, instance: str, target: Target | None = None) -> list[ScoredPoint]:
    """Return the instance's points of the plain penalty: those with an exact slack, unless none such was tried."""
    exact: list[ScoredPoint] = []
    inexact: list[ScoredPoint] = []
    for study in results.studies_of(instance):
        if not results.cached(_tries_plain_penalty, instance, study.strategy):
            continue
        points = [point for point in results.points(study, target) if is_penalty(point.request.setting)]
        slack, _ = results.store.settings.formulation_of(results.store.strategy(study))
        if slack in _EXACT_SLACKS:
            exact.extend(points)
        else:
            inexact.extend(points)
    return exact or inexact


def _tries_plain_penalty(results: Results, instance: str, label: str) -> bool:
    """Return whether a strategy's points at λ = 0 are fair tries of the plain penalty.

    They are not if the strategy only sets out from there and then moves λ, as the ALM does. Nor are those of `fit`,
    which is known by its slack for each constraint.
    """
    # Among several instances, these kinds are taken to move λ even on one where they had no need to.
    if results.scope.has_several_instances and results.store.settings.strategies[label].kind in ("alm", "auto"):
        return False
    for study in results.studies_of(instance):
        if study.strategy != label:
            continue
        for entry in results.store.log.entries(study):
            setting = entry.request.setting
            has_moved_lambda = entry.request.step > 0 and np.any(setting.lambda_)
            if has_moved_lambda or has_slack_per_constraint(setting):
                return False
    return True


def _fresh_request(results: Results, study: Study) -> Request | None:
    """Return the request for the fresh reads of the study's recommendation."""
    return _remeasurement(results, results.recommendation(study), "fresh")


def _remeasurement(results: Results, request: Request | None, purpose: str) -> Request | None:
    """Return a request that measures this setting again, or None if fresh reads are turned off.

    `purpose` is "fresh" or "final". It becomes part of the new request's name, from which the seed is derived.
    """
    if request is None:
        return None
    store = results.store
    is_untried = request.reads == 0
    reads = store.settings.fresh_reads_of(store.strategy(request.study))
    if not reads and is_untried:  # it has no other reads to go by, so it is measured all the same
        reads = store.sampler(request.study).reads
    if not reads:
        return None
    name = f"{reads} {purpose} reads of {request.trial_name}, step {request.step}"
    if is_untried:  # no trial and step identify its setting, so a hash does
        name += f" ({derive_seed(written_spec(request.spec)):x})"
    return replace(request, trial_name=name, reads=reads, fresh=True, bracket=None, partial=False, pruned=False)


def _is_stored(results: Results, request: Request) -> bool:
    return request.trial_name in results.store.log.of(request.study).fresh
