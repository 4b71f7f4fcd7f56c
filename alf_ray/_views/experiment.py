"""Finding or creating the sweep's experiment."""

import itertools
import time
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Experiment, ViewType

from alf_ray._store import history
from alf_ray._store.store import Store
from alf_ray._views.places import SWEEP_TAG

_MARK_TAG = "alf_ray.mark"
_RACE_SECONDS = 1.0  # MLflow has no compare-and-set. Of two copies that claim within this time, the later one wins


def open_experiment(client: MlflowClient, store: Store, local: bool) -> str:
    """The experiment is known by the sweep's id. Its name is for people, and never enters a filter."""
    name, identity = store.settings.name, store.manifest.id
    artifacts = Path("mlartifacts").resolve().as_uri() if local else None
    mine = f"tags.`{SWEEP_TAG}` = '{identity}'"
    found: list[Experiment] = client.search_experiments(ViewType.ALL, filter_string=mine, order_by=["creation_time"])
    for experiment in found:
        if not local and not history.has_passed(store, experiment.tags.get(_MARK_TAG)):
            continue  # a copy's
        active = experiment.lifecycle_stage == "active"
        moved = local and experiment.artifact_location != artifacts
        if active and not moved:
            if local or claim(client, store, experiment.experiment_id):
                return experiment.experiment_id
            continue
        # Deleted, or tied to the folder's old path. Either way it blocks its name, and is set aside.
        if not active:
            client.restore_experiment(experiment.experiment_id)
        client.rename_experiment(experiment.experiment_id, f"{name} (replaced {experiment.experiment_id})")
        client.set_experiment_tag(experiment.experiment_id, SWEEP_TAG, "replaced")
        client.delete_experiment(experiment.experiment_id)
    copies = (f"{name} ({identity[:8]}, copy {number})" for number in itertools.count(2))
    names = itertools.chain([name, f"{name} ({identity[:8]})"], copies)
    tags = {SWEEP_TAG: identity, _MARK_TAG: history.mark(store), "mlflow.experimentKind": "custom_model_development"}
    return client.create_experiment(next(n for n in names if not client.get_experiment_by_name(n)), artifacts, tags)


def claim(client: MlflowClient, store: Store, experiment: str) -> bool:
    """Put the folder's mark on a server's experiment, unless a copy of the folder has taken it."""
    before, mark = client.get_experiment(experiment).tags.get(_MARK_TAG, ""), history.mark(store)
    if not history.has_passed(store, before):
        return False
    client.set_experiment_tag(experiment, _MARK_TAG, mark)
    if before.partition(" ")[0] != mark.partition(" ")[0]:
        time.sleep(_RACE_SECONDS)
    return history.has_passed(store, client.get_experiment(experiment).tags.get(_MARK_TAG))
