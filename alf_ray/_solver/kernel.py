"""The search's Numba kernel: Metropolis moves on f + penalty, with constraint weights that adapt as it goes.

One call is a *stage* of an anneal, at one temperature. A stage is a series of *rounds*. A round tries moves of one
kind, and then raises the weights of the constraints that are violated. If none is, all weights fall. So the walker
stays near the edge of the feasible region.

Lowering every weight in each round would take too long. So within a stage the true weights are the stored ones times
one `weight_scale`, and a penalty is in the stored weights until it is multiplied by that. `walker.py` defines the other
terms.
"""

import math
from typing import NamedTuple

import numpy as np

from alf_ray._samplers.numba_sa.compiling import compiled, inlined
from alf_ray._solver.layout import Layout
from alf_ray._solver.moves import propose_change, propose_repair, propose_swap
from alf_ray._solver.tuning import COMPILED_TUNING as TUNING
from alf_ray._solver.walker import (
    Walker,
    append_flip,
    make_flip,
    objective_change,
    plain_penalty_change,
    randrange,
    row_length,
    signed,
    undo_flips,
    update_fields,
    update_violated_set,
    violation,
)

# There are four kinds of move: a change of one variable, a swap, a change with one repair, and a change with a chain of
# repairs, which is known as an ejection chain.
_CHANGE = 0
_SWAP = 1
MOST_REPAIRS = (0, 0, 1, TUNING.longest_repair_chain)  # [kind of move]

_TINY = 1e-300  # in place of a divisor of 0


class _Move(NamedTuple):
    """The totals of the move that is on the walker's trail."""

    length: int  # its number of flips
    objective_change: float
    penalty_change: float  # of the flips that have been made
    work: int


@compiled
def walk(layout: Layout, walker: Walker, temperature: float, rise: float, fall: float, allowed_work: int) -> int:
    """Run one stage of about `allowed_work`, and return the work that it took. `rise` and `fall` are a `Plan`'s."""
    constraints = walker.constraints
    weight_scale = 1.0
    work = 0
    while work < allowed_work and weight_scale > TUNING.least_weight_scale:
        kind = _next_kind(walker.earned, walker.spent, len(constraints) > 0, len(layout.groups.member_in_role) > 0)
        round_work = _run_round(layout, walker, kind, temperature, weight_scale)
        walker.spent[kind] += round_work
        work += round_work

        violated_count = walker.totals[0].violated_count
        for k in walker.violated.constraints[:violated_count]:
            constraints[k].weight = min(constraints[k].weight * (1 + rise), TUNING.largest_weight)
            walker.violation_counts[k] += 1
        if violated_count:
            mean_rise = rise * violated_count / len(constraints)
            weight_scale /= 1 + mean_rise * TUNING.fall_per_mean_rise
        else:
            weight_scale /= 1 + fall

    least_weight = temperature * TUNING.least_weight_in_temperatures
    for k in range(len(constraints)):
        constraints[k].weight = max(constraints[k].weight * weight_scale, least_weight)
    return work + len(constraints)


@inlined
def _next_kind(earned: np.ndarray, spent: np.ndarray, has_constraints: bool, has_swaps: bool) -> int:
    """Return the kind of move that is furthest behind its share of the work.

    A kind's share is the square root of what it earns per unit of work, much as in Hustin's method.
    """
    kind_count = len(MOST_REPAIRS) if has_constraints else 1  # swaps and repairs both need constraints
    best_rate = _TINY
    for kind in range(kind_count):
        best_rate = max(best_rate, earned[kind] / spent[kind])

    next_kind = _CHANGE
    least_work_per_share = np.inf
    for kind in range(kind_count):
        rate = earned[kind] / spent[kind]
        share = max(math.sqrt(rate / best_rate), TUNING.least_move_share)
        work_per_share = spent[kind] / share
        if work_per_share < least_work_per_share and (kind != _SWAP or has_swaps):
            least_work_per_share = work_per_share
            next_kind = kind
    return next_kind


