"""A store's points, scored against the best optimum known."""

import math
from dataclasses import dataclass, replace
from typing import Any

from alf_ray._analysis.progress import StudyProgress, study_progress
from alf_ray._errors import InputError
from alf_ray._samplers.point import Request, Study
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._samplers.score import Score, Target, rank, score
from alf_ray._store.log import Entry
from alf_ray._store.store import Store
from alf_ray._study.trial import UNTRIED


@dataclass(frozen=True, slots=True)
class Scored:
    entry: Entry
    score: Score

    @property
    def request(self) -> Request:
        return self.entry.request


class Results:
    """A snapshot: call `update` after the store has grown."""

    def __init__(self, store: Store, epsilon: float | None = None) -> None:
        if epsilon is not None and not 0 <= epsilon < math.inf:
            raise InputError(f"epsilon should be 0 or more, not {epsilon}")
        self.store = store
        self.epsilon = store.settings.epsilon if epsilon is None else epsilon
        self._scores: dict[tuple[Study, Target, int], list[Scored]] = {}
        self._progress: dict[Study, StudyProgress] = {}
        self._recommended: dict[Study, Request | None] = {}
        self.update()

    def update(self) -> None:
        store, log = self.store, self.store.log
        self.studies = store.studies()
        self._progress.clear()
        self._recommended.clear()
        self.derived: dict[str, Any] = {}  # what others have worked out from this snapshot
        self.targets: dict[str, Target] = {}
        self.search_targets: dict[str, Target] = {}  # at the experiment's own ε, and unmoved by fresh reads
        self._by_instance: dict[str, list[Study]] = {name: [] for name in store.instances}
        for study in self.studies:
            self._by_instance[study.instance].append(study)
        self.in_sweeps = all(store.abilities(study).sweeps for study in self.studies)
        mixed = not self.in_sweeps and any(store.abilities(study).sweeps for study in self.studies)
        for name, own in self._by_instance.items():
            searched = [entry for study in own for steps in log.trials[study].values() for entry in steps]
            self.search_targets[name] = raised(store.reference(name), searched)
            fresh = [entry for study in own for entry in log.fresh[study].values()]
            self.targets[name] = replace(
                raised(self.search_targets[name], fresh), epsilon=self.epsilon, in_seconds=mixed
            )

    def beaten(self, name: str) -> bool:
        return self.targets[name].optimum != self.store.instances[name].optimum

    def source(self, name: str) -> str:
        return "best-found" if self.beaten(name) else self.store.instances[name].optimum_source

    def of(self, instance: str) -> list[Study]:
        return self._by_instance[instance]

    def repeat_text(self, study: Study) -> str:
        """To follow the strategy's name, where it has several repeats."""
        return f", repeat {study.repeat}" if study.repeat or self.store.strategy(study).repeats > 1 else ""

    def progress(self, study: Study) -> StudyProgress:
        if study not in self._progress:
            self._progress[study] = study_progress(self.store, study)
        return self._progress[study]

    def remaining(self, study: Study) -> int:
        """An upper bound on the points that the study's search still needs."""
        return self.progress(study).remaining if self.store.active(study) else 0

    def points(self, study: Study, target: Target | None = None) -> list[Scored]:
        """By trial and step, which is also the order in which costs are counted."""
        log, target = self.store.log, target or self.targets[study.instance]
        key = (study, target, sum(map(len, log.trials[study].values())))
        if key not in self._scores:
            entries = log.entries(study)
            self._scores[key] = [
                Scored(entry, score(point.reads, entry.request.setting.sweeps, target))
                for entry, point in zip(entries, log.load(entries), strict=True)
            ]
        return self._scores[key]

    def rivals(self, study: Study) -> list[Scored]:
        """The points that could be the best setting: all but probes."""
        return [point for point in self.points(study) if not point.request.spec.is_probe]

    def score(self, entry: Entry, target: Target | None = None) -> Scored:
        target, reads = target or self.targets[entry.request.study.instance], self.store.log.point(entry).reads
        return Scored(entry, score(reads, entry.request.setting.sweeps, target))

    def best(self, points: list[Scored]) -> Scored | None:
        """Of one instance's points, probes aside."""
        rivals = (point for point in points if not point.request.spec.is_probe)
        return min(rivals, key=lambda p: rank(p.score, self.targets[p.request.study.instance].sign), default=None)

    def recommendation(self, study: Study) -> Request | None:
        """The strategy's own, or else its point of lowest TTε: at the stored ε, whatever fresh reads say."""
        if study not in self._recommended:
            self._recommended[study] = self._recommendation(study)
        return self._recommended[study]

    def recommended(self, study: Study) -> Entry | None:
        """The search's own point at that setting, if it has one."""
        request = self.recommendation(study)
        steps = self.store.log.trials[study].get(request.name, []) if request else []
        return next((entry for entry in steps if entry.request is request), None)

    def _recommendation(self, study: Study) -> Request | None:
        chosen = self.progress(study).recommends
        if isinstance(chosen, PointSpec):
            return Request(study, UNTRIED, 0, 0, {}, chosen, 0, method=self.store.strategy(study).version())
        if chosen:
            return next(
                entry.request for entry in self.store.log.trials[study][chosen[0]] if entry.request.step == chosen[1]
            )
        best = self.best(self.points(study, self.search_targets[study.instance]))
        return best.request if best else None


def raised(target: Target, entries: list[Entry]) -> Target:
    """The target, moved to the best value that any read met if that beats it."""
    best = min((target.sign * e.best_value for e in entries if e.best_value is not None), default=math.inf)
    if best >= target.sign * target.optimum - target.rounding:
        return target
    return replace(target, optimum=0.0 if abs(best) <= target.rounding else target.sign * best)
