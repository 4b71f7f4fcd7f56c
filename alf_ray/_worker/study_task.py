"""The task that runs a study, or a range of a grid's trials: its Optuna loop, its anneals and its records."""

import time
import warnings
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from alf_ray._analysis.conclude import conclude
from alf_ray._analysis.progress import resume_search
from alf_ray._errors import RunError
from alf_ray._ray.streaming import Report, reports_of
from alf_ray._samplers.point import Study
from alf_ray._store.conclusions import Conclusion
from alf_ray._store.part import Part
from alf_ray._store.store import EncodedProblem
from alf_ray._study.plan import PlannedTrial
from alf_ray._worker import shared
from alf_ray._worker.shared import Annealer, Common, Delivery, with_functions

if TYPE_CHECKING:
    from alf_ray._study.search import Search


class StudyEnd(NamedTuple):
    """The last report of a `StudyTask`."""

    delivery: Delivery
    conclusion: Conclusion | None
    diverged: int | None  # see `Search`
    outdated: int
    warnings: list[str]  # that a user's function has given


@dataclass(frozen=True)
class StudyTask:
    """It goes on from the study's stored records. A user's function is its third parcel."""

    part: Part
    study: Study
    trials: list[PlannedTrial] | None = None  # if it is to run only these

    def run(
        self, common: Common, problem: EncodedProblem, functions: Any = None
    ) -> Generator[Delivery, None, StudyEnd]:
        began = time.monotonic()
        manifest = with_functions(common, self.study.strategy, functions) if functions else common.manifest
        store = self.part.open(manifest, [problem])
        annealer = Annealer(store, began)

        messages: list[str] = []
        with _gathering_warnings(messages):
            search = resume_search(store, self.study, self.trials)
        outdated = search.outdated if search.remaining else 0
        while True:
            with _gathering_warnings(messages):
                _anneal_until_report(search, annealer)
            if search.errors or not search.remaining:
                break
            yield annealer.take_delivery()

        if search.errors:  # The cause may be something that only this host lacks, so the driver tries it itself.
            _, first_error = search.errors[0]
            raise RunError(first_error)
        if self.trials is None:
            conclude(store, search)
        return StudyEnd(
            delivery=annealer.take_delivery(),
            conclusion=store.conclusion(self.study) if self.trials is None else None,
            diverged=search.diverged,
            outdated=outdated,
            warnings=list(dict.fromkeys(messages)),
        )


@dataclass(frozen=True)
class BatchTask:
    """Runs short studies of one instance in turn, since each task and each report costs the driver some time."""

    tasks: list[StudyTask]

    def run(self, *contents: Any) -> Generator[list[Report], None, list[Report]]:
        """Pass on the tasks' reports in lists. The ticket of each is its study."""
        reports = []
        reported_at = time.monotonic()
        for task in self.tasks:
            for report in reports_of(task.study, task, contents):
                reports.append(report)
                if time.monotonic() - reported_at > shared.REPORT_SECONDS:
                    yield reports
                    reports = []
                    reported_at = time.monotonic()
        return reports


def _anneal_until_report(search: "Search", annealer: Annealer) -> None:
    """Make the search's points one after another, until it is over or the next report is due."""
    while request := search.ask(cores=1):
        has_reads = annealer.anneal(request)
        search.answered(request, failed=not has_reads)
        if annealer.is_report_due:
            return


@contextmanager
def _gathering_warnings(messages: list[str]) -> Iterator[None]:
    """Add the block's user warnings to the list, since nobody sees what a worker prints."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    messages += [str(warning.message) for warning in caught if issubclass(warning.category, UserWarning)]
