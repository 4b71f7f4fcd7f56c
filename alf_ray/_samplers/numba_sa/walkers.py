"""Set up the lanes at random states before the kernel runs, and read their states out afterwards.

`kernel.py` defines the terms. A read's *seed words* are the 64-bit random numbers that determine it: the first two
are the state of its generator, and the rest are its starting bits.
"""

import math
from typing import NamedTuple

import numpy as np

from alf_ray._samplers.numba_sa.arguments import Incumbents, Walkers
from alf_ray._samplers.numba_sa.hamiltonian import Hamiltonian
from alf_ray._samplers.numba_sa.kernel import DRAWN_AHEAD
from alf_ray._samplers.numba_sa.lanes import GROUP
from alf_ray._samplers.numba_sa.layout import Layout, aligned_zeros

_GENERATOR_WORDS = 2
_WORD_BITS = 64
_MASK_BYTES = 8
_ALL_LANES = -1  # as a mask


class _FactoredStart(NamedTuple):
    """The fields of `Walkers` that concern the factored constraints."""

    residual: np.ndarray
    slack: np.ndarray
    violated: np.ndarray
    violated_count: np.ndarray


def draw_seed_words(seed: int, reads: int, bit_count: int) -> np.ndarray:
    """Return the seed words, as [read, word]. NumPy promises never to change the raw stream of PCG64."""
    words_per_read = _GENERATOR_WORDS + math.ceil(bit_count / _WORD_BITS)
    return np.random.PCG64(seed).random_raw((reads, words_per_read)).astype("<u8")


