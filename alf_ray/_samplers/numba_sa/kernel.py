"""The Numba kernel: single-flip Metropolis annealing of up to 64 reads at once, one read in each SIMD lane.

All lanes attempt to flip the same variable at the same time, and each accepts or rejects the flip for itself. These
terms are used here and in the modules that prepare the kernel's arguments:

- A *mask* is an integer with bit j for lane j. Any other value that differs between lanes is a `Lanes` (`lanes.py`).
- A *step* is what a flip adds to a variable: +1 or −1, and 0 in a lane that rejects the flip.
- A variable's *field* is what raising it from 0 to 1 adds to a function. So a flip adds step·field.
- A *block* is up to three consecutive variables. The fields of the objective f are updated once for each block, and not
  once for each flip.
- A constraint's *slack* is how far x is from violating it. Its *residual* is that, less what its slack bits spell.
- A *factored* constraint keeps its residual, and costs a term on every attempt on one of its variables.
- A *folded* constraint is expanded into fields (`folding.py`), and costs only when a flip is accepted.
- A lane's *incumbent* is the best feasible state that it has passed through.

No fast-math is used, so every CPU computes the same reads.
"""

from typing import Any

import numpy as np

from alf_ray._samplers.numba_sa.arguments import Factored, Folded, Incumbents, Objective, Stretch, Walkers, Weights
from alf_ray._samplers.numba_sa.compiling import compiled, inlined
from alf_ray._samplers.numba_sa.lanes import (
    GROUP,
    add_row,
    count_lanes,
    draw_exponentials,
    load,
    load_column,
    lowest_lane,
    minimum,
    multiply_add,
    ones,
    store,
    to_float64,
    where,
)

DRAWN_AHEAD = 16  # the attempts whose random numbers are drawn together, so that no branch waits for a logarithm
_MANY_FLIPS = 6  # if so many lanes flip, one pass over all lanes is quicker than one for each group that has a flip
_ALL_LANES = -1  # as a mask
_FIRST_GROUP = 2**GROUP - 1  # as a mask


@compiled
def anneal(
    objective: Objective,
    factored: Factored,
    weights: Weights,
    folded: Folded,
    stretch: Stretch,
    walkers: Walkers,
    incumbents: Incumbents,
) -> tuple[float, int]:
    """Make the sweeps of one stretch, and return the `temperature` and the `next_checkpoint` of the next stretch."""
    real = walkers.objective.dtype.type
    one = ones(walkers.lane_type)
    zero = one - one
    variable_count, block_size = objective.block_couplings.shape
    bit_count = len(walkers.state)  # the variables, and then the slack bits
    has_couplings = len(objective.coupling) > 0
    has_folded = len(folded.bias) > 0
    pattern_count = 3**block_size
    best_objective = _least_of_all_lanes(incumbents.objective)
    temperature = stretch.temperature
    next_checkpoint = stretch.next_checkpoint

    for sweep in range(stretch.first_sweep, stretch.last_sweep + 1):
        block_start = 0
        moved = 0  # a mask of the lanes that have flipped a variable of this block
        no_step_row = pattern_count // 2  # the row of `block_sums` in which no variable of this block moves

        for i in range(bit_count):
            if i % DRAWN_AHEAD == 0:
                draws = min(DRAWN_AHEAD, bit_count - i)
                draw_exponentials(walkers.generators, walkers.thresholds, draws, one * real(temperature))
            is_variable = i < variable_count
            place = i - block_start if has_couplings else 0  # in the block. Without couplings there are no blocks

            # Work out ΔH. A slack bit has no field, since it occurs only in a factored constraint.
            field = zero
            if is_variable and has_couplings:
                field = _objective_field(objective, walkers.fields, walkers.steps, i, place, moved, one)
                store(walkers.current_field, 0, field)
            elif is_variable:
                field = one * objective.linear[i]
            if is_variable and has_folded:
                field = field + (load(walkers.penalty_fields, i, one) * real(folded.quantum) + folded.bias[i])
            lanes_at_one = walkers.state[i]
            step = one - where(lanes_at_one, one + one)
            delta = _add_factored_terms(step * field, factored, weights, walkers.residual, i, step)

            # This is Metropolis's rule: ΔH < T·Exp(1) has probability min(1, exp(−ΔH/T)).
            accepted = (delta < load(walkers.thresholds, i % DRAWN_AHEAD, one)) & walkers.active
            if accepted:
                walkers.state[i] = lanes_at_one ^ accepted
                step = where(accepted, step)
                _update_residuals(factored, walkers.residual, i, step)
                if not is_variable:
                    continue  # a slack bit changes neither f nor feasibility

                # Update f, and keep the state as the incumbent of each lane in which it is feasible and better.
                moved |= accepted
                store(walkers.steps, place, step)
                field = load(walkers.current_field, 0, one) if has_couplings else one * objective.linear[i]
                store(walkers.objective, 0, multiply_add(load(walkers.objective, 0, one), step, field))
                feasible = accepted & _update_slacks(factored, walkers, i, step)
                if has_folded:
                    feasible &= _update_penalty(folded, walkers, i, place, accepted)
                improved = feasible & (load(walkers.objective, 0, one) < load(incumbents.objective, 0, one))
                best_objective = _record_incumbents(
                    incumbents, walkers.objective, walkers.state, improved, best_objective
                )
            elif is_variable and has_couplings:
                store(walkers.steps, place, zero)  # in place of a step of the previous block

            # After a block's last variable, bring f's fields up to date and begin the next block.
            if is_variable and has_couplings and i + 1 >= min(block_start + block_size, variable_count):
                if moved:
                    _update_fields(objective, walkers.fields, walkers.steps, i, place, moved, no_step_row, one)
                block_start = i + 1
                moved = 0
                no_step_row += pattern_count

        temperature *= stretch.cooling
        if sweep == stretch.checkpoints[next_checkpoint]:
            store(incumbents.trace, next_checkpoint, load(incumbents.objective, 0, one))
            next_checkpoint += 1
    return temperature, next_checkpoint


