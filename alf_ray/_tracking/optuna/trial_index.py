"""An index of the trials that Optuna has, which tells whether the store has each of them too.

It has a row for every trial, so it is a temporary database on disk, and not a dict.
"""

import sqlite3
from collections.abc import Iterable
from typing import NamedTuple

from alf_ray._samplers.point import Params

_CREATE_TABLE = """
    CREATE TABLE trials (
        study_id, number, params, is_in_store, is_duplicate DEFAULT FALSE, PRIMARY KEY (study_id, number, params)
    )
"""
_ADD_EXISTING = """
    INSERT INTO trials (study_id, number, params, is_in_store) VALUES (?, ?, ?, FALSE)
    ON CONFLICT (study_id, number, params) DO UPDATE SET is_duplicate = TRUE
"""
_ADD_NEW = "INSERT INTO trials (study_id, number, params, is_in_store) VALUES (?, ?, ?, TRUE)"
_CONFIRM = "UPDATE trials SET is_in_store = TRUE WHERE study_id = ? AND number = ? AND params = ?"


class TrialKey(NamedTuple):
    study_id: int  # in Optuna's storage
    number: int  # in the store
    params_text: str


def trial_key(study_id: int, number: int, params: Params) -> TrialKey:
    """Return what identifies a trial. Numbers count as floats, since Optuna may give 1 back as 1.0."""
    values = {name: value if isinstance(value, str) else float(value) for name, value in params.items()}
    return TrialKey(study_id, number, params_text=repr(sorted(values.items())))


class TrialIndex:
    """The trials of the opened studies that look like alf-ray's. One that the store never confirms is a stray."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("")  # Without a name, SQLite uses a temporary file.
        self._database.execute(_CREATE_TABLE)

    def add_existing(self, keys: Iterable[TrialKey]) -> None:
        """Note trials that were found in Optuna's storage, and have not been seen in the store yet."""
        self._database.executemany(_ADD_EXISTING, keys)

    def add_new(self, key: TrialKey) -> None:
        """Note a trial of the store that is being added to Optuna's storage."""
        self._database.execute(_ADD_NEW, key)

    def confirm(self, key: TrialKey) -> bool:
        """Note that the store has this trial. Return whether Optuna has it too."""
        return self._database.execute(_CONFIRM, key).rowcount > 0

    def studies_with_strays(self) -> set[int]:
        """Return the ids of the studies that have a trial twice, or one that the store has not confirmed."""
        rows = self._database.execute("SELECT DISTINCT study_id FROM trials WHERE is_duplicate OR NOT is_in_store")
        return {study_id for (study_id,) in rows}

    def forget_study(self, study_id: int) -> None:
        self._database.execute("DELETE FROM trials WHERE study_id = ?", [study_id])

    def clear(self) -> None:
        self._database.execute("DELETE FROM trials")
