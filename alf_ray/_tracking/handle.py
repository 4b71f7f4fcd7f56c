"""The driver's handle on the process that keeps MLflow and Optuna's storage level with the store."""

import hashlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from typing import Self

from alf_ray._analysis.results import Results
from alf_ray._config.profile import Profile, without_credentials
from alf_ray._errors import RunError
from alf_ray._store.manifest import write_atomically
from alf_ray._store.store import Store
from alf_ray._tracking.places import DATABASE, ENVIRONMENT, JOURNAL, census, schema_revision
from alf_ray._tracking.summaries import Summaries

_MARK = "views.json"
_CONTENT_VERSION = 5  # raise it when the views gain something, so that `ui` and `run` add it to older folders
_SILENCE_SECONDS = 120
_START = """
import gc, json, sys
gc.set_threshold(100_000)  # MLflow's imports and ORM otherwise spend much of their time collecting
sys.path[:] = json.loads(sys.argv[1])
from alf_ray._tracking import writer
writer.main(*sys.argv[2:])
"""
# MLflow's own defaults keep retrying a dead server for minutes.
_PATIENCE = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1", "MLFLOW_HTTP_REQUEST_TIMEOUT": "20"}
_PATIENCE |= {"MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "0", "OMP_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Synced:
    experiment: str | None
    errors: dict[str, str]  # by view


def _state(store: Store, profile: Profile) -> str:
    """Changes with anything that the views show, or with where they are, or with MLflow's version."""
    places = [
        without_credentials(os.path.expandvars(url or ""))
        for url in (profile.mlflow.tracking_uri, profile.optuna.storage)
    ]
    files = [schema_revision(store.folder / DATABASE), (store.folder / JOURNAL).exists(), metadata.version("mlflow")]
    facts = [store.manifest.described(), store.log.size, str(store.folder.resolve()), places, files, profile.mlflow.log]
    facts += [_CONTENT_VERSION, census(store.folder / DATABASE, store.manifest.id)]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


def level_experiment(store: Store, profile: Profile) -> str | None:
    """The experiment's id, if nothing has changed since the views were last brought level."""
    mark = _read_mark(store)
    return mark.get("experiment") if mark.get("state") == _state(store, profile) else None


def known_experiment(store: Store) -> str | None:
    """The experiment's id, level or not."""
    return _read_mark(store).get("experiment")


def _read_mark(store: Store) -> dict:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((store.folder / _MARK).read_text()))
    return {}


def _write_mark(store: Store, **mark: str | None) -> None:
    with suppress(RunError):  # it is only a shortcut
        write_atomically(store.folder / _MARK, json.dumps(mark).encode())


class Views:
    def __init__(
        self,
        results: Results,
        note: Callable[[str], None],
        warn: Callable[[dict[str, str]], None] | None = None,
    ) -> None:
        """`note` gets what the user should know, and `warn` the errors of views that are down, by view."""
        self._results, self._store, self._profile = results, results.store, results.store.manifest.profile
        self._note, self._warn, self._summaries = note, warn, Summaries(results.store.folder)
        self._behind, self._heard = 0, time.monotonic()
        self._outcome: Synced | None = None

    def __enter__(self) -> Self:
        (self._store.folder / _MARK).unlink(missing_ok=True)
        self._summaries.clear()
        self._summaries.write_optima(self._results)
        path = [os.path.abspath(entry) for entry in sys.path]
        self._log = tempfile.TemporaryFile()
        self._process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-c",
                _START,
                json.dumps(path),
                self._profile.model_dump_json(),
                str(self._store.log.size),
            ],
            cwd=self._store.folder,
            env=_PATIENCE | dict(os.environ) | ENVIRONMENT,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            start_new_session=True,  # Ctrl-C is for the driver, which then ends this process
        )
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        return self

    def _listen(self) -> None:
        for line in self._process.stdout or ():
            said, self._heard = json.loads(line), time.monotonic()
            self._behind = said.get("behind", self._behind)
            if "down" in said and self._warn:
                self._warn(said["down"])
            if "note" in said:
                self._note(f"{self._store.folder}: {said['note']}")
            if "opened" in said:
                _write_mark(self._store, experiment=said["opened"])
            if "errors" in said:
                self._outcome = Synced(**said)

    def conclude(self) -> None:
        """Say that the store is final."""
        self._summaries.write(self._results, self._profile.mlflow.log == "all")
        self._next_stage()

    def _next_stage(self) -> None:
        assert self._process.stdin
        with suppress(OSError):
            os.write(self._process.stdin.fileno(), b"\n")

    def finish(self, waiting: Callable[[int], None]) -> Synced:
        """Say that the figures are drawn, and wait while the writer shows signs of life."""
        self._summaries.write_tables(self._results)
        self._next_stage()
        while self._listener.is_alive() and time.monotonic() - self._heard < _SILENCE_SECONDS:
            waiting(self._behind)
            self._listener.join(0.2)
        if self._outcome is None:
            self._log.seek(0)
            last = self._log.read().decode(errors="replace").strip().rpartition("\n")[2]
            cause = (
                f"no answer for {_SILENCE_SECONDS} s" if self._listener.is_alive() else last or "its writer was killed"
            )
            return Synced(None, {"MLflow or Optuna's storage": self._profile.scrub(cause)[:300]})
        if not self._outcome.errors:
            _write_mark(self._store, state=_state(self._store, self._profile), experiment=self._outcome.experiment)
        return self._outcome

    def __exit__(self, *_: object) -> None:
        with suppress(ProcessLookupError, PermissionError):  # the second is macOS's, for a group that has ended
            os.killpg(self._process.pid, signal.SIGKILL)  # with a migration that it may have started
        self._process.wait()
        self._listener.join()
        self._summaries.clear()
        for stream in (self._process.stdin, self._process.stdout, self._log):
            if stream:
                stream.close()
