"""The process that copies the store into MLflow and Optuna's storage. handle.py starts it.

It follows points.jsonl as that grows, so the driver never waits for it. A first line on its input says that the store
is final, and a second that the tables and figures are ready. The end of its input says that the driver is gone.
"""

import json
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from filelock import FileLock

from alf_ray._config.profile import Profile, expand
from alf_ray._store.store import Store
from alf_ray._tracking.feed import Feed
from alf_ray._tracking.places import ViewChanged
from alf_ray._tracking.summaries import Summaries

_RETRY_SECONDS = 10
_TRIES = 2  # in a row: before a warning, and once the store is final before giving up
_TRIES_IF_UP = 5  # where the destination does answer, so that the errors may be passing ones
_POLL_SECONDS = 0.5  # a transaction costs as much as ten points, so they are left to gather
_PULSE_SECONDS = 0.2


class _View:
    """One destination. After an error it is opened anew, which finds out what the failed call left."""

    def __init__(self, name: str, connect: Callable[[], Any], feed: Feed, say: Callable[..., None]) -> None:
        self.name, self._connect, self._feed, self._say = name, connect, feed, say
        self.target: Any = None
        self.error = ""
        self.failures = 0  # since it last got further than ever
        self._offset = self._furthest = self._passed = 0
        self._retry_at, self.opened = 0.0, False
        self._overtaken = False  # whether the last failure was only a change of the user's

    def follow(self) -> bool:
        """Take the next points. Returns whether more are waiting."""
        if time.monotonic() < self._retry_at or not self.attempt(lambda: self._take(live=True)):
            return False
        return self._passed < self._feed.store.log.finished

    def finish(self, summaries: Summaries) -> None:
        again = self.target.conclude(summaries)
        while True:
            if again:
                self._offset = self._passed = 0
            self.catch_up()
            if not (again := self.target.settle(summaries)):
                return

    def catch_up(self) -> None:
        while self._take(live=False):
            self._say(behind=self.behind)

    @property
    def behind(self) -> int:
        return max(0, self._feed.store.log.finished - self._passed)

    @property
    def down(self) -> bool:
        return self.failures >= _TRIES and not self._overtaken

    def attempt(self, work: Callable[[], object]) -> bool:
        try:
            if self.target is None:
                self.opened = False
                self.target, self._offset, self._passed, self.opened = self._connect(), 0, 0, True
            work()
            return True
        except Exception as error:  # whatever a server or its client raises, the experiment goes on
            self.error, self.failures = f"{type(error).__name__}: {error}", self.failures + 1
            self.target, self._overtaken = None, isinstance(error, ViewChanged)
            self._retry_at = 0.0 if self._overtaken else time.monotonic() + _RETRY_SECONDS
            return False

    def insist(self, work: Callable[[], object]) -> bool:
        self.failures = 0
        while self.failures < (_TRIES_IF_UP if self.opened else _TRIES):
            if self.attempt(work):
                return True
        return False

    def _take(self, live: bool) -> bool:
        chunk, start = self._feed.chunk(self._offset), self._offset
        self.target.add(chunk.points, live)
        self._offset, self._passed = chunk.end, self._passed + chunk.records
        if chunk.end > self._furthest:
            self._furthest, self.failures = chunk.end, 0
        return chunk.end > start


def main(profile_json: str, old: str) -> None:
    channel = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # whatever a library prints stays out of the channel
    stages, pulse = (threading.Event(), threading.Event()), 0.0

    def listen() -> None:
        for stage, _ in zip([*stages, threading.Event()], sys.stdin, strict=False):
            stage.set()
        os._exit(1)

    def say(**said: Any) -> None:
        nonlocal pulse
        if "alive" not in said or time.monotonic() - pulse > _PULSE_SECONDS:
            pulse = time.monotonic()
            print(json.dumps(said), file=channel)

    threading.Thread(target=listen, daemon=True).start()
    with FileLock("views.lock"):
        say(**mirror(Profile.model_validate_json(profile_json), int(old), *stages, say))
    os._exit(0)


def mirror(
    profile: Profile, old: int, final: threading.Event, drawn: threading.Event, say: Callable[..., None]
) -> dict:
    """In the experiment's folder, whose records from the offset `old` on are new."""
    from alf_ray._tracking.mlflow.view import MlflowView
    from alf_ray._tracking.optuna.view import OptunaView

    store, summaries, experiment = Store(Path.cwd(), indexed=False), Summaries(Path.cwd()), None
    feed = Feed(store, summaries.optima())

    def open_mlflow() -> MlflowView:
        nonlocal experiment
        view = MlflowView(feed, expand(profile.mlflow.tracking_uri), profile.mlflow.log == "all", old, say)
        say(opened=(experiment := view.experiment))
        return view

    mlflow = _View("MLflow", open_mlflow, feed, say)
    optuna = _View("Optuna", lambda: OptunaView(store, expand(profile.optuna.storage), say), feed, say)

    def errors(failed: Iterable[_View]) -> dict[str, str]:
        return {view.name: " ".join(profile.scrub(view.error).split())[:300] for view in failed}

    while not final.is_set():
        store.log.count()
        waiting = [view.follow() for view in (mlflow, optuna)]
        down = errors(view for view in (mlflow, optuna) if view.down)
        say(behind=mlflow.behind, **({"down": down} if down else {}))
        if not any(waiting):
            final.wait(_POLL_SECONDS)

    store.log.count()
    feed.retarget(summaries.optima())
    failed = [view for view in (mlflow, optuna) if not view.insist(partial(view.finish, summaries))]
    for view in (view for view in failed if view.opened):  # a summary that is refused must not cost the points
        view.attempt(view.catch_up)
    finished = None if mlflow in failed else mlflow.target.checksum()

    def attach() -> None:
        if mlflow.target.checksum() != finished:  # it was opened anew, and the user has deleted runs
            mlflow.finish(summaries)
        mlflow.target.attach(summaries)

    while not drawn.wait(1):
        say(alive=True)
    # Last, since a server that takes runs may still refuse files.
    if mlflow not in failed and not mlflow.insist(attach):
        failed.append(mlflow)
    return {"errors": errors(failed), "experiment": experiment}
