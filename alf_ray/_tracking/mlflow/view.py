"""The MLflow view: the stages in which the writer makes an MLflow experiment match the store.

The experiment is in the folder's own SQLite database, unless the configuration gives a tracking URI.
"""

import itertools
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from mlflow import MlflowClient

from alf_ray._analysis.report.files import figure_files
from alf_ray._errors import RunError
from alf_ray._samplers.point import Study
from alf_ray._samplers.score import Target
from alf_ray._tracking import tags
from alf_ray._tracking.channel import Channel
from alf_ray._tracking.feed import Feed, StreamedPoint
from alf_ray._tracking.follower import ViewChanged
from alf_ray._tracking.mlflow import bulk_runs, database, saved_views
from alf_ray._tracking.mlflow.experiment import claim, find_or_create_experiment, set_description
from alf_ray._tracking.mlflow.final_runs import FinalRuns
from alf_ray._tracking.mlflow.live_runs import LiveRuns
from alf_ray._tracking.mlflow.relocation import relocate
from alf_ray._tracking.mlflow.run_index import RunIndex
from alf_ray._tracking.mlflow.runs import Runs
from alf_ray._tracking.places import DATABASE
from alf_ray._tracking.summaries import SummaryFiles
from alf_ray._tracking.summarise import Summary

_PARALLEL_REQUESTS = 8  # at a time, to a server. MLflow's client keeps ten connections.
_BATCH_SIZE = 200  # summaries, or best points, in memory at a time
_MAX_FAILED_UPLOADS = 10  # in a row, after which the rest are not tried

_Item = TypeVar("_Item")


