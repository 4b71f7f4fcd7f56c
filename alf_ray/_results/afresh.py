"""Which settings are measured again on fresh seeds, and so when a study or a sweep is over."""

from dataclasses import replace

from alf_ray._results.results import Results, Scored
from alf_ray._scoring.point import Request, Study
from alf_ray._scoring.score import Target
from alf_ray._store.log import Entry


def is_penalty(point: Scored) -> bool:
    return point.request.setting.mu != 0 and point.request.setting.lam == 0


def _again(results: Results, entry: Entry | None, purpose: str) -> Request | None:
    store = results.store
    if entry is None or not (reads := store.settings.reads_afresh(store.strategy(entry.request.study))):
        return None
    name = f"{reads} {purpose} reads of {entry.request.name}, step {entry.request.step}"
    return replace(entry.request, name=name, reads=reads, fresh=True)


def measured(results: Results, request: Request | None, target: Target | None = None) -> Scored | None:
    entry = results.store.log.fresh[request.study].get(request.name) if request else None
    return results.score(entry, target) if entry else None


def fresh_request(results: Results, study: Study) -> Request | None:
    """The second measurement that the study's recommendation is due."""
    return _again(results, results.recommended(study), "fresh")


def fresh(results: Results, study: Study) -> Scored | None:
    return measured(results, fresh_request(results, study))


def complete(results: Results, study: Study) -> bool:
    if not results.store.active(study):
        return True
    return not results.remaining(study) and (fresh_request(results, study) is None or fresh(results, study) is not None)


def penalties(results: Results, instance: str, target: Target | None = None) -> list[Scored]:
    """The points with λ = 0. "The plain penalty" is an exact QUBO, log or lean, unless the sweep tried none such."""
    exact: list[Scored] = []
    others: list[Scored] = []
    for study in results.of(instance):
        strategy = results.store.strategy(study)
        if strategy.baseline:
            found = exact if results.store.settings.formulation_of(strategy)[0] in ("log", "lean") else others
            found.extend(filter(is_penalty, results.points(study, target)))
    return exact or others


def final_requests(results: Results, instance: str) -> tuple[Request | None, Request | None]:
    """Measurements of the instance's best setting and best penalty, on reads that had no part in choosing them."""
    studies, target = results.of(instance), results.search_targets[instance]
    if not all(complete(results, study) for study in studies):
        return None, None
    scored = list(filter(None, (measured(results, fresh_request(results, study), target) for study in studies)))
    winner, penalty = results.best(scored), results.best(penalties(results, instance, target))
    if winner is None:
        return None, None
    study = winner.request.study
    best = _again(results, results.recommended(study), "final" if len(scored) > 1 else "fresh")
    same = penalty is not None and penalty.entry is results.recommended(study)
    return best, best if same else _again(results, penalty.entry if penalty else None, "final")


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
