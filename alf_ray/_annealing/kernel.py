"""Single-flip Metropolis annealing of up to 64 reads at once, one read per SIMD lane.

A constraint enters a flip's ΔH in one of two ways. A *factored* row keeps its residual, and costs a term on every
attempt on its variables. A *folded* row is expanded into a field for each variable, and costs only when a flip is
accepted. A mask is an integer with bit j for lane j. No fast-math is used, so every CPU computes the same reads.
"""

from typing import NamedTuple

import numpy as np

from alf_ray._annealing.compiling import compiled
from alf_ray._annealing.lanes import (
    GROUP,
    add_row,
    column,
    exponential,
    least,
    load,
    lowest_bit,
    ones_like,
    store,
    where,
    widen,
)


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
    state: np.ndarray  # [variable]: masks, slack bits last
    fields: np.ndarray  # [lane, variable]: what raising the variable adds to f
    value: np.ndarray  # [1, lane]: f
    steps: np.ndarray  # [place in a block, lane]: scratch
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
    narrow, wide, quantum = ones_like((real(1),)), widen(one), real(folded.quantum)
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
            ones = state[i]
            step = one - where(ones, one + one)  # what a flip adds to the variable
            change = pull = one - one  # to f, and to P
            if i < n and coupled:
                field = column(lanes.fields, i, one)
                if moved:  # the fields lag by the flips made in this block
                    for j in range(i - first):
                        field = field + load(steps, j, one) * objective.near[i, j]
                change = step * field
            elif i < n:
                change = step * objective.linear[i]
            delta = change
            if i < n and folds:
                pull = step * load(lanes.pulls, i, one)
                delta = delta + (pull * quantum + step * folded.bias[i])
            for entry in range(rows.start[i], rows.start[i + 1]):
                k = rows.row[entry]
                r = load(lanes.residual, k, one)
                old, new = least(r, terms.cap[k]), least(r + step * rows.coefficient[entry], terms.cap[k])
                delta = delta + (new - old) * ((new + old) * terms.half_mu[k] - terms.lam[k])
            # ΔH < T·Exp(1) has probability min(1, exp(−ΔH/T)).
            accepted = (delta < exponential(lanes.random, one) * temperature) & lanes.active
            step = where(accepted, step)
            if accepted:
                state[i] = ones ^ accepted
                for entry in range(rows.start[i], rows.start[i + 1]):
                    k = rows.row[entry]
                    store(lanes.residual, k, load(lanes.residual, k, one) + step * rows.coefficient[entry])
            if i >= n:  # a slack bit moves a residual alone
                continue

            store(steps, i - first, step)
            if accepted:
                moved |= accepted
                for entry in range(rows.start[i], rows.start[i + 1]):
                    k = rows.row[entry]
                    new = load(lanes.room, k, one) + step * rows.coefficient[entry]
                    store(lanes.room, k, new)
                    broken = (new < rows.floor[k]) | (new > rows.ceiling[k])
                    carry, lanes.broken[k] = broken ^ lanes.broken[k], broken
                    for digit in range(len(lanes.tally)):  # one up where the row broke, one down where it mended
                        before = lanes.tally[digit]
                        lanes.tally[digit] = before ^ carry
                        carry &= ~(before ^ broken)
                if folds:
                    store(lanes.penalty, 0, load(lanes.penalty, 0, wide) + widen(where(accepted, pull)))
                    left = accepted
                    while left:  # only the groups of lanes in which one moved
                        group = lowest_bit(left) // GROUP
                        left &= ~((2**GROUP - 1) << group * GROUP)
                        part = load(steps, (i - first) * groups + group, narrow)
                        for entry in range(folded.start[i], folded.start[i + 1]):
                            at = folded.neighbour[entry] * groups + group
                            store(lanes.pulls, at, load(lanes.pulls, at, narrow) + part * folded.coupling[entry])
                f = load(lanes.value, 0, one) + where(accepted, change)
                store(lanes.value, 0, f)
                improved = (f < load(best, 0, one)) & accepted
                for digit in range(len(lanes.tally)):
                    improved &= ~lanes.tally[digit]
                if improved and folds:
                    improved &= load(lanes.penalty, 0, wide) < 0.5
                while improved:
                    lane = lowest_bit(improved)
                    improved &= improved - 1
                    best[0, lane] = lanes.value[0, lane]
                    if best[0, lane] < record:
                        record = best[0, lane]
                        for j in range(n):
                            found.state[j] = (state[j] >> lane) & 1
            if i + 1 < min(first + block, n):
                continue

            # The block is over. A lane's steps, read as base-3 digits, name the row of their summed effect.
            if moved and coupled:
                pattern = step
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
