"""The built-in annealer: it lays a Hamiltonian out for the kernel, and picks number types that fit."""

import time
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from alf_ray._annealing.kernel import MAX_LANES, anneal
from alf_ray._annealing.lanes import ROW_BYTES, WIDTH
from alf_ray._annealing.reads import Samples, Setting
from alf_ray._formulation.encoding import Encoding, minimised
from alf_ray._formulation.scales import scales
from alf_ray._problems.problem import sign

ENGINE = "builtin/1"  # raise the number with any change to the reads that a seed gives
CHECKPOINTS = 24
_SINGLE_EXACT = 2**24  # float32 holds every whole number up to here
_DENSE_BYTES = 2**29


class _Layout(NamedTuple):
    """The parts of the kernel's input that all points of an instance share."""

    objective: tuple  # rows of +Q and −Q interleaved, or none of them; then Q as CSR
    constraints: tuple  # each variable's constraints as CSC; then the room that each constraint allows
    linear: np.ndarray
    couplings: Any
    real: Any


def sample(
    encoding: Encoding, setting: Setting, reads: int, temperature: tuple[float, float], seed: int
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
    checkpoints = np.unique(np.geomspace(1, sweeps, CHECKPOINTS).round().astype(np.int64))
    hot, cold = map(float, temperature)
    schedule = (hot, (cold / hot) ** (1 / (sweeps - 1)), checkpoints) if sweeps > 1 else (cold, 1.0, checkpoints)

    # Per read: two words of generator state, then the starting bits. PCG64's raw stream is frozen.
    words = np.random.PCG64(seed).random_raw((reads, 2 + -(-encoding.size // 64))).astype("<u8")
    _compile(layout, encoding, weights)
    began = time.perf_counter()
    batches = [
        _run(layout, encoding, weights, schedule, words[at : at + MAX_LANES]) for at in range(0, reads, MAX_LANES)
    ]
    seconds = time.perf_counter() - began

    states, traces, best_states = zip(*batches, strict=True)
    best = np.hstack(traces).astype(float)
    winner = int(best[-1].argmin())
    problem = encoding.problem
    return Samples(
        np.vstack(states),
        seconds,
        ENGINE,
        checkpoints,
        np.where(np.isfinite(best), sign(problem) * best + problem.offset, np.nan),
        best_states[winner // MAX_LANES] if np.isfinite(best[-1, winner]) else None,
    )


_compiled: set[tuple] = set()


def _compile(layout: _Layout, encoding: Encoding, weights: tuple) -> None:
    """Load or compile the kernel for these number types, so that no read is billed for it."""
    types = (layout.real, layout.objective[0].dtype)
    if types not in _compiled:
        words = np.ones((1, 2 + -(-encoding.size // 64)), "<u8")
        _run(layout, encoding, weights, (1.0, 1.0, np.ones(1, np.int64)), words)
        _compiled.add(types)


def _run(
    layout: _Layout, encoding: Encoding, weights: tuple, schedule: tuple, words: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    reads, n, real = len(words), len(layout.linear), layout.real
    width = -(-reads // WIDTH) * WIDTH
    words = np.resize(words, (width, words.shape[1]))  # spare lanes repeat a read and are masked off
    random = words[:, :2].copy().view("<u4").reshape(-1, WIDTH, 4).transpose(0, 2, 1).copy()
    bits = np.unpackbits(words[:, 2:].copy().view(np.uint8), axis=1)[:, : encoding.size]
    places = np.arange(width, dtype=np.int64)[:, None]
    state = np.bitwise_or.reduce(bits.astype(np.int64) << places, axis=0)

    start = bits.T.astype(float)
    pull = layout.couplings @ start[:n]
    dense = layout.objective[0]
    fields = _aligned((width, dense.shape[1]), dense.dtype)
    fields[:, :n] = layout.linear + pull.T
    value = (start[:n] * (layout.linear[:, None] + pull / 2)).sum(axis=0).astype(real)
    residual = encoding.state_constant[:, None] + encoding.state_rows @ start
    room = (encoding.constant[:, None] + encoding.rows @ start[:n]).astype(real)
    floor, ceiling = layout.constraints[-2:]
    broken = ((room < floor[:, None]) | (room > ceiling[:, None])).sum(axis=0).astype(real)
    best = np.where(broken == 0, value, np.inf).astype(real)
    best_state = bits[best[:reads].argmin(), :n].copy()
    trace = np.empty((len(schedule[2]), width), real)

    active = np.array((1 << reads) - 1, np.uint64).view(np.int64)[()]
    lanes = (active, random, state, fields, residual.astype(real).ravel(), room.ravel(), broken, value, value.copy())
    anneal(layout.objective, layout.constraints, weights, schedule, lanes, (best, trace, best_state))
    return ((state >> places[:reads]) & 1).astype(np.uint8), trace[:, :reads], best_state


@lru_cache(maxsize=4)
def _lay_out(encoding: Encoding, allow_single: bool) -> _Layout:
    linear, couplings = minimised(encoding.problem)
    rows, n = encoding.state_rows, len(linear)
    whole = not (linear % 1).any() and not (couplings.data % 1).any()
    flip = scales(encoding).largest_flip  # no field can exceed it
    field: Any = np.int16 if whole and flip < 2**15 else np.float32 if whole and flip < _SINGLE_EXACT else float
    # The kernel adds two residuals, hence the factor 2.
    reach = 2 * (abs(encoding.state_constant) + abs(rows).sum(axis=1)).max(initial=0)
    total = abs(linear).sum() + abs(couplings.data).sum() / 2
    whole = whole and not (rows.data % 1).any() and not (encoding.constant % 1).any()
    real: Any = np.float32 if allow_single and whole and max(reach, total) < _SINGLE_EXACT else np.float64

    row_bytes = -(-n * np.dtype(field).itemsize // ROW_BYTES) * ROW_BYTES
    # A vector add covers 32 bytes in about the time that one scattered add takes.
    use_dense = couplings.nnz / n > row_bytes / 64 and 2 * n * row_bytes <= _DENSE_BYTES
    dense = _aligned((2 * n * use_dense, row_bytes // np.dtype(field).itemsize), field)
    values = couplings.astype(field)
    if use_dense:
        dense[0::2, :n] = values.toarray()
        dense[1::2] = -dense[0::2]
    columns = rows.tocsc()
    ceiling = np.where(encoding.equality, encoding.tolerance, np.inf)
    return _Layout(
        (dense, values.indptr.astype(np.int64), values.indices.astype(np.uint32), values.data),
        (
            columns.indptr.astype(np.uint32),
            columns.indices.astype(np.uint32),
            *(array.astype(real) for array in (columns.data, -encoding.tolerance, ceiling)),
        ),
        linear,
        couplings,
        real,
    )


def _aligned(shape: tuple[int, int], dtype: Any) -> np.ndarray:
    """Zeros whose rows begin on cache lines."""
    size = shape[0] * shape[1] * np.dtype(dtype).itemsize
    buffer = np.zeros(size + ROW_BYTES, np.uint8)
    skip = -buffer.ctypes.data % ROW_BYTES
    return buffer[skip : skip + size].view(dtype).reshape(shape)
