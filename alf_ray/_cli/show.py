"""Results as text on stdout. Nothing here is markup, so users' names stay as they are."""

import json
import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.claims import tte_text
from alf_ray._analysis.findings import beaten, find
from alf_ray._analysis.leaderboard import leaderboards
from alf_ray._analysis.results import Results
from alf_ray._analysis.rows import describe, span
from alf_ray._analysis.scaling import floor_warning, scalings
from alf_ray._analysis.status import status_rows
from alf_ray._analysis.summary import caveats, headline, overview
from alf_ray._driver.progress import duration
from alf_ray._text import aligned, number, printable, shortened

if TYPE_CHECKING:
    from alf_ray._api.fit.recipe import Recipe
    from alf_ray._api.tune import Tuned
    from alf_ray._driver.estimate import Estimate

_HEIGHT, _WIDTH = 32, 110  # what a summary takes at most, before the four lines on where the rest is
_STRATEGIES = 14
_LISTED, _ONES = 5, 20  # the most multipliers and variables that a summary names


def _print(*lines: str) -> None:
    print("\n".join(printable(line).replace("\n", "\\n") for line in lines), flush=True)


def _table(*rows: Sequence[str]) -> None:
    _print(*aligned(rows))


def _heading(results: Results, name: str) -> str:
    return f"{name}: f* = {results.targets[name].optimum:.12g} ({results.source(name)}), ε = {results.epsilon:g}"


def summary(results: Results) -> None:
    """The leaderboard, and as much about single instances as fits the screen."""
    boards = leaderboards(results)
    table, hidden = aligned(overview(boards)), len(boards[0].rows) - _STRATEGIES
    lines = [*(headline(results, board) for board in boards), "", *table[: 2 + _STRATEGIES]]
    lines += [f"  … and {hidden:,} more: --table leaderboard has all."] * (hidden > 0)
    lines += [f"  {line}" for line in [*caveats(results, boards), floor_warning(scalings(results))] if line]
    findings = {name: find(results, name) for name in results.store.instances}
    whole, brief = [], []
    for name, finding in findings.items():
        said = [finding.headline, *finding.details, *(f"! {flag}" for flag in finding.flags)]
        whole += ["", _heading(results, name), *(f"  {line}" for line in said)]
        brief += [f"{shortened(name)}: {finding.headline}"]
    if _height([*lines, *whole]) <= _HEIGHT:
        _print(*lines, *whole)
        return
    # A beaten f* changes every figure, so it comes before advice.
    flags = [f"! {shortened(name)}: {flag}" for name in findings for flag in beaten(results, name)]
    flags += [f"! {shortened(name)}: {flag}" for name, finding in findings.items() for flag in finding.flags]
    flags, lines = list(dict.fromkeys(flags)), [*lines, ""]
    lines += brief if _height([*lines, *brief, *flags[:1]]) < _HEIGHT else []
    while flags and _height([*lines, flags[0]]) < _HEIGHT:
        lines.append(flags.pop(0))
    more = f", and {len(flags):,} more warning{'s' * (len(flags) != 1)}" * bool(flags)
    _print(*lines, f"The report has each instance's result{more}.")


