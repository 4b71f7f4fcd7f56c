"""The search for one instance's setting, stage by stage. docs/fit.md has the same stages in a table.

Each stage takes the history so far, yields generations, and returns the longer history with what it found.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from alf_ray._strategies.fit import moves
from alf_ray._strategies.fit.evolution import Centre, Move, draw_generation, selection_shares
from alf_ray._strategies.fit.history import FitTask, History, SearchExhausted, Stage, measure
from alf_ray._strategies.fit.measurement import Measurement, pooled_means
from alf_ray._strategies.fit.scorer import Scorer
from alf_ray._strategies.fit.starts import Starts
from alf_ray._strategies.fit.tuning import TUNING


class SearchResult(NamedTuple):
    """All that a search measured, and the measurement of the setting that it chose."""

    history: History
    choice: Measurement


@dataclass(frozen=True)
class _Position:
    """Where the evolution stands."""

    centre: Centre
    parents: list[Measurement]  # that led there
    shares: np.ndarray  # of each parent in the centre


def search(task: FitTask) -> Stage[SearchResult]:
    """Run all the stages. If the points, the sweeps or the time run out first, choose the best setting so far."""
    history = History(Scorer(task.scales, task.epsilon, task.sweeps_are_free))
    corrections = task.per_constraint
    try:
        history = yield from _opening(task, history)
        history, scanned = yield from _scan(task, history)
        history = yield from _probe(task, history)
        position = _position_at_best(history.scorer, scanned)
        history, position = yield from _evolve(task, history, position, TUNING.rule_stage_end, corrections=False)
        history, position = yield from _evolve(task, history, position, TUNING.second_scan_start, corrections)
        history, position = yield from _second_scan(task, history, position)
        history, position = yield from _evolve(task, history, position, TUNING.evolution_end, corrections)
        return (yield from _confirm(task, history))
    except SearchExhausted as end:
        return SearchResult(end.history, end.history.best())


def _opening(task: FitTask, history: History) -> Stage[History]:
    """Try the likeliest starts one by one, on a few short reads. An easy model needs no more than that."""
    if not task.sweeps_are_free or task.points < TUNING.fewest_points_for_opening:
        return history
    for sweeps, reads in TUNING.opening_rounds:
        starts = Starts(task.scales, sweeps, task.takes_temperatures).usual()
        for start in starts[: TUNING.opening_starts]:
            history, _ = yield from measure(task, history, [start], reads=min(reads, task.reads))
    return history


def _scan(task: FitTask, history: History) -> Stage[tuple[History, list[Measurement]]]:
    """Try every usual start on a part of the reads, a few at a time, and return their measurements."""
    sweeps = _start_sweeps(task, TUNING.scan_sweeps, TUNING.scan_reads_per_budget)
    start_count = max(TUNING.fewest_scan_starts, task.points // TUNING.scan_points_divisor)
    starts = Starts(task.scales, sweeps, task.takes_temperatures).usual()[:start_count]
    reads = math.ceil(task.reads / TUNING.scan_reads_divisor)

    scanned: list[Measurement] = []
    for first in range(0, len(starts), TUNING.scan_generation_size):
        candidates = starts[first : first + TUNING.scan_generation_size]
        history, measurements = yield from measure(task, history, candidates, reads)
        scanned += measurements
    return history, scanned


def _probe(task: FitTask, history: History) -> Stage[History]:
    """Look for better solutions with hinges, which are no QUBOs. All later points are judged against the best one."""
    if not task.takes_hinge:
        return history
    sweeps = _start_sweeps(task, TUNING.probe_sweeps, TUNING.later_reads_per_budget)
    probe_count = task.points // TUNING.probe_points_divisor
    probes = Starts(task.scales, sweeps, task.takes_temperatures).hinged()[:probe_count]
    if probes:
        history, _ = yield from measure(task, history, probes)
    return history


def _evolve(
    task: FitTask, history: History, position: _Position, until: float, corrections: bool
) -> Stage[tuple[History, _Position]]:
    """Move the rule's factors until that share of the search is spent, or nothing more is gained.

    With `corrections`, also move each constraint's own weight, price and target.
    """
    share_per_generation = TUNING.generation_size / task.points
    winners: list[Measurement] = []  # of each generation
    while history.share_spent(task) + share_per_generation <= until and not _has_stalled(history.scorer, winners):
        offered_moves = _moves_from(task, history.scorer, position, corrections)
        generation = draw_generation(position.centre, offered_moves, history.share_spent(task), task.rng)
        history, measurements = yield from measure(task, history, generation.candidates())

        merits = history.scorer.merits(measurements)
        shares = selection_shares(merits)
        position = _Position(generation.next_centre(shares), parents=measurements, shares=shares)
        winners.append(measurements[np.argmax(merits)].without_constraint_means())
    return history, position


def _second_scan(task: FitTask, history: History, position: _Position) -> Stage[tuple[History, _Position]]:
    """Look at other regions if reads still fail, since the evolution may be in the wrong one."""
    enough_reads_succeed = history.scorer.widening(position.parents) == 1
    if enough_reads_succeed or history.share_spent(task) > TUNING.latest_second_scan:
        return history, position

    starts = Starts(task.scales, position.centre.candidate.rule.sweeps, task.takes_temperatures)
    candidates = starts.plain_penalties()
    if not any(parent.point.feasible.any() for parent in position.parents):
        candidates += starts.feasibility_first()
    if task.per_constraint:
        candidates += starts.aimed_at(history.good_solutions(TUNING.aimed_solutions))
    if not candidates:
        return history, position

    candidate_count = task.points // TUNING.scan_points_divisor
    history, scanned = yield from measure(task, history, candidates[:candidate_count])
    return history, _position_at_best(history.scorer, scanned + position.parents)


def _confirm(task: FitTask, history: History) -> Stage[SearchResult]:
    """Measure the leaders again, and choose among them on all their reads. The best of many points was lucky."""
    leaders = history.ranked()[: TUNING.generation_size]
    history, repeats = yield from measure(task, history, [leader.candidate for leader in leaders])
    return SearchResult(history, history.best(among=repeats))


def _start_sweeps(task: FitTask, usual_sweeps: int, reads_per_budget: int) -> float | None:
    """Return a start's sweeps. If they are free, they are the usual ones, or fewer under a small budget."""
    if not task.sweeps_are_free:
        return task.sweeps
    affordable = max(TUNING.fewest_start_sweeps, task.sweep_budget / reads_per_budget)
    return min(usual_sweeps, affordable)


