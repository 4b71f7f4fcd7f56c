"""A point: one setting, measured with a number of reads.

A `Request` asks for a point, and says where it belongs in the experiment. A `Point` is that request with its reads.
"""

import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.residuals import ResidualBlock, blocks_of_packed
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._samplers.reads import Reads

Params = dict[str, Any]  # The values of a trial's axes by key. They are numbers and words.

_SEED_BYTES = 16


class Study(NamedTuple):
    """The identity of a study, which is one run of one strategy on one instance."""

    instance: str
    strategy: str  # its label in the experiment file
    repeat: int


@dataclass(frozen=True, slots=True)
class Request:
    """A point that a strategy has asked for."""

    study: Study
    trial_name: str  # of its trial. With `study` and `step` it identifies the point, however the experiment grows
    trial: int  # that trial's number in the study
    step: int  # the point's number in the trial
    params: Params
    spec: PointSpec
    reads: int
    fresh: bool = False  # whether it measures a recommendation again, outside the search
    method: int = 1  # the version of the strategy's method that asked for it
    generation: int | None = None  # the number of its generation in the trial. Store formats 1 and 2 lack it

    # The rest concerns strategies with a pruner.
    bracket: int | None = None  # the number of the trials' group that were pruned against each other
    partial: bool = False  # whether `reads` are fewer than a whole point has, since this is an early rung
    pruned: bool = False  # whether the trial was stopped here
    earlier_reads: int = 0  # how many of `reads` are stored already. A request that is read from the store has 0

    @property
    def new_reads(self) -> int:
        """The reads that answering it takes."""
        return self.reads - self.earlier_reads

    @property
    def is_new_point(self) -> bool:
        """Whether answering it adds a point to a search."""
        return not self.fresh and not self.earlier_reads

    @property
    def awaits_reads(self) -> bool:
        """Whether its point is at an early rung, and may yet get more reads."""
        return self.partial and not self.pruned

    @property
    def setting(self) -> Setting:
        return self.spec.setting

    def seed(self, experiment_seed: int, digest: str) -> int:
        """Return the seed of the point's reads. The instance enters by its digest, so its name plays no part."""
        identity = [experiment_seed, digest, self.study.strategy, self.study.repeat, self.trial_name, self.step]
        if self.earlier_reads:
            identity.append(self.earlier_reads)
        return derive_seed(*identity)


def derive_seed(*identity: object) -> int:
    """Return a seed that depends on these values alone, and is the same in every process."""
    digest = hashlib.sha256(json.dumps(identity).encode()).digest()
    return int.from_bytes(digest[:_SEED_BYTES], "little")


class ConstraintStatistics(NamedTuple):
    """How a point's reads stand with the constraints, in the units of the residual r.

    A constraint's *slack* is how far a read is inside it, whatever the slack bits hold. A violated inequality has
    negative slack. Every array but the last has one value for each constraint, which is taken over the reads.
    """

    violated_share: np.ndarray
    mean_residual: np.ndarray
    mean_slack: np.ndarray
    slack_deviation: np.ndarray
    least_slack: np.ndarray
    largest_absolute_slack: np.ndarray
    total_violation: np.ndarray  # [read]: the sum of its violations, each in its constraint's mean coefficients


@dataclass(frozen=True, eq=False)
class Point:
    """A setting with its reads. docs/own-strategy.md lists the properties that a user's generator may rely on."""

    request: Request
    outcome: Reads
    study_encoding: Callable[[], Encoding]  # It may have to load the instance, so it is called only when needed.

    @property
    def setting(self) -> Setting:
        """The setting that was measured."""
        return self.request.setting

    @property
    def reads(self) -> int:
        """The number of its reads."""
        return len(self.outcome)

    @property
    def objectives(self) -> np.ndarray:
        """The objective of each read, in the model's own sense."""
        return self.outcome.objective

    @property
    def feasible(self) -> np.ndarray:
        """Whether each read meets all the constraints."""
        return self.outcome.feasible

    @property
    def feasibility(self) -> float:
        """The share of the reads that meet all the constraints."""
        return float(self.outcome.feasible.mean())

    @property
    def mean_residual(self) -> np.ndarray:
        """The mean residual ⟨r⟩ of each constraint, in the units that μ and λ refer to."""
        return self.constraint_statistics.mean_residual

    @property
    def violated(self) -> np.ndarray:
        """The share of the reads that violate each constraint."""
        return self.constraint_statistics.violated_share

    @property
    def chain_break_fraction(self) -> float | None:
        """The mean share of broken chains, or None if the sampler does not report it."""
        return self.outcome.chain_break_fraction

    @property
    def encoding(self) -> Encoding:
        """The encoding that was annealed."""
        return self.request.spec.encoding(self.study_encoding())

    def blocks(self) -> Iterator[ResidualBlock]:
        """Return how each read stands with each constraint, a block of constraints at a time."""
        detail = self.outcome.detail
        if isinstance(detail, ResidualBlock):
            return iter([detail])
        return blocks_of_packed(self.encoding, self.setting, self.packed_states(), self.reads)

    def packed_states(self) -> np.ndarray:
        """Return the final states, eight reads to a byte. Only reads that have not kept their residuals have them."""
        assert not isinstance(self.outcome.detail, ResidualBlock)
        size = self.encoding.size
        packed = self.outcome.detail[:size]
        # Store format 2 may lack bits: it took some big-M constraints to be always met, and gave them no slack bits.
        if missing_bits := size - len(packed):
            packed = np.pad(packed, [(0, missing_bits), (0, 0)])
        return packed

    @cached_property
    def constraint_statistics(self) -> ConstraintStatistics:
        """The statistics of all constraints, which are computed a block at a time so that memory stays small."""
        encoding = self.encoding
        parts = [_statistics_of_block(block, encoding) for block in self.blocks()]
        if len(parts) == 1:
            return parts[0]
        return ConstraintStatistics(
            violated_share=np.concatenate([part.violated_share for part in parts]),
            mean_residual=np.concatenate([part.mean_residual for part in parts]),
            mean_slack=np.concatenate([part.mean_slack for part in parts]),
            slack_deviation=np.concatenate([part.slack_deviation for part in parts]),
            least_slack=np.concatenate([part.least_slack for part in parts]),
            largest_absolute_slack=np.concatenate([part.largest_absolute_slack for part in parts]),
            total_violation=sum((part.total_violation for part in parts), start=np.zeros(self.reads)),
        )


def _statistics_of_block(block: ResidualBlock, encoding: Encoding) -> ConstraintStatistics:
    """Return the statistics of the block's constraints alone."""
    # NumPy's rounding follows an array's memory order, which differs between new reads and stored ones.
    # A resumed search must take the same steps, so every array here is made in C order.
    unit = encoding.unit[block.constraints]
    residual = np.divide(block.residual, unit, order="C")
    slack = np.divide(block.room, unit, order="C")
    absolute_slack = abs(slack)
    violation = np.multiply(block.violated, absolute_slack, order="C")

    mean_coefficient = encoding.mean_coefficient[block.constraints]
    relative_violation = violation / np.where(mean_coefficient > 0, mean_coefficient, 1.0)
    return ConstraintStatistics(
        violated_share=block.violated.mean(axis=0),
        mean_residual=residual.mean(axis=0),
        mean_slack=slack.mean(axis=0),
        slack_deviation=slack.std(axis=0),
        least_slack=slack.min(axis=0),
        largest_absolute_slack=absolute_slack.max(axis=0),
        total_violation=relative_violation.sum(axis=1),
    )
