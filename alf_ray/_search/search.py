"""One study under way: which points are missing, given those that are stored."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from alf_ray._scoring.point import Params, Point, Request, Study
from alf_ray._scoring.score import Target
from alf_ray._search.strategy import Context, Strategy
from alf_ray._search.walk import Stored, Trial, Walk


@dataclass
class _Open:
    walk: Walk
    unanswered: int = 0  # of its generation
    left: int = 0  # its part of `remaining`
    failed: bool = False


class Search:
    """Ask for requests, and say when each is stored or given up."""

    def __init__(
        self,
        study: Study,
        strategy: Strategy,
        context: Context,
        stored: Stored,
        target: Target,
        concluded: bool = False,
    ) -> None:
        """A `concluded` study is known to be over, and is not replayed."""
        self.study, self.strategy, self.context = study, strategy, context
        self._stored, self._target = stored, target
        self._trials = {name: first for name, first in stored.trials.items() if first.method == strategy.version}
        self._open: dict[str, _Open] = {}
        self._ready: deque[Request] = deque()
        self._last: Walk | None = None
        self._out = 0  # requests asked for and not yet answered
        self._new = 0  # trials not yet begun
        self._tell: Callable[[Request, list[Point] | None], None] | None = None
        self.remaining = 0  # an upper bound on the points to come
        self.failed = False
        self.unplanned = len(self._trials)  # stored trials that the strategy no longer lists
        # The points of other versions of the method. They stay in the store, and the search starts again beside them.
        self.outdated = sum(len(stored.steps(name)) for name in stored.trials.keys() - self._trials.keys())
        for name, params in self._plan():
            self.unplanned -= name in self._trials
            if concluded:
                continue
            if not stored.steps(name):
                self._new += 1
                self.remaining += strategy.steps()
            elif strategy.steps() > 1:
                first = self._trials[name]
                self._begin(Trial(study, name, first.trial, first.params if strategy.sampled() else params), counted=0)
        self._coming = self._sample() if strategy.sampled() else self._enumerate()

    @property
    def offered(self) -> int:
        """How many requests could run at once."""
        return len(self._ready) + self._new

    def ask(self, cores: int) -> Request | None:
        """A missing point, or None while the next one has to wait for others."""
        # TPE learns from finished trials, so it runs no further ahead than it takes to keep cores busy.
        if not self._ready and self._new and not (self.strategy.learns() and self._out > cores):
            self._new -= 1
            self._begin(next(self._coming), counted=self.strategy.steps())
        if not self._ready:
            return None
        self._out += 1
        return self._ready.popleft()

    def answered(self, request: Request, failed: bool = False) -> None:
        trial = self._open[request.name]
        self._out, self.remaining, self.failed = self._out - 1, self.remaining - 1, self.failed or failed
        trial.unanswered, trial.left, trial.failed = trial.unanswered - 1, trial.left - 1, trial.failed or failed
        if not trial.unanswered and not self._go_on(trial) and self._tell:
            self._tell(request, None if trial.failed else trial.walk.history())

    def recommendation(self) -> Request | None:
        """The strategy's own choice, once the search is over. The points that it held for that are let go."""
        walk, self._last = self._last, None
        return self.strategy.recommend(walk.history(), self.context).request if walk else None

    def _begin(self, trial: Trial, counted: int) -> None:
        self._open[trial.name] = _Open(Walk(trial, self.strategy, self.context, self._stored), left=counted)
        self._go_on(self._open[trial.name])

    def _go_on(self, trial: _Open) -> bool:
        """Queue the trial's next generation, if it has one."""
        name, following = trial.walk.trial.name, [] if trial.failed else trial.walk.missing()
        left = max(len(following), self.strategy.steps() - len(self._stored.steps(name))) if following else 0
        self.remaining += left - trial.left
        trial.unanswered, trial.left = len(following), left
        self._ready.extend(following)
        if not following:
            del self._open[name]
            self._last = trial.walk if self.strategy.recommends else None
        return bool(following)

    def _plan(self) -> Iterator[tuple[str, Params]]:
        version = f" (method {self.strategy.version})" * (self.strategy.version > 1)
        if trials := self.strategy.sampled():
            yield from ((f"trial {number}{version}", {}) for number in range(trials))
            return
        for params in self.strategy.combinations():
            # Sweeps equal to the sampler's are left out, so that adding that axis keeps the old points.
            named = (f"{k}={v!r}" for k, v in params.items() if (k, v) != ("sweeps", self.context.sweeps))
            yield (" ".join(named) or self.strategy.kind) + version, params

    def _enumerate(self, pick: Callable[[str], Params] | None = None) -> Iterator[Trial]:
        # New trials take the lowest free numbers in order, which gives an interrupted study the numbers
        # of an unbroken one, and leaves those of a grown one as they were.
        taken = {request.trial for request in self._stored.trials.values()}
        free = (number for number in itertools.count() if number not in taken)
        for name, params in self._plan():
            if self._stored.steps(name):
                continue
            if failed := self._trials.get(name):
                yield Trial(self.study, name, failed.trial, failed.params if pick else params)
            else:
                yield Trial(self.study, name, next(free), pick(name) if pick else params)

    def _sample(self) -> Iterator[Trial]:
        from alf_ray._search.tpe import Picker, random_pick

        if not self.strategy.learns():
            yield from self._enumerate(partial(random_pick, self.strategy, self.context.seed))
            return
        picker = Picker(self.strategy, self.context, self._target, self.context.seed + len(self._trials))
        self._tell = picker.tell
        for name, first in sorted(self._trials.items(), key=lambda item: item[1].trial):
            if name not in self._open and (steps := self._stored.steps(name)):
                picker.tell(first, self._stored.load(name, steps))
        yield from self._enumerate(picker.ask)
