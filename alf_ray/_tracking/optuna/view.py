"""Finished trials, copied into Optuna's storage for its dashboard and analysis tools."""

import hashlib
import itertools
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from importlib.util import find_spec
from urllib.parse import quote

import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution

from alf_ray._errors import RunError
from alf_ray._samplers.point import Params, Study
from alf_ray._store import history
from alf_ray._store.store import Store
from alf_ray._strategies.picks import picked
from alf_ray._study.optimizer import distributions, trial_value
from alf_ray._text import some
from alf_ray._tracking.feed import Seen
from alf_ray._tracking.optuna.trials import Trial, Trials, open_journal
from alf_ray._tracking.places import JOURNAL
from alf_ray._tracking.summaries import Summaries, point_is_trial

_NAME_CHARACTERS = 512  # the width of Optuna's column
_OWN_ATTRIBUTES = {"stamp", "mark"}
_SUCCESSOR = "alf_ray.continued_in"  # on a study that is no longer written to: the name of the one that is
_Offer = tuple[Study, int, Params, Callable[[], float], int]  # a trial's number and params, its value, its points


class OptunaView:
    """Optuna cannot change or drop a trial, so a study with a wrong one starts over.

    The old study is deleted only if all that it holds is known to be ours. Otherwise it stays as it is, with the
    ids that a dashboard's notes refer to, and the new one takes another name.
    """

    def __init__(self, store: Store, url: str | None, say: Callable[..., None]) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._store, self._shared, self._alive = store, bool(url), partial(say, alive=True)
        self._say = say
        self._outdated: set[int] = set()  # the studies whose values no longer hold. They get no more trials
        if url:
            timeout = {"connect_timeout": 10, "tcp_user_timeout": 20_000} if url.startswith("postgresql") else {}
            if url.startswith("postgresql+psycopg:") and not find_spec("psycopg"):
                raise RunError("PostgreSQL needs the extra `cluster`: pip install 'alf-ray[cluster]'")
            self._trials = Trials(
                optuna.storages.RDBStorage(url, {"pool_pre_ping": True, "connect_args": timeout}), self._alive
            )
        else:
            self._trials = open_journal(store.folder / JOURNAL, lambda note: say(note=note))
        self._storage, self._ids = self._trials.storage, dict[Study, int]()
        self._index = sqlite3.connect("")  # on disk: the trials that Optuna has, and whether the store has them too
        self._index.execute("CREATE TABLE trials (study, number, params, ours, PRIMARY KEY (study, number, params))")

    def add(self, points: list[Seen], live: bool) -> None:
        """The next of the store's points."""
        store = self._store

        def value(seen: Seen) -> float:
            study = seen.entry.request.study
            return trial_value([seen.point], store.context(study), store.reference(study.instance))

        own = (
            (seen.entry.request, seen) for seen in points if point_is_trial(store.strategy(seen.entry.request.study))
        )
        self._offer((request.study, request.trial, request.params, partial(value, seen), 1) for request, seen in own)

    def conclude(self, summaries: Summaries) -> bool:
        """Returns whether the points must pass again. On a shared storage, a copy may have been at it meanwhile."""
        if self._shared:
            self._store.log.count()
            self._ids.clear()
            self._outdated.clear()
            self._index.execute("DELETE FROM trials")
        return self._shared

    def settle(self, summaries: Summaries) -> bool:
        """Once all points have passed. Returns whether they must pass again."""
        for summary in summaries.read():
            if (study := summary.study) and summary.trials:
                self._offer(
                    (study, n, params, partial(float, value), size) for n, params, value, size in summary.trials
                )
        strays = {id for (id,) in self._index.execute("SELECT DISTINCT study FROM trials WHERE ours != 1")}
        wrong = {study: id for study, id in self._ids.items() if id in strays or id in self._outdated}
        kept = []
        for study, id in wrong.items():
            if id in strays or self._has_additions(id):  # a stray may be a user's trial with our attributes
                kept.append(self._leave(study, id))
            else:
                self._storage.delete_study(id)
            self._index.execute("DELETE FROM trials WHERE study = ?", [id])
            self._outdated.discard(id)
            del self._ids[study]
        self._trials.add([])
        if kept:
            self._say(
                note="Optuna cannot change a trial, so outdated studies are written anew. Those that may hold trials, "
                f"attributes or notes of yours are kept with their old values, and go on as: {some(kept)}."
            )
        return bool(wrong)

    def _has_additions(self, id: int) -> bool:
        """Return whether the study holds a trial or an attribute of a kind that alf-ray does not write."""
        attributes = self._storage.get_study_user_attrs(id).keys() - _OWN_ATTRIBUTES
        if attributes or self._storage.get_study_system_attrs(id):
            return True
        return any(trial.number is None for trial in self._trials.existing(id))

    def _leave(self, study: Study, id: int) -> str:
        """Stop writing to an Optuna study, and return the name of its successor."""
        successor = next(name for name in self._names(study) if self._find(name) != id and self._is_usable(name))
        self._storage.set_study_user_attr(id, _SUCCESSOR, successor)
        return successor

    def _offer(self, offers: Iterable[_Offer]) -> None:
        new = []
        for study, number, params, value, points in offers:
            key = self._ids[study] if study in self._ids else self._open(study), number, _text(params)
            where = "WHERE study = ? AND number = ? AND params = ?"
            present = self._index.execute(f"UPDATE trials SET ours = ours | 1 {where}", key).rowcount
            if not present and key[0] not in self._outdated:
                self._index.execute("INSERT INTO trials VALUES (?, ?, ?, 1)", key)
                strategy = self._store.strategy(study)
                space = distributions(strategy) if picked(strategy) else {k: _only(v) for k, v in params.items()}
                new.append(Trial(key[0], params, space, value(), {"trial": number, "points": points}))
        self._trials.add(new)
        self._alive()

    def _open(self, study: Study) -> int:
        store = self._store
        name = next(filter(self._is_usable, self._names(study)))
        id = self._find(name)
        if id is None:
            id = self._storage.create_new_study([optuna.study.StudyDirection.MINIMIZE], name)
        notes = self._storage.get_study_user_attrs(id)
        stamp = repr((store.strategy(study).steps(), store.reference(study.instance), *store.corrections(study)))
        if notes.get("stamp", stamp) != stamp:
            self._outdated.add(id)
        elif "stamp" not in notes:
            self._storage.set_study_user_attr(id, "stamp", stamp)
        if self._shared and notes.get("mark") != history.mark(store):
            self._storage.set_study_user_attr(id, "mark", history.mark(store))
        numbered = (trial for trial in self._trials.existing(id) if trial.number is not None)
        theirs = ((id, trial.number, _text(trial.params)) for trial in numbered)
        # A trial that is there twice gets a flag that makes it a stray.
        self._index.executemany(
            "INSERT INTO trials VALUES (?, ?, ?, 0) ON CONFLICT (study, number, params) DO UPDATE SET ours = 2", theirs
        )
        self._ids[study] = id
        self._alive()
        return id

    def _find(self, name: str) -> int | None:
        with suppress(KeyError):
            return self._storage.get_study_id_from_name(name)
        return None

    def _is_usable(self, name: str) -> bool:
        """Return whether the name is free, or that of a study which this folder may go on with."""
        id = self._find(name)
        if id is None:
            return True
        notes = self._storage.get_study_user_attrs(id)
        return _SUCCESSOR not in notes and (not self._shared or history.has_passed(self._store, notes.get("mark")))

    def _names(self, study: Study) -> Iterator[str]:
        name = self._name(study)
        yield name
        for number in itertools.count(2):
            yield f"{name[: _NAME_CHARACTERS - 12]} (copy {number})"

    def _name(self, study: Study) -> str:
        prefix = f"{self._store.settings.name} ({self._store.manifest.id[:8]})"
        name = "/".join([prefix, *(quote(str(part), safe=" ") for part in study)])
        if len(name) < _NAME_CHARACTERS:
            return name
        merged = self._find(name[:_NAME_CHARACTERS])  # format 1's first writer cut such names
        if merged is not None and not self._has_additions(merged):
            self._storage.delete_study(merged)
        # Each part has about 150 characters at most, so without the encoding all fit. The hash keeps names distinct.
        parts = [prefix, *(str(part).replace("/", "_") for part in study)]
        return "/".join([*parts, hashlib.sha256(name.encode()).hexdigest()[:8]])


@lru_cache(maxsize=4096)
def _only(value: float | str) -> BaseDistribution:
    """Optuna refuses a list of choices that grows, so listed values go in as ranges of one value."""
    return CategoricalDistribution([value]) if isinstance(value, str) else FloatDistribution(value, value)


def _text(params: Params) -> str:
    return repr(sorted((key, value if isinstance(value, str) else float(value)) for key, value in params.items()))
