"""Making MLflow's runs match the store, from whatever state they are in.

MLflow cannot change a param or drop a metric, so a run whose stamp is out of date is replaced. What can be added to a
run is among its extras, which have a stamp of their own. A run counts once it is FINISHED.
"""

import itertools
import sqlite3
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from mlflow import MlflowClient

from alf_ray._analysis.report.files import figure_files
from alf_ray._errors import RunError
from alf_ray._samplers.point import Study
from alf_ray._samplers.score import Target
from alf_ray._tracking import content
from alf_ray._tracking.content import key_of
from alf_ray._tracking.feed import Feed, Seen, Tally
from alf_ray._tracking.mlflow import bulk_runs, database, saved_views
from alf_ray._tracking.mlflow.experiment import claim, describe, open_experiment
from alf_ray._tracking.mlflow.relocation import relocate
from alf_ray._tracking.mlflow.run_index import EXTRAS, PARENT, STAMP, STEPS, TARGET, RunIndex
from alf_ray._tracking.mlflow.runs import Change, Runs
from alf_ray._tracking.places import DATABASE, SWEEP_TAG, ViewChanged
from alf_ray._tracking.summaries import Summaries, Summary

_REQUESTS = 8  # at a time, to a server. The client keeps ten connections
_LIVE_SECONDS = 2.0
_SUMMARIES = 200  # at a time
_LOST_CAUSE = 10  # uploads that fail in a row


