"""`auto`: a search for μ and λ that needs neither ranges nor f*.

It stops early when every read succeeds with room to spare. With `slack: none` it uses all its steps, since that form's
use is the solutions that it finds.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Generator, Sequence
from typing import Any

import numpy as np

from alf_ray._limits import MAX_POINTS
from alf_ray._model.problem import sign
from alf_ray._qubo.scales import objective_sizes
from alf_ray._qubo.setting import Setting, weights_of
from alf_ray._samplers.point import Params, Point
from alf_ray._samplers.reads import Reads
from alf_ray._strategies.alm import updated_multipliers
from alf_ray._strategies.strategy import Context, Count, Method, WithAxes

# The best value seen stands in for f* and may fall short of it, so part of ε is held back.
_SAFETY = 0.9
_PLANNED_STEPS = 21
_CONFIRMATIONS = 3


class Auto(WithAxes):
    max_steps: Count = _PLANNED_STEPS

    def steps(self) -> int:
        return max(2, self.max_steps)  # a trial of one step would not be replayed

    def fixed(self, epsilon: float) -> dict[str, Any]:
        return super().fixed(epsilon) | {"epsilon": epsilon}

    def run(self, study: Context, params: Params) -> Method:
        points: list[Point] = []
        seen = _Seen(points, study)
        most = max(1, study.budget.most_points(study.reads, study.sweeps, MAX_POINTS))
        for mu, lam in itertools.islice(_plan(seen, min(most, _PLANNED_STEPS)), min(most, self.max_steps)):
            points.append((yield Setting(mu, lam)))
        return seen.ranked()[0].setting if points else None


def _plan(seen: "_Seen", steps: int) -> Generator[tuple[float, np.ndarray], None, None]:
    """Each setting that it yields is among `seen.points` when it is resumed."""
    # 1. ALM steps, from a μ so small that no slack bit freezes, until some read is feasible.
    mu, lam = seen.first_mu(), np.zeros(len(seen.equality))
    while True:
        if mu > 1e100:
            return
        yield mu, lam
        last = seen.points[-1]
        if last.reads.feasible.any() and len(seen.points) > 1:
            break
        mu *= 2 if len(seen.points) < 6 else 4
        lam = seen.moved(last, mu)

    # 2. A pattern search on log μ from the best point so far, centring λ at each μ.
    yield from _centre(seen, last.setting.mu, seen.moved(last, last.setting.mu), 2)
    factor, misses = 1 / 3, 0
    while True:
        best = seen.ranked()[0]
        if misses and seen.settled(best):
            return
        if steps - _CONFIRMATIONS <= len(seen.points) < steps and seen.success(best.reads) > 0.5:
            # 3. The leader may have been lucky: measure it again, and rank on all its reads.
            yield best.setting.mu, seen.multipliers(best)
            continue
        mu = best.setting.mu * factor
        left = steps - _CONFIRMATIONS - len(seen.points)
        yield from _centre(seen, mu, seen.moved(best, mu), left if 0 < left < 3 else 3)
        if seen.ranked()[0].setting.mu != mu:
            misses += 1
            factor = 1 / factor if misses % 2 else factor**-0.5


def _centre(seen: "_Seen", mu: float, lam: np.ndarray, points: int) -> Generator[tuple[float, np.ndarray], None, None]:
    """Move λ at one μ. The gain starts at the ALM's, then follows the secant."""
    gain, before = np.full(len(lam), mu), None
    for _ in range(points):
        yield mu, lam
        shift = seen.shift(seen.points[-1])
        if before is not None:
            closed = (before - shift) / np.where(before == 0, 1.0, before)  # the share of the way covered
            gain = gain / np.clip(closed, 1 / 3, 10)
        lam, before = np.maximum(lam + gain * shift, np.where(seen.equality, -np.inf, lam / 2)), shift


def _lowest(least: Any, mean: Any, deviation: Any) -> Any:
    """About the lowest that a few hundred more reads would give: one in 160 lies 2.5 deviations below the mean."""
    return np.minimum(least, mean - 2.5 * deviation)


def _tightest(point: Point) -> np.ndarray:
    return _lowest(point.rows.least_room, point.rows.mean_room, point.rows.room_deviation)


