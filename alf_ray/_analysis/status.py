"""The table that `status` returns: each study's progress, and its best point so far."""

from collections import Counter

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.results import Results
from alf_ray._analysis.rows import Row, in_column_order, setting_row
from alf_ray._analysis.starts import start_cells

_SCORE_COLUMNS = ("feasibility", "success_probability", "tte_sweeps", "tte_seconds")


def status_rows(results: Results) -> list[Row]:
    """Return a row for each study. The best point's figures come from the search's own reads."""
    failures = Counter(entry.request.study for entry in results.store.log.failures.values())
    rows = []
    for study in results.studies:
        points = results.points(study)
        best = results.best(points)
        is_complete = fresh_reads.is_study_complete(results, study)
        row = study._asdict()
        row["state"] = "finished" if is_complete else "unfinished"
        row["points"] = len(points)
        row["remaining"] = results.remaining_points(study)
        row["failed"] = 0 if is_complete else failures[study]  # a complete study no longer needs those points
        row |= setting_row(best.request.spec if best else None, results.store.problem(study.instance))
        for column in _SCORE_COLUMNS:
            row[column] = getattr(best.score, column) if best else None
        row |= start_cells(results.store, best.request if best else None)
        rows.append(in_column_order(row))
    return rows
