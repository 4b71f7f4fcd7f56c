"""What a sampler hands back, and what is kept of that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from alf_ray._model.problem import Problem, sign
from alf_ray._model.reductions.integers import own_values
from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.residuals import Block, blocks
from alf_ray._qubo.setting import Setting

MAX_LANES = 64  # the reads that the built-in annealer runs side by side: the bits of a mask
Piece = tuple[int, int]  # which part of a point's reads, and out of how many
ALL_READS: Piece = (0, 1)
_BLOCK_BITS = 8 * (1 + 8 + 8)  # of one read and one constraint in a Block


@dataclass(frozen=True)
class Samples:
    states: np.ndarray  # [read, variable], slack bits last
    seconds: float
    engine: str  # changes whenever the same seed would give other reads
    temperature: tuple[float, float] | None = None  # hot and cold, if the sampler was given them
    checkpoints: np.ndarray | None = None  # sweeps done
    incumbents: np.ndarray | None = None  # [checkpoint, read]: best feasible objective so far, or NaN
    best_state: np.ndarray | None = None  # the best feasible x that any read passed through
    chain_break_fraction: float | None = None  # the mean over reads, if the sampler reports it


@dataclass(frozen=True)
class Reads:
    """The outcome of one point. Nothing in it depends on ε or f*."""

    objective: np.ndarray  # [read]
    feasible: np.ndarray  # [read]
    mean_violation: float  # −⟨r⟩ over reads and constraints
    # How each read stands with each constraint. Where that is larger than the final states it is computed from them,
    # and they are kept in its place: [variable, read], packed eight reads to a byte.
    detail: Block | np.ndarray
    trace: np.ndarray  # [checkpoint, (sweeps done, count, mean, deviation)] of the incumbents
    best_value: float | None  # the best feasible objective seen at any moment
    best_solution: np.ndarray  # its x, packed eight to a byte
    seconds: float
    engine: str
    temperature: tuple[float, float] | None = None
    chain_break_fraction: float | None = None
    solution_hashes: np.ndarray | None = None  # [read]. The store keeps them for fresh reads

    def __len__(self) -> int:
        return len(self.objective)


def join(problem: Problem, parts: Sequence[Samples]) -> Samples:
    """Consecutive parts of a point's reads as one. How they were cut makes no difference."""
    if len(parts) == 1:
        return parts[0]
    if parts[0].incumbents is None:
        return replace(
            parts[0], states=np.vstack([part.states for part in parts]), seconds=sum(p.seconds for p in parts)
        )
    traces = [part.incumbents for part in parts if part.incumbents is not None]
    records = [np.nan_to_num(sign(problem) * trace[-1], nan=np.inf).min() for trace in traces]
    return Samples(
        np.vstack([part.states for part in parts]),
        sum(part.seconds for part in parts),
        parts[0].engine,
        parts[0].temperature,
        parts[0].checkpoints,
        np.hstack(traces),
        parts[int(np.argmin(records))].best_state,
    )


def judge(encoding: Encoding, setting: Setting, samples: Samples) -> Reads:
    """Evaluate samples on the original problem, so that no figure rests on a sampler's own bookkeeping."""
    problem, count, m = encoding.problem, len(samples.states), len(encoding.constant)
    feasible, total = np.ones(count, bool), 0.0
    for block in blocks(encoding, setting, samples.states):
        feasible &= ~block.violated.any(axis=1)
        total += float(block.residual.sum())
    x, allowed = samples.states[:, : len(problem.variables)], feasible
    if samples.best_state is not None:
        x, allowed = (
            np.vstack([x, samples.best_state]),
            np.append(feasible, ~problem.violated(samples.best_state).any()),
        )
    objective = problem.objective(x)
    best = int(np.where(allowed, sign(problem) * objective, np.inf).argmin())
    small = block.violated.shape[1] == m and _BLOCK_BITS * m <= encoding.size
    return Reads(
        objective[:count],
        feasible,
        0.0 - total / (count * m or 1),
        block if small else np.packbits(samples.states.T, axis=1),
        _summarise(samples.checkpoints, samples.incumbents),
        float(objective[best]) if allowed[best] else None,
        np.packbits(x[best] if allowed[best] else x[best, :0]),
        samples.seconds,
        samples.engine,
        samples.temperature,
        samples.chain_break_fraction,
        solution_hashes(problem, x[:count]),
    )


def solution_hashes(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Of each row of bits, in the model's own variables: an integer can have two spellings."""
    values = own_values(problem, x).T
    factors = np.random.PCG64(0).random_raw(len(values))  # whose raw stream is frozen
    return factors @ values.view(np.uint64)


def _summarise(checkpoints: np.ndarray | None, incumbents: np.ndarray | None) -> np.ndarray:
    if checkpoints is None or incumbents is None:
        return np.empty((0, 4))
    count = np.isfinite(incumbents).sum(axis=1)
    divisor = np.where(count, count, np.nan)
    mean = np.nansum(incumbents, axis=1) / divisor
    deviation = np.sqrt(np.nansum((incumbents - mean[:, None]) ** 2, axis=1) / divisor)
    return np.column_stack([checkpoints, count, mean, deviation])