class MlflowView:
    """A `View`. Opening it finds or creates the experiment, and reads which runs that has."""

    def __init__(
        self, feed: Feed, tracking_uri: str | None, every_point: bool, new_offset: int, channel: Channel
    ) -> None:
        """Without `every_point`, only each study's best points get runs. `LiveRuns` explains `new_offset`."""
        self._feed = feed
        self._store = feed.store
        self._every_point = every_point
        self._is_local = not tracking_uri
        self._client = _connect(tracking_uri, self._store.manifest.id, channel)
        self.experiment_id = find_or_create_experiment(self._client, self._store, self._is_local, channel.note)

        self._index = RunIndex(_open_runs(self._client, self.experiment_id, tracking_uri, channel))
        self._final_runs = FinalRuns(self._index, feed)
        self._live_runs = LiveRuns(self._index, self._store, new_offset)
        self._used_targets: set[tuple[str, Target]] = set()  # each instance with each target that scored its points
        self._views_show_running = False  # whether the saved views are those for a running experiment

    def checksum(self) -> int:
        """Return a number that changes when a run is added or removed."""
        return self._index.checksum()

    def add(self, points: list[StreamedPoint], live: bool) -> None:
        """Write the runs of the next points. While the experiment runs, show the progress of their studies too."""
        self._used_targets.update((point.entry.request.study.instance, point.target) for point in points)
        if live:
            self._update_saved_views(is_running=True)
            self._live_runs.count(points)
        self._final_runs.write_points(points, create_missing=self._every_point)
        if live:
            self._live_runs.update_if_due()

    def conclude(self, summaries: SummaryFiles) -> bool:
        """Write the runs of studies and strategies. Return whether points were scored against a since beaten f*."""
        self._store.log.file.refresh()
        if not self._is_local and not claim(self._client, self._store, self.experiment_id):
            raise RunError("a copy of this folder has taken its experiment")  # The next try opens another one.
        for batch in _batched(summaries.read()):
            self._final_runs.write_summaries(batch)
        self._update_saved_views(is_running=False)
        set_description(self._client, self.experiment_id, summaries.headlines())

        has_outdated_points = any(target != self._feed.target(instance) for instance, target in self._used_targets)
        self._used_targets.clear()
        return has_outdated_points

    def settle(self, summaries: SummaryFiles) -> bool:
        """Write the best points and the trajectories, and tidy up. The points never need to be added again."""
        for batch in _batched(summaries.read()):
            if not self._every_point:
                best_offsets = [offset for summary in batch for offset in summary.best_offsets]
                for offsets in _batched(best_offsets):
                    self._final_runs.write_points(self._feed.points_at(offsets), create_missing=True)
            self._final_runs.write_trajectories(batch)
        self._final_runs.tidy()
        return False

    def upload_files(self, summaries: SummaryFiles) -> None:
        """Attach the tables and figures. A failed upload does not hold up the others, and is raised at the end."""
        self._update_saved_views(is_running=False)  # The view may have been opened anew since `conclude`.
        first_error = None
        failures_in_a_row = 0
        for summary in summaries.read():
            run = self._index.get(summary.key)
            if summary.content is None or run is None:
                continue
            try:
                self._upload_files_of(summary, run.run_id, summaries)
                failures_in_a_row = 0
            except Exception as error:
                first_error = first_error or error
                failures_in_a_row += 1
            if failures_in_a_row >= _MAX_FAILED_UPLOADS:
                break

        if self._is_local:
            database.checkpoint()
        self._index.verify()  # This comes first, since a deletion by the user may be what an upload failed on.
        if first_error:
            raise first_error

    def _upload_files_of(self, summary: Summary, run_id: str, summaries: SummaryFiles) -> None:
        """Give a study its tables and its instance's figures, or a strategy the leaderboards and the overview."""
        instance = summary.study.instance if summary.study else None
        self._index.runs.upload(run_id, summaries.table_files(summary), "tables")
        self._index.runs.upload(run_id, figure_files(self._store.folder, instance), "figures")

    def _update_saved_views(self, is_running: bool) -> None:
        """Make the experiment's tags hold the saved views that apply now, and no other of alf-ray's."""
        if is_running and self._views_show_running:
            return
        experiment = self._client.get_experiment(self.experiment_id)
        is_ours = experiment.tags.get(tags.FOLDER_ID) == self._store.manifest.id  # A purged one's id may be reused.
        if experiment.lifecycle_stage != "active" or not is_ours:
            raise ViewChanged("the experiment was deleted meanwhile")

        created_at = experiment.creation_time or 0
        wanted_tags = saved_views.experiment_tags(self._store, created_at, is_running, self._study_run_id)
        for tag in experiment.tags:
            if tag.startswith(saved_views.OUR_TAG_PREFIX) and tag not in wanted_tags:
                self._client.delete_experiment_tag(self.experiment_id, tag)
        for tag, value in wanted_tags.items():
            if experiment.tags.get(tag) != value:
                self._client.set_experiment_tag(self.experiment_id, tag, value)
        self._views_show_running = is_running

    def _study_run_id(self, study: Study) -> str | None:
        run = self._index.get(tags.study_key(study))
        return run.run_id if run else None


def _connect(tracking_uri: str | None, folder_id: str, channel: Channel) -> MlflowClient:
    """Return a client for the tracking URI, or else for the folder's own database."""
    if not tracking_uri:
        client = database.connect(channel)
        relocate(Path.cwd(), folder_id, channel.note)
        return client
    # A database from before the configuration named a server is still relocated, but it must not hold the server up.
    if Path(DATABASE).exists():
        with suppress(sqlite3.Error):
            relocate(Path.cwd(), folder_id, channel.note)
    return MlflowClient(tracking_uri)


def _open_runs(client: MlflowClient, experiment_id: str, tracking_uri: str | None, channel: Channel) -> Runs:
    """Return the fastest way of writing runs that is safe for this destination."""
    if tracking_uri:
        threads = _PARALLEL_REQUESTS if tracking_uri.startswith("http") else 1
        return Runs(client, experiment_id, channel.heartbeat, threads)
    if bulk_runs.matches_public_client():
        return bulk_runs.BulkRuns(client, experiment_id, channel.heartbeat, Path(DATABASE))
    channel.note("this MLflow stores runs in a way that alf-ray does not know, so they go in slowly, one by one.")
    return Runs(client, experiment_id, channel.heartbeat)


def _batched(items: Iterable[_Item]) -> Iterator[list[_Item]]:
    """Yield the items in lists of `_BATCH_SIZE`, and a shorter one at the end."""
    remaining = iter(items)
    while batch := list(itertools.islice(remaining, _BATCH_SIZE)):
        yield batch
