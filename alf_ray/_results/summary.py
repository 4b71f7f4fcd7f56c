"""The comparison of strategies, as text for the terminal and the report."""

from alf_ray._results import afresh
from alf_ray._results.claims import tte_text
from alf_ray._results.results import Results
from alf_ray._results.rows import describe, study_row
from alf_ray._text import number

HEADINGS = [
    "strategy",
    "recommends",
    "fresh success",
    "fresh TTε (95% interval)",
    "points",
    "CPU s",
    "first success",
]


def comparison(results: Results, instance: str) -> list[list[str]]:
    table = []
    for study in results.of(instance):
        row, recommended, fresh = study_row(results, study), results.recommended(study), afresh.fresh(results, study)
        repeated = study.repeat or results.store.strategy(study).repeats > 1
        setting = (
            describe(recommended.request.setting, results.store.instances[instance].sweeps) if recommended else "–"
        )
        table.append(
            [
                study.strategy + (f" #{study.repeat}" if repeated else ""),
                setting,
                f"{fresh.score.success_probability:.1%}" if fresh else "–",
                tte_text(fresh.score) if fresh else "not measured",
                number(row["cost_points"] or 0),
                number(row["cost_seconds"], 3),
                f"point {row['first_success_points']}" if row["outcome"] == "success" else row["outcome"],
            ]
        )
    return table
