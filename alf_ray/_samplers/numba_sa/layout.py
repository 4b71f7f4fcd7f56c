"""The parts of the kernel's input that all points of an encoding share, in number types that fit."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._model.problem import Problem
from alf_ray._qubo.encoding import Encoding, minimised
from alf_ray._qubo.scales import objective_sizes
from alf_ray._samplers.numba_sa import folding
from alf_ray._samplers.numba_sa.kernel import Factored, Objective
from alf_ray._samplers.numba_sa.lanes import ROW_BYTES

_SINGLE_EXACT = 2**24  # float32 holds every whole number up to here
_CACHE_BYTES = 2**23
_TABLE_BYTES = 2**29

folded_rows = lru_cache(maxsize=8)(folding.choose)


class Layout(NamedTuple):
    real: Any  # the lanes' number type
    objective: Objective
    factored: Factored
    linear: np.ndarray  # f, in float64
    couplings: sparse.csr_array
    kept: np.ndarray  # the factored constraints
    rows: sparse.csr_array  # theirs of the encoding's
    state_rows: sparse.csr_array


@lru_cache(maxsize=8)
def lay_out(encoding: Encoding, allow_single: bool) -> Layout:
    kept = np.flatnonzero(~folded_rows(encoding).chosen)
    rows = encoding.state_rows[kept]
    linear, couplings, integral, objective = _objective(encoding.problem, objective_sizes(encoding).largest_flip)
    # The kernel adds two residuals, hence the factor 2.
    reach = 2 * (abs(encoding.state_constant[kept]) + abs(rows).sum(axis=1)).max(initial=0)
    total = abs(linear).sum() + abs(couplings.data).sum() / 2
    integral = integral and not (rows.data % 1).any() and not (encoding.constant % 1).any()
    real: Any = np.float32 if allow_single and integral and max(reach, total) < _SINGLE_EXACT else np.float64

    columns, slop = rows.tocsc(), encoding.tolerance[kept]
    factored = Factored(
        start=columns.indptr.astype(np.uint32),
        row=columns.indices.astype(np.uint32),
        coefficient=columns.data.astype(real),
        floor=-slop.astype(real),
        ceiling=np.where(encoding.equality[kept], slop, np.inf).astype(real),
    )
    objective = objective._replace(linear=linear.astype(real), near=objective.near.astype(real))
    return Layout(real, objective, factored, linear, couplings, kept, encoding.rows[kept], rows)


def aligned(shape: tuple[int, int], dtype: Any) -> np.ndarray:
    """Zeros that begin on a cache line."""
    size = shape[0] * shape[1] * np.dtype(dtype).itemsize
    buffer = np.zeros(size + ROW_BYTES, np.uint8)
    skip = -buffer.ctypes.data % ROW_BYTES
    return buffer[skip : skip + size].view(dtype).reshape(shape)


@lru_cache(maxsize=4)
def _objective(problem: Problem, largest_flip: float) -> tuple[np.ndarray, sparse.csr_array, bool, Objective]:
    """f in float64, whether it is integral, and its tables. No field can exceed `largest_flip`."""
    linear, couplings = minimised(problem)
    integral = not (linear % 1).any() and not (couplings.data % 1).any()
    field: Any = float if not integral or largest_flip >= _SINGLE_EXACT else np.int16 if largest_flip < 2**15 else "f4"
    values = couplings.astype(field if couplings.nnz else np.int16)  # without couplings, one kernel serves all
    near, sums = _blocks(values)
    indices = values.indptr.astype(np.int64), values.indices.astype(np.uint32)
    return linear, couplings, integral, Objective(linear, near, sums, *indices, values.data)


def _blocks(couplings: Any) -> tuple[np.ndarray, np.ndarray]:
    """Tables with which the kernel updates a lane's fields once per block of variables, not once per flip.

    `sums` has, for each block, one row for each way in which its variables can fall, stay or rise.
    """
    n, size = couplings.shape[0], couplings.dtype.itemsize
    row_bytes = -(-n * size // ROW_BYTES) * ROW_BYTES
    # One scattered add costs about as much as a vector add of 64 bytes.
    if couplings.nnz < n * row_bytes / 64 or 3 * n * row_bytes > _TABLE_BYTES:
        return np.zeros((n, 1)), aligned((0, row_bytes // size), couplings.dtype)
    # A block of b needs 3^b / b rows per variable; threes pay off while the table stays in the CPU's cache.
    block = 3 if 9 * n * row_bytes <= _CACHE_BYTES else 2 if 4.5 * n * row_bytes <= _TABLE_BYTES else 1
    count = -(-n // block)
    rows = np.zeros((count * block, n), couplings.dtype)
    rows[:n] = couplings.toarray()
    digits = (np.arange(3**block)[:, None] // 3 ** np.arange(block) % 3 - 1).astype(couplings.dtype)
    sums = aligned((count * 3**block, row_bytes // size), couplings.dtype)
    sums[:, :n] = np.einsum("pj,bjn->bpn", digits, rows.reshape(count, block, n)).reshape(-1, n)
    own = np.arange(n)[:, None]
    return rows[own // block * block + np.arange(block), own], sums
