"""The writer: the process that copies the store into MLflow and Optuna's storage. handle.py starts it.

It runs in the output folder, and follows points.jsonl as that grows, so the driver never waits for it. The driver
signals through the writer's standard input: a first line says that the store is final, and a second that the tables
and figures are ready. The end of the input says that the driver is gone. The writer answers as channel.py describes.
"""

import gc
import importlib
import json
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from filelock import FileLock

from alf_ray._config.profile import Profile
from alf_ray._tracking.channel import Channel, FinalMessage

_HEARTBEAT_SECONDS = 0.2  # the least time between any message and a heartbeat


def main(profile_json: str, new_offset: str) -> None:
    """Run the writer, and end the process. The arguments are those of `mirror`, as text."""
    pipe = _PipeToDriver()
    store_is_final = threading.Event()
    files_are_ready = threading.Event()
    threading.Thread(target=_listen_to_driver, args=[store_is_final, files_are_ready], daemon=True).start()

    profile = Profile.model_validate_json(profile_json)
    _load_libraries()
    with FileLock("views.lock"):  # The writer of a driver that was just killed may not have ended yet.
        final_message = copy_store_to_views(profile, int(new_offset), store_is_final, files_are_ready, pipe.send)
        pipe.send(**final_message)
    os._exit(0)


def _load_libraries() -> None:
    """Import MLflow and Optuna. Their many objects stay for good, so the garbage collector is kept from them."""
    gc.disable()
    importlib.import_module("alf_ray._tracking.sync")
    gc.freeze()
    gc.enable()


class _PipeToDriver:
    """Takes this process's standard output for messages. Whatever a library prints then goes to standard error."""

    def __init__(self) -> None:
        self._file = os.fdopen(os.dup(sys.stdout.fileno()), "w", buffering=1)
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        self._sent_at = 0.0

    def send(self, **message: Any) -> None:
        """Send a message, unless it is a heartbeat that closely follows another message."""
        now = time.monotonic()
        if "alive" in message and now - self._sent_at <= _HEARTBEAT_SECONDS:
            return
        self._sent_at = now
        print(json.dumps(message), file=self._file)


def _listen_to_driver(store_is_final: threading.Event, files_are_ready: threading.Event) -> None:
    """Set the events as the driver's two lines arrive, and end the process when the driver is gone."""
    for event in (store_is_final, files_are_ready):
        if sys.stdin.readline():
            event.set()
    sys.stdin.read()
    os._exit(1)


def copy_store_to_views(
    profile: Profile,
    new_offset: int,
    store_is_final: threading.Event,
    files_are_ready: threading.Event,
    send: Callable[..., None],
) -> FinalMessage:
    """Copy the store in the working directory into both views, and return how that went.

    The records from `new_offset` on are those that this run of the experiment adds. `send` takes the messages.
    """
    # This loads MLflow, which takes seconds and may print. So it waits until `main` has set up input and output.
    from alf_ray._tracking.sync import Sync

    sync = Sync(profile, new_offset, Channel(send))
    sync.follow_until(store_is_final)
    sync.finish_views()
    # Files come last, since a server that takes runs may still refuse files.
    sync.upload_files_when(files_are_ready)
    return sync.final_message()