@inlined
def _run_round(layout: Layout, walker: Walker, kind: int, temperature: float, weight_scale: float) -> int:
    """Try moves of one kind at fixed weights, and return the work."""
    totals = walker.totals[0]
    penalty = 0.0
    for k in walker.violated.constraints[: totals.violated_count]:
        penalty += walker.constraints[k].weight * violation(walker.constraints[k], 0.0)

    overhead = TUNING.work_per_round + TUNING.work_per_violated_in_round * totals.violated_count
    allowed_work = (
        TUNING.round_work
        + TUNING.round_work_per_variable * len(layout.movable)
        + TUNING.round_work_per_violated * totals.violated_count
    )
    work = 0
    while work < allowed_work:
        totals.move_count += 1
        move = _try_move(layout, walker, kind, temperature, weight_scale, penalty)
        work += move.work
        if move.length == 0:
            continue

        work += _accept(layout, walker, move.length)
        totals.objective += move.objective_change
        if totals.violated_count:
            penalty += move.penalty_change
        else:
            penalty = 0.0  # exactly, whatever rounding errors have built up
            _record_feasible_state(walker, kind)
    return overhead + work


@inlined
def _try_move(
    layout: Layout, walker: Walker, kind: int, temperature: float, weight_scale: float, penalty: float
) -> _Move:
    """Make a move and judge it. A move that is rejected is undone, and is returned with length 0."""
    trail = walker.trail
    # This is Metropolis's rule: a change Δ is below T·Exp(1) with probability min(1, exp(−Δ/T)).
    threshold = temperature * walker.exponentials[randrange(walker.generator, TUNING.exponential_quantiles)]

    # Half of the moves with repairs begin at a constraint that is violated already, if there is one.
    most_repairs = MOST_REPAIRS[kind]
    violated_count = walker.totals[0].violated_count
    stack_size = 0
    length = 0
    if most_repairs > 0 and violated_count > 0 and randrange(walker.generator, 2) == 1:
        trail.to_repair[0] = walker.violated.constraints[randrange(walker.generator, violated_count)]
        stack_size = 1
    elif kind == _SWAP:
        length = propose_swap(layout.groups, walker.chosen, walker.generator, trail, walker.x)
    else:
        length = propose_change(layout, walker)

    change = 0.0
    for position in range(length):
        change += objective_change(
            layout.couplings, walker.fields, walker.x, trail, trail.variables[position], position
        )
    work = TUNING.work_per_move + TUNING.work_per_proposed_flip * length

    # If nothing further can change f, most moves can be rejected before any constraint is touched.
    if most_repairs == 0 and not layout.products.in_objective:
        allowance = (threshold - change) / weight_scale
        is_hopeless, test_work = _is_hopeless(layout, walker, length, allowance, penalty)
        work += test_work
        if is_hopeless:
            return _Move(length=0, objective_change=0.0, penalty_change=0.0, work=work)

    move = _Move(length=length, objective_change=change, penalty_change=0.0, work=work)
    move = _flip_and_repair(layout, walker, move, stack_size, most_repairs, weight_scale)
    move = _flip_product_bits(layout, walker, move)
    if move.objective_change + weight_scale * move.penalty_change < threshold:
        return move
    undo_flips(layout.terms.by_variable, walker.constraints, walker.x, trail, move.length)
    return _Move(length=0, objective_change=0.0, penalty_change=0.0, work=move.work)


@inlined
def _is_hopeless(layout: Layout, walker: Walker, length: int, allowance: float, penalty: float) -> tuple[bool, int]:
    """Return whether the proposed flips are sure to add more than `allowance` to the penalty, and the work.

    At best, a move takes away all of the current `penalty`.
    """
    if allowance + penalty < 0:
        return True, 0
    if length != 1:
        return False, 0
    i = walker.trail.variables[0]
    plain_change, work = plain_penalty_change(layout.terms, walker.constraints, walker.x, i, allowance + penalty)
    if layout.terms.plain_count < len(walker.constraints):  # the other constraints might take the penalty away
        return plain_change > allowance + penalty, work
    return plain_change > allowance, work


