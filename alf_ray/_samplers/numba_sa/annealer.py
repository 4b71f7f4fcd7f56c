"""Run the reads of a point through the Numba kernel.

The reads are cut into *batches* of at most 64, which the kernel anneals side by side. A batch's schedule is cut into
*stretches*, each of which is one call of the kernel.
"""

import math
import time
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._interrupts import stop_if_abandoned
from alf_ray._model.problem import Problem, objective_sign
from alf_ray._qubo.encoding import Encoding, encode
from alf_ray._qubo.expansion import Coefficients, expand
from alf_ray._qubo.machine import Machine
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.numba_sa.arguments import Stretch
from alf_ray._samplers.numba_sa.hamiltonian import Hamiltonian, hamiltonian_at
from alf_ray._samplers.numba_sa.kernel import anneal
from alf_ray._samplers.numba_sa.lanes import GROUP
from alf_ray._samplers.numba_sa.walkers import draw_seed_words, start_incumbents, start_walkers, unpack_masks
from alf_ray._samplers.reads import ALL_READS, MAX_LANES, Piece, Samples, join_samples

ENGINE = "builtin/1"  # raise the number with any change to the reads that a seed gives

_TERMS_PER_CALL = 10**7  # about a tenth of a second. Python sees Ctrl-C only between calls of the kernel
_TERMS_PER_DRAW = 8  # drawing a random number costs about as much as so many terms

# The checkpoints in each half of a schedule.
_EARLY_CHECKPOINTS = 12
_LATE_CHECKPOINTS = 9

_loaded_kernels: set[tuple] = set()  # the number types and widths for which this process has the kernel


class _Batch(NamedTuple):
    """The outcome of one batch of reads."""

    states: np.ndarray  # [read, variable and then slack bit]: the final states
    trace: np.ndarray  # [checkpoint, read]: the incumbent's f, in minimisation form, or infinity
    best_state: np.ndarray  # the best incumbent's x. It means nothing if there is no incumbent


def sample(
    encoding: Encoding,
    setting: Setting,
    reads: int,
    temperature: tuple[float, float],
    seed: int,
    piece: Piece = ALL_READS,
) -> Samples:
    """Anneal from the hot to the cold end of `temperature`, and return the reads that belong to `piece`.

    Read j depends on the seed and on j alone, and not on how many reads share its batch.
    """
    hot, cold = map(float, temperature)
    hamiltonian = hamiltonian_at(encoding, setting, hot, cold)
    schedule = _geometric_schedule(hot, cold, setting.sweeps or 1)

    seed_words = draw_seed_words(seed, reads, encoding.size)
    words_by_batch = [seed_words] if reads <= MAX_LANES else np.array_split(seed_words, math.ceil(reads / MAX_LANES))
    largest_batch = len(words_by_batch[0])
    width = math.ceil(largest_batch / GROUP) * GROUP
    _load_kernel(hamiltonian, schedule, seed_words, width)

    problem = encoding.problem
    parts = []
    for index in _batches_of(piece, len(words_by_batch)):
        began = time.thread_time()  # CPU time, so that a busy machine does not inflate tte_seconds
        batch = _anneal_batch(hamiltonian, schedule, words_by_batch[index], width)
        seconds = time.thread_time() - began

        has_incumbent = np.isfinite(batch.trace)
        objectives = objective_sign(problem) * batch.trace.astype(float) + problem.offset
        part = Samples(
            states=batch.states,
            seconds=seconds,
            engine=ENGINE,
            temperature=(hot, cold),
            checkpoints=schedule.checkpoints,
            incumbents=np.where(has_incumbent, objectives, np.nan),
            best_state=batch.best_state if has_incumbent.any() else None,
        )
        parts.append(part)
    return join_samples(problem, parts)


def sample_on_machine(
    machine: Machine,
    encoding: Encoding,
    setting: Setting,
    reads: int,
    temperature: tuple[float, float],
    seed: int,
    piece: Piece,
) -> Samples:
    """Anneal the QUBO as the machine holds it. Each batch counts as one call of the machine, with noise of its own."""
    held, scale = machine.scale_and_round(expand(encoding, setting))
    hot, cold = temperature
    scaled_temperature = (scale * hot, scale * cold)
    no_weights = Setting(0.0, 0.0, setting.sweeps)

    def sample_qubo(qubo: Coefficients, piece: Piece) -> Samples:
        samples = sample(_unconstrained_encoding(qubo), no_weights, reads, scaled_temperature, seed, piece)
        # The incumbents are dropped: they are the QUBO's energies, and not the problem's feasible objectives.
        return Samples(states=samples.states, seconds=samples.seconds, engine=ENGINE, temperature=temperature)

    if not machine.noise:
        return sample_qubo(held, piece)

    batch_count = math.ceil(reads / MAX_LANES)
    parts = []
    for index in _batches_of(piece, batch_count):
        noisy = machine.add_noise(held, [seed, index])
        parts.append(sample_qubo(noisy, piece=(index, batch_count)))
    return join_samples(encoding.problem, parts)


