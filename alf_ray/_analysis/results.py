"""A store's points, scored against the best optimum known.

A *target* is what reads are scored against: f*, ε and the certainty that TTε asks for. If a read beats the stored f*,
its objective becomes the f* of the target. A study's *recommendation* is the one setting that it puts forward.
"""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from alf_ray._analysis.progress import StudyProgress, study_progress
from alf_ray._analysis.summary import InstanceSummary
from alf_ray._errors import InputError
from alf_ray._samplers.point import Request, Study
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._samplers.score import Score, Target, best_first_key, score
from alf_ray._store.log import Entry
from alf_ray._store.part import part_of
from alf_ray._store.store import Store
from alf_ray._study.trial import UNTRIED

_Value = TypeVar("_Value")


@dataclass(frozen=True, slots=True)
class ScoredPoint:
    """A stored point with its score."""

    entry: Entry
    score: Score

    @property
    def request(self) -> Request:
        return self.entry.request

    @property
    def tte(self) -> float | None:
        """Return TTε, or None if no read succeeded."""
        return self.score.tte.value

    @property
    def settled_tte(self) -> float | None:
        """Return TTε if a search can put this point forward with it: not for a probe, nor from an early rung."""
        if self.request.spec.is_probe or self.request.partial:
            return None
        return self.tte

    @property
    def tte_or_lower_limit(self) -> float | None:
        """Return TTε, or if no read succeeded the least TTε that its interval allows."""
        tte = self.score.tte
        return tte.value or tte.low


@dataclass(frozen=True)
class Scope:
    """The little that the results of one instance depend on of the rest of the experiment."""

    in_sweeps: bool  # whether all samplers have sweeps. If not, strategies are compared in seconds
    only_some_have_sweeps: bool
    has_several_instances: bool


class _ByInstance(dict[str, Target]):
    """Targets that are worked out when they are first looked up, since that takes the instance's records."""

    def __init__(self, compute: Callable[[str], Target]) -> None:
        self._compute = compute

    def __missing__(self, instance: str) -> Target:
        self[instance] = self._compute(instance)
        return self[instance]


