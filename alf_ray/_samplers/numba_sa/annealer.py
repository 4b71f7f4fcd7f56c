"""The built-in annealer: it starts the kernel's lanes from a seed, and runs them through a schedule."""

import time
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._interrupts import stop_if_abandoned
from alf_ray._model.problem import Problem, sign
from alf_ray._qubo.encoding import Encoding, encode
from alf_ray._qubo.expansion import expand
from alf_ray._qubo.machine import Machine
from alf_ray._qubo.setting import Setting, weights_of
from alf_ray._samplers.numba_sa.folding import Expanded
from alf_ray._samplers.numba_sa.kernel import DRAWN, Folded, Incumbents, Stretch, Terms, Walkers, anneal
from alf_ray._samplers.numba_sa.lanes import GROUP
from alf_ray._samplers.numba_sa.layout import Layout, aligned, folded_rows, lay_out
from alf_ray._samplers.reads import ALL_READS, MAX_LANES, Piece, Samples, join

ENGINE = "builtin/1"  # raise the number with any change to the reads that a seed gives
_TERMS_PER_CALL = 10**7  # about a tenth of a second. Python sees Ctrl-C only between calls of the kernel
_compiled: set[tuple] = set()


class _Hamiltonian(NamedTuple):
    """An encoding at one setting, as the kernel takes it."""

    encoding: Encoding
    layout: Layout
    terms: Terms
    folded: Folded
    expanded: Expanded | None  # the folded rows in float64


