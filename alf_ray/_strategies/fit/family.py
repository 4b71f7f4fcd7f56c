"""One rule for several instances: the evolution of a single fit, with each candidate's merit taken over them all."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from statistics import median

import numpy as np

from alf_ray._qubo.rule import Rule
from alf_ray._samplers.point import Point
from alf_ray._strategies.fit import capacities, moves
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.combining import combined
from alf_ray._strategies.fit.evolution import GENERATION, Centre, generation
from alf_ray._strategies.fit.scales import Scales
from alf_ray._strategies.fit.scorer import ENOUGH, Measured, RowMeans, Scorer, measured, pooled

ROUNDS = 24  # one to choose a start, one to confirm the result, and the evolution's between
_HELD_OUT = 4  # one instance in so many
_BEHIND = 0.25  # the share of the median success rate that every instance should have, up to `ENOUGH`
_CHARGE = 0.5  # so that no success in 64 reads on one instance costs as much as three times the TTε on all
Table = list[list[Measured]]  # [instance][rule]


def held_out(every: Sequence[Scales]) -> set[int]:
    """By digest, so that the files' order plays no part. An instance stays in if only it has some kind."""
    out: set[int] = set()
    for index in sorted(range(len(every)), key=lambda index: every[index].encoding.problem.digest):
        others = {kind for i, scales in enumerate(every) if i not in out | {index} for kind in scales.members}
        if len(out) < min(max(1, len(every) // _HELD_OUT), len(every) - 1) and others >= {*every[index].members}:
            out.add(index)
    return out


def without_search(scorers: Sequence[Scorer], starts: Sequence[Sequence[Rule]]) -> Rule:
    """Return the rule for when there is no time, or no call of the sampler, left for `rounds`."""
    every = [scorer.scales for scorer in scorers]
    rule = combined(scorers, starts)
    varied = capacities.varied_kinds(rule, every)
    if not varied:
        return rule
    start = Candidate(capacities.likeliest_start(rule, every, varied))
    return _lengthened(start, capacities.FEWEST_SWEEPS if scorers[0].timed else 0).rule


def rounds(
    scorers: Sequence[Scorer], starts: Sequence[Sequence[Rule]], rng: np.random.Generator
) -> Generator[list[Rule], list[list[Point]], Rule]:
    """Yields rules to measure, and is sent their points as [instance][rule]. `starts` are the `leading_rules`."""
    every, first, free_sweeps = [scorer.scales for scorer in scorers], combined(scorers, starts), scorers[0].timed
    varied = capacities.varied_kinds(first, every)
    if varied:
        scorers = [replace(scorer, sufficient=capacities.SUFFICIENT_SUCCESS) for scorer in scorers]
        openers = capacities.starts(first, every, varied)
    else:
        own = (replace(rules[0], kinds=first.kinds | rules[0].kinds) for rules in starts[: GENERATION - 1])
        openers = [replace(rule, variables=first.variables, growth=first.growth) for rule in [first, *own]]
    fewest_sweeps = capacities.FEWEST_SWEEPS if varied and free_sweeps else 0
    candidates = [_lengthened(Candidate(rule), fewest_sweeps) for rule in openers]
    offspring, winners = None, []
    for done in range(ROUNDS - 1):
        scorers, table = yield from _measure(scorers, candidates)
        merits = _merits(scorers, table)
        winners.append([own[np.argmax(merits)] for own in table])
        centre = offspring.selected(merits)[0] if offspring else Centre(winners[0][0].candidate)
        centre = replace(centre, candidate=_lengthened(centre.candidate, fewest_sweeps))
        rule, means = centre.candidate.rule, [pooled(own, np.zeros(len(own))) for own in table]
        steps = _margin_steps(every, means)
        offered = moves.of_rule(rule, steps) | moves.of_prices(every, centre.candidate, means)
        offered |= capacities.margin_moves(rule, every, varied, steps)
        if free_sweeps:
            success = _success_for_sweeps(scorers, winners[-1])
            offered |= moves.of_sweeps(rule, success, min(map(moves.longest_read, every)))
        offspring = generation(centre, offered, done / ROUNDS, rng)
        candidates = [_lengthened(candidate, fewest_sweeps) for candidate in offspring.candidates]

    # The centre, and the best of the rounds' winners, on reads that had no part in choosing them.
    merits = _merits(scorers, [list(own) for own in zip(*winners, strict=True)], final=True)
    finalists = [centre.candidate, *(winners[i][0].candidate for i in np.argsort(merits)[::-1][: GENERATION - 1])]
    scorers, table = yield from _measure(scorers, finalists)
    return finalists[np.argmax(_merits(scorers, table, final=True))].rule


def _measure(
    scorers: Sequence[Scorer], candidates: list[Candidate]
) -> Generator[list[Rule], list[list[Point]], tuple[list[Scorer], Table]]:
    pairs = list(zip(scorers, (yield [candidate.rule for candidate in candidates]), strict=True))
    table = [[measured(scorer.scales, *pair) for pair in zip(candidates, own, strict=True)] for scorer, own in pairs]
    return [scorer.after(own) for scorer, own in pairs], table


def _margin_steps(every: Sequence[Scales], means: Sequence[RowMeans]) -> dict[str, float]:
    steps = list(map(moves.margin_steps, every, means))
    kinds = dict.fromkeys(kind for step in steps for kind in step)
    return {kind: median(step[kind] for step in steps if kind in step) for kind in kinds}


def _lengthened(candidate: Candidate, fewest_sweeps: int) -> Candidate:
    rule = candidate.rule
    if rule.sweeps and rule.sweeps < fewest_sweeps:
        return replace(candidate, rule=replace(rule, sweeps=fewest_sweeps))
    return candidate


def _least_success(successes: np.ndarray) -> float:
    """Return the success rate below which an instance counts as left behind by the others."""
    return min(ENOUGH, _BEHIND * float(np.median(successes)))


def _success_for_sweeps(scorers: Sequence[Scorer], winner: Sequence[Measured]) -> float:
    """Return the median success rate, but none that would cut the reads short while an instance is left behind."""
    successes = np.array([scorer.success(one) for scorer, one in zip(scorers, winner, strict=True)])
    typical = float(np.median(successes))
    if successes.min() < _least_success(successes):
        return min(typical, ENOUGH)
    return typical


def _merits(scorers: Sequence[Scorer], table: Table, final: bool = False) -> list[float]:
    """Return each rule's mean merit over the instances, less a charge for every instance that it leaves behind.

    Merit is a logarithm, so the mean weighs TTε as a geometric mean does. By the mean alone, a small gain on most
    instances would pay for a failure on one.
    """
    merits = []
    successes = []
    for scorer, own in zip(scorers, table, strict=True):
        width = 1.0 if final and any(map(scorer.success, own)) else scorer.width(own)
        merits.append([scorer.merit([one], width) for one in own])
        successes.append([scorer.success(one) for one in own])
    charges = _CHARGE * _shortfalls(np.array(successes), reads=len(table[0][0].f)).sum(axis=0)
    return (np.mean(merits, axis=0) - charges).tolist()


def _shortfalls(successes: np.ndarray, reads: int) -> np.ndarray:
    """Return the logarithm of the factor by which each success rate is too low. One added success keeps it finite."""
    wanted = _least_success(successes) + 1 / reads
    return np.maximum(0, np.log(wanted / (successes + 1 / reads)))
