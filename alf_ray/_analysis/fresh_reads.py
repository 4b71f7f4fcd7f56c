"""Which settings are measured again on fresh seeds, and so when a study or an experiment is over."""

from dataclasses import replace

import numpy as np

from alf_ray._analysis.results import Results, Scored
from alf_ray._qubo.setting import has_slack_per_constraint, is_penalty
from alf_ray._samplers.point import Request, Study, derive_seed
from alf_ray._samplers.score import Target
from alf_ray._store.records import written_spec


def _again(results: Results, request: Request | None, purpose: str) -> Request | None:
    if request is None:
        return None
    store, study = results.store, request.study
    # A setting that the search never tried has no other reads to go by.
    reads = store.settings.fresh_reads_of(store.strategy(study)) or store.sampler(study).reads * (not request.reads)
    name = f"{reads} {purpose} reads of {request.name}, step {request.step}"
    name += "" if request.reads else f" ({derive_seed(written_spec(request.spec)):x})"
    return replace(request, name=name, reads=reads, fresh=True) if reads else None


def measured(results: Results, request: Request | None, target: Target | None = None) -> Scored | None:
    entry = results.store.log.fresh[request.study].get(request.name) if request else None
    return results.score(entry, target) if entry else None


def fresh_request(results: Results, study: Study) -> Request | None:
    """The second measurement that the study's recommendation is due."""
    return _again(results, results.recommendation(study), "fresh")


def fresh(results: Results, study: Study) -> Scored | None:
    return measured(results, fresh_request(results, study))


def recommended(results: Results, study: Study) -> Scored | None:
    """The study's recommendation: on fresh reads if it has them, and else on the search's own."""
    entry = results.recommended(study)
    return fresh(results, study) or (results.score(entry) if entry else None)


def complete(results: Results, study: Study) -> bool:
    if not results.store.active(study):
        return True
    return not results.remaining(study) and (fresh_request(results, study) is None or fresh(results, study) is not None)


def penalties(results: Results, instance: str, target: Target | None = None) -> list[Scored]:
    """The points with λ = 0. "The plain penalty" is an exact QUBO, log or lean, unless none such was tried."""
    exact: list[Scored] = []
    others: list[Scored] = []
    for study in results.of(instance):
        strategy = results.store.strategy(study)
        if _tries_the_penalty(results, study.strategy):
            found = exact if results.store.settings.formulation_of(strategy)[0] in ("log", "lean") else others
            found.extend(point for point in results.points(study, target) if is_penalty(point.request.setting))
    return exact or others


def _tries_the_penalty(results: Results, label: str) -> bool:
    """Whether a strategy's points at λ = 0 are fair tries. They are not where it only sets out from there."""
    if (key := f"penalty {label}") not in results.derived:
        studies = (study for study in results.studies if study.strategy == label)
        requests = [entry.request for study in studies for entry in results.store.log.entries(study)]
        fitted = any(has_slack_per_constraint(request.setting) for request in requests)
        results.derived[key] = not fitted and not any(r.step and np.any(r.setting.lambda_) for r in requests)
    return results.derived[key]


def final_requests(results: Results, instance: str) -> tuple[Request | None, Request | None]:
    """Measurements of the instance's best setting and best penalty, on reads that had no part in choosing them."""
    studies, target = results.of(instance), results.search_targets[instance]
    target = replace(target, in_seconds=results.targets[instance].in_seconds)
    if results.store.instances[instance].held_out or not all(complete(results, study) for study in studies):
        return None, None
    scored = list(filter(None, (measured(results, fresh_request(results, study), target) for study in studies)))
    winner, penalty = results.best(scored), results.best(penalties(results, instance, target))
    if winner is None:
        return None, None
    study, again = winner.request.study, results.store.settings.final_reads
    again = again and not any(results.store.strategy(one).most_calls() for one in studies)
    best = _again(results, results.recommendation(study), "final" if len(scored) > 1 and again else "fresh")
    same = penalty is not None and penalty.entry is results.recommended(study)
    return best, best if same else _again(results, penalty.request if penalty and again else None, "final")


def due(results: Results) -> list[Request]:
    """The measurements outside the searches that can be made now, and have not been."""
    searched = [study for study in results.studies if results.store.active(study) and not results.remaining(study)]
    requests = [fresh_request(results, study) for study in searched]
    for name, instance in results.store.instances.items():
        requests += final_requests(results, name) if instance.active else ()
    distinct = {(request.study, request.name): request for request in requests if request}
    return [request for request in distinct.values() if request.name not in results.store.log.fresh[request.study]]


def finished(results: Results) -> bool:
    return all(complete(results, study) for study in results.studies) and not due(results)
