"""The directions in which a candidate may move, and the evolution that tries them.

A generation adds a random amount of every direction to its centre, in mirrored pairs. The centre then moves to the
mean of the generation, weighted by merit. So no step of the ALM is taken on trust: each is tried at several strengths.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from alf_ray._fitting.candidate import DROP, Candidate, Rule
from alf_ray._fitting.ground import Ground, Kind
from alf_ray._fitting.merit import Rows

_MOMENTUM = 0.3  # of a step that is tried again in the next generation
# Merit is a logarithm, and 64 reads give it to about this. Differences that are smaller hardly move the centre.
_NOISE = 0.07


class Move(NamedTuple):
    changes: dict[str, Any]  # for `Candidate.moved`
    mean: float  # the multiple of them that is expected to help
    deviation: float


class Evolution:
    def __init__(self, centre: Candidate, random: np.random.Generator) -> None:
        self.centre, self._random = centre, random
        self._moves: dict[str, Move] = {}
        self._draws = np.empty((0, 0))
        self._momentum: dict[str, float] = {}

    def generation(self, moves: dict[str, Move], size: int, spent: float) -> list[Candidate]:
        """`spent` is the share of the points that are gone. The steps narrow with it, to 0.4 of their size."""
        moves = {name: move._replace(deviation=move.deviation * (1 - 0.6 * spent)) for name, move in moves.items()}
        draws = self._random.standard_normal((-(-size // 2), len(moves)))
        self._moves, self._draws = moves, np.vstack([draws, -draws])[:size]
        self._draws += [self._momentum.get(name, 0.0) for name in moves]
        return [self._moved(draw) for draw in self._draws]

    def select(self, merits: Sequence[float]) -> np.ndarray:
        """Move the centre, and return each candidate's share in that."""
        scores = np.array(merits)
        shares = np.exp((scores - scores.max()) / (_NOISE + 0.3 * scores.std()))  # the best two or three count
        shares /= shares.sum()
        draw = (shares[:, None] * self._draws).sum(axis=0)
        self.centre, self._momentum = self._moved(draw), dict(zip(self._moves, _MOMENTUM * draw, strict=True))
        return shares

    def return_to(self, centre: Candidate) -> None:
        self.centre, self._momentum = centre, {}

    def _moved(self, draw: np.ndarray) -> Candidate:
        total: dict[str, Any] = {}
        for move, amount in zip(self._moves.values(), draw.tolist(), strict=True):
            for name, change in move.changes.items():
                total[name] = total.get(name, 0.0) + (move.mean + move.deviation * amount) * change
        return self.centre.moved(total)


def margin_steps(ground: Ground, rows: Rows) -> dict[Kind, float]:
    """For each kind, a change of margin that is felt, but does not swamp the reads."""
    scatter, steps = np.sqrt(np.maximum(rows.square - rows.room**2, 0)), {}
    for kind, flags in ground.members.items():
        # A variable feels the margins of all its rows. On its own, a sixteenth of a unit tips few close calls.
        shared = max(1.0, ground.rows[np.flatnonzero(flags)].nnz / ground.rows.shape[1]) if kind.tight else 1.0
        steps[kind] = max(1 / 16, 0.3 * float(np.median(scatter[flags])) * kind.loose) / shared
    return steps


def of_rule(rule: Rule, margins: dict[Kind, float], prices: bool) -> dict[str, Move]:
    """Temperatures move by about e^0.5 and weights by e^0.35: the good region is a factor of two or three wide."""
    weights = {f"mu {kind}": 1.0 for kind in margins}
    moves = {name: Move({name: 1.0}, 0, 0.35) for name in weights}
    moves |= {f"margin {kind}": Move({f"margin {kind}": 1.0}, 0, step) for kind, step in margins.items()}
    if "hot" in rule:
        moves |= {end: Move({end: 1.0}, 0, 0.5) for end in ("hot", "cold")}
        moves["all"] = Move(weights | {"hot": 1.0, "cold": 1.0}, 0, 0.35)  # as if f were scaled
    if prices:  # a relaxation's prices are off by some per cent
        moves |= {f"price {kind}": Move({f"price {kind}": 1.0}, 0, 0.05) for kind in margins}
        moves["spread"] = Move({"spread": 1.0}, 0, 0.2)
    return moves


def of_evening(grounds: Sequence[Ground], centre: Candidate) -> dict[str, Move]:
    """Trade a kind's prices for a margin of the same mean.

    A quadratic objective's prices are those of one local minimum, and so differ more than the best ones do.
    """
    moves = {}
    for kind in dict.fromkeys(kind for ground in grounds for kind in ground.members):
        own = [(ground, ground.members[kind]) for ground in grounds if kind in ground.members]
        ratio = np.mean([g.price[flags].mean() / centre.weights(g)[flags].mean() for g, flags in own])
        if any(flags.sum() > 1 and g.encoding.problem.quadratic.nnz for g, flags in own) and not kind.tight:
            moves[f"even {kind}"] = Move({f"price {kind}": -1.0, f"margin {kind}": float(ratio)}, 0, 0.2)
    return moves


def of_budget(success: float) -> Move:
    """TTε is least where about half the reads succeed. Near certainty, the sweeps are halved."""
    return Move({"sweeps": 1.0}, -1.4 * max(0.0, success - 0.5), 0.4)


def of_rows(
    ground: Ground, centre: Candidate, rows: Rows, feasible: float, best_x: np.ndarray | None
) -> dict[str, Move]:
    """The ALM's steps, from how the last generation's reads stood with each constraint."""
    weights, used = centre.weights(ground), ground.of(list(ground.members))
    if not used.any():
        return {}
    # Weight goes from the rows that hold to the rows that break. The root keeps the worst row from taking it all.
    blame = np.sqrt(rows.broken / (rows.broken.max() or 1.0))
    moves = {"weight": Move({"weight": blame - blame[used].mean()}, 0.5 * (1 - feasible), 0.3)}
    if ground.encoding.equality.any():  # λ ← λ − μ⟨r⟩, by half, since most variables are in two rows
        moves["equalities"] = Move({"price": -weights * rows.room * ground.encoding.equality}, 0.5, 0.35)
    if ground.loose.any():
        # The slack that `drop` leaves out is moved toward the one that the best solution has.
        dropped = centre.by_kind(ground, "slack") == DROP
        wanted = np.maximum(rows.room if best_x is None else ground.constant + ground.rows @ best_x, 0) * dropped
        moves["aim"] = Move({"aim": wanted - centre.aims(ground)}, 0.2, 0.25)
        moves["inequalities"] = Move({"price": -weights * (rows.residual - wanted) * ground.loose}, 0.2, 0.3)
        # Missing room is worse than spare room, so a row that breaks is pushed again: by the root of how often it does.
        push = rows.shortfall / np.sqrt(np.maximum(rows.broken, 1e-9)) * ground.loose
        moves["safety"] = Move({"price": weights * push}, 0.3 * (1 - feasible), 0.4)
    return moves


def pooled(rows: Sequence[Rows], shares: np.ndarray) -> Rows:
    """The generation's reads as one. Poor candidates count a little, since they show which rows give way first."""
    weights = (shares + 0.1) / (shares + 0.1).sum()
    fields = (vars(one).values() for one in rows)
    return Rows(*((weights[:, None] * np.array(field)).sum(axis=0) for field in zip(*fields, strict=True)))
