"""The loop of one study. It asks Optuna for trials, hands out their points, reports each step and tells each result.

For a single trial it means this:

    trial = study.ask(space)
    for step, point in enumerate(points_of(strategy, trial.params)):
        trial.report(value(point), step)
        if trial.should_prune():
            break
    study.tell(trial, ...)

But many trials are open at once, and their points are annealed elsewhere. So the loop is turned inside out: its caller
takes requests from `ask`, stores their reads, and calls `answered`. A point that is already stored is not handed out,
and that is all there is to resuming.

Under a pruner, trials begin in *brackets*. A bracket's trials wait for each other after every step, and only then is
the pruner asked. So its decisions do not depend on which worker was first.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace

from optuna.trial import TrialState

from alf_ray._errors import InputError
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point import Point, Request, Study
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._samplers.score import Target, best_first_key, score
from alf_ray._strategies.picks import is_adaptive, picked_trial_count
from alf_ray._strategies.pruners import bracket_size, pruner_of
from alf_ray._strategies.strategy import Strategy, StudyContext
from alf_ray._study.ledger import Ledger
from alf_ray._study.optimizer import AskedTrial, Optimizer
from alf_ray._study.plan import PlannedTrial, free_numbers, trials_in_order
from alf_ray._study.trial import UNTRIED, StoredPoints, Trial
from alf_ray._study.values import point_value

_NO_SPEC = PointSpec(Setting(0.0))  # of a request that only identifies a trial
_NEXT_TRIAL = "the next trial"  # A failure of the optimizer, the pruner or the budget is recorded under this name.


@dataclass
class _OpenTrial:
    """A trial that Optuna has been asked for, and not yet told of."""

    trial: Trial
    asked: AskedTrial
    reported_steps: int = 0
    last_value: float = math.inf
    best_value: float = math.inf  # of its points that have all their reads, and are no probes
    unanswered: int = 0  # requests of its present stage
    most_points_left: int = 0
    failed: bool = False


class Search:
    """One study under way."""

    def __init__(
        self,
        study: Study,
        strategy: Strategy,
        context: StudyContext,
        stored: StoredPoints,
        target: Target,
        trials: Iterable[PlannedTrial] | None = None,
    ) -> None:
        """Replay the stored trials as far as can be done at once. That runs the strategy's generator.

        With `trials` it runs only those, which must depend on no others.
        """
        self.study = study
        self.strategy = strategy
        self.failed = False  # whether a point or the strategy itself has failed
        self.errors: list[tuple[Request, str]] = []  # of the strategy itself, which the caller is to store
        self.cut_short = False  # whether time ran out before the search was over
        self.diverged: int | None = None  # the first step at which a replay asked for another setting

        self._context = context
        self._stored = stored
        self._target = target
        self._has_pruner = pruner_of(strategy) is not None
        self._most_steps = int(min(strategy.most_steps(), context.budget.points))

        first_requests = stored.first_requests()
        self._known = {name: first for name, first in first_requests.items() if first.method == strategy.version()}
        # The points of other versions of the method stay in the store, and the search starts again beside them.
        self.outdated = sum(len(stored.requests(name)) for name in first_requests if name not in self._known)
        self._ledger = Ledger(strategy, context, (one for name in first_requests for one in stored.requests(name)))
        self._free_numbers = free_numbers(first_requests.values())

        self._optimizer: Optimizer | None = None  # from the first trial to the last
        self._planned: deque[PlannedTrial] = deque()  # the trials that have not begun
        self._begun_count = 0
        self._bracket: int | None = None  # the number of the present one
        self._open: dict[str, _OpenTrial] = {}  # by name
        self._waiting: list[_OpenTrial] = []  # those whose next stage is up to the pruner
        self._ready: deque[Request] = deque()
        self._in_flight = 0  # requests that were handed out and are not yet answered
        self._most_open_points = 0  # the sum of `most_points_left`
        self._recommendations: list[Request] = []  # of its trials
        self._plan_and_replay(trials_in_order(strategy, context, study.repeat) if trials is None else trials)

    # What the caller uses

    @property
    def remaining(self) -> int:
        """An upper bound on the points that are still to be finished. The search is over when it is 0."""
        return self._most_open_points + self._most_steps * len(self._planned)

    @property
    def offered(self) -> int:
        """How many requests could run at once."""
        if self._has_pruner or self._ledger.takes_turns:
            return len(self._ready) if self._open else min(1, len(self._planned))
        return len(self._ready) + len(self._planned)

    def ask(self, cores: int) -> Request | None:
        """Return a missing point, or None while the next one has to wait for others."""
        # TPE learns from finished trials, so it runs no further ahead than it takes to keep the cores busy.
        must_wait = is_adaptive(self.strategy) and self._in_flight > cores
        while self.offered and not self._ready and not must_wait:
            self._begin_next()
        if not self._ready:
            return None
        self._in_flight += 1
        return self._ready.popleft()

    def answered(self, request: Request, failed: bool = False) -> None:
        """Take note that the request's point is stored, or has been given up."""
        self._in_flight -= 1
        self.failed |= failed
        open_trial = self._open[request.trial_name]
        open_trial.failed |= failed
        open_trial.unanswered -= 1
        if open_trial.unanswered:
            self._set_points_left(open_trial, open_trial.most_points_left - 1)
            return
        self._go_on(open_trial)
        self._consult_pruner()
        if not self.remaining:
            self._optimizer = None  # It holds every trial in memory.

    def recommendation(self) -> Request | None:
        """Return the strategy's own choice. If several trials have made one, return that of the lowest TTε."""

        def ranking_key(request: Request) -> tuple[float, ...]:
            [point] = self._stored.load(request.trial_name, [request.step])
            return best_first_key(score(point.outcome, request.setting.sweeps, self._target), self._target.sign)

        by_trial = sorted(self._recommendations, key=lambda request: request.trial)
        tried = [request for request in by_trial if request.trial_name != UNTRIED]
        if tried:
            return min(tried, key=ranking_key)
        return by_trial[0] if by_trial else None

    # Beginning trials

    def _plan_and_replay(self, trials: Iterable[PlannedTrial]) -> None:
        """Line up the trials. Those with stored points go first, unless the order decides what they get."""
        keeps_order = self._has_pruner or self._ledger.takes_turns
        needs_finished_trials = self.strategy.most_steps() > 1 or is_adaptive(self.strategy)
        replayed = []
        for planned in trials:
            stored = self._stored.requests(planned.name)
            if keeps_order or not stored or stored[-1].partial:
                self._planned.append(planned)
            elif needs_finished_trials:
                replayed.append(planned)
        for planned in replayed:
            self._begin([planned])

    def _begin_next(self) -> None:
        """Begin the next trial, or under a pruner the next bracket."""
        count = 1
        if self._has_pruner:
            self._bracket = 0 if self._bracket is None else self._bracket + 1
            learns = is_adaptive(self.strategy)
            wanted_count = bracket_size(self.strategy, self._begun_count, len(self._planned), learns)
            candidates = itertools.islice(self._planned, wanted_count)
            count = self._ledger.affordable_trials(planned.params for planned in candidates)
        if count:
            self._begin([self._planned.popleft() for _ in range(count)])
        else:
            self._planned.popleft()  # A later one may have shorter reads.

        has_nothing_to_show = not (self.remaining or self.failed or self._recommendations)
        if has_nothing_to_show and self._ledger.is_untouched:
            self._stop(InputError("the budget is too small for its first point"))

    def _begin(self, planned_trials: list[PlannedTrial]) -> None:
        """Ask Optuna for these trials, and then take each as far as the stored points reach."""
        begun = []
        try:
            for planned in planned_trials:
                open_trial = self._ask_optuna(planned)
                if open_trial is None:
                    self._planned.clear()
                    break
                begun.append(open_trial)
        except InputError as error:
            self._stop(error)
        for open_trial in begun:
            self._go_on(open_trial)
        self._consult_pruner()

    def _ask_optuna(self, planned: PlannedTrial) -> _OpenTrial | None:
        """Open a trial. One that has a record keeps its number and its pick. Return None if the picks have run out."""
        if self._optimizer is None:
            self._optimizer = Optimizer(self.strategy, self._context, self.study.repeat, len(self._known))
        known = self._known.get(planned.name)
        params = known.params if known and planned.params is None else planned.params
        asked = self._optimizer.ask(planned.name, params)
        if asked is None:
            return None

        number = known.trial if known else planned.number
        if number is None:
            number = next(self._free_numbers)
        identity = replace(self._identity(planned.name), trial=number, params=asked.params, bracket=self._bracket)
        allowance = self._ledger.allowance_of_trial(self._stored.requests(planned.name), len(self._planned) + 1)
        trial = Trial(identity, self.strategy, replace(self._context, budget=allowance), self._stored)
        self._open[planned.name] = _OpenTrial(trial, asked)
        self._begun_count += 1
        return self._open[planned.name]

    # From stage to stage

    def _go_on(self, open_trial: _OpenTrial) -> None:
        """Report the finished stage, and go on until the trial lacks points, has to wait for the pruner, or ends."""
        trial = open_trial.trial
        while not open_trial.failed:
            points = trial.stage_points() if trial.stage else None
            if points:
                self._report(open_trial, points)
            try:
                has_next_stage = trial.advance(points)
            except InputError as error:  # of a user's generator
                open_trial.failed = True
                self._record(replace(trial.identity, step=len(self._stored.requests(trial.name))), error)
                break
            if not has_next_stage:
                break
            if points and self._has_pruner:
                self._waiting.append(open_trial)
                self._set_points_left(open_trial, max(1, self._steps_left(open_trial)))
                return
            if missing := trial.missing():
                self._hand_out(open_trial, missing)
                return
        self._end(open_trial, TrialState.FAIL if open_trial.failed else TrialState.COMPLETE)

    def _report(self, open_trial: _OpenTrial, points: list[Point]) -> None:
        """Report each point of the stage as one step. A stored point may have the reads of later rungs too."""
        for request, point in zip(open_trial.trial.stage, points, strict=True):
            value = point_value(point, self._target, request.reads if request.partial else None)
            open_trial.asked.optuna_trial.report(value, open_trial.reported_steps)
            open_trial.reported_steps += 1
            open_trial.last_value = value
            if not request.partial and not point.request.spec.is_probe:
                open_trial.best_value = min(open_trial.best_value, value)

    def _hand_out(self, open_trial: _OpenTrial, missing: list[Request]) -> None:
        """Queue a stage's missing points. If the budget cannot pay for them, the trial ends where it is."""
        if self._ledger.pay(missing):
            self._ready.extend(missing)
            open_trial.unanswered = len(missing)
            self._set_points_left(open_trial, max(len(missing), self._steps_left(open_trial)))
        elif self._has_pruner:
            self._prune([open_trial])
        else:
            self._end(open_trial, TrialState.COMPLETE)

    def _steps_left(self, open_trial: _OpenTrial) -> int:
        return self._most_steps - len(self._stored.requests(open_trial.trial.name))

    def _set_points_left(self, open_trial: _OpenTrial, count: int) -> None:
        self._most_open_points += count - open_trial.most_points_left
        open_trial.most_points_left = count

    # Pruning

    def _consult_pruner(self) -> None:
        """Once all open trials are waiting, end those that the pruner stops, and let the others go on."""
        while self._waiting and len(self._waiting) == len(self._open):
            waiting = sorted(self._waiting, key=lambda one: one.asked.optuna_trial.number)
            self._waiting = []
            try:
                verdicts = [self._is_to_be_pruned(open_trial) for open_trial in waiting]
            except InputError as error:
                self._stop(error)
                for open_trial in waiting:
                    self._end(open_trial, TrialState.FAIL)
                return
            self._prune(list(itertools.compress(waiting, verdicts)))
            survivors = [open_trial for open_trial in waiting if open_trial.trial.name in self._open]
            for open_trial in sorted(survivors, key=lambda one: one.last_value):  # The best are paid for first.
                if missing := open_trial.trial.missing():
                    self._hand_out(open_trial, missing)
                else:
                    self._go_on(open_trial)

    def _is_to_be_pruned(self, open_trial: _OpenTrial) -> bool:
        """Return the pruner's verdict, unless the store shows what was decided before."""
        assert self._optimizer
        verdict = self._optimizer.should_prune(open_trial.asked)  # It is asked in any case, as it may keep a state.
        if not open_trial.trial.missing():
            return False  # Its next stage is stored, so it went on in an earlier run.
        return verdict or self._stored.requests(open_trial.trial.name)[-1].pruned

    def _prune(self, open_trials: list[_OpenTrial]) -> None:
        self._stored.mark_as_pruned([open_trial.trial.name for open_trial in open_trials])
        for open_trial in open_trials:
            self._end(open_trial, TrialState.PRUNED)

    # Ending trials

    def _end(self, open_trial: _OpenTrial, state: TrialState) -> None:
        """Close the trial, and tell Optuna how it went."""
        trial = open_trial.trial
        del self._open[trial.name]
        self._set_points_left(open_trial, 0)
        self._ledger.close_trial(self._stored.requests(trial.name))
        self.cut_short |= trial.cut_short
        if self.diverged is None:
            self.diverged = trial.diverged
        if trial.recommendation:
            self._recommendations.append(trial.recommendation)
        if trial.over_budget and picked_trial_count(self.strategy) and not self._ledger.takes_turns:
            self._planned.clear()
        self._tell_optuna(open_trial, state)

    def _tell_optuna(self, open_trial: _OpenTrial, state: TrialState) -> None:
        assert self._optimizer
        value = None
        if state == TrialState.COMPLETE:
            if not open_trial.reported_steps:
                return  # It measured nothing, so there is nothing to learn from it.
            value = open_trial.best_value if open_trial.best_value < math.inf else open_trial.last_value
        try:
            self._optimizer.tell(open_trial.asked, state, value)
        except InputError as error:
            self._stop(error)

    def _stop(self, error: InputError) -> None:
        """Record an error that is not of one trial, and begin no more trials."""
        self._record(self._identity(_NEXT_TRIAL), error)
        self._planned.clear()

    def _record(self, request: Request, error: InputError) -> None:
        self.failed = True
        self.errors.append((request, str(error)))

    def _identity(self, trial_name: str) -> Request:
        """Return a request that names a trial of this study, and asks for no reads."""
        method = self.strategy.version()
        return Request(self.study, trial_name, trial=0, step=0, params={}, spec=_NO_SPEC, reads=0, method=method)
