"""One study under way: which points are missing, given those that are stored."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from alf_ray._scoring.point import Params, Point, Request, Study
from alf_ray._scoring.score import Target
from alf_ray._search.space import listed
from alf_ray._search.strategy import Context, Strategy


@dataclass(frozen=True)
class Stored:
    """A study's part of the store."""

    trials: Mapping[str, Request]  # by name: the first request of each trial that has a record
    steps: Callable[[str], int]  # how many of a trial's points are finished
    history: Callable[[str], list[Point]]


class Search:
    """Ask for requests, and say when each is stored or given up."""

    def __init__(
        self,
        study: Study,
        strategy: Strategy,
        context: Context,
        reads: int,
        stored: Stored,
        target: Target,
        seed: int,
    ) -> None:
        self.study, self.strategy, self.context = study, strategy, context
        self._reads, self._stored, self._target, self._seed = reads, stored, target, seed
        self._ready: deque[Request] = deque()
        self._out = 0  # requests asked for and not yet answered
        self._new = 0  # trials not yet begun
        self.remaining = 0  # an upper bound on the points to come
        self.unplanned = len(stored.trials)  # stored trials that the strategy no longer lists
        for name, params in self._plan():
            self.unplanned -= name in stored.trials
            if not stored.steps(name):
                self._new += 1
                self.remaining += strategy.steps()
            elif request := self._next(name, stored.trials[name].trial, stored.trials[name].params or params):
                self._ready.append(request)
                self.remaining += strategy.steps() - request.step
        self._begin = self._sample() if strategy.sampled() else self._enumerate()
        self._tell: Callable[[Request, list[Point] | None], None] = lambda request, history: None

    def ask(self, cores: int) -> Request | None:
        """A missing point, or None while the next one has to wait for others."""
        # TPE learns from finished trials, so it runs no further ahead than it takes to keep cores busy.
        if not self._ready and self._new and not (self.strategy.sampled() and self._out > cores):
            self._ready.append(next(self._begin))
            self._new -= 1
        if not self._ready:
            return None
        self._out += 1
        return self._ready.popleft()

    def answered(self, request: Request, failed: bool = False) -> None:
        self._out -= 1
        following = None if failed else self._next(request.name, request.trial, request.params)
        self.remaining -= 1 if following else self.strategy.steps() - request.step
        if following:
            self._ready.append(following)
        elif self.strategy.sampled():
            self._tell(request, None if failed else self._stored.history(request.name))

    def over(self, request: Request) -> bool:
        """Whether this request's trial has all its points."""
        return self._next(request.name, request.trial, request.params) is None

    def _next(self, name: str, trial: int, params: Params) -> Request | None:
        step = self._stored.steps(name)
        if step >= self.strategy.steps():
            return None
        setting = self.strategy.advance(params, self._stored.history(name) if step else [], self.context)
        return Request(self.study, name, trial, step, params, setting, self._reads) if setting else None

    def _plan(self) -> Iterator[tuple[str, Params]]:
        if trials := self.strategy.sampled():
            yield from ((f"trial {number}", {}) for number in range(trials))
            return
        axes = self.strategy.axes()
        for values in itertools.product(*map(listed, axes.values())):
            params = dict(zip(axes, values, strict=True))
            # Sweeps equal to the sampler's are left out, so that adding that axis keeps the old points.
            named = (f"{k}={v!r}" for k, v in params.items() if (k, v) != ("sweeps", self.context.sweeps))
            yield " ".join(named) or self.strategy.kind, params

    def _enumerate(self) -> Iterator[Request]:
        # New trials take the lowest free numbers in order, which gives an interrupted study the numbers
        # of an unbroken one, and leaves those of a grown one as they were.
        taken = {request.trial for request in self._stored.trials.values()}
        free = (number for number in itertools.count() if number not in taken)
        for name, params in self._plan():
            if not self._stored.steps(name):
                failed = self._stored.trials.get(name)
                request = self._next(name, failed.trial if failed else next(free), params)
                assert request, "a strategy's first step always has a setting"
                yield request

    def _sample(self) -> Iterator[Request]:
        from alf_ray._search.tpe import Picker

        picker = Picker(self.strategy, self.context, self._target, self._seed + len(self._stored.trials))
        self._tell = picker.tell
        for name, first in sorted(self._stored.trials.items(), key=lambda item: item[1].trial):
            if self.over(first):
                picker.tell(first, self._stored.history(name))
        for number, (name, _) in enumerate(self._plan()):
            if not self._stored.steps(name):
                failed = self._stored.trials.get(name)
                request = self._next(name, number, failed.params if failed else picker.ask(name))
                assert request, "a strategy's first step always has a setting"
                yield request
