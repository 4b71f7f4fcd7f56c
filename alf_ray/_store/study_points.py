"""One study's part of the log, in the form that its search reads it."""

from collections.abc import Iterable, Mapping, Sequence

from alf_ray._samplers.point import Point, Request, Study
from alf_ray._store.log import Entry, Log


class StudyPoints:
    """The `StoredPoints` of a study. It also sees the points that are appended later."""

    def __init__(self, log: Log, study: Study) -> None:
        self._log = log
        self._study = study

    @property
    def _trials(self) -> dict[str, list[Entry]]:
        return self._log.of(self._study).trials

    def first_requests(self) -> Mapping[str, Request]:
        requests = {}
        for failure in self._log.of(self._study).failures.values():
            if not failure.request.fresh:
                requests[failure.request.trial_name] = failure.request
        for name, steps in self._trials.items():
            requests[name] = steps[0].request
        return requests

    def requests(self, trial_name: str) -> list[Request]:
        return [entry.request for entry in self._trials.get(trial_name, ())]

    def load(self, trial_name: str, steps: Iterable[int]) -> list[Point]:
        wanted = set(steps)
        return list(self._log.load(entry for entry in self._trials[trial_name] if entry.request.step in wanted))

    def mark_as_pruned(self, trial_names: Sequence[str]) -> None:
        last_entries = [self._trials[name][-1] for name in trial_names if name in self._trials]
        self._log.mark_as_pruned(entry for entry in last_entries if not entry.request.pruned)
