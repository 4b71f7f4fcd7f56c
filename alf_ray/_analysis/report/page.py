"""Putting the report together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
import numpy as np

from alf_ray._analysis import fresh_reads, summary
from alf_ray._analysis.findings import Finding, find
from alf_ray._analysis.leaderboard import leaderboard, leaderboards
from alf_ray._analysis.report.figures import write_figures
from alf_ray._analysis.report.files import DRAWN_INSTANCES, REPORT, figure_files
from alf_ray._analysis.results import Results, Scored
from alf_ray._analysis.rows import describe, span, violated_shares
from alf_ray._analysis.scaling import floor_warning, scalings
from alf_ray._errors import InputError
from alf_ray._qubo.scales import norm_ratio
from alf_ray._qubo.setting import weights_of
from alf_ray._samplers.point import Study
from alf_ray._store.manifest import write_atomically
from alf_ray._text import number, some
from alf_ray._version import __version__

_SHOWN_POINTS = 7
_SHOWN_CONSTRAINTS = 5
_FEASIBLE_HEADINGS = ["strategy", "setting", "feasibility", "reads for 10 feasible", "violated constraints"]
_INSTANCE_HEADINGS = [
    "instance",
    "N",
    "constraints",
    "W",
    "D",
    "f*",
    "source of f*",
    "norm ratio",
    "shift λ/μ",
]


@dataclass(frozen=True)
class _Section:
    name: str
    finding: Finding
    comparison: list[list[str]]
    feasible: list[tuple[str, ...]]
    figures: list[tuple[str, str]]  # the PNG in base64, and the caption


def write_report(
    results: Results, instances: Sequence[str] = (), progress: Callable[[int], None] = lambda _: None
) -> Path:
    """`instances` get their figures however many there are, and keep them. `progress` gets the figures saved."""
    store, board, boards = results.store, leaderboard(results), leaderboards(results)
    for unknown in sorted(set(instances) - set(store.instances)):
        raise InputError(f"{store.folder} has no instance {unknown!r}. It has {some(list(store.instances))}.")
    findings = {name: find(results, name) for name in store.instances if results.of(name)}
    shown = {
        name: _representatives(results, results.of(name), finding)
        for name, finding in findings.items()
        if len(findings) <= DRAWN_INSTANCES or name in instances or figure_files(store.folder, name)
    }
    images, sections, facts = write_figures(results, board, shown, progress), [], []
    for name, finding in findings.items():
        feasible = list(dict.fromkeys(_feasible_row(results, point) for point in shown.get(name, ())))
        sections.append(_Section(name, finding, summary.comparison(results, name), feasible, images[name]))
        facts.append(_instance_row(results, results.of(name), finding))
    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    page = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(template)
    html = page.render(
        settings=store.settings,
        epsilon=results.epsilon,
        points=sum(len(results.points(study)) for study in results.studies),
        remaining=sum(map(results.remaining, results.studies)),
        complete=fresh_reads.finished(results),
        engines=sorted(store.log.engines),
        sweeps=list(dict.fromkeys(number(i.sweeps) for i in store.instances.values() if i.sweeps)),
        rankings=[(one.by, summary.headline(results, one), summary.standings(one)) for one in boards],
        caveats=[*summary.caveats(results, boards), *filter(None, [floor_warning(scalings(results))])],
        overview=images[None],
        many=len(findings) > DRAWN_INSTANCES,
        sections=sections,
        facts=facts,
        headings={"comparison": summary.HEADINGS, "feasible": _FEASIBLE_HEADINGS, "instances": _INSTANCE_HEADINGS},
        version=__version__,
    )
    write_atomically(store.folder / REPORT, html.encode())
    return store.folder / REPORT


def _representatives(results: Results, studies: list[Study], finding: Finding) -> list[Scored]:
    """All the points of a small sweep; else the best, the best penalty, and each strategy's recommendation."""
    points = [point for study in studies for point in results.points(study)]
    small = len(points) <= _SHOWN_POINTS
    picks: list[Scored | None] = [*points] if small else [finding.best, finding.penalty]
    for study in () if small else studies:
        if study.repeat == 0:
            picks.append(fresh_reads.recommended(results, study))
    distinct: dict[tuple, Scored] = {}
    for point in filter(None, picks):
        distinct.setdefault((point.request.study, point.request.spec), point)
    return list(distinct.values())[:_SHOWN_POINTS]


def _feasible_row(results: Results, point: Scored) -> tuple[str, ...]:
    store, score = results.store, point.score
    shares = violated_shares(store.log.point(point.entry))
    worst = sorted(shares, key=lambda name: -shares[name])
    violated = ", ".join(f"{name} ({shares[name]:.1%})" for name in worst[:_SHOWN_CONSTRAINTS]) or "none"
    if len(worst) > _SHOWN_CONSTRAINTS:
        violated += f" and {len(worst) - _SHOWN_CONSTRAINTS} more"
    needed = number(10 / score.feasibility, 3) if score.feasibility else f"none feasible in {score.reads}"
    feasibility = f"{score.feasibility:.1%} of {score.reads}"
    return (
        point.request.study.strategy + results.repeat_text(point.request.study),
        describe(point.request.setting, store.instances[point.request.study.instance].sweeps),
        feasibility,
        needed,
        violated,
    )


def _instance_row(results: Results, studies: list[Study], finding: Finding) -> list[str]:
    setting = finding.best.request.setting if finding.best else None
    encoding = results.store.encoding(finding.best.request.study if finding.best else studies[0])
    encoding = finding.best.request.spec.encoding(encoding) if finding.best else encoding
    name = studies[0].instance
    problem = encoding.problem
    m = len(problem.constraints)
    mu, lam = weights_of(setting, m) if setting else (np.zeros(m), np.zeros(m))
    return [
        name,
        number(len(problem.variables)),
        number(len(problem.constraints)),
        span(problem.bounds),
        number(int(encoding.bits.sum())),
        f"{results.targets[name].optimum:,.12g}",
        results.source(name),
        number(norm_ratio(encoding)),
        span((lam * encoding.unit)[mu > 0] / mu[mu > 0]),
    ]
