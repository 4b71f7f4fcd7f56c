"""Single-flip Metropolis annealing of up to 64 reads at once, one read per SIMD lane.

A constraint enters a flip's ΔH in one of two ways. A *factored* row keeps its residual, and costs a term on every
attempt on its variables. A *folded* row is expanded into a field for each variable, and costs only when a flip is
accepted. A mask is an integer with bit j for lane j. No fast-math is used, so every CPU computes the same reads.
"""

from typing import Any, NamedTuple

import numpy as np

from alf_ray._samplers.numba_sa.compiling import compiled, inlined
from alf_ray._samplers.numba_sa.lanes import (
    GROUP,
    add_row,
    column,
    count_bits,
    draw_exponentials,
    least,
    load,
    lowest_bit,
    ones_like,
    stepped,
    store,
    where,
    widen,
)

DRAWN = 16  # random numbers that a lane draws ahead. An attempt then need not wait for its logarithm
_CROWD = 6  # from so many flips on, one pass over all lanes is quicker than one for each group


class Objective(NamedTuple):
    """f in minimisation form. Its fields are updated once per block of variables."""

    linear: np.ndarray  # [variable]
    near: np.ndarray  # [variable, place in its block]: its coupling to that one
    sums: np.ndarray  # [block and pattern of steps, variable]: their effect on the fields. Empty if f is sparse
    start: np.ndarray  # the couplings as CSR
    neighbour: np.ndarray
    coupling: np.ndarray


class Factored(NamedTuple):
    start: np.ndarray  # each variable's rows as CSC, slack bits included
    row: np.ndarray
    coefficient: np.ndarray
    floor: np.ndarray  # [row]: the least room that is feasible, and the most
    ceiling: np.ndarray


class Terms(NamedTuple):
    """A factored row adds half_mu·r² − lam·r, with r at most its cap. Each is [row]."""

    half_mu: np.ndarray
    lam: np.ndarray
    cap: np.ndarray


class Folded(NamedTuple):
    """The folded rows add quantum·P(x) + bias·x. P is a whole number, and 0 just where all of them are met."""

    quantum: float
    bias: np.ndarray  # [variable], or empty if no row is folded
    start: np.ndarray  # P's couplings as CSR
    neighbour: np.ndarray
    coupling: np.ndarray


class Stretch(NamedTuple):
    """The sweeps that one call makes."""

    first: int
    last: int
    heat: float  # the temperature of the first
    cooling: float  # its factor from one sweep to the next
    checkpoints: np.ndarray  # the sweeps after which incumbents are noted
    checkpoint: int  # the next one's index


class Walkers(NamedTuple):
    """Where each lane is. The kernel moves them in place."""

    shape: tuple  # a 1 for each GROUP of lanes, which tells the compiler their number and type
    active: int  # a mask of the lanes that are reads
    random: np.ndarray  # [word, lane]: the generators
    limits: np.ndarray  # [attempt, lane]: the next DRAWN of T·Exp(1)
    state: np.ndarray  # [variable]: masks, slack bits last
    fields: np.ndarray  # [lane, variable]: what raising the variable adds to f
    value: np.ndarray  # [1, lane]: f
    steps: np.ndarray  # [place in a block, lane]: scratch, with a last row for the field
    residual: np.ndarray  # [factored row, lane]
    room: np.ndarray  # [factored row, lane]
    broken: np.ndarray  # [factored row]: masks
    tally: np.ndarray  # [binary digit]: masks that spell each lane's number of broken rows
    pulls: np.ndarray  # [variable, lane]: what raising the variable adds to P
    penalty: np.ndarray  # [1, lane]: P, in float64


class Incumbents(NamedTuple):
    best: np.ndarray  # [1, lane]: the least feasible f so far
    trace: np.ndarray  # [checkpoint, lane]
    state: np.ndarray  # [variable]: the x of the least in any lane


