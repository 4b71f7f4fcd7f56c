"""Finding or creating the MLflow experiment of an output folder.

The experiment is recognised by the id in the folder's manifest. Its name is only for people, and never enters a
filter. Copies of a folder share that id, so on a server the experiment also bears a mark of the folder that wrote to
it last. `_store/history.py` explains marks.
"""

import itertools
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Experiment, ViewType

from alf_ray._store import history
from alf_ray._store.store import Store
from alf_ray._tracking import tags
from alf_ray._tracking.places import ARTIFACTS

_MARK_TAG = "alf_ray.mark"
_DESCRIPTION_TAG = "mlflow.note.content"
_OUR_DESCRIPTION_TAG = "alf_ray.description"  # a copy of what alf-ray wrote, to tell whether the user has edited it
_MARKDOWN_SYMBOL = re.compile(r"([\\`*_<>\[\]!#|~&])")
_RACE_SECONDS = 1.0  # MLflow has no compare-and-set. Of two copies that claim within this time, the later one wins.


def find_or_create_experiment(client: MlflowClient, store: Store, is_local: bool, note: Callable[[str], None]) -> str:
    """Return the id of the folder's experiment. `is_local` says that the client is on the folder's own database."""
    has_folder_id = f"tags.`{tags.FOLDER_ID}` = '{store.manifest.id}'"
    candidates = client.search_experiments(ViewType.ALL, filter_string=has_folder_id, order_by=["creation_time"])
    for experiment in candidates:
        belongs_to_a_copy = not is_local and not history.has_passed(store, experiment.tags.get(_MARK_TAG))
        if belongs_to_a_copy:
            continue
        if experiment.lifecycle_stage != "active":
            _set_aside(client, experiment, note)
        elif is_local or claim(client, store, experiment.experiment_id):
            return experiment.experiment_id

    free_name = next(name for name in _possible_names(store) if not client.get_experiment_by_name(name))
    artifact_location = Path(ARTIFACTS).resolve().as_uri() if is_local else None
    experiment_tags = {
        tags.FOLDER_ID: store.manifest.id,
        _MARK_TAG: history.current_mark(store),
        "mlflow.experimentKind": "custom_model_development",
    }
    return client.create_experiment(free_name, artifact_location, experiment_tags)


def _possible_names(store: Store) -> Iterator[str]:
    """Yield names for a new experiment, the plainest first and without end."""
    name = store.settings.name
    short_id = store.manifest.id[:8]
    yield name
    yield f"{name} ({short_id})"
    for number in itertools.count(2):
        yield f"{name} ({short_id}, copy {number})"


def _set_aside(client: MlflowClient, experiment: Experiment, note: Callable[[str], None]) -> None:
    """Rename a deleted experiment and detach it from the folder, since it would otherwise block its name."""
    experiment_id = experiment.experiment_id
    new_name = f"{experiment.name} (deleted {experiment_id})"
    client.restore_experiment(experiment_id)  # MLflow changes only active experiments.
    client.set_experiment_tag(experiment_id, tags.FOLDER_ID, "deleted")
    client.rename_experiment(experiment_id, new_name)
    client.delete_experiment(experiment_id)
    note(
        "its MLflow experiment was deleted, so a new one is filled from the results. The old one stays deleted, "
        f"as {new_name!r}. Restore it before `mlflow gc` if it has notes or runs that you need."
    )


def claim(client: MlflowClient, store: Store, experiment_id: str) -> bool:
    """Put the folder's mark on a server's experiment. Return False if a copy of the folder has taken the experiment."""
    old_mark = _read_mark(client, experiment_id)
    if not history.has_passed(store, old_mark):
        return False
    new_mark = history.current_mark(store)
    client.set_experiment_tag(experiment_id, _MARK_TAG, new_mark)

    # The first claim in a chapter of the folder's history waits to see whether a copy claims at the same time.
    old_chapter, _, _ = old_mark.partition(" ")
    new_chapter, _, _ = new_mark.partition(" ")
    if old_chapter != new_chapter:
        time.sleep(_RACE_SECONDS)
    return history.has_passed(store, _read_mark(client, experiment_id))


def _read_mark(client: MlflowClient, experiment_id: str) -> str:
    return client.get_experiment(experiment_id).tags.get(_MARK_TAG, "")


def set_description(client: MlflowClient, experiment_id: str, paragraphs: list[str]) -> None:
    """Make these paragraphs the experiment's description, unless the user has written one."""
    # The UI reads a description as Markdown, so its symbols are escaped.
    description = "\n\n".join(_MARKDOWN_SYMBOL.sub(r"\\\1", paragraph) for paragraph in paragraphs)
    experiment_tags = client.get_experiment(experiment_id).tags
    current = experiment_tags.get(_DESCRIPTION_TAG)
    is_the_users = current is not None and current != experiment_tags.get(_OUR_DESCRIPTION_TAG)
    if not is_the_users and current != description:
        client.set_experiment_tag(experiment_id, _DESCRIPTION_TAG, description)
        client.set_experiment_tag(experiment_id, _OUR_DESCRIPTION_TAG, description)
