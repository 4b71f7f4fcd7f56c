"""The course of an experiment: which work each instance needs, and in which order.

    f*  →  searches  →  review (fresh reads, summary)  →  publication (MLflow, report)

A held-out instance has a transfer in place of searches, for which it waits until its group has been reviewed.
Apart from that no instance waits for another. Earlier instances go first, so that partial results can be compared.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

from alf_ray._analysis.summarising import keep_summary
from alf_ray._analysis.summary import Outlook
from alf_ray._driver import prepare
from alf_ray._driver.agenda import FreshReads
from alf_ray._driver.scheduler import Assignment, Rank
from alf_ray._driver.searches import Searches
from alf_ray._driver.services import Services
from alf_ray._driver.transfers import Transfers
from alf_ray._samplers.point import Request
from alf_ray._solver.optimum import checked_optimum
from alf_ray._store.part import part_of
from alf_ray._worker.instance_tasks import OptimumFound, OptimumTask, RequestKey, Review, ReviewTask

_OPTIMA_AHEAD_PER_CORE = 2
_MANIFEST_SECONDS = 0.5  # the least time between two savings of the manifest, while the pool has other work


@dataclass
class _InstanceState:
    rank: Rank
    awaited: int = 0  # the searches, transfers and fresh reads that must end before its next review
    tried: set[RequestKey] = field(default_factory=set)  # fresh reads that were asked for in this run


class Course:
    """Takes the unfinished instances to their end. `on_reviewed` gets the name of each when it is there."""

    def __init__(
        self,
        services: Services,
        outlooks: Mapping[str, Outlook],
        optimum_rules: prepare.OptimumRules,
        wants_summaries: bool,
        on_reviewed: Callable[[str], None],
    ) -> None:
        """`outlooks` has each instance's as it is before the run."""
        self.outlooks = dict(outlooks)
        self._services = services
        self._store = services.store
        self._scheduler = services.scheduler
        self._optimum_rules = optimum_rules
        self._wants_summaries = wants_summaries
        self._on_reviewed = on_reviewed
        self._searches = Searches(services, on_end=lambda study: self._note_done(study.instance))
        self._transfers = Transfers(services, self.outlooks, on_end=self._note_done)
        self._states: dict[str, _InstanceState] = {}  # of the instances that are not reviewed yet
        self._unreviewed_training: dict[str | None, set[str]] = defaultdict(set)  # by group
        self._held_out_groups: set[str | None] = set()  # those with an unfinished held-out instance
        self._unsaved_optima: list[str] = []
        self._saved_at = 0.0

    @property
    def is_over(self) -> bool:
        return not self._states

    def is_unfinished(self, name: str) -> bool:
        return name in self._states

    def begin(self) -> None:
        """Queue the first work of every instance that has any."""
        instances = self._store.instances
        for name, instance in instances.items():
            if not instance.held_out and not self.outlooks[name].is_finished:
                self._unreviewed_training[instance.group].add(name)
        for position, (name, instance) in enumerate(instances.items()):
            awaits_group = instance.active and instance.held_out and bool(self._unreviewed_training[instance.group])
            if awaits_group or not self.outlooks[name].is_finished:
                self._states[name] = _InstanceState(rank=(position,), awaited=2 if instance.held_out else 1)
                self._services.results.summaries.pop(name, None)

        self._held_out_groups = {instances[name].group for name in self._states if instances[name].held_out}
        for name in list(self._states):
            if instances[name].has_optimum:
                self._begin_searches(name)
            else:
                # A proof can take far longer than an instance's searches, so it begins some instances ahead of them.
                [position] = self._states[name].rank
                rank = (position - _OPTIMA_AHEAD_PER_CORE * self._scheduler.planned_cores,)
                self._scheduler.enqueue(rank, partial(self._search_optimum, name))
        for group in self._held_out_groups:
            if not self._unreviewed_training[group]:
                self._begin_transfers(group)

    def save_optima(self, now: float) -> None:
        """Save the f* that have been found, and let their searches begin. That waits a little if the pool has work."""
        is_pool_short_of_work = self._scheduler.in_flight < self._scheduler.cores
        if not self._unsaved_optima or (now - self._saved_at < _MANIFEST_SECONDS and not is_pool_short_of_work):
            return
        prepare.write_manifest(self._store)
        self._saved_at = now
        while self._unsaved_optima:
            self._begin_searches(self._unsaved_optima.pop())

    def end(self) -> None:
        self._searches.warn_of_divergence()

    # f*

    def _search_optimum(self, name: str) -> None:
        def on_end(found: OptimumFound) -> None:
            optimum = checked_optimum(self._store.problem(name), found.optimum, self._optimum_rules.allows_zero)
            self._store.set_optimum(name, optimum)
            self._services.usage.note_optimum(found.busy_seconds)
            self._unsaved_optima.append(name)

        assignment = Assignment(
            subject=f"the search for the optimum of {name}",
            make_task=lambda _: OptimumTask(self._optimum_rules.limits),
            parcels=[self._services.problem_parcel(name)],
            on_end=on_end,
        )
        self._scheduler.start(assignment)

    # Searches and transfers

    def _begin_searches(self, name: str) -> None:
        studies = [study for study, _ in self.outlooks[name].searches]
        self._states[name].awaited += len(studies)
        self._searches.enqueue(studies, self._states[name].rank)
        self._note_done(name)

    def _begin_transfers(self, group: str | None) -> None:
        instances = self._store.instances
        held_out = [name for name in self._states if instances[name].held_out and instances[name].group == group]
        if held_out:
            self._transfers.enqueue(held_out, rank=(-1,))

    def _note_done(self, name: str) -> None:
        """Note the end of one thing that the instance awaits. After the last, it is reviewed."""
        state = self._states[name]
        state.awaited -= 1
        if not state.awaited:
            self._scheduler.enqueue(state.rank, partial(self._review, name))

    # Reviews

    def _review(self, name: str) -> None:
        services = self._services
        state = self._states[name]
        studies = services.results.studies_of(name)
        # Without streaming tasks the review runs on the driver, which leaves all annealing to the pool.
        most_sweeps = services.placement.most_fresh_sweeps(name) if self._scheduler.pool.takes_streaming_tasks else 0
        instance = self._store.instances[name]
        precedes_transfer = not instance.held_out and instance.group in self._held_out_groups

        def make_task(sees_file: bool) -> ReviewTask:
            part = part_of(self._store, [name], studies, with_bytes=not sees_file)
            return ReviewTask(part, frozenset(state.tried), most_sweeps, self._wants_summaries, precedes_transfer)

        assignment = Assignment(
            subject=f"the review of {name}",
            make_task=make_task,
            parcels=services.parcels_for([name]),
            on_report=partial(services.receive, name),
            on_end=partial(self._take_review, name),
        )
        self._scheduler.start(assignment)

    def _take_review(self, name: str, review: Review) -> None:
        self._services.receive(name, review.delivery)
        if review.outlook is None:
            self._make_fresh_reads(name, review.due)
            return

        self.outlooks[name] = review.outlook
        self._transfers.caches.update(review.caches or {})
        if review.summary:
            keep_summary(self._services.results, name, review.summary)
        del self._states[name]
        self._on_reviewed(name)
        instance = self._store.instances[name]
        if not instance.held_out:
            self._unreviewed_training[instance.group].remove(name)
            if not self._unreviewed_training[instance.group]:
                self._begin_transfers(instance.group)

    def _make_fresh_reads(self, name: str, requests: list[Request]) -> None:
        state = self._states[name]
        state.awaited += len(requests)
        for request in requests:
            state.tried.add((request.study, request.trial_name))
            self._scheduler.serve(FreshReads(request), partial(self._note_done, name))
