"""What only a whole study or sweep can tell, handed from the driver to the writer in files.

The driver has scored every point for its summary. So it works these out, and the writer never holds a study.
"""

import json
import shutil
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.curves import by_strategy
from alf_ray._analysis.leaderboard import leaderboard, leaderboards
from alf_ray._analysis.results import Results, Scored
from alf_ray._analysis.summary import headline
from alf_ray._samplers.point import Params, Study
from alf_ray._samplers.score import rank
from alf_ray._strategies.strategy import Strategy
from alf_ray._tracking import content
from alf_ray._tracking.content import Content, Metrics, key_of

BEST_POINTS = 10  # of each study, under `log: best`
_FOLDER = "views.pending"
_TABLED_POINTS = 20_000  # at a time. A frame costs milliseconds however small it is, so studies share one


@dataclass
class Summary:
    """Of a study, or of a strategy."""

    key: str
    study: Study | None
    began: float
    ended: float
    tags: dict[str, str]
    content: Content | None = None  # unless it is incomplete
    stamp: str | None = None
    extras: Metrics = field(default_factory=list)
    best: list[int] = field(default_factory=list)  # offsets of points
    trajectories: list[tuple[str, float, Metrics]] = field(default_factory=list)  # the last point's key and time
    trials: list[tuple[int, Params, float, int]] = field(default_factory=list)  # number, params, value, points


def point_is_trial(strategy: Strategy) -> bool:
    """Whether the writer can give Optuna a trial from one point alone."""
    return strategy.steps() == 1


class Summaries:
    def __init__(self, folder: Path) -> None:
        self._folder = folder / _FOLDER

    def clear(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def write_optima(self, results: Results) -> None:
        self._folder.mkdir(exist_ok=True)
        optima = {name: target.optimum for name, target in results.targets.items()}
        (self._folder / "optima.partial").write_text(json.dumps(optima))
        (self._folder / "optima.partial").replace(self._folder / "optima.json")

    def optima(self) -> dict[str, float]:
        return json.loads((self._folder / "optima.json").read_text())

    def write(self, results: Results, every_point: bool) -> None:
        self.write_optima(results)
        lines = [headline(results, board) for board in leaderboards(results)]
        (self._folder / "headlines.json").write_text(json.dumps(lines))
        with (self._folder / "summaries.jsonl").open("w") as file:
            for summary in _strategies(results):
                print(json.dumps(asdict(summary)), file=file)
            for study in results.studies:
                print(json.dumps(vars(_study(results, study, every_point)), default=vars), file=file)

    def headlines(self) -> list[str]:
        return json.loads((self._folder / "headlines.json").read_text())

    def read(self) -> Iterator[Summary]:
        with (self._folder / "summaries.jsonl").open() as file:
            for fields in map(json.loads, file):
                study, own = fields["study"], fields["content"]
                yield Summary(**fields | {"study": study and Study(*study), "content": own and Content(**own)})

    def write_tables(self, results: Results) -> None:
        from alf_ray._analysis.tables import table, to_csv

        for by in (board.by for board in leaderboards(results)):
            name = "leaderboard.csv" if by == "tuned" else f"leaderboard-{by}.csv"
            (self._folder / name).write_bytes(to_csv(table(results, "leaderboard", by=by)).encode())
        for studies in _groups(results):
            for name in ("points", "strategies"):
                heading, *lines = _lines(to_csv(table(results, name, studies)))
                rest = iter(lines)
                for study in studies:
                    own = [next(rest) for _ in range(len(results.points(study)) if name == "points" else 1)]
                    (self._folder / key_of(*study)).mkdir(exist_ok=True)
                    (self._folder / key_of(*study) / f"{name}.csv").write_bytes("".join([heading, *own]).encode())

    def tables(self, summary: Summary) -> list[Path]:
        return sorted((self._folder / summary.key if summary.study else self._folder).glob("*.csv"))


def _groups(results: Results) -> Iterator[list[Study]]:
    group: list[Study] = []
    points = 0
    for study in results.studies:
        if fresh_reads.complete(results, study):
            group.append(study)
            points += len(results.points(study))
        if group and (points > _TABLED_POINTS or len(group) >= 500 or study == results.studies[-1]):
            yield group
            group, points = [], 0


def _lines(text: str) -> Iterator[str]:
    """Of CSV, where a line end inside quotes is part of a name."""
    record = ""
    for line in text.split("\n")[:-1]:
        record += f"{line}\n"
        if not record.count('"') % 2:
            yield record
            record = ""


def _span(results: Results, studies: list[Study]) -> tuple[float, float]:
    times = [point.entry.time for study in studies for point in results.points(study)] or [time.time()]
    return min(times), max(times)


def _strategies(results: Results) -> Iterator[Summary]:
    board, finished = leaderboard(results), fresh_reads.finished(results)
    for row, (label, studies) in zip(board.rows, by_strategy(board).items(), strict=True):
        own, tags = (
            content.strategy_content(results, board, row, studies, finished),
            content.tags_of(results.store, label, "strategy"),
        )
        yield Summary(key_of(label), None, *_span(results, studies), tags, own, key_of(own))


def _study(results: Results, study: Study, every_point: bool) -> Summary:
    store, points = results.store, results.points(study)
    summary = Summary(key_of(*study), study, *_span(results, [study]), content.study_tags(store, study))
    trials: dict[str, list[Scored]] = defaultdict(list)
    for point in points if not point_is_trial(store.strategy(study)) else ():
        trials[point.request.name].append(point)
    summary.trials = [_trial(results, steps) for steps in trials.values() if not results.remaining(study)]
    if not every_point:
        best = sorted(points, key=lambda point: rank(point.score, results.targets[study.instance].sign))[:BEST_POINTS]
        summary.best = [
            entry.offset for entry in [*(point.entry for point in best), results.recommended(study)] if entry
        ]
    if fresh_reads.complete(results, study):
        summary.content, summary.extras = content.study_content(results, study), content.study_extras(results, study)
        summary.stamp = key_of(summary.content)
        for steps in trials.values() if store.strategy(study).steps() > 1 else ():
            last = steps[-1]
            summary.trajectories.append(
                (content.point_key(last.request), last.entry.time, content.trajectory_metrics(steps))
            )
    return summary


def _trial(results: Results, steps: list[Scored]) -> Any:
    from alf_ray._study.optimizer import trial_value

    store, first = results.store, steps[0].request
    points = list(store.log.load(point.entry for point in steps))
    value = trial_value(points, store.context(first.study), store.reference(first.study.instance))
    axes = store.strategy(first.study).axes()  # the other params are the strategy's notes on a point
    return first.trial, {key: first.params[key] for key in axes if key in first.params}, value, len(steps)