@compiled
def anneal(
    objective: Objective,
    rows: Factored,
    terms: Terms,
    folded: Folded,
    sweeps: Stretch,
    lanes: Walkers,
    found: Incumbents,
) -> tuple[float, int]:
    """Returns the `heat` and the `checkpoint` of the next stretch."""
    real, one, groups = lanes.value.dtype.type, ones_like(lanes.shape), len(lanes.shape)
    narrow, quantum = ones_like((real(1),)), real(folded.quantum)
    state, steps, best = lanes.state, lanes.steps, found.best
    n, block = objective.near.shape
    coupled, folds = len(objective.coupling) > 0, len(folded.bias) > 0
    patterns = 1
    for _ in range(block):
        patterns *= 3
    record = best[0, 0]
    for lane in range(best.shape[1]):
        record = min(record, best[0, lane])
    heat, checkpoint = sweeps.heat, sweeps.checkpoint

    for sweep in range(sweeps.first, sweeps.last + 1):
        temperature = real(heat)
        heat *= sweeps.cooling
        first, moved, middle = 0, 0, patterns // 2  # a block's first variable, lanes moved, and no-move row
        for i in range(len(state)):
            if i % DRAWN == 0:
                draw_exponentials(lanes.random, lanes.limits, min(DRAWN, len(state) - i), one * temperature)
            delta = one - one  # what raising the variable adds to f and to the folded rows' terms
            if i < n and coupled:
                delta = column(lanes.fields, i, one)
                if moved:  # the fields lag by the flips made in this block
                    for j in range(i - first):
                        delta = stepped(delta, load(steps, j, one), objective.near[i, j])
                store(steps, block, delta)
            elif i < n:
                delta = one * objective.linear[i]
            if i < n and folds:
                delta = delta + (load(lanes.pulls, i, one) * quantum + folded.bias[i])
            ones = state[i]
            step = one - where(ones, one + one)  # what a flip adds to the variable
            delta = step * delta
            for entry in range(rows.start[i], rows.start[i + 1]):
                k = rows.row[entry]
                r = load(lanes.residual, k, one)
                old, new = least(r, terms.cap[k]), least(stepped(r, step, rows.coefficient[entry]), terms.cap[k])
                delta = delta + (new - old) * ((new + old) * terms.half_mu[k] - terms.lam[k])
            # ΔH < T·Exp(1) has probability min(1, exp(−ΔH/T)).
            accepted = (delta < load(lanes.limits, i % DRAWN, one)) & lanes.active
            if accepted:
                state[i], step = ones ^ accepted, where(accepted, step)
                for entry in range(rows.start[i], rows.start[i + 1]):
                    k = rows.row[entry]
                    store(lanes.residual, k, stepped(load(lanes.residual, k, one), step, rows.coefficient[entry]))
                if i >= n:  # a slack bit moves a residual alone
                    continue
                moved |= accepted
                place = i - first if coupled else 0
                store(steps, place, step)
                field = load(steps, block, one) if coupled else one * objective.linear[i]
                store(lanes.value, 0, stepped(load(lanes.value, 0, one), step, field))
                feasible = accepted & _update_rooms(rows, lanes, i, step)
                if folds and count_bits(accepted) >= _CROWD:
                    feasible &= _update_pulls(folded, lanes, i, load(steps, place, one), 0, 1)
                elif folds:
                    left, met = accepted, 0
                    while left:
                        group = lowest_bit(left) // GROUP
                        left &= ~((2**GROUP - 1) << group * GROUP)
                        part = load(steps, place * groups + group, narrow)
                        met |= _update_pulls(folded, lanes, i, part, group, groups) << group * GROUP
                    feasible &= met
                improved = feasible & (load(lanes.value, 0, one) < load(best, 0, one))
                while improved:
                    lane = lowest_bit(improved)
                    improved &= improved - 1
                    best[0, lane] = lanes.value[0, lane]
                    if best[0, lane] < record:
                        record = best[0, lane]
                        for j in range(n):
                            found.state[j] = (state[j] >> lane) & 1
            elif i < n and coupled:
                store(steps, i - first, one - one)
            if i >= n or not coupled or i + 1 < min(first + block, n):
                continue

            # The block is over. A lane's steps, read as base-3 digits, name the row of their summed effect.
            if moved:
                pattern = load(steps, i - first, one)
                for j in range(i - first - 1, -1, -1):
                    pattern = pattern * real(3) + load(steps, j, one)
                store(steps, 0, pattern)
                while moved:
                    lane = lowest_bit(moved)
                    moved &= moved - 1
                    digits = int(steps[0, lane])
                    if len(objective.sums):
                        add_row(lanes.fields, lane, objective.sums, middle + digits)
                    else:  # a sparse objective, in blocks of one
                        for entry in range(objective.start[i], objective.start[i + 1]):
                            lanes.fields[lane, objective.neighbour[entry]] += digits * objective.coupling[entry]
            first, moved, middle = i + 1, 0, middle + patterns

        if sweep == sweeps.checkpoints[checkpoint]:
            store(found.trace, checkpoint, load(best, 0, one))
            checkpoint += 1
    return heat, checkpoint


@inlined
def _update_rooms(rows: Factored, lanes: Walkers, i: int, step: Any) -> int:
    """After a flip. Returns the lanes that meet all factored rows."""
    for entry in range(rows.start[i], rows.start[i + 1]):
        k = rows.row[entry]
        new = stepped(load(lanes.room, k, step), step, rows.coefficient[entry])
        store(lanes.room, k, new)
        broken = (new < rows.floor[k]) | (new > rows.ceiling[k])
        carry, lanes.broken[k] = broken ^ lanes.broken[k], broken
        for digit in range(len(lanes.tally)):  # one up where the row broke, one down where it mended
            before = lanes.tally[digit]
            lanes.tally[digit] = before ^ carry
            carry &= ~(before ^ broken)
    met = -1
    for digit in range(len(lanes.tally)):
        met &= ~lanes.tally[digit]
    return met


@inlined
def _update_pulls(folded: Folded, lanes: Walkers, i: int, step: Any, part: int, parts: int) -> int:
    """After a flip, in one of so many parts of the lanes. Returns those of that part which meet all folded rows."""
    added = widen(step * load(lanes.pulls, i * parts + part, step))
    penalty = load(lanes.penalty, part, added) + added
    store(lanes.penalty, part, penalty)
    for entry in range(folded.start[i], folded.start[i + 1]):
        at = np.int64(folded.neighbour[entry]) * parts + part
        store(lanes.pulls, at, stepped(load(lanes.pulls, at, step), step, folded.coupling[entry]))
    return penalty < 0.5