class _Seen:
    """Judgements on the points so far, against the best feasible value among them."""

    def __init__(self, points: Sequence[Point], context: Context) -> None:
        self.points, self._context = points, context
        encoding = context.encoding
        self.equality, self._sign = encoding.equality, sign(encoding.problem)
        self._rows = encoding.unit_rows
        self._used = np.diff(self._rows.indptr) > 0
        self._coefficient = encoding.mean_coefficient

    def first_mu(self) -> float:
        """A typical price per unit of constraint, over the distance that a residual can travel."""
        encoding = self._context.encoding
        if not self._used.any():
            return 1.0
        most_room = (encoding.constant + encoding.rows.maximum(0).sum(axis=1)) / encoding.per_unit
        reach = np.maximum(
            np.where(self.equality, abs(encoding.problem.bounds) / encoding.unit, most_room), self._coefficient
        )
        price = (
            (objective_sizes(encoding).typical_flip or 1.0) / 2 * len(np.unique(self._rows.indices)) / self._rows.sum()
        )
        return float(price / np.maximum(reach[self._used].mean(), 8 * self._coefficient[self._used].mean()))

    def multipliers(self, point: Point) -> np.ndarray:
        return weights_of(point.setting, len(self.equality))[1]

    def allowed(self, lam: np.ndarray) -> np.ndarray:
        return np.where(self.equality, lam, np.maximum(lam, 0.0)) * self._used + 0.0

    def prices(self, point: Point) -> np.ndarray:
        """What a unit of each constraint is worth to f where these reads ended: the ALM's next λ."""
        return self.allowed(updated_multipliers(point))

    def moved(self, point: Point, mu: float) -> np.ndarray:
        """The λ that should centre this point's reads at another μ."""
        wanted = point.rows.mean_room + self.shift(point)
        binding = self.prices(point) > 0
        return self.allowed(self.prices(point) + mu * np.where(binding & ~self.equality, np.maximum(wanted, 0), 0.0))

    def shift(self, point: Point) -> np.ndarray:
        """The room to add so that reads lie midway between infeasible and ε off. Equalities want none."""
        reads = point.reads
        spare, tightest = self._spare(reads), _tightest(point)
        price = np.maximum(self.prices(point), 0.1 * self.multipliers(point))[~self.equality].sum()
        affordable = np.clip(spare / price, -point.rows.widest_room, None) if price > 0 else np.zeros(1)
        affordable = np.minimum(affordable, self._window(reads) / price - tightest) if price > 0 else affordable
        return np.where(self.equality, -point.rows.mean_room, (affordable - 2 * tightest) / 3)

    def _best(self, reads: Reads) -> float:
        """The least f known to be feasible; before there is one, the mean f of these reads."""
        values = [self._sign * p.reads.best_value for p in self.points if p.reads.best_value is not None]
        return min(values, default=self._sign * float(reads.objective.mean()))

    def _window(self, reads: Reads) -> float:
        return max(_SAFETY * self._context.epsilon, 1e-9) * (abs(self._best(reads)) or 1.0)

    def _spare(self, reads: Reads) -> float:
        """How much f the worst reads could still lose and succeed."""
        gains = -self._sign * reads.objective
        return self._best(reads) + self._window(reads) + float(_lowest(gains.min(), gains.mean(), gains.std()))

    def success(self, reads: Reads) -> float:
        close = self._sign * reads.objective <= self._best(reads) + self._window(reads)
        return float((close & reads.feasible).mean())

    def settled(self, point: Point) -> bool:
        """Whether every read succeeds with room to spare, and the best value has stopped moving.

        Never with `slack: none`: that form runs on no other machine, so its use is the solutions it finds.
        """
        window, reads = self._window(point.reads), point.reads
        earlier = _Seen(self.points[:-3], self._context)._best(reads)
        calm = self._context.encoding.slack != "none" and earlier - self._best(reads) < 0.1 * window
        return calm and self.success(reads) == 1 and self._margin(point) > 0.4 * window

    def ranked(self) -> list[Point]:
        """One point per setting, best first: by success, then by the margin that keeps it so."""
        groups = defaultdict(list)
        for point in self.points:
            groups[point.setting].append(point)

        def badness(group: list[Point]) -> tuple[float, float]:
            count = sum(len(point.reads) for point in group)
            successes = sum(self.success(point.reads) * len(point.reads) for point in group)
            if not successes:
                return math.inf, float(np.mean([self._distance(point) for point in group]))
            return -successes / count, -float(np.mean([self._margin(point) for point in group]))

        return [group[0] for group in sorted(groups.values(), key=badness)]

    def _margin(self, point: Point) -> float:
        """The distance of the worst reads from failing either way, in units of f."""
        reads, prices = point.reads, self.prices(point)
        binding = ~self.equality & (prices > 0)
        room = _tightest(point)[binding] * prices[binding].sum()
        return min(self._spare(reads), 2 * room.min(initial=np.inf))

    def _distance(self, point: Point) -> float:
        """For points without a success: how far off f is, with infeasible reads counted as far."""
        reads = point.reads
        best = self._best(reads)
        gap = abs(self._sign * reads.objective - best) / (abs(best) or 1.0)
        return float(np.quantile(gap + ~reads.feasible * (self._context.epsilon + 0.05 * point.rows.excess), 0.25))