class MlflowView:
    def __init__(self, feed: Feed, uri: str | None, every_point: bool, old: int, say: Callable[..., None]) -> None:
        """Records from the offset `old` on are new in this run of the experiment."""
        self._feed, self._store, self._every_point, self._old, self._local = feed, feed.store, every_point, old, not uri
        self._client = _connect(uri, self._store.manifest.id, say)
        self.experiment, alive = open_experiment(self._client, self._store, self._local, say), partial(say, alive=True)
        runs = Runs(self._client, self.experiment, alive, _REQUESTS if (uri or "").startswith("http") else 1)
        if self._local and bulk_runs.checked():
            runs = bulk_runs.BulkRuns(self._client, self.experiment, alive, Path(DATABASE))
        elif self._local:
            say(note="this MLflow stores runs in a way that alf-ray does not know, so they go in slowly, one by one.")
        self._index = RunIndex(runs)
        self._tallies: dict[Study, Tally] = defaultdict(Tally)
        self._changed: set[Study] = set()
        self._shown_at = 0.0
        self._targets: set[tuple[str, Target]] = set()  # that points have been scored against
        self._prepare_views(running=True)

    def checksum(self) -> int:
        """Of the runs that it knows."""
        return self._index.checksum()

    def add(self, points: list[Seen], live: bool) -> None:
        """The next of the store's points."""
        self._targets.update((seen.entry.request.study.instance, seen.target) for seen in points)
        if live:
            for seen in points:
                self._tallies[seen.entry.request.study].add(seen)
            grown = {seen.entry.request.study for seen in points if seen.entry.offset >= self._old}
            keys = {key_of(*study) for study in grown} | {key_of(study.strategy) for study in grown}
            self._index.delete([key for key in keys if (run := self._index.get(key)) and run.finished])
            self._changed.update(seen.entry.request.study for seen in points)
        self._log_points(points, self._every_point)
        if live and self._changed and time.monotonic() - self._shown_at > _LIVE_SECONDS:
            self._show_progress()

    def conclude(self, summaries: Summaries) -> bool:
        """The studies' and strategies' own runs. Returns whether points were scored against an f* that has moved."""
        self._store.log.count()
        if not self._local and not claim(self._client, self._store, self.experiment):
            raise RunError("a copy of this folder has taken its experiment")  # the next try opens another
        for batch in _batched(summaries.read(), _SUMMARIES):
            self._summarise(batch)
        self._prepare_views(running=False)
        describe(self._client, self.experiment, summaries.headlines())
        stale = any(target != self._feed.target(name) for name, target in self._targets)
        self._targets.clear()
        return stale

    def settle(self, summaries: Summaries) -> bool:
        """Once all points have passed: the best of them, trajectories, and runs that stand for nothing."""
        for batch in _batched(summaries.read(), _SUMMARIES):
            if not self._every_point:
                for offsets in _batched((offset for summary in batch for offset in summary.best), _SUMMARIES):
                    self._log_points(self._feed.at(offsets), True)
            steps = {}
            for key, moment, metrics in (one for summary in batch for one in summary.trajectories):
                if (run := self._index.get(key)) and not run.steps:
                    steps[key] = Change(run.id, int(1000 * moment), tags={STEPS: "last point"}, metrics=metrics)
            self._index.apply(steps)
        for orphans in self._index.orphans():
            self._index.apply({key: Change(run, 0, tags={PARENT: parent}) for key, run, parent in orphans})
        for keys in self._index.unwanted():
            self._index.delete(keys)
        return False

    def attach(self, summaries: Summaries) -> None:
        """Upload tables and figures. One that fails does not hold up the others."""
        self._prepare_views(running=False)  # in case the view was opened anew since `conclude`
        errors: list[Exception] = []
        in_a_row = 0
        for summary in summaries.read():
            if summary.content and (run := self._index.get(summary.key)) and in_a_row < _LOST_CAUSE:
                figures = figure_files(self._store.folder, summary.study.instance if summary.study else None)
                try:
                    self._index.runs.upload(run.id, summaries.tables(summary), "tables")
                    self._index.runs.upload(run.id, figures, "figures")
                    in_a_row = 0
                except Exception as error:
                    errors, in_a_row = errors or [error], in_a_row + 1
        if self._local:
            database.checkpoint()
        self._index.verify()
        if errors:
            raise errors[0]

    def _log_points(self, points: list[Seen], even_if_new: bool) -> None:
        by_key: dict[str, Seen] = {}
        began: dict[Study, float] = {}
        for seen in points:
            by_key.setdefault(content.point_key(seen.entry.request), seen)
            began.setdefault(seen.entry.request.study, seen.entry.time)
        parents, stale, changes = self._parents(began), [], {}
        study_keys = {study: key_of(*study) for study in began}
        self._index.want((key, study_keys[seen.entry.request.study]) for key, seen in by_key.items())
        for key, seen in by_key.items():
            study, run = seen.entry.request.study, self._index.get(key)
            if not (run or even_if_new):
                continue
            stamp, moment = (
                key_of(seen.target, seen.entry.time, *self._store.corrections(study)),
                int(1000 * seen.entry.time),
            )
            means = content.mean_params(self._store, seen.entry.request)
            extras = {EXTRAS: "means"} if means else {}
            if run and run.stamp != stamp:
                stale.append(key)
                run = None
            if run is None or not run.finished:
                own = content.point_content(self._store, seen)
                tags = (
                    content.tags_of(self._store, study.strategy, "point")
                    | {PARENT: parents[study], STAMP: stamp}
                    | extras
                )
                changes[key] = Change(
                    run and run.id, moment, own.name[:250], tags, own.params | means, own.metrics, True
                )
            elif means and not run.extras:
                changes[key] = Change(run.id, moment, tags=extras, params=means)
        self._index.delete(stale)
        self._index.apply(changes)

    def _parents(self, began: dict[Study, float]) -> dict[Study, str]:
        """The ids of these studies' runs, which are made if need be."""
        new = {}
        for study, moment in began.items():
            if not self._index.get(key_of(*study)):
                own, tags = content.study_heading(self._store, study), content.study_tags(self._store, study)
                new[key_of(*study)] = Change(None, int(1000 * moment), own.name[:250], tags, own.params)
        self._index.apply(new)
        return {study: run.id for study in began if (run := self._index.get(key_of(*study)))}

    def _show_progress(self) -> None:
        changes, labels = {}, set()
        for study in self._changed:
            if (run := self._index.get(key_of(*study))) and not run.finished:
                tally = self._tallies[study]
                # The first f* that it was scored against. If that is beaten, the run cannot stay.
                tags = {} if run.target else {TARGET: key_of(tally.target)}
                # Just before the last point, so that the final figures are the latest.
                moment, metrics = int(1000 * tally.time) - 1, content.live_metrics([tally])
                changes[key_of(*study)] = Change(run.id, moment, tags=tags, metrics=metrics)
                labels.add(study.strategy)
        for label in labels:
            run, tags = (
                self._index.get(key_of(label)),
                content.tags_of(self._store, label, "strategy") | {STAMP: "live"},
            )
            if not (run and run.finished):
                metrics = content.live_metrics([one for study, one in self._tallies.items() if study.strategy == label])
                moment = int(1000 * time.time())
                changes[key_of(label)] = Change(run and run.id, moment, label, {} if run else tags, metrics=metrics)
        self._index.apply(changes)
        self._changed, self._shown_at = set(), time.monotonic()

    def _summarise(self, batch: list[Summary]) -> None:
        self._index.want((summary.key, None) for summary in batch)
        stale = []
        for summary in batch:
            target = key_of(self._feed.target(summary.study.instance)) if summary.study else None
            run = self._index.get(summary.key)
            if run and (
                run.stamp not in (None, summary.stamp) or (not run.finished and run.target not in (None, target))
            ):
                stale.append(summary.key)
        self._index.delete(stale)
        self._parents({summary.study: summary.began for summary in batch if summary.study})
        stamps, changes = {}, {}
        for summary in batch:
            run, moment = self._index.get(summary.key), int(1000 * summary.ended)
            tags = summary.tags | {EXTRAS: key_of(summary.tags, summary.extras)}
            if summary.content and summary.stamp and not (run and run.finished):
                name, params, metrics = summary.content.name[:250], summary.content.params, summary.content.metrics
                tags[STAMP] = summary.stamp
                changes[summary.key] = Change(
                    run and run.id, moment, name, tags, params, metrics + summary.extras, True
                )
                if run:  # first, or a kill could leave this content in a run that other content then joins
                    stamps[summary.key] = Change(run.id, moment, tags={STAMP: summary.stamp})
            elif run and run.extras != tags[EXTRAS]:
                changes[summary.key] = Change(run.id, moment, tags=tags, metrics=summary.extras)
        self._index.apply(stamps)
        self._index.apply(changes)

    def _prepare_views(self, running: bool) -> None:
        def run_of(study: Study) -> str | None:
            run = self._index.get(key_of(*study))
            return run and run.id

        experiment = self._client.get_experiment(self.experiment)
        if experiment.lifecycle_stage != "active" or experiment.tags.get(SWEEP_TAG) != self._store.manifest.id:
            raise ViewChanged("the experiment was deleted meanwhile")
        tags, wanted = (
            experiment.tags,
            saved_views.experiment_tags(self._store, experiment.creation_time or 0, running, run_of),
        )
        for key in tags.keys() - wanted.keys():
            if key.startswith(saved_views.PREFIX):
                self._client.delete_experiment_tag(self.experiment, key)
        for key, value in wanted.items() - tags.items():
            self._client.set_experiment_tag(self.experiment, key, value)


def _connect(uri: str | None, sweep: str, say: Callable[..., None]) -> MlflowClient:
    if not uri:
        client = database.connect(say)
        relocate(Path.cwd(), sweep, say)
        return client
    if Path(DATABASE).exists():  # from before the profile named a server, which its state must not hold up
        with suppress(sqlite3.Error):
            relocate(Path.cwd(), sweep, say)
    return MlflowClient(uri)


def _batched(items: Iterable[Any], size: int) -> Iterator[list]:
    rest = iter(items)
    return iter(lambda: list(itertools.islice(rest, size)), [])
