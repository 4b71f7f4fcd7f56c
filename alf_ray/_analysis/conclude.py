"""Writes the end of a search to the store: its errors, and the conclusion that holds its recommendation."""

from typing import TYPE_CHECKING

from alf_ray._analysis.progress import recommended_by, study_progress
from alf_ray._store.conclusions import Conclusion
from alf_ray._store.store import Store

if TYPE_CHECKING:
    from alf_ray._study.search import Search


def conclude(store: Store, search: "Search") -> None:
    """Record what has gone wrong in a strategy. If its search is over, also record its conclusion where one is needed.

    This may be called at any time, and any number of times.
    """
    study = search.study
    if search.errors:
        without_passwords = store.manifest.profile.without_passwords
        store.log.append((request, without_passwords(error)) for request, error in search.errors)
        search.errors.clear()
    if search.remaining or search.failed or store.conclusion(study):
        return

    # The points alone show that a search is over only if each trial is one point, and the budget has cut off none.
    needs_conclusion = search.strategy.most_steps() > 1 or study_progress(store, study).remaining > 0
    if needs_conclusion:
        conclusion = Conclusion(
            basis=store.basis(study),
            recommends=recommended_by(search),
            diverged=search.diverged is not None,
            cut_short=search.cut_short,
        )
        store.conclusions.append(study, conclusion)
