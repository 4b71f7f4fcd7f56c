"""Reading and writing an experiment's runs through MLflow's client."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, RunTag

from alf_ray._tracking.content import Metrics
from alf_ray._tracking.places import KEY_TAG

_BATCH = 800  # MLflow takes 1,000 entries in a call, params and tags included
Existing = tuple[str, bool, dict[str, str]]  # a run's id, whether it is finished, and its tags


@dataclass(slots=True)
class Change:
    """To a run, or a new run if it has no id. Its time comes from the store, so what is logged twice is kept once."""

    id: str | None
    milliseconds: int
    name: str = ""
    tags: dict[str, str] = field(default_factory=dict)
    params: dict[str, str] = field(default_factory=dict)
    metrics: Metrics = field(default_factory=list)
    finish: bool = False


class Runs:
    def __init__(self, client: MlflowClient, experiment: str, alive: Callable[[], None], threads: int = 1) -> None:
        self._client, self._experiment, self._alive, self._threads = client, experiment, alive, threads

    def existing(self) -> Iterator[Existing]:
        token = None
        while True:
            page = self._client.search_runs([self._experiment], max_results=1000, page_token=token)
            yield from ((run.info.run_id, run.info.status == "FINISHED", run.data.tags) for run in page)
            self._alive()
            if not (token := page.token):
                return

    def keyed(self) -> Iterator[str]:
        """The ids of the active runs that alf-ray made."""
        return (run for run, _, tags in self.existing() if KEY_TAG in tags)

    def apply(self, changes: Sequence[Change]) -> list[str]:
        """Returns the runs' ids. No two changes may be to one run."""
        return self._each(self._apply, changes)

    def delete(self, ids: Sequence[str]) -> None:
        self._each(self._client.delete_run, ids)

    def upload(self, run: str, files: Sequence[Path], folder: str) -> None:
        for path in files:
            self._client.log_artifact(run, str(path), folder)
        self._alive()

    def _apply(self, change: Change) -> str:
        client, run, tags = self._client, change.id, change.tags
        if run is None:
            run, tags = client.create_run(self._experiment, change.milliseconds, tags, change.name).info.run_id, {}
        metrics = [Metric(name, value, change.milliseconds, step) for name, value, step in change.metrics]
        while len(metrics) > _BATCH:
            client.log_batch(run, metrics[:_BATCH])
            metrics = metrics[_BATCH:]
        if metrics or change.params:
            client.log_batch(run, metrics, [Param(*item) for item in change.params.items()])
        if tags:  # after the content that they vouch for
            client.log_batch(run, tags=[RunTag(*item) for item in tags.items()])
        if change.finish:
            client.set_terminated(run, "FINISHED", change.milliseconds)
        return run

    def _each(self, call: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """On an error, the calls under way end first, so that none arrives after the view has been opened anew."""
        answers = []
        with ThreadPoolExecutor(self._threads) as pool:
            for answer in pool.map(call, items):
                answers.append(answer)
                self._alive()
        return answers
