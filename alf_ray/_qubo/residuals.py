"""Works out the residuals of states, a block of constraints at a time so that memory stays small."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._model.problem import violation_finder
from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.setting import Setting, weights_of

_BLOCK_VALUES = 2**21  # the most reads × constraints in a block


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
    first_slack_bits = variable_count + np.concatenate([[0], np.cumsum(encoding.slack_bit_counts)])
    caps = np.where(encoding.is_tight, 0.0, encoding.residual_caps(*weights_of(setting, constraint_count)))
    violated_in = violation_finder(encoding.problem, x.T)

    block_size = max(2, _BLOCK_VALUES // len(states))
    for start in range(0, max(constraint_count, 1), block_size):
        block = slice(start, min(start + block_size, constraint_count))

        # These arrays are [constraint, read], in steps.
        slack = _rows_of(encoding.slack_matrix, block) @ x
        slack += encoding.slack_constant[block, None]
        residual = slack
        if encoding.slack_bit_counts[block].any():
            # r = slack − s, where s = 2^D − 1 − Σ 2^d·y_d
            slack_bits = slice(first_slack_bits[block.start], first_slack_bits[block.stop])
            binary_sums = _rows_of(encoding.residual_matrix, block)[:, slack_bits] @ _by_bit(states[:, slack_bits])
            residual = slack + (binary_sums - (2.0 ** encoding.slack_bit_counts[block, None] - 1))
        residual = np.minimum(residual, caps[block, None])

        yield ResidualBlock(
            constraints=block,
            violated=violated_in(block).T,
            residual=_in_user_units(residual, encoding, block).T,
            room=_in_user_units(slack, encoding, block).T,
        )


def _by_bit(bits: np.ndarray) -> np.ndarray:
    """Return [read, bit] as [bit, read], in the layout for which a sparse product is fastest."""
    return bits.T.astype(float, order="C")


def _rows_of(matrix: sparse.csr_array, block: slice) -> sparse.csr_array:
    """Return a block of rows. Slicing a sparse matrix copies it, so all its rows come back as the matrix itself."""
    return matrix if block.stop - block.start == matrix.shape[0] else matrix[block]


def _in_user_units(steps: np.ndarray, encoding: Encoding, block: slice) -> np.ndarray:
    scale = encoding.scale[block, None]
    divisor = encoding.divisor[block, None]
    if (scale == divisor).all():
        return steps
    return steps * divisor / scale