def _position_at_best(scorer: Scorer, measurements: Sequence[Measurement]) -> _Position:
    best = measurements[int(np.argmax(scorer.merits(measurements)))]
    return _Position(Centre(best.candidate), parents=[best], shares=np.ones(1))


def _moves_from(task: FitTask, scorer: Scorer, position: _Position, corrections: bool) -> dict[str, Move]:
    """Return the moves for the next generation."""
    centre = position.centre.candidate
    feedback = moves.Feedback(task.scales, pooled_means(position.parents, position.shares))
    margin_deviations = moves.margin_deviations(feedback)

    offered = moves.rule_moves(centre.rule, margin_deviations)
    if corrections:
        offered |= moves.constraint_moves(centre, feedback, scorer.best_solution)
    else:
        offered |= moves.price_moves(centre, [feedback])
    if not task.per_constraint:
        offered |= moves.kind_moves(feedback, margin_deviations)
    if not task.sweeps_are_free:
        return offered

    success_rates = [scorer.success_rate(parent) for parent in position.parents]
    success_rate = float(np.average(success_rates, weights=position.shares))
    # A rule that fails may only lack the corrections of a later stage, so its reads are not lengthened yet.
    awaits_corrections = task.per_constraint and not corrections
    if success_rate >= TUNING.enough_success or not awaits_corrections:
        sweeps_limit = min(moves.most_sweeps(task.scales), task.sweep_budget / TUNING.later_reads_per_budget)
        offered |= moves.sweeps_moves(centre.rule, success_rate, sweeps_limit)
    return offered


def _has_stalled(scorer: Scorer, winners: Sequence[Measurement]) -> bool:
    """Return whether most reads succeed, and the last generations have gained next to nothing."""
    if len(winners) <= TUNING.stall_generations:
        return False
    if scorer.success_rate(winners[-1]) < TUNING.stall_success:
        return False
    merits = [scorer.merit([winner]) for winner in winners]
    best_earlier = max(merits[: -TUNING.stall_generations])
    best_lately = max(merits[-TUNING.stall_generations :])
    return best_lately < best_earlier + TUNING.stall_gain
