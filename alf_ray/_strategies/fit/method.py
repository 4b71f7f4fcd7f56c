"""The method of `fit`. Each stage takes the history so far, yields generations, and returns what it found."""

import math
from dataclasses import dataclass, replace

import numpy as np

from alf_ray._strategies.fit import moves
from alf_ray._strategies.fit.evolution import GENERATION, Centre, generation
from alf_ray._strategies.fit.history import Exhausted, History, Stage, Task, measure
from alf_ray._strategies.fit.scorer import ENOUGH, Measured, Scorer, pooled
from alf_ray._strategies.fit.starts import Starts

# The sweeps and reads of the first tries. Each round costs about four times the last, so little is lost on any.
_OPENING, _OPENING_STARTS = ((6, 4), (12, 8), (32, 8)), 4
_SCAN_SWEEPS = 250  # if they are free: enough for most models to show a slope, and to find good solutions
_PROBE_SWEEPS = 1000
_RULE_ENDS, _SECOND_SCAN, _EVOLUTION_ENDS = 0.3, 0.42, 0.96  # as shares of the search
_AIMS = 6  # solutions that the second scan aims at
_PATIENCE, _GAIN = 6, 0.1  # generations that may pass without this much more merit, a tenth in TTε


@dataclass(frozen=True)
class Position:
    """Where the evolution stands: its centre, and the points that led there with their shares."""

    centre: Centre
    parents: list[Measured]
    shares: np.ndarray


def fit(task: Task) -> Stage[tuple[History, Measured]]:
    """Returns all that it measured, and its choice."""
    history = History(Scorer(task.scales, task.epsilon, task.free_sweeps))
    try:
        history = yield from opening(task, history)
        history, points = yield from scan(task, history)
        history = yield from probe(task, history)
        position = at_best(history, points)
        history, position = yield from evolve(task, history, position, _RULE_ENDS, rows=False)
        history, position = yield from evolve(task, history, position, _SECOND_SCAN, task.per_row)
        history, position = yield from scan_again(task, history, position)
        history, position = yield from evolve(task, history, position, _EVOLUTION_ENDS, task.per_row)
        return (yield from confirm(task, history))
    except Exhausted as end:
        return end.history, end.history.ranked()[0]


def opening(task: Task, history: History) -> Stage[History]:
    """An easy model needs no search: try the likeliest starts one by one, on a few short reads."""
    for sweeps, reads in _OPENING if task.free_sweeps and task.points >= 48 else ():
        for start in Starts(task.scales, sweeps, task.temperatures).plain()[:_OPENING_STARTS]:
            history, _ = yield from measure(task, history, [start], min(reads, task.reads))
    return history


def scan(task: Task, history: History) -> Stage[tuple[History, list[Measured]]]:
    """Try every start on a quarter of the reads, a few at a time."""
    sweeps = min(_SCAN_SWEEPS, max(2, task.budget / 1000)) if task.free_sweeps else task.sweeps
    starts, points = Starts(task.scales, sweeps, task.temperatures).plain()[: max(2, task.points // 4)], []
    for first in range(0, len(starts), 4):
        history, found = yield from measure(task, history, starts[first : first + 4], -(-task.reads // 4))
        points += found
    return history, points


def probe(task: Task, history: History) -> Stage[History]:
    """Look for better solutions without a QUBO, since all later points are judged against the best one."""
    sweeps = min(_PROBE_SWEEPS, max(2, task.budget / 500)) if task.free_sweeps else task.sweeps
    if task.hinge and (probes := Starts(task.scales, sweeps, task.temperatures).hinged()[: task.points // 20]):
        history, _ = yield from measure(task, history, probes)
    return history


def evolve(
    task: Task, history: History, position: Position, until: float, rows: bool
) -> Stage[tuple[History, Position]]:
    """Move the rule's factors. With `rows`, also move each row's weight, price and target, by the ALM's steps."""
    leaders: list[Measured] = []
    while history.spent(task) + GENERATION / task.points <= until and not _stalled(history.scorer, leaders):
        offered = _moves(task, history.scorer, position, rows)
        offspring = generation(position.centre, offered, history.spent(task), task.rng)
        history, points = yield from measure(task, history, offspring.candidates)
        merits = history.scorer.merits(points)
        centre, shares = offspring.selected(merits)
        position, leaders = Position(centre, points, shares), [*leaders, replace(points[np.argmax(merits)], rows=None)]
    return history, position


def scan_again(task: Task, history: History, position: Position) -> Stage[tuple[History, Position]]:
    """If reads still fail, the evolution may be in the wrong region: look at others."""
    scorer, starts = history.scorer, Starts(task.scales, position.centre.candidate.rule.sweeps, task.temperatures)
    if scorer.width(position.parents) == 1 or history.spent(task) > 0.6:
        return history, position
    candidates = starts.exact("lean" if task.scales.takes_bits else "drop")
    candidates += [] if any(one.point.feasible.any() for one in position.parents) else starts.feasibility_first()
    candidates += starts.aimed_at(history.good_solutions(_AIMS) if task.per_row else [])
    if not candidates:
        return history, position
    history, points = yield from measure(task, history, candidates[: task.points // 4])
    return history, at_best(history, points + position.parents)


def confirm(task: Task, history: History) -> Stage[tuple[History, Measured]]:
    """The best of many points was lucky. Measure the leaders again, and choose on all their reads."""
    history, points = yield from measure(task, history, [one.candidate for one in history.ranked()[:GENERATION]])
    return history, history.ranked(points)[0]


def at_best(history: History, points: list[Measured]) -> Position:
    best = points[np.argmax(history.scorer.merits(points))]
    return Position(Centre(best.candidate), [best], np.ones(1))


def _moves(task: Task, scorer: Scorer, position: Position, rows: bool) -> dict[str, moves.Move]:
    centre, means = position.centre.candidate, pooled(position.parents, position.shares)
    offered = moves.of_rule(centre.rule, margins := moves.margin_steps(task.scales, means))
    if rows:
        offered |= moves.of_rows(task.scales, centre, means, scorer.best_x)
    else:
        offered |= moves.of_prices([task.scales], centre, [means])
    if not task.per_row:
        offered |= moves.of_kinds([(task.scales, means)], margins)
    success = float(np.average([scorer.success(one) for one in position.parents], weights=position.shares))
    # A rule that fails may only lack its rows' corrections.
    if task.free_sweeps and (rows or not task.per_row or success >= ENOUGH):
        longest = min(moves.longest_read(task.scales), task.budget / 500)
        offered |= moves.of_sweeps(centre.rule, success, longest)
    return offered


def _stalled(scorer: Scorer, leaders: list[Measured]) -> bool:
    """Whether most reads succeed, and the last generations have gained nothing."""
    if len(leaders) <= _PATIENCE or scorer.success(leaders[-1]) < 0.5:
        return False
    merits = [scorer.merit([one]) for one in leaders]
    return max(merits[-_PATIENCE:]) < max(merits[:-_PATIENCE], default=-math.inf) + _GAIN
