"""Reading and writing an experiment's runs through MLflow's public client."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from mlflow import MlflowClient, entities

from alf_ray._tracking import tags
from alf_ray._tracking.content import Metric

_METRICS_PER_CALL = 800  # MLflow takes 1,000 entries in a call, params and tags included.
_RUNS_PER_PAGE = 1000


class ActiveRun(NamedTuple):
    """A run that MLflow has, and that is not deleted."""

    run_id: str
    finished: bool
    tags: dict[str, str]


@dataclass(slots=True)
class RunChange:
    """What to add to a run. Without a `run_id`, the run is created.

    The time comes from the store and not from the clock, so that MLflow keeps a metric once if it is logged twice.
    """

    run_id: str | None
    time_ms: int
    name: str = ""  # of a new run
    tags: dict[str, str] = field(default_factory=dict)
    params: dict[str, str] = field(default_factory=dict)
    metrics: list[Metric] = field(default_factory=list)
    finish: bool = False  # whether the run's status then becomes FINISHED


def milliseconds(seconds: float) -> int:
    """Return a time as MLflow stores it."""
    return int(1000 * seconds)


class Runs:
    """The runs of one experiment. `heartbeat` is called as the work goes on, and `threads` calls are made at a time."""

    def __init__(
        self, client: MlflowClient, experiment_id: str, heartbeat: Callable[[], None], threads: int = 1
    ) -> None:
        self._client = client
        self._experiment_id = experiment_id
        self._heartbeat = heartbeat
        self._threads = threads

    def active_runs(self) -> Iterator[ActiveRun]:
        """Yield all runs that are not deleted, including the user's own."""
        page_token = None
        while True:
            page = self._client.search_runs([self._experiment_id], max_results=_RUNS_PER_PAGE, page_token=page_token)
            for run in page:
                yield ActiveRun(run.info.run_id, finished=run.info.status == "FINISHED", tags=run.data.tags)
            self._heartbeat()
            page_token = page.token
            if not page_token:
                return

    def keyed_run_ids(self) -> Iterator[str]:
        """Yield the ids of the active runs that alf-ray made."""
        return (run.run_id for run in self.active_runs() if tags.KEY in run.tags)

    def apply(self, changes: Sequence[RunChange]) -> list[str]:
        """Make the changes, and return the id of each one's run. No two of them may be to the same run."""
        return self._call_for_each(self._apply_one, changes)

    def delete(self, run_ids: Sequence[str]) -> None:
        self._call_for_each(self._client.delete_run, run_ids)

    def upload(self, run_id: str, files: Sequence[Path], artifact_folder: str) -> None:
        for path in files:
            self._client.log_artifact(run_id, str(path), artifact_folder)
        self._heartbeat()

    def _apply_one(self, change: RunChange) -> str:
        """Make one change, and return its run's id. It takes several calls, and the writer may die between any two."""
        run_id = change.run_id
        if run_id is None:
            run = self._client.create_run(
                self._experiment_id, start_time=change.time_ms, tags=change.tags, run_name=change.name
            )
            run_id = run.info.run_id

        self._log_metrics_and_params(run_id, change)
        # On an existing run the tags come after the content, because a stamp among them vouches for it.
        if change.run_id is not None and change.tags:
            self._client.log_batch(run_id, tags=[entities.RunTag(key, value) for key, value in change.tags.items()])
        if change.finish:
            self._client.set_terminated(run_id, "FINISHED", change.time_ms)
        return run_id

    def _log_metrics_and_params(self, run_id: str, change: RunChange) -> None:
        params = [entities.Param(name, value) for name, value in change.params.items()]
        metrics = [entities.Metric(name, value, change.time_ms, step) for name, value, step in change.metrics]
        while len(metrics) > _METRICS_PER_CALL:
            self._client.log_batch(run_id, metrics[:_METRICS_PER_CALL])
            metrics = metrics[_METRICS_PER_CALL:]
        if metrics or params:
            self._client.log_batch(run_id, metrics, params)

    def _call_for_each(self, call: Callable[[Any], Any], arguments: Sequence[Any]) -> list[Any]:
        """Make the calls in threads, and return their results in order.

        After an error, the calls under way end before it is raised. So none arrives after the view is opened anew.
        """
        results = []
        with ThreadPoolExecutor(self._threads) as executor:
            for result in executor.map(call, arguments):
                results.append(result)
                self._heartbeat()
        return results
