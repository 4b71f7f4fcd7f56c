"""The directions in which the evolution may move a candidate."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np

from alf_ray._qubo.rule import Rule
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.evolution import Move
from alf_ray._strategies.fit.scales import Scales
from alf_ray._strategies.fit.scorer import ENOUGH, RowMeans

Step = Callable[[Candidate, float], Candidate]
_MOST_SWEEPS, _MOST_FLIPS = 16_000, 2_000_000  # in one read. They keep a fit without a success to about a minute
_RARE = 0.02  # with fewer successes than one in 50, a generation may have had its few by luck


def of_rule(rule: Rule, margins: Mapping[str, float]) -> dict[str, Move]:
    """Temperatures move by about e^0.5 and weights by e^0.35: the good region is a factor of two or three wide."""
    moves = {f"mu {kind}": Move(scaling([kind]), 0.35) for kind in margins}
    moves |= {f"margin {kind}": Move(shifting(kind, margin=1), step) for kind, step in margins.items()}
    if rule.hot:
        moves |= {end: Move(scaling([], end), 0.5) for end in ("hot", "cold")}
        moves["all"] = Move(scaling(margins, "hot", "cold"), 0.35)  # as if f were scaled
    return moves


def of_prices(every: Sequence[Scales], centre: Candidate, means: Sequence[RowMeans]) -> dict[str, Move]:
    """What a rule has in place of corrections for single rows. `means` has one for each instance."""
    moves = {"spread": Move(lambda one, by: replace(one, rule=replace(one.rule, spread=one.rule.spread + by)), 0.2)}
    for kind in dict.fromkeys(kind for scales in every for kind in scales.members):
        own = [(one, one.members[kind], rows) for one, rows in zip(every, means, strict=True) if kind in one.members]
        if kind.unit or kind.tight:  # a capacity's price would only mimic its margin, but not at another size
            moves[f"price {kind}"] = Move(shifting(str(kind), price=1), 0.15 if kind.tight else 0.05)
        if kind.relation == "=":  # λ ← λ − μ⟨r⟩, for the whole kind
            room = fmean(rows.room[flags].mean() for _, flags, rows in own)
            moves[f"equalities {kind}"] = Move(shifting(str(kind), margin=-room), 0.35, mean=0.5)
        if any(flags.sum() > 1 and one.encoding.problem.quadratic.nnz for one, flags, _ in own) and not kind.tight:
            # Trade prices for a margin of the same mean. Those of one local minimum differ too much.
            ratio = fmean(one.price[flags].mean() / centre.weights(one)[flags].mean() for one, flags, _ in own)
            moves[f"even {kind}"] = Move(shifting(str(kind), price=-1, margin=ratio), 0.25)
    return moves


def of_kinds(means: Sequence[tuple[Scales, RowMeans]], margins: Mapping[str, float]) -> dict[str, Move]:
    """The ALM's steps for whole kinds, where no row gets its own: more weight and more room while reads break them."""
    moves = {}
    for kind in dict.fromkeys(kind for scales, _ in means for kind in scales.members):
        own = [(rows, scales.members[kind]) for scales, rows in means if kind in scales.members]
        broken = fmean(min(1 - rows.feasible, rows.broken[flags].sum()) for rows, flags in own)
        moves[f"weight {kind}"] = Move(scaling([str(kind)]), 0, mean=0.4 * max(0, broken - 0.5))
        if kind.loose:
            moves[f"room {kind}"] = Move(shifting(str(kind), margin=margins[str(kind)]), 0, mean=0.7 * (broken - 0.2))
    return moves


def longest_read(scales: Scales) -> float:
    return min(_MOST_SWEEPS, max(1000, _MOST_FLIPS / scales.encoding.size))


