"""Reading and adding Optuna's trials: through its storage's public methods, or in bulk on the folder's journal.

A journal is a file with one JSON record for each operation on the storage. Its format is private and may change. So at
each start `matches_public_storage` has both ways write the same trials, and compares the records.
"""

import json
import os
import sqlite3
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    IntDistribution,
    distribution_to_json,
    json_to_distribution,
)
from optuna.storages import BaseStorage
from optuna.storages.journal import BaseJournalBackend, JournalFileBackend, JournalStorage
from optuna.trial import FrozenTrial, TrialState

from alf_ray._errors import RunError
from alf_ray._samplers.point import Params
from alf_ray._tracking.trial_summary import TrialIdentity, TrialSummary

_CREATE_TRIAL = 4  # the journal's code for that operation. Lower codes concern studies, and higher ones change a trial.
_COMPLETE = 1  # the journal's codes for these states of a trial
_PRUNED = 2
_WORKER_ID = "alf-ray"

_Record = dict[str, Any]  # a line of the journal

# Many trials and studies share a distribution, so its conversions are cached.
_distribution_to_json = lru_cache(maxsize=4096)(distribution_to_json)
_json_to_distribution = lru_cache(maxsize=4096)(json_to_distribution)


class Axis(NamedTuple):
    """The distribution of one param. A study's trials share it, so that it is written as JSON only once."""

    distribution: BaseDistribution
    as_json: str


def axes_of(space: Mapping[str, BaseDistribution]) -> dict[str, Axis]:
    return {name: Axis(distribution, _distribution_to_json(distribution)) for name, distribution in space.items()}


class NewTrial(NamedTuple):
    """A finished trial to add to Optuna's storage."""

    study_id: int
    summary: TrialSummary
    params: Params  # with those that the store leaves implied
    axes: dict[str, Axis]  # those of its study, which has one for each of the params

    @property
    def user_attrs(self) -> dict[str, int]:
        identity = self.summary.identity
        return {"trial": identity.number, "points": identity.point_count}


def _identity_in_store(
    params: Params, state: TrialState, user_attrs: dict[str, Any], system_attrs: dict[str, Any]
) -> TrialIdentity | None:
    """Return which of the store's trials an Optuna trial claims to be, or None if it shows the hand of a user."""
    has_our_attrs = user_attrs.keys() == {"trial", "points"} and isinstance(user_attrs["trial"], int)
    if not has_our_attrs or system_attrs or state not in (TrialState.COMPLETE, TrialState.PRUNED):
        return None
    pruned = state == TrialState.PRUNED
    return TrialIdentity(number=user_attrs["trial"], params=params, point_count=user_attrs["points"], pruned=pruned)


class Trials:
    """The trials of any Optuna storage, through its public methods. `heartbeat` is called as the work goes on."""

    def __init__(self, storage: BaseStorage, heartbeat: Callable[[], None] = lambda: None) -> None:
        self.storage = storage
        self._heartbeat = heartbeat

    def existing(self, study_id: int) -> Iterator[TrialIdentity | None]:
        """Yield the identity of each of the study's trials, or None for one that is not as alf-ray writes them."""
        for trial in self.storage.get_all_trials(study_id, deepcopy=False):
            yield _identity_in_store(trial.params, trial.state, trial.user_attrs, trial.system_attrs)

    def add(self, trials: list[NewTrial]) -> None:
        for trial in trials:
            self.storage.create_new_trial(trial.study_id, _to_template(trial))
            self._heartbeat()

    def flush(self) -> None:
        """Make sure that the changes made through `storage` are written. Here they always are."""


def _to_template(trial: NewTrial) -> FrozenTrial:
    summary = trial.summary
    template = optuna.trial.create_trial(
        state=TrialState.PRUNED if summary.identity.pruned else TrialState.COMPLETE,
        params=trial.params,
        distributions={name: trial.axes[name].distribution for name in trial.params},
        value=summary.value,
        intermediate_values=dict(enumerate(summary.step_values)),
        user_attrs=trial.user_attrs,
    )
    template.datetime_start = datetime.fromtimestamp(summary.began)  # Optuna's times are local, and name no zone.
    template.datetime_complete = datetime.fromtimestamp(summary.ended)
    return template


class _JournalInMemory(BaseJournalBackend):
    """A journal for Optuna to work on, which keeps track of the records that no file has yet."""

    def __init__(self) -> None:
        self.records: list[_Record] = []
        self.unwritten: list[_Record] = []

    def read_logs(self, log_number_from: int) -> list[_Record]:
        return self.records[log_number_from:]

    def append_logs(self, logs: list[_Record]) -> None:
        self.records += logs
        self.unwritten += logs


