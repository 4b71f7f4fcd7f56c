"""The tables that `export` offers, and how they are written. docs/results.md describes their columns."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from alf_ray._analysis import leaderboard, rows, scaling
from alf_ray._analysis.results import Results
from alf_ray._analysis.rows import Row
from alf_ray._errors import InputError
from alf_ray._samplers.point import Point, Study
from alf_ray._samplers.quirks import clock_of
from alf_ray._samplers.sampler import OPTION_PREFIX
from alf_ray._samplers.score import is_within_epsilon
from alf_ray._schema import suggest
from alf_ray._store.manifest import write_atomically
from alf_ray._text import warn

# Each table below begins with the first of these groups. The second came in a later release, and so follows the columns
# that were there before it.
_LEADING_COLUMNS = ["instance", "strategy", "repeat", "trial", "step", "mu", "lambda", "lambdas", "sweeps"]
_LATER_SETTING_COLUMNS = ["mus", "hot", "cold"]
_POINTS_COLUMNS = [
    *_LEADING_COLUMNS,
    "mu0",
    "alpha",
    *rows.SCORE_COLUMNS,
    "violated",
    "slack",
    "engine",
    "epsilon",
    "optimum",
    "optimum_source",
    *_LATER_SETTING_COLUMNS,
    "weights",
    "slacks",
    "method",
    "timing",
    "chain_break_fraction",
    "lambda0",
    "pruned",
]
_READS_COLUMNS = [
    *_LEADING_COLUMNS,
    "read",
    "objective",
    "feasible",
    "success",
    "violation",
    "residuals",
    "violated",
    *_LATER_SETTING_COLUMNS,
]
_TRACES_COLUMNS = [*_LEADING_COLUMNS, "sweep", "mean", "deviation", "count", *_LATER_SETTING_COLUMNS]
_SOLUTIONS_COLUMNS = [*_LEADING_COLUMNS, "objective", "selected", *_LATER_SETTING_COLUMNS, "solution"]
_FAILURES_COLUMNS = [*_LEADING_COLUMNS, "error", *_LATER_SETTING_COLUMNS]

# The types of the columns of every table, `status` and a recipe's results included. All others hold floats.
_TEXT_COLUMNS = {
    "engine",
    "error",
    "group",
    "instance",
    "kind",
    "lambdas",
    "mus",
    "optimum_source",
    "outcome",
    "residuals",
    "selected",
    "slack",
    "slacks",
    "solution",
    "state",
    "strategy",
    "timing",
    "verdict",
    "violated",
    "weights",
}
_BOOLEAN_COLUMNS = {"consults_optimum", "cut_short", "feasible", "floor", "held_out", "memorised", "pruned", "success"}
_INTEGER_COLUMNS = {
    "censored",
    "cost_points",
    "cost_sweeps",
    "count",
    "distinct",
    "evaluations",
    "failed",
    "first_feasible_points",
    "first_feasible_sweeps",
    "first_success_points",
    "first_success_sweeps",
    "flattered",
    "instances",
    "method",
    "more_instances",
    "points",
    "rank",
    "read",
    "read_sweeps",
    "reads",
    "remaining",
    "repeat",
    "solved",
    "step",
    "studies",
    "sweep",
    "sweeps",
    "ties",
    "trial",
    "wins",
}

_FORMULA_START = r"^([=+\-@\t\r])"  # a spreadsheet runs a cell that begins so
_NO_OPTIONS: Row = {}  # shared by all rows that have none, since a table can have millions


class _StudyTable(NamedTuple):
    """A table that is made study by study."""

    rows_of: Callable[[Results, Study], Iterator[Row]]
    columns: list[str] | None  # or None for those that the rows have


# The rows of one study in each table


def _stored_points(results: Results, study: Study) -> Iterator[tuple[Row, Point]]:
    """Load each point of the study's search, and yield it after the cells of its identity and setting."""
    log = results.store.log
    for point in log.load(log.entries(study)):
        yield rows.request_row(results.store, point.request, point.outcome), point


