"""The strategy `auto`: a search for one μ, and a λ for each constraint, that needs neither ranges nor f*.

A read can fail in two ways. If λ is too low it violates a constraint. If λ is too high it leaves so much slack that
its objective is more than ε off. To *centre* λ is to move it until the reads lie between those two failures.
The search has three stages:

1. It takes steps of the augmented Lagrangian method (ALM) until some read is feasible.
2. It makes a pattern search on log μ from the best point so far, which is the *leader*, and centres λ at each μ.
3. It measures the leader again, since that may have been lucky, and ranks it on all its reads.

It stops early once every read of the leader succeeds with a margin. Its constants are heuristic, and none of them
may change, because folders of store format 1 are read by replaying this method.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from alf_ray._limits import MAX_POINTS
from alf_ray._model.problem import objective_sign
from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.scales import objective_sizes
from alf_ray._qubo.setting import Setting, weights_of
from alf_ray._samplers.point import Params, Point
from alf_ray._samplers.reads import Reads
from alf_ray._strategies.alm import updated_multipliers
from alf_ray._strategies.penalty import MAX_WEIGHT
from alf_ray._strategies.strategy import Count, StudyContext, TrialGenerator, WithAxes

_PLANNED_STEPS = 21  # The stages are laid out for so many points. Further steps go on with stage 2.

# Stage 1
_LEAST_RANGE_IN_COEFFICIENTS = 8  # For the first μ, a residual is taken to range over at least so many coefficients.
_SLOW_STEPS = 6  # μ doubles until there are so many points, and quadruples from then on.

# Stage 2
_FIRST_MU_FACTOR = 1 / 3
_FIRST_CENTRING_POINTS = 2  # at the μ of stage 1, which has a point already
_CENTRING_POINTS = 3  # at each later μ
_MOST_GAIN_RISE = 3  # From one point to the next, the gain of centring is multiplied by at most this,
_MOST_GAIN_FALL = 10  # and divided by at most this.
_LEAST_DUAL_SHARE = 0.1  # When slack is costed, a constraint's dual value is taken to be at least this share of its λ.

# Stage 3
_CONFIRMATIONS = 3  # So many of the planned steps are kept for this stage,
_SUCCESS_WORTH_CONFIRMING = 0.5  # if more than this share of the leader's reads succeed.

# Judging the points
_EPSILON_SHARE = 0.9  # The best value seen stands in for f* and may fall short of it, so part of ε is held back.
_LEAST_EPSILON = 1e-9  # This keeps the window open at ε = 0.
_TAIL_DEVIATIONS = 2.5  # One read in 160 lies so many standard deviations below the mean.
_DISTANCE_PER_VIOLATION = 0.05  # the relative error that a violation by one mean coefficient counts as
_DISTANCE_QUANTILE = 0.25  # A point without a success is judged by its better reads.

# Stopping early
_STEADY_POINTS = 3  # Over the last so many points,
_STEADY_WINDOW_SHARE = 0.1  # the best value must have improved by less than this share of the window.
_SAFE_WINDOW_SHARE = 0.4  # The leader's margin must be above this share of the window.


class Auto(WithAxes):
    """Each trial is one whole search, which recommends its leader."""

    max_steps: Count = _PLANNED_STEPS

    def most_steps(self) -> int:
        return max(2, self.max_steps)  # A trial of one step is never replayed, which would lose its recommendation.

    def fixed_keys(self, epsilon: float) -> dict[str, Any]:
        return super().fixed_keys(epsilon) | {"epsilon": epsilon}

    def run(self, study: StudyContext, params: Params) -> TrialGenerator:
        affordable_steps = max(1, study.budget.most_points(study.reads, study.sweeps, MAX_POINTS))
        evidence = _Evidence(study)
        settings = _search(evidence, planned_steps=min(affordable_steps, _PLANNED_STEPS))
        for setting in itertools.islice(settings, min(affordable_steps, self.max_steps)):
            point = yield setting
            evidence.points.append(point)
        if not evidence.points:
            return None
        return evidence.leader().setting


def _search(evidence: "_Evidence", planned_steps: int) -> Iterator[Setting]:
    """Yield the settings of all stages. The caller adds each one's point to the evidence before it asks for more."""
    feasible_point = yield from _step_until_feasible(evidence)
    if feasible_point is None:
        return
    yield from _centre(evidence, feasible_point, feasible_point.setting.mu, _FIRST_CENTRING_POINTS)
    yield from _refine_and_confirm(evidence, planned_steps)


