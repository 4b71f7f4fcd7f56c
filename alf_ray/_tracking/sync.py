"""The stages of a sync, which is the writer's work: bringing both views up to date with the store."""

import threading
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from alf_ray._config.profile import Profile, expand_placeholders
from alf_ray._store.store import Store
from alf_ray._tracking.channel import Channel, FinalMessage
from alf_ray._tracking.feed import Feed
from alf_ray._tracking.follower import Follower
from alf_ray._tracking.mlflow.view import MlflowView
from alf_ray._tracking.optuna.view import OptunaView
from alf_ray._tracking.summaries import SummaryFiles

_POLL_SECONDS = 2.0  # A transaction costs as much as ten points, so points are left to gather.
_MAX_ERROR_CHARACTERS = 300


class Sync:
    """One sync of the output folder that is the working directory. Its public methods are called once, in order."""

    def __init__(self, profile: Profile, new_offset: int, channel: Channel) -> None:
        self._profile = profile
        self._new_offset = new_offset
        self._channel = channel
        self._store = Store(Path.cwd())
        self._summaries = SummaryFiles(Path.cwd())
        self._feed = Feed(self._store, self._summaries.optima())

        self._optuna = Follower("Optuna", self._open_optuna, self._feed, channel)
        # Optuna keeps pace while MLflow catches up, so that each record is read and scored once.
        self._mlflow = Follower("MLflow", self._open_mlflow, self._feed, channel, after_chunk=self._optuna.follow)
        self._followers: list[Follower] = [self._mlflow, self._optuna]
        self._failed: list[Follower] = []
        self._experiment_id: str | None = None

    def follow_until(self, store_is_final: threading.Event) -> None:
        """Add points to the views as the driver stores them."""
        while not store_is_final.is_set():
            self._store.log.file.refresh()
            has_more = [follower.follow() for follower in self._followers]
            down = [follower for follower in self._followers if follower.is_down]
            self._channel.progress(self._mlflow.points_behind, self._errors_of(down))
            if not any(has_more):
                store_is_final.wait(_POLL_SECONDS)

    def finish_views(self) -> None:
        """Add the remaining points and the summaries, scored against the final f* of each instance."""
        self._store.log.file.refresh()
        self._store.refresh_optima()
        self._feed.retarget(self._summaries.optima())
        for follower in self._followers:
            if not follower.insist(partial(follower.finish, self._summaries)):
                self._failed.append(follower)
        for follower in self._failed:
            if follower.is_reachable:  # A view that refuses a summary should still get the points.
                follower.attempt(follower.catch_up)

    def upload_files_when(self, files_are_ready: threading.Event) -> None:
        """Wait for the driver's tables and figures, and attach them to MLflow's runs."""
        while not files_are_ready.wait(timeout=1):
            self._channel.heartbeat()
        if self._mlflow in self._failed:
            return
        checksum_when_finished = self._mlflow.view.checksum()

        def upload() -> None:
            # On a second try the view has been opened anew, and may have found that the user deleted runs.
            if self._mlflow.view.checksum() != checksum_when_finished:
                self._mlflow.finish(self._summaries)
            self._mlflow.view.upload_files(self._summaries)

        if not self._mlflow.insist(upload):
            self._failed.append(self._mlflow)

    def final_message(self) -> FinalMessage:
        return FinalMessage(errors=self._errors_of(self._failed), experiment=self._experiment_id)

    def _open_mlflow(self) -> MlflowView:
        view = MlflowView(
            self._feed,
            tracking_uri=expand_placeholders(self._profile.mlflow.tracking_uri),
            every_point=self._profile.mlflow.log == "all",
            new_offset=self._new_offset,
            channel=self._channel,
        )
        self._experiment_id = view.experiment_id
        self._channel.experiment_opened(view.experiment_id)
        return view

    def _open_optuna(self) -> OptunaView:
        url = expand_placeholders(self._profile.optuna.storage)
        return OptunaView(self._store, url, self._summaries.former_values(), self._channel)

    def _errors_of(self, followers: Iterable[Follower]) -> dict[str, str]:
        """Return each follower's last error by the name of its view, as one short line without credentials."""
        errors = {}
        for follower in followers:
            one_line = " ".join(self._profile.without_passwords(follower.last_error).split())
            errors[follower.name] = one_line[:_MAX_ERROR_CHARACTERS]
        return errors
