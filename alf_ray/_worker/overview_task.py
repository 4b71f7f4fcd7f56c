"""The task that draws the report's figures across all instances."""

from collections.abc import Generator
from dataclasses import dataclass

from alf_ray._analysis.report.files import FigureFile
from alf_ray._analysis.results import Results
from alf_ray._analysis.summary import InstanceSummary
from alf_ray._store.part import Part
from alf_ray._worker.shared import Common


@dataclass(frozen=True)
class OverviewTask:
    """It needs no record and no problem, but every instance's summary."""

    part: Part
    summaries: dict[str, InstanceSummary]

    def run(self, common: Common) -> Generator[None, None, list[FigureFile]]:
        yield from ()  # It has only its last report.
        from alf_ray._analysis.report.figures import render_overview  # Matplotlib is slow to import.

        results = Results(self.part.open(common.manifest, problems=[]), scope=common.scope)
        results.summaries.update(self.summaries)
        return render_overview(results)