def of_sweeps(rule: Rule, success: float, longest: float) -> dict[str, Move]:
    """The sweeps drift down while reads succeed, and halve near certainty. With no success they grow."""
    room = math.log(longest / (rule.sweeps or 1))
    if success >= ENOUGH:
        return {"sweeps": Move(scaling([], "sweeps"), 0.4, mean=min(room, -0.15 - 1.4 * max(0.0, success - 0.5)))}
    return {"sweeps": Move(scaling([], "sweeps"), 0, mean=min(0.5, room))} if success < _RARE else {}


def of_rows(scales: Scales, centre: Candidate, rows: RowMeans, best_x: np.ndarray | None) -> dict[str, Move]:
    """The ALM's steps, from how the last generation's reads stood with each constraint."""
    weights, infeasible = centre.weights(scales), 1 - float(rows.feasible)
    if not scales.used.any():
        return {}
    blame = _blame(rows)  # weight goes from the rows that hold to the rows that break
    moves = {"weight": Move(_correcting("weight", blame - blame[scales.used].mean()), 0.3, mean=0.5 * infeasible)}
    if (equality := scales.encoding.equality).any():  # λ ← λ − μ⟨r⟩, by half, since most variables are in two rows
        moves["equalities"] = Move(_correcting("price", -weights * rows.room * equality), 0.35, mean=0.5)
    if scales.loose.any():
        # The slack that `drop` leaves out is moved toward the one that the best solution has.
        x = best_x if centre.aim is None else centre.aim
        room = rows.room if x is None else scales.constant + scales.rows @ x
        wanted = np.maximum(room, 0) * centre.dropped(scales)
        moves["target"] = Move(_correcting("target", wanted - centre.targets(scales)), 0.25, mean=0.2)
        moves["inequalities"] = Move(
            _correcting("price", weights * (wanted - rows.residual) * scales.loose), 0.3, mean=0.2
        )
    return moves


def stiffened(candidate: Candidate, rows: RowMeans, times: int) -> Candidate:
    """Each time gives up to twice the weight to the rows that break, and a third more to all."""
    return replace(candidate, weight=candidate.weight + times * (0.3 + 0.4 * _blame(rows)))


def _blame(rows: RowMeans) -> np.ndarray:
    """From 0 to 1. The root keeps the worst row from taking it all."""
    return np.sqrt(rows.broken / (rows.broken.max() or 1.0))


def margin_steps(scales: Scales, rows: RowMeans) -> dict[str, float]:
    """For each kind, a change of margin that is felt, but does not swamp the reads."""
    scatter, steps = np.sqrt(np.maximum(rows.square - rows.room**2, 0)), {}
    for kind, flags in scales.members.items():
        # A variable feels the margins of all its rows. On its own, a sixteenth of a unit tips few close calls.
        shared = max(1.0, np.diff(scales.rows.indptr)[flags].sum() / scales.rows.shape[1]) if kind.tight else 1.0
        steps[str(kind)] = max(1 / 16, 0.3 * float(np.median(scatter[flags])) * kind.loose) / shared
    return steps


def scaling(kinds: Iterable[str], *factors: str) -> Step:
    """Multiplies these kinds' weights, and these of the rule's other factors, by e to the distance."""

    def step(candidate: Candidate, distance: float) -> Candidate:
        rule, by = candidate.rule, math.exp(distance)
        scaled = {kind: replace(rule.kinds[kind], mu=rule.kinds[kind].mu * by) for kind in kinds}
        others: dict[str, Any] = {name: getattr(rule, name) * by for name in factors}
        return replace(candidate, rule=replace(rule, kinds=rule.kinds | scaled, **others))

    return step


def shifting(kind: str, price: float = 0.0, margin: float = 0.0) -> Step:
    def step(candidate: Candidate, distance: float) -> Candidate:
        rule, own = candidate.rule, candidate.rule.kinds[kind]
        shifted = replace(own, price=own.price + price * distance, margin=own.margin + margin * distance)
        return replace(candidate, rule=replace(rule, kinds=rule.kinds | {kind: shifted}))

    return step


def _correcting(correction: str, direction: np.ndarray) -> Step:
    return lambda one, distance: replace(one, **{correction: getattr(one, correction) + distance * direction})