@inlined
def _least_of_all_lanes(values: np.ndarray) -> float:
    """Return the minimum of an array of shape [1, lane]."""
    least = values[0, 0]
    for lane in range(values.shape[1]):
        least = min(least, values[0, lane])
    return least


@inlined
def _objective_field(
    objective: Objective, fields: np.ndarray, steps: np.ndarray, i: int, place: int, moved: int, like: Any
) -> Any:
    """Return f's field of variable i, which is at `place` in its block."""
    field = load_column(fields, i, like)
    if moved:  # the stored fields lag by the flips that were made in this block
        for earlier in range(place):
            field = multiply_add(field, load(steps, earlier, like), objective.block_couplings[i, earlier])
    return field


@inlined
def _add_factored_terms(
    delta: Any, factored: Factored, weights: Weights, residuals: np.ndarray, i: int, step: Any
) -> Any:
    """Return `delta` plus what a step of bit i adds to the terms of its factored constraints."""
    for entry in range(factored.start[i], factored.start[i + 1]):
        k = factored.constraint[entry]
        residual = load(residuals, k, step)
        old = minimum(residual, weights.cap[k])
        new = minimum(multiply_add(residual, step, factored.coefficient[entry]), weights.cap[k])
        # This is half_mu·(new² − old²) − lam·(new − old), without the rounding error of two large squares.
        delta = delta + (new - old) * ((new + old) * weights.half_mu[k] - weights.lam[k])
    return delta


@inlined
def _update_residuals(factored: Factored, residuals: np.ndarray, i: int, step: Any) -> None:
    """Apply a step of bit i to the residuals of its factored constraints."""
    for entry in range(factored.start[i], factored.start[i + 1]):
        k = factored.constraint[entry]
        store(residuals, k, multiply_add(load(residuals, k, step), step, factored.coefficient[entry]))


@inlined
def _update_slacks(factored: Factored, walkers: Walkers, i: int, step: Any) -> int:
    """Apply a step of variable i to its factored constraints' slacks, and return the lanes that meet all of them."""
    count_digits = walkers.violated_count
    for entry in range(factored.start[i], factored.start[i + 1]):
        k = factored.constraint[entry]
        slack = multiply_add(load(walkers.slack, k, step), step, factored.coefficient[entry])
        store(walkers.slack, k, slack)
        violated = (slack < factored.min_slack[k]) | (slack > factored.max_slack[k])
        changed = violated ^ walkers.violated[k]
        walkers.violated[k] = violated

        # In all changed lanes at once, count up where the constraint is now violated, and down where it is now met.
        # Counting up carries past a digit that was 1, and counting down borrows past a digit that was 0.
        carry = changed
        for digit in range(len(count_digits)):
            old_digit = count_digits[digit]
            count_digits[digit] = old_digit ^ carry
            carry &= ~(old_digit ^ violated)

    all_met = _ALL_LANES
    for digit in range(len(count_digits)):
        all_met &= ~count_digits[digit]
    return all_met


