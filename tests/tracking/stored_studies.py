"""Reading the Optuna studies that the writer has stored."""

import optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage


def open_storage(folder, url=None):
    return url or JournalStorage(JournalFileBackend(str(folder / "optuna.journal")))


def load_studies(folder, url=None):
    """Return the studies in the database, or else in the folder's journal, by short names such as "grid/0"."""
    storage = open_storage(folder, url)
    studies = {}
    for name in optuna.get_all_study_names(storage):
        _experiment, _instance, short_name = name.split("/", 2)
        studies[short_name] = optuna.load_study(study_name=name, storage=storage)
    return studies
