"""Finding or creating the experiment's experiment."""

import itertools
import re
import time
from collections.abc import Callable
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Experiment, ViewType

from alf_ray._store import history
from alf_ray._store.store import Store
from alf_ray._tracking.places import ARTIFACTS, SWEEP_TAG

_MARK_TAG = "alf_ray.mark"
_DESCRIPTION, _OUR_DESCRIPTION = "mlflow.note.content", "alf_ray.description"
_RACE_SECONDS = 1.0  # MLflow has no compare-and-set. Of two copies that claim within this time, the later one wins


def open_experiment(client: MlflowClient, store: Store, local: bool, say: Callable[..., None]) -> str:
    """The experiment is known by the experiment's id. Its name is for people, and never enters a filter."""
    name, identity = store.settings.name, store.manifest.id
    artifacts = Path(ARTIFACTS).resolve().as_uri() if local else None
    mine = f"tags.`{SWEEP_TAG}` = '{identity}'"
    found: list[Experiment] = client.search_experiments(ViewType.ALL, filter_string=mine, order_by=["creation_time"])
    for experiment in found:
        if not local and not history.has_passed(store, experiment.tags.get(_MARK_TAG)):
            continue  # a copy's
        if experiment.lifecycle_stage != "active":
            _set_aside(client, experiment, say)
        elif local or claim(client, store, experiment.experiment_id):
            return experiment.experiment_id
    copies = (f"{name} ({identity[:8]}, copy {number})" for number in itertools.count(2))
    names = itertools.chain([name, f"{name} ({identity[:8]})"], copies)
    tags = {SWEEP_TAG: identity, _MARK_TAG: history.mark(store), "mlflow.experimentKind": "custom_model_development"}
    return client.create_experiment(next(n for n in names if not client.get_experiment_by_name(n)), artifacts, tags)


def describe(client: MlflowClient, experiment: str, lines: list[str]) -> None:
    """Make these the experiment's description, unless the user has written one."""
    tags = client.get_experiment(experiment).tags
    text = "\n\n".join(re.sub(r"([\\`*_<>\[\]!#|~&])", r"\\\1", line) for line in lines)  # it is read as Markdown
    if tags.get(_DESCRIPTION) in (None, tags.get(_OUR_DESCRIPTION)) and text != tags.get(_DESCRIPTION):
        for key in (_DESCRIPTION, _OUR_DESCRIPTION):
            client.set_experiment_tag(experiment, key, text)


def _set_aside(client: MlflowClient, experiment: Experiment, say: Callable[..., None]) -> None:
    """A deleted experiment blocks its name, and MLflow renames only active ones."""
    id = experiment.experiment_id
    name = f"{experiment.name} (deleted {id})"
    client.restore_experiment(id)
    client.set_experiment_tag(id, SWEEP_TAG, "deleted")
    client.rename_experiment(id, name)
    client.delete_experiment(id)
    say(
        note=f"its MLflow experiment was deleted, so a new one is filled from the results. The old one stays deleted, "
        f"as {name!r}. Restore it before `mlflow gc` if it has notes or runs that you need."
    )


def claim(client: MlflowClient, store: Store, experiment: str) -> bool:
    """Put the folder's mark on a server's experiment, unless a copy of the folder has taken it."""
    before, mark = client.get_experiment(experiment).tags.get(_MARK_TAG, ""), history.mark(store)
    if not history.has_passed(store, before):
        return False
    client.set_experiment_tag(experiment, _MARK_TAG, mark)
    if before.partition(" ")[0] != mark.partition(" ")[0]:
        time.sleep(_RACE_SECONDS)
    return history.has_passed(store, client.get_experiment(experiment).tags.get(_MARK_TAG))
