"""Putting the report's page together. report.html.jinja has its layout and its fixed text."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from alf_ray._analysis import fresh_reads, comparison
from alf_ray._analysis.findings import Finding, finding_for
from alf_ray._analysis.leaderboard import Leaderboard, leaderboard, leaderboards
from alf_ray._analysis.report.figures import Image, write_figures
from alf_ray._analysis.report.files import MAX_DRAWN_INSTANCES, REPORT_FILE, figure_files
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._analysis.rows import range_text, setting_text, violated_shares
from alf_ray._analysis.scaling import floor_warning, scalings
from alf_ray._config.spec import ExperimentSpec
from alf_ray._errors import InputError
from alf_ray._qubo.scales import norm_ratio
from alf_ray._qubo.setting import weights_of
from alf_ray._store.manifest import write_atomically
from alf_ray._text import first_few, number
from alf_ray._version import __version__

_MAX_SHOWN_POINTS = 7  # of one instance, in its traces and its table of feasibility
_MAX_SHOWN_CONSTRAINTS = 5
_WANTED_FEASIBLE_READS = 10  # The headings name this number too.
_FEASIBILITY_HEADINGS = ["strategy", "setting", "feasibility", "reads for 10 feasible", "violated constraints"]
_INSTANCE_HEADINGS = ["instance", "N", "constraints", "W", "D", "f*", "source of f*", "norm ratio", "shift λ/μ"]


@dataclass(frozen=True)
class _Ranking:
    """The part of the page about one leaderboard."""

    by: str
    headline: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class _Section:
    """The part of the page about one instance."""

    name: str
    finding: Finding
    comparison_rows: list[list[str]]
    feasibility_rows: list[tuple[str, ...]]
    figures: list[Image]


def write_report(
    results: Results, instances: Sequence[str] = (), progress: Callable[[int], None] = lambda _: None
) -> Path:
    """Write the page and its figures to the output folder, and return the page's path.

    In an experiment of many instances, only those named in `instances`, now or in an earlier call, get figures of
    their own. `progress` is called with the number of figures written so far.
    """
    store = results.store
    unknown = set(instances) - set(store.instances)
    if unknown:
        raise InputError(f"{store.folder} has no instance {min(unknown)!r}. It has {first_few(list(store.instances))}.")

    findings = {name: finding_for(results, name) for name in store.instances if results.studies_of(name)}
    has_many_instances = len(findings) > MAX_DRAWN_INSTANCES
    shown_points = {}
    for name, finding in findings.items():
        if not has_many_instances or name in instances or figure_files(store.folder, name):
            shown_points[name] = _representative_points(results, name, finding)
    images = write_figures(results, leaderboard(results), shown_points, progress)

    sections = []
    for name, finding in findings.items():
        feasibility_rows = [_feasibility_row(results, point) for point in shown_points.get(name, [])]
        section = _Section(
            name=name,
            finding=finding,
            comparison_rows=comparison.comparison_table(results, name),
            feasibility_rows=list(dict.fromkeys(feasibility_rows)),  # Two points may read alike once rounded.
            figures=images[name],
        )
        sections.append(section)

    html = _template().render(
        _experiment_variables(results),
        overview_figures=images[None],
        has_many_instances=has_many_instances,
        sections=sections,
        instance_rows=[_instance_row(results, name, finding) for name, finding in findings.items()],
        comparison_headings=comparison.COMPARISON_HEADINGS,
        feasibility_headings=_FEASIBILITY_HEADINGS,
        instance_headings=_INSTANCE_HEADINGS,
    )
    path = store.folder / REPORT_FILE
    write_atomically(path, html.encode())
    return path


def _template() -> jinja2.Template:
    source = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(source)


def _experiment_variables(results: Results) -> dict[str, Any]:
    """Return the template's variables that describe the experiment as a whole."""
    store = results.store
    boards = leaderboards(results)
    caveats = list(comparison.caveats(results, boards))
    scaling_caveat = floor_warning(scalings(results))
    if scaling_caveat:
        caveats.append(scaling_caveat)
    default_sweeps = [number(instance.sweeps) for instance in store.instances.values() if instance.sweeps]
    return {
        "settings": store.settings,
        "epsilon": results.epsilon,
        "is_finished": fresh_reads.is_experiment_finished(results),
        "measured_points": sum(len(results.points(study)) for study in results.studies),
        "partial_points": sum(point.request.partial for study in results.studies for point in results.points(study)),
        "remaining_points": sum(results.remaining_points(study) for study in results.studies),
        "engines": sorted(store.log.engines),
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


def _representative_points(results: Results, instance: str, finding: Finding) -> list[ScoredPoint]:
    """Return the few points of an instance that the report shows one by one.

    If there are too many to show all, they are the best point, the best with a plain penalty, and each strategy's
    recommendation.
    """
    studies = results.studies_of(instance)
    candidates: list[ScoredPoint | None] = [point for study in studies for point in results.points(study)]
    if len(candidates) > _MAX_SHOWN_POINTS:
        candidates = [finding.best, finding.penalty]
        candidates += [fresh_reads.recommended_point_of(results, study) for study in studies if study.repeat == 0]

    distinct: dict[tuple, ScoredPoint] = {}
    for point in candidates:
        if point is not None:
            distinct.setdefault((point.request.study, point.request.spec), point)
    return list(distinct.values())[:_MAX_SHOWN_POINTS]


def _feasibility_row(results: Results, point: ScoredPoint) -> tuple[str, ...]:
    """Return the point's cells under `_FEASIBILITY_HEADINGS`."""
    study = point.request.study
    score = point.score
    if score.feasibility:
        reads_needed = number(_WANTED_FEASIBLE_READS / score.feasibility, 3)
    else:
        reads_needed = f"none feasible in {score.reads}"
    return (
        study.strategy + results.repeat_text(study),
        setting_text(point.request.setting, results.store.instances[study.instance].sweeps),
        f"{score.feasibility:.1%} of {score.reads}",
        reads_needed,
        _violated_constraints_text(results, point),
    )


def _violated_constraints_text(results: Results, point: ScoredPoint) -> str:
    """Return the constraints that the point's reads violate most often, each with its share of the reads."""
    shares = violated_shares(results.store.log.point(point.entry))
    if not shares:
        return "none"
    worst_first = sorted(shares, key=lambda name: -shares[name])
    text = ", ".join(f"{name} ({shares[name]:.1%})" for name in worst_first[:_MAX_SHOWN_CONSTRAINTS])
    if len(shares) > _MAX_SHOWN_CONSTRAINTS:
        text += f" and {len(shares) - _MAX_SHOWN_CONSTRAINTS} more"
    return text


def _instance_row(results: Results, instance: str, finding: Finding) -> list[str]:
    """Return the instance's cells under `_INSTANCE_HEADINGS`. Those that depend on a setting use the best one."""
    if finding.best:
        request = finding.best.request
        encoding = request.spec.encoding(results.store.encoding(request.study))
        mu, lambda_ = weights_of(request.setting, len(encoding.problem.constraints))
        penalised = mu > 0
        shifts = (lambda_ * encoding.unit)[penalised] / mu[penalised]
    else:
        first_study = results.studies_of(instance)[0]
        encoding = results.store.encoding(first_study)
        shifts = np.empty(0)

    problem = encoding.problem
    slack_bits = int(encoding.slack_bit_counts.sum())
    return [
        instance,
        number(len(problem.variables)),
        number(len(problem.constraints)),
        range_text(problem.bounds),
        number(slack_bits),
        f"{results.targets[instance].optimum:,.12g}",
        results.optimum_source(instance),
        number(norm_ratio(encoding)),
        range_text(shifts),
    ]
