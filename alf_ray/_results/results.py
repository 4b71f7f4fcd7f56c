"""A store's points, scored against the best optimum known."""

import math
from dataclasses import dataclass, replace

from alf_ray._errors import InputError
from alf_ray._search.point import Request, Study
from alf_ray._search.score import ROUNDING, Score, Target, rank, score
from alf_ray._store.log import Entry
from alf_ray._store.store import Store


@dataclass(frozen=True, slots=True)
class Scored:
    entry: Entry
    score: Score

    @property
    def request(self) -> Request:
        return self.entry.request


@dataclass(frozen=True)
class Cost:
    points: int
    sweeps: int | None  # summed over reads
    seconds: float


class Results:
    """A snapshot: call `update` after the store has grown."""

    def __init__(self, store: Store, epsilon: float | None = None) -> None:
        if epsilon is not None and not 0 <= epsilon < math.inf:
            raise InputError(f"epsilon should be 0 or more, not {epsilon}")
        self.store = store
        self.epsilon = store.settings.epsilon if epsilon is None else epsilon
        self._scores: dict[tuple[Study, Target, int], list[Scored]] = {}
        self._remaining: dict[Study, int] = {}
        self._recommended: dict[Study, Entry | None] = {}
        self.update()

    def update(self) -> None:
        store, log = self.store, self.store.log
        self.studies = store.studies()
        self._remaining.clear()
        self._recommended.clear()
        self.targets: dict[str, Target] = {}
        self._search_targets: dict[str, Target] = {}
        for name in store.instances:
            own = [study for study in self.studies if study.instance == name]
            searched = [entry for study in own for steps in log.trials[study].values() for entry in steps]
            self._search_targets[name] = _raised(store.reference(name), searched)
            fresh = [entry for study in own for entry in log.fresh[study].values()]
            self.targets[name] = replace(_raised(self._search_targets[name], fresh), epsilon=self.epsilon)

    def beaten(self, name: str) -> bool:
        return self.targets[name].optimum != self.store.instances[name].optimum

    def source(self, name: str) -> str:
        return "best-found" if self.beaten(name) else self.store.instances[name].optimum_source

    def remaining(self, study: Study) -> int:
        """An upper bound on the points that the study's search still needs."""
        if study not in self._remaining:
            self._remaining[study] = self.store.search(study).remaining if self.store.active(study) else 0
        return self._remaining[study]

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

    def score(self, entry: Entry) -> Scored:
        target, reads = self.targets[entry.request.study.instance], self.store.log.point(entry).reads
        return Scored(entry, score(reads, entry.request.setting.sweeps, target))

    def best(self, points: list[Scored]) -> Scored | None:
        """Of one instance's points."""
        return min(points, key=lambda p: rank(p.score, self.targets[p.request.study.instance].sign), default=None)

    def recommended(self, study: Study) -> Entry | None:
        """Chosen at the sweep's own ε, and without regard to any fresh read."""
        if study not in self._recommended:
            log, entries = self.store.log, self.store.log.entries(study)
            own = entries and self.store.strategy(study).recommend(
                lambda: list(log.load(entries)), self.store.context(study)
            )
            if own:
                self._recommended[study] = next(entry for entry in entries if entry.request == own.request)
            else:
                best = self.best(self.points(study, self._search_targets[study.instance]))
                self._recommended[study] = best.entry if best else None
        return self._recommended[study]

    def fresh_request(self, study: Study) -> Request | None:
        """The second measurement that the study's recommendation is due."""
        entry, reads = self.recommended(study), self.store.settings.reads_afresh()
        if entry is None or not reads:
            return None
        request = entry.request
        return replace(
            request,
            name=f"{reads} fresh reads of {request.name}, step {request.step}",
            reads=reads,
            fresh=True,
        )

    def fresh(self, study: Study) -> Scored | None:
        request = self.fresh_request(study)
        entry = request and self.store.log.fresh[study].get(request.name)
        return self.score(entry) if entry else None

    def awaits_fresh(self, study: Study) -> bool:
        return self.store.active(study) and self.fresh_request(study) is not None and self.fresh(study) is None

    def complete(self, study: Study) -> bool:
        return not self.remaining(study) and not self.awaits_fresh(study)

    def costs(self, study: Study) -> list[Cost]:
        """The running total after each of `points`."""
        totals, sweeps, seconds = [], 0, 0.0
        for count, point in enumerate(self.points(study), 1):
            sweeps += point.score.reads * (point.request.setting.sweeps or 0)
            seconds += point.score.reads * point.score.seconds_per_read
            totals.append(Cost(count, sweeps or None, seconds))
        return totals

    def progress(self, study: Study) -> list[tuple[Cost, float]]:
        """Best-so-far TTε against cost: each improvement, and the last point."""
        curve: list[tuple[Cost, float]] = []
        costs = self.costs(study)
        for point, cost in zip(self.points(study), costs, strict=True):
            tte = point.score.tte[0]
            if tte is not None and (not curve or tte < curve[-1][1]):
                curve.append((cost, tte))
        return [*curve, (costs[-1], curve[-1][1])] if curve and curve[-1][0] != costs[-1] else curve


def _raised(target: Target, entries: list[Entry]) -> Target:
    """The target, moved to the best value that any read met if that beats it."""
    best = min((target.sign * e.best_value for e in entries if e.best_value is not None), default=math.inf)
    beats = best < target.sign * target.optimum - ROUNDING * abs(target.optimum)
    return replace(target, optimum=target.sign * best) if beats else target
