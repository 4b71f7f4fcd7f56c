"""How far a study's search is, and the search that goes on from its stored points."""

from collections.abc import Iterable
from typing import NamedTuple

from alf_ray._samplers.point import Point, Request, Study
from alf_ray._store.conclusions import Recommended
from alf_ray._store.log import Log
from alf_ray._store.store import Store
from alf_ray._study.search import Search, planned
from alf_ray._study.trial import UNTRIED, Stored


class StudyProgress(NamedTuple):
    remaining: int  # an upper bound on the points to come
    unplanned: int  # stored trials that the strategy no longer lists
    recommends: Recommended | None


def study_progress(store: Store, study: Study) -> StudyProgress:
    """Return how far a study is, from what is stored. No generator of a user's is run for that."""
    strategy = store.strategy(study)
    trials = store.log.trials[study]
    current = {name for name, steps in trials.items() if steps[0].request.method == strategy.version()}
    names = [name for name, _ in planned(strategy, store.abilities(study).sweeps)]
    unplanned = len(current.difference(names))
    if conclusion := store.conclusion(study):
        return StudyProgress(0, unplanned, conclusion.recommends)
    if store.instances[study.instance].held_out:
        return StudyProgress(1, 0, None)  # it waits for its group

    # Format 1 has no conclusions, so its searches are replayed. It has only built-in strategies.
    if strategy.steps() > 1 and any(trials[name][0].request.generation is None for name in current):
        search = resume_search(store, study)
        return StudyProgress(search.remaining, unplanned, None if search.remaining else recommended_by(search))

    remaining = sum(max(0, strategy.steps() - len(trials.get(name, ()))) for name in names)
    if strategy.steps() > 1:  # such a search is over only once it has a conclusion
        remaining = max(remaining, 1)
    return StudyProgress(remaining, unplanned, None)


def resume_search(store: Store, study: Study) -> Search:
    """Return the study's search, as far as its stored points reach. This runs a generator, which may be a user's."""
    stored = _stored_points(store.log, study)
    return Search(study, store.strategy(study), store.context(study), stored, store.reference(study.instance))


def recommended_by(search: Search) -> Recommended | None:
    """Return a finished search's own recommendation, in the form that a conclusion keeps."""
    request = search.recommendation()
    if request is None:
        return None
    if request.name == UNTRIED:
        return request.spec
    return request.name, request.step


def _stored_points(log: Log, study: Study) -> Stored:
    """Return a study's part of the log. It also shows the points that are appended later."""
    trials = log.trials[study]
    failed = [entry.request for entry in log.failures.values()]
    first_requests = {request.name: request for request in failed if request.study == study and not request.fresh}
    first_requests |= {name: steps[0].request for name, steps in trials.items()}

    def finished(name: str) -> list[Request]:
        return [entry.request for entry in trials.get(name, ())]

    def load(name: str, steps: Iterable[int]) -> list[Point]:
        wanted = set(steps)
        return list(log.load(entry for entry in trials.get(name, ()) if entry.request.step in wanted))

    return Stored(first_requests, finished, load)
