"""The Optuna view: the stages in which the writer makes Optuna's studies match the store.

Optuna cannot change or drop a trial, so a study that has a wrong one is written anew. The old study is deleted only if
all that it holds is known to be alf-ray's. Otherwise it stays as it is, with the ids that a dashboard's notes refer to,
and the new study takes another name.

The storage is the folder's own journal file, unless the configuration gives a database. Copies of the folder may share
that database, so a study there bears a mark of the folder that wrote to it last. `_store/history.py` explains marks.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, partial
from importlib.util import find_spec
from typing import NamedTuple

import optuna

from alf_ray._analysis.former_values import FormerValues, implied_params
from alf_ray._errors import RunError
from alf_ray._samplers.point import Params, Study
from alf_ray._store import history
from alf_ray._store.store import Store
from alf_ray._strategies.pruners import has_rungs_of_reads
from alf_ray._study.distributions import SearchSpace, search_space
from alf_ray._study.values import relative_violations
from alf_ray._text import first_few
from alf_ray._tracking import tags
from alf_ray._tracking.channel import Channel
from alf_ray._tracking.feed import StreamedPoint
from alf_ray._tracking.optuna import study_names
from alf_ray._tracking.optuna.trial_index import TrialIndex, trial_row
from alf_ray._tracking.optuna.trials import Axis, NewTrial, Trials, axes_of, open_journal
from alf_ray._tracking.places import JOURNAL
from alf_ray._tracking.summaries import SummaryFiles
from alf_ray._tracking.summarise import has_one_point_per_trial
from alf_ray._tracking.trial_summary import TrialIdentity, TrialSummary, summarise_trial, trial_identity

# The user attributes that alf-ray gives a study.
_STAMP = "stamp"  # all that the values and distributions of its trials depend on, such as f* and ε
_MARK = "mark"
_SUCCESSOR = "alf_ray.continued_in"  # on a study that is no longer written to: the name of the one that is

_POSTGRESQL_TIMEOUTS = {"connect_timeout": 10, "tcp_user_timeout": 20_000}  # in seconds, and in milliseconds


class _StoredTrial(NamedTuple):
    """A finished trial of the store, which Optuna may or may not have yet."""

    study: Study
    identity: TrialIdentity
    summarise: Callable[[], TrialSummary]  # It is called only if Optuna lacks the trial.


class _OpenStudy(NamedTuple):
    study_id: int  # in Optuna's storage
    axes: dict[str, Axis]
    implied: Params


class OptunaView:
    """A `View`. It opens each of Optuna's studies when the first trial for it arrives."""

    def __init__(
        self, store: Store, url: str | None, former_values: Mapping[str, FormerValues], channel: Channel
    ) -> None:
        """`former_values` has those of each study that has any, by the study's key."""
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._store = store
        self._former_values = former_values
        self._channel = channel
        self._is_shared = bool(url)
        if url:
            self._trials = Trials(_open_database(url), channel.heartbeat)
        else:
            self._trials = open_journal(store.folder / JOURNAL, channel.note)
        self._storage = self._trials.storage
        self._index = TrialIndex()
        self._open_studies: dict[Study, _OpenStudy] = {}
        self._outdated_ids: set[int] = set()  # of those whose stamps no longer hold. They get no more trials.

    def add(self, points: list[StreamedPoint], live: bool) -> None:
        """Add the points that are a whole trial each. Longer trials come with the summaries."""
        whole = [point for point in points if has_one_point_per_trial(self._store.strategy(point.entry.request.study))]
        failed = [
            point.point for point in whole if point.score.success_probability == 0 and point.score.feasibility < 1
        ]
        violations = cache(partial(relative_violations, failed))  # They are needed only if Optuna lacks a trial.

        def summarise(point: StreamedPoint) -> TrialSummary:
            return summarise_trial(self._store, [point.entry], [point.point], violations())

        trials = []
        for point in whole:
            request = point.entry.request
            trials.append(_StoredTrial(request.study, trial_identity([request]), partial(summarise, point)))
        self._add_missing(trials)

    def conclude(self, summaries: SummaryFiles) -> bool:
        """Start over if the storage is shared, since a copy of the folder may have written to it meanwhile."""
        if not self._is_shared:
            return False
        self._open_studies.clear()
        self._store.log.file.refresh()
        self._outdated_ids.clear()
        self._index.clear()
        return True

    def settle(self, summaries: SummaryFiles) -> bool:
        """Add the trials of several points, and give up the studies that are wrong. Return whether there were any."""
        for summary in summaries.read():
            if summary.study and summary.trials:
                self._add_missing(_already_summarised(summary.study, trial) for trial in summary.trials)
        return self._give_up_wrong_studies()

    def _add_missing(self, trials: Iterable[_StoredTrial]) -> None:
        """Note that the store has these trials, and add those that Optuna lacks."""
        new_trials = []
        for trial in trials:
            if trial.study not in self._open_studies:
                self._open_study(trial.study)
            study_id, axes, implied = self._open_studies[trial.study]
            row = trial_row(study_id, trial.identity, implied)
            is_in_optuna = self._index.confirm(row)
            if is_in_optuna or study_id in self._outdated_ids:
                continue
            self._index.add_new(row)
            # An axis that came later and has no implied value, such as `hot`, stays absent from this trial.
            known_params = implied | trial.identity.params
            params = {key: known_params[key] for key in axes if key in known_params}
            new_trials.append(NewTrial(study_id, trial.summarise(), params, axes))
        self._trials.add(new_trials)
        self._channel.heartbeat()

    def _open_study(self, study: Study) -> None:
        """Find or create the study in Optuna's storage, check its stamp, and index the trials that it has."""
        name = next(name for name in self._possible_names(study) if self._is_usable(name))
        study_id = self._find_study(name)
        if study_id is None:
            study_id = self._storage.create_new_study([optuna.study.StudyDirection.MINIMIZE], name)

        attributes = self._storage.get_study_user_attrs(study_id)
        space = search_space(self._store.strategy(study), self._former_values.get(tags.study_key(study)))
        stamp = self._stamp_of(study, space)
        if _STAMP not in attributes:
            self._storage.set_study_user_attr(study_id, _STAMP, stamp)
        elif attributes[_STAMP] != stamp:
            self._outdated_ids.add(study_id)
        if self._is_shared and attributes.get(_MARK) != history.current_mark(self._store):
            self._storage.set_study_user_attr(study_id, _MARK, history.current_mark(self._store))

        implied = implied_params(self._store, study)
        ours = (trial for trial in self._trials.existing(study_id) if trial is not None)
        self._index.add_existing(trial_row(study_id, trial, implied) for trial in ours)
        self._open_studies[study] = _OpenStudy(study_id, axes_of(space), implied)
        self._channel.heartbeat()

    def _stamp_of(self, study: Study, space: SearchSpace) -> str:
        """Return a hash of all that a trial's values and distributions depend on, besides its points."""
        has_rungs = has_rungs_of_reads(self._store.strategy(study))
        target = self._store.initial_target(study.instance)
        return tags.hash_values(sorted(space.items()), has_rungs, target, *self._store.score_corrections(study))

    def _give_up_wrong_studies(self) -> bool:
        """Delete or retire each study that is outdated or has a stray trial. Return whether there were any.

        A stray is a trial that looks like alf-ray's, but is a duplicate or is not in the store. It may still be a
        user's trial with copied attributes, so its study is never deleted.
        """
        ids_with_strays = self._index.studies_with_strays()
        wrong_ids = ids_with_strays | self._outdated_ids | self._index.studies_with_changed_trials()
        wrong_studies = [study for study, opened in self._open_studies.items() if opened.study_id in wrong_ids]
        successors = []
        for study in wrong_studies:
            study_id = self._open_studies.pop(study).study_id
            if study_id in ids_with_strays or self._has_user_additions(study_id):
                successors.append(self._retire(study, study_id))
            else:
                self._storage.delete_study(study_id)
            self._index.forget_study(study_id)
            self._outdated_ids.discard(study_id)
        self._trials.flush()

        if successors:
            self._channel.note(
                "Optuna cannot change a trial, so outdated studies are written anew. Those that may hold trials, "
                f"attributes or notes of yours are kept with their old values, and go on as: {first_few(successors)}."
            )
        return bool(wrong_studies)

    def _has_user_additions(self, study_id: int) -> bool:
        """Return whether the study holds a trial or an attribute of a kind that alf-ray does not write."""
        other_attributes = self._storage.get_study_user_attrs(study_id).keys() - {_STAMP, _MARK}
        if other_attributes or self._storage.get_study_system_attrs(study_id):
            return True
        return any(trial is None for trial in self._trials.existing(study_id))

    def _retire(self, study: Study, study_id: int) -> str:
        """Mark an Optuna study as no longer written to, and return the name of its successor."""
        other_names = (name for name in self._possible_names(study) if self._find_study(name) != study_id)
        successor = next(name for name in other_names if self._is_usable(name))
        self._storage.set_study_user_attr(study_id, _SUCCESSOR, successor)
        return successor

    def _find_study(self, name: str) -> int | None:
        try:
            return self._storage.get_study_id_from_name(name)
        except KeyError:
            return None

    def _is_usable(self, name: str) -> bool:
        """Return whether the name is free, or that of a study which this folder may go on with."""
        study_id = self._find_study(name)
        if study_id is None:
            return True
        attributes = self._storage.get_study_user_attrs(study_id)
        if _SUCCESSOR in attributes:
            return False
        return not self._is_shared or history.has_passed(self._store, attributes.get(_MARK))

    def _possible_names(self, study: Study) -> Iterator[str]:
        """Return the names that the study may have, in order of preference."""
        name = study_names.full_name(self._store, study)
        if len(name) >= study_names.MAX_NAME_CHARACTERS:
            self._delete_study_with_cut_name(name)
            name = study_names.compact_name(self._store, study)
        return study_names.name_and_copies(name)

    def _delete_study_with_cut_name(self, full_name: str) -> None:
        """Delete what the first writer of store format 1 left. It cut long names short, and so merged their studies."""
        study_id = self._find_study(full_name[: study_names.MAX_NAME_CHARACTERS])
        if study_id is not None and not self._has_user_additions(study_id):
            self._storage.delete_study(study_id)


def _open_database(url: str) -> optuna.storages.RDBStorage:
    """Connect to Optuna's storage in a database, with timeouts so that a lost server cannot hang the writer."""
    if url.startswith("postgresql+psycopg:") and not find_spec("psycopg"):
        raise RunError("PostgreSQL needs the extra `cluster`: pip install 'alf-ray[cluster]'")
    timeouts = _POSTGRESQL_TIMEOUTS if url.startswith("postgresql") else {}
    return optuna.storages.RDBStorage(url, engine_kwargs={"pool_pre_ping": True, "connect_args": timeouts})


def _already_summarised(study: Study, summary: TrialSummary) -> _StoredTrial:
    return _StoredTrial(study, summary.identity, summarise=lambda: summary)
