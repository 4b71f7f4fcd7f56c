"""Reading and adding Optuna's trials: through its storage's methods, or in bulk on the folder's journal."""

import json
import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import optuna
from optuna.distributions import BaseDistribution, distribution_to_json, json_to_distribution
from optuna.storages import BaseStorage
from optuna.storages.journal import BaseJournalBackend, JournalFileBackend, JournalStorage
from optuna.trial import TrialState

from alf_ray._errors import RunError
from alf_ray._samplers.point import Params

_CREATE_TRIAL, _COMPLETE = 4, 1  # the journal's numbers for them. Those below 4 concern studies
_written, _read = lru_cache(maxsize=4096)(distribution_to_json), lru_cache(maxsize=4096)(json_to_distribution)


class Trial(NamedTuple):
    study: int
    params: Params
    distributions: dict[str, BaseDistribution]
    value: float
    notes: dict[str, int]


class Found(NamedTuple):
    """A trial in Optuna's storage."""

    number: int | None  # the store's number for it, or None if the trial is not as alf-ray writes one
    params: Params


def _found(notes: dict[str, Any], params: Params, complete: bool, has_more: bool) -> Found:
    numbered = notes.keys() == {"trial", "points"} and isinstance(notes["trial"], int)
    return Found(notes["trial"] if numbered and complete and not has_more else None, params)


class Trials:
    def __init__(self, storage: BaseStorage, alive: Callable[[], None] = lambda: None) -> None:
        self.storage, self._alive = storage, alive

    def existing(self, study: int) -> Iterator[Found]:
        for trial in self.storage.get_all_trials(study, deepcopy=False):
            has_more = bool(trial.system_attrs or trial.intermediate_values)
            yield _found(trial.user_attrs, trial.params, trial.state == TrialState.COMPLETE, has_more)

    def add(self, trials: list[Trial]) -> None:
        for study, params, space, value, notes in trials:
            done = optuna.trial.create_trial(params=params, distributions=space, value=value, user_attrs=notes)
            self.storage.create_new_trial(study, done)
            self._alive()


class _Memory(BaseJournalBackend):
    def __init__(self) -> None:
        self.logs: list[dict[str, Any]] = []
        self.unwritten: list[dict[str, Any]] = []

    def read_logs(self, log_number_from: int) -> list[dict[str, Any]]:
        return self.logs[log_number_from:]

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        self.logs += logs
        self.unwritten += logs


class BulkTrials(Trials):
    """Optuna would hold every trial in memory, and sync the file after each. Here it sees the studies alone."""

    def __init__(self, path: Path) -> None:
        self._path, self._file, self._studies, self._size = path, JournalFileBackend(str(path)), _Memory(), 0
        self._found = sqlite3.connect("")
        self._found.executescript("CREATE TABLE trials (study, trial); CREATE INDEX by_study ON trials (study)")
        with path.open("rb") as file:
            for line in file:
                log, self._size = json.loads(line), self._size + len(line)
                if log["op_code"] < _CREATE_TRIAL:
                    self._studies.logs.append(log)
                elif log["op_code"] == _CREATE_TRIAL:
                    self._found.execute("INSERT INTO trials VALUES (?, ?)", [log["study_id"], line])
        super().__init__(JournalStorage(self._studies))

    def existing(self, study: int) -> Iterator[Found]:
        for (line,) in self._found.execute("SELECT trial FROM trials WHERE study = ?", [study]):
            yield _restored(json.loads(line))

    def add(self, trials: list[Trial]) -> None:
        """Also writes what has been done to studies."""
        if self._path.stat().st_size != self._size:  # the studies' numbers may have moved. The next try reads it anew
            raise RunError(f"another program is writing to {self._path.name}")
        now = datetime.now(UTC).isoformat(timespec="microseconds")
        if logs := [*self._studies.unwritten, *(_log(trial, now) for trial in trials)]:
            self._file.append_logs(logs)
            self._studies.unwritten, self._size = [], self._path.stat().st_size


def _log(trial: Trial, now: str) -> dict[str, Any]:
    log = {"op_code": _CREATE_TRIAL, "worker_id": "alf-ray", "study_id": trial.study, "state": _COMPLETE}
    log |= {"datetime_start": now, "datetime_complete": now, "value": trial.value, "values": None}
    log["distributions"] = {key: _written(space) for key, space in trial.distributions.items()}
    log["params"] = {key: trial.distributions[key].to_internal_repr(value) for key, value in trial.params.items()}
    return log | {"user_attrs": trial.notes, "system_attrs": {}, "intermediate_values": {}}


def _restored(log: dict[str, Any]) -> Found:
    params = {k: _read(log["distributions"][k]).to_external_repr(v) for k, v in log.get("params", {}).items()}
    has_more = bool(log.get("system_attrs") or log.get("intermediate_values"))
    return _found(log.get("user_attrs", {}), params, log.get("state") == _COMPLETE, has_more)


def checked() -> bool:
    """Whether the installed Optuna writes the lines that `BulkTrials` does, and expects."""
    try:
        public = Trials(JournalStorage(journal := _Memory()))
        study = public.storage.create_new_study([optuna.study.StudyDirection.MINIMIZE], "check")
        public.storage.set_study_user_attr(study, "note", 1)
        space = {
            "a": optuna.distributions.CategoricalDistribution([5.0, 7.0]),
            "b": optuna.distributions.IntDistribution(1, 9),
        }
        public.add([trial := Trial(study, {"a": 7.0, "b": 3}, space, 2.5, {"trial": 4, "points": 1})])
        public.storage.delete_study(study)
        [log] = [log for log in journal.logs if log["op_code"] >= _CREATE_TRIAL]
        own = {"worker_id": "alf-ray", "datetime_complete": log["datetime_start"]}
        in_utc = datetime.fromisoformat(log["datetime_start"]).tzinfo == UTC
        return in_utc and log | own == _log(trial, log["datetime_start"]) and _restored(log) == Found(4, trial.params)
    except Exception:  # of another layout
        return False


def open_journal(path: Path, note: Callable[[str], None]) -> Trials:
    def opened() -> Trials:
        return BulkTrials(path) if checked() else Trials(JournalStorage(JournalFileBackend(str(path))))

    Path(f"{path}.lock").unlink(missing_ok=True)  # a killed writer's, which Optuna would wait 30 s for
    if path.exists():
        with path.open("rb") as file:  # Optuna cannot append after a torn line
            os.truncate(path, sum(len(line) for line in file if line.endswith(b"\n")))
        with suppress(ValueError, KeyError, TypeError):
            return opened()
        kept = path.with_suffix(".damaged")
        number = 1
        while kept.exists():
            number += 1
            kept = path.with_suffix(f".damaged-{number}")
        path.replace(kept)
        note(f"{path.name} is damaged, so it is rebuilt. The old file, with any trials of yours, is {kept.name}.")
    return opened()
