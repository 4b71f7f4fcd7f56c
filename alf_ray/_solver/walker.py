"""The state of one anneal, and the compiled operations that every move is made of.

- A constraint's *violation* is 0 if it is met. Otherwise it is the distance of its activity a·x from the nearer bound,
  plus a small offset. The *penalty* is the sum over the constraints of weight·violation.
- A variable's *field* is what raising it from 0 to 1 adds to the objective f.
- A move is a *trail* of flips. A flip is first appended to the trail, and then made, which changes x and the
  activities. The fields change only if the whole move is accepted. So a rejected move costs little even if f is dense.

Many functions also return the work that they did, in the unit that `tuning.py` defines. Throughout, i is a variable, k
is a constraint, and a *position* is an index into the trail. `layout.py` defines the terms for a problem's structure.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from alf_ray._samplers.numba_sa.compiling import inlined
from alf_ray._solver.layout import NONE, Couplings, Sparse, Terms
from alf_ray._solver.tuning import COMPILED_TUNING as TUNING

# Numba's own `int` would leave an unsigned index unsigned, and mixing that with a signed integer can give a float.
signed = cast(Callable[[Any], int], np.int64)

_XORSHIFT_MULTIPLIER = np.uint64(0x2545F4914F6CDD1D)

# The fields of one constraint lie side by side, since they are read together.
CONSTRAINT_STATE = np.dtype([("activity", float), ("lower", float), ("upper", float), ("weight", float)], align=True)

# A tuple cannot be changed, so the walker's single numbers are in a record.
TOTALS = np.dtype(
    [
        ("objective", float),  # f at the current state
        ("last_feasible_objective", float),  # f at the last feasible state, or at the start
        ("best_objective", float),  # f at `Walker.best_x`, or infinity
        ("resolution", float),  # a smaller improvement of f may be no more than rounding
        ("violated_count", np.int64),
        ("move_count", np.int64),  # of all moves that were tried. It gives each move its number
    ],
    align=True,
)


class Trail(NamedTuple):
    """Room for the move that is being tried. The functions that use it pass on how much of it is filled."""

    variables: np.ndarray  # [position]
    steps: np.ndarray  # [position]: what the flip adds to its variable, +1 or −1
    last_move: np.ndarray  # [variable]: the number of the last move that flipped it
    to_repair: np.ndarray  # a stack of the plain constraints that this move has made worse


class ViolatedSet(NamedTuple):
    """The violated constraints, as a set that changes in constant time. Its size is the total `violated_count`."""

    constraints: np.ndarray  # in no order
    place: np.ndarray  # [constraint]: where it is in `constraints`, or NONE


class Walker(NamedTuple):
    """The state of one anneal, which the kernel changes in place."""

    generator: np.ndarray  # [1]: the state of the random number generator
    exponentials: np.ndarray  # evenly spaced quantiles of Exp(1)
    x: np.ndarray
    fields: np.ndarray  # [variable]
    chosen: np.ndarray  # [group]: its member that is 1
    constraints: np.ndarray  # [constraint] of CONSTRAINT_STATE
    violated: ViolatedSet
    violation_counts: np.ndarray  # [constraint]: the rounds that ended with it violated
    trail: Trail
    best_x: np.ndarray  # the best feasible state so far
    totals: np.ndarray  # [1] of TOTALS
    spent: np.ndarray  # [kind of move]: the work that it has had lately
    earned: np.ndarray  # [kind of move]: by how much it has lately changed f, from one feasible state to the next


@inlined
def randrange(generator: np.ndarray, count: int) -> int:
    """Return a random integer from 0 to count − 1, by Vigna's generator xorshift64*."""
    word = generator[0]
    word ^= word >> np.uint64(12)
    word ^= word << np.uint64(25)
    word ^= word >> np.uint64(27)
    generator[0] = word
    # The top 32 bits, read as a fraction of 1, are multiplied by the count. That spares a division.
    fraction = (word * _XORSHIFT_MULTIPLIER) >> np.uint64(32)
    return signed((fraction * np.uint64(count)) >> np.uint64(32))


@inlined
def row_length(matrix: Sparse, row: int) -> int:
    """Return the number of entries in a row."""
    return signed(matrix.start[row + 1] - matrix.start[row])


@inlined
def violation(constraint: Any, activity_change: float) -> float:
    """Return the violation that a constraint, a record of CONSTRAINT_STATE, would have after a change of activity."""
    activity = constraint.activity + activity_change
    excess = max(activity - constraint.upper, constraint.lower - activity)
    return excess + TUNING.violation_offset if excess > 0 else 0.0


@inlined
def objective_change(
    couplings: Couplings, fields: np.ndarray, x: np.ndarray, trail: Trail, i: int, length: int
) -> float:
    """Return what flipping variable i adds to f, after the first `length` flips of the trail.

    The stored field does not yet include those flips, so their couplings are added to it.
    """
    field = fields[i]
    table_width = len(couplings.table)
    if i < table_width:
        for position in range(length):
            if trail.variables[position] < table_width:
                field += trail.steps[position] * couplings.table[i, trail.variables[position]]
    elif couplings.matrix.start[i] < couplings.matrix.start[i + 1]:
        for position in range(length):
            entry = _bisect_row(couplings.matrix, i, trail.variables[position])
            if couplings.matrix.indices[entry] == trail.variables[position]:
                field += trail.steps[position] * couplings.matrix.value[entry]
    return -field if x[i] else field