def _step_until_feasible(evidence: "_Evidence") -> Generator[Setting, None, Point | None]:
    """Take at least two ALM steps, and return the last point once it has a feasible read. Return None on overflow."""
    mu = _first_mu(evidence.encoding)
    lam = np.zeros(len(evidence.is_equality))
    while True:
        if mu > MAX_WEIGHT:
            return None
        yield Setting(mu, lam)
        point = evidence.points[-1]
        if point.feasible.any() and len(evidence.points) > 1:
            return point
        mu *= 2 if len(evidence.points) < _SLOW_STEPS else 4
        lam = evidence.multipliers_for(point, mu)


def _first_mu(encoding: Encoding) -> float:
    """Return a μ so small that no slack bit freezes: a typical dual value ÷ the range of a typical residual."""
    is_used = _has_terms(encoding)
    if not is_used.any():
        return 1.0

    typical_flip = objective_sizes(encoding).typical_flip or 1.0
    constrained_variable_count = len(np.unique(encoding.unit_matrix.indices))
    typical_dual_value = typical_flip / 2 * constrained_variable_count / encoding.unit_matrix.sum()

    most_slack = (encoding.slack_constant + encoding.slack_matrix.maximum(0).sum(axis=1)) / encoding.steps_per_unit
    right_hand_side = abs(encoding.problem.bounds) / encoding.unit
    ranges = np.where(encoding.is_equality, right_hand_side, most_slack)
    ranges = np.maximum(ranges, encoding.mean_coefficient)
    least_range = _LEAST_RANGE_IN_COEFFICIENTS * encoding.mean_coefficient[is_used].mean()
    typical_range = np.maximum(ranges[is_used].mean(), least_range)
    return float(typical_dual_value / typical_range)


def _has_terms(encoding: Encoding) -> np.ndarray:
    """Return whether each constraint is in the Hamiltonian. A redundant one is not."""
    return np.diff(encoding.unit_matrix.indptr) > 0


def _refine_and_confirm(evidence: "_Evidence", planned_steps: int) -> Iterator[Setting]:
    """Yield the settings of stages 2 and 3. This ends only if the search stops early."""
    mu_factor = _FIRST_MU_FACTOR
    misses = 0  # the values of μ that did not take the lead
    while True:
        leader = evidence.leader()
        if misses and evidence.is_settled(leader):
            return

        steps_to_confirmation = planned_steps - _CONFIRMATIONS - len(evidence.points)
        is_time_to_confirm = steps_to_confirmation <= 0 and len(evidence.points) < planned_steps
        if is_time_to_confirm and evidence.success_share(leader.outcome) > _SUCCESS_WORTH_CONFIRMING:
            yield Setting(leader.setting.mu, evidence.multipliers(leader))
            continue

        mu = leader.setting.mu * mu_factor
        point_count = _CENTRING_POINTS
        if steps_to_confirmation > 0:
            point_count = min(point_count, steps_to_confirmation)
        yield from _centre(evidence, leader, mu, point_count)

        if evidence.leader().setting.mu != mu:
            # Every miss turns the search round, and every second one also halves its step in log μ.
            misses += 1
            mu_factor = 1 / mu_factor if misses % 2 == 1 else mu_factor**-0.5


def _centre(evidence: "_Evidence", start: Point, mu: float, point_count: int) -> Iterator[Setting]:
    """Yield so many settings at this μ, whose λ closes in on the centre from what the point `start` suggests.

    The *gain* is the change of λ that adds one unit of slack. It starts at μ, as in the ALM, and then follows the
    secant through the last two points.
    """
    lam = evidence.multipliers_for(start, mu)
    gain = np.full(len(lam), mu)
    previous_shift = None
    for _ in range(point_count):
        yield Setting(mu, lam)
        shift = evidence.wanted_shift(evidence.points[-1])
        if previous_shift is not None:
            share_achieved = (previous_shift - shift) / np.where(previous_shift == 0, 1.0, previous_shift)
            gain = gain / np.clip(share_achieved, 1 / _MOST_GAIN_RISE, _MOST_GAIN_FALL)
        least_lam = np.where(evidence.is_equality, -np.inf, lam / 2)  # An inequality's λ is at most halved.
        lam = np.maximum(lam + gain * shift, least_lam)
        previous_shift = shift


