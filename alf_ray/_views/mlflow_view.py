"""Making MLflow's runs match the store, from whatever state they are in.

MLflow cannot change a param or drop a metric. So each run is tagged with what it stands for and with a
stamp of its content, and a run whose stamp is out of date is replaced. A run counts once it is FINISHED.
"""

import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag

from alf_ray._errors import RunError
from alf_ray._report.files import figure_files
from alf_ray._results import afresh
from alf_ray._results.results import Results, Scored
from alf_ray._scoring.point import Study
from alf_ray._scoring.score import rank
from alf_ray._store.log import Entry
from alf_ray._views import database
from alf_ray._views.content import (
    Content,
    Metrics,
    key_of,
    point_content,
    study_content,
    trajectory_metrics,
)
from alf_ray._views.experiment import claim, open_experiment
from alf_ray._views.places import LEVEL_TAG

BEST_POINTS = 10  # of each study, under `log: best`
_KEY, _STAMP, _PARENT, _STEPS = "alf_ray.key", "alf_ray.stamp", "mlflow.parentRunId", "alf_ray.trajectory"
_BATCH = 900  # MLflow takes 1,000 entries in a call


@dataclass(slots=True)
class _Run:
    id: str
    stamp: str | None
    parent: str | None
    finished: bool
    has_trajectory: bool = False


