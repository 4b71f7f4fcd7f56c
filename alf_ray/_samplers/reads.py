"""What a sampler hands back (`Samples`), and what is kept of that once it has been judged on the problem (`Reads`).

A *read* is one anneal. Its *incumbent* is the best feasible state that it has passed through so far, which only the
built-in annealer reports. A comment such as [read, variable] gives an array's axes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from alf_ray._model.problem import Problem, objective_sign
from alf_ray._model.reductions.integers import own_values
from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.residuals import ResidualBlock, blocks_of_packed
from alf_ray._qubo.setting import Setting

MAX_LANES = 64  # the reads that the built-in annealer runs side by side, one for each bit of a mask

Piece = tuple[int, int]  # a share of a point's reads: its index, and the number of shares
ALL_READS: Piece = (0, 1)

_BLOCK_BITS = 8 * (1 + 8 + 8)  # what a Block takes for one read and one constraint: a bool and two floats
_TRACE_COLUMNS = 4


@dataclass(frozen=True)
class Samples:
    """The final states of a sampler's reads, with what it reports about them."""

    states: np.ndarray  # [read, variable and then slack bit]
    seconds: float
    engine: str  # names what made the reads. It changes whenever the same seed would give other reads
    temperature: tuple[float, float] | None = None  # hot and cold, if the sampler was given them
    checkpoints: np.ndarray | None = None  # the numbers of sweeps after which the incumbents were recorded
    incumbents: np.ndarray | None = None  # [checkpoint, read]: the incumbent's objective, or NaN if there is none
    best_state: np.ndarray | None = None  # the x of the best incumbent of all reads
    chain_break_fraction: float | None = None  # the mean over reads, if the sampler reports it


@dataclass(frozen=True)
class Reads:
    """The outcome of one point. Nothing in it depends on ε or f*, so those can change afterwards."""

    objective: np.ndarray  # [read]
    feasible: np.ndarray  # [read]
    mean_violation: float  # −⟨r⟩: minus the mean residual over reads and constraints
    # How each read stands with each constraint. If the final states take less memory, they are kept in its place and it
    # is computed from them when needed. They are [variable, read], packed eight reads to a byte.
    detail: ResidualBlock | np.ndarray
    # [checkpoint, column]. The columns are the sweeps done, the number of reads that have an incumbent, and the mean
    # and the standard deviation of those incumbents' objectives.
    trace: np.ndarray
    best_value: float | None  # the best feasible objective that was seen at any moment
    best_solution: np.ndarray  # its x, packed eight to a byte. It is empty if there is none
    seconds: float
    engine: str
    temperature: tuple[float, float] | None = None
    chain_break_fraction: float | None = None
    solution_hashes: np.ndarray | None = None  # [read]. The store keeps them for fresh reads

    def __len__(self) -> int:
        return len(self.objective)


class _Best(NamedTuple):
    """The `best_value` and the `best_solution` of `Reads`."""

    value: float | None
    packed_solution: np.ndarray


def join_samples(problem: Problem, parts: Sequence[Samples]) -> Samples:
    """Join consecutive parts of a point's reads. The result does not depend on where they were cut."""
    first = parts[0]
    if len(parts) == 1:
        return first
    states = np.vstack([part.states for part in parts])
    seconds = sum(part.seconds for part in parts)
    if first.incumbents is None:
        return replace(first, states=states, seconds=seconds)

    incumbents = [part.incumbents for part in parts if part.incumbents is not None]
    final_objectives = [
        objective_sign(problem) * by_checkpoint[-1] for by_checkpoint in incumbents
    ]  # in minimisation form
    best_by_part = [np.nan_to_num(objectives, nan=np.inf).min() for objectives in final_objectives]
    best_part = parts[int(np.argmin(best_by_part))]
    return Samples(
        states=states,
        seconds=seconds,
        engine=first.engine,
        temperature=first.temperature,
        checkpoints=first.checkpoints,
        incumbents=np.hstack(incumbents),
        best_state=best_part.best_state,
    )


def judge_samples(encoding: Encoding, setting: Setting, samples: Samples) -> Reads:
    """Evaluate samples on the original problem, so that no figure rests on a sampler's own bookkeeping."""
    problem = encoding.problem
    read_count = len(samples.states)
    constraint_count = len(encoding.slack_constant)

    packed_states = np.packbits(samples.states.T, axis=1)
    feasible = np.ones(read_count, bool)
    residual_sum = 0.0
    for block in blocks_of_packed(encoding, setting, packed_states, read_count):  # there is always at least one
        feasible &= ~block.violated.any(axis=1)
        residual_sum += float(block.residual.sum())
    mean_residual = residual_sum / max(1, read_count * constraint_count)

    is_only_block = block.violated.shape[1] == constraint_count
    block_is_smaller = _BLOCK_BITS * constraint_count <= encoding.size
    detail = block if is_only_block and block_is_smaller else packed_states

    # The candidates for the best solution are the final states, and after them the best incumbent.
    final_x = samples.states[:, : len(problem.variables)]
    candidates = final_x
    candidate_is_feasible = feasible
    if samples.best_state is not None:
        candidates = np.concatenate([final_x, samples.best_state[None]])
        candidate_is_feasible = np.concatenate([feasible, ~problem.violated(samples.best_state).any(axis=1)])
    objectives = problem.objective(candidates)
    best = _best_feasible(problem, candidates, objectives, candidate_is_feasible)

    return Reads(
        objective=objectives[:read_count],
        feasible=feasible,
        mean_violation=0.0 - mean_residual,  # a plain minus would turn 0.0 into −0.0
        detail=detail,
        trace=_summarise_incumbents(samples.checkpoints, samples.incumbents),
        best_value=best.value,
        best_solution=best.packed_solution,
        seconds=samples.seconds,
        engine=samples.engine,
        temperature=samples.temperature,
        chain_break_fraction=samples.chain_break_fraction,
        solution_hashes=solution_hashes(problem, candidates[:read_count]),
    )


