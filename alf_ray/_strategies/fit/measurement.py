"""What a candidate's reads show: how good each read is, and how the reads stand with each constraint."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from alf_ray._model.problem import objective_sign, original_of
from alf_ray._qubo.presolve import is_presolved
from alf_ray._samplers.point import Point
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.scales import Scales, scales_of
from alf_ray._strategies.fit.tuning import TUNING

_ROUNDING = 1e-9  # a constraint that is missed by less slack is met


class ConstraintMeans(NamedTuple):
    """Means over reads. Each array has an entry for each constraint, and slack is in its mean coefficient."""

    violated_share: np.ndarray
    residual: np.ndarray  # r, which is the slack less what slack bits take up
    slack: np.ndarray
    squared_slack: np.ndarray
    feasible_share: float  # of the reads that meet all constraints


@dataclass(frozen=True, eq=False)
class Measurement:
    """A candidate with its point. Each array has an entry for each read."""

    candidate: Candidate
    point: Point
    objectives: np.ndarray  # in minimisation form
    violation_counts: np.ndarray  # the number of constraints that the read violates
    missing_slack: np.ndarray  # the sum of the slack by which it misses them
    constraint_means: ConstraintMeans | None  # None in a history, since they can be large

    @property
    def spec(self) -> PointSpec:
        return self.point.request.spec

    @property
    def read_count(self) -> int:
        return len(self.objectives)

    @property
    def is_feasible(self) -> np.ndarray:
        return self.violation_counts == 0

    def without_constraint_means(self) -> "Measurement":
        """Return a copy that is small enough to keep."""
        return replace(self, constraint_means=None)


def measurement_of(scales: Scales, candidate: Candidate, point: Point) -> Measurement:
    """Go through a point's reads, a block of constraints at a time so that memory stays small."""
    if is_presolved(scales.problem) and not is_presolved(point.encoding.problem):
        # The point was stored by the first version of the method, which did not presolve.
        scales = scales_of(point.encoding.problem, presolved=False)
    mean_coefficients = scales.encoding.unit * scales.mean_coefficients  # in the user's units, as a block's arrays are
    has_helper_constraints = original_of(scales.problem) is not None

    violation_counts = np.zeros(point.reads)
    missing_slack = np.zeros(point.reads)
    violated_shares = []
    mean_residuals = []
    mean_slacks = []
    mean_squared_slacks = []
    for block in point.blocks():
        residual = block.residual / mean_coefficients[block.constraints]
        slack = block.room / mean_coefficients[block.constraints]
        violation_counts += block.violated.sum(axis=1)

        violated = block.violated
        if has_helper_constraints:  # they make no read infeasible, but they need weights too
            is_equality = scales.encoding.is_equality[block.constraints]
            violated = np.where(is_equality, abs(slack), -slack) > _ROUNDING
        missing_slack += (abs(slack) * violated).sum(axis=1)

        violated_shares.append(violated.mean(axis=0))
        mean_residuals.append(residual.mean(axis=0))
        mean_slacks.append(slack.mean(axis=0))
        mean_squared_slacks.append((slack**2).mean(axis=0))

    is_feasible = violation_counts == 0
    return Measurement(
        candidate=candidate,
        point=point,
        objectives=objective_sign(scales.problem) * point.objectives,
        violation_counts=violation_counts,
        missing_slack=np.where(is_feasible, 0.0, missing_slack),
        constraint_means=ConstraintMeans(
            violated_share=np.concatenate(violated_shares),
            residual=np.concatenate(mean_residuals),
            slack=np.concatenate(mean_slacks),
            squared_slack=np.concatenate(mean_squared_slacks),
            feasible_share=float(is_feasible.mean()),
        ),
    )


def measurements_of(scales: Scales, candidates: Sequence[Candidate], points: Sequence[Point]) -> list[Measurement]:
    """Return the measurements of a generation, which has a point for each candidate."""
    return [measurement_of(scales, candidate, point) for candidate, point in zip(candidates, points, strict=True)]


def pooled_means(generation: Sequence[Measurement], shares: np.ndarray) -> ConstraintMeans:
    """Return the means over a whole generation's reads. Each candidate counts by its share, and a little more."""
    means = [measurement.constraint_means for measurement in generation if measurement.constraint_means]
    weights = shares + TUNING.least_pooling_share

    def average(values: list) -> np.ndarray:
        return np.average(values, axis=0, weights=weights)

    return ConstraintMeans(
        violated_share=average([each.violated_share for each in means]),
        residual=average([each.residual for each in means]),
        slack=average([each.slack for each in means]),
        squared_slack=average([each.squared_slack for each in means]),
        feasible_share=float(average([each.feasible_share for each in means])),
    )
