"""What to anneal next, and the best solution so far. Anneals grow longer, so it need not know when it will end."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from alf_ray._model.problem import Problem, rounding, sign
from alf_ray._qubo.scales import sizes_of

_GROWTH = 1.25  # of the work, from one anneal on a core to the next
_RECENT = 10  # anneals whose temperatures tell where the good solutions form
_WIDE, _FROM_THE_BEST = 0.15, 0.3  # the shares of anneals that cool through every scale of f, and that restart


class Plan(NamedTuple):
    seed: int
    work: int
    hot: float
    cold: float
    weight: float  # of every row, at first
    rise: float  # of a broken row's weight, at each update
    fall: float  # of all weights, while no row is broken
    start: np.ndarray | None
    seconds: float = math.inf  # it cools faster, if it must, to end by then


class Outcome(NamedTuple):
    x: np.ndarray | None  # the best that it took for feasible
    heat: float | None  # the temperature at which it met that
    age: float  # the seconds from then to its end
    work: int
    seconds: float
    blame: np.ndarray | None  # without a solution: how often each constraint was broken


class Search:
    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem, self._random = problem, np.random.default_rng(seed)
        self.x: np.ndarray | None = None
        self.value = math.inf  # in minimisation form
        self.blame = np.zeros(len(problem.constraints))
        self._work = float(max(500_000, 20 * (len(problem.variables) + problem.matrix.nnz)))
        self._recent = deque[tuple[float, float]](maxlen=_RECENT)  # of fresh starts: the best f, and its heat
        self._sizes = sizes_of(problem)

    def lengthen(self, work: float) -> None:
        self._work = max(self._work, work)

    def plan(self, cores: int = 1) -> Plan:
        """Mostly a variation on one of the best recent anneals, around the temperature at which that did best."""
        random, typical, start = self._random, self._sizes.typical_flip or 1.0, None
        self._work *= _GROWTH ** (1 / cores)
        if len(self._recent) < 2 or random.random() < _WIDE:
            hot, cold = typical, min(typical / 1000, (self._sizes.typical_term or 1.0) / 10)
        else:
            _, heat = sorted(self._recent, key=lambda one: one[0])[int(random.random() < 0.3)]  # or the second best
            hot, cold = heat * self._between(1.5, 12), heat / self._between(1.5, 6)
            if random.random() < _FROM_THE_BEST:
                hot, start = heat * self._between(1, 4), self.x
        rise = self._between(0.003, 0.06)
        fall = rise * self._between(0.01, 1)
        return Plan(int(random.integers(2**63)), int(self._work), hot, cold, typical, rise, fall, start)

    def record(self, plan: Plan, outcome: Outcome) -> bool:
        """Whether it has a better solution."""
        if outcome.x is None:
            self.blame += 0 if outcome.blame is None else outcome.blame
            return False
        if outcome.heat and plan.start is None:
            self._recent.append((sign(self.problem) * self.problem.objective(outcome.x)[0], outcome.heat))
        return self.offer(outcome.x)

    def offer(self, x: np.ndarray) -> bool:
        """It counts only if it is feasible on the user's own model, by the exact verdict."""
        value = sign(self.problem) * float(self.problem.objective(x)[0])
        if value >= self.value - rounding(self.problem, value) or self.problem.violated(x).any():
            return False
        self.x, self.value = x, value
        return True

    def _between(self, low: float, high: float) -> float:
        return float(f"{low * (high / low) ** self._random.random():.4g}")
