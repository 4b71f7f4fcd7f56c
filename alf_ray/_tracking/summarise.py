"""Working out the summary of each study and of each strategy.

A study's is worked out by a task, and a strategy's by the driver. So the writer never has to hold a whole study in
memory. summaries.py hands them over to it.
"""

import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.curves import studies_by_strategy
from alf_ray._analysis.leaderboard import leaderboard
from alf_ray._analysis.results import Results, ScoredPoint
from alf_ray._analysis.summarising import is_experiment_finished, study_summaries
from alf_ray._samplers.point import Study
from alf_ray._samplers.score import best_first_key
from alf_ray._strategies.strategy import Strategy
from alf_ray._tracking import content, tags
from alf_ray._tracking.content import Content, Metric
from alf_ray._tracking.trial_summary import TrialSummary, summarise_trial

_BEST_POINTS = 10  # of each study get an MLflow run under `log: best`


class Trajectory(NamedTuple):
    """A trial of several steps, as metrics for the MLflow run of its last point."""

    last_point_key: str
    time: float
    metrics: list[Metric]
    pruned: bool


@dataclass
class Summary:
    """What the views need to know about one whole study, or about one strategy across its studies."""

    key: str  # of its MLflow run
    study: Study | None  # None for a strategy
    began: float  # the times of its first and last points
    ended: float
    tags: dict[str, str]
    content: Content | None = None  # None while a study is incomplete
    stamp: str | None = None  # of the content
    extras: list[Metric] = field(default_factory=list)  # metrics that can be added to a run without replacing it
    best_offsets: list[int] = field(default_factory=list)  # in the store's log, of the points for `log: best`
    trajectories: list[Trajectory] = field(default_factory=list)
    trials: list[TrialSummary] = field(default_factory=list)  # those of several points

    def extras_stamp(self) -> str:
        """Return the stamp of the tags and the extras. Stored runs have it with each metric written as a list."""
        return tags.hash_values(self.tags, [list(metric) for metric in self.extras])


def has_one_point_per_trial(strategy: Strategy) -> bool:
    """Return whether the writer can give Optuna a trial from one point alone, without waiting for a summary."""
    return strategy.most_steps() == 1


def summarise_strategies(results: Results) -> Iterator[Summary]:
    """Yield a summary for each row of the leaderboard."""
    board = leaderboard(results)
    is_finished = is_experiment_finished(results)
    for row, (label, studies) in zip(board.rows, studies_by_strategy(board).items(), strict=True):
        strategy_content = content.strategy_content(results, board, row, studies, is_finished)
        spans = (study_summaries(results)[study].time_span for study in studies)
        began, ended = _time_span([moment for span in spans if span for moment in span])
        yield Summary(
            key=tags.strategy_key(label),
            study=None,
            began=began,
            ended=ended,
            tags=content.level_tags(results.store, label, "strategy"),
            content=strategy_content,
            stamp=strategy_content.stamp(),
        )


def summarise_study(results: Results, study: Study, every_point: bool) -> Summary:
    """Return a study's summary. `every_point` says that MLflow gets all the points, and not only the best."""
    began, ended = _time_span([point.entry.time for point in results.points(study)])
    summary = Summary(
        key=tags.study_key(study),
        study=study,
        began=began,
        ended=ended,
        tags=content.study_tags(results.store, study),
    )
    trials = _trials_of_several_points(results, study)
    if trials and not results.remaining_points(study):
        summary.trials = [_trial_summary(results, steps) for steps in trials]
    if not every_point:
        summary.best_offsets = _best_offsets(results, study)
    if fresh_reads.is_study_complete(results, study):
        summary.content = content.study_content(results, study)
        summary.stamp = summary.content.stamp()
        summary.extras = content.study_extras(results, study)
        summary.trajectories = [_trajectory(steps) for steps in trials]
    return summary


def _time_span(times: list[float]) -> tuple[float, float]:
    """Return the first and the last of these times. Without any, both are now."""
    if not times:
        times = [time.time()]
    return min(times), max(times)


def _trials_of_several_points(results: Results, study: Study) -> list[list[ScoredPoint]]:
    """Return the points of each trial, or nothing if the study's strategy has one point per trial."""
    if has_one_point_per_trial(results.store.strategy(study)):
        return []
    steps_by_trial = defaultdict(list)
    for point in results.points(study):
        steps_by_trial[point.request.trial_name].append(point)
    return list(steps_by_trial.values())


def _best_offsets(results: Results, study: Study) -> list[int]:
    """Return where the study's best points, and the one that it recommends, lie in the store's log.

    A few lucky reads must not win, so a point that was pruned at an early rung ranks behind all the others.
    """
    sign = results.targets[study.instance].sign
    settled = [point for point in results.points(study) if not point.request.awaits_reads]
    best_first = sorted(settled, key=lambda point: (point.request.partial, best_first_key(point.score, sign)))
    offsets = [point.entry.offset for point in best_first[:_BEST_POINTS]]
    recommended = results.recommended_entry(study)
    if recommended and not recommended.request.awaits_reads:
        offsets.append(recommended.offset)
    return offsets


def _trajectory(steps: list[ScoredPoint]) -> Trajectory:
    last = steps[-1]
    return Trajectory(
        last_point_key=tags.point_key(last.request),
        time=last.entry.time,
        metrics=content.trajectory_metrics(steps),
        pruned=last.request.pruned,
    )


def _trial_summary(results: Results, steps: list[ScoredPoint]) -> TrialSummary:
    entries = [step.entry for step in steps]
    return summarise_trial(results.store, entries, list(results.store.log.load(entries)))
