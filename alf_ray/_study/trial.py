"""One trial under way: its strategy's generator, turned into requests."""

from collections.abc import Generator, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point import Point, Request
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._strategies.pruners import has_rungs_of_reads, rungs
from alf_ray._strategies.strategy import Recommendation, Strategy, StudyContext, completed_spec, trial_context

UNTRIED = "the recommendation"  # in place of a trial's name, for a setting that the search did not measure


class StoredPoints(Protocol):
    """A study's part of the store. It grows as requests are answered."""

    def first_requests(self) -> Mapping[str, Request]:
        """Return, by name, the first request of each trial that has a record, even if that is of a failure."""

    def requests(self, trial_name: str) -> list[Request]:
        """Return the requests of a trial's finished points, by step. Each has all the reads that its point has got."""

    def load(self, trial_name: str, steps: Iterable[int]) -> list[Point]:
        """Return these finished points of a trial, with their reads."""

    def mark_as_pruned(self, trial_names: Sequence[str]) -> None:
        """Record that these trials were stopped at their last finished points."""


class Trial:
    """A trial goes from one *stage* to the next. A stage is a generation of its strategy, or a rung of reads."""

    def __init__(self, identity: Request, strategy: Strategy, context: StudyContext, stored: StoredPoints) -> None:
        """`identity` has the trial's study, name, number and params. `context.budget` is what it may spend."""
        self.identity = identity
        self.stage: list[Request] = []
        self.recommendation: Request | None = None  # the generator's own, if it has returned one
        self.cut_short = False  # whether time ran out
        self.over_budget = False
        self.diverged: int | None = None  # the first step at which it asked for another setting than the stored one

        self._strategy = strategy
        self._stored = stored
        self._params = strategy.absolute_params(identity.params, context)
        self._context = trial_context(context, identity.params)
        self._stages = self._run()

    @property
    def name(self) -> str:
        return self.identity.trial_name

    def advance(self, points: list[Point] | None) -> bool:
        """Take the present stage's points, or None at the start. Return whether there is a next stage."""
        try:
            self.stage = self._stages.send(points)  # type: ignore[arg-type]
        except StopIteration:
            self.stage = []
        return bool(self.stage)

    def missing(self) -> list[Request]:
        """Return the stage's requests that the store cannot answer yet."""
        stored = {request.step: request for request in self._stored.requests(self.name)}
        missing = []
        for request in self.stage:
            answered = stored.get(request.step)
            if answered is None:
                missing.append(request)
            elif answered.partial and answered.reads < request.reads:
                missing.append(replace(request, earlier_reads=answered.reads))
        return missing

    def stage_points(self) -> list[Point]:
        """Return the stage's points, once none is missing."""
        return self._stored.load(self.name, [request.step for request in self.stage])

    def _run(self) -> Generator[list[Request], list[Point], None]:
        """Run the strategy's generator. Yield the requests of each stage, and be sent its points."""
        generator = self._strategy.run(self._context, self._params)
        allowance = self._context.budget
        measured: list[Request] = []
        generation = 0
        answer: Any = None
        while True:
            try:
                asked = generator.send(answer)
            except StopIteration as end:
                self._recommend(end.value, measured)
                return
            is_single = isinstance(asked, Setting | PointSpec)
            settings = [asked] if is_single else asked
            wanted = [self._request(step, one, generation) for step, one in enumerate(settings, start=len(measured))]
            requests = allowance.affordable(wanted)
            allowance = allowance.after_spending(requests)
            self.over_budget = len(requests) < len(wanted)
            self._note_divergence(requests)

            points: list[Point] = []
            if requests:
                for stage in self._stages_of(requests):
                    points = yield stage
                generation += 1
            if self.over_budget:
                return
            measured += [point.request for point in points]
            answer = points[0] if is_single else points

    def _stages_of(self, requests: list[Request]) -> list[list[Request]]:
        """Return a generation as one stage, or under a pruner its one point as a stage for each rung."""
        if not has_rungs_of_reads(self._strategy):
            return [requests]
        [request] = requests
        return [[replace(request, reads=reads, partial=reads < request.reads)] for reads in rungs(request.reads)]

    def _request(self, step: int, asked: Setting | PointSpec, generation: int) -> Request:
        spec = completed_spec(asked, self._params, self._context)
        reads = spec.setting.reads or self._context.reads
        return replace(self.identity, step=step, spec=spec, reads=reads, generation=generation)

    def _note_divergence(self, requests: list[Request]) -> None:
        """Note the first step whose stored point has another spec than the one that is now asked for."""
        if self.diverged is not None:
            return
        stored_specs = {request.step: request.spec for request in self._stored.requests(self.name)}
        for request in requests:
            if request.step in stored_specs and stored_specs[request.step] != request.spec:
                self.diverged = request.step
                return

    def _recommend(self, returned: Setting | Recommendation | None, measured: list[Request]) -> None:
        """Take what the generator returned. It stands for the first point with that spec, if there is one."""
        if returned is None:
            return
        if isinstance(returned, Setting):
            returned = Recommendation(PointSpec(returned))
        self.cut_short = returned.cut_short
        spec = completed_spec(returned.spec, self._params, self._context)
        without_rule = replace(spec, rule=None)  # A conclusion keeps no rule.
        untried = replace(self.identity, trial_name=UNTRIED, spec=without_rule)
        self.recommendation = next((request for request in measured if request.spec == spec), untried)