@inlined
def _bisect_row(matrix: Sparse, row: int, column: int) -> int:
    """Return the entry of a row that has this column, if there is one, and else another. The row must not be empty."""
    low = signed(matrix.start[row])
    high = signed(matrix.start[row + 1]) - 1
    while low < high:
        middle = (low + high) >> 1
        if matrix.indices[middle] < column:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def plain_penalty_change(
    terms: Terms, constraints: np.ndarray, x: np.ndarray, i: int, cutoff: float
) -> tuple[float, int]:
    """Return what flipping variable i would add to the plain constraints' penalty, and the work.

    The sum stops as soon as it exceeds `cutoff`.
    """
    by_variable = terms.by_variable
    step = 1.0 - 2.0 * x[i]
    change = 0.0
    work = 1
    for entry in range(by_variable.start[i], by_variable.start[i + 1]):
        k = by_variable.indices[entry]
        if change > cutoff or k >= terms.plain_count:  # the plain constraints come first
            break
        constraint = constraints[k]
        violation_change = violation(constraint, step * by_variable.value[entry]) - violation(constraint, 0.0)
        change += constraint.weight * violation_change
        work += 1
    return change, work


@inlined
def append_flip(trail: Trail, x: np.ndarray, i: int, length: int) -> int:
    """Put a flip of variable i after the first `length` flips of the trail, and return the new length."""
    trail.variables[length] = i
    trail.steps[length] = 1.0 - 2.0 * x[i]
    return length + 1


@inlined
def make_flip(
    terms: Terms, constraints: np.ndarray, x: np.ndarray, trail: Trail, position: int, stack_size: int
) -> tuple[float, int, int]:
    """Make the flip at a position of the trail, and push the plain constraints that it worsens on `trail.to_repair`.

    Return what it adds to the penalty, the stack's new size, and the work.
    """
    by_variable = terms.by_variable
    i = trail.variables[position]
    x[i] ^= 1
    penalty_change = 0.0
    for entry in range(by_variable.start[i], by_variable.start[i + 1]):
        k = by_variable.indices[entry]
        constraint = constraints[k]
        activity_change = trail.steps[position] * by_variable.value[entry]
        violation_change = violation(constraint, activity_change) - violation(constraint, 0.0)
        constraint.activity += activity_change
        penalty_change += constraint.weight * violation_change
        # Every constraint is written, and only some are kept. The compiler then needs no branch, which the CPU could
        # not predict.
        trail.to_repair[stack_size] = k
        if (violation_change > 0) & (k < terms.plain_count):
            stack_size += 1
    work = TUNING.work_per_flip + TUNING.work_per_flipped_term * row_length(by_variable, i)
    return penalty_change, stack_size, work


@inlined
def undo_flips(by_variable: Sparse, constraints: np.ndarray, x: np.ndarray, trail: Trail, length: int) -> None:
    """Take back the flips of a rejected move."""
    for position in range(length):
        i = trail.variables[position]
        x[i] ^= 1
        for entry in range(by_variable.start[i], by_variable.start[i + 1]):
            constraints[by_variable.indices[entry]].activity -= trail.steps[position] * by_variable.value[entry]


@inlined
def update_fields(couplings: Couplings, fields: np.ndarray, i: int, step: float) -> int:
    """Apply an accepted step of variable i to the fields of its neighbours, and return the work."""
    matrix = couplings.matrix
    table_width = len(couplings.table)
    neighbour_count = row_length(matrix, i)
    if i < table_width and table_width < TUNING.dense_speedup * neighbour_count:
        for j in range(table_width):
            fields[j] += step * couplings.table[i, j]
        return table_width // TUNING.dense_fields_per_work
    for entry in range(matrix.start[i], matrix.start[i + 1]):
        fields[matrix.indices[entry]] += step * matrix.value[entry]
    return neighbour_count // TUNING.sparse_fields_per_work


@inlined
def update_violated_set(by_variable: Sparse, constraints: np.ndarray, violated: ViolatedSet, i: int, count: int) -> int:
    """Add each constraint of variable i to the set or remove it, as its activity says. Return the set's new size."""
    for entry in range(by_variable.start[i], by_variable.start[i + 1]):
        k = by_variable.indices[entry]
        if violation(constraints[k], 0.0) > 0:
            if violated.place[k] < 0:
                violated.constraints[count] = k
                violated.place[k] = count
                count += 1
        elif violated.place[k] >= 0:  # the set's last member takes its place
            count -= 1
            last = violated.constraints[count]
            violated.constraints[violated.place[k]] = last
            violated.place[last] = violated.place[k]
            violated.place[k] = NONE
    return count