class BulkTrials(Trials):
    """The trials of a journal file, many at a time.

    Optuna would hold every trial in memory, and sync the file after each. So Optuna's `storage` is shown only the
    records about studies, and this class reads and writes those about trials.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = JournalFileBackend(str(path))
        self._known_size = 0  # of the file, in bytes
        self._study_journal = _JournalInMemory()
        self._trial_lines = sqlite3.connect("")  # Without a name, SQLite uses a temporary file.
        self._trial_lines.execute("CREATE TABLE trials (study_id, line)")
        self._trial_lines.execute("CREATE INDEX by_study ON trials (study_id)")

        with path.open("rb") as file:
            for line in file:
                self._known_size += len(line)
                record = json.loads(line)
                if record["op_code"] < _CREATE_TRIAL:
                    self._study_journal.records.append(record)
                elif record["op_code"] == _CREATE_TRIAL:
                    self._trial_lines.execute("INSERT INTO trials VALUES (?, ?)", [record["study_id"], line])
        super().__init__(JournalStorage(self._study_journal))

    def existing(self, study_id: int) -> Iterator[TrialIdentity | None]:
        """Yield the study's trials as of when the file was opened."""
        for (line,) in self._trial_lines.execute("SELECT line FROM trials WHERE study_id = ?", [study_id]):
            yield _from_record(json.loads(line))

    def add(self, trials: list[NewTrial]) -> None:
        """Append the trials to the file, after the changes to studies that it still lacks."""
        if self._path.stat().st_size != self._known_size:
            # A study that someone else has added shifts the ids of ours. The next try reads the file anew.
            raise RunError(f"another program is writing to {self._path.name}")
        records = self._study_journal.unwritten + [_to_record(trial) for trial in trials]
        if records:
            self._file.append_logs(records)
            self._study_journal.unwritten = []
            self._known_size = self._path.stat().st_size

    def flush(self) -> None:
        self.add([])


def _to_record(trial: NewTrial) -> _Record:
    """Return the record that Optuna would write for this trial."""
    summary = trial.summary
    axes = trial.axes
    return {
        "op_code": _CREATE_TRIAL,
        "worker_id": _WORKER_ID,
        "study_id": trial.study_id,
        "state": _PRUNED if summary.identity.pruned else _COMPLETE,
        "datetime_start": _time_text(summary.began),
        "datetime_complete": _time_text(summary.ended),
        "value": summary.value,
        "values": None,
        "distributions": {name: axes[name].as_json for name in trial.params},
        "params": {name: axes[name].distribution.to_internal_repr(value) for name, value in trial.params.items()},
        "user_attrs": trial.user_attrs,
        "system_attrs": {},
        "intermediate_values": dict(enumerate(summary.step_values)),
    }


def _time_text(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="microseconds")


def _from_record(record: _Record) -> TrialIdentity | None:
    """Return the trial that a record creates. If a user's `study.ask()` wrote it, most keys are missing."""
    params = {}
    for name, internal_value in record.get("params", {}).items():
        distribution = _json_to_distribution(record["distributions"][name])
        params[name] = distribution.to_external_repr(internal_value)
    state = TrialState(record.get("state", TrialState.RUNNING))
    return _identity_in_store(params, state, record.get("user_attrs", {}), record.get("system_attrs", {}))


def matches_public_storage() -> bool:
    """Return whether the installed Optuna writes the records that `BulkTrials` writes and expects."""
    try:
        journal = _JournalInMemory()
        trials = _write_probe(Trials(JournalStorage(journal)))
        # This has further records unless all the operations on studies have lower codes.
        records = [record for record in journal.records if record["op_code"] >= _CREATE_TRIAL]

        comparable_records = [record | {"worker_id": _WORKER_ID} for record in records]
        writes_alike = comparable_records == [_to_record(trial) for trial in trials]
        reads_alike = [_from_record(record) for record in records] == [trial.summary.identity for trial in trials]
        return writes_alike and reads_alike
    except Exception:  # The journal's format is not the one that this module knows.
        return False


def _write_probe(trials: Trials) -> list[NewTrial]:
    """Create a study, give it an attribute, a complete trial and a pruned one, and delete it. Return those trials."""
    study_id = trials.storage.create_new_study([optuna.study.StudyDirection.MINIMIZE], "check")
    trials.storage.set_study_user_attr(study_id, "note", 1)
    params = {"a": 7.0, "b": 3}
    axes = axes_of({"a": CategoricalDistribution([5.0, 7.0]), "b": IntDistribution(1, 9)})
    probes = []
    for pruned in (False, True):
        identity = TrialIdentity(number=4, params=params, point_count=2, pruned=pruned)
        summary = TrialSummary(identity, value=2.5, step_values=[3.5, 2.5], began=1e9, ended=1e9 + 0.125)
        probes.append(NewTrial(study_id, summary, params, axes))
    trials.add(probes)
    trials.storage.delete_study(study_id)
    return probes


def open_journal(path: Path, note: Callable[[str], None]) -> Trials:
    """Open or create a journal file. One that cannot be read is kept under another name, and a new one is begun."""
    Path(f"{path}.lock").unlink(missing_ok=True)  # A killed writer may have left it. Optuna would wait 30 s for it.
    if path.exists():
        _drop_torn_line(path)
        with suppress(ValueError, KeyError, TypeError):
            return _open_trials(path)
        backup = _free_backup_path(path)
        path.replace(backup)
        note(f"{path.name} is damaged, so it is rebuilt. The old file, with any trials of yours, is {backup.name}.")
    return _open_trials(path)


def _open_trials(path: Path) -> Trials:
    if matches_public_storage():
        return BulkTrials(path)
    return Trials(JournalStorage(JournalFileBackend(str(path))))


def _drop_torn_line(path: Path) -> None:
    """Cut off a last line that a killed writer left unfinished. Optuna cannot append after one."""
    with path.open("rb") as file:
        intact_size = sum(len(line) for line in file if line.endswith(b"\n"))
    os.truncate(path, intact_size)


def _free_backup_path(path: Path) -> Path:
    backup = path.with_suffix(".damaged")
    number = 1
    while backup.exists():
        number += 1
        backup = path.with_suffix(f".damaged-{number}")
    return backup
