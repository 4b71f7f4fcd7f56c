"""Prints an experiment: its summary after `run` and `resume`, its status, and the estimate of a dry run."""

import math
import shlex
from typing import TYPE_CHECKING

from alf_ray._analysis.comparison import OVERVIEW_HEADING_ROWS, caveats, headline, overview
from alf_ray._analysis.findings import Finding, finding_for
from alf_ray._analysis.leaderboard import leaderboards
from alf_ray._analysis.results import Results
from alf_ray._analysis.scaling import floor_warning, scalings
from alf_ray._analysis.starts import winners_by_strategy
from alf_ray._analysis.summarising import is_experiment_finished, study_summaries, summary_of
from alf_ray._analysis.summary import StudySummary
from alf_ray._cli.terminal import print_lines, print_table
from alf_ray._driver.progress import duration
from alf_ray._driver.usage import Usage
from alf_ray._text import aligned_lines, plural, shortened

if TYPE_CHECKING:
    from alf_ray._driver.estimate import RunEstimate
    from alf_ray._driver.pruning_estimate import PruningEstimate

# A summary fits a screen of this size. The lines of `whereabouts` and `time_taken` come on top of that.
_SCREEN_HEIGHT = 32
_SCREEN_WIDTH = 110
_LISTED_STRATEGIES = 14
_STATUS_HEADINGS = ["strategy", "repeat", "points", "best so far", "success", "TTε (95% interval)"]


def print_summary(results: Results) -> None:
    """Print the leaderboard, and as much about single instances as fits the screen."""
    findings = {instance: finding_for(results, instance) for instance in results.store.instances}
    leaderboard_lines = _leaderboard_lines(results)
    lines = leaderboard_lines + _full_findings(results, findings)
    if _height(lines) > _SCREEN_HEIGHT:
        lines = _with_brief_findings(leaderboard_lines, results, findings)
    print_lines(*lines)


def _leaderboard_lines(results: Results) -> list[str]:
    """Return the answer to each question, a table of the leading strategies, and the caveats."""
    boards = leaderboards(results)
    lines = [headline(results, board) for board in boards]
    lines.append("")

    table = aligned_lines(overview(boards))
    shown_rows = OVERVIEW_HEADING_ROWS + _LISTED_STRATEGIES
    lines += table[:shown_rows]
    if len(table) > shown_rows:
        lines.append(f"  … and {len(table) - shown_rows:,} more: --table leaderboard has all.")

    lines += [f"  {caveat}" for caveat in caveats(results, boards)]
    if warning := floor_warning(scalings(results)):
        lines.append(f"  {warning}")
    return lines


def _full_findings(results: Results, findings: dict[str, Finding]) -> list[str]:
    """Return a paragraph on each instance."""
    lines = []
    for instance, finding in findings.items():
        lines += ["", _instance_heading(results, instance), f"  {finding.headline}"]
        lines += [f"  {detail}" for detail in finding.details]
        lines += [f"  ! {flag}" for flag in finding.flags]
    return lines


def _with_brief_findings(leaderboard_lines: list[str], results: Results, findings: dict[str, Finding]) -> list[str]:
    """Return the leaderboard and what fits below it: each ALM's winning (α, μ⁰), the instances' headlines, flags."""
    free_height = _SCREEN_HEIGHT - 1  # the last line points to the report
    lines = [*leaderboard_lines, ""]
    for sentence in winners_by_strategy(study_summaries(results).values()):
        if _height([*lines, sentence]) < free_height:
            lines.append(sentence)
    flags = _flag_lines(results, findings)
    headlines = [f"{shortened(instance)}: {finding.headline}" for instance, finding in findings.items()]
    if _height([*lines, *headlines, *flags[:1]]) <= free_height:  # they must not crowd out the first flag
        lines += headlines
    while flags and _height([*lines, flags[0]]) <= free_height:
        lines.append(flags.pop(0))

    if flags:
        lines.append(f"The report has each instance's result, and {plural(len(flags), 'more warning')}.")
    else:
        lines.append("The report has each instance's result.")
    return lines


def _flag_lines(results: Results, findings: dict[str, Finding]) -> list[str]:
    """Return the flags of all instances. A beaten f* changes every figure, so those flags come before any advice."""
    lines = []
    for instance in findings:
        lines += [f"! {shortened(instance)}: {flag}" for flag in summary_of(results, instance).evidence.optimum_flags]
    for instance, finding in findings.items():
        lines += [f"! {shortened(instance)}: {flag}" for flag in finding.flags]
    return list(dict.fromkeys(lines))


