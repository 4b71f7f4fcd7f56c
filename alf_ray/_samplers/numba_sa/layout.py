"""Lay out the kernel's arguments that all points of an encoding share, in the narrowest number types that are exact.

`kernel.py` defines the terms. The results are cached, since an experiment anneals one encoding at many settings.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._model.problem import Problem
from alf_ray._qubo.encoding import Encoding, minimised_objective
from alf_ray._qubo.scales import objective_sizes
from alf_ray._samplers.numba_sa import folding
from alf_ray._samplers.numba_sa.arguments import Factored, Objective
from alf_ray._samplers.numba_sa.lanes import ROW_BYTES

# Each type holds every integer that is smaller than this in size.
_INT16_EXACT = 2**15
_FLOAT32_EXACT = 2**24

_CACHE_BYTES = 2**23  # a table of block sums up to this size stays in the CPU's cache
_TABLE_BYTES = 2**29  # the most memory that such a table may take

folding_of = lru_cache(maxsize=8)(folding.choose)


class Layout(NamedTuple):
    """An encoding without its weights."""

    real: Any  # the lanes' number type: np.float32 or np.float64
    objective: Objective
    factored: Factored
    factored_indices: np.ndarray  # [factored constraint]: its index in the encoding

    # The same data in float64, from which the lanes' starting values are computed.
    linear: np.ndarray
    couplings: sparse.csr_array
    slack_matrix: sparse.csr_array  # [factored constraint, variable]
    slack_constant: np.ndarray  # [factored constraint, 1]
    residual_matrix: sparse.csr_array  # [factored constraint, variable and then slack bit]
    residual_constant: np.ndarray  # [factored constraint, 1]


class _PreparedObjective(NamedTuple):
    """The objective f in minimisation form, both in float64 and in the kernel's tables."""

    linear: np.ndarray
    couplings: sparse.csr_array
    is_integer: bool
    tables: Objective


@lru_cache(maxsize=8)
def lay_out(encoding: Encoding, allow_float32: bool) -> Layout:
    """Return the layout of an encoding. Its lanes are float32 if that is allowed and every sum is exact in it."""
    factored_indices = np.flatnonzero(~folding_of(encoding).is_folded)
    residual_matrix = encoding.residual_matrix[factored_indices]
    prepared = _prepare_objective(encoding.problem, objective_sizes(encoding).largest_flip)

    real: Any = np.float64
    if allow_float32 and _is_exact_in_float32(encoding, prepared, factored_indices, residual_matrix):
        real = np.float32

    by_bit = residual_matrix.tocsc()
    tolerance = encoding.tolerance[factored_indices]
    factored = Factored(
        start=by_bit.indptr.astype(np.uint32),
        constraint=by_bit.indices.astype(np.uint32),
        coefficient=by_bit.data.astype(real),
        min_slack=-tolerance.astype(real),
        max_slack=np.where(encoding.is_equality[factored_indices], tolerance, np.inf).astype(real),
    )
    objective = prepared.tables._replace(
        linear=prepared.linear.astype(real),
        block_couplings=prepared.tables.block_couplings.astype(real),
    )
    return Layout(
        real=real,
        objective=objective,
        factored=factored,
        factored_indices=factored_indices,
        linear=prepared.linear,
        couplings=prepared.couplings,
        slack_matrix=encoding.slack_matrix[factored_indices],
        slack_constant=encoding.slack_constant[factored_indices, None],
        residual_matrix=residual_matrix,
        residual_constant=encoding.residual_constant[factored_indices, None],
    )


def aligned_zeros(shape: tuple[int, int], dtype: Any) -> np.ndarray:
    """Return an array of zeros that begins on a cache line."""
    buffer = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + ROW_BYTES, np.uint8)
    return np.ndarray(shape, dtype, buffer, offset=-buffer.ctypes.data % ROW_BYTES)


