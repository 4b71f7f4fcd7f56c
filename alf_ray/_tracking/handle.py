"""The driver's handle on the writer: starting that process, signalling to it, and waiting for it."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from alf_ray._analysis.results import Results
from alf_ray._analysis.summary import Outlook
from alf_ray._config.profile import Profile
from alf_ray._store.store import Store
from alf_ray._tracking import sync_record
from alf_ray._tracking.places import MLFLOW_ENVIRONMENT
from alf_ray._tracking.summaries import FilePiece, SummaryFiles
from alf_ray._tracking.sync_record import SyncRecord

_MAX_SILENCE_SECONDS = 120  # after which the driver gives the writer up
_PROGRESS_SECONDS = 0.2  # between two updates of the progress line
_MAX_ERROR_CHARACTERS = 300
_WRITER_SCRIPT = """
import gc, json, sys
gc.set_threshold(100_000)  # MLflow's imports and ORM otherwise spend much of their time collecting.
sys.path[:] = json.loads(sys.argv[1])
from alf_ray._tracking import writer
writer.main(*sys.argv[2:])
"""
# The user's environment overrides these. With its own defaults, MLflow keeps retrying a dead server for minutes.
_WRITER_DEFAULTS = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "0",
    "OMP_NUM_THREADS": "1",
}


@dataclass(frozen=True)
class SyncResult:
    """How a sync ended."""

    experiment_id: str | None  # the id of the MLflow experiment, if it could be opened
    errors: dict[str, str]  # by the name of each view that is not up to date


def synced_experiment_id(store: Store, profile: Profile) -> str | None:
    """Return the id of the folder's MLflow experiment if nothing has changed since the last sync, or else None."""
    record = sync_record.read(store)
    if record.state_digest == sync_record.state_digest(store, profile):
        return record.experiment_id
    return None


def known_experiment_id(store: Store) -> str | None:
    """Return the id of the folder's MLflow experiment, whether or not that is up to date."""
    return sync_record.read(store).experiment_id


class WriterHandle:
    """A context manager that runs the writer.

    Within the block, the driver adds each instance's files. It calls `conclude` when the store is final and all of them
    are there, and `finish` when the figures are written.
    """

    def __init__(
        self,
        results: Results,
        outlooks: Mapping[str, Outlook],
        on_note: Callable[[str], None],
        on_errors: Callable[[dict[str, str]], None] | None = None,
    ) -> None:
        """`on_note` gets what the user should know. `on_errors` gets the errors of views that are down, by name."""
        self._results = results
        self._first_outlooks = outlooks
        self._store = results.store
        self._profile = results.store.manifest.profile
        self._summaries = SummaryFiles(results.store.folder)
        self._on_note = on_note
        self._on_errors = on_errors

        # The listening thread sets these from the writer's messages.
        self._points_behind = 0
        self._heard_at = time.monotonic()
        self._outcome: SyncResult | None = None

    def __enter__(self) -> Self:
        sync_record.delete(self._store)
        self._summaries.clear()
        self._summaries.write_basics(self._store, self._first_outlooks)

        import_path = [os.path.abspath(entry) for entry in sys.path]
        arguments = [json.dumps(import_path), self._profile.model_dump_json(), str(self._store.log.file.size)]
        self._stderr = tempfile.TemporaryFile()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _WRITER_SCRIPT, *arguments],
            cwd=self._store.folder,
            env=_WRITER_DEFAULTS | dict(os.environ) | MLFLOW_ENVIRONMENT,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._stderr,
            start_new_session=True,  # Ctrl-C is for the driver, which then ends this process.
        )
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        return self

    def __exit__(self, *_: object) -> None:
        # The whole group is killed, since the writer may have started a migration of MLflow's database.
        with suppress(ProcessLookupError, PermissionError):  # macOS raises the second for a group that has ended.
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        self._listener.join()
        self._summaries.clear()
        for stream in (self._process.stdin, self._process.stdout, self._stderr):
            if stream:
                stream.close()

    def add_piece(self, piece: FilePiece) -> None:
        """Hand the writer a piece of an instance's files."""
        self._summaries.write_piece(piece)

    def conclude(self) -> None:
        """Hand the writer the summaries, and tell it that the store is final."""
        self._summaries.write_experiment(self._results)
        self._signal_next_stage()

    def finish(self, on_progress: Callable[[int], None]) -> SyncResult:
        """Hand the writer the tables, tell it that the figures are written, and wait while it shows signs of life.

        Meanwhile `on_progress` gets the number of points that are still to be copied.
        """
        self._summaries.write_leaderboards(self._results)
        self._signal_next_stage()
        while self._listener.is_alive() and time.monotonic() - self._heard_at < _MAX_SILENCE_SECONDS:
            on_progress(self._points_behind)
            self._listener.join(_PROGRESS_SECONDS)

        if self._outcome is None:
            cause = self._profile.without_passwords(self._cause_of_silence())
            return SyncResult(experiment_id=None, errors={"MLflow or Optuna's storage": cause[:_MAX_ERROR_CHARACTERS]})
        if not self._outcome.errors:
            digest = sync_record.state_digest(self._store, self._profile)
            sync_record.write(self._store, SyncRecord(self._outcome.experiment_id, digest))
        return self._outcome

    def _signal_next_stage(self) -> None:
        assert self._process.stdin
        with suppress(OSError):  # The writer has died, which `finish` reports.
            os.write(self._process.stdin.fileno(), b"\n")

    def _listen(self) -> None:
        """Act on the writer's messages, which channel.py describes, until the writer ends."""
        assert self._process.stdout
        for line in self._process.stdout:
            message = json.loads(line)
            self._heard_at = time.monotonic()
            if "behind" in message:
                self._points_behind = message["behind"]
            if "down" in message and self._on_errors:
                self._on_errors(message["down"])
            if "note" in message:
                self._on_note(f"{self._store.folder}: {message['note']}")
            if "opened" in message:
                sync_record.write(self._store, SyncRecord(experiment_id=message["opened"]))
            if "errors" in message:
                self._outcome = SyncResult(experiment_id=message["experiment"], errors=message["errors"])

    def _cause_of_silence(self) -> str:
        """Return why the writer has sent no final message: it hangs, it has crashed, or it was killed."""
        if self._listener.is_alive():
            return f"no answer for {_MAX_SILENCE_SECONDS} s"
        self._stderr.seek(0)
        output = self._stderr.read().decode(errors="replace").strip()
        _, _, last_line = output.rpartition("\n")
        return last_line or "its writer was killed"
