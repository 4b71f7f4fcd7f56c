"""Set up the lanes at random states before the kernel runs, and read their states out afterwards.

`kernel.py` defines the terms. A read's *seed words* are the 64-bit random numbers that determine it: the first two
are the state of its generator, and the rest are its starting bits.
"""

import math

import numpy as np

from alf_ray._samplers.numba_sa.arguments import Incumbents, Walkers
from alf_ray._samplers.numba_sa.hamiltonian import Hamiltonian
from alf_ray._samplers.numba_sa.kernel import DRAWN_AHEAD
from alf_ray._samplers.numba_sa.lanes import GROUP
from alf_ray._samplers.numba_sa.layout import Layout, aligned_zeros

_GENERATOR_WORDS = 2
_WORD_BITS = 64
_MASK_BYTES = 8


def draw_seed_words(seed: int, reads: int, bit_count: int) -> np.ndarray:
    """Return the seed words, as [read, word]. NumPy promises never to change the raw stream of PCG64."""
    words_per_read = _GENERATOR_WORDS + math.ceil(bit_count / _WORD_BITS)
    return np.random.PCG64(seed).random_raw((reads, words_per_read)).astype("<u8")


def start_walkers(hamiltonian: Hamiltonian, seed_words: np.ndarray, width: int) -> Walkers:
    """Return `width` lanes, the first of which are at the starting states of the reads in `seed_words`."""
    encoding = hamiltonian.encoding
    layout = hamiltonian.layout
    real = layout.real

    is_read = np.arange(width) < len(seed_words)
    lane_words = np.resize(seed_words, (width, seed_words.shape[1]))  # spare lanes repeat reads, and are masked off
    generators = lane_words[:, :_GENERATOR_WORDS].copy().view("<u4").T.copy()
    random_bytes = lane_words[:, _GENERATOR_WORDS:].copy().view(np.uint8)
    bits = np.unpackbits(random_bytes, axis=1)[:, : encoding.size].T  # [variable and then slack bit, lane]
    state = bits.astype(float, order="C")
    x = state[: len(layout.linear)]

    objective, fields = _objective_and_fields(layout, x)
    penalty, penalty_fields = _penalty_and_fields(hamiltonian, x)

    factored = layout.factored_indices
    residual = aligned_zeros((len(factored), width), real)
    residual[:] = encoding.residual_constant[factored, None] + layout.residual_matrix @ state
    slack = aligned_zeros((len(factored), width), real)
    slack[:] = encoding.slack_constant[factored, None] + layout.slack_matrix @ x
    violated = (slack < layout.factored.min_slack[:, None]) | (slack > layout.factored.max_slack[:, None])
    digit_places = np.arange(len(factored).bit_length())[:, None]
    count_digits = (violated.sum(axis=0) >> digit_places) & 1

    block_size = layout.objective.block_couplings.shape[1]
    return Walkers(
        lane_type=(real(1),) * (width // GROUP),
        active=int(_pack_masks(is_read[None])[0]),
        generators=generators,
        thresholds=aligned_zeros((DRAWN_AHEAD, width), real),
        state=_pack_masks(bits),
        objective=objective,
        fields=fields,
        current_field=aligned_zeros((1, width), real),
        steps=aligned_zeros((block_size, width), real),
        residual=residual,
        slack=slack,
        violated=_pack_masks(violated),
        violated_count=_pack_masks(count_digits),
        penalty=penalty,
        penalty_fields=penalty_fields,
    )


def start_incumbents(layout: Layout, walkers: Walkers, checkpoint_count: int) -> Incumbents:
    """Return the incumbents before the first sweep, which are the starting states that happen to be feasible."""
    width = walkers.objective.shape[1]
    violating_lanes = np.bitwise_or.reduce(walkers.violated_count, keepdims=True)
    violates_factored = unpack_masks(violating_lanes, width)[:, 0].astype(bool)
    is_feasible = ~violates_factored & (walkers.penalty == 0)
    objective = np.where(is_feasible, walkers.objective, np.inf).astype(layout.real)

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
    packed = np.packbits(flags, axis=1, bitorder="little")
    mask_bytes = np.zeros((len(flags), _MASK_BYTES), np.uint8)
    mask_bytes[:, : packed.shape[1]] = packed
    return mask_bytes.view("<i8")[:, 0].copy()


def _objective_and_fields(layout: Layout, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `Walkers.objective` and `Walkers.fields` at x, which is [variable, lane]."""
    variable_count, width = x.shape
    coupling_sums = layout.couplings @ x
    objective = (x * (layout.linear[:, None] + coupling_sums / 2)).sum(axis=0, keepdims=True)

    block_sums = layout.objective.block_sums  # whose rows are added to those of the fields, and so must be like them
    fields = aligned_zeros((width, block_sums.shape[1]), block_sums.dtype)
    if layout.couplings.nnz:  # otherwise the kernel reads the linear terms, which the fields' type need not hold
        fields[:, :variable_count] = layout.linear + coupling_sums.T
    return objective.astype(layout.real), fields


def _penalty_and_fields(hamiltonian: Hamiltonian, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `Walkers.penalty` and `Walkers.penalty_fields` at x, which is [variable, lane]."""
    variable_count, width = x.shape
    real = hamiltonian.layout.real
    expanded = hamiltonian.expanded
    if expanded is None:
        return np.zeros((1, width)), np.zeros((0, width), real)

    coupling_sums = expanded.couplings @ x
    penalty = expanded.constant + (x * (expanded.linear[:, None] + coupling_sums / 2)).sum(axis=0, keepdims=True)
    fields = aligned_zeros((variable_count, width), real)
    fields[:] = expanded.linear[:, None] + coupling_sums
    return penalty, fields
