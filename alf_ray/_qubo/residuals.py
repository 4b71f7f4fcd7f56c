"""How states stand with each constraint, a block of constraints at a time so that memory stays small."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._model.problem import verdicts
from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.setting import Setting, weights_of

_BLOCK_VALUES = 2**21


class Block(NamedTuple):
    """Each array is [read, constraint], in the user's units."""

    constraints: slice
    violated: np.ndarray  # judged on the problem as it was given
    residual: np.ndarray
    room: np.ndarray  # the residual before slack is taken off


def blocks(encoding: Encoding, setting: Setting, states: np.ndarray) -> Iterator[Block]:
    """A tight row has no r. It is given min(room, 0), which is what its best slack bit would leave."""
    problem, m = encoding.problem, len(encoding.constant)
    n, height = len(problem.variables), max(2, _BLOCK_VALUES // len(states))
    x, bit_starts = states[:, :n].T.astype(float, order="C"), n + np.concatenate([[0], np.cumsum(encoding.bits)])
    caps = np.where(encoding.tight, 0.0, encoding.caps(*weights_of(setting, m)))
    violated = verdicts(problem, x.T)
    for first in range(0, max(m, 1), height):
        part = slice(first, min(first + height, m))
        residual = room = _part(encoding.rows, part) @ x
        room += encoding.constant[part, None]
        if encoding.bits[part].any():
            own = slice(bit_starts[part.start], bit_starts[part.stop])
            taken = _part(encoding.state_rows, part)[:, own] @ states[:, own].T.astype(float, order="C")
            residual = room + (taken - (2.0 ** encoding.bits[part, None] - 1))
        residual = np.minimum(residual, caps[part, None])
        if (encoding.scale[part] != encoding.divisor[part]).any():
            residual, room = (a * encoding.divisor[part, None] / encoding.scale[part, None] for a in (residual, room))
        yield Block(part, violated(part).T, residual.T, room.T)


def _part(rows: sparse.csr_array, part: slice) -> sparse.csr_array:
    return rows if part.stop - part.start == rows.shape[0] else rows[part]