def _unconstrained_encoding(qubo: Coefficients) -> Encoding:
    """Return the encoding of a problem that has the QUBO as its objective, and no constraints."""
    size = len(qubo.linear)
    couplings = sparse.coo_array((qubo.couplings, (qubo.first, qubo.second)), shape=(size, size))
    return encode(Problem.from_arrays(couplings + sparse.diags_array(qubo.linear)), "drop")


def _batches_of(piece: Piece, batch_count: int) -> range:
    """Return the indices of the batches that belong to one piece of a point."""
    index, piece_count = piece
    return range(batch_count * index // piece_count, batch_count * (index + 1) // piece_count)


def _geometric_schedule(hot: float, cold: float, sweeps: int) -> Stretch:
    """Return the whole schedule as one stretch. A single sweep is made at the cold end."""
    if sweeps > 1:
        first_temperature = hot
        cooling = (cold / hot) ** (1 / (sweeps - 1))
    else:
        first_temperature = cold
        cooling = 1.0
    return Stretch(
        first_sweep=1,
        last_sweep=sweeps,
        temperature=first_temperature,
        cooling=cooling,
        checkpoints=_checkpoints(sweeps),
        next_checkpoint=0,
    )


@lru_cache(maxsize=1024)
def _checkpoints(sweeps: int) -> np.ndarray:
    """Return the sweeps after which the incumbents are recorded.

    They are log-spaced in the first half, and evenly spaced in the second, where an anneal that starts hot makes its
    progress.
    """
    early = np.geomspace(1, max(1, sweeps / 2), _EARLY_CHECKPOINTS)
    late = np.linspace(sweeps / 2, sweeps, _LATE_CHECKPOINTS)
    rounded = np.concatenate([early, late]).round()
    return np.unique(np.maximum(1, rounded).astype(np.int64))


def _load_kernel(hamiltonian: Hamiltonian, schedule: Stretch, seed_words: np.ndarray, width: int) -> None:
    """Make one untimed sweep if this variant of the kernel is new, so that no read is billed for compiling it."""
    layout = hamiltonian.layout
    variant = (layout.real, layout.objective.block_sums.dtype, width)
    if variant in _loaded_kernels:
        return
    with suppress(OSError):  # from saving the compiled kernel, which is in memory all the same
        _anneal_batch(hamiltonian, schedule._replace(last_sweep=1), seed_words[:1], width)
    _loaded_kernels.add(variant)


def _anneal_batch(hamiltonian: Hamiltonian, schedule: Stretch, seed_words: np.ndarray, width: int) -> _Batch:
    """Anneal one read for each row of `seed_words`, in `width` lanes."""
    layout = hamiltonian.layout
    walkers = start_walkers(hamiltonian, seed_words, width)
    incumbents = start_incumbents(layout, walkers, len(schedule.checkpoints))

    sweeps_per_call = _sweeps_per_call(hamiltonian)
    temperature = schedule.temperature
    next_checkpoint = schedule.next_checkpoint
    for first_sweep in range(1, schedule.last_sweep + 1, sweeps_per_call):
        stop_if_abandoned()
        stretch = Stretch(
            first_sweep=first_sweep,
            last_sweep=min(first_sweep + sweeps_per_call - 1, schedule.last_sweep),
            temperature=temperature,
            cooling=schedule.cooling,
            checkpoints=schedule.checkpoints,
            next_checkpoint=next_checkpoint,
        )
        temperature, next_checkpoint = anneal(
            layout.objective, layout.factored, hamiltonian.weights, hamiltonian.folded, stretch, walkers, incumbents
        )

    reads = len(seed_words)
    states = unpack_masks(walkers.state, reads)
    return _Batch(states=states, trace=incumbents.trace[:, :reads], best_state=incumbents.best_state)


def _sweeps_per_call(hamiltonian: Hamiltonian) -> int:
    """Return the number of sweeps that take about `_TERMS_PER_CALL`, and at least 1."""
    layout = hamiltonian.layout
    terms_per_sweep = (
        _TERMS_PER_DRAW * hamiltonian.encoding.size
        + len(layout.factored.coefficient)
        + len(layout.objective.coupling)
        + len(hamiltonian.folded.coupling)
    )
    return 1 + _TERMS_PER_CALL // terms_per_sweep