def _point_rows(results: Results, study: Study) -> Iterator[Row]:
    """Yield a row for each point."""
    target_cells = rows.target_row(results, study.instance)
    for (row, point), scored in zip(_stored_points(results, study), results.points(study), strict=True):
        row |= rows.score_row(scored.score)
        row |= rows.formulation_row(results.store, study, point.request.spec)
        row |= target_cells
        row["violated"] = rows.violated_cell(point)
        row["engine"] = point.outcome.engine
        row["method"] = point.request.method
        row["timing"] = clock_of(point.outcome.engine)
        row["chain_break_fraction"] = point.chain_break_fraction
        row["pruned"] = point.request.pruned
        yield row


def _read_rows(results: Results, study: Study) -> Iterator[Row]:
    """Yield a row for each read of each point."""
    target = results.targets[study.instance]
    for point_cells, point in _stored_points(results, study):
        constraints = point.encoding.problem.constraints
        objectives = point.outcome.objective
        feasible = point.outcome.feasible
        success = feasible & is_within_epsilon(objectives, target)
        blocks = list(point.blocks())
        violated = np.hstack([block.violated for block in blocks])  # [read, constraint]
        residuals = np.hstack([block.residual for block in blocks])
        for read, residual in enumerate(residuals):
            mean_residual = residual.sum() / max(1, len(constraints))
            violated_cell = None
            if not feasible[read]:
                violated_cell = rows.as_json([constraints[index] for index in np.flatnonzero(violated[read])])
            yield point_cells | {
                "read": read,
                "objective": objectives[read],
                "feasible": feasible[read],
                "success": success[read],
                "violation": 0.0 - mean_residual,  # a bare minus would turn 0.0 into -0.0
                "residuals": rows.as_json(residual.tolist()),
                "violated": violated_cell,
            }


def _trace_rows(results: Results, study: Study) -> Iterator[Row]:
    """Yield a row for each checkpoint of each point. Incumbents are relative to f*, and so undefined if that is 0."""
    optimum = results.targets[study.instance].optimum or np.nan
    for point_cells, point in _stored_points(results, study):
        for sweep, count, mean, deviation in point.outcome.trace.tolist():
            yield point_cells | {
                "sweep": sweep,
                "count": count,
                "mean": mean / optimum,
                "deviation": deviation / abs(optimum),
            }


def _strategy_rows(results: Results, study: Study) -> Iterator[Row]:
    """Yield the study's one row."""
    yield rows.study_row(results, study)


def _solution_rows(results: Results, study: Study) -> Iterator[Row]:
    """Yield a row for each point that met a feasible solution."""
    problem = results.store.problem(study.instance)
    for row, point in _stored_points(results, study):
        if point.outcome.best_value is None:
            continue
        values = rows.best_solution(point.outcome, problem)
        row["objective"] = point.outcome.best_value
        row["selected"] = rows.as_json([name for name, value in values.items() if value > 0])
        row["solution"] = rows.as_json(values) if problem.integers else None  # for plain bits, `selected` says it all
        yield row


def _failure_rows(results: Results, study: Study) -> Iterator[Row]:
    """Yield a row for each point that failed, and for a failure of the strategy itself while its search is not over."""
    for entry in results.store.log.of(study).failures.values():
        strategy_failed = entry.request.reads == 0
        if strategy_failed and not results.remaining_points(study):
            continue
        row = rows.request_row(results.store, entry.request)
        row["error"] = entry.error
        if strategy_failed:  # it asked for no setting, and its request has only a placeholder
            row |= {"mu": None, "lambda": None}
        yield row


_STUDY_TABLES = {
    "points": _StudyTable(_point_rows, _POINTS_COLUMNS),
    "reads": _StudyTable(_read_rows, _READS_COLUMNS),
    "traces": _StudyTable(_trace_rows, _TRACES_COLUMNS),
    "strategies": _StudyTable(_strategy_rows, columns=None),
    "solutions": _StudyTable(_solution_rows, _SOLUTIONS_COLUMNS),
    "failures": _StudyTable(_failure_rows, _FAILURES_COLUMNS),
}
TABLE_NAMES = [*_STUDY_TABLES, "leaderboard", "scaling"]


# Whole tables