def start_walkers(hamiltonian: Hamiltonian, seed_words: np.ndarray, width: int) -> Walkers:
    """Return `width` lanes, the first of which are at the starting states of the reads in `seed_words`."""
    encoding = hamiltonian.encoding
    layout = hamiltonian.layout
    real = layout.real

    reads = len(seed_words)
    lane_words = seed_words
    if reads < width:  # spare lanes repeat reads, and are masked off
        lane_words = seed_words[np.arange(width) % reads]
    generators = lane_words[:, :_GENERATOR_WORDS].view("<u4").T.copy()
    random_bytes = lane_words[:, _GENERATOR_WORDS:].view(np.uint8)
    bits = np.unpackbits(random_bytes, axis=1, count=encoding.size).T.copy()  # [variable and then slack bit, lane]
    state = bits.astype(float)
    x = state[: len(layout.linear)]

    objective, fields = _objective_and_fields(layout, x)
    penalty, penalty_fields = _penalty_and_fields(hamiltonian, x)
    factored = _start_factored(hamiltonian, state)

    block_size = layout.objective.block_couplings.shape[1]
    scratch = aligned_zeros((DRAWN_AHEAD + 1 + block_size, width), real)
    return Walkers(
        lane_type=(real(1),) * (width // GROUP),
        active=_ALL_LANES if reads == _WORD_BITS else 2**reads - 1,
        generators=generators,
        thresholds=scratch[:DRAWN_AHEAD],
        state=_pack_masks(bits),
        objective=objective,
        fields=fields,
        current_field=scratch[DRAWN_AHEAD : DRAWN_AHEAD + 1],
        steps=scratch[DRAWN_AHEAD + 1 :],
        residual=factored.residual,
        slack=factored.slack,
        violated=factored.violated,
        violated_count=factored.violated_count,
        penalty=penalty,
        penalty_fields=penalty_fields,
    )


def start_incumbents(layout: Layout, walkers: Walkers, checkpoint_count: int) -> Incumbents:
    """Return the incumbents before the first sweep, which are the starting states that happen to be feasible."""
    width = walkers.objective.shape[1]
    violating_lanes = np.bitwise_or.reduce(walkers.violated_count)
    violates_factored = (violating_lanes >> np.arange(width)) & 1
    is_infeasible = np.logical_or(violates_factored, walkers.penalty)
    objective = np.where(is_infeasible, layout.real(np.inf), walkers.objective)

    best_lane = objective.argmin()
    variable_masks = walkers.state[: len(layout.linear)]
    return Incumbents(
        objective=objective,
        trace=np.empty((checkpoint_count, width), layout.real),
        best_state=((variable_masks >> best_lane) & 1).astype(np.uint8),
    )


def unpack_masks(masks: np.ndarray, lane_count: int) -> np.ndarray:
    """Return the bits of the masks' first lanes, as [lane, mask]."""
    mask_bytes = masks.astype("<i8").view(np.uint8).reshape(-1, _MASK_BYTES)
    return np.unpackbits(mask_bytes, axis=1, count=lane_count, bitorder="little").T


def _pack_masks(flags: np.ndarray) -> np.ndarray:
    """Return one mask for each row of `flags`, which has a column for each lane."""
    row_count, width = flags.shape
    mask_bytes = np.zeros((row_count, _MASK_BYTES), np.uint8)
    # A row fills whole bytes, so all rows can be packed as one, which is far quicker.
    mask_bytes[:, : width // 8] = np.packbits(flags, bitorder="little").reshape(row_count, width // 8)
    return mask_bytes.view("<i8").ravel()


def _start_factored(hamiltonian: Hamiltonian, state: np.ndarray) -> _FactoredStart:
    """Return how the lanes stand with the factored constraints at `state`, which is [bit, lane]."""
    layout = hamiltonian.layout
    count = len(layout.factored_indices)
    width = state.shape[1]
    if not count:
        no_values = np.empty((0, width), layout.real)
        no_masks = np.empty(0, np.int64)
        return _FactoredStart(residual=no_values, slack=no_values, violated=no_masks, violated_count=no_masks)

    both = aligned_zeros((2 * count, width), layout.real)
    residual = both[:count]
    slack = both[count:]
    slack[:] = layout.slack_constant + layout.slack_matrix @ state[: len(layout.linear)]
    if hamiltonian.encoding.has_slack_bits:
        residual[:] = layout.residual_constant + layout.residual_matrix @ state
    else:
        residual[:] = slack

    violated = (slack < layout.factored.min_slack[:, None]) | (slack > layout.factored.max_slack[:, None])
    digit_places = np.arange(count.bit_length())[:, None]
    count_digits = (violated.sum(axis=0) >> digit_places) & 1
    return _FactoredStart(residual, slack, violated=_pack_masks(violated), violated_count=_pack_masks(count_digits))


def _objective_and_fields(layout: Layout, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `Walkers.objective` and `Walkers.fields` at x, which is [variable, lane]."""
    variable_count, width = x.shape
    block_sums = layout.objective.block_sums  # whose rows are added to those of the fields, and so must be like them
    fields = aligned_zeros((width, block_sums.shape[1]), block_sums.dtype)

    slopes = layout.linear[:, None]
    if len(layout.objective.coupling):  # else the kernel reads the linear terms, which the fields' type need not hold
        coupling_sums = layout.couplings @ x
        fields[:, :variable_count] = layout.linear + coupling_sums.T
        slopes = slopes + coupling_sums / 2
    objective = (x * slopes).sum(axis=0, keepdims=True)
    return objective.astype(layout.real), fields


def _penalty_and_fields(hamiltonian: Hamiltonian, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `Walkers.penalty` and `Walkers.penalty_fields` at x, which is [variable, lane]."""
    variable_count, width = x.shape
    real = hamiltonian.layout.real
    penalty = hamiltonian.penalty
    if penalty is None:
        return np.zeros((1, width)), np.zeros((0, width), real)

    coupling_sums = penalty.couplings @ x
    values = penalty.constant + (x * (penalty.linear[:, None] + coupling_sums / 2)).sum(axis=0, keepdims=True)
    fields = aligned_zeros((variable_count, width), real)
    fields[:] = penalty.linear[:, None] + coupling_sums
    return values, fields
