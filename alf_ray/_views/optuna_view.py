"""Finished trials, copied into Optuna's storage for its dashboard and analysis tools."""

import hashlib
import itertools
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

import optuna
from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.storages.journal import JournalFileBackend, JournalStorage

from alf_ray._scoring.point import Request, Study
from alf_ray._search.tpe import distributions, trial_value
from alf_ray._store import history
from alf_ray._store.store import Store
from alf_ray._views.places import JOURNAL

_NAME_CHARACTERS = 512  # the width of Optuna's column


class OptunaView:
    def __init__(self, store: Store, url: str | None) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._store, self._shared = store, bool(url)
        self._studies: dict[Study, tuple[optuna.Study, set[int]]] = {}
        self._storage: optuna.storages.BaseStorage
        if url:
            timeout = {"connect_timeout": 10, "tcp_user_timeout": 20_000} if url.startswith("postgresql") else {}
            self._storage = optuna.storages.RDBStorage(url, {"pool_pre_ping": True, "connect_args": timeout})
        else:
            self._storage = _journal(store.folder / JOURNAL)

    def add(self, request: Request) -> None:
        """Add the request's trial, if it is over and not there yet."""
        store, study = self._store, request.study
        if study not in self._studies:
            self._studies[study] = self._open(study)
        loaded, present = self._studies[study]
        if request.trial in present or not store.over(request):
            return
        points, strategy = list(store.log.load(store.log.trials[study][request.name])), store.strategy(study)
        params = self._params(points[0].request)
        # Optuna refuses a list of choices that grows, so listed values go in as ranges of one value.
        space: dict[str, BaseDistribution] = {key: FloatDistribution(value, value) for key, value in params.items()}
        loaded.add_trial(
            optuna.trial.create_trial(
                params=params,
                distributions=distributions(strategy) if strategy.sampled() else space,
                value=trial_value(points, store.context(study), store.reference(study.instance)),
                user_attrs={"trial": request.trial, "points": len(points)},
            )
        )
        present.add(request.trial)

    def settle(self, study: Study) -> None:
        """Bring a study level. On a shared storage, a copy of the folder may have been at it meanwhile."""
        if self._shared:
            self._studies.pop(study, None)
        for steps in self._store.log.trials[study].values():
            self.add(steps[0].request)

    def _open(self, study: Study) -> tuple[optuna.Study, set[int]]:
        """Optuna's study and its trials' numbers. It cannot change or drop a trial, so a wrong one starts it over."""
        store, name = self._store, self._name(study)
        names = itertools.chain([name], (f"{name[: _NAME_CHARACTERS - 12]} (copy {n})" for n in itertools.count(2)))
        for name in names:
            loaded = optuna.create_study(storage=self._storage, study_name=name, load_if_exists=True)
            if not self._shared or history.has_passed(store, loaded.user_attrs.get("mark")):
                break
        stamp = repr((store.strategy(study).steps(), store.reference(study.instance), *store.corrections(study)))
        ours = {steps[0].request.trial: self._params(steps[0].request) for steps in store.log.trials[study].values()}
        trials = loaded.get_trials(deepcopy=False)
        theirs = [(trial.user_attrs["trial"], trial.params) for trial in trials if "trial" in trial.user_attrs]
        present = {number for number, _ in theirs}
        strays = len(present) < len(theirs) or any(ours.get(number) != params for number, params in theirs)
        if strays or loaded.user_attrs.get("stamp", stamp) != stamp:
            optuna.delete_study(study_name=name, storage=self._storage)
            loaded, present = optuna.create_study(storage=self._storage, study_name=name), set()
        for key, value in ({"stamp": stamp} | ({"mark": history.mark(store)} if self._shared else {})).items():
            if loaded.user_attrs.get(key) != value:
                loaded.set_user_attr(key, value)
        return loaded, present

    def _params(self, request: Request) -> dict[str, float]:
        """A strategy that makes its own choice has one trial, without parameters: these are its notes on a point."""
        return {} if self._store.strategy(request.study).recommends else request.params

    def _name(self, study: Study) -> str:
        prefix = f"{self._store.settings.name} ({self._store.manifest.id[:8]})"
        name = "/".join([prefix, *(quote(str(part), safe=" ") for part in study)])
        if len(name) < _NAME_CHARACTERS:
            return name
        with suppress(KeyError):  # format 1's first writer cut such names, which merged their studies
            optuna.delete_study(study_name=name[:_NAME_CHARACTERS], storage=self._storage)
        # Each part has about 150 characters at most, so without the encoding all fit. The hash keeps names distinct.
        parts = [prefix, *(str(part).replace("/", "_") for part in study)]
        return "/".join([*parts, hashlib.sha256(name.encode()).hexdigest()[:8]])


def _journal(path: Path) -> JournalStorage:
    Path(f"{path}.lock").unlink(missing_ok=True)  # a killed writer's, which Optuna would wait 30 s for
    if path.exists():
        with path.open("r+b") as file:  # Optuna cannot append after a torn line
            file.truncate(file.read().rfind(b"\n") + 1)
        with suppress(ValueError, KeyError):
            return JournalStorage(JournalFileBackend(str(path)))
        path.replace(path.with_suffix(".damaged"))
    return JournalStorage(JournalFileBackend(str(path)))
