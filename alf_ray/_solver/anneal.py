"""Run one anneal of the search. It depends only on the problem and the plan, so it can run on any core of a cluster.

`kernel.py` and `walker.py` define the terms.
"""

import math
import time
from contextlib import suppress

import numpy as np

from alf_ray._interrupts import stop_if_abandoned
from alf_ray._model.problem import Problem
from alf_ray._solver.kernel import MOST_REPAIRS, walk
from alf_ray._solver.layout import NONE, Links, Prepared, prepare
from alf_ray._solver.search import AnnealOutcome, AnnealPlan, round_to_digits
from alf_ray._solver.tuning import TUNING
from alf_ray._solver.walker import CONSTRAINT_STATE, TOTALS, Trail, ViolatedSet, Walker

_PROBABILITIES = (np.arange(TUNING.exponential_quantiles) + 0.5) / TUNING.exponential_quantiles
_EXPONENTIALS = np.round(-np.log(_PROBABILITIES), TUNING.exponential_decimals)


def anneal(problem: Problem, plan: AnnealPlan) -> AnnealOutcome:
    """Cool geometrically from `plan.hot` to `plan.cold`, until the plan's work or its time is used up."""
    prepared = prepare(problem)
    began = time.monotonic()
    walker = _start_walker(prepared, plan)
    totals = walker.totals[0]  # a view, which follows the kernel's changes
    stage_work = min(plan.work // TUNING.least_stages + 1, TUNING.most_stage_work)

    best_objective = totals["best_objective"]
    temperature_at_best = None
    time_of_best = began
    work = 0
    progress = 0.0
    while progress < 1 and len(prepared.layout.movable):
        stop_if_abandoned()
        temperature = round_to_digits(plan.hot * (plan.cold / plan.hot) ** progress, TUNING.temperature_digits)
        work += walk(prepared.layout, walker, temperature, plan.rise, plan.fall, stage_work)
        _fade_move_records(walker)
        if totals["best_objective"] < best_objective:
            best_objective = totals["best_objective"]
            temperature_at_best = temperature
            time_of_best = time.monotonic()
        progress = max(work / plan.work, (time.monotonic() - began) / plan.seconds)

    ended = time.monotonic()
    if math.isfinite(best_objective):
        return AnnealOutcome(
            x=walker.best_x,
            temperature=temperature_at_best,
            seconds_since_best=ended - time_of_best,
            work=work,
            seconds=ended - began,
            violation_counts=None,
        )
    counts = _violation_counts(problem, prepared, walker)
    return AnnealOutcome(
        x=None, temperature=None, seconds_since_best=0.0, work=work, seconds=ended - began, violation_counts=counts
    )


def load_kernel() -> None:
    """Load the kernel from the disk cache, or compile it, by running a trivial anneal."""
    problem = Problem.from_arrays([1.0])
    plan = AnnealPlan(seed=0, work=1, hot=1.0, cold=1.0, weight=1.0, rise=0.0, fall=0.0, start=None)
    with suppress(OSError):  # from saving the compiled kernel, which is in memory all the same
        anneal(problem, plan)


def _fade_move_records(walker: Walker) -> None:
    """Forget a part of what each kind of move has spent and earned, since the best kind depends on the temperature."""
    walker.spent[:] = 1 + TUNING.move_memory * walker.spent  # it is a divisor, so it must not fade to 0
    walker.earned[:] = TUNING.move_memory * walker.earned


def _violation_counts(problem: Problem, prepared: Prepared, walker: Walker) -> np.ndarray:
    """Return how often each of the problem's constraints was found violated.

    The final state counts too, so that a constraint is named even if no variable could move.
    """
    counts = np.zeros(len(problem.constraints))
    counts[prepared.constraint_indices] = walker.violation_counts
    is_violated_now = walker.violated.place != NONE
    counts[prepared.constraint_indices[is_violated_now]] += 1
    return counts


def _start_walker(prepared: Prepared, plan: AnnealPlan) -> Walker:
    """Return a walker at the plan's first state."""
    random = np.random.PCG64(plan.seed)
    x = _new_state(prepared, random) if plan.start is None else plan.start.astype(np.uint8)
    _set_product_bits(x, prepared.links)

    constraint_count = prepared.constraints.matrix.shape[0]
    constraints = np.zeros(constraint_count, CONSTRAINT_STATE)
    constraints["activity"] = prepared.constraints.matrix @ x
    constraints["lower"] = prepared.constraints.lower
    constraints["upper"] = prepared.constraints.upper
    constraints["weight"] = plan.weight
    is_violated = (constraints["activity"] < constraints["lower"]) | (constraints["activity"] > constraints["upper"])
    violated = np.flatnonzero(is_violated)

    coupling_sums = prepared.couplings @ x
    objective = (x * (prepared.linear + coupling_sums / 2)).sum()
    members = prepared.layout.groups.members.indices  # group by group
    return Walker(
        generator=random.random_raw(1) | np.uint64(1),  # xorshift must not start at 0
        exponentials=_EXPONENTIALS,
        x=x,
        fields=prepared.linear + coupling_sums,
        chosen=members[x[members] == 1].astype(np.int64),
        constraints=constraints,
        violated=_violated_set(violated, constraint_count),
        violation_counts=np.zeros(constraint_count),
        trail=_empty_trail(len(x), prepared.constraints.matrix.nnz),
        best_x=x.copy(),
        totals=_first_totals(prepared, objective, len(violated)),
        spent=np.ones(len(MOST_REPAIRS)),
        earned=np.zeros(len(MOST_REPAIRS)),
    )


def _new_state(prepared: Prepared, random: np.random.PCG64) -> np.ndarray:
    """Return a state with a random member of each one-hot group at 1, and every other movable variable at 0."""
    members = prepared.layout.groups.members
    group_sizes = np.diff(members.start)
    entries = members.start[:-1] + random.random_raw(len(group_sizes)) % group_sizes
    x = prepared.fixed_values.astype(np.uint8)
    x[members.indices[entries]] = 1
    return x


def _set_product_bits(x: np.ndarray, links: Links) -> None:
    """Set each product bit to the product of its factors. That takes several passes if products are nested."""
    while True:
        products = x[links.first_factor] & x[links.second_factor]
        if np.array_equal(x[links.bit], products):
            return
        x[links.bit] = products


def _violated_set(violated: np.ndarray, constraint_count: int) -> ViolatedSet:
    """Return a set that holds these constraints, and has room for all."""
    constraints = np.zeros(constraint_count, np.int64)
    constraints[: len(violated)] = violated
    place = np.full(constraint_count, NONE)
    place[violated] = np.arange(len(violated))
    return ViolatedSet(constraints=constraints, place=place)


def _empty_trail(variable_count: int, term_count: int) -> Trail:
    """Return a trail with room for any move, since the kernel checks no bounds."""
    most_flips = 2 * variable_count + 4  # each bit twice, and a swap
    most_to_repair = (
        term_count + 2
    )  # one for each term, the one that a move may begin at, and one that is written ahead
    return Trail(
        variables=np.zeros(most_flips, np.int64),
        steps=np.zeros(most_flips),
        last_move=np.zeros(variable_count, np.int64),
        to_repair=np.zeros(most_to_repair, np.int64),
    )


def _first_totals(prepared: Prepared, objective: float, violated_count: int) -> np.ndarray:
    """Return `Walker.totals` for a first state with this objective and so many violated constraints."""
    coefficient_sum = abs(prepared.linear).sum() + abs(prepared.couplings.data).sum()
    totals = np.zeros(1, TOTALS)
    totals["objective"] = objective
    totals["last_feasible_objective"] = objective
    totals["best_objective"] = np.inf if violated_count else objective
    totals["resolution"] = TUNING.objective_resolution * coefficient_sum
    totals["violated_count"] = violated_count
    return totals
