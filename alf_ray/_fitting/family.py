"""One rule for several instances: the evolution of a single fit, with each candidate's merit taken over them all."""

import math
from collections import Counter
from collections.abc import Generator, Sequence
from statistics import fmean, median

import numpy as np

from alf_ray._fitting import moves
from alf_ray._fitting.candidate import Candidate, Rule
from alf_ray._fitting.ground import Ground, Kind
from alf_ray._fitting.merit import Judge, Outcome
from alf_ray._fitting.method import GENERATION, budget_move
from alf_ray._scoring.point import Point

ROUNDS = 24  # one to choose a start, one to confirm the result, and the evolution's between
_HELD_OUT = 4  # one instance in so many


def held_out(grounds: Sequence[Ground]) -> set[int]:
    """By digest, so that the files' order plays no part. An instance stays in if only it has some kind."""
    out: set[int] = set()
    for index in sorted(range(len(grounds)), key=lambda index: grounds[index].encoding.problem.digest):
        others = {kind for i, ground in enumerate(grounds) if i not in out | {index} for kind in ground.members}
        if len(out) < min(max(1, len(grounds) // _HELD_OUT), len(grounds) - 1) and others >= {*grounds[index].members}:
            out.add(index)
    return out


def own_rule(judge: Judge, points: Sequence[Point]) -> Rule:
    """The best of a fit's points that were a rule alone."""
    for point in points:
        judge.note(point)
    outcomes = [judge.take(point)[0] for point in points if point.request.params and not point.request.scout]
    return max(outcomes, key=lambda outcome: judge.standing([outcome])).point.request.params


def rounds(
    grounds: Sequence[Ground], judges: Sequence[Judge], starts: Sequence[Rule], seed: int
) -> Generator[list[Rule], list[list[Point]], Rule]:
    """Yields rules to measure, and is sent their points as [instance][rule]. `starts` are the instances' own rules."""
    middle = _middle(starts)
    if "sweeps" in middle:  # a larger instance is given more
        middle["size"] = fmean(math.log(ground.rows.shape[1]) for ground in grounds)
    candidates = [Candidate(middle | rule) for rule in [{}, *starts[: GENERATION - 1]]]
    evolution, tried = moves.Evolution(candidates[0], np.random.default_rng(seed)), []
    for done in range(ROUNDS - 1):
        points = yield [candidate.rule for candidate in candidates]
        outcomes, margins = _take(grounds, judges, points)
        merits = _merits(judges, outcomes)
        tried.append((candidates[int(np.argmax(merits))], [own[int(np.argmax(merits))] for own in outcomes]))
        if done:
            evolution.select(merits)
        else:
            evolution.return_to(tried[0][0])
        rule = evolution.centre.rule
        offered = moves.of_rule(rule, margins, prices=True) | moves.of_evening(grounds, evolution.centre)
        if "sweeps" in rule:
            success = median(judge.success(outcome) for judge, outcome in zip(judges, tried[-1][1], strict=True))
            offered |= budget_move(rule, success, max(ground.encoding.size for ground in grounds))
        candidates = evolution.generation(offered, GENERATION, done / ROUNDS)

    # The centre, and the best of the rounds' winners, on reads that had no part in choosing them.
    merits = _merits(judges, list(zip(*(outcomes for _, outcomes in tried), strict=True)), final=True)
    finalists = [evolution.centre, *(tried[index][0] for index in np.argsort(merits)[::-1][: GENERATION - 1])]
    points = yield [finalist.rule | {"confirm": 1.0} for finalist in finalists]
    return finalists[int(np.argmax(_merits(judges, _take(grounds, judges, points)[0], final=True)))].rule


def _middle(rules: Sequence[Rule]) -> Rule:
    """Each kind's most common slack, and each factor's median over the rules that have just those slacks."""
    names = list(dict.fromkeys(name for rule in rules for name in rule))
    slacks = {n: Counter(r[n] for r in rules if n in r).most_common(1)[0][0] for n in names if n.startswith("slack")}
    alike = [rule for rule in rules if all(rule.get(name, slack) == slack for name, slack in slacks.items())]
    return {n: median([r[n] for r in alike if n in r] or [r[n] for r in rules if n in r]) for n in names} | slacks


def _take(
    grounds: Sequence[Ground], judges: Sequence[Judge], points: list[list[Point]]
) -> tuple[list[Sequence[Outcome]], dict[Kind, float]]:
    outcomes: list[Sequence[Outcome]] = []
    steps = []
    for ground, judge, own in zip(grounds, judges, points, strict=True):
        taken, rows = zip(*map(judge.take, own), strict=True)
        outcomes.append(taken)
        steps.append(moves.margin_steps(ground, moves.pooled(rows, np.zeros(len(rows)))))
    kinds = dict.fromkeys(kind for step in steps for kind in step)
    return outcomes, {kind: median(step[kind] for step in steps if kind in step) for kind in kinds}


def _merits(judges: Sequence[Judge], outcomes: Sequence[Sequence[Outcome]], final: bool = False) -> list[float]:
    """For each rule, the mean over instances. Merit is a logarithm, so this weighs TTε as a geometric mean does."""
    table = []
    for judge, own in zip(judges, outcomes, strict=True):
        width = 1.0 if final and any(map(judge.success, own)) else judge.width(own)
        table.append([judge.merit([outcome], width) for outcome in own])
    return np.mean(table, axis=0).tolist()
