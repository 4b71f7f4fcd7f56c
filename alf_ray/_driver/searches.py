"""Running each study's search in the place that suits it: on a worker, in ranges, or on the driver."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from alf_ray._analysis.conclude import conclude
from alf_ray._analysis.progress import resume_search
from alf_ray._driver.placement import Place
from alf_ray._driver.scheduler import Assignment, Rank
from alf_ray._driver.services import Services
from alf_ray._ray.streaming import Report
from alf_ray._samplers.point import Study
from alf_ray._store.part import part_of
from alf_ray._store.study_points import StudyPoints
from alf_ray._strategies.picks import most_trials
from alf_ray._study.plan import PlannedTrial, missing_trials
from alf_ray._text import warn
from alf_ray._worker.shared import Delivery
from alf_ray._worker.study_task import BatchTask, StudyEnd, StudyTask


@dataclass
class _Grid:
    """A grid that is being handed out in ranges."""

    study: Study
    rank: Rank
    trials: Iterator[PlannedTrial]  # those that are in no range yet
    trials_left: int  # an upper bound on their number
    open_ranges: int = 0
    is_handed_out: bool = False


class Searches:
    """Starts searches, and calls `on_end` with each study once its search is over or has failed."""

    def __init__(self, services: Services, on_end: Callable[[Study], None]) -> None:
        self._services = services
        self._store = services.store
        self._scheduler = services.scheduler
        self._placement = services.placement
        self._on_end = on_end
        self._diverged: dict[Study, int] = {}  # the first step at which each did

    def enqueue(self, studies: list[Study], rank: Rank) -> None:
        """Queue the searches of one instance. Those that go step by step come first, and run beside the others."""
        studies = sorted(studies, key=lambda study: most_trials(self._store.strategy(study)))
        can_leave = self._scheduler.pool.takes_streaming_tasks
        leaving = [study for study in studies if can_leave and self._placement.can_leave_driver(study)]
        for batch in self._placement.batches(leaving, self._scheduler.planned_cores):
            self._scheduler.enqueue((*rank, 1), partial(self._place, batch, (*rank, 1)), self._width(batch))
        staying = [study for study in studies if not (can_leave and self._placement.can_leave_driver(study))]
        if staying:  # They begin together, so that the points of a strategy's repeats can share tasks.
            self._scheduler.enqueue((*rank, 0), partial(self._run_all_on_driver, staying), self._width(staying))

    def warn_of_divergence(self) -> None:
        """Warn once of all the searches whose replay asked for other settings than the stored ones."""
        if not self._diverged:
            return
        study, step = min(self._diverged.items())
        others = len(self._diverged) - 1
        elsewhere = f", as in {others:,} more {'study' if others == 1 else 'studies'}" if others else ""
        warn(
            f"{study.strategy} on {study.instance} asked for another setting at step {step} than the stored "
            f"one{elsewhere}. It has been edited, or is not deterministic: take random numbers from `study.rng`. "
            "The stored points are kept, and it was given those."
        )

    def _width(self, studies: list[Study]) -> int:
        """Return the most cores that these studies could use at once."""
        width = 0
        for study in studies:
            trials = most_trials(self._store.strategy(study))
            width += min(trials, self._store.sampler(study).max_concurrent or trials)
        return width

    def _place(self, batch: list[Study], rank: Rank) -> None:
        if len(batch) > 1:
            self._run_batch(batch)
            return
        [study] = batch
        place = self._placement.place(study, self._scheduler.planned_cores, self._scheduler.driver_points)
        if place == Place.DRIVER:
            self._run_on_driver(study)
        elif place == Place.WORKER or not self._begin_grid(study, rank):
            self._run_on_worker(study)

    def _end(self, study: Study) -> None:
        self._store.log.forget(study)
        self._placement.note_end(study)
        self._services.forecast.note_end(study)
        self._on_end(study)

    def _note_replay(self, study: Study, diverged: int | None, outdated: int) -> None:
        if diverged is not None:
            self._diverged[study] = diverged
        if outdated:
            self._services.reporter.warn(
                f"{study.strategy} on {study.instance} was begun with another version of its method. "
                f"Its {outdated:,} points are kept, and count in its cost, but the search starts again."
            )

    # On the driver

    def _run_all_on_driver(self, studies: list[Study]) -> None:
        for study in studies:
            self._run_on_driver(study)

    def _run_on_driver(
        self, study: Study, trials: list[PlannedTrial] | None = None, on_end: Callable[[], None] | None = None
    ) -> None:
        """Run the study's loop here, or only these trials of it."""
        search = resume_search(self._store, study, trials)
        self._note_replay(study, diverged=None, outdated=search.outdated if search.remaining else 0)
        self._services.usage.note_search_on_driver(self._store.strategy(study), study.strategy)

        def on_change() -> None:
            if trials is None:
                conclude(self._store, search)
            if not search.remaining:
                self._note_replay(study, search.diverged, outdated=0)
                (on_end or partial(self._end, study))()

        self._scheduler.serve(search, on_change)

    # On a worker

    def _run_on_worker(self, study: Study) -> None:
        assignment = Assignment(
            subject=f"{study.strategy} on {study.instance}",
            make_task=partial(self._task_of, study),
            parcels=self._services.parcels_for([study.instance], study.strategy),
            on_report=partial(self._receive, study),
            on_end=partial(self._receive_end, study),
            fall_back=partial(self._run_on_driver, study),
        )
        self._scheduler.start(assignment)

    def _run_batch(self, batch: list[Study]) -> None:
        instance = batch[0].instance
        unended = list(batch)

        def on_report(reports: list[Report]) -> None:
            for study, content, is_last in reports:
                if is_last:
                    unended.remove(study)
                    self._receive_end(study, content)
                else:
                    self._receive(study, content)

        assignment = Assignment(
            subject=f"a batch of studies on {instance}",
            make_task=lambda sees_file: BatchTask([self._task_of(study, sees_file) for study in unended]),
            parcels=self._services.parcels_for([instance]),
            on_report=on_report,
            on_end=on_report,
            fall_back=partial(self._run_all_on_driver, unended),
        )
        self._scheduler.start(assignment)

    def _task_of(self, study: Study, sees_file: bool) -> StudyTask:
        return StudyTask(part_of(self._store, [study.instance], [study], with_bytes=not sees_file), study)

    def _receive_end(self, study: Study, end: StudyEnd) -> None:
        self._receive(study, end.delivery)
        if end.conclusion:
            self._store.conclusions.append(study, end.conclusion)
        self._note_replay(study, end.diverged, end.outdated)
        for message in end.warnings:
            warn(message)
        self._end(study)

    def _receive(self, study: Study, delivery: Delivery) -> None:
        self._services.receive(study.instance, delivery)
        self._services.forecast.note_points(study, delivery.points, delivery.busy_seconds)

    # In ranges

    def _begin_grid(self, study: Study, rank: Rank) -> bool:
        """Start to hand out a grid's missing trials. Return False if one of them has to go on from stored reads."""
        store = self._store
        if any(entry.request.awaits_reads for entry in store.log.entries(study)):
            return False
        strategy = store.strategy(study)
        trials = missing_trials(strategy, store.abilities(study).sweeps, StudyPoints(store.log, study))
        store.log.forget(study)
        self._begin_range(_Grid(study, rank, trials, most_trials(strategy)))
        return True

    def _begin_range(self, grid: _Grid) -> None:
        """Start a task on the grid's next trials, and queue the rest."""
        study = grid.study
        size = self._placement.range_size(study, self._scheduler.planned_cores)
        unanswered = {trial.name: trial for trial in itertools.islice(grid.trials, size)}
        grid.trials_left -= size
        grid.is_handed_out = len(unanswered) < size or grid.trials_left <= 0
        grid.open_ranges += 1
        if not grid.is_handed_out:
            self._scheduler.enqueue(grid.rank, partial(self._begin_range, grid), math.ceil(grid.trials_left / size))
        if not unanswered:
            self._end_range(grid)
            return

        def on_report(delivery: Delivery) -> None:
            self._receive(study, delivery)
            for name in delivery.trial_names:
                del unanswered[name]

        def on_end(end: StudyEnd) -> None:
            on_report(end.delivery)
            self._end_range(grid)

        def fall_back() -> None:
            self._run_on_driver(study, list(unanswered.values()), on_end=partial(self._end_range, grid))

        assignment = Assignment(
            subject=f"a range of {study.strategy} on {study.instance}",
            make_task=lambda _: StudyTask(part_of(self._store, [study.instance], []), study, list(unanswered.values())),
            parcels=self._services.parcels_for([study.instance]),
            on_report=on_report,
            on_end=on_end,
            fall_back=fall_back,
        )
        self._scheduler.start(assignment)

    def _end_range(self, grid: _Grid) -> None:
        grid.open_ranges -= 1
        if grid.is_handed_out and not grid.open_ranges:
            self._end(grid.study)
