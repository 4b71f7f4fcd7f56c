"""One trial under way: its generator, taken as far as the stored points reach."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point import Point, Request
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._strategies.strategy import Context, Recommendation, Strategy, completed_spec, trial_context

UNTRIED = "the recommendation"  # in place of a trial's name, for a setting that the search did not measure


@dataclass(frozen=True)
class Stored:
    """A study's part of the store."""

    trials: Mapping[str, Request]  # by name: the first request of each trial that has a record
    finished: Callable[[str], list[Request]]  # a trial's, by step
    load: Callable[[str, Iterable[int]], list[Point]]


class Trial:
    def __init__(self, first: Request, strategy: Strategy, context: Context, stored: Stored) -> None:
        """`first` has its study, name, number and params."""
        self.first, self._stored = first, stored
        self._params, self._context = (
            strategy.absolute_params(first.params, context),
            trial_context(context, first.params),
        )
        self._generator = strategy.run(self._context, self._params)
        self._left = context.budget  # after the generations so far
        self.over_budget = self.cut_short = False
        self._generation: list[Request] = []
        self._asked: list[Request] = []
        self._listed = False  # whether the generator yielded a list, and so expects one
        self.recommendation: Request | None = None
        self.diverged: int | None = None  # the first step at which it asked for another setting than the stored one

    def missing(self) -> list[Request]:
        """What the first incomplete generation lacks. Nothing, once the trial is over."""
        finished = {request.step: request for request in self._stored.finished(self.first.trial_name)}
        while not (missing := [request for request in self._generation if request.step not in finished]):
            if self.over_budget:
                break
            points = self._stored.load(self.first.trial_name, [request.step for request in self._generation])
            self._asked += [point.request for point in points]
            try:
                asked = self._generator.send(points if self._listed else points[0] if points else None)
            except StopIteration as end:
                if end.value is not None:
                    self._recommend(end.value)
                break
            self._listed, number = (
                not isinstance(asked, Setting | PointSpec),
                self._generation[0].generation if points else -1,
            )
            settings = enumerate(asked if self._listed else [asked], len(self._asked))
            wanted = [self._request(step, setting, (number or 0) + 1) for step, setting in settings]
            self._generation = self._left.affordable(wanted)
            self._left, self.over_budget = (
                self._left.after_spending(self._generation),
                len(self._generation) < len(wanted),
            )
            differing = (r.step for r in self._generation if r.step in finished and finished[r.step].spec != r.spec)
            self.diverged = next(differing, None) if self.diverged is None else self.diverged
        return missing

    def _request(self, step: int, asked: Setting | PointSpec, generation: int) -> Request:
        spec = completed_spec(asked, self._params, self._context)
        reads = spec.setting.reads or self._context.reads
        return replace(self.first, step=step, spec=spec, reads=reads, generation=generation)

    def _recommend(self, returned: Setting | Recommendation) -> None:
        """Take what the generator returned. It stands for the first point with that spec, if there is one."""
        if isinstance(returned, Setting):
            returned = Recommendation(PointSpec(returned))
        self.cut_short = returned.cut_short
        spec = completed_spec(returned.spec, self._params, self._context)
        untried = replace(self.first, trial_name=UNTRIED, spec=replace(spec, rule=None))  # a conclusion keeps no rule
        self.recommendation = next((request for request in self._asked if request.spec == spec), untried)
