"""Single-flip Metropolis annealing of up to 64 reads at once, one read per SIMD lane.

The penalty is never expanded. Each lane keeps f's local fields and one residual per constraint, so a
flip's ΔH costs one term per constraint that the variable is in. Bit `lane` of `state[i]` is variable i
in that lane. No fast-math is used, so every CPU computes the same reads from the same seeds.
"""

import numpy as np
from numba import njit

from alf_ray._annealing.lanes import (
    WIDTH,
    add_row,
    below,
    choose,
    column,
    exponential,
    least,
    load,
    lowest_bit,
    store,
)


@njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
def anneal(objective, constraints, weights, schedule, lanes, found):  # type: ignore[no-untyped-def]
    """Advance `lanes` through `schedule`, and write incumbents into `found`. builtin.py defines the tuples."""
    dense, row_start, neighbour, coupling = objective
    start, member, coefficient, floor, ceiling = constraints
    half_mu, lam, cap = weights
    hot, cooling, checkpoints = schedule
    active, random, state, fields, residual, room, broken, value, change = lanes
    best, trace, best_state = found

    real = value.dtype.type
    zero, one = real(0), real(1)
    n, width = len(row_start) - 1, len(value)
    record = best[0]
    for lane in range(width):
        record = min(record, best[lane])
    heat, checkpoint = hot, 0

    for sweep in range(1, checkpoints[-1] + 1):
        temperature = real(heat)
        heat *= cooling
        for i in range(len(state)):
            # Decide the flip in every lane, without a branch.
            ones, accepted = state[i], 0
            for at in range(0, width, WIDTH):
                step = choose(ones >> at, -one, one)  # the change of the variable
                delta = step * (column(fields, at, i, one) if i < n else choose(0, zero, zero))
                store(change, at, delta)
                for entry in range(start[i], start[i + 1]):
                    k = member[entry]
                    r = load(residual, k * width + at)
                    old, new = least(r, cap[k]), least(r + step * coefficient[entry], cap[k])
                    delta = delta + (new - old) * ((new + old) * half_mu[k] - lam[k])
                # ΔH < T·Exp(1) has probability min(1, exp(−ΔH/T)).
                accepted |= below(delta, exponential(random, at, one) * temperature) << at
            accepted &= active
            if accepted == 0:
                continue
            state[i] = ones ^ accepted

            improved = 0
            for at in range(0, width, WIDTH):
                step = choose(accepted >> at, choose(ones >> at, -one, one), zero)
                count = load(broken, at)
                for entry in range(start[i], start[i + 1]):
                    k = member[entry]
                    place, shift = k * width + at, step * coefficient[entry]
                    store(residual, place, load(residual, place) + shift)
                    if i < n:  # a slack bit moves the residual alone
                        old = load(room, place)
                        new = old + shift
                        store(room, place, new)
                        was = below(old, floor[k]) | below(ceiling[k], old)
                        now = below(new, floor[k]) | below(ceiling[k], new)
                        count = count + choose(now, one, zero) - choose(was, one, zero)
                if i < n:
                    f = load(value, at) + choose(accepted >> at, load(change, at), zero)
                    store(value, at, f)
                    store(broken, at, count)
                    improved |= (below(count, one) & below(f, load(best, at))) << at
            if i >= n:
                continue

            improved &= active
            while improved:
                lane = lowest_bit(improved)
                improved &= improved - 1
                best[lane] = value[lane]
                if value[lane] < record:
                    record = value[lane]
                    for j in range(n):
                        best_state[j] = (state[j] >> lane) & 1

            # Only the lanes that accepted pay for their fields.
            while accepted and row_start[i] < row_start[i + 1]:
                lane = lowest_bit(accepted)
                accepted &= accepted - 1
                direction = 1 - 2 * ((ones >> lane) & 1)
                if len(dense):
                    add_row(fields, lane, dense, 2 * i + (direction < 0))
                else:
                    for entry in range(row_start[i], row_start[i + 1]):
                        fields[lane, neighbour[entry]] += direction * coupling[entry]

        if sweep == checkpoints[checkpoint]:
            for lane in range(width):
                trace[checkpoint, lane] = best[lane]
            checkpoint += 1


MAX_LANES = np.iinfo(np.int64).bits
