"""The file views.json, which lets a command skip the writer when the views are already up to date.

It holds the id of the folder's MLflow experiment and, after a complete sync, a digest of all that the views depend on.
It is only a shortcut: if it is missing or cannot be read, the views are synced again.
"""

import hashlib
import json
import os
from contextlib import suppress
from importlib import metadata
from typing import NamedTuple

from alf_ray._config.profile import Profile, without_credentials
from alf_ray._errors import RunError
from alf_ray._store.manifest import write_atomically
from alf_ray._store.store import Store
from alf_ray._tracking.mlflow.sqlite_file import run_census, schema_revision
from alf_ray._tracking.places import DATABASE, JOURNAL

_FILE = "views.json"
_CONTENT_VERSION = 7  # Raise it when the views gain something, so that `ui` and `run` add that to older folders.


class SyncRecord(NamedTuple):
    experiment_id: str | None = None
    state_digest: str | None = None  # None until a sync is complete


def read(store: Store) -> SyncRecord:
    """Return the folder's record, or an empty one."""
    try:
        fields = dict(json.loads((store.folder / _FILE).read_text()))
    except (OSError, ValueError, TypeError):
        return SyncRecord()
    return SyncRecord(experiment_id=fields.get("experiment"), state_digest=fields.get("state"))


def write(store: Store, record: SyncRecord) -> None:
    """Replace the folder's record, if the folder can be written to."""
    fields = {}
    if record.state_digest:
        fields["state"] = record.state_digest
    text = json.dumps(fields | {"experiment": record.experiment_id})
    with suppress(RunError):
        write_atomically(store.folder / _FILE, text.encode())


def delete(store: Store) -> None:
    (store.folder / _FILE).unlink(missing_ok=True)


def state_digest(store: Store, profile: Profile) -> str:
    """Return a digest that changes with what the views should show, with where they are, and with MLflow's version."""
    database = store.folder / DATABASE
    urls = [profile.mlflow.tracking_uri, profile.optuna.storage]
    addresses = [without_credentials(os.path.expandvars(url or "")) for url in urls]
    has_journal = (store.folder / JOURNAL).exists()
    facts = [
        store.manifest.result_keys(),
        store.log.file.size,
        str(store.folder.resolve()),
        addresses,
        [schema_revision(database), has_journal, metadata.version("mlflow")],
        profile.mlflow.log,
        _CONTENT_VERSION,
        run_census(database, store.manifest.id),
    ]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()
