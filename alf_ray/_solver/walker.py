"""The state of one anneal, and the steps that every move is made of.

A move is a *trail* of flips. They change x and the rows' activities at once, and f's fields only when the move is
accepted. So a move that is undone costs nothing in a dense objective.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from alf_ray._samplers.numba_sa.compiling import inlined
from alf_ray._solver.layout import Layout

ACTIVITY, LOW, HIGH, WEIGHT = range(4)  # the columns of `Walker.rows`
_STEP = 0.2  # what breaking a row costs by itself, in mean coefficients. So a slight excess is not free
signed = cast(Callable[[Any], int], np.int64)  # Numba's own `int` would leave an index unsigned


class Walker(NamedTuple):
    random: np.ndarray  # [1]
    exponentials: np.ndarray  # 4,096 quantiles of Exp(1)
    x: np.ndarray
    fields: np.ndarray  # [variable]: what raising it adds to f
    chosen: np.ndarray  # [group]: its member that is 1
    rows: np.ndarray
    broken: np.ndarray  # a list of rows
    place: np.ndarray  # [row]: where it is in that list, or −1
    blame: np.ndarray  # [row]: how often it was found broken
    trail: np.ndarray
    steps: np.ndarray  # ±1 for each flip of the trail
    stamp: np.ndarray  # [variable]: the last move that flipped it
    worsened: np.ndarray  # a stack of the rows that this move has yet to mend
    best: np.ndarray  # the best feasible x
    totals: np.ndarray  # see `kernel.py`
    spent: np.ndarray  # [kind of move]: its work lately
    earned: np.ndarray  # and by how much it has changed f, from one feasible x to the next


@inlined
def below(walker: Walker, count: int) -> int:
    """From Vigna's xorshift64*."""
    word = walker.random[0]
    word ^= word >> np.uint64(12)
    word ^= word << np.uint64(25)
    word ^= word >> np.uint64(27)
    walker.random[0] = word
    return signed(((word * np.uint64(0x2545F4914F6CDD1D)) >> np.uint64(32)) * np.uint64(count) >> np.uint64(32))


@inlined
def miss(rows: np.ndarray, k: int, change: float) -> float:
    activity = rows[k, ACTIVITY] + change
    excess = max(activity - rows[k, HIGH], rows[k, LOW] - activity)
    return excess + _STEP if excess > 0 else 0.0


@inlined
def gain(layout: Layout, walker: Walker, i: int, length: int) -> float:
    """What a flip adds to f, after the trail's first flips."""
    field, couplings, width = walker.fields[i], layout.couplings, len(layout.table)
    if i < width:
        for t in range(length):
            if walker.trail[t] < width:
                field += walker.steps[t] * layout.table[i, walker.trail[t]]
    elif couplings.start[i] < couplings.start[i + 1]:
        for t in range(length):
            low, high = signed(couplings.start[i]), signed(couplings.start[i + 1]) - 1
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if couplings.indices[middle] < walker.trail[t] else (low, middle)
            if couplings.indices[low] == walker.trail[t]:
                field += walker.steps[t] * couplings.value[low]
    return -field if walker.x[i] else field


@inlined
def strain(layout: Layout, walker: Walker, i: int, enough: float) -> tuple[float, int]:
    """What a flip adds to the plain rows' weighted misses, as far as it takes to pass `enough`; and the work."""
    columns, rows, step = layout.columns, walker.rows, 1.0 - 2.0 * walker.x[i]
    total, work = 0.0, 1
    for entry in range(columns.start[i], columns.start[i + 1]):
        k = columns.indices[entry]
        if total > enough or k >= layout.plain:
            break
        total += rows[k, WEIGHT] * (miss(rows, k, step * columns.value[entry]) - miss(rows, k, 0.0))
        work += 1
    return total, work


@inlined
def note(walker: Walker, i: int, length: int) -> int:
    """Put a flip on the trail. Returns its new length."""
    walker.trail[length], walker.steps[length] = i, 1.0 - 2.0 * walker.x[i]
    return length + 1


@inlined
def flip(layout: Layout, walker: Walker, t: int, top: int) -> tuple[float, int, int]:
    """Make a flip of the trail. Returns what it adds to the weighted misses, the stack's new top, and the work."""
    columns, rows, i, total = layout.columns, walker.rows, walker.trail[t], 0.0
    walker.x[i] ^= 1
    for entry in range(columns.start[i], columns.start[i + 1]):
        k, change = columns.indices[entry], walker.steps[t] * columns.value[entry]
        added = miss(rows, k, change) - miss(rows, k, 0.0)
        rows[k, ACTIVITY] += change
        total += rows[k, WEIGHT] * added
        walker.worsened[top] = k
        top += (added > 0) & (k < layout.plain)
    return total, top, 2 + 2 * signed(columns.start[i + 1] - columns.start[i])


@inlined
def undo(layout: Layout, walker: Walker, length: int) -> None:
    columns = layout.columns
    for t in range(length):
        i = walker.trail[t]
        walker.x[i] ^= 1
        for entry in range(columns.start[i], columns.start[i + 1]):
            walker.rows[columns.indices[entry], ACTIVITY] -= walker.steps[t] * columns.value[entry]


@inlined
def accept(layout: Layout, walker: Walker, length: int, broken: int) -> tuple[int, int]:
    """Returns the number of broken rows, and the work."""
    couplings, columns, fields, width, work = layout.couplings, layout.columns, walker.fields, len(layout.table), 0
    for t in range(length):
        i, step = walker.trail[t], walker.steps[t]
        if layout.group[i] >= 0 and step > 0:
            walker.chosen[layout.group[i]] = i
        count = signed(couplings.start[i + 1] - couplings.start[i])
        if i < width < 6 * count:
            for j in range(width):
                fields[j] += step * layout.table[i, j]
            work += width // 8
        else:
            for entry in range(couplings.start[i], couplings.start[i + 1]):
                fields[couplings.indices[entry]] += step * couplings.value[entry]
            work += count // 2
        for entry in range(columns.start[i], columns.start[i + 1]):
            k, work = columns.indices[entry], work + 1
            if miss(walker.rows, k, 0.0) > 0:
                if walker.place[k] < 0:
                    walker.broken[broken], walker.place[k] = k, broken
                    broken += 1
            elif walker.place[k] >= 0:
                broken -= 1
                last = walker.broken[broken]
                walker.broken[walker.place[k]], walker.place[last] = last, walker.place[k]
                walker.place[k] = -1
    return broken, work
