"""A store's points, scored against the best optimum known."""

import math
from dataclasses import dataclass, replace

from alf_ray._errors import InputError
from alf_ray._search.point import Request, Study
from alf_ray._search.score import Score, Target, rank, score
from alf_ray._search.search import Search
from alf_ray._store.log import Entry
from alf_ray._store.store import Store


@dataclass(frozen=True, slots=True)
class Scored:
    entry: Entry
    score: Score

    @property
    def request(self) -> Request:
        return self.entry.request


def is_penalty(point: Scored) -> bool:
    return point.request.setting.mu > 0 and not any(point.request.setting.lam)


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
        self._searches: dict[Study, Search] = {}
        self._recommended: dict[Study, Entry | None] = {}
        self.update()

    def update(self) -> None:
        store, log = self.store, self.store.log
        self.studies = store.studies()
        self._searches.clear()
        self._recommended.clear()
        self.targets: dict[str, Target] = {}
        self._search_targets: dict[str, Target] = {}
        self._by_instance: dict[str, list[Study]] = {name: [] for name in store.instances}
        for study in self.studies:
            self._by_instance[study.instance].append(study)
        for name, own in self._by_instance.items():
            searched = [entry for study in own for steps in log.trials[study].values() for entry in steps]
            self._search_targets[name] = raised(store.reference(name), searched)
            fresh = [entry for study in own for entry in log.fresh[study].values()]
            self.targets[name] = replace(raised(self._search_targets[name], fresh), epsilon=self.epsilon)

    def beaten(self, name: str) -> bool:
        return self.targets[name].optimum != self.store.instances[name].optimum

    def source(self, name: str) -> str:
        return "best-found" if self.beaten(name) else self.store.instances[name].optimum_source

    def of(self, instance: str) -> list[Study]:
        return self._by_instance[instance]

    def search(self, study: Study) -> Search:
        if study not in self._searches:
            self._searches[study] = self.store.search(study)
        return self._searches[study]

    def remaining(self, study: Study) -> int:
        """An upper bound on the points that the study's search still needs."""
        return self.search(study).remaining if self.store.active(study) else 0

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

    def score(self, entry: Entry, target: Target | None = None) -> Scored:
        target, reads = target or self.targets[entry.request.study.instance], self.store.log.point(entry).reads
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

    def _again(self, entry: Entry | None, purpose: str) -> Request | None:
        reads = self.store.settings.reads_afresh()
        if entry is None or not reads:
            return None
        name = f"{reads} {purpose} reads of {entry.request.name}, step {entry.request.step}"
        return replace(entry.request, name=name, reads=reads, fresh=True)

    def measured(self, request: Request | None, target: Target | None = None) -> Scored | None:
        entry = self.store.log.fresh[request.study].get(request.name) if request else None
        return self.score(entry, target) if entry else None

    def fresh_request(self, study: Study) -> Request | None:
        """The second measurement that the study's recommendation is due."""
        return self._again(self.recommended(study), "fresh")

    def fresh(self, study: Study) -> Scored | None:
        return self.measured(self.fresh_request(study))

    def complete(self, study: Study) -> bool:
        if not self.store.active(study):
            return True
        return not self.remaining(study) and (self.fresh_request(study) is None or self.fresh(study) is not None)

    def penalties(self, instance: str, target: Target | None = None) -> list[Scored]:
        """The points with λ = 0. "The plain penalty" has slack bits, unless the sweep tried no such point."""
        found: dict[str, list[Scored]] = {"log": [], "none": []}
        for study in self.of(instance):
            slack = self.store.settings.slack(self.store.strategy(study))
            if self.store.strategy(study).baseline:
                found[slack] += filter(is_penalty, self.points(study, target))
        return found["log"] or found["none"]

    def final_requests(self, instance: str) -> tuple[Request | None, Request | None]:
        """Measurements of the instance's best setting and best penalty, on reads that had no part in choosing them."""
        studies, target = self.of(instance), self._search_targets[instance]
        if not all(map(self.complete, studies)):
            return None, None
        fresh = list(filter(None, (self.measured(self.fresh_request(study), target) for study in studies)))
        winner, penalty = self.best(fresh), self.best(self.penalties(instance, target))
        if winner is None:
            return None, None
        study = winner.request.study
        best = self._again(self.recommended(study), "final" if len(fresh) > 1 else "fresh")
        same = penalty is not None and penalty.entry is self.recommended(study)
        return best, best if same else self._again(penalty.entry if penalty else None, "final")

    def due(self) -> list[Request]:
        """The measurements outside the searches that can be made now, and have not been."""
        searched = [study for study in self.studies if self.store.active(study) and not self.remaining(study)]
        requests = [self.fresh_request(study) for study in searched]
        for name, instance in self.store.instances.items():
            requests += self.final_requests(name) if instance.active else ()
        distinct = {(request.study, request.name): request for request in requests if request}
        return [request for request in distinct.values() if request.name not in self.store.log.fresh[request.study]]

    def finished(self) -> bool:
        return all(map(self.complete, self.studies)) and not self.due()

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


def raised(target: Target, entries: list[Entry]) -> Target:
    """The target, moved to the best value that any read met if that beats it."""
    best = min((target.sign * e.best_value for e in entries if e.best_value is not None), default=math.inf)
    if best >= target.sign * target.optimum - target.rounding:
        return target
    return replace(target, optimum=0.0 if abs(best) <= target.rounding else target.sign * best)