def _height(lines: list[str]) -> int:
    """Return how many lines of the screen these take, when long ones wrap."""
    return sum(max(1, math.ceil(len(line) / _SCREEN_WIDTH)) for line in lines)


def _instance_heading(results: Results, instance: str) -> str:
    summary = summary_of(results, instance)
    if not results.store.instances[instance].has_optimum:
        return f"{instance}: f* is not known yet, ε = {results.epsilon:g}"
    return f"{instance}: f* = {summary.outlook.optimum:.12g} ({summary.optimum_source}), ε = {results.epsilon:g}"


def whereabouts(results: Results, has_report: bool) -> None:
    """Print where the report is, and the commands that show more."""
    folder = shlex.quote(str(results.store.folder))
    report = results.store.folder / "report.html" if has_report else f"alf-ray report {folder}"
    print_lines(
        "",
        f"Report:  {report}",
        f"MLflow:  alf-ray ui {folder}",
        f"Tables:  alf-ray export {folder} --table leaderboard --by total",
    )


def time_taken(usage: Usage) -> None:
    """Print where the time of a run went."""
    if lines := usage.lines():
        print_lines(*lines)


def status(results: Results) -> None:
    """Print how far the experiment is, and for each instance a table of its studies."""
    store = results.store
    summaries = study_summaries(results)
    done = sum(summary.status_row["points"] for summary in summaries.values())
    remaining = sum(summary.status_row["remaining"] for summary in summaries.values())
    state = "finished" if is_experiment_finished(results) else "unfinished"
    print_lines(f"{store.settings.name}: {done}/{done + remaining} points, {state}")

    for instance in store.instances:
        study_cells = [_status_cells(summaries[study]) for study in results.studies_of(instance)]
        print_lines("", _instance_heading(results, instance))
        print_table([_STATUS_HEADINGS, *study_cells])
        for flag in summary_of(results, instance).evidence.optimum_flags:
            print_lines(f"  ! {flag}")
    if store.log.file.torn_bytes:
        print_lines(
            "", f"The last {store.log.file.torn_bytes:,} bytes are no whole record: being written, or to be redone."
        )


def _status_cells(summary: StudySummary) -> list[str]:
    """Return a study's cells under `_STATUS_HEADINGS`."""
    row = summary.status_row
    points = f"{row['points']}/{row['points'] + row['remaining']}"
    if row["failed"]:
        points += f", {row['failed']} failed"
    return [summary.study.strategy, str(summary.study.repeat), points, *summary.best_cells]


def estimate(run: "RunEstimate") -> None:
    """Print how many points are missing, and the time or the calls that they will take."""
    count = f"{run.missing} points to anneal"
    if not run.exact:
        count = f"Up to {count}"
    if run.stored:
        count += f" ({run.stored} more are stored)"
    print_lines(f"{count}.", *map(_pruning_line, run.pruning))

    if run.seconds is None or run.cpu_seconds is None:
        print_lines(
            f"At most {run.calls:,} calls of the sampler. A point that fails is tried twice more.",
            "No time estimate: that would take such calls.",
        )
    elif run.missing:
        cores = "1 core" if run.cores == 1 else f"{run.cores} cores"
        annealing = duration(run.cpu_seconds)
        print_lines(f"Estimated time: about {duration(run.seconds)} on {cores} ({annealing} of annealing).")


def _pruning_line(pruning: "PruningEstimate") -> str:
    """Return a sentence on what one strategy's pruner does to its cost."""
    subject = f"{shortened(pruning.label)}: the pruner {pruning.pruner}"
    if not pruning.rungs:
        return f"{subject} stops poor trajectories early. What that saves depends on the results."
    rungs = ", ".join(f"{reads:,}" for reads in pruning.rungs)
    text = f"{subject} gives reads in rungs of {rungs}."
    if pruning.most_reads == pruning.reads_without_pruner:
        return f"{text} What that saves of {pruning.most_reads:,} reads depends on the results."
    saving = pruning.reads_without_pruner / pruning.most_reads
    totals = f"{pruning.most_reads:,} reads in place of {pruning.reads_without_pruner:,}"
    return f"{text} That is {totals}, {saving:.1f}× fewer."