class MlflowView:
    def __init__(self, results: Results, uri: str | None, say: Callable[..., None]) -> None:
        self._results, self._alive, self._local = results, partial(say, alive=True), not uri
        self._client = MlflowClient(uri) if uri else database.connect(say)
        self.experiment = open_experiment(self._client, results.store, local=not uri)
        self._runs: dict[str, _Run] = {}
        for key, run in list(self._existing()):
            if key in self._runs:  # a request that timed out, and was carried out all the same
                run, spare = sorted([self._runs[key], run], key=lambda run: not run.finished)
                self._client.delete_run(spare.id)
            self._runs[key] = run

    def _existing(self) -> Iterator[tuple[str, _Run]]:
        token = None
        while True:
            page = self._client.search_runs([self.experiment], max_results=2000, page_token=token)
            for run in page:
                tags, finished = run.data.tags, run.info.status == "FINISHED"
                if _KEY in tags:  # the others are the user's
                    yield (
                        tags[_KEY],
                        _Run(run.info.run_id, tags.get(_STAMP), tags.get(_PARENT), finished, _STEPS in tags),
                    )
            self._alive()
            if not (token := page.token):
                return

    def add(self, entry: Entry) -> _Run:
        """Log a point, unless it is there already."""
        request = entry.request
        parent = self._parent(request.study).id
        key = key_of(*request.study, request.name, request.step)
        target = self._results.targets[request.study.instance]
        stamp = key_of(target, entry.time, *self._results.store.corrections(request.study))
        run = self._runs.get(key)
        if run and run.stamp != stamp:
            self._client.delete_run(self._runs.pop(key).id)
            run = None
        if run is None or not run.finished:
            content = point_content(self._results, entry)
            run = run or self._create(
                key, content.name, {LEVEL_TAG: "point", _PARENT: parent, _STAMP: stamp}, entry.time
            )
            self._fill(run, content, entry.time)
            self._finish(run, entry.time)
        if run.parent != parent:
            self._client.set_tag(run.id, _PARENT, parent)
            run.parent = parent
        self._alive()
        return run

    def settle(self, study: Study, every_point: bool) -> None:
        """Bring a study level: its points, its trajectories and, if it is complete, its summary."""
        results = self._results
        points, complete = results.points(study), afresh.complete(results, study)
        content = study_content(results, study, summarised=complete)
        stamp = key_of(content) if complete else None
        parent = self._parent(study)
        if parent.stamp not in (None, stamp):
            self._client.delete_run(self._runs.pop(key_of(*study)).id)
            parent = self._parent(study)

        sign = results.targets[study.instance].sign
        best = sorted(points, key=lambda point: rank(point.score, sign))[:BEST_POINTS]
        wanted = {id(point.entry) for point in best} | {id(results.recommended(study))}
        trials: dict[str, list[Scored]] = {}
        for point in points:
            trials.setdefault(point.request.name, []).append(point)
        for trial in trials.values():
            for point in trial:
                logged = key_of(*study, point.request.name, point.request.step) in self._runs
                if not (every_point or logged or id(point.entry) in wanted):
                    continue
                run = self.add(point.entry)
                if (
                    complete
                    and point is trial[-1]
                    and results.store.strategy(study).steps() > 1
                    and not run.has_trajectory
                ):
                    self._log(run, trajectory_metrics(trial), point.entry.time, tags=[RunTag(_STEPS, "last point")])
                    run.has_trajectory = True

        if complete and stamp and not parent.finished:
            moment = max((point.entry.time for point in points), default=time.time())
            self._client.set_tag(parent.id, _STAMP, stamp)
            parent.stamp = stamp
            self._fill(parent, content, moment)
            self._finish(parent, moment)

    def attach(self, study: Study) -> None:
        """Upload a complete study's tables and figures."""
        from alf_ray._results.tables import table, write

        if not afresh.complete(self._results, study):
            return
        parent = self._parent(study)
        with tempfile.TemporaryDirectory() as folder:
            for name in ("points", "strategies"):
                write(table(self._results, name, [study]), Path(folder, f"{name}.csv"))
            self._client.log_artifacts(parent.id, folder, "tables")
        for path in figure_files(self._results.store.folder, study.instance):
            self._client.log_artifact(parent.id, str(path), "figures")
        self._alive()

    def prune(self) -> None:
        """Delete the runs that stand for nothing in this folder, as those of a copy do."""
        store, studies = self._results.store, self._results.studies
        if not self._local and not claim(self._client, store, self.experiment):
            raise RunError("a copy of this folder has taken its experiment")  # the next try opens another
        ours = {key_of(*study) for study in studies}
        ours |= {key_of(*s, entry.request.name, entry.request.step) for s in studies for entry in store.log.entries(s)}
        for key in self._runs.keys() - ours:
            self._client.delete_run(self._runs.pop(key).id)
            self._alive()

    def close(self) -> None:
        if self._local:
            database.checkpoint()

    def _parent(self, study: Study) -> _Run:
        key = key_of(*study)
        if key not in self._runs:
            content = study_content(self._results, study, summarised=False)
            entries = self._results.store.log.entries(study)
            began = min((entry.time for entry in entries), default=time.time())
            self._fill(self._create(key, content.name, {LEVEL_TAG: "study"}, began), content, began)
        return self._runs[key]

    def _create(self, key: str, name: str, tags: dict[str, str], moment: float) -> _Run:
        run = self._client.create_run(self.experiment, int(1000 * moment), tags | {_KEY: key}, name[:250])
        self._runs[key] = _Run(run.info.run_id, tags.get(_STAMP), tags.get(_PARENT), finished=False)
        return self._runs[key]

    def _fill(self, run: _Run, content: Content, moment: float) -> None:
        self._log(run, content.metrics, moment, params=[Param(*item) for item in content.params.items()])

    def _log(self, run: _Run, metrics: Metrics, moment: float, **more: Any) -> None:
        # The time comes from the store, so a metric that is logged twice is kept once.
        entries = [Metric(name, value, int(1000 * moment), step) for name, value, step in metrics]
        while len(entries) > _BATCH:
            self._client.log_batch(run.id, entries[:_BATCH])
            entries = entries[_BATCH:]
        self._client.log_batch(run.id, entries, **more)

    def _finish(self, run: _Run, moment: float) -> None:
        self._client.set_terminated(run.id, "FINISHED", int(1000 * moment))
        run.finished = True
