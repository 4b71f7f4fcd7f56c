"""The tasks that need one whole instance: its f* before the searches, and its review and publication after them."""

import time
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.results import Results
from alf_ray._analysis.summarising import outlook_of, summarise
from alf_ray._analysis.summary import InstanceSummary, Outlook
from alf_ray._samplers.point import Request, Study
from alf_ray._solver.optimum import Optimum, OptimumLimits, search_optimum
from alf_ray._store.part import Part
from alf_ray._store.store import EncodedProblem, Store
from alf_ray._strategies.transfer import TrainingCache
from alf_ray._tracking.summaries import PIECE_BYTES, FilePiece, instance_files
from alf_ray._worker.shared import Annealer, Common, Delivery
from alf_ray._worker.transfer_task import prepared_caches

if TYPE_CHECKING:
    from alf_ray._analysis.report.section import Section

RequestKey = tuple[Study, str]  # A request for fresh reads is known by its study and its name.


class OptimumFound(NamedTuple):
    optimum: Optimum
    busy_seconds: float


@dataclass(frozen=True)
class OptimumTask:
    """Searches for a problem's f*."""

    limits: OptimumLimits

    def run(self, problem: EncodedProblem) -> Generator[None, None, OptimumFound]:
        yield from ()  # It has only its last report.
        began = time.monotonic()
        optimum = search_optimum(problem.problem, self.limits)
        return OptimumFound(optimum, time.monotonic() - began)


class Review(NamedTuple):
    """The last report of a `ReviewTask`. It has either requests, or an outlook."""

    delivery: Delivery
    due: list[Request]  # fresh reads that the driver is to have made, before it asks for another review
    outlook: Outlook | None = None
    summary: InstanceSummary | None = None
    caches: dict[Study, TrainingCache] | None = None


@dataclass(frozen=True)
class ReviewTask:
    """Once an instance's searches are over, it measures their recommendations on fresh reads, and sums all up.

    It has to wait for all of them, because a recommendation depends on f*, which any of them may have beaten.
    """

    part: Part
    tried: frozenset[RequestKey]  # those that are not to be asked for again, even if they have failed
    most_sweeps: float  # that it may anneal by itself in one round. More is better spread over the cores
    wants_summary: bool
    precedes_transfer: bool  # whether a held-out instance waits to learn from this one

    def run(self, common: Common, problem: EncodedProblem) -> Generator[Delivery, None, Review]:
        began = time.monotonic()
        store = self.part.open(common.manifest, [problem])
        [instance] = store.instances
        results = Results(store, scope=common.scope)
        annealer = Annealer(store, began)

        tried = set(self.tried)
        while due := [request for request in fresh_reads.due_requests(results, instance) if _key(request) not in tried]:
            if not self._can_anneal(store, due):
                return Review(annealer.take_delivery(), due)
            for request in due:
                annealer.anneal(request)
                tried.add(_key(request))
                if annealer.is_report_due:
                    yield annealer.take_delivery()
            results.update()

        summary = summarise(results, instance) if self.wants_summary else None
        outlook = summary.outlook if summary else outlook_of(results, instance)
        caches = prepared_caches(store, outlook) if self.precedes_transfer else None
        return Review(annealer.take_delivery(), due=[], outlook=outlook, summary=summary, caches=caches)

    def _can_anneal(self, store: Store, requests: list[Request]) -> bool:
        is_unlimited = all(store.sampler(request.study).runs_unattended() for request in requests)
        sweeps = sum(request.reads * (request.setting.sweeps or 1) for request in requests)
        return is_unlimited and sweeps <= self.most_sweeps


def _key(request: Request) -> RequestKey:
    return request.study, request.trial_name


@dataclass(frozen=True)
class PublishTask:
    """Makes what MLflow, Optuna's storage and the report show of one instance."""

    part: Part
    has_report: bool
    is_drawn: bool  # whether the report has figures of this instance

    def run(self, common: Common, problem: EncodedProblem) -> Generator[list[FilePiece], None, "Section | None"]:
        """Report the files for the writer, and return the report's section."""
        store = self.part.open(common.manifest, [problem])
        [instance] = store.instances
        results = Results(store, scope=common.scope)
        yield from _in_batches(instance_files(results, instance))
        if not self.has_report:
            return None

        from alf_ray._analysis.report.section import section_of

        return section_of(results, instance, self.is_drawn)


def _in_batches(pieces: Iterable[FilePiece]) -> Iterator[list[FilePiece]]:
    """Yield the pieces in lists of about the size of one large piece."""
    batch = []
    size = 0
    for piece in pieces:
        batch.append(piece)
        size += len(piece.data)
        if size >= PIECE_BYTES:
            yield batch
            batch = []
            size = 0
    yield batch
