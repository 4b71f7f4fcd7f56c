"""The built-in annealer: it lays a Hamiltonian out for the kernel, and picks number types that fit."""

import time
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from alf_ray._annealing.kernel import anneal
from alf_ray._annealing.lanes import GROUP, ROW_BYTES
from alf_ray._annealing.reads import MAX_LANES, WHOLE, Piece, Samples, Setting, join
from alf_ray._formulation.encoding import Encoding, minimised
from alf_ray._formulation.scales import scales
from alf_ray._problems.problem import sign

ENGINE = "builtin/1"  # raise the number with any change to the reads that a seed gives
_SINGLE_EXACT = 2**24  # float32 holds every whole number up to here
_CACHE_BYTES = 2**23
_TABLE_BYTES = 2**29
_TERMS_PER_CALL = 10**7  # about a tenth of a second. Python sees Ctrl-C only between calls of the kernel
_compiled: set[tuple] = set()


class _Layout(NamedTuple):
    """The parts of the kernel's input that all points of an instance share."""

    objective: tuple  # the tables of _blocks; then the couplings as CSR
    constraints: tuple  # each variable's constraints as CSC; then the room that each constraint allows
    linear: np.ndarray
    couplings: Any
    real: Any


def sample(
    encoding: Encoding, setting: Setting, reads: int, temperature: tuple[float, float], seed: int, piece: Piece = WHOLE
) -> Samples:
    """Read j depends on the seed and j alone, not on how many reads share its batch."""
    sweeps = setting.sweeps or 1
    lam = setting.multipliers(len(encoding.constant))
    # Whole numbers stay exact in float32; μ, λ and T only need to be well inside its range.
    sizes = np.abs([setting.mu, *temperature, *lam])
    layout = _lay_out(encoding, bool(((sizes == 0) | ((sizes > 1e-15) & (sizes < 1e15))).all()))
    scale = encoding.scale
    caps = np.maximum(encoding.caps(setting.mu, lam) * scale, encoding.least_room - 2.0**encoding.bits)
    weights = tuple(w.astype(layout.real) for w in (setting.mu / 2 / scale**2, lam / scale, caps))
    checkpoints = _checkpoints(sweeps)
    hot, cold = map(float, temperature)
    schedule = (hot, (cold / hot) ** (1 / (sweeps - 1)), checkpoints) if sweeps > 1 else (cold, 1.0, checkpoints)

    # Per read: two words of generator state, then the starting bits. PCG64's raw stream is frozen.
    words = np.random.PCG64(seed).random_raw((reads, 2 + -(-encoding.size // 64))).astype("<u8")
    parts = np.array_split(words, -(-reads // MAX_LANES))
    width = -(-len(parts[0]) // GROUP) * GROUP
    types = (layout.real, layout.objective[1].dtype, width)
    if types not in _compiled:  # so that no read is billed for compiling or loading the kernel
        with suppress(OSError):  # from saving the compiled kernel, which is in memory all the same
            _run(layout, encoding, weights, (hot, 1.0, checkpoints[:1]), words[:1], width)
        _compiled.add(types)
    problem, (index, count) = encoding.problem, piece
    batches = []
    for part in parts[len(parts) * index // count : len(parts) * (index + 1) // count]:
        began = time.thread_time()  # CPU time, so that a busy machine does not inflate tte_seconds
        states, trace, best_state = _run(layout, encoding, weights, schedule, part, width)
        seconds, met = time.thread_time() - began, np.isfinite(trace)
        incumbents = np.where(met, sign(problem) * trace.astype(float) + problem.offset, np.nan)
        batches.append(Samples(states, seconds, ENGINE, checkpoints, incumbents, best_state if met.any() else None))
    return join(problem, batches)


def _checkpoints(sweeps: int) -> np.ndarray:
    """Log-spaced, and evenly too in the second half, where an anneal that starts hot makes its progress."""
    marks = np.concatenate([np.geomspace(1, max(1, sweeps / 2), 12), np.linspace(sweeps / 2, sweeps, 9)])
    return np.unique(np.maximum(1, marks.round()).astype(np.int64))


def _run(
    layout: _Layout, encoding: Encoding, weights: tuple, schedule: tuple, words: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    reads, n, real = len(words), len(layout.linear), layout.real
    words = np.resize(words, (width, words.shape[1]))  # spare lanes repeat a read and are masked off
    random = words[:, :2].copy().view("<u4").T.copy()
    bits = np.unpackbits(words[:, 2:].copy().view(np.uint8), axis=1)[:, : encoding.size]
    state = _masks(bits.T)

    start = bits.T.astype(float, order="C")
    pull = layout.couplings @ start[:n]
    dense = layout.objective[1]
    fields = _aligned((width, dense.shape[1]), dense.dtype)
    fields[:, :n] = layout.linear + pull.T
    value = (start[:n] * (layout.linear[:, None] + pull / 2)).sum(axis=0).astype(real)
    residual = encoding.state_constant[:, None] + encoding.state_rows @ start
    room = (encoding.constant[:, None] + encoding.rows @ start[:n]).astype(real)
    floor, ceiling = layout.constraints[-2:]
    broken = (room < floor[:, None]) | (room > ceiling[:, None])
    best = np.where(broken.any(axis=0), np.inf, value).astype(real)
    best_state = bits[best.argmin(), :n].copy()
    steps = np.zeros((layout.objective[0].shape[1], width), real)
    trace = np.empty((len(schedule[2]), width), real)

    shape, active = (real(1),) * (width // GROUP), _masks(np.arange(width)[None] < reads)[0]
    lanes = (
        shape,
        active,
        random,
        state,
        fields,
        residual.astype(real),
        room,
        _masks(broken),
        value[None],
        steps,
    )
    (heat, cooling, checkpoints), checkpoint = schedule, 0
    stride = max(1, _TERMS_PER_CALL // (8 * encoding.size + encoding.state_rows.nnz + layout.couplings.nnz))
    for done in range(0, checkpoints[-1], stride):
        stretch = (heat, checkpoint, cooling, checkpoints, done, min(done + stride, int(checkpoints[-1])))
        found = (best[None], trace, best_state)
        heat, checkpoint = anneal(layout.objective, layout.constraints, weights, stretch, lanes, found)
    return ((state >> np.arange(reads)[:, None]) & 1).astype(np.uint8), trace[:, :reads], best_state


@lru_cache(maxsize=4)
def _lay_out(encoding: Encoding, allow_single: bool) -> _Layout:
    linear, couplings = minimised(encoding.problem)
    rows = encoding.state_rows
    whole = not (linear % 1).any() and not (couplings.data % 1).any()
    flip = scales(encoding).largest_flip  # no field can exceed it
    field: Any = np.int16 if whole and flip < 2**15 else np.float32 if whole and flip < _SINGLE_EXACT else float
    # The kernel adds two residuals, hence the factor 2.
    reach = 2 * (abs(encoding.state_constant) + abs(rows).sum(axis=1)).max(initial=0)
    total = abs(linear).sum() + abs(couplings.data).sum() / 2
    whole = whole and not (rows.data % 1).any() and not (encoding.constant % 1).any()
    real: Any = np.float32 if allow_single and whole and max(reach, total) < _SINGLE_EXACT else np.float64

    values = couplings.astype(field)
    near, sums = _blocks(values)
    columns = rows.tocsc()
    ceiling = np.where(encoding.equality, encoding.tolerance, np.inf)
    return _Layout(
        (
            near.astype(real),
            sums,
            values.indptr.astype(np.int64),
            values.indices.astype(np.uint32),
            values.data,
        ),
        (
            columns.indptr.astype(np.uint32),
            columns.indices.astype(np.uint32),
            *(array.astype(real) for array in (columns.data, -encoding.tolerance, ceiling)),
        ),
        linear,
        couplings,
        real,
    )


def _blocks(couplings: Any) -> tuple[np.ndarray, np.ndarray]:
    """Tables with which the kernel updates a lane's fields once per block of variables, not once per flip.

    near[i, j] couples variable i to the j-th of its own block. `sums` has, for each block, one row for each
    way in which its variables can fall, stay or rise. It is empty where a sparse update is cheaper.
    """
    n, size = couplings.shape[0], couplings.dtype.itemsize
    row_bytes = -(-n * size // ROW_BYTES) * ROW_BYTES
    # One scattered add costs about as much as a vector add of 64 bytes.
    if couplings.nnz < n * row_bytes / 64 or 3 * n * row_bytes > _TABLE_BYTES:
        return np.zeros((n, 1)), _aligned((0, row_bytes // size), couplings.dtype)
    # A block of b needs 3^b / b rows per variable; threes pay off while the table stays in the CPU's cache.
    block = 3 if 9 * n * row_bytes <= _CACHE_BYTES else 2 if 4.5 * n * row_bytes <= _TABLE_BYTES else 1
    count = -(-n // block)
    rows = np.zeros((count * block, n), couplings.dtype)
    rows[:n] = couplings.toarray()
    digits = (np.arange(3**block)[:, None] // 3 ** np.arange(block) % 3 - 1).astype(couplings.dtype)
    sums = _aligned((count * 3**block, row_bytes // size), couplings.dtype)
    sums[:, :n] = np.einsum("pj,bjn->bpn", digits, rows.reshape(count, block, n)).reshape(-1, n)
    own = np.arange(n)[:, None]
    return rows[own // block * block + np.arange(block), own], sums


def _masks(flags: np.ndarray) -> np.ndarray:
    """One integer per row, with bit j from column j."""
    return np.bitwise_or.reduce(flags.astype(np.int64) << np.arange(flags.shape[1]), axis=1)


def _aligned(shape: tuple[int, int], dtype: Any) -> np.ndarray:
    """Zeros whose rows begin on cache lines."""
    size = shape[0] * shape[1] * np.dtype(dtype).itemsize
    buffer = np.zeros(size + ROW_BYTES, np.uint8)
    skip = -buffer.ctypes.data % ROW_BYTES
    return buffer[skip : skip + size].view(dtype).reshape(shape)