def _height(lines: list[str]) -> int:
    return sum(1 + max(0, len(line) - 1) // _WIDTH for line in lines)


def whereabouts(results: Results, report: bool) -> None:
    folder = shlex.quote(str(results.store.folder))
    page = results.store.folder / "report.html" if report else f"alf-ray report {folder}"
    _print(
        "",
        f"Report:  {page}",
        f"MLflow:  alf-ray ui {folder}",
        f"Tables:  alf-ray export {folder} --table leaderboard --by total",
    )


def status(results: Results) -> None:
    rows = dict(zip(results.studies, status_rows(results), strict=True))
    done, remaining = (sum(row[key] for row in rows.values()) for key in ("points", "remaining"))
    finished = fresh_reads.finished(results)
    _print(
        f"{results.store.settings.name}: {done}/{done + remaining} points, {'finished' if finished else 'unfinished'}"
    )
    for name in results.store.instances:
        table = [["strategy", "repeat", "points", "best so far", "success", "TTε (95% interval)"]]
        for study, row in rows.items():
            if study.instance == name:
                points = f"{row['points']}/{row['points'] + row['remaining']}"
                points += f", {row['failed']} failed" * bool(row["failed"])
                cells = ["–"] * 3
                if best := results.best(results.points(study)):
                    cells = [
                        describe(best.request.setting, results.store.abilities(study).sweeps),
                        f"{best.score.success_probability:.0%}",
                        tte_text(best.score),
                    ]
                table.append([study.strategy, str(study.repeat), points, *cells])
        _print("", _heading(results, name))
        _table(*table)
        for flag in beaten(results, name):
            _print(f"  ! {flag}")
    if results.store.log.torn:
        _print("", f"The last {results.store.log.torn:,} bytes are no whole record: being written, or to be redone.")


def estimate(found: "Estimate") -> None:
    stored = f" ({found.stored} more are stored)" if found.stored else ""
    _print(f"{'' if found.exact else 'Up to '}{found.missing} points to anneal{stored}.")
    if found.seconds is None or found.cpu_seconds is None:
        _print(f"At most {found.calls:,} calls of the sampler. A point that fails is tried twice more.")
        _print("No time estimate: that would take such calls.")
    elif found.missing:
        cores = f"{found.cores} core{'s' * (found.cores != 1)}"
        _print(
            f"Estimated time: about {duration(found.seconds)} on {cores} ({duration(found.cpu_seconds)} of annealing)."
        )


def tuned(result: "Tuned", as_json: bool) -> None:
    if as_json:
        print(json.dumps({key.rstrip("_"): value for key, value in vars(result).items() if key[0] != "_"}))
        return
    budget = f", {number(result.sweeps)} sweeps" if result.sweeps else ""
    _print(f"{result.instance}: slack {result.slack}{budget}, {result.evaluations} points tried", "")
    rows = [["μ", f"{result.mu:.6g}"]]
    if isinstance(result.lambda_, list) and len(result.lambda_) > _LISTED:
        rows.append(
            ["λ", f"{span(np.array(result.lambda_))} over {len(result.lambda_):,} constraints; --json has each"]
        )
    elif isinstance(result.lambda_, list):
        rows += [
            [f"λ[{name}]", f"{lam:.6g}"] for name, lam in zip(result._problem.constraints, result.lambda_, strict=True)
        ]
    else:
        rows.append(["λ", f"{result.lambda_:.6g}"])
    unit, word = (
        ("sweeps", "sweeps")
        if result.sweeps
        else ("seconds", f"s of {result.timing} time".replace("_time time", "_time"))
    )
    value, low, high = (number(getattr(result, f"tte_{unit}{end}")) for end in ("", "_low", "_high"))
    tte = f"{value} {word} (95% interval {low}–{high})" if result.success_probability else f"> {low} {word}"
    rows += [
        [
            "success",
            f"{result.success_probability:.1%} of {result.reads} fresh reads, at ε = {result.epsilon:g}",
        ],
        ["feasibility", f"{result.feasibility:.1%}"],
        ["TTε", tte],
        ["f*", f"{result.optimum:.12g} ({result.optimum_source})"],
    ]
    if result.violated:
        worst = sorted(result.violated.items(), key=lambda item: -item[1])[:5]
        rows.append(["most violated", ", ".join(f"{name} ({share:.1%})" for name, share in worst)])
    if result.solution is not None:
        rows.append(["best objective", f"{result.best_objective:.12g}"])
        whole = bool(result._problem.integers)
        ones = [f"{name}={value}" if whole else name for name, value in result.solution.items() if value]
        more = f" and {len(ones) - _ONES:,} more; --json has all" * (len(ones) > _ONES)
        rows.append(["its nonzeros" if whole else "its ones", (" ".join(ones[:_ONES]) or "none") + more])
    _table(*rows)
    if result.success_probability < 0.5:
        _print("", "`alf-ray fit` also tunes each constraint's own weight, the slack and the schedule. Try it.")


def fitted(recipe: "Recipe", lines: list[str], as_json: bool) -> None:
    if not as_json:
        _print(*lines)
        return
    [first, *others] = found = [one.results for one in recipe._content.instances]
    solution = recipe.solution and {str(label): value for label, value in recipe.solution.items()}
    print(json.dumps({"instances": found} if others else first | {"solution": solution}))
