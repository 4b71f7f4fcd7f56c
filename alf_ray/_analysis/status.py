"""What `status` shows of a study: its progress, and its best point so far, on the search's own reads."""

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.claims import tte_text
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._analysis.rows import Row, in_column_order, setting_row, setting_with_start
from alf_ray._analysis.starts import start_cells
from alf_ray._samplers.point import Study

_SCORE_COLUMNS = ("feasibility", "success_probability", "tte_sweeps", "tte_seconds")


def status_row(results: Results, study: Study, best: ScoredPoint | None) -> Row:
    """Return the study's row of the table that `status` returns."""
    is_complete = fresh_reads.is_study_complete(results, study)
    row = study._asdict()
    row["state"] = "finished" if is_complete else "unfinished"
    row["points"] = len(results.points(study))
    row["remaining"] = results.remaining_points(study)
    row["failed"] = (
        0 if is_complete else len(results.store.log.of(study).failures)
    )  # A complete one needs them no more.
    row |= setting_row(best.request.spec if best else None, results.store.problem(study.instance))
    for column in _SCORE_COLUMNS:
        row[column] = getattr(best.score, column) if best else None
    row |= start_cells(results.store, best.request if best else None)
    return in_column_order(row)


def best_cells(results: Results, best: ScoredPoint | None) -> list[str]:
    """Return the best point's setting, success probability and TTε, as `status` prints them."""
    if best is None:
        return ["–", "–", "–"]
    setting = setting_with_start(results.store, best.request)
    return [setting, f"{best.score.success_probability:.0%}", tte_text(best.score)]
