"""What is asked of a sampler, what it hands back, and what is kept of that."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from alf_ray._formulation.encoding import Encoding
from alf_ray._problems.problem import Problem, sign

MAX_LANES = 64  # the reads that the built-in annealer runs side by side: the bits of a mask
Piece = tuple[int, int]  # which part of a point's reads, and out of how many
WHOLE: Piece = (0, 1)


@dataclass(frozen=True)
class Setting:
    mu: float
    lam: tuple[float, ...]  # one for all constraints, or one each
    sweeps: int | None  # None for a sampler that has no such notion

    def multipliers(self, constraints: int) -> np.ndarray:
        return np.broadcast_to(np.array(self.lam, dtype=float), constraints)


@dataclass(frozen=True)
class Samples:
    states: np.ndarray  # [read, variable], slack bits last
    seconds: float
    engine: str  # changes whenever the same seed would give other reads
    checkpoints: np.ndarray | None = None  # sweeps done
    incumbents: np.ndarray | None = None  # [checkpoint, read]: best feasible objective so far, or NaN
    best_state: np.ndarray | None = None  # the best feasible x that any read passed through


@dataclass(frozen=True)
class Reads:
    """The outcome of one point. Nothing in it depends on ε or f*."""

    objective: np.ndarray  # [read]
    violated: np.ndarray  # [read, constraint]
    residual: np.ndarray  # [read, constraint]
    room: np.ndarray  # [read, constraint]: the residual before slack is taken off
    trace: np.ndarray  # [checkpoint, (sweeps done, count, mean, deviation)] of the incumbents
    best_value: float | None  # the best feasible objective seen at any moment
    best_solution: np.ndarray  # its x, packed eight to a byte
    seconds: float
    engine: str

    @property
    def feasible(self) -> np.ndarray:
        return np.logical_not(self.violated.any(axis=1))

    def __len__(self) -> int:
        return len(self.objective)


def join(problem: Problem, parts: Sequence[Samples]) -> Samples:
    """Consecutive parts of a point's reads as one. How they were cut makes no difference."""
    traces = [part.incumbents for part in parts if part.incumbents is not None]
    records = [np.nan_to_num(sign(problem) * trace[-1], nan=np.inf).min() for trace in traces]
    return Samples(
        np.vstack([part.states for part in parts]),
        sum(part.seconds for part in parts),
        parts[0].engine,
        parts[0].checkpoints,
        np.hstack(traces),
        parts[int(np.argmin(records))].best_state,
    )


def judge(encoding: Encoding, setting: Setting, samples: Samples) -> Reads:
    """Evaluate samples on the original problem, so that no figure rests on a sampler's own bookkeeping."""
    problem, count = encoding.problem, len(samples.states)
    x = samples.states[:, : len(problem.variables)]
    if samples.best_state is not None:
        x = np.vstack([x, samples.best_state])
    objective, violated = problem.objective(x), problem.violated(x)
    ranking = np.where(violated.any(axis=1), np.inf, sign(problem) * objective)
    best = int(ranking.argmin())
    found = np.isfinite(ranking[best])
    return Reads(
        objective[:count],
        violated[:count],
        encoding.residuals(samples.states, setting.mu, setting.multipliers(len(problem.constraints))),
        encoding.rooms(samples.states),
        _summarise(samples.checkpoints, samples.incumbents),
        float(objective[best]) if found else None,
        np.packbits(x[best] if found else x[best, :0]),
        samples.seconds,
        samples.engine,
    )


def _summarise(checkpoints: np.ndarray | None, incumbents: np.ndarray | None) -> np.ndarray:
    if checkpoints is None or incumbents is None:
        return np.empty((0, 4))
    count = np.isfinite(incumbents).sum(axis=1)
    divisor = np.where(count, count, np.nan)
    mean = np.nansum(incumbents, axis=1) / divisor
    deviation = np.sqrt(np.nansum((incumbents - mean[:, None]) ** 2, axis=1) / divisor)
    return np.column_stack([checkpoints, count, mean, deviation])
