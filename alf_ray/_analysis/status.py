"""Progress and the best point so far, for each study."""

from collections import Counter

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.results import Results
from alf_ray._analysis.rows import Row, in_order, setting_row


def status_rows(results: Results) -> list[Row]:
    """The best point's figures come from the search's own reads."""
    failed = Counter(study for study, _, _ in results.store.log.failures)
    rows = []
    for study in results.studies:
        points = results.points(study)
        best, done = results.best(points), fresh_reads.complete(results, study)
        row = study._asdict() | {"state": "finished" if done else "unfinished"}
        row |= {"points": len(points), "remaining": results.remaining(study), "failed": failed[study] * (not done)}
        row |= setting_row(best.request.spec if best else None, results.store.problem(study.instance))
        for name in ("feasibility", "success_probability", "tte_sweeps", "tte_seconds"):
            row[name] = getattr(best.score, name) if best else None
        rows.append(in_order(row))
    return rows
