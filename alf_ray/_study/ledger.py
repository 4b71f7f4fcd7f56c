"""The account of one study's budget. Every decision on what a search may still spend is made here."""

from collections.abc import Iterable, Sequence

from alf_ray._samplers.point import Params, Request
from alf_ray._strategies.budget import UNLIMITED, Allowance
from alf_ray._strategies.pruners import mean_share_of_cost, pruner_of
from alf_ray._strategies.strategy import Strategy, StudyContext


class Ledger:
    """It keeps two balances.

    The *unspent* one is the budget less all that is stored or asked for, and is never passed. The *unshared* one is the
    budget less the trials that have ended. Plans are made from that, since a replay takes it through the same values
    as an unbroken run.
    """

    def __init__(self, strategy: Strategy, context: StudyContext, stored: Iterable[Request]) -> None:
        self._strategy = strategy
        self._context = context
        self._is_limited = context.budget != UNLIMITED
        self._unspent = context.budget.after_spending(stored) if self._is_limited else UNLIMITED
        self._unshared = context.budget
        # Trials of several steps run one after another, and each gets an equal share of what the last have left.
        self.takes_turns = self._is_limited and strategy.most_steps() > 1 and not pruner_of(strategy)

    @property
    def is_untouched(self) -> bool:
        """Whether there is a budget, and it has paid for no point."""
        return self._is_limited and self._unspent == self._context.budget

    def allowance_of_trial(self, stored: Sequence[Request], trials_to_come: int) -> Allowance:
        """Return what a trial may spend in all. `stored` are its own points, and `trials_to_come` includes it."""
        if not self._is_limited or pruner_of(self._strategy):
            return self._context.budget  # Under a pruner the trials run side by side, and `pay` holds them back.
        allowance = self._unspent.after_refund(stored)
        if self.takes_turns:
            return allowance.at_most(self._unshared.equal_share(trials_to_come))
        return allowance

    def pay(self, requests: Sequence[Request]) -> bool:
        """Charge the requests if all of them can be paid for, and return whether they were."""
        if not self._is_limited:
            return True
        balance = self._unspent.after_spending(requests)
        if balance.is_overspent:
            return False
        self._unspent = balance
        return True

    def close_trial(self, stored: Sequence[Request]) -> None:
        """Note that a trial has ended with these points."""
        if self._is_limited:
            self._unshared = self._unshared.after_spending(stored)

    def affordable_trials(self, candidates: Iterable[Params | None]) -> int:
        """Return how many trials with these params can begin together under a pruner, and be expected to finish.

        The cost of one whole trial is set aside for the winner, and each other trial is charged that of an average one.
        The answer is 0 if the budget cannot pay for one whole point of the first.
        """
        steps = self._strategy.most_steps()
        mean_steps = steps * mean_share_of_cost(self._strategy, self._context.reads)  # may be less than one point
        balance = self._unshared
        count = 0
        for params in candidates:
            point_sweeps = self._context.reads * self._read_length(params)
            if count == 0 and (balance.points < 1 or balance.sweeps < point_sweeps):
                return 0
            charged_steps = steps if count == 0 else mean_steps
            points = balance.points - max(1, charged_steps)
            balance = Allowance(points=points, sweeps=balance.sweeps - charged_steps * point_sweeps)
            if balance.is_overspent:
                return max(1, count)
            count += 1
        return count

    def _read_length(self, params: Params | None) -> float:
        """Return the sweeps of a trial's reads, or the most that Optuna could pick."""
        if params is not None:
            return params.get("sweeps", self._context.sweeps) or 0
        return self._strategy.longest_read(self._context.sweeps)
