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
from pathlib import Path
from typing import Any

from filelock import FileLock

from alf_ray._results.results import Results
from alf_ray._search.point import Study
from alf_ray._search.search import Search
from alf_ray._store.log import Entry
from alf_ray._store.store import Store
from alf_ray._sweep.profile import Profile, expand

_RETRY_SECONDS = 10


class _View:
    """One destination. After an error it is opened anew and goes over everything, adding what is missing."""

    def __init__(self, name: str, connect: Callable[[], Any], add: Callable[[Any, Entry], Any]) -> None:
        self.name, self._connect, self._add = name, connect, add
        self.target: Any = None
        self.error: str | None = None
        self.position = 0
        self.retry_at = 0.0

    def follow(self, entries: list[Entry], limit: int) -> None:
        def work(target: Any) -> None:
            for entry in entries[self.position : self.position + limit]:
                self._add(target, entry)
                self.position += 1

        if time.monotonic() >= self.retry_at:
            self.attempt(work)

    def attempt(self, work: Callable[[Any], None]) -> None:
        try:
            self.target = self.target or self._connect()
            work(self.target)
            self.error = None
        except Exception as error:  # whatever a server or its client raises, the sweep goes on
            self.error = f"{type(error).__name__}: {error}"
            self.target, self.position, self.retry_at = None, 0, time.monotonic() + _RETRY_SECONDS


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
        if not view.has(study, request.trial) and searches[study].over(request):
            history = list(log.load(log.trials[study][request.name]))
            view.add(store.strategy(study), history, store.context(study), store.reference(study.instance))

    def open_mlflow() -> MlflowView:
        view = MlflowView(results, expand(profile.mlflow.tracking_uri), lambda: say(alive=True))
        say(opened=view.experiment)
        return view

    prefix = f"{store.settings.name} ({store.manifest.id[:8]})"
    optuna = _View("Optuna", lambda: OptunaView(store.folder, expand(profile.optuna.storage), prefix), add_trial)
    mlflow = _View("MLflow", open_mlflow, lambda view, entry: every_point and view.add(entry))
    views, ending = (mlflow, optuna), False
    while True:
        if not ending:
            ending = final.is_set()
            entries += [entry for entry in log.refresh() if entry.error is None and not entry.request.fresh]
            if ending:  # f* may have been beaten; and a view that is down gets one more try
                results.update()
                mlflow.retry_at = optuna.retry_at = 0.0
                tries = dict.fromkeys(views, 2)
        for view in views:
            if not ending or tries[view]:
                view.follow(entries, limit=50)
            if ending and view.error and tries[view]:
                tries[view], view.retry_at = tries[view] - 1, 0.0
        behind = [len(entries) - view.position for view in views if not view.error or (ending and tries[view])]
        say(behind=max(behind, default=0))
        if ending and not any(behind):
            break
        if not any(behind):
            final.wait(0.2)

    for study in results.studies:
        if not mlflow.error:
            mlflow.attempt(lambda view, study=study: view.settle(study, every_point))  # type: ignore[misc]
    errors = {view.name: " ".join(profile.scrub(view.error).split())[:300] for view in views if view.error}
    return {"errors": errors, "experiment": mlflow.target and mlflow.target.experiment}
