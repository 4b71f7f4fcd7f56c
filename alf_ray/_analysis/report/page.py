"""Putting the report's page together. report.html.jinja has its layout and its fixed text."""

import base64
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from alf_ray._analysis import comparison
from alf_ray._analysis.findings import Finding, finding_for
from alf_ray._analysis.leaderboard import Leaderboard, leaderboards
from alf_ray._analysis.report.files import (
    MAX_DRAWN_INSTANCES,
    REPORT_FILE,
    FigureFile,
    TracedInstance,
    drawn_instances,
    figure_files,
    figure_folder,
)
from alf_ray._analysis.report.section import (
    COMPARISON_HEADINGS,
    FEASIBILITY_HEADINGS,
    INSTANCE_HEADINGS,
    Section,
    representative_points,
    tables_of,
)
from alf_ray._analysis.results import Results
from alf_ray._analysis.scaling import floor_warning, scalings
from alf_ray._analysis.summarising import is_experiment_finished, study_summaries, summary_of
from alf_ray._config.spec import ExperimentSpec
from alf_ray._errors import InputError
from alf_ray._store.manifest import write_atomically
from alf_ray._text import first_few, number
from alf_ray._version import __version__


@dataclass(frozen=True)
class _Ranking:
    """The part of the page about one leaderboard."""

    by: str
    headline: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


class _Image(NamedTuple):
    """A figure as the page embeds it."""

    png_base64: str
    caption: str


@dataclass(frozen=True)
class _ShownSection:
    """The part of the page about one instance."""

    name: str
    finding: Finding
    comparison_rows: list[list[str]]
    feasibility_rows: list[tuple[str, ...]]
    figures: list[_Image]


def write_report(
    results: Results,
    instances: Sequence[str] = (),
    progress: Callable[[int], None] = lambda _: None,
    ready_sections: Mapping[str, Section] | None = None,
    ready_overview: list[FigureFile] | None = None,
) -> Path:
    """Write the page and its figures to the output folder, and return the page's path.

    In an experiment of many instances, only those named in `instances`, now or in an earlier call, get figures of
    their own. `progress` is called with the number of figures so far. What is "ready" was made by tasks.
    """
    store = results.store
    unknown = set(instances) - set(store.instances)
    if unknown:
        raise InputError(f"{store.folder} has no instance {min(unknown)!r}. It has {first_few(list(store.instances))}.")

    names = [name for name in store.instances if results.studies_of(name)]
    drawn = set(drawn_instances(store.folder, names, instances))
    sections = dict(ready_sections or {})
    to_draw = {}
    for name in names:
        if name not in sections:
            alone = results.alone(name)
            points = representative_points(alone, name) if name in drawn else []
            sections[name] = tables_of(alone, name, points)
            if name in drawn:
                to_draw[name] = TracedInstance(alone, points)
    figures: dict[str | None, list[FigureFile]] = {}
    if to_draw or ready_overview is None:
        from alf_ray._analysis.report.figures import render_figures  # Matplotlib is slow to import.

        figures = render_figures(results, to_draw, progress, with_overview=ready_overview is None)

    shown_sections = []
    for name in names:
        section = sections[name]
        images = _replace_figures(store.folder, name, figures.get(name, section.figures)) if name in drawn else []
        finding = finding_for(results, name)
        shown_sections.append(_ShownSection(name, finding, section.comparison_rows, section.feasibility_rows, images))

    html = _template().render(
        _experiment_variables(results),
        overview_figures=_replace_figures(store.folder, None, ready_overview or figures.get(None, [])),
        has_many_instances=len(names) > MAX_DRAWN_INSTANCES,
        sections=shown_sections,
        instance_rows=[sections[name].instance_row for name in names],
        comparison_headings=COMPARISON_HEADINGS,
        feasibility_headings=FEASIBILITY_HEADINGS,
        instance_headings=INSTANCE_HEADINGS,
    )
    path = store.folder / REPORT_FILE
    write_atomically(path, html.encode())
    return path


def _replace_figures(folder: Path, instance: str | None, figures: list[FigureFile]) -> list[_Image]:
    """Make these the files of an instance's figures, or for None of those across instances."""
    for old_file in figure_files(folder, instance):
        old_file.unlink(missing_ok=True)
    for figure in figures:
        write_atomically(figure_folder(folder, instance) / f"{figure.stem}.pdf", figure.pdf)
        write_atomically(figure_folder(folder, instance) / f"{figure.stem}.png", figure.png)
    return [_Image(base64.b64encode(figure.png).decode(), figure.caption) for figure in figures]


def _template() -> jinja2.Template:
    source = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(source)


def _experiment_variables(results: Results) -> dict[str, Any]:
    """Return the template's variables that describe the experiment as a whole."""
    store = results.store
    summaries = study_summaries(results).values()
    boards = leaderboards(results)
    caveats = list(comparison.caveats(results, boards))
    scaling_caveat = floor_warning(scalings(results))
    if scaling_caveat:
        caveats.append(scaling_caveat)
    default_sweeps = [number(instance.sweeps) for instance in store.instances.values() if instance.sweeps]
    return {
        "settings": store.settings,
        "epsilon": results.epsilon,
        "is_finished": is_experiment_finished(results),
        "measured_points": sum(summary.cost.points for summary in summaries),
        "partial_points": sum(summary.partial_points for summary in summaries),
        "remaining_points": sum(summary.status_row["remaining"] for summary in summaries),
        "engines": sorted({engine for name in store.instances for engine in summary_of(results, name).outlook.engines}),
        "default_sweeps": list(dict.fromkeys(default_sweeps)),
        "budget_limits": _budget_limits(store.settings),
        "rankings": [_ranking(results, board) for board in boards],
        "caveats": caveats,
        "version": __version__,
    }


def _budget_limits(settings: ExperimentSpec) -> list[str]:
    """Return the limits on each study, such as ["100,000 sweeps", "30 points"]."""
    budget = settings.budget
    limits = []
    if budget and budget.sweeps:
        limits.append(f"{budget.sweeps:,} sweeps")
    if budget and budget.points:
        limits.append(f"{budget.points:,} points")
    return limits


def _ranking(results: Results, board: Leaderboard) -> _Ranking:
    headings, *rows = comparison.standings_table(board)
    return _Ranking(by=board.by, headline=comparison.headline(results, board), headings=headings, rows=rows)
