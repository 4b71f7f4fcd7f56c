"""The files in which the driver hands the writer what only a whole study or experiment can tell.

They lie in a temporary folder within the output folder. From the start it has each instance's f* and each study's
former values. At the end it gets the leaderboards' headlines, the summaries that summarise.py works out, and the CSV
tables that are attached to MLflow's runs.
"""

import itertools
import json
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.comparison import headline
from alf_ray._analysis.former_values import FormerValues
from alf_ray._analysis.leaderboard import leaderboards
from alf_ray._analysis.results import Results
from alf_ray._analysis.summarising import summary_of
from alf_ray._analysis.summary import Outlook
from alf_ray._samplers.point import Study
from alf_ray._store.store import Store
from alf_ray._tracking.content import Content, Metric
from alf_ray._tracking.summarise import Summary, Trajectory, summarise_strategies, summarise_study
from alf_ray._tracking.tags import study_key
from alf_ray._tracking.trial_summary import TrialIdentity, TrialSummary

_FOLDER = "views.pending"
PIECE_BYTES = 2**21  # so that the driver never holds much of a large table
# A data frame costs milliseconds however small it is, so studies share one. These limits bound its memory.
_POINTS_PER_FRAME = 20_000
_STUDIES_PER_FRAME = 500


class FilePiece(NamedTuple):
    """A part of one of the files. Writing it twice does no harm, so the task that makes it may run twice."""

    path: str  # within the temporary folder
    offset: int
    data: bytes


def instance_files(results: Results, instance: str) -> Iterator[FilePiece]:
    """Yield the summaries of an instance's studies, and for each complete study its rows of the tables."""
    every_point = results.store.manifest.profile.mlflow.log == "all"
    studies = results.studies_of(instance)
    lines = (f"{_to_json(summarise_study(results, study, every_point))}\n" for study in studies)
    yield from _pieces(_summaries_path(results.store, instance), lines)
    for group in _complete_studies_in_groups(results, studies):
        yield from _table_by_study(results, "points", {study: len(results.points(study)) for study in group})
        yield from _table_by_study(results, "strategies", dict.fromkeys(group, 1))


class SummaryFiles:
    """The driver calls the methods that write, and the writer those that read."""

    def __init__(self, output_folder: Path) -> None:
        self._folder = output_folder / _FOLDER
        self._optima_file = self._folder / "optima.json"
        self._former_values_file = self._folder / "former-values.json"
        self._headlines_file = self._folder / "headlines.json"
        self._strategies_file = self._folder / "strategies.jsonl"
        self._contents_file = self._folder / "contents.json"  # the paths of the files of summaries, in their order

    def clear(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def write_basics(self, store: Store, outlooks: Mapping[str, Outlook]) -> None:
        """Write what the writer needs from its start: each f* that is known, and each study's former values."""
        self._folder.mkdir(exist_ok=True)
        optima = {name: outlook.optimum for name, outlook in outlooks.items() if store.instances[name].has_optimum}
        _replace_json(self._optima_file, optima)
        former = {study_key(study): values for one in outlooks.values() for study, values in one.former_values}
        _replace_json(self._former_values_file, former)

    def write_piece(self, piece: FilePiece) -> None:
        path = self._folder / piece.path
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("r+b" if piece.offset else "wb") as file:
            file.seek(piece.offset)
            file.write(piece.data)

    def write_experiment(self, results: Results) -> None:
        """Write what concerns all instances, apart from the tables. Each instance's own files must be there."""
        store = results.store
        self.write_basics(store, {name: summary_of(results, name).outlook for name in store.instances})
        headlines = [headline(results, board) for board in leaderboards(results)]
        self._headlines_file.write_text(json.dumps(headlines))
        self._strategies_file.write_text("".join(f"{_to_json(one)}\n" for one in summarise_strategies(results)))
        of_instances = [_summaries_path(store, name) for name in store.instances if results.studies_of(name)]
        self._contents_file.write_text(json.dumps([self._strategies_file.name, *of_instances]))

    def write_leaderboards(self, results: Results) -> None:
        for board in leaderboards(results):
            name = "leaderboard.csv" if board.by == "tuned" else f"leaderboard-{board.by}.csv"
            (self._folder / name).write_bytes(_table_as_csv(results, "leaderboard", by=board.by).encode())

    def optima(self) -> dict[str, float]:
        return json.loads(self._optima_file.read_text())

    def former_values(self) -> dict[str, FormerValues]:
        """Return the former values of the studies that have any, by the study's key."""
        return json.loads(self._former_values_file.read_text())

    def headlines(self) -> list[str]:
        return json.loads(self._headlines_file.read_text())

    def read(self) -> Iterator[Summary]:
        """Yield the summaries one at a time: those of the strategies, and then those of the studies."""
        for path in json.loads(self._contents_file.read_text()):
            with (self._folder / path).open() as file:
                yield from map(_from_json, file)

    def table_files(self, summary: Summary) -> list[Path]:
        """Return a study's own tables, or for a strategy the leaderboards."""
        folder = self._folder / summary.key if summary.study else self._folder
        return sorted(folder.glob("*.csv"))


def _summaries_path(store: Store, instance: str) -> str:
    return Path(store.instances[instance].file).with_suffix(".jsonl").name


def _table_by_study(results: Results, table_name: str, row_counts: dict[Study, int]) -> Iterator[FilePiece]:
    """Make one table of these studies, and cut it into a file for each."""
    csv_rows = _split_csv(_table_as_csv(results, table_name, studies=list(row_counts)))
    heading = next(csv_rows)
    for study, row_count in row_counts.items():
        yield from _pieces(f"{study_key(study)}/{table_name}.csv", [heading, *itertools.islice(csv_rows, row_count)])


def _pieces(path: str, lines: Iterable[str]) -> Iterator[FilePiece]:
    data = "".join(lines).encode()
    for offset in range(0, len(data), PIECE_BYTES):
        yield FilePiece(path, offset, data[offset : offset + PIECE_BYTES])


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


def _complete_studies_in_groups(results: Results, studies: list[Study]) -> Iterator[list[Study]]:
    """Yield the complete studies, in groups that suit one data frame."""
    group: list[Study] = []
    point_count = 0
    for study in studies:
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