class Results:
    """A scored snapshot of a store, which reads an instance's points only when asked for something that needs them.

    Call `update` after the store has grown.
    """

    studies: list[Study]
    targets: dict[str, Target]  # by instance: what everything is reported against
    # By instance: what recommendations are chosen by. These have the experiment's own ε and ignore fresh reads, so
    # that neither scoring again nor measuring a recommendation can change it.
    search_targets: dict[str, Target]

    def __init__(self, store: Store, epsilon: float | None = None, scope: Scope | None = None) -> None:
        """Score the store at `epsilon`, which by default is the experiment's own. A task's store needs the `scope`."""
        if epsilon is not None and not 0 <= epsilon < math.inf:
            raise InputError(f"epsilon should be 0 or more, not {epsilon}")
        self.store = store
        self.epsilon = store.settings.epsilon if epsilon is None else epsilon
        self.summaries: dict[str, InstanceSummary] = {}  # by instance: see summarising.py
        # Scores outlast an update, since they take reads from disk. The key has the study's number of records.
        self._scores: dict[tuple[Study, Target, int], list[ScoredPoint]] = {}
        self.update()
        self.scope = scope or self._whole_scope()

    @property
    def in_sweeps(self) -> bool:
        return self.scope.in_sweeps

    def update(self) -> None:
        """Take in the points that the store has gained."""
        self._cache: dict[tuple[Hashable, ...], Any] = {}
        self.studies = self.store.studies()
        self._studies_by_instance: dict[str, list[Study]] = {instance: [] for instance in self.store.instances}
        for study in self.studies:
            self._studies_by_instance[study.instance].append(study)
        self.search_targets = _ByInstance(self._search_target)
        self.targets = _ByInstance(self._target)

    def alone(self, instance: str) -> "Results":
        """Return the results of one instance by itself. Its points leave memory with them."""
        part = part_of(self.store, [instance], self.studies_of(instance))
        store = part.open(self.store.manifest, [self.store.encoded_problem(instance)])
        return Results(store, self.epsilon, self.scope)

    def _whole_scope(self) -> Scope:
        default_sweeps = [self.store.abilities(study).sweeps for study in self.studies]
        return Scope(
            in_sweeps=all(default_sweeps),
            only_some_have_sweeps=any(default_sweeps) and not all(default_sweeps),
            has_several_instances=sum(not instance.held_out for instance in self.store.instances.values()) > 1,
        )

    def _search_target(self, instance: str) -> Target:
        objectives: list[float | None] = []
        for study in self.studies_of(instance):
            for steps in self.store.log.of(study).trials.values():
                objectives.extend(entry.best_value for entry in steps)
        return target_with_best_objective(self.store.initial_target(instance), objectives)

    def _target(self, instance: str) -> Target:
        objectives: list[float | None] = []
        for study in self.studies_of(instance):
            objectives.extend(entry.best_value for entry in self.store.log.of(study).fresh.values())
        target = target_with_best_objective(self.search_targets[instance], objectives)
        return replace(target, epsilon=self.epsilon, in_seconds=self.scope.only_some_have_sweeps)

    def engines(self, instance: str) -> set[str]:
        """Return the engines that made any of the instance's reads."""
        return {engine for study in self.studies_of(instance) for engine in self.store.log.of(study).engines}

    def cached(self, compute: Callable[..., _Value], *arguments: Hashable) -> _Value:
        """Return `compute(self, *arguments)`, which is worked out only once between updates."""
        key = (compute, *arguments)
        if key not in self._cache:
            self._cache[key] = compute(self, *arguments)
        return self._cache[key]

    def is_optimum_beaten(self, instance: str) -> bool:
        """Return whether some read was better than the instance's stored f*."""
        return self.targets[instance].optimum != self.store.instances[instance].optimum

    def optimum_source(self, instance: str) -> str:
        """Return where the f* that the instance is scored against comes from."""
        if self.is_optimum_beaten(instance):
            return "best-found"
        return self.store.instances[instance].optimum_source

    def studies_of(self, instance: str) -> list[Study]:
        """Return the instance's studies."""
        return self._studies_by_instance[instance]

    def repeat_text(self, study: Study) -> str:
        """Return text such as ", repeat 2" to follow the strategy's name, or "" if it has only one repeat."""
        if study.repeat > 0 or self.store.strategy(study).repeats > 1:
            return f", repeat {study.repeat}"
        return ""

    def progress(self, study: Study) -> StudyProgress:
        """Return how far the study's search is."""
        return self.cached(_progress, study)

    def remaining_points(self, study: Study) -> int:
        """Return an upper bound on the points still to come. It is 0 if the experiment file has dropped the study."""
        if not self.store.is_active(study):
            return 0
        return self.progress(study).remaining

    def points(self, study: Study, target: Target | None = None) -> list[ScoredPoint]:
        """Return the points of the study's search, by trial and step. Fresh reads are not among them."""
        log = self.store.log
        target = target or self.targets[study.instance]
        key = (study, target, log.search_record_count(study))
        if key not in self._scores:
            entries = log.entries(study)
            self._scores[key] = [
                ScoredPoint(entry, score(point.outcome, entry.request.setting.sweeps, target))
                for entry, point in zip(entries, log.load(entries), strict=True)
            ]
        return self._scores[key]

    def candidate_points(self, study: Study) -> list[ScoredPoint]:
        """Return the study's points that could be its best setting: all but probes, which only serve a search."""
        return [point for point in self.points(study) if not point.request.spec.is_probe]

    def score(self, entry: Entry, target: Target | None = None) -> ScoredPoint:
        """Load one point's reads and score them, by default against its instance's target."""
        target = target or self.targets[entry.request.study.instance]
        reads = self.store.log.point(entry).outcome
        return ScoredPoint(entry, score(reads, entry.request.setting.sweeps, target))

    def best(self, points: list[ScoredPoint]) -> ScoredPoint | None:
        """Return the best of some points of one instance. A probe is never the best.

        A few lucky reads must not win. So a point that was pruned early ranks behind one that had all its reads, unless
        only the pruned one had a success.
        """

        def ranking_key(point: ScoredPoint) -> tuple[float, ...]:
            sign = self.targets[point.request.study.instance].sign
            return point.tte is None, point.request.partial, *best_first_key(point.score, sign)

        candidates = (point for point in points if not point.request.spec.is_probe)
        return min(candidates, key=ranking_key, default=None)

    def recommendation(self, study: Study) -> Request | None:
        """Return the study's recommendation: the strategy's own choice, or else its point of lowest TTε."""
        return self.cached(_recommendation, study)

    def recommended_entry(self, study: Study) -> Entry | None:
        """Return the search's point at the recommended setting, or None if the search never tried that setting."""
        request = self.recommendation(study)
        if request is None:
            return None
        steps = self.store.log.of(study).trials.get(request.trial_name, [])
        return next((entry for entry in steps if entry.request is request), None)


def target_with_best_objective(target: Target, objectives: Iterable[float | None]) -> Target:
    """Return the target, with f* moved to the best of these objectives if that beats it."""
    # Multiplied by the sign, a lower value is better whatever the problem's sense.
    values = (target.sign * objective for objective in objectives if objective is not None)
    best = min(values, default=math.inf)
    if best >= target.sign * target.optimum - target.rounding:
        return target
    if abs(best) <= target.rounding:
        return replace(target, optimum=0.0)
    return replace(target, optimum=target.sign * best)


def _progress(results: Results, study: Study) -> StudyProgress:
    return study_progress(results.store, study)


def _recommendation(results: Results, study: Study) -> Request | None:
    """Work out what `Results.recommendation` returns."""
    choice = results.progress(study).recommends
    if choice is None:
        best = results.best(results.points(study, results.search_targets[study.instance]))
        return best.request if best else None
    if isinstance(choice, PointSpec):  # the search did not try this setting, so it has no reads
        version = results.store.strategy(study).version()
        return Request(
            study=study, trial_name=UNTRIED, trial=0, step=0, params={}, spec=choice, reads=0, method=version
        )
    trial_name, step = choice
    steps = results.store.log.of(study).trials[trial_name]
    return next(entry.request for entry in steps if entry.request.step == step)
