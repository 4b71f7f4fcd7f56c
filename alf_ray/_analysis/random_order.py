"""The expected cost of reaching a goal, when independent trials are run one after another in a random order.

Suppose that k trials reach the goal. Each of them is equally likely to be the first of the k, and only that one is paid
for, up to where it reaches the goal. Any other trial is paid for in full if it precedes all k, which has a chance of
1 / (k + 1). So the expected cost is

    (the sum of the k costs up to the goal) / k + (the sum of the other trials' whole costs) / (k + 1).
"""

import math
from collections.abc import Sequence


class RandomOrder:
    """At first no trial reaches the goal. Easing the goal only adds trials, so one object serves a whole curve."""

    def __init__(self, costs: Sequence[float]) -> None:
        """`costs` has the whole cost of each trial."""
        self._costs = costs
        self._to_goal: dict[int, float] = {}
        self._sum_to_goal = 0.0
        self._sum_of_others = math.fsum(costs)

    def reach(self, trial: int, cost: float) -> None:
        """Record that a trial reaches the goal when it has spent `cost`. Its lowest such cost counts."""
        if trial not in self._to_goal:
            self._sum_of_others -= self._costs[trial]
            self._sum_to_goal += cost
            self._to_goal[trial] = cost
        elif cost < self._to_goal[trial]:
            self._sum_to_goal -= self._to_goal[trial] - cost
            self._to_goal[trial] = cost

    def expected_cost(self) -> float:
        """Return the mean over all orders. At least one trial must reach the goal."""
        count = len(self._to_goal)
        return self._sum_to_goal / count + self._sum_of_others / (count + 1)

    def effective_successes(self) -> float:
        """Return the number of waiting times whose mean would scatter as much as `expected_cost` does.

        A mean of k waiting times has a relative variance of 1 / k. Unequal costs add that of their own mean.
        """
        total = math.fsum(self._costs)
        if not total:
            return 1.0
        unequal = math.fsum((cost / total) ** 2 for cost in self._costs) - 1 / len(self._costs)
        return max(1.0, 1 / (1 / len(self._to_goal) + unequal))
