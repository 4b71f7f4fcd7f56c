"""How far a study's search is, and the search that goes on from its stored points."""

from typing import TYPE_CHECKING, NamedTuple

from alf_ray._samplers.point import Study
from alf_ray._store.conclusions import Recommended
from alf_ray._store.store import Store
from alf_ray._store.study_points import StudyPoints
from alf_ray._study.plan import PlannedTrial, planned_trials
from alf_ray._study.trial import UNTRIED

if TYPE_CHECKING:
    from alf_ray._study.search import Search


class StudyProgress(NamedTuple):
    """How far a study's search is."""

    remaining: int  # an upper bound on the points to come
    unplanned: int  # the number of stored trials that the strategy no longer lists
    recommends: Recommended | None = None  # the strategy's own choice, if it is finished and has made one


def study_progress(store: Store, study: Study) -> StudyProgress:
    """Return how far a study is, from what is stored. This never runs a user's generator."""
    strategy = store.strategy(study)
    trials = store.log.of(study).trials
    first_requests = [steps[0].request for steps in trials.values()]
    # Trials of another version of the strategy's method stay in the store, but are no part of this search.
    current = [request for request in first_requests if request.method == strategy.version()]
    planned_names = [trial.name for trial in planned_trials(strategy, store.abilities(study).sweeps)]
    unplanned = len({request.trial_name for request in current}.difference(planned_names))

    if conclusion := store.conclusion(study):
        return StudyProgress(remaining=0, unplanned=unplanned, recommends=conclusion.recommends)
    if store.instances[study.instance].held_out:
        return StudyProgress(remaining=1, unplanned=0)  # it waits for the searches of its group

    # Store format 1 has no conclusions, so its searches are replayed. It has only built-in strategies.
    has_several_steps = strategy.most_steps() > 1
    if has_several_steps and any(request.generation is None for request in current):
        search = resume_search(store, study)
        recommends = None if search.remaining else recommended_by(search)
        return StudyProgress(remaining=search.remaining, unplanned=unplanned, recommends=recommends)

    remaining = 0
    for name in planned_names:
        stored_steps = sum(not entry.request.awaits_reads for entry in trials.get(name, ()))
        remaining += max(0, strategy.most_steps() - stored_steps)
    if has_several_steps:  # such a search is over only once it has a conclusion
        remaining = max(remaining, 1)
    return StudyProgress(remaining=remaining, unplanned=unplanned)


def resume_search(store: Store, study: Study, trials: list[PlannedTrial] | None = None) -> "Search":
    """Return the study's search, as far as its stored points reach. This runs a generator, which may be a user's."""
    from alf_ray._study.search import Search  # Optuna is slow to import, and reading results needs none.

    stored = StudyPoints(store.log, study)
    return Search(
        study, store.strategy(study), store.context(study), stored, store.initial_target(study.instance), trials
    )


def recommended_by(search: "Search") -> Recommended | None:
    """Return a finished search's own recommendation, in the form that a conclusion keeps."""
    request = search.recommendation()
    if request is None:
        return None
    if request.trial_name == UNTRIED:
        return request.spec
    return request.trial_name, request.step
