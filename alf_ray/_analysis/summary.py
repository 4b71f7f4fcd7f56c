"""The *summary* of an instance and its studies: all that is needed of them without their points.

The leaderboard, `status` and the figures across instances are made from summaries alone. A task works each one out, and
the output folder keeps them. They hold only plain values, so that they can be stored as JSON.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from alf_ray._samplers.point import Study

COST_UNITS = ("points", "sweeps", "seconds")  # the fields of `Cost`


@dataclass(frozen=True)
class Cost:
    """The annealing that a search has done so far."""

    points: int
    sweeps: int | None  # summed over reads. None for a sampler without sweeps
    seconds: float


class Milestone(NamedTuple):
    """A TTε, with the expected cost of finding a setting that is at least as good."""

    cost: float
    tte: float


class FirstSuccess(NamedTuple):
    """What a search's first success costs: see random_order.py."""

    expected_cost: float
    effective_successes: float


class Gap(NamedTuple):
    """How far the mean incumbent of a point's reads is from f*, at one checkpoint."""

    sweeps: int
    gap: float | None  # |mean incumbent ÷ f* − 1|, or None while no read has an incumbent


@dataclass(frozen=True)
class Choice:
    """A study's recommendation, as measured on fresh reads if it has them, and else on the search's own."""

    is_fresh: bool
    reads: int
    successes: int
    feasibility: float
    sweeps: int | None  # of a read
    seconds_per_read: float
    clock: str  # behind those seconds
    tte: float | None
    tte_or_lower_limit: float | None
    is_fitted_per_constraint: bool  # whether `fit` gave each constraint a weight of its own, beyond a rule's
    gaps: list[Gap]


@dataclass(frozen=True)
class StudySummary:
    """One study's progress, its costs and its recommendation."""

    study: Study
    status_row: dict[str, Any]  # its row of the table that `status` returns
    best_cells: list[str]  # its best point so far, as `status` prints it
    cost: Cost
    partial_points: int  # those that a pruner has given only some of their reads
    time_span: tuple[float, float] | None  # of its points' records
    choice: Choice | None
    first_success: dict[str, FirstSuccess]  # by unit. Empty if the search had none
    # These two are in the unit by which the experiment's strategies are compared.
    milestones: list[Milestone]
    cost_range: tuple[float, float] | None  # from the cheapest point that it could begin with to the whole search
    winning_start: dict[str, float | None] | None  # of its best trajectory, if that has beaten others


@dataclass(frozen=True)
class BestPoint:
    """An instance's best point, in words."""

    strategy: str
    setting: str
    tte: str | None  # with its interval. None if it had no success


@dataclass(frozen=True)
class Evidence:
    """What an instance's finding is made of. Which strategies tie is up to the leaderboard, and so is left open."""

    best: BestPoint | None
    details: list[str]  # The first is about the best point's successes.
    flags: list[str]
    optimum_flags: list[str]  # those of the flags that are about f*


@dataclass(frozen=True)
class Outlook:
    """What the driver needs to know of an instance: what is left to do, and what held-out instances learn from it."""

    is_finished: bool
    optimum: float  # f*, or the objective of a read that has beaten it
    search_optimum: float  # the same without the fresh reads
    engines: list[str]
    point_count: int  # of its active studies
    searches: list[
        tuple[Study, int]
    ]  # the studies that have points to anneal or a conclusion to draw, with their points
    recommended_specs: list[tuple[Study, dict[str, Any]]]  # of the finished searches, as a record spells them
    former_values: list[tuple[Study, dict[str, list[Any]]]]  # of the studies that have any: see former_values.py


@dataclass(frozen=True)
class InstanceSummary:
    """One instance's summary."""

    outlook: Outlook
    optimum_source: str
    variable_count: int
    evidence: Evidence
    studies: list[StudySummary]