def _is_exact_in_float32(
    encoding: Encoding, objective: _PreparedObjective, factored_indices: np.ndarray, residual_matrix: sparse.csr_array
) -> bool:
    """Return whether every reachable objective and residual is an integer that float32 holds."""
    if not objective.is_integer or _has_fractions(residual_matrix.data) or _has_fractions(encoding.slack_constant):
        return False
    objective_bound = abs(objective.linear).sum() + abs(objective.couplings.data).sum() / 2
    residual_bounds = abs(encoding.residual_constant[factored_indices]) + abs(residual_matrix).sum(axis=1)
    residual_sum_bound = 2 * residual_bounds.max(initial=0)  # the kernel adds an old residual to a new one
    return max(residual_sum_bound, objective_bound) < _FLOAT32_EXACT


def _has_fractions(values: np.ndarray) -> bool:
    return bool((values % 1).any())


@lru_cache(maxsize=4)
def _prepare_objective(problem: Problem, largest_field: float) -> _PreparedObjective:
    """Build the tables of a problem's objective, none of whose fields can exceed `largest_field` in size."""
    linear, couplings = minimised_objective(problem)
    is_integer = not _has_fractions(linear) and not _has_fractions(couplings.data)

    field_type: Any
    if not couplings.nnz:
        field_type = np.int16  # no field is ever read, so one compiled kernel serves all such objectives
    elif is_integer and largest_field < _INT16_EXACT:
        field_type = np.int16
    elif is_integer and largest_field < _FLOAT32_EXACT:
        field_type = np.float32
    else:
        field_type = np.float64

    narrowed = couplings.astype(field_type)
    block_couplings, block_sums = _block_tables(narrowed)
    tables = Objective(
        linear=linear,
        block_couplings=block_couplings,
        block_sums=block_sums,
        start=narrowed.indptr.astype(np.int64),
        neighbour=narrowed.indices.astype(np.uint32),
        coupling=narrowed.data,
    )
    return _PreparedObjective(linear=linear, couplings=couplings, is_integer=is_integer, tables=tables)


def _block_tables(couplings: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return the `block_couplings` and the `block_sums` of an `Objective`.

    The sums have a row for each block and each pattern: each way in which its variables can fall, stay or rise.
    """
    variable_count = couplings.shape[0]
    number_type = couplings.dtype
    row_bytes = math.ceil(variable_count * number_type.itemsize / ROW_BYTES) * ROW_BYTES
    row_length = row_bytes // number_type.itemsize
    block_size = _block_size(couplings.nnz, dense_bytes=variable_count * row_bytes)
    if block_size is None:
        return np.zeros((variable_count, 1)), aligned_zeros((0, row_length), number_type)

    block_count = math.ceil(variable_count / block_size)
    dense = np.zeros((block_count * block_size, variable_count), number_type)  # with rows of 0 to fill the last block
    dense[:variable_count] = couplings.toarray()

    pattern_count = 3**block_size
    base_3_digits = np.arange(pattern_count)[:, None] // 3 ** np.arange(block_size) % 3
    steps = (base_3_digits - 1).astype(number_type)  # [pattern, place in the block]
    by_block = dense.reshape(block_count, block_size, variable_count)
    sums = np.einsum("pj,bjv->bpv", steps, by_block)  # [block, pattern, variable]
    block_sums = aligned_zeros((block_count * pattern_count, row_length), number_type)
    block_sums[:, :variable_count] = sums.reshape(-1, variable_count)

    variables = np.arange(variable_count)[:, None]
    block_starts = variables // block_size * block_size
    block_couplings = dense[block_starts + np.arange(block_size), variables]
    return block_couplings, block_sums


def _block_size(coupling_count: int, dense_bytes: int) -> int | None:
    """Return the number of variables in a block, or None if sparse updates serve better than a table of sums.

    `dense_bytes` is the size of the couplings as a dense matrix.
    """

    def table_bytes(block_size: int) -> float:
        return 3**block_size / block_size * dense_bytes

    # Adding one scattered coupling costs about as much as adding a vector of ROW_BYTES.
    if coupling_count < dense_bytes / ROW_BYTES or table_bytes(1) > _TABLE_BYTES:
        return None
    if table_bytes(3) <= _CACHE_BYTES:  # blocks of three pay off only while the table stays in the cache
        return 3
    if table_bytes(2) <= _TABLE_BYTES:
        return 2
    return 1