def make_table(results: Results, name: str, studies: list[Study] | None = None, by: str | None = None) -> pd.DataFrame:
    """Return the table of that name.

    `studies` limits a table that is made study by study to these. `by` is the leaderboard's measure.
    """
    if name == "leaderboard":
        return _leaderboard_table(results, by or "tuned")
    if by:
        raise InputError("--by chooses a ranking, so it goes with --table leaderboard")
    if name == "scaling":
        return _scaling_table(results)
    if name not in _STUDY_TABLES:
        raise InputError(f"there is no table {name!r}. {suggest(name, TABLE_NAMES)}")

    rows_of, columns = _STUDY_TABLES[name]
    all_rows = (row for study in studies or results.studies for row in rows_of(results, study))
    if columns is None:
        return with_column_types(pd.DataFrame(list(all_rows)))
    return with_column_types(_frame_with_options(all_rows, columns))


def _frame_with_options(all_rows: Iterable[Row], columns: list[str]) -> pd.DataFrame:
    """Return a frame of these columns, followed by one for each of the sampler's options that some row has."""
    cells = []  # as tuples, which take far less memory than the rows
    options = []
    for row in all_rows:
        cells.append(tuple(row[column] for column in columns))
        option_cells = {column: cell for column, cell in row.items() if column.startswith(OPTION_PREFIX)}
        options.append(option_cells or _NO_OPTIONS)
    frame = pd.DataFrame(cells, columns=columns)
    if any(options):
        return frame.join(pd.DataFrame(options))
    return frame


def _leaderboard_table(results: Results, by: str) -> pd.DataFrame:
    """Return the ranking by one measure."""
    if by == "unseen" and not leaderboard.has_held_out_instances(results):
        folder = results.store.folder
        raise InputError(f"{folder} has no held-out instance. Give some `held_out: true`, and run it again")
    frame = pd.DataFrame(leaderboard.leaderboard(results, by).rows, columns=leaderboard.COLUMNS)
    # In other tables costs are counts. Here they are means, which need not be integers.
    mean_costs = frame.filter(like="cost_").astype(float)
    other_columns = with_column_types(frame.drop(columns=mean_costs.columns))
    return other_columns.join(mean_costs)[leaderboard.COLUMNS]


def _scaling_table(results: Results) -> pd.DataFrame:
    """Return the slopes of TTε against size, and warn of those that are too flat."""
    scalings = scaling.scalings(results)
    if warning := scaling.floor_warning(scalings):
        warn(warning)
    return with_column_types(pd.DataFrame([slope.row() for slope in scalings], columns=scaling.COLUMNS))


def with_column_types(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with one fixed type for each column, whichever of its cells happen to be empty."""
    return frame.astype({column: _column_type(frame, column) for column in frame.columns})


def _column_type(frame: pd.DataFrame, column: str) -> str:
    """Return the name of a column's pandas type. Only that of a sampler's option depends on the cells."""
    if column.startswith(OPTION_PREFIX):
        return "float64" if pd.api.types.is_numeric_dtype(frame[column]) else "string"
    if column in _TEXT_COLUMNS:
        return "string"
    if column in _BOOLEAN_COLUMNS:
        return "bool"
    if column in _INTEGER_COLUMNS:
        return "Int64"  # unlike int64, it allows empty cells
    return "float64"


# Files


def escape_formulas(cells: pd.Series) -> pd.Series:
    """Return the cells, with a leading apostrophe on text that a spreadsheet would run as a formula."""
    return cells.str.replace(_FORMULA_START, r"'\1", regex=True)


def to_csv(frame: pd.DataFrame) -> str:
    """Return a typed frame as CSV that is safe to open in a spreadsheet."""
    escaped = {column: escape_formulas(frame[column]) for column in frame.select_dtypes("string")}
    return frame.assign(**escaped).to_csv(index=False, lineterminator="\n")


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write a typed frame as CSV or Parquet, as the path's suffix says."""
    suffix = path.suffix.lower()
    if suffix == ".csv":
        write_atomically(path, to_csv(frame).encode())
    elif suffix == ".parquet":
        write_atomically(path, frame.to_parquet(index=False))
    else:
        raise InputError(f"{path}: the output should end in .csv or .parquet")