def sample(
    encoding: Encoding,
    setting: Setting,
    reads: int,
    temperature: tuple[float, float],
    seed: int,
    piece: Piece = ALL_READS,
) -> Samples:
    """Read j depends on the seed and j alone, not on how many reads share its batch."""
    sweeps, (hot, cold) = setting.sweeps or 1, map(float, temperature)
    hamiltonian, checkpoints = _hamiltonian(encoding, setting, hot, cold), _checkpoints(sweeps)
    heat, cooling = (hot, (cold / hot) ** (1 / (sweeps - 1))) if sweeps > 1 else (cold, 1.0)
    schedule = Stretch(1, sweeps, heat, cooling, checkpoints, 0)

    # Per read: two words of generator state, then the starting bits. PCG64's raw stream is frozen.
    words = np.random.PCG64(seed).random_raw((reads, 2 + -(-encoding.size // 64))).astype("<u8")
    parts = np.array_split(words, -(-reads // MAX_LANES))
    width = -(-len(parts[0]) // GROUP) * GROUP
    types = (hamiltonian.layout.real, hamiltonian.layout.objective.sums.dtype, width)
    if types not in _compiled:  # so that no read is billed for compiling or loading the kernel
        with suppress(OSError):  # from saving the compiled kernel, which is in memory all the same
            _run(hamiltonian, schedule._replace(last=1), words[:1], width)
        _compiled.add(types)
    problem, (index, count) = encoding.problem, piece
    batches = []
    for part in parts[len(parts) * index // count : len(parts) * (index + 1) // count]:
        began = time.thread_time()  # CPU time, so that a busy machine does not inflate tte_seconds
        states, trace, best_state = _run(hamiltonian, schedule, part, width)
        seconds, met = time.thread_time() - began, np.isfinite(trace)
        incumbents = np.where(met, sign(problem) * trace.astype(float) + problem.offset, np.nan)
        best = best_state if met.any() else None
        batches.append(Samples(states, seconds, ENGINE, (hot, cold), checkpoints, incumbents, best))
    return join(problem, batches)


def sample_on(
    machine: Machine,
    encoding: Encoding,
    setting: Setting,
    reads: int,
    temperature: tuple[float, float],
    seed: int,
    piece: Piece,
) -> Samples:
    """Anneal the QUBO as the machine holds it. Each batch of lanes counts as one call, with noise of its own."""
    held, scale = machine.held(expand(encoding, setting))
    calls, (index, count) = -(-reads // MAX_LANES), piece
    own = range(calls * index // count, calls * (index + 1) // count)
    schedule, parts = (scale * temperature[0], scale * temperature[1]), []
    for call, part in [(call, (call, calls)) for call in own] if machine.noise else [(0, piece)]:
        linear, first, second, values, _ = machine.disturbed(held, [seed, call])
        square = sparse.coo_array((values, (first, second)), shape=(len(linear),) * 2) + sparse.diags_array(linear)
        bare = encode(Problem.from_arrays(square), "drop")
        found = sample(bare, Setting(0.0, 0.0, setting.sweeps), reads, schedule, seed, part)
        parts.append(Samples(found.states, found.seconds, ENGINE, temperature))
    return join(encoding.problem, parts)


def _hamiltonian(encoding: Encoding, setting: Setting, hot: float, cold: float) -> _Hamiltonian:
    m, folding = len(encoding.constant), folded_rows(encoding)
    mu, lam = weights_of(setting, m)
    squares, slopes = encoding.terms(mu, lam)
    # Whole numbers stay exact in float32; μ, λ and T only need to be well inside its range.
    sizes = abs(np.concatenate([[hot, cold], mu, lam]))
    in_range = bool(((sizes == 0) | ((sizes > 1e-15) & (sizes < 1e15))).all())
    layout = lay_out(encoding, in_range and bool(folding.fits_single(squares, cold)))
    real = layout.real
    caps = np.maximum(encoding.caps(mu, lam), encoding.least_room - 2.0**encoding.bits)
    terms = Terms(*(array[layout.kept].astype(real) for array in (squares, slopes + encoding.tight * squares, caps)))
    if not folding.chosen.any():
        none, nowhere = np.empty(0, real), np.empty(0, np.uint32)
        return _Hamiltonian(encoding, layout, terms, Folded(0.0, none, nowhere, nowhere, none), None)
    expanded = folding.expand(squares, slopes, real)
    folded = Folded(
        quantum=float(expanded.quantum),
        bias=expanded.bias.astype(real),
        start=expanded.couplings.indptr.astype(np.uint32),
        neighbour=expanded.couplings.indices.astype(np.uint32),
        coupling=expanded.couplings.data.astype(real),
    )
    return _Hamiltonian(encoding, layout, terms, folded, expanded)


@lru_cache(maxsize=64)
def _checkpoints(sweeps: int) -> np.ndarray:
    """Log-spaced, and evenly too in the second half, where an anneal that starts hot makes its progress."""
    marks = np.concatenate([np.geomspace(1, max(1, sweeps / 2), 12), np.linspace(sweeps / 2, sweeps, 9)])
    return np.unique(np.maximum(1, marks.round()).astype(np.int64))


def _run(
    hamiltonian: _Hamiltonian, schedule: Stretch, words: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The final states, the incumbents at each checkpoint, and the best x."""
    encoding, layout, terms, folded, _ = hamiltonian
    reads, n = len(words), len(layout.linear)
    lanes = _start(hamiltonian, words, width)
    feasible = ~_flags(np.bitwise_or.reduce(lanes.tally, keepdims=True), width)[:, 0].astype(bool)
    best = np.where(feasible & (lanes.penalty == 0), lanes.value, np.inf).astype(layout.real)
    first = ((lanes.state[:n] >> best.argmin()) & 1).astype(np.uint8)
    found = Incumbents(best, np.empty((len(schedule.checkpoints), width), layout.real), first)

    # Drawing a random number costs about as much as eight terms.
    stride = _TERMS_PER_CALL // (
        8 * encoding.size + layout.state_rows.nnz + layout.couplings.nnz + len(folded.coupling)
    )
    heat, checkpoint = schedule.heat, 0
    for sweep in range(1, schedule.last + 1, stride + 1):
        stop_if_abandoned()
        stretch = schedule._replace(
            first=sweep, last=min(sweep + stride, schedule.last), heat=heat, checkpoint=checkpoint
        )
        heat, checkpoint = anneal(layout.objective, layout.factored, terms, folded, stretch, lanes, found)
    return _flags(lanes.state, reads), found.trace[:, :reads], found.state


def _start(hamiltonian: _Hamiltonian, words: np.ndarray, width: int) -> Walkers:
    encoding, layout, _, _, expanded = hamiltonian
    reads, n, real = len(words), len(layout.linear), layout.real
    words = np.resize(words, (width, words.shape[1]))  # spare lanes repeat a read and are masked off
    bits = np.unpackbits(words[:, 2:].copy().view(np.uint8), axis=1)[:, : encoding.size].T
    start = bits.astype(float, order="C")
    x = start[:n]

    pull = layout.couplings @ x
    fields = aligned((width, layout.objective.sums.shape[1]), layout.objective.sums.dtype)
    if layout.couplings.nnz:
        fields[:, :n] = layout.linear + pull.T
    residual, room = aligned((len(layout.kept), width), real), aligned((len(layout.kept), width), real)
    residual[:] = encoding.state_constant[layout.kept, None] + layout.state_rows @ start
    room[:] = encoding.constant[layout.kept, None] + layout.rows @ x
    broken = (room < layout.factored.floor[:, None]) | (room > layout.factored.ceiling[:, None])
    digits = np.arange(len(broken).bit_length())[:, None]
    pulls, penalty = aligned((n if expanded else 0, width), real), np.zeros((1, width))
    if expanded:
        pairs = expanded.couplings @ x
        pulls[:] = expanded.linear[:, None] + pairs
        penalty[0] = expanded.constant + (x * (expanded.linear[:, None] + pairs / 2)).sum(axis=0)
    return Walkers(
        shape=(real(1),) * (width // GROUP),
        active=int(_masks(np.arange(width)[None] < reads)[0]),
        random=words[:, :2].copy().view("<u4").T.copy(),
        limits=aligned((DRAWN, width), real),
        state=_masks(bits),
        fields=fields,
        value=(x * (layout.linear[:, None] + pull / 2)).sum(axis=0).astype(real)[None],
        steps=aligned((layout.objective.near.shape[1] + 1, width), real),
        residual=residual,
        room=room,
        broken=_masks(broken),
        tally=_masks((broken.sum(axis=0) >> digits) & 1),
        pulls=pulls,
        penalty=penalty,
    )


def _masks(flags: np.ndarray) -> np.ndarray:
    """One integer per row, with bit j from column j."""
    packed = np.zeros((len(flags), 8), np.uint8)
    packed[:, : flags.shape[1] // 8] = np.packbits(flags, axis=1, bitorder="little")
    return packed.view("<i8")[:, 0].copy()


def _flags(masks: np.ndarray, lanes: int) -> np.ndarray:
    """[lane, mask]: the way back."""
    return np.unpackbits(masks.astype("<i8").view(np.uint8).reshape(-1, 8), axis=1, count=lanes, bitorder="little").T
