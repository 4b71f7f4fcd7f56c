"""Finished trials, copied into Optuna's storage for its dashboard and analysis tools."""

from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

import optuna
from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.storages.journal import JournalFileBackend, JournalStorage

from alf_ray._search.point import Point, Study
from alf_ray._search.score import Target
from alf_ray._search.strategy import Context, Strategy
from alf_ray._search.tpe import distributions, trial_value

JOURNAL = "optuna.journal"


class OptunaView:
    """The caller must be the only writer. It adds a trial once `has` has said no."""

    def __init__(self, folder: Path, url: str | None, prefix: str) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._prefix = prefix
        self._studies: dict[Study, tuple[optuna.Study, set[int]]] = {}
        self._storage: optuna.storages.BaseStorage
        if url:
            timeout = {"connect_timeout": 10, "tcp_user_timeout": 20_000} if url.startswith("postgresql") else {}
            self._storage = optuna.storages.RDBStorage(url, {"pool_pre_ping": True, "connect_args": timeout})
        else:
            self._storage = _journal(folder / JOURNAL)

    def has(self, study: Study, trial: int, stamp: str) -> bool:
        """`stamp` stands for what trials' values depend on. Optuna cannot change a value, so a new one starts over."""
        if study not in self._studies:
            name = "/".join([self._prefix, *(quote(str(part), safe=" ") for part in study)])
            loaded = optuna.create_study(storage=self._storage, study_name=name[:512], load_if_exists=True)
            if loaded.user_attrs.get("stamp", stamp) != stamp:
                optuna.delete_study(study_name=loaded.study_name, storage=self._storage)
                loaded = optuna.create_study(storage=self._storage, study_name=loaded.study_name)
            if "stamp" not in loaded.user_attrs:
                loaded.set_user_attr("stamp", stamp)
            present = {trial.user_attrs.get("trial", -1) for trial in loaded.get_trials(deepcopy=False)}
            self._studies[study] = loaded, present
        return trial in self._studies[study][1]

    def add(self, strategy: Strategy, history: list[Point], context: Context, target: Target) -> None:
        first = history[0].request
        # Optuna refuses a list of choices that grows, so listed values go in as ranges of one value.
        space: dict[str, BaseDistribution] = {k: FloatDistribution(v, v) for k, v in first.params.items()}
        study, present = self._studies[first.study]
        study.add_trial(
            optuna.trial.create_trial(
                params=first.params,
                distributions=distributions(strategy) if strategy.sampled() else space,
                value=trial_value(history, context, target),
                user_attrs={"trial": first.trial, "points": len(history)},
            )
        )
        present.add(first.trial)


def _journal(path: Path) -> JournalStorage:
    Path(f"{path}.lock").unlink(missing_ok=True)  # a killed writer's, which Optuna would wait 30 s for
    if path.exists():
        with path.open("r+b") as file:  # Optuna cannot append after a torn line
            file.truncate(file.read().rfind(b"\n") + 1)
        with suppress(ValueError, KeyError):
            return JournalStorage(JournalFileBackend(str(path)))
        path.replace(path.with_suffix(".damaged"))
    return JournalStorage(JournalFileBackend(str(path)))
