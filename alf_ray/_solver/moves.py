"""Propose the flips of a move. `walker.py` and `layout.py` define the terms.

Each function appends flips to the walker's trail, without making them, and returns the trail's new length. One-hot
groups always stay met, since a flip in a group comes with a second one.
"""

import numpy as np

from alf_ray._samplers.numba_sa.compiling import inlined
from alf_ray._solver.layout import FIXED, FREE, NONE, Groups, Layout, Sparse
from alf_ray._solver.tuning import COMPILED_TUNING as TUNING
from alf_ray._solver.walker import (
    Trail,
    Walker,
    append_flip,
    objective_change,
    plain_penalty_change,
    randrange,
    row_length,
    signed,
)


@inlined
def propose_change(layout: Layout, walker: Walker) -> int:
    """Change a random variable: flip it, make it its group's chosen member, or step the integer that it is a bit of."""
    i = layout.movable[randrange(walker.generator, len(layout.movable))]
    group = layout.groups.of_variable[i]
    if group >= 0:
        if walker.x[i]:
            return 0  # it is the chosen member already
        length = append_flip(walker.trail, walker.x, i, 0)
        return append_flip(walker.trail, walker.x, walker.chosen[group], length)
    integer = layout.integers.of_variable[i]
    if integer == NONE:
        return append_flip(walker.trail, walker.x, i, 0)
    return _propose_integer_step(layout.integers.bits, integer, walker.generator, walker.trail, walker.x)


@inlined
def _propose_integer_step(bits: Sparse, integer: int, generator: np.ndarray, trail: Trail, x: np.ndarray) -> int:
    """Move an integer up or down by a random distance, of any order of magnitude, but not out of its range.

    Its bits weigh 1, 2, 4 and so on, except that the last one weighs whatever completes the range.
    """
    first_entry = signed(bits.start[integer])
    bit_count = row_length(bits, integer)
    value = 0
    for entry in range(first_entry, first_entry + bit_count):
        value += int(bits.value[entry]) * x[bits.indices[entry]]

    magnitude = 1 << randrange(generator, bit_count)
    distance = 1 + randrange(generator, magnitude)
    if randrange(generator, 2) == 1:
        value += distance
    else:
        value -= distance

    last_bit = 1 << (bit_count - 1)
    last_weight = int(bits.value[first_entry + bit_count - 1])
    most_without_last = last_bit - 1
    value = min(max(value, 0), most_without_last + last_weight)
    new_bits = value if value <= most_without_last else value - last_weight + last_bit

    length = 0
    for place in range(bit_count):
        i = signed(bits.indices[first_entry + place])
        if x[i] != (new_bits >> place) & 1:
            length = append_flip(trail, x, i, length)
    return length


@inlined
def propose_swap(groups: Groups, chosen: np.ndarray, generator: np.ndarray, trail: Trail, x: np.ndarray) -> int:
    """Let two random one-hot groups exchange the roles of their chosen members, if each has a member for that."""
    group_count = len(groups.member_in_role)
    first_group = randrange(generator, group_count)
    second_group = randrange(generator, group_count)
    first_old = chosen[first_group]
    second_old = chosen[second_group]
    first_role = groups.role[first_old]
    second_role = groups.role[second_old]
    first_new = signed(groups.member_in_role[first_group, second_role])
    second_new = signed(groups.member_in_role[second_group, first_role])
    if first_new < 0 or second_new < 0 or first_role == second_role:
        return 0
    length = append_flip(trail, x, first_old, 0)
    length = append_flip(trail, x, second_old, length)
    length = append_flip(trail, x, first_new, length)
    return append_flip(trail, x, second_new, length)


@inlined
def propose_repair(
    layout: Layout, walker: Walker, k: int, length: int, move_number: int, weight_scale: float
) -> tuple[int, int]:
    """Append the cheapest of a few changes that take violated constraint k toward its bound. Also return the work.

    The candidates are the first suitable variables of the constraint, from a random one on. A variable that this move
    has already flipped is not suitable, so a chain of repairs cannot undo itself.
    """
    x = walker.x
    trail = walker.trail
    by_constraint = layout.terms.by_constraint
    first_entry = signed(by_constraint.start[k])
    term_count = row_length(by_constraint, k)
    must_fall = walker.constraints[k].activity > walker.constraints[k].upper

    best_cost = np.inf
    best_variable = NONE
    best_partner = NONE
    candidates_left = TUNING.repair_candidates
    work = TUNING.work_per_repair
    offset = randrange(walker.generator, term_count)
    for _ in range(term_count):
        offset = offset + 1 if offset + 1 < term_count else 0
        work += 1
        entry = first_entry + offset
        i = signed(by_constraint.indices[entry])
        group = layout.groups.of_variable[i]
        flip_lowers_activity = (by_constraint.value[entry] > 0) == (x[i] == 1)
        if flip_lowers_activity != must_fall or group == FIXED or trail.last_move[i] == move_number:
            continue

        partner = NONE
        if group > FREE:
            partner = _partner_in_group(layout.groups.members, walker.chosen, walker.generator, group, i)
            if partner == i or trail.last_move[partner] == move_number:
                continue

        # The cost is an estimate: the two flips of a pair are each judged as if the other were not made.
        cost = 0.0
        for j in (i, partner):
            if j >= 0:
                penalty_change, penalty_work = plain_penalty_change(layout.terms, walker.constraints, x, j, np.inf)
                cost += objective_change(layout.couplings, walker.fields, x, trail, j, length)
                cost += weight_scale * penalty_change
                work += TUNING.work_per_candidate_flip + penalty_work + length
        if cost < best_cost:
            best_cost = cost
            best_variable = i
            best_partner = partner
        candidates_left -= 1
        if candidates_left == 0:
            break

    if best_variable != NONE:
        length = append_flip(trail, x, best_variable, length)
    if best_partner != NONE:
        length = append_flip(trail, x, best_partner, length)
    return length, work


@inlined
def _partner_in_group(members: Sparse, chosen: np.ndarray, generator: np.ndarray, group: int, i: int) -> int:
    """Return the member that flips with member i to keep their group one-hot.

    That is the chosen member. If i is the chosen one, it is a random member, which may be i again.
    """
    if chosen[group] != i:
        return chosen[group]
    entry = members.start[group] + randrange(generator, row_length(members, group))
    return signed(members.indices[entry])
