"""Metropolis on f + Σ weight·miss, where the weights rise while their rows are broken and fall while none is.

Work is counted in steps of about a nanosecond or two, so that a search can be bounded without a clock.
"""

import math

import numpy as np

from alf_ray._samplers.numba_sa.compiling import compiled, inlined
from alf_ray._solver.layout import Layout
from alf_ray._solver.moves import change, repair, swap
from alf_ray._solver.walker import WEIGHT, Walker, accept, below, flip, gain, miss, note, signed, strain, undo

VALUE, LAST_FEASIBLE, BEST, BROKEN, MOVES, RESOLUTION = range(6)  # in `Walker.totals`
CHANGE, SWAP = 0, 1
REPAIRS = (0, 0, 1, 48)  # that may follow each kind of move: an ejection chain
_LEAST_SHARE = 0.04  # of the work, for a kind that earns nothing, beside the best kind's


@compiled
def walk(layout: Layout, walker: Walker, heat: float, rise: float, fall: float, allowed: int) -> int:
    """At one temperature, for about `allowed` work. Returns the work done."""
    totals, rows, scale, done = walker.totals, walker.rows, 1.0, 0
    value, broken, stamp = totals[VALUE], int(totals[BROKEN]), int(totals[MOVES])
    while done < allowed and scale > 1e-30:
        kind, work, misses = _next_kind(layout, walker), 20 + 2 * broken, 0.0
        for k in walker.broken[:broken]:
            misses += rows[k, WEIGHT] * miss(rows, k, 0.0)
        until = work + 400 + 2 * len(layout.movable) + 4 * broken
        while work < until:
            stamp += 1
            length, added, strained, spent = _try(layout, walker, kind, stamp, heat, scale, misses, broken)
            work += spent
            if not length:
                continue
            broken, spent = accept(layout, walker, length, broken)
            value, misses, work = value + added, misses + strained if broken else 0.0, work + spent
            if not broken:
                walker.earned[kind] += abs(value - totals[LAST_FEASIBLE])
                totals[LAST_FEASIBLE] = value
                if value < totals[BEST] - totals[RESOLUTION]:
                    totals[BEST] = value
                    for i in range(len(walker.x)):
                        walker.best[i] = walker.x[i]
        walker.spent[kind] += work
        done += work
        for k in walker.broken[:broken]:
            rows[k, WEIGHT] = min(rows[k, WEIGHT] * (1 + rise), 1e100)
            walker.blame[k] += 1
        scale /= 1 + (rise * broken / len(rows) / 2 if broken else fall)
    for k in range(len(rows)):
        rows[k, WEIGHT] = max(rows[k, WEIGHT] * scale, heat / 2)
    totals[VALUE], totals[BROKEN], totals[MOVES] = value, broken, stamp
    return done + len(rows)


@inlined
def _next_kind(layout: Layout, walker: Walker) -> int:
    """Each gets work by the root of what it earns for it, much as in Hustin's method."""
    most, kinds = 1e-300, len(REPAIRS) if len(walker.rows) else 1
    for kind in range(kinds):
        most = max(most, walker.earned[kind] / walker.spent[kind])
    least, chosen = np.inf, CHANGE
    for kind in range(kinds):
        used = walker.spent[kind] / max(math.sqrt(walker.earned[kind] / walker.spent[kind] / most), _LEAST_SHARE)
        if used < least and (kind != SWAP or len(layout.cell)):
            least, chosen = used, kind
    return chosen


@inlined
def _try(
    layout: Layout, walker: Walker, kind: int, stamp: int, heat: float, scale: float, misses: float, broken: int
) -> tuple[int, float, float, int]:
    """A move's length, or 0 if it is refused and undone; what it adds to f and to the misses; and the work."""
    limit, repairs, top, length = heat * walker.exponentials[below(walker, 4096)], REPAIRS[kind], 0, 0
    if repairs and broken and below(walker, 2):  # begin at a broken row
        walker.worsened[0], top = walker.broken[below(walker, broken)], 1
    else:
        length = swap(layout, walker) if kind == SWAP else change(layout, walker)
    added, strained, work = 0.0, 0.0, 5 + 2 * length
    for t in range(length):
        added += gain(layout, walker, walker.trail[t], t)

    # At best, a move mends every broken row. That refuses most before any row is touched.
    if not repairs and not layout.products_cost:
        room = (limit - added) / scale
        if room + misses < 0:
            return 0, 0.0, 0.0, work
        if length == 1:
            bound, spent = strain(layout, walker, walker.trail[0], room + misses)
            work += spent
            if bound > room + (misses if layout.plain < len(walker.rows) else 0.0):
                return 0, 0.0, 0.0, work

    made = 0
    while True:
        for t in range(made, length):
            walker.stamp[walker.trail[t]] = stamp
            more, top, spent = flip(layout, walker, t, top)
            strained, work = strained + more, work + spent
        made = length
        while top and not miss(walker.rows, walker.worsened[top - 1], 0.0):
            top -= 1
        if not (top and repairs):
            break
        length, spent = repair(layout, walker, walker.worsened[top - 1], length, stamp, scale)
        repairs, work = repairs - 1 if length > made else 0, work + spent
        for t in range(made, length):
            added += gain(layout, walker, walker.trail[t], t)

    # Product bits follow their factors. The trail has room for each to flip twice, which only long nestings exceed.
    products, t = layout.products, 0
    while t < length:
        for entry in range(products.start[walker.trail[t]], products.start[walker.trail[t] + 1]):
            z, work = signed(products.indices[entry]), work + 2
            if length == len(walker.trail):
                added = np.inf
            elif walker.x[z] != walker.x[layout.factors[z, 0]] & walker.x[layout.factors[z, 1]]:
                added += gain(layout, walker, z, length)
                length = note(walker, z, length)
                more, _, spent = flip(layout, walker, length - 1, 0)
                strained, work = strained + more, work + spent
        t += 1
    if added + scale * strained < limit:
        return length, added, strained, work
    undo(layout, walker, length)
    return 0, 0.0, 0.0, work
