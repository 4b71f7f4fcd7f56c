"""Works out the residuals of states, a block of constraints at a time so that memory stays small."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._model.problem import violation_finder
from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.setting import Setting, weights_of

_BLOCK_VALUES = 2**21  # the most reads × constraints in a block

# The residuals of the latest few small points are kept, each in at most 280 kB.
_KEPT_POINTS = 64
_KEPT_VALUES = 2**14  # the most reads × constraints of such a point, bytes of its states, and terms of its constraints


class ResidualBlock(NamedTuple):
    """How some reads stand with a block of constraints. Each array is [read, constraint], in the user's units."""

    constraints: slice
    violated: np.ndarray  # judged on the problem as it was given
    residual: np.ndarray  # r
    room: np.ndarray  # the slack, of which the slack bits have not yet taken anything up


def residual_blocks(encoding: Encoding, setting: Setting, states: np.ndarray) -> Iterator[ResidualBlock]:
    """Yield the residuals of states, which are [read, bit]. A problem without constraints gives one empty block.

    A tight inequality has no r. It is given min(slack, 0), which is what its best slack bit would leave.
    """
    variable_count = len(encoding.problem.variables)
    constraint_count = len(encoding.slack_constant)
    x = _by_bit(states[:, :variable_count])
    slack_bits = states[:, variable_count : encoding.size]
    caps = _caps(encoding, setting)
    violated_in = violation_finder(encoding.problem, x.T)

    block_size = max(2, _BLOCK_VALUES // len(states))
    for start in range(0, max(constraint_count, 1), block_size):
        block = slice(start, min(start + block_size, constraint_count))

        # These arrays are [constraint, read], in steps.
        slack = _rows_of(encoding.slack_matrix, block) @ x
        slack += encoding.slack_constant[block, None]
        residual = slack
        if encoding.has_slack_bits:
            # r = slack − s, where s = 2^D − 1 − Σ 2^d·y_d
            residual = slack + (_binary_sums(encoding, block, slack_bits) - encoding.largest_taken_slack[block, None])
        if caps is not None:
            residual = np.minimum(residual, caps[block, None])

        yield ResidualBlock(
            constraints=block,
            violated=violated_in(block).T,
            residual=_in_user_units(residual, encoding, block).T,
            room=_in_user_units(slack, encoding, block).T,
        )


def blocks_of_packed(encoding: Encoding, setting: Setting, packed: np.ndarray, reads: int) -> Iterator[ResidualBlock]:
    """Return the `residual_blocks` of states that are [bit, read], packed eight reads to a byte.

    Judging a point, giving it a value and planning the next all need them. So they share those of a small point, and
    must not change the arrays.
    """
    if max(reads * len(encoding.slack_constant), packed.size, encoding.slack_matrix.nnz) <= _KEPT_VALUES:
        return iter(_kept_blocks(encoding, setting, packed.tobytes(), reads))
    return residual_blocks(encoding, setting, _unpacked(packed, reads))


@lru_cache(maxsize=_KEPT_POINTS)
def _kept_blocks(encoding: Encoding, setting: Setting, packed: bytes, reads: int) -> tuple[ResidualBlock, ...]:
    by_bit = np.frombuffer(packed, np.uint8).reshape(-1, math.ceil(reads / 8))
    blocks = tuple(residual_blocks(encoding, setting, _unpacked(by_bit, reads)))
    for block in blocks:
        for array in (block.violated, block.residual, block.room):
            array.setflags(write=False)
    return blocks


def _unpacked(packed: np.ndarray, reads: int) -> np.ndarray:
    """Return packed states as [read, bit]."""
    return np.unpackbits(packed, axis=1, count=reads).T


def _caps(encoding: Encoding, setting: Setting) -> np.ndarray | None:
    """Return the cap on each constraint's residual, in steps, or None if no constraint has one."""
    if encoding.has_hinged:
        mu, lam = weights_of(setting, len(encoding.slack_constant))
        return np.where(encoding.is_tight, 0.0, encoding.residual_caps(mu, lam))
    if encoding.has_tight:
        return np.where(encoding.is_tight, 0.0, np.inf)
    return None


def _binary_sums(encoding: Encoding, block: slice, slack_bits: np.ndarray) -> np.ndarray:
    """Return Σ 2^d·y_d as [constraint of the block, read], from all slack bits as [read, slack bit]."""
    powers = encoding.slack_bit_matrix
    if block.stop - block.start == powers.shape[0]:
        return powers @ _by_bit(slack_bits)
    own_bits = slice(powers.indptr[block.start], powers.indptr[block.stop])
    return powers[block, own_bits] @ _by_bit(slack_bits[:, own_bits])


def _by_bit(bits: np.ndarray) -> np.ndarray:
    """Return [read, bit] as [bit, read], in the layout for which a sparse product is fastest."""
    return bits.T.astype(float, order="C")


def _rows_of(matrix: sparse.csr_array, block: slice) -> sparse.csr_array:
    """Return a block of rows. Slicing a sparse matrix copies it, so all its rows come back as the matrix itself."""
    return matrix if block.stop - block.start == matrix.shape[0] else matrix[block]


def _in_user_units(steps: np.ndarray, encoding: Encoding, block: slice) -> np.ndarray:
    if encoding.steps_are_user_units:
        return steps
    scale = encoding.scale[block, None]
    divisor = encoding.divisor[block, None]
    if (scale == divisor).all():
        return steps
    return steps * divisor / scale
