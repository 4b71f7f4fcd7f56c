"""The files in which the driver hands the writer what only a whole study or experiment can tell.

They lie in a temporary folder within the output folder. From the start it has each instance's f* and each study's
former values. At the end it gets the leaderboards' headlines, the summaries that summarise.py works out, and the CSV
tables that are attached to MLflow's runs.
"""

import itertools
import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.leaderboard import leaderboards
from alf_ray._analysis.results import Results
from alf_ray._analysis.comparison import headline
from alf_ray._samplers.point import Study
from alf_ray._tracking.content import Content, Metric
from alf_ray._tracking.former_values import FormerValues, former_values
from alf_ray._tracking.summarise import Summary, Trajectory, summarise_strategies, summarise_study
from alf_ray._tracking.tags import study_key
from alf_ray._tracking.trial_summary import TrialIdentity, TrialSummary

_FOLDER = "views.pending"
# A data frame costs milliseconds however small it is, so studies share one. These limits bound its memory.
_POINTS_PER_FRAME = 20_000
_STUDIES_PER_FRAME = 500


class SummaryFiles:
    """The driver calls the methods that write, and the writer those that read."""

    def __init__(self, output_folder: Path) -> None:
        self._folder = output_folder / _FOLDER
        self._optima_file = self._folder / "optima.json"
        self._former_values_file = self._folder / "former-values.json"
        self._headlines_file = self._folder / "headlines.json"
        self._summaries_file = self._folder / "summaries.jsonl"

    def clear(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def write_basics(self, results: Results) -> None:
        """Write what the writer needs from its start: each instance's f*, and each study's former values."""
        self._folder.mkdir(exist_ok=True)
        optima = {instance: target.optimum for instance, target in results.targets.items()}
        _replace_json(self._optima_file, optima)
        by_study = {study_key(study): former_values(results.store, study) for study in results.studies}
        _replace_json(self._former_values_file, {key: values for key, values in by_study.items() if values})

    def write(self, results: Results, every_point: bool) -> None:
        """Write all but the tables. `every_point` says that MLflow gets all the points, and not only the best."""
        self.write_basics(results)
        headlines = [headline(results, board) for board in leaderboards(results)]
        self._headlines_file.write_text(json.dumps(headlines))
        with self._summaries_file.open("w") as file:
            for summary in summarise_strategies(results):
                print(_to_json(summary), file=file)
            for study in results.studies:
                print(_to_json(summarise_study(results, study, every_point)), file=file)

    def write_tables(self, results: Results) -> None:
        """Write the leaderboards and, in a subfolder for each complete study, its rows of the other tables."""
        for board in leaderboards(results):
            name = "leaderboard.csv" if board.by == "tuned" else f"leaderboard-{board.by}.csv"
            (self._folder / name).write_bytes(_table_as_csv(results, "leaderboard", by=board.by).encode())
        for studies in _complete_studies_in_groups(results):
            point_counts = {study: len(results.points(study)) for study in studies}
            self._write_by_study(results, "points", point_counts)
            self._write_by_study(results, "strategies", dict.fromkeys(studies, 1))

    def optima(self) -> dict[str, float]:
        return json.loads(self._optima_file.read_text())

    def former_values(self) -> dict[str, FormerValues]:
        """Return the former values of the studies that have any, by the study's key."""
        return json.loads(self._former_values_file.read_text())

    def headlines(self) -> list[str]:
        return json.loads(self._headlines_file.read_text())

    def read(self) -> Iterator[Summary]:
        """Yield the summaries one at a time: those of the strategies, and then those of the studies."""
        with self._summaries_file.open() as file:
            for line in file:
                yield _from_json(line)

    def table_files(self, summary: Summary) -> list[Path]:
        """Return a study's own tables, or for a strategy the leaderboards."""
        folder = self._folder / summary.key if summary.study else self._folder
        return sorted(folder.glob("*.csv"))

    def _write_by_study(self, results: Results, table_name: str, row_counts: dict[Study, int]) -> None:
        """Make one table of these studies, and cut it into a file for each."""
        csv_rows = _split_csv(_table_as_csv(results, table_name, studies=list(row_counts)))
        heading = next(csv_rows)
        for study, row_count in row_counts.items():
            text = heading + "".join(itertools.islice(csv_rows, row_count))
            folder = self._folder / study_key(study)
            folder.mkdir(exist_ok=True)
            (folder / f"{table_name}.csv").write_bytes(text.encode())


def _replace_json(path: Path, value: Any) -> None:
    """Replace the file in one step, since the writer may be reading it."""
    partial_file = path.with_suffix(".partial")
    partial_file.write_text(json.dumps(value))
    partial_file.replace(path)


def _to_json(summary: Summary) -> str:
    """Return one line, in which each dataclass is an object and each named tuple is a list."""
    return json.dumps(summary, default=vars)


def _from_json(line: str) -> Summary:
    """Undo `_to_json`."""
    fields = json.loads(line)
    if fields["study"]:
        fields["study"] = Study._make(fields["study"])
    if fields["content"]:
        content = fields["content"]
        fields["content"] = Content(content["name"], content["params"], _to_metrics(content["metrics"]))
    fields["extras"] = _to_metrics(fields["extras"])
    fields["trajectories"] = [
        Trajectory(key, time, _to_metrics(metrics), pruned) for key, time, metrics, pruned in fields["trajectories"]
    ]
    fields["trials"] = [TrialSummary(TrialIdentity._make(identity), *rest) for identity, *rest in fields["trials"]]
    return Summary(**fields)


def _to_metrics(lists: list[list]) -> list[Metric]:
    return [Metric._make(values) for values in lists]


def _table_as_csv(results: Results, table_name: str, **options: Any) -> str:
    from alf_ray._analysis.tables import make_table, to_csv  # It imports pandas, which is slow to load.

    return to_csv(make_table(results, table_name, **options))


def _complete_studies_in_groups(results: Results) -> Iterator[list[Study]]:
    """Yield the complete studies, in groups that suit one data frame."""
    group: list[Study] = []
    point_count = 0
    for study in results.studies:
        if not fresh_reads.is_study_complete(results, study):
            continue
        group.append(study)
        point_count += len(results.points(study))
        if point_count > _POINTS_PER_FRAME or len(group) >= _STUDIES_PER_FRAME:
            yield group
            group = []
            point_count = 0
    if group:
        yield group


def _split_csv(text: str) -> Iterator[str]:
    """Yield the text of each row, with its line end. A line end between quotes is part of a name, and ends no row."""
    row = ""
    for line in text.split("\n")[:-1]:
        row += f"{line}\n"
        is_inside_quotes = row.count('"') % 2 == 1
        if not is_inside_quotes:
            yield row
            row = ""