def join_reads(problem: Problem, earlier: Reads, later: Reads) -> Reads:
    """Return the reads of two rungs of one point as one, with the earlier first."""
    counts = [len(earlier), len(later)]
    with_solution = [reads for reads in (earlier, later) if reads.best_value is not None]
    best = min(with_solution, key=lambda reads: objective_sign(problem) * (reads.best_value or 0.0), default=later)
    chain_break_fraction = later.chain_break_fraction
    if earlier.chain_break_fraction is not None and later.chain_break_fraction is not None:
        fractions = [earlier.chain_break_fraction, later.chain_break_fraction]
        chain_break_fraction = float(np.average(fractions, weights=counts))
    return Reads(
        objective=np.concatenate([earlier.objective, later.objective]),
        feasible=np.concatenate([earlier.feasible, later.feasible]),
        mean_violation=float(np.average([earlier.mean_violation, later.mean_violation], weights=counts)),
        detail=_join_details(earlier, later),
        trace=_pool_traces(earlier.trace, later.trace),
        best_value=best.best_value,
        best_solution=best.best_solution,
        seconds=earlier.seconds + later.seconds,
        engine=later.engine,
        temperature=later.temperature,
        chain_break_fraction=chain_break_fraction,
    )


def _join_details(earlier: Reads, later: Reads) -> ResidualBlock | np.ndarray:
    """Join two rungs' `detail`. They are of one kind, since that depends on the encoding alone."""
    if isinstance(earlier.detail, ResidualBlock) and isinstance(later.detail, ResidualBlock):
        return ResidualBlock(
            constraints=later.detail.constraints,
            violated=np.vstack([earlier.detail.violated, later.detail.violated]),
            residual=np.vstack([earlier.detail.residual, later.detail.residual]),
            room=np.vstack([earlier.detail.room, later.detail.room]),
        )
    states = [np.unpackbits(np.asarray(reads.detail), axis=1, count=len(reads)) for reads in (earlier, later)]
    return np.packbits(np.hstack(states), axis=1)


def _pool_traces(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Return the `trace` of two groups of reads together, from those of the groups."""
    if earlier.shape != later.shape:  # They were made by engines with different checkpoints.
        return later
    checkpoints, counts, means, deviations = np.nan_to_num(np.stack([earlier, later])).transpose(2, 0, 1)
    count = counts.sum(axis=0)
    divisor = np.where(count > 0, count, np.nan)
    mean = (counts * means).sum(axis=0) / divisor
    variance = (counts * (deviations**2 + (means - mean) ** 2)).sum(axis=0) / divisor
    return np.column_stack([checkpoints[0], count, mean, np.sqrt(variance)])


def solution_hashes(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Return a 64-bit hash of each row of bits.

    It is taken over the model's own variables, because an integer can have two spellings in bits.
    """
    values = own_values(problem, x).T  # [variable, row]
    return _hash_factors(len(values)) @ values.view(np.uint64)


@lru_cache(maxsize=8)
def _hash_factors(count: int) -> np.ndarray:
    return np.random.PCG64(0).random_raw(count)  # NumPy promises never to change this stream


def _best_feasible(problem: Problem, x: np.ndarray, objectives: np.ndarray, is_feasible: np.ndarray) -> _Best:
    """Return the best of the feasible rows of x, and the first of them if there is a tie."""
    index = int(np.where(is_feasible, objective_sign(problem) * objectives, np.inf).argmin())
    if not is_feasible[index]:
        return _Best(value=None, packed_solution=np.empty(0, np.uint8))
    return _Best(value=float(objectives[index]), packed_solution=np.packbits(x[index]))


def _summarise_incumbents(checkpoints: np.ndarray | None, incumbents: np.ndarray | None) -> np.ndarray:
    """Return `Reads.trace`. The mean and the deviation are NaN at a checkpoint where no read has an incumbent."""
    if checkpoints is None or incumbents is None:
        return np.empty((0, _TRACE_COLUMNS))
    has_incumbent = np.isfinite(incumbents)
    count = has_incumbent.sum(axis=1)
    divisor = np.where(count, count, np.nan)
    mean = np.where(has_incumbent, incumbents, 0.0).sum(axis=1) / divisor
    variance = np.where(has_incumbent, (incumbents - mean[:, None]) ** 2, 0.0).sum(axis=1) / divisor
    return np.array([checkpoints, count, mean, np.sqrt(variance)], order="F").T
