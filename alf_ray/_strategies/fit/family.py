"""One rule for several instances: the evolution of a single fit, with each candidate's merit taken over them all."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from statistics import median

import numpy as np

from alf_ray._samplers.point import Point
from alf_ray._strategies.fit import moves
from alf_ray._strategies.fit.combining import combined
from alf_ray._strategies.fit.evolution import GENERATION, Centre, generation
from alf_ray._strategies.fit.rule import Candidate, Rule
from alf_ray._strategies.fit.scales import Scales
from alf_ray._strategies.fit.scorer import Measured, RowMeans, Scorer, measured, pooled

ROUNDS = 24  # one to choose a start, one to confirm the result, and the evolution's between
_HELD_OUT = 4  # one instance in so many
Table = list[list[Measured]]  # [instance][rule]


def held_out(every: Sequence[Scales]) -> set[int]:
    """By digest, so that the files' order plays no part. An instance stays in if only it has some kind."""
    out: set[int] = set()
    for index in sorted(range(len(every)), key=lambda index: every[index].encoding.problem.digest):
        others = {kind for i, scales in enumerate(every) if i not in out | {index} for kind in scales.members}
        if len(out) < min(max(1, len(every) // _HELD_OUT), len(every) - 1) and others >= {*every[index].members}:
            out.add(index)
    return out


def rounds(
    scorers: Sequence[Scorer], starts: Sequence[Sequence[Rule]], rng: np.random.Generator
) -> Generator[list[Rule], list[list[Point]], Rule]:
    """Yields rules to measure, and is sent their points as [instance][rule]. `starts` are the `leading_rules`."""
    every, first, free_sweeps = [scorer.scales for scorer in scorers], combined(scorers, starts), scorers[0].timed
    own = (replace(rules[0], kinds=first.kinds | rules[0].kinds) for rules in starts[: GENERATION - 1])
    candidates = [Candidate(replace(rule, variables=first.variables, growth=first.growth)) for rule in [first, *own]]
    offspring, winners = None, []
    for done in range(ROUNDS - 1):
        scorers, table = yield from _measure(scorers, candidates)
        merits = _merits(scorers, table)
        winners.append([own[np.argmax(merits)] for own in table])
        centre = offspring.selected(merits)[0] if offspring else Centre(winners[0][0].candidate)
        rule, means = centre.candidate.rule, [pooled(own, np.zeros(len(own))) for own in table]
        offered = moves.of_rule(rule, _margin_steps(every, means)) | moves.of_prices(every, centre.candidate, means)
        if free_sweeps:
            success = median(scorer.success(one) for scorer, one in zip(scorers, winners[-1], strict=True))
            offered |= moves.of_sweeps(rule, success, min(map(moves.longest_read, every)))
        offspring = generation(centre, offered, done / ROUNDS, rng)
        candidates = offspring.candidates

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


def _merits(scorers: Sequence[Scorer], table: Table, final: bool = False) -> list[float]:
    """For each rule, the mean over instances. Merit is a logarithm, so this weighs TTε as a geometric mean does."""
    found = []
    for scorer, own in zip(scorers, table, strict=True):
        width = 1.0 if final and any(map(scorer.success, own)) else scorer.width(own)
        found.append([scorer.merit([one], width) for one in own])
    return np.mean(found, axis=0).tolist()
