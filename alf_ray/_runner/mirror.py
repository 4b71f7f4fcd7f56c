"""The process that copies the store into MLflow and Optuna's storage. views.py starts it.

It follows points.jsonl as that grows, so the driver hands it nothing and never waits for it. A line on its
input says that the store is final; the end of its input, that the driver is gone.
"""

import json
import os
import sys
import threading
import time
from collections.abc import Callable
from operator import methodcaller
from pathlib import Path
from typing import Any

from filelock import FileLock

from alf_ray._results.results import Results, raised
from alf_ray._search.point import Study
from alf_ray._search.search import Search
from alf_ray._store.log import Entry
from alf_ray._store.store import Store
from alf_ray._sweep.profile import Profile, expand

_RETRY_SECONDS = 10
_LAST_TRIES = 2  # in a row, once the store is final
_TURN = 50  # points that one view takes before the other has its turn


class _View:
    """One destination. After an error it is opened anew, which finds out what the failed call left."""

    def __init__(self, name: str, connect: Callable[[], Any], add: Callable[[Any, Entry], Any]) -> None:
        self.name, self._connect, self._add = name, connect, add
        self.target: Any = None
        self.error = ""
        self.failures = 0  # in a row
        self.position = 0
        self.retry_at = 0.0

    def follow(self, entries: list[Entry]) -> None:
        def work(target: Any) -> None:
            for entry in entries[self.position : self.position + _TURN]:
                self._add(target, entry)
                self.position += 1

        if time.monotonic() >= self.retry_at:
            self.attempt(work)

    def attempt(self, work: Callable[[Any], None]) -> None:
        try:
            self.target = self.target or self._connect()
            work(self.target)
            self.failures = 0
        except Exception as error:  # whatever a server or its client raises, the sweep goes on
            self.error, self.failures = f"{type(error).__name__}: {error}", self.failures + 1
            self.target, self.retry_at = None, time.monotonic() + _RETRY_SECONDS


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
    from alf_ray._search.optuna_view import OptunaView
    from alf_ray._tracking.mlflow_view import MlflowView

    store = Store(Path.cwd())
    results, log, every_point = Results(store), store.log, profile.mlflow.log == "all"
    entries = [entry for study in results.studies for entry in log.entries(study)]
    searches: dict[Study, Search] = {}

    def add_trial(view: OptunaView, entry: Entry) -> None:
        request, study = entry.request, entry.request.study
        if study not in searches:
            searches[study] = store.search(study)
        stamp = repr((store.strategy(study).steps(), store.reference(study.instance)))
        if not view.has(study, request.trial, stamp) and searches[study].over(request):
            history = list(log.load(log.trials[study][request.name]))
            view.add(store.strategy(study), history, store.context(study), store.reference(study.instance))

    def open_mlflow() -> MlflowView:
        view = MlflowView(results, expand(profile.mlflow.tracking_uri), lambda: say(alive=True))
        say(opened=view.experiment)
        return view

    prefix = f"{store.settings.name} ({store.manifest.id[:8]})"
    optuna = _View("Optuna", lambda: OptunaView(store.folder, expand(profile.optuna.storage), prefix), add_trial)
    mlflow = _View("MLflow", open_mlflow, lambda view, entry: every_point and view.add(entry))
    views = (mlflow, optuna)

    def errors(failures: int) -> dict[str, str]:
        return {v.name: " ".join(profile.scrub(v.error).split())[:300] for v in views if v.failures >= failures}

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
        say(behind=len(entries) - mlflow.position, **({"down": errors(2)} if errors(2) else {}))
        if all(view.failures or view.position == len(entries) for view in views):
            final.wait(0.2)

    take_new()
    results.update()
    for view in views:
        view.failures = 0
        while view.position < len(entries) and view.failures < _LAST_TRIES:
            view.retry_at = 0.0
            view.follow(entries)
            say(behind=len(entries) - view.position)
    for study in results.studies:
        while mlflow.failures < _LAST_TRIES:
            mlflow.attempt(methodcaller("settle", study, every_point))
            if not mlflow.failures:
                break
    if mlflow.target:
        mlflow.target.close()
    return {"errors": errors(1), "experiment": mlflow.target and mlflow.target.experiment}