@inlined
def _flip_and_repair(
    layout: Layout, walker: Walker, move: _Move, stack_size: int, repairs_left: int, weight_scale: float
) -> _Move:
    """Make the proposed flips. Then keep repairing the last constraint that was worsened, while there is one."""
    trail = walker.trail
    move_number = walker.totals[0].move_count
    length, change, penalty_change, work = move
    flips_made = 0
    while True:
        for position in range(flips_made, length):
            trail.last_move[trail.variables[position]] = move_number
            added_penalty, stack_size, flip_work = make_flip(
                layout.terms, walker.constraints, walker.x, trail, position, stack_size
            )
            penalty_change += added_penalty
            work += flip_work
        flips_made = length

        # Drop the constraints that later flips have satisfied again.
        while stack_size > 0 and violation(walker.constraints[trail.to_repair[stack_size - 1]], 0.0) == 0:
            stack_size -= 1
        if stack_size == 0 or repairs_left == 0:
            break

        k = trail.to_repair[stack_size - 1]
        length, repair_work = propose_repair(layout, walker, k, length, move_number, weight_scale)
        work += repair_work
        if length == flips_made:  # no change would help
            break
        repairs_left -= 1
        for position in range(flips_made, length):
            i = trail.variables[position]
            change += objective_change(layout.couplings, walker.fields, walker.x, trail, i, position)
    return _Move(length=length, objective_change=change, penalty_change=penalty_change, work=work)


@inlined
def _flip_product_bits(layout: Layout, walker: Walker, move: _Move) -> _Move:
    """Extend the move by flipping each product bit that no longer equals the product of its factors."""
    x = walker.x
    trail = walker.trail
    by_factor = layout.products.by_factor
    factors = layout.products.factors
    length, change, penalty_change, work = move
    position = 0
    while position < length:  # the trail grows meanwhile, and a product bit may be a factor in its turn
        i = trail.variables[position]
        for entry in range(by_factor.start[i], by_factor.start[i + 1]):
            product = signed(by_factor.indices[entry])
            work += TUNING.work_per_product_bit
            if length == len(trail.variables):
                # The trail has room for each bit to flip twice, which only deeply nested products exceed.
                change = np.inf  # so that the move is rejected
            elif x[product] != x[factors[product, 0]] & x[factors[product, 1]]:
                change += objective_change(layout.couplings, walker.fields, x, trail, product, length)
                length = append_flip(trail, x, product, length)
                added_penalty, _, flip_work = make_flip(layout.terms, walker.constraints, x, trail, length - 1, 0)
                penalty_change += added_penalty
                work += flip_work
        position += 1
    return _Move(length=length, objective_change=change, penalty_change=penalty_change, work=work)


@inlined
def _accept(layout: Layout, walker: Walker, length: int) -> int:
    """Bring the chosen members, the fields and the violated set up to date with the trail, and return the work."""
    by_variable = layout.terms.by_variable
    violated_count = walker.totals[0].violated_count
    work = 0
    for position in range(length):
        i = walker.trail.variables[position]
        step = walker.trail.steps[position]
        group = layout.groups.of_variable[i]
        if group >= 0 and step > 0:
            walker.chosen[group] = i
        work += update_fields(layout.couplings, walker.fields, i, step)
        violated_count = update_violated_set(by_variable, walker.constraints, walker.violated, i, violated_count)
        work += row_length(by_variable, i)
    walker.totals[0].violated_count = violated_count
    return work


@inlined
def _record_feasible_state(walker: Walker, kind: int) -> None:
    """Credit a kind of move with the change of f since the last feasible state, and keep x if it is the best yet."""
    totals = walker.totals[0]
    walker.earned[kind] += abs(totals.objective - totals.last_feasible_objective)
    totals.last_feasible_objective = totals.objective
    if totals.objective < totals.best_objective - totals.resolution:
        totals.best_objective = totals.objective
        for i in range(len(walker.x)):
            walker.best_x[i] = walker.x[i]
