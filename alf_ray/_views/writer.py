"""The process that copies the store into MLflow and Optuna's storage. handle.py starts it.

It follows points.jsonl as that grows, so the driver hands it nothing and never waits for it. A line on its
input says that the store is final; the end of its input, that the driver is gone.
"""

import json
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable
from operator import methodcaller
from pathlib import Path
from typing import Any

from filelock import FileLock

from alf_ray._results.results import Results, raised
from alf_ray._store.log import Entry
from alf_ray._store.store import Store
from alf_ray._sweep.profile import Profile, expand

_RETRY_SECONDS = 10
_LAST_TRIES = 2  # in a row, once the store is final
_LOST_CAUSE = 10  # jobs that fail in a row on a destination that does answer
_TURN = 50  # points that one view takes before the other has its turn


class _View:
    """One destination. After an error it is opened anew, which finds out what the failed call left."""

    def __init__(self, name: str, connect: Callable[[], Any], add: Callable[[Any, Entry], Any]) -> None:
        self.name, self._connect, self._add = name, connect, add
        self.target: Any = None
        self.error = ""
        self.failures = 0  # in a row
        self.reachable = True
        self.whole = True  # whether every last job was done
        self.position = 0
        self.retry_at = 0.0

    def follow(self, entries: list[Entry]) -> None:
        def work(target: Any) -> None:
            for entry in entries[self.position : self.position + _TURN]:
                self._add(target, entry)
                self.position += 1

        if time.monotonic() >= self.retry_at:
            self.attempt(work)

    def attempt(self, work: Callable[[Any], None]) -> bool:
        try:
            self.reachable = self.target is not None
            self.target, self.reachable = self.target or self._connect(), True
            work(self.target)
            self.failures = 0
        except Exception as error:  # whatever a server or its client raises, the sweep goes on
            self.error, self.failures = f"{type(error).__name__}: {error}", self.failures + 1
            self.target, self.retry_at = None, time.monotonic() + _RETRY_SECONDS
        return not self.failures

    def finish(self, jobs: Iterable[Callable[[Any], None]], say: Callable[..., None]) -> None:
        """A job that keeps failing does not hold up the others."""
        lost = 0
        for job in jobs:
            if lost >= _LOST_CAUSE or (self.failures >= _LAST_TRIES and not self.reachable):
                self.whole = False
                return
            lost = 0 if any(self.attempt(job) for _ in range(_LAST_TRIES)) else lost + 1
            self.whole &= not lost
            say(alive=True)


def main(profile_json: str) -> None:
    channel = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # whatever a library prints stays out of the channel
    final = threading.Event()

    def listen() -> None:
        for _ in sys.stdin:
            final.set()
        os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    with FileLock("views.lock"):
        outcome = _mirror(
            Profile.model_validate_json(profile_json),
            final,
            lambda **said: print(json.dumps(said), file=channel),
        )
        print(json.dumps(outcome), file=channel)
    os._exit(0)


def _mirror(profile: Profile, final: threading.Event, say: Callable[..., None]) -> dict:
    from alf_ray._views.mlflow_view import MlflowView
    from alf_ray._views.optuna_view import OptunaView

    store = Store(Path.cwd())
    results, log, every_point = Results(store), store.log, profile.mlflow.log == "all"
    entries = [entry for study in results.studies for entry in log.entries(study)]
    experiment = None

    def open_mlflow() -> MlflowView:
        nonlocal experiment
        view = MlflowView(results, expand(profile.mlflow.tracking_uri), say)
        say(opened=(experiment := view.experiment))
        return view

    def add_trial(view: OptunaView, entry: Entry) -> None:
        if not store.strategy(entry.request.study).recommends:  # such a search has one trial, and is slow to replay
            view.add(entry.request)

    url = profile.optuna.storage
    optuna = _View("Optuna", lambda: OptunaView(store, expand(url)), add_trial)
    mlflow = _View("MLflow", open_mlflow, lambda view, entry: every_point and view.add(entry))
    views = (mlflow, optuna)

    def errors(failed: Iterable[_View]) -> dict[str, str]:
        return {view.name: " ".join(profile.scrub(view.error).split())[:300] for view in failed}

    def take_new() -> None:
        new = [entry for entry in log.refresh() if entry.error is None]
        entries.extend(entry for entry in new if not entry.request.fresh)
        targets = ((results.targets[entry.request.study.instance], entry) for entry in new)
        if any(raised(target, [entry]) is not target for target, entry in targets):
            results.update()  # f* was beaten

    while not final.is_set():
        take_new()
        for view in views:
            view.follow(entries)
        down = errors(view for view in views if view.failures >= _LAST_TRIES)
        say(behind=len(entries) - mlflow.position, **({"down": down} if down else {}))
        if all(view.failures or view.position == len(entries) for view in views):
            final.wait(0.2)

    take_new()
    store.conclusions.refresh()
    results.update()
    for view in views:
        view.failures = 0
        while view.position < len(entries) and view.failures < _LAST_TRIES:
            view.retry_at = 0.0
            view.follow(entries)
            say(behind=len(entries) - view.position)
    optuna.finish([methodcaller("settle", study) for study in results.studies], say)
    mlflow.finish([methodcaller("prune")], say)
    mlflow.finish([methodcaller("settle", study, every_point) for study in results.studies], say)
    # Last, since a server that takes runs may still refuse files.
    mlflow.finish([methodcaller("attach", study) for study in results.studies], say)
    if mlflow.target:
        mlflow.target.close()
    return {"errors": errors(view for view in views if not view.whole), "experiment": experiment}
