"""The tables that `export` offers, and how they are written."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from alf_ray._analysis import leaderboard, rows, scaling
from alf_ray._analysis.results import Results
from alf_ray._analysis.rows import Row
from alf_ray._errors import InputError
from alf_ray._samplers.point import Point, Study
from alf_ray._samplers.quirks import timing
from alf_ray._samplers.sampler import OPTION
from alf_ray._samplers.score import succeeded
from alf_ray._schema import suggest
from alf_ray._store.manifest import write_atomically
from alf_ray._text import warn

_IDENTITY = ["instance", "strategy", "repeat", "trial", "step", "mu", "lambda", "lambdas", "sweeps"]
_MORE = ["mus", "hot", "cold"]
_TARGET = ["epsilon", "optimum", "optimum_source"]
_NO_OPTIONS: Row = {}
_TEXT = {
    "instance",
    "strategy",
    "kind",
    "slack",
    "outcome",
    "lambdas",
    "violated",
    "engine",
    "optimum_source",
}
_TEXT |= {"selected", "residuals", "error", "state", "mus", "weights", "slacks", "verdict", "solution", "timing"}
_TEXT |= {"group"}
_WHOLE = re.compile(
    r"repeat|trial|step|sweeps?|reads?|count|(\w+_)?points|(cost|first_\w+)_sweeps|remaining|failed|method|evaluations"
    r"|instances|solved|wins|ties|studies|censored|flattered|rank|read_sweeps|more_instances|distinct"
)


def _each_point(results: Results, study: Study) -> Iterator[tuple[Row, Point]]:
    log, problem = results.store.log, results.store.problem(study.instance)
    for point in log.load(log.entries(study)):
        yield rows.request_row(point.request, problem, point.reads), point


def _points(results: Results, study: Study) -> Iterator[Row]:
    store = results.store
    target = rows.target_row(results, study.instance)
    for (row, point), scored in zip(_each_point(results, study), results.points(study), strict=True):
        more: Row = {
            "violated": rows.violated_cell(point),
            "engine": point.reads.engine,
            "method": point.request.method,
        }
        more |= rows.formulation_row(store, study, point.request.spec) | {"timing": timing(point.reads.engine)}
        more["chain_break_fraction"] = point.chain_break_fraction
        yield row | rows.score_row(scored.score) | more | target


def _reads(results: Results, study: Study) -> Iterator[Row]:
    target = results.targets[study.instance]
    for row, point in _each_point(results, study):
        reads, names = point.reads, point.encoding.problem.constraints
        feasible = reads.feasible
        success = feasible & succeeded(reads.objective, target)
        _, *parts, _ = zip(*point.blocks(), strict=True)
        violated, residuals = map(np.hstack, parts)
        for i, residual in enumerate(residuals):
            yield row | {
                "read": i,
                "objective": reads.objective[i],
                "feasible": feasible[i],
                "success": success[i],
                "violation": 0.0 - residual.sum() / (len(names) or 1),
                "residuals": rows.as_json(residual.tolist()),
                "violated": None if feasible[i] else rows.as_json([names[k] for k in np.flatnonzero(violated[i])]),
            }


def _traces(results: Results, study: Study) -> Iterator[Row]:
    optimum = results.targets[study.instance].optimum or np.nan
    for row, point in _each_point(results, study):
        for sweep, count, mean, deviation in point.reads.trace.tolist():
            yield row | {
                "sweep": sweep,
                "count": count,
                "mean": mean / optimum,
                "deviation": deviation / abs(optimum),
            }


def _solutions(results: Results, study: Study) -> Iterator[Row]:
    problem = results.store.problem(study.instance)
    for row, point in _each_point(results, study):
        if point.reads.best_value is not None:
            values = rows.solution(point.reads, problem)
            selected = [name for name, value in values.items() if value > 0]
            own = {"selected": rows.as_json(selected), "solution": problem.integers and rows.as_json(values)}
            yield row | {"objective": point.reads.best_value} | own


def _failures(results: Results, study: Study) -> Iterator[Row]:
    for entry in results.store.log.failures.values():
        if entry.request.study == study and (entry.request.reads or results.remaining(study)):
            row = rows.request_row(entry.request, results.store.problem(study.instance)) | {"error": entry.error}
            yield row if entry.request.reads else row | {"mu": None, "lambda": None}  # the strategy itself failed


# Each table's rows for one study, and its columns where they are not those of the rows.
_TABLES: dict[str, tuple[Callable[[Results, Study], Iterator[Row]], list[str] | None]] = {
    "points": (
        _points,
        [
            *_IDENTITY,
            "mu0",
            "alpha",
            *rows.SCORE_COLUMNS,
            "violated",
            "slack",
            "engine",
            *_TARGET,
            *rows.LATER_COLUMNS[:-1],
            "timing",
            "chain_break_fraction",
        ],
    ),
    "reads": (
        _reads,
        [*_IDENTITY, "read", "objective", "feasible", "success", "violation", "residuals", "violated", *_MORE],
    ),
    "traces": (_traces, [*_IDENTITY, "sweep", "mean", "deviation", "count", *_MORE]),
    "strategies": (lambda results, study: iter([rows.study_row(results, study)]), None),
    "solutions": (_solutions, [*_IDENTITY, "objective", "selected", *_MORE, "solution"]),
    "failures": (_failures, [*_IDENTITY, "error", *_MORE]),
}


def table(results: Results, name: str, studies: list[Study] | None = None, by: str | None = None) -> pd.DataFrame:
    if by and name != "leaderboard":
        raise InputError("--by chooses a ranking, so it goes with --table leaderboard")
    if by == "unseen" and not any(instance.held_out for instance in results.store.instances.values()):
        raise InputError(
            f"{results.store.folder} has no held-out instance. Give some `held_out: true`, and run it again"
        )
    if name == "scaling":
        every = scaling.scalings(results)
        if warning := scaling.floor_warning(every):
            warn(warning)
        return typed(pd.DataFrame([one.row() for one in every], columns=scaling.COLUMNS))
    if name == "leaderboard":
        frame = pd.DataFrame(leaderboard.leaderboard(results, by or "tuned").rows, columns=leaderboard.COLUMNS)
        means = frame.filter(like="cost_").astype(float)  # which need not be whole
        return typed(frame.drop(columns=means.columns)).join(means)[leaderboard.COLUMNS]
    if name not in _TABLES:
        raise InputError(f"there is no table {name!r}. {suggest(name, [*_TABLES, 'leaderboard', 'scaling'])}")
    make, columns = _TABLES[name]
    found = (row for study in studies or results.studies for row in make(results, study))
    if columns is None:
        return typed(pd.DataFrame(list(found)))
    cells, options = [], []
    for row in found:
        cells.append(tuple(row[column] for column in columns))
        options.append({key: value for key, value in row.items() if key.startswith(OPTION)} or _NO_OPTIONS)
    frame = pd.DataFrame(cells, columns=columns)
    return typed(frame.join(pd.DataFrame(options)) if any(options) else frame)


def typed(frame: pd.DataFrame) -> pd.DataFrame:
    """Give each column one type, whichever of its cells happen to be empty."""

    def kind(column: str) -> str:
        if column in _TEXT or (column.startswith(OPTION) and not pd.api.types.is_numeric_dtype(frame[column])):
            return "string"
        if column.startswith(OPTION):
            return "float64"
        return (
            "bool"
            if column in ("feasible", "success", "held_out", "consults_optimum", "floor", "cut_short", "memorised")
            else "Int64"
            if _WHOLE.fullmatch(column)
            else "float64"
        )

    return frame.astype({column: kind(column) for column in frame.columns})


def as_text(cells: pd.Series) -> pd.Series:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return cells.str.replace(r"^([=+\-@\t\r])", r"'\1", regex=True)


def to_csv(frame: pd.DataFrame) -> str:
    guarded = {column: as_text(frame[column]) for column in frame.select_dtypes("string")}
    return frame.assign(**guarded).to_csv(index=False, lineterminator="\n")


def write(frame: pd.DataFrame, path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".parquet"):
        raise InputError(f"{path}: the output should end in .csv or .parquet")
    write_atomically(path, to_csv(frame).encode() if suffix == ".csv" else frame.to_parquet(index=False))
