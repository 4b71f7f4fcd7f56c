"""Handing the finished results to the writer, and writing the report."""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING

from alf_ray._analysis.report.files import REPORT_FILE, FigureFile, drawn_instances, figure_files
from alf_ray._analysis.results import Results
from alf_ray._analysis.summarising import summary_of
from alf_ray._driver.progress import ProgressReporter
from alf_ray._driver.scheduler import Assignment
from alf_ray._driver.services import Services
from alf_ray._store.part import part_of
from alf_ray._tracking.handle import SyncResult, WriterHandle
from alf_ray._tracking.summaries import FilePiece, instance_files
from alf_ray._worker.instance_tasks import PublishTask
from alf_ray._worker.overview_task import OverviewTask

if TYPE_CHECKING:
    from alf_ray._analysis.report.section import Section

_LAST_RANK = 10**9  # Publication uses only the cores that nothing else wants, so it does not delay the results.


class Publisher:
    """The tables and figures are made by tasks if there are workers. The driver makes whatever they have not."""

    def __init__(self, results: Results, writer: WriterHandle, reporter: ProgressReporter, has_report: bool) -> None:
        self._results = results
        self._store = results.store
        self._writer = writer
        self._reporter = reporter
        self._has_report = has_report
        self._drawn = set(drawn_instances(results.store.folder, _instances_with_studies(results)))
        self._published: set[str] = set()
        self._sections: dict[str, Section] = {}
        self._overview: list[FigureFile] | None = None

    def enqueue(self, services: Services, name: str) -> None:
        """Have a worker publish an instance that will get no more records, if the pool takes such tasks."""
        if services.scheduler.pool.takes_streaming_tasks and self._results.studies_of(name):
            services.scheduler.enqueue((_LAST_RANK,), partial(self._start_task, services, name))

    def enqueue_overview(self, services: Services) -> None:
        """Have a worker draw the figures across instances, once all instances are reviewed."""
        if services.scheduler.pool.takes_streaming_tasks and self._has_report:
            services.scheduler.enqueue((0,), partial(self._start_overview, services))

    def write_files(self) -> None:
        """Write what the writer needs and the report, once the store is final."""
        self._reporter.show_stage("writing the summaries for MLflow")
        for name in _instances_with_studies(self._results):
            if name not in self._published:
                self._add_pieces(instance_files(self._results.alone(name), name))
        self._writer.conclude()
        if self._has_report:
            self._write_report()
        else:
            self._remove_report()  # An earlier one would now be wrong.

    def wait_for_writer(self) -> SyncResult:
        def show(behind: int) -> None:
            self._reporter.show_stage(f"MLflow: {behind:,} points to go" if behind else "writing to MLflow")

        return self._writer.finish(show)

    def _start_task(self, services: Services, name: str) -> None:
        def make_task(sees_file: bool) -> PublishTask:
            part = part_of(self._store, [name], self._results.studies_of(name), with_bytes=not sees_file)
            return PublishTask(part, self._has_report, is_drawn=name in self._drawn)

        def on_end(section: "Section | None") -> None:
            self._published.add(name)
            if section:
                self._sections[name] = section

        parcels = services.parcels_for([name])
        services.scheduler.start(Assignment(f"the report on {name}", make_task, parcels, on_end, self._add_pieces))

    def _start_overview(self, services: Services) -> None:
        def make_task(_sees_file: bool) -> OverviewTask:
            summaries = {name: summary_of(self._results, name) for name in self._store.instances}
            return OverviewTask(part_of(self._store, list(summaries), studies=[]), summaries)

        def on_end(figures: list[FigureFile]) -> None:
            self._overview = figures

        services.scheduler.start(Assignment("the report's overview", make_task, services.parcels_for([]), on_end))

    def _add_pieces(self, pieces: Iterable[FilePiece]) -> None:
        for piece in pieces:
            self._writer.add_piece(piece)

    def _write_report(self) -> None:
        from alf_ray._analysis.report.page import write_report

        def show(figure_count: int) -> None:
            self._reporter.show_stage(f"writing the report: figure {figure_count:,}")

        self._reporter.show_stage("writing the report")
        write_report(self._results, progress=show, ready_sections=self._sections, ready_overview=self._overview)

    def _remove_report(self) -> None:
        folder = self._store.folder
        (folder / REPORT_FILE).unlink(missing_ok=True)
        for name in [None, *self._store.instances]:
            for path in figure_files(folder, name):
                path.unlink()


def _instances_with_studies(results: Results) -> list[str]:
    return [name for name in results.store.instances if results.studies_of(name)]
