"""One study under way: which points are missing, given those that are stored."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from alf_ray._errors import InputError
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point import Params, Point, Request, Study, derive_seed
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._samplers.score import Target, best_first_key, score
from alf_ray._strategies.budget import UNLIMITED, Allowance, total_sweeps
from alf_ray._strategies.picks import WithPicks, is_adaptive, picked_trial_count
from alf_ray._strategies.strategy import Context, Strategy, axis_combinations, trial_name, version_suffix
from alf_ray._study.trial import UNTRIED, Stored, Trial

_NO_SPEC = PointSpec(Setting(0.0))
_NEXT = "the next trial"  # which an optimizer's failure is recorded for


@dataclass
class _Open:
    trial: Trial
    unanswered: int = 0  # of its generation
    left: int = 0  # its part of `remaining`
    failed: bool = False


def planned(strategy: Strategy, sweeps: int | None) -> Iterator[tuple[str, Params]]:
    """Each trial's name, which identifies it however the experiment grows, and its params unless Optuna picks them."""
    version = version_suffix(strategy)
    if trials := picked_trial_count(strategy):
        yield from ((f"trial {number}{version}", {}) for number in range(trials))
        return
    for params in axis_combinations(strategy):
        yield trial_name(strategy, params, sweeps), params


class Search:
    """Ask for requests, and say when each is stored or given up. It replays the trials that have stored points."""

    def __init__(self, study: Study, strategy: Strategy, context: Context, stored: Stored, target: Target) -> None:
        self.study, self.strategy, self._context, self._stored, self._target = study, strategy, context, stored, target
        self._trials = {name: first for name, first in stored.trials.items() if first.method == strategy.version()}
        self._open: dict[str, _Open] = {}
        self._ready: deque[Request] = deque()
        self._recommended: list[Request] = []  # by its trials
        self._out = 0  # requests asked for and not yet answered
        self._new = 0  # trials not yet begun
        self._tell: Callable[[Request, list[Point] | None], None] | None = None
        self.remaining = 0  # an upper bound on the points to come
        self.failed = self.cut_short = False
        self.errors: list[tuple[Request, str]] = []  # of the strategy itself, for the store
        self.diverged: int | None = None  # see `Trial`
        # The points of other versions of the method. They stay in the store, and the search starts again beside them.
        self.outdated = sum(len(stored.finished(name)) for name in stored.trials.keys() - self._trials.keys())
        self._left = context.budget.after_spending(
            request for name in stored.trials for request in stored.finished(name)
        )
        # Under a budget, trials of several steps take turns, and each gets an equal share of what the last have left.
        self._in_turn = context.budget != UNLIMITED and strategy.most_steps() > 1
        self._steps = int(min(strategy.most_steps(), context.budget.points))
        self._unshared = context.budget
        for name, params in planned(strategy, context.sweeps):
            if self._in_turn or not stored.finished(name):
                self._new += 1
                self.remaining += self._steps
            elif strategy.most_steps() > 1:
                self._begin(self._first(name, params), counted=0)
        self._coming = self._pick(strategy) if isinstance(strategy, WithPicks) and strategy.trials else self._list()

    @property
    def offered(self) -> int:
        """How many requests could run at once."""
        return len(self._ready) + (min(self._new, not self._open) if self._in_turn else self._new)

    def ask(self, cores: int) -> Request | None:
        """A missing point, or None while the next one has to wait for others."""
        # TPE learns from finished trials, so it runs no further ahead than it takes to keep cores busy.
        while not self._ready and self.offered and not (is_adaptive(self.strategy) and self._out > cores):
            self._begin_next()
        if not self._ready:
            return None
        self._out += 1
        return self._ready.popleft()

    def answered(self, request: Request, failed: bool = False) -> None:
        own = self._open[request.trial_name]
        self._out, self.remaining, self.failed = self._out - 1, self.remaining - 1, self.failed or failed
        own.unanswered, own.left, own.failed = own.unanswered - 1, own.left - 1, own.failed or failed
        if not own.unanswered and not self._go_on(own) and self._tell:
            try:
                self._tell(request, None if own.failed else self._history(request.trial_name))
            except InputError as error:
                self._fail(self._first(_NEXT, {}), error)
                self._begin_no_more()

    def recommendation(self) -> Request | None:
        """The strategy's own, once the search is over. Of several trials' recommendations, that of the lowest TTε."""

        def badness(request: Request) -> tuple:
            [point] = self._stored.load(request.trial_name, [request.step])
            return *best_first_key(
                score(point.reads, request.setting.sweeps, self._target), self._target.sign
            ), request.trial

        ordered = sorted(self._recommended, key=lambda request: request.trial)
        tried = [request for request in ordered if request.trial_name != UNTRIED]
        return min(tried, key=badness) if tried else next(iter(ordered), None)

    def _begin_next(self) -> None:
        try:
            first = next(self._coming, None)
        except InputError as error:  # of an Optuna sampler
            first = None
            self._fail(self._first(_NEXT, {}), error)
        if first:
            self._new -= 1
            self._begin(first, counted=self._steps)
        else:
            self._begin_no_more()
        if not (self._new or self.failed or self._recommended) and self._left == self._context.budget != UNLIMITED:
            self._fail(self._first(_NEXT, {}), InputError("the budget is too small for its first point"))

    def _begin_no_more(self) -> None:
        self._new, self.remaining = 0, self.remaining - self._new * self._steps

    def _begin(self, first: Request, counted: int) -> None:
        budget = self._left
        if self._in_turn:
            own = self._stored.finished(first.trial_name)
            refunded = Allowance(self._left.points + len(own), self._left.sweeps + sum(map(total_sweeps, own)))
            budget = Allowance(*map(min, self._unshared.equal_share(self._new + 1), refunded))
        trial = Trial(first, self.strategy, replace(self._context, budget=budget), self._stored)
        self._open[first.trial_name] = _Open(trial, left=counted)
        if (
            not self._go_on(self._open[first.trial_name])
            and trial.over_budget
            and not self._in_turn
            and picked_trial_count(self.strategy)
        ):
            self._begin_no_more()

    def _go_on(self, own: _Open) -> bool:
        """Queue the trial's next generation, if it has one."""
        trial, done = own.trial, len(self._stored.finished(own.trial.first.trial_name))
        try:
            following = [] if own.failed else trial.missing()
        except InputError as error:  # of a user's generator
            following, own.failed = [], True
            self._fail(replace(trial.first, step=done), error)
        left = max(len(following), self._steps - done) if following else 0
        self.remaining += left - own.left
        own.unanswered, own.left = len(following), left
        self._ready.extend(following)
        self._left = self._left.after_spending(following)
        self.diverged = trial.diverged if self.diverged is None else self.diverged
        if not following:
            del self._open[trial.first.trial_name]
            self._unshared = self._unshared.after_spending(self._stored.finished(trial.first.trial_name))
            self.cut_short |= trial.cut_short
            self._recommended += [trial.recommendation] if trial.recommendation else []
        return bool(following)

    def _fail(self, request: Request, error: InputError) -> None:
        self.failed = True
        self.errors.append((request, str(error)))

    def _history(self, name: str) -> list[Point]:
        return self._stored.load(name, [request.step for request in self._stored.finished(name)])

    def _first(self, name: str, params: Params, number: int = 0) -> Request:
        """A trial that has a record keeps its number, and what Optuna picked for it."""
        if old := self._trials.get(name):
            number, params = old.trial, old.params if picked_trial_count(self.strategy) else params
        return Request(self.study, name, number, 0, params, _NO_SPEC, 0, method=self.strategy.version())

    def _list(self, pick: Callable[[str], Params | None] | None = None) -> Iterator[Request]:
        # New trials take the lowest free numbers in order, which gives an interrupted study the numbers
        # of an unbroken one, and leaves those of a grown one as they were.
        taken = {request.trial for request in self._stored.trials.values()}
        free = (number for number in itertools.count() if number not in taken)
        for name, params in self._order():
            if self._stored.finished(name) and not self._in_turn:
                continue
            if name in self._trials:
                yield self._first(name, params)
            elif (chosen := pick(name) if pick else params) is not None:
                yield self._first(name, chosen, next(free))
            else:
                return

    def _order(self) -> Iterable[tuple[str, Params]]:
        """Under a budget a grid is sampled at random, alike on all instances. In that sample, short reads go first."""
        context, trials = self._context, planned(self.strategy, self._context.sweeps)
        if context.budget == UNLIMITED or self._in_turn or picked_trial_count(self.strategy):
            return trials
        shuffled = sorted(trials, key=lambda trial: derive_seed(self.study.repeat, trial[0]))
        lengths = {name: params.get("sweeps", context.sweeps) or 0 for name, params in shuffled}
        spent = itertools.accumulate(context.reads * length for length in lengths.values())
        count = int(min(context.budget.points, sum(cost <= context.budget.sweeps for cost in spent)))
        return sorted(shuffled[:count], key=lambda trial: lengths[trial[0]]) + shuffled[count:]

    def _pick(self, strategy: WithPicks) -> Iterator[Request]:
        from alf_ray._study.optimizer import Picker, random_pick

        if strategy.optimizer == "random":
            yield from self._list(partial(random_pick, strategy, self._context.seed))
            return
        picker = Picker(strategy, self._context, self._target, self.study.repeat, len(self._trials))
        self._tell = picker.tell
        for name, first in sorted(self._trials.items(), key=lambda item: item[1].trial):
            if name not in self._open and not self._in_turn and (history := self._history(name)):
                picker.tell(first, history)
        yield from self._list(picker.ask)
