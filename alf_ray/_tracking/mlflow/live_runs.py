"""Showing the cost and the best TTε so far on the runs of studies and strategies, while the experiment runs."""

import time
from collections import defaultdict

from alf_ray._samplers.point import Study
from alf_ray._store.store import Store
from alf_ray._tracking import content, tags
from alf_ray._tracking.feed import StreamedPoint, Tally
from alf_ray._tracking.mlflow.run_index import IndexedRun, RunIndex
from alf_ray._tracking.mlflow.runs import RunChange, milliseconds

_UPDATE_SECONDS = 2.0
_LIVE_STAMP = "live"  # It matches no content, so a strategy's live run is replaced at the end.


class LiveRuns:
    """Keeps a tally of each study's points so far, and logs it every few seconds."""

    def __init__(self, index: RunIndex, store: Store, new_offset: int) -> None:
        """The records from `new_offset` on are those that this run of the experiment adds."""
        self._index = index
        self._store = store
        self._new_offset = new_offset
        self._tallies: dict[Study, Tally] = defaultdict(Tally)
        self._changed_studies: set[Study] = set()  # since the last update
        self._updated_at = 0.0

    def count(self, points: list[StreamedPoint]) -> None:
        """Add the points to their studies' tallies. A study or strategy that grows again loses its finished run."""
        grown_studies = set()
        for point in points:
            study = point.entry.request.study
            self._tallies[study].add(point)
            self._changed_studies.add(study)
            if point.entry.offset >= self._new_offset:
                grown_studies.add(study)

        keys = {tags.study_key(study) for study in grown_studies}
        keys |= {tags.strategy_key(study.strategy) for study in grown_studies}
        self._index.delete([key for key in keys if self._has_finished_run(key)])

    def update_if_due(self) -> None:
        """Log the figures of the studies that have changed, and of their strategies, unless that was just done."""
        if not self._changed_studies or time.monotonic() - self._updated_at <= _UPDATE_SECONDS:
            return
        changes = {}
        changed_strategies = set()
        for study in self._changed_studies:
            key = tags.study_key(study)
            run = self._index.get(key)
            if run and not run.finished:
                changes[key] = self._study_change(study, run)
                changed_strategies.add(study.strategy)
        for label in changed_strategies:
            key = tags.strategy_key(label)
            if not self._has_finished_run(key):
                changes[key] = self._strategy_change(label, self._index.get(key))

        self._index.apply(changes)
        self._changed_studies = set()
        self._updated_at = time.monotonic()

    def _has_finished_run(self, key: str) -> bool:
        run = self._index.get(key)
        return run is not None and run.finished

    def _study_change(self, study: Study, run: IndexedRun) -> RunChange:
        tally = self._tallies[study]
        # The time is just before the last point's, so that MLflow takes the final figures for the latest.
        change = RunChange(run.run_id, milliseconds(tally.time) - 1, metrics=content.live_metrics([tally]))
        if not run.target_stamp:  # If this first f* is beaten later, the run's figures are wrong, and it is replaced.
            change.tags = {tags.TARGET_STAMP: tags.hash_values(tally.target)}
        return change

    def _strategy_change(self, label: str, run: IndexedRun | None) -> RunChange:
        """Return the figures over all the strategy's studies, for its run or for a new one."""
        tallies = [tally for study, tally in self._tallies.items() if study.strategy == label]
        metrics = content.live_metrics(tallies)
        now = milliseconds(time.time())
        if run:
            return RunChange(run.run_id, now, metrics=metrics)
        run_tags = content.level_tags(self._store, label, "strategy") | {tags.STAMP: _LIVE_STAMP}
        return RunChange(run_id=None, time_ms=now, name=label, tags=run_tags, metrics=metrics)