class _Badness(NamedTuple):
    """The key by which settings are ranked. Lower is better."""

    minus_success_share: float  # infinite if no read succeeded
    tie_break: float


class _Evidence:
    """The points so far, and what they say about success and about λ.

    The best feasible value among them stands in for f*. A feasible read succeeds if its objective is within the
    *window* above that value. All objectives here are to be minimised.
    """

    def __init__(self, study: StudyContext) -> None:
        self.points: list[Point] = []
        self.encoding = study.encoding
        self.is_equality = study.encoding.is_equality
        self._is_used = _has_terms(study.encoding)
        self._sign = objective_sign(study.problem)
        self._epsilon = study.epsilon
        # The badness of each setting's points. It holds until the best value moves.
        self._known_badness: dict[tuple[Point, ...], _Badness] = {}
        self._best_value_when_ranked: float | None = None

    # Where λ should go

    def multipliers(self, point: Point) -> np.ndarray:
        """Return the point's own λ for each constraint."""
        _, lam = weights_of(point.setting, len(self.is_equality))
        return lam

    def multipliers_for(self, point: Point, mu: float) -> np.ndarray:
        """Return the λ that should centre the reads at this μ, going by a point that may have had another μ.

        A constraint's slack settles near (λ − its dual value) ÷ μ. So a binding inequality gets its dual value plus
        μ × the slack that it should have, and any other constraint gets its dual value.
        """
        dual_values = self._dual_values(point)
        wanted_slack = point.constraint_statistics.mean_slack + self.wanted_shift(point)
        is_binding = ~self.is_equality & (dual_values > 0)
        rewarded_slack = np.where(is_binding, np.maximum(wanted_slack, 0), 0.0)
        return self._admissible(dual_values + mu * rewarded_slack)

    def wanted_shift(self, point: Point) -> np.ndarray:
        """Return how much slack each constraint should gain for the point's reads to be centred.

        An equality should have none. An inequality is centred when the slack that could still be added, before the
        worst reads are ε off, is twice the slack of the tightest reads. `_margin` weighs the two in the same way.
        """
        statistics = point.constraint_statistics
        least_slack = _tightest_slack(point)
        dual_values = np.maximum(self._dual_values(point), _LEAST_DUAL_SHARE * self.multipliers(point))
        slack_cost = dual_values[~self.is_equality].sum()  # what f loses if every inequality gains a unit of slack

        affordable_shift = np.zeros(1)
        if slack_cost > 0:
            affordable_shift = self._spare_objective(point.outcome) / slack_cost
            affordable_shift = np.clip(affordable_shift, -statistics.largest_absolute_slack, None)
            slack_worth_the_window = self._window(point.outcome) / slack_cost
            affordable_shift = np.minimum(affordable_shift, slack_worth_the_window - least_slack)

        # This solves affordable_shift − shift = 2 · (least_slack + shift).
        inequality_shift = (affordable_shift - 2 * least_slack) / 3
        return np.where(self.is_equality, -statistics.mean_slack, inequality_shift)

    def _dual_values(self, point: Point) -> np.ndarray:
        """Return what a unit of each constraint is worth to f where the reads ended. That is the ALM's next λ."""
        return self._admissible(updated_multipliers(point))

    def _admissible(self, lam: np.ndarray) -> np.ndarray:
        """Return λ with 0 for a redundant constraint, and for an inequality whose λ was negative."""
        lam = np.where(self.is_equality, lam, np.maximum(lam, 0.0))
        return lam * self._is_used + 0.0  # Adding 0 turns −0 into 0.

    # How good a point is

    def leader(self) -> Point:
        """Return the first point of the best setting. A setting is judged on the reads of all its points."""
        points_by_setting = defaultdict(list)
        for point in self.points:
            points_by_setting[point.setting].append(point)
        groups = [tuple(points) for points in points_by_setting.values()]

        best_value = self._least_feasible_objective(self.points)
        if best_value != self._best_value_when_ranked:
            self._known_badness.clear()
            self._best_value_when_ranked = best_value
        for group in groups:
            if group not in self._known_badness:
                self._known_badness[group] = self._badness(group)

        ranking = sorted(groups, key=self._known_badness.__getitem__)
        return ranking[0][0]

    def success_share(self, reads: Reads) -> float:
        """Return the share of the reads that are feasible and within the window."""
        is_close = self._sign * reads.objective <= self._worst_success(reads)
        return float((is_close & reads.feasible).mean())

    def is_settled(self, leader: Point) -> bool:
        """Return whether the best value has stopped moving, and every read of the leader succeeds with a margin."""
        if self.encoding.slack == "none":
            # That form runs on no other machine. Its use is the solutions that it finds, so it takes all its steps.
            return False
        reads = leader.outcome
        window = self._window(reads)
        earlier_best = self._best_value(self.points[:-_STEADY_POINTS], reads)
        recent_improvement = earlier_best - self._best_value(self.points, reads)
        is_steady = recent_improvement < _STEADY_WINDOW_SHARE * window
        return is_steady and self.success_share(reads) == 1 and self._margin(leader) > _SAFE_WINDOW_SHARE * window

    def _badness(self, points: Sequence[Point]) -> _Badness:
        """Rank one setting's points by their success, and then by their margin or else their distance from success."""
        read_count = sum(point.reads for point in points)
        success_count = sum(self.success_share(point.outcome) * point.reads for point in points)
        if not success_count:
            mean_distance = float(np.mean([self._distance_from_success(point) for point in points]))
            return _Badness(minus_success_share=math.inf, tie_break=mean_distance)
        mean_margin = float(np.mean([self._margin(point) for point in points]))
        return _Badness(minus_success_share=-success_count / read_count, tie_break=-mean_margin)

    def _margin(self, point: Point) -> float:
        """Return how far the worst reads are from failing in either way, in units of f."""
        dual_values = self._dual_values(point)
        is_binding = ~self.is_equality & (dual_values > 0)
        slack_values = _tightest_slack(point)[is_binding] * dual_values[is_binding].sum()
        return min(self._spare_objective(point.outcome), 2 * slack_values.min(initial=np.inf))

    def _distance_from_success(self, point: Point) -> float:
        """Return the relative error of the point's better reads. A violation adds ε to it, and more if it is large."""
        reads = point.outcome
        best = self._best_value(self.points, reads)
        error = abs(self._sign * reads.objective - best) / (abs(best) or 1.0)
        violation = point.constraint_statistics.total_violation
        surcharge = np.where(reads.feasible, 0.0, self._epsilon + _DISTANCE_PER_VIOLATION * violation)
        return float(np.quantile(error + surcharge, _DISTANCE_QUANTILE))

    def _spare_objective(self, reads: Reads) -> float:
        """Return how much worse the worst likely objective could get, and still be within the window."""
        negated = -self._sign * reads.objective
        highest_likely = -float(_lowest_likely(negated.min(), negated.mean(), negated.std()))
        return self._worst_success(reads) - highest_likely

    def _worst_success(self, reads: Reads) -> float:
        """Return the highest objective that counts as a success."""
        return self._best_value(self.points, reads) + self._window(reads)

    def _window(self, reads: Reads) -> float:
        """Return how far above the best value an objective may lie."""
        relative_window = max(_EPSILON_SHARE * self._epsilon, _LEAST_EPSILON)
        return relative_window * (abs(self._best_value(self.points, reads)) or 1.0)

    def _best_value(self, points: Sequence[Point], reads: Reads) -> float:
        """Return the least feasible objective that the points have met, or else the mean objective of `reads`."""
        least = self._least_feasible_objective(points)
        return self._sign * float(reads.objective.mean()) if least is None else least

    def _least_feasible_objective(self, points: Sequence[Point]) -> float | None:
        values = [self._sign * point.outcome.best_value for point in points if point.outcome.best_value is not None]
        return min(values, default=None)


def _tightest_slack(point: Point) -> np.ndarray:
    """Return, for each constraint, about the least slack that a few hundred more reads would leave."""
    statistics = point.constraint_statistics
    return _lowest_likely(statistics.least_slack, statistics.mean_slack, statistics.slack_deviation)


def _lowest_likely(least: Any, mean: Any, deviation: Any) -> Any:
    """Return about the lowest value that a few hundred more reads would give, from the figures of those so far."""
    return np.minimum(least, mean - _TAIL_DEVIATIONS * deviation)
