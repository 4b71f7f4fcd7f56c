"""The parts of the report that need one instance's points: its tables and its figures."""

from dataclasses import dataclass, field

import numpy as np

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.claims import tte_text
from alf_ray._analysis.evidence import best_points
from alf_ray._analysis.report.files import FigureFile, TracedInstance
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._analysis.rows import Row, range_text, setting_text, setting_with_start, study_row, violated_shares
from alf_ray._qubo.scales import norm_ratio
from alf_ray._qubo.setting import weights_of
from alf_ray._text import number

_MAX_SHOWN_POINTS = 7  # of one instance, in its traces and its table of feasibility
_MAX_SHOWN_CONSTRAINTS = 5
_WANTED_FEASIBLE_READS = 10  # The headings name this number too.
FEASIBILITY_HEADINGS = ["strategy", "setting", "feasibility", "reads for 10 feasible", "violated constraints"]
INSTANCE_HEADINGS = ["instance", "N", "constraints", "W", "D", "f*", "source of f*", "norm ratio", "shift λ/μ"]
COMPARISON_HEADINGS = [
    "strategy",
    "recommends",
    "fresh success",
    "fresh TTε (95% interval)",
    "points",
    "CPU s",
    "first success",
]


@dataclass
class Section:
    """What the page shows of one instance, besides its finding."""

    comparison_rows: list[list[str]]
    feasibility_rows: list[tuple[str, ...]]
    instance_row: list[str]
    figures: list[FigureFile] = field(default_factory=list)


def section_of(results: Results, instance: str, is_drawn: bool) -> Section:
    """Return the instance's section. If it `is_drawn`, that has its figures, rendered in this process."""
    points = representative_points(results, instance) if is_drawn else []
    section = tables_of(results, instance, points)
    if is_drawn:
        from alf_ray._analysis.report.figures import render_instance  # Matplotlib is slow to import.

        section.figures = render_instance(instance, TracedInstance(results, points))
    return section


def tables_of(results: Results, instance: str, shown_points: list[ScoredPoint]) -> Section:
    """Return the instance's section without figures."""
    feasibility_rows = [_feasibility_row(results, point) for point in shown_points]
    return Section(
        comparison_rows=_comparison_table(results, instance),
        feasibility_rows=list(dict.fromkeys(feasibility_rows)),  # Two points may read alike once rounded.
        instance_row=_instance_row(results, instance),
    )


def _comparison_table(results: Results, instance: str) -> list[list[str]]:
    """Return a table of one instance's studies. Its headings are `COMPARISON_HEADINGS`."""
    table = []
    for study in results.studies_of(instance):
        row = study_row(results, study)
        recommendation = results.recommendation(study)
        fresh = fresh_reads.fresh_point_of(results, study)
        cells = [
            study.strategy + results.repeat_text(study),
            setting_with_start(results.store, recommendation) if recommendation else "–",
            f"{fresh.score.success_probability:.1%}" if fresh else "–",
            tte_text(fresh.score) if fresh else "not measured",
            number(row["cost_points"] or 0),
            number(row["cost_seconds"], 3),
            _first_success_text(row),
        ]
        table.append(cells)
    return table


def _first_success_text(row: Row) -> str:
    """Return the point at which a study first succeeded, or why there is none. `row` is from `study_row`."""
    if not row["cost_points"]:
        return "no search"
    if row["outcome"] == "success":
        return f"point {row['first_success_points']}"
    return row["outcome"]


def representative_points(results: Results, instance: str) -> list[ScoredPoint]:
    """Return the few points of an instance that the report shows one by one.

    If there are too many to show all, they are the best point, the best with a plain penalty, and each strategy's
    recommendation.
    """
    studies = results.studies_of(instance)
    candidates: list[ScoredPoint | None] = [point for study in studies for point in results.points(study)]
    if len(candidates) > _MAX_SHOWN_POINTS:
        candidates = list(best_points(results, instance))
        candidates += [fresh_reads.recommended_point_of(results, study) for study in studies if study.repeat == 0]

    distinct: dict[tuple, ScoredPoint] = {}
    for point in candidates:
        if point is not None:
            distinct.setdefault((point.request.study, point.request.spec), point)
    return list(distinct.values())[:_MAX_SHOWN_POINTS]


def _feasibility_row(results: Results, point: ScoredPoint) -> tuple[str, ...]:
    """Return the point's cells under `FEASIBILITY_HEADINGS`."""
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


def _instance_row(results: Results, instance: str) -> list[str]:
    """Return the instance's cells under `INSTANCE_HEADINGS`. Those that depend on a setting use the best one."""
    if best := best_points(results, instance).best:
        request = best.request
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
        f"{results.targets[instance].optimum:,.12g}" if results.store.instances[instance].has_optimum else "–",
        results.optimum_source(instance),
        number(norm_ratio(encoding)),
        range_text(shifts),
    ]
