"""Writing the runs of points, studies and strategies with their final content, whatever state they are in.

A run is complete once its status is FINISHED. One that is not, as after a kill, is written again in place. One whose
stamp is out of date is deleted and written anew. tags.py defines these terms.
"""

from typing import NamedTuple

from alf_ray._samplers.point import Study
from alf_ray._tracking import content, tags
from alf_ray._tracking.feed import Feed, StreamedPoint
from alf_ray._tracking.mlflow.run_index import IndexedRun, RunIndex
from alf_ray._tracking.mlflow.runs import RunChange, milliseconds
from alf_ray._tracking.summarise import Summary

_HAS_MEANS = "means"  # the stamp of a point's extras, which never change


class _Parent(NamedTuple):
    """What the runs of one study's points have in common."""

    key: str  # of the study's run
    point_tags: dict[str, str]
    corrections: list[float]  # see `Store.score_corrections`
    has_means: bool


class FinalRuns:
    """Adds to the indexed runs what they lack. Writing the same thing twice changes nothing."""

    def __init__(self, index: RunIndex, feed: Feed) -> None:
        self._index = index
        self._feed = feed
        self._store = feed.store

    def write_points(self, points: list[StreamedPoint], create_missing: bool) -> None:
        """Bring the points' runs up to date. A point that has no run gets one only if `create_missing` is set."""
        points_by_key: dict[str, StreamedPoint] = {}
        start_times: dict[Study, float] = {}
        for point in points:
            points_by_key.setdefault(tags.point_key(point.entry.request), point)
            start_times.setdefault(point.entry.request.study, point.entry.time)
        study_run_ids = self._find_or_create_study_runs(start_times)
        parents = {study: self._parent(study, run_id) for study, run_id in study_run_ids.items()}
        self._index.want_points({key: parents[point.entry.request.study].key for key, point in points_by_key.items()})
        runs = self._index.get_many(points_by_key)

        outdated_keys = []
        changes = {}
        for key, point in points_by_key.items():
            run = runs.get(key)
            if run is None and not create_missing:
                continue
            parent = parents[point.entry.request.study]
            # The stamp is of what the content depends on. That is cheaper than to work the content out.
            stamp = tags.hash_values(point.target, point.entry.time, *parent.corrections)
            if run and run.stamp != stamp:
                outdated_keys.append(key)
                run = None
            change = self._point_change(point, run, stamp, parent)
            if change:
                changes[key] = change
        self._index.delete(outdated_keys)
        self._index.apply(changes)

    def write_summaries(self, summaries: list[Summary]) -> None:
        """Bring the runs of these studies and strategies up to date."""
        self._index.want_summaries(summary.key for summary in summaries)
        self._index.delete([summary.key for summary in summaries if self._has_outdated_run(summary)])
        self._find_or_create_study_runs({summary.study: summary.began for summary in summaries if summary.study})

        stamps = {}
        changes = {}
        for summary in summaries:
            run = self._index.get(summary.key)
            run_id = run.run_id if run else None
            is_finished = run is not None and run.finished
            time_ms = milliseconds(summary.ended)
            extras_stamp = summary.extras_stamp()
            run_tags = summary.tags | {tags.EXTRAS_STAMP: extras_stamp}

            if summary.content and summary.stamp and not is_finished:
                if run:
                    stamps[summary.key] = RunChange(run_id, time_ms, tags={tags.STAMP: summary.stamp})
                changes[summary.key] = RunChange(
                    run_id,
                    time_ms,
                    name=summary.content.run_name,
                    tags=run_tags | {tags.STAMP: summary.stamp},
                    params=summary.content.params,
                    metrics=summary.content.metrics + summary.extras,
                    finish=True,
                )
            elif run and run.extras_stamp != extras_stamp:
                changes[summary.key] = RunChange(run_id, time_ms, tags=run_tags, metrics=summary.extras)

        # Stamps go first. Otherwise a kill could leave content in an unstamped run, and other content could join it.
        self._index.apply(stamps)
        self._index.apply(changes)

    def write_trajectories(self, summaries: list[Summary]) -> None:
        """Add each trial's trajectory to the run of its last point, if that has a run and lacks the trajectory.

        A step's run is written before the pruner is asked. So it is only now that it can be marked as pruned.
        """
        changes = {}
        for summary in summaries:
            for trajectory in summary.trajectories:
                run = self._index.get(trajectory.last_point_key)
                ending = "pruned" if trajectory.pruned else "last point"
                if run and run.trajectory != ending:
                    changes[trajectory.last_point_key] = RunChange(
                        run.run_id,
                        milliseconds(trajectory.time),
                        tags={tags.TRAJECTORY: ending},
                        params=content.PRUNED_PARAMS if trajectory.pruned else {},
                        metrics=trajectory.metrics,
                    )
        self._index.apply(changes)

    def tidy(self) -> None:
        """Put each point under its study's current run, and delete the runs that stand for nothing in the store.

        All points and summaries must have been written by now.
        """
        for orphans in self._index.orphans():
            changes = {}
            for orphan in orphans:
                changes[orphan.key] = RunChange(orphan.run_id, time_ms=0, tags={tags.PARENT: orphan.new_parent_id})
            self._index.apply(changes)
        for keys in self._index.unwanted_keys():
            self._index.delete(keys)

    def _parent(self, study: Study, run_id: str) -> _Parent:
        return _Parent(
            key=tags.study_key(study),
            point_tags=content.level_tags(self._store, study.strategy, "point") | {tags.PARENT: run_id},
            corrections=self._store.score_corrections(study),
            has_means=content.has_mean_params(self._store.strategy(study)),
        )

    def _point_change(
        self, point: StreamedPoint, run: IndexedRun | None, stamp: str, parent: _Parent
    ) -> RunChange | None:
        """Return what the point's run lacks: everything, only its extras, or nothing."""
        time_ms = milliseconds(point.entry.time)
        mean_params = content.mean_params(point.entry.request) if parent.has_means else {}
        extras_tags = {tags.EXTRAS_STAMP: _HAS_MEANS} if mean_params else {}

        if run and run.finished:
            if mean_params and not run.extras_stamp:  # An earlier release wrote the run.
                return RunChange(run.run_id, time_ms, tags=extras_tags, params=mean_params)
            return None

        point_content = content.point_content(self._store, point)
        return RunChange(
            run.run_id if run else None,
            time_ms,
            name=point_content.run_name,
            tags=parent.point_tags | {tags.STAMP: stamp} | extras_tags,
            params=point_content.params | mean_params,
            metrics=point_content.metrics,
            finish=True,
        )

    def _has_outdated_run(self, summary: Summary) -> bool:
        """Return whether the summary's run holds other content, or live figures scored against another f* or ε."""
        run = self._index.get(summary.key)
        if run is None:
            return False
        if run.stamp is not None and run.stamp != summary.stamp:
            return True
        if run.finished or run.target_stamp is None or summary.study is None:
            return False
        return run.target_stamp != tags.hash_values(self._feed.target(summary.study.instance))

    def _find_or_create_study_runs(self, start_times: dict[Study, float]) -> dict[Study, str]:
        """Return the ids of these studies' runs. A new run stays unfinished until its study's summary arrives."""
        new_runs = {}
        for study, start_time in start_times.items():
            key = tags.study_key(study)
            if self._index.get(key) is None:
                initial = content.initial_study_content(self._store, study)
                new_runs[key] = RunChange(
                    run_id=None,
                    time_ms=milliseconds(start_time),
                    name=initial.run_name,
                    tags=content.study_tags(self._store, study),
                    params=initial.params,
                )
        self._index.apply(new_runs)

        runs = {study: self._index.get(tags.study_key(study)) for study in start_times}
        return {study: run.run_id for study, run in runs.items() if run}
