"""The expected cost of reaching a goal, when independent trials are run one after another in a random order.

Suppose that k trials reach the goal. Each of them is equally likely to be the first of the k, and only that one is paid
for, up to where it reaches the goal. Any other trial is paid for in full if it precedes all k, which has a chance of
1 / (k + 1). So the expected cost is

    (the sum of the k costs up to the goal) / k + (the sum of the other trials' full costs) / (k + 1).
"""

import math
from collections.abc import Sequence


class RandomOrder:
    """Trials in a random order, of which some reach a goal.

    At first none does. Easing the goal only adds trials, so one object serves for all the goals along a curve.
    """

    def __init__(self, costs: Sequence[float], paid_before: float = 0.0) -> None:
        """Take the full cost of each trial, and what is spent before any. A trial is known by its place in `costs`."""
        self._paid_before = paid_before
        self._costs = costs
        self._cost_to_goal: dict[int, float] = {}  # of the trials that reach it
        self._sum_to_goal = 0.0
        self._sum_of_others = math.fsum(costs)

    def reach(self, trial: int, cost: float) -> None:
        """Record that a trial reaches the goal when it has spent `cost`. Its lowest such cost counts."""
        if trial not in self._cost_to_goal:
            self._sum_of_others -= self._costs[trial]
            self._sum_to_goal += cost
            self._cost_to_goal[trial] = cost
        elif cost < self._cost_to_goal[trial]:
            self._sum_to_goal -= self._cost_to_goal[trial] - cost
            self._cost_to_goal[trial] = cost

    def expected_cost(self) -> float:
        """Return the mean cost over all orders. At least one trial must reach the goal."""
        k = len(self._cost_to_goal)
        return self._paid_before + self._sum_to_goal / k + self._sum_of_others / (k + 1)

    def effective_successes(self) -> float:
        """Return the number of waiting times whose mean would scatter as much as `expected_cost` does.

        A mean of k waiting times has a relative variance of 1 / k. Unequal costs add that of their own mean.
        """
        total = math.fsum(self._costs)
        if total == 0:
            return 1.0
        variance_of_waits = 1 / len(self._cost_to_goal)
        variance_of_costs = math.fsum((cost / total) ** 2 for cost in self._costs) - 1 / len(self._costs)
        return max(1.0, 1 / (variance_of_waits + variance_of_costs))
