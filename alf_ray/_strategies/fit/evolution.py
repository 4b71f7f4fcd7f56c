"""An evolution strategy over any set of moves.

A generation adds a random amount of every move to its centre, in mirrored pairs. The centre then goes to the mean of
the generation, weighted by merit. So no step of the ALM is taken on trust: each is tried at several strengths.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from alf_ray._strategies.fit.candidate import Candidate

GENERATION = 6  # three mirrored pairs: the fewest that can tell several directions apart
_MOMENTUM = 0.3  # of a step that is tried again in the next generation
# Merit is a logarithm, and 64 reads give it to about this. Differences that are smaller hardly move the centre.
_NOISE = 0.07


class Move(NamedTuple):
    step: Callable[[Candidate, float], Candidate]  # takes a candidate so far in this direction
    deviation: float
    mean: float = 0.0  # the distance that is expected to help


Moves = Mapping[str, Move]


@dataclass(frozen=True)
class Centre:
    candidate: Candidate
    momentum: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Generation:
    centre: Centre
    moves: Moves
    draws: np.ndarray  # [candidate, move], in deviations

    @property
    def candidates(self) -> list[Candidate]:
        return [self._moved(draw) for draw in self.draws]

    def selected(self, merits: Sequence[float]) -> tuple[Centre, np.ndarray]:
        """The next centre, and each candidate's share in it."""
        scores = np.array(merits)
        shares = np.exp((scores - scores.max()) / (_NOISE + 0.3 * scores.std()))  # the best two or three count
        shares /= shares.sum()
        draw = (shares[:, None] * self.draws).sum(axis=0)
        return Centre(self._moved(draw), dict(zip(self.moves, _MOMENTUM * draw, strict=True))), shares

    def _moved(self, draw: np.ndarray) -> Candidate:
        found = self.centre.candidate
        for move, amount in zip(self.moves.values(), draw.tolist(), strict=True):
            found = move.step(found, move.mean + move.deviation * amount)
        rule = found.rule
        return replace(found, rule=replace(rule, cold=min(rule.cold, rule.hot))) if rule.hot and rule.cold else found


def generation(centre: Centre, moves: Moves, spent: float, rng: np.random.Generator) -> Generation:
    """`spent` is the share of the search that is over. The steps narrow with it, to 0.4 of their size."""
    narrowed = {name: move._replace(deviation=move.deviation * (1 - 0.6 * spent)) for name, move in moves.items()}
    draws = rng.standard_normal((GENERATION // 2, len(moves)))
    return Generation(centre, narrowed, np.vstack([draws, -draws]) + [centre.momentum.get(name, 0.0) for name in moves])
