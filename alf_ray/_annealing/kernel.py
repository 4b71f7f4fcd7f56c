"""Single-flip Metropolis annealing of up to 64 reads at once, one read per SIMD lane.

The penalty is never expanded. Each lane keeps f's local fields and one residual per constraint, so a
flip's ΔH costs one term per constraint that the variable is in. Bit `lane` of `state[i]` is variable i
in that lane. No fast-math is used, so every CPU computes the same reads from the same seeds.
"""

from alf_ray._annealing.compiling import compiled
from alf_ray._annealing.lanes import (
    add_row,
    column,
    exponential,
    least,
    load,
    lowest_bit,
    ones_like,
    store,
    where,
)


@compiled
def anneal(objective: tuple, constraints: tuple, weights: tuple, schedule: tuple, lanes: tuple, found: tuple) -> tuple:
    """Advance `lanes` through `schedule`, and write incumbents into `found`. builtin.py builds the tuples.

    Returns the temperature and the checkpoint with which the next sweeps go on.
    """
    near, sums, row_start, neighbour, coupling = objective
    start, member, coefficient, floor, ceiling = constraints
    half_mu, lam, cap = weights
    heat, checkpoint, cooling, checkpoints, done, last = schedule
    shape, active, random, state, fields, residual, room, broken, value, steps = lanes
    best, trace, best_state = found

    real, one = value.dtype.type, ones_like(shape)
    n, block = near.shape
    patterns = 1
    for _ in range(block):
        patterns *= 3
    record = best[0, 0]
    for lane in range(best.shape[1]):
        record = min(record, best[0, lane])

    for sweep in range(done + 1, last + 1):
        temperature = real(heat)
        heat *= cooling
        first, moved, middle = 0, 0, patterns // 2  # a block's first variable, lanes moved, and no-move row
        for i in range(len(state)):
            ones = state[i]
            step = one - where(ones, one + one)  # what a flip adds to the variable
            change = one - one  # and to f
            if i < n:
                field = column(fields, i, one)
                if moved:  # the fields lag by the flips made in this block
                    for j in range(i - first):
                        field = field + load(steps, j, one) * near[i, j]
                change = step * field
            delta = change
            for entry in range(start[i], start[i + 1]):
                k = member[entry]
                r = load(residual, k, one)
                old, new = least(r, cap[k]), least(r + step * coefficient[entry], cap[k])
                delta = delta + (new - old) * ((new + old) * half_mu[k] - lam[k])
            # ΔH < T·Exp(1) has probability min(1, exp(−ΔH/T)).
            accepted = (delta < exponential(random, one) * temperature) & active
            step = where(accepted, step)
            if accepted:
                state[i] = ones ^ accepted
                for entry in range(start[i], start[i + 1]):
                    k = member[entry]
                    store(residual, k, load(residual, k, one) + step * coefficient[entry])
            if i >= n:  # a slack bit moves a residual alone
                continue

            store(steps, i - first, step)
            if accepted:
                moved |= accepted
                for entry in range(start[i], start[i + 1]):
                    k = member[entry]
                    new = load(room, k, one) + step * coefficient[entry]
                    store(room, k, new)
                    broken[k] = (new < floor[k]) | (new > ceiling[k])
                f = load(value, 0, one) + where(accepted, change)
                store(value, 0, f)
                improved = (f < load(best, 0, one)) & accepted
                for k in range(len(broken)):
                    improved &= ~broken[k]
                    if improved == 0:
                        break
                while improved:
                    lane = lowest_bit(improved)
                    improved &= improved - 1
                    best[0, lane] = value[0, lane]
                    if value[0, lane] < record:
                        record = value[0, lane]
                        for j in range(n):
                            best_state[j] = (state[j] >> lane) & 1
            if i + 1 < min(first + block, n):
                continue

            # The block is over. A lane's steps, read as base-3 digits, name the row of their summed effect.
            if moved and len(coupling):
                pattern = step
                for j in range(i - first - 1, -1, -1):
                    pattern = pattern * real(3) + load(steps, j, one)
                store(steps, 0, pattern)
                while moved:
                    lane = lowest_bit(moved)
                    moved &= moved - 1
                    digits = int(steps[0, lane])
                    if len(sums):
                        add_row(fields, lane, sums, middle + digits)
                    else:  # a sparse objective, in blocks of one
                        for entry in range(row_start[i], row_start[i + 1]):
                            fields[lane, neighbour[entry]] += digits * coupling[entry]
            first, moved, middle = i + 1, 0, middle + patterns

        if sweep == checkpoints[checkpoint]:
            store(trace, checkpoint, load(best, 0, one))
            checkpoint += 1
    return heat, checkpoint
