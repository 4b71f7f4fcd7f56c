"""The moves. Each puts flips on the walker's trail, and returns its length. One-hot groups always stay met."""

import numpy as np

from alf_ray._samplers.numba_sa.compiling import inlined
from alf_ray._solver.layout import FIXED, Layout
from alf_ray._solver.walker import ACTIVITY, HIGH, Walker, below, gain, note, signed, strain

_CANDIDATES = 6  # that a repair compares


@inlined
def change(layout: Layout, walker: Walker) -> int:
    """Of one variable: a flip, a one-hot group's move to another member, or an integer's step up or down."""
    i = layout.movable[below(walker, len(layout.movable))]
    if layout.group[i] >= 0:
        return 0 if walker.x[i] else note(walker, walker.chosen[layout.group[i]], note(walker, i, 0))
    if layout.integer[i] < 0:
        return note(walker, i, 0)
    bits, value, length = layout.bits, 0, 0
    first, last = signed(bits.start[layout.integer[i]]), signed(bits.start[layout.integer[i] + 1]) - 1
    for entry in range(first, last + 1):
        value += int(bits.value[entry]) * walker.x[bits.indices[entry]]
    powers = (1 << last - first) - 1  # what all bits but the last add up to
    size = 1 + below(walker, 1 << below(walker, last - first + 1))
    value = min(max(value + (size if below(walker, 2) else -size), 0), powers + int(bits.value[last]))
    pattern = value if value <= powers else value - int(bits.value[last]) + powers + 1
    for entry in range(first, last + 1):
        if walker.x[bits.indices[entry]] != pattern >> entry - first & 1:
            length = note(walker, signed(bits.indices[entry]), length)
    return length


@inlined
def swap(layout: Layout, walker: Walker) -> int:
    """Two one-hot groups exchange their cases."""
    one, other = below(walker, len(layout.cell)), below(walker, len(layout.cell))
    i, j = walker.chosen[one], walker.chosen[other]
    k, m = signed(layout.cell[one, layout.case[j]]), signed(layout.cell[other, layout.case[i]])
    if k < 0 or m < 0 or layout.case[i] == layout.case[j]:
        return 0
    return note(walker, m, note(walker, k, note(walker, j, note(walker, i, 0))))


@inlined
def repair(layout: Layout, walker: Walker, k: int, length: int, stamp: int, scale: float) -> tuple[int, int]:
    """The best of a few changes that take row k toward its bound. Also returns the work."""
    rows, members = layout.rows, layout.members
    first, count = signed(rows.start[k]), signed(rows.start[k + 1] - rows.start[k])
    over, at, left = walker.rows[k, ACTIVITY] > walker.rows[k, HIGH], below(walker, count), _CANDIDATES
    least, best, partner, work = np.inf, -1, -1, 4
    for _ in range(count):
        at, work = at + 1 if at + 1 < count else 0, work + 1
        i = signed(rows.indices[first + at])
        group = layout.group[i]
        if ((rows.value[first + at] > 0) == (walker.x[i] == 1)) != over or group == FIXED or walker.stamp[i] == stamp:
            continue
        other = -1
        if group >= 0:
            other = walker.chosen[group]
            if other == i:
                size = signed(members.start[group + 1] - members.start[group])
                other = signed(members.indices[members.start[group] + below(walker, size)])
            if other == i or walker.stamp[other] == stamp:
                continue
        cost = 0.0
        for j in (i, other):
            if j >= 0:
                added, spent = strain(layout, walker, j, np.inf)
                cost, work = cost + gain(layout, walker, j, length) + scale * added, work + 4 + spent + length
        if cost < least:
            least, best, partner = cost, i, other
        left -= 1
        if not left:
            break
    if best >= 0:
        length = note(walker, best, length)
    return note(walker, partner, length) if partner >= 0 else length, work
