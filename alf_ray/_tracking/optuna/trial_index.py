"""An index of the trials that Optuna has, which tells whether the store has each of them too, and as it is.

It has a row for every trial, so it is a temporary database on disk, and not a dict.
"""

import sqlite3
from collections.abc import Iterable
from typing import NamedTuple

from alf_ray._samplers.point import Params
from alf_ray._tracking.trial_summary import TrialIdentity

_CREATE_TABLE = """
    CREATE TABLE trials (
        study_id, number, params, ending, is_in_store, is_duplicate DEFAULT FALSE, has_changed DEFAULT FALSE,
        PRIMARY KEY (study_id, number, params)
    ) WITHOUT ROWID
"""
_ADD_EXISTING = """
    INSERT INTO trials (study_id, number, params, ending, is_in_store) VALUES (?, ?, ?, ?, FALSE)
    ON CONFLICT (study_id, number, params) DO UPDATE SET is_duplicate = TRUE
"""
_ADD_NEW = "INSERT INTO trials (study_id, number, params, ending, is_in_store) VALUES (?, ?, ?, ?, TRUE)"
# Only a trial's first confirmation is compared. So a study that has just been written anew is never found changed.
_CONFIRM = """
    UPDATE trials SET is_in_store = TRUE, has_changed = has_changed OR (NOT is_in_store AND ending != ?)
    WHERE study_id = ? AND number = ? AND params = ?
"""


class TrialRow(NamedTuple):
    """A trial as the index has it. The first three fields identify it."""

    study_id: int  # in Optuna's storage
    number: int  # in the store
    params: str
    ending: str  # where and how it ended


def trial_row(study_id: int, trial: TrialIdentity, implied: Params) -> TrialRow:
    """Return a trial's row, which is the same whether or not its params spell out the `implied` ones.

    Numbers count as floats, since Optuna may give 1 back as 1.0.
    """
    values = {name: value if isinstance(value, str) else float(value) for name, value in trial.params.items()}
    own_values = sorted((name, value) for name, value in values.items() if value != implied.get(name))
    return TrialRow(study_id, trial.number, params=repr(own_values), ending=repr((trial.point_count, trial.pruned)))


class TrialIndex:
    """The trials of the opened studies that look like alf-ray's. One that the store never confirms is a stray."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("")  # Without a name, SQLite uses a temporary file.
        self._database.execute(_CREATE_TABLE)

    def add_existing(self, rows: Iterable[TrialRow]) -> None:
        """Note trials that were found in Optuna's storage, and have not been seen in the store yet."""
        self._database.executemany(_ADD_EXISTING, rows)

    def add_new(self, row: TrialRow) -> None:
        """Note a trial of the store that is being added to Optuna's storage."""
        self._database.execute(_ADD_NEW, row)

    def confirm(self, row: TrialRow) -> bool:
        """Note that the store has this trial. Return whether Optuna has it too."""
        return self._database.execute(_CONFIRM, [row.ending, row.study_id, row.number, row.params]).rowcount > 0

    def studies_with_strays(self) -> set[int]:
        """Return the ids of the studies that have a trial twice, or one that the store has not confirmed."""
        rows = self._database.execute("SELECT DISTINCT study_id FROM trials WHERE is_duplicate OR NOT is_in_store")
        return {study_id for (study_id,) in rows}

    def studies_with_changed_trials(self) -> set[int]:
        """Return the ids of the studies with a trial that has since gone on, as after a rise of `max_steps`."""
        rows = self._database.execute("SELECT DISTINCT study_id FROM trials WHERE has_changed")
        return {study_id for (study_id,) in rows}

    def forget_study(self, study_id: int) -> None:
        self._database.execute("DELETE FROM trials WHERE study_id = ?", [study_id])

    def clear(self) -> None:
        self._database.execute("DELETE FROM trials")
