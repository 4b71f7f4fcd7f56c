"""Writes the end of a search to the store."""

from alf_ray._analysis.progress import recommended_by, study_progress
from alf_ray._store.conclusions import Conclusion
from alf_ray._store.store import Store
from alf_ray._study.search import Search


def conclude(store: Store, search: Search) -> None:
    """Record what has gone wrong in a strategy, and how its search ended if its points alone do not tell."""
    study = search.study
    if search.errors:
        scrub = store.manifest.profile.scrub
        store.log.append((request, scrub(error)) for request, error in search.errors)
        search.errors.clear()
    if search.remaining or search.failed or store.conclusion(study):
        return
    if search.strategy.steps() > 1 or study_progress(store, study).remaining:
        conclusion = Conclusion(
            basis=store.basis(study),
            recommends=recommended_by(search),
            diverged=search.diverged is not None,
            cut_short=search.cut_short,
        )
        store.conclusions.append(study, conclusion)