@inlined
def _update_penalty(folded: Folded, walkers: Walkers, i: int, place: int, accepted: int) -> int:
    """Apply the step of variable i, which is in `walkers.steps[place]`, to the folded constraints.

    Return a mask that tells, for the accepted lanes, which of them meet all folded constraints.
    """
    penalty = walkers.penalty
    penalty_fields = walkers.penalty_fields
    if count_lanes(accepted) >= _MANY_FLIPS:
        step = load(walkers.steps, place, ones(walkers.lane_type))
        return _update_penalty_in_part(folded, penalty, penalty_fields, i, step, 0, 1)

    group_count = len(walkers.lane_type)
    one_group = ones(walkers.lane_type[:1])
    all_met = 0
    remaining = accepted
    while remaining:
        group = lowest_lane(remaining) // GROUP
        first_lane = group * GROUP
        remaining &= ~(_FIRST_GROUP << first_lane)
        group_step = load(walkers.steps, place * group_count + group, one_group)
        met = _update_penalty_in_part(folded, penalty, penalty_fields, i, group_step, group, group_count)
        all_met |= met << first_lane
    return all_met


@inlined
def _update_penalty_in_part(
    folded: Folded, penalty: np.ndarray, penalty_fields: np.ndarray, i: int, step: Any, part: int, part_count: int
) -> int:
    """Apply a step of variable i to P and its fields, in one of `part_count` equal parts of the lanes.

    `step` is as wide as one part. Return a mask of the part's own lanes, set where all folded constraints are met.
    """
    change = to_float64(step * load(penalty_fields, i * part_count + part, step))
    new_penalty = load(penalty, part, change) + change
    store(penalty, part, new_penalty)
    for entry in range(folded.start[i], folded.start[i + 1]):
        row = np.int64(folded.neighbour[entry]) * part_count + part
        store(penalty_fields, row, multiply_add(load(penalty_fields, row, step), step, folded.coupling[entry]))
    return new_penalty < 0.5  # P is an integer, so this tests for 0


@inlined
def _record_incumbents(
    incumbents: Incumbents, objectives: np.ndarray, state: np.ndarray, improved: int, best_objective: float
) -> float:
    """Make the current state the incumbent of each improved lane, and return the best objective of all lanes."""
    while improved:
        lane = lowest_lane(improved)
        improved &= improved - 1  # clears the lowest bit
        incumbents.objective[0, lane] = objectives[0, lane]
        if incumbents.objective[0, lane] < best_objective:
            best_objective = incumbents.objective[0, lane]
            for i in range(len(incumbents.best_state)):
                incumbents.best_state[i] = (state[i] >> lane) & 1
    return best_objective


@inlined
def _update_fields(
    objective: Objective,
    fields: np.ndarray,
    steps: np.ndarray,
    i: int,
    place: int,
    moved: int,
    no_step_row: int,
    like: Any,
) -> None:
    """Apply a block's steps to f's fields, in the lanes that moved. Variable i, at `place`, is the block's last."""
    # A lane's pattern is its steps read as the digits −1, 0 and 1 of a number in base 3. It is the offset from
    # `no_step_row` of the row that has their summed effect.
    patterns = load(steps, place, like)
    for earlier in range(place - 1, -1, -1):
        patterns = patterns * steps.dtype.type(3) + load(steps, earlier, like)
    store(steps, 0, patterns)  # a single lane can be read only from memory, and the steps are no longer needed

    while moved:
        lane = lowest_lane(moved)
        moved &= moved - 1  # clears the lowest bit
        pattern = int(steps[0, lane])
        if len(objective.block_sums):
            add_row(fields, lane, objective.block_sums, no_step_row + pattern)
        else:  # f is sparse, so the block is variable i alone, and the pattern is its step
            for entry in range(objective.start[i], objective.start[i + 1]):
                fields[lane, objective.neighbour[entry]] += pattern * objective.coupling[entry]
