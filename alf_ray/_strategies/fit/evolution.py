"""An evolution strategy over any set of moves.

A generation adds a random amount of every move to its centre, in mirrored pairs. The centre then goes to the mean of
the generation, weighted by merit. So no step of the augmented Lagrangian method is taken on trust: each is tried at
several strengths.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.tuning import TUNING

Direction = Callable[[Candidate, float], Candidate]  # it takes a candidate so far that way


class Move(NamedTuple):
    """A direction, and the normal distribution of the distances to try along it."""

    direction: Direction
    deviation: float = 0.0
    drift: float = 0.0  # the mean: the distance that is expected to help


# Moves are made anew for each generation, and keep their momentum by their names. They are applied in their order.
Moves = Mapping[str, Move]


@dataclass(frozen=True)
class Centre:
    """The candidate around which a generation is drawn."""

    candidate: Candidate
    momentum: Mapping[str, float] = field(default_factory=dict)  # by the move's name, in its deviations


@dataclass(frozen=True)
class Generation:
    """A centre, and how far each candidate is from it along each move."""

    centre: Centre
    moves: Moves
    draws: np.ndarray  # [candidate, move], in deviations

    def candidates(self) -> list[Candidate]:
        return [self._moved_centre(draw) for draw in self.draws]

    def next_centre(self, shares: np.ndarray) -> Centre:
        """Return the mean of the candidates, in which each has its share."""
        mean_draw = (shares[:, None] * self.draws).sum(axis=0)
        momentum = dict(zip(self.moves, TUNING.momentum * mean_draw, strict=True))
        return Centre(self._moved_centre(mean_draw), momentum)

    def _moved_centre(self, draw: np.ndarray) -> Candidate:
        candidate = self.centre.candidate
        for move, deviations in zip(self.moves.values(), draw.tolist(), strict=True):
            candidate = move.direction(candidate, move.drift + move.deviation * deviations)
        return replace(candidate, rule=candidate.rule.with_cold_at_most_hot())


def draw_generation(centre: Centre, moves: Moves, share_spent: float, rng: np.random.Generator) -> Generation:
    """Draw a generation around the centre. Its random steps narrow as more of the search is spent."""
    narrowing = 1 - TUNING.step_narrowing * share_spent
    narrowed_moves = {name: move._replace(deviation=move.deviation * narrowing) for name, move in moves.items()}

    draws = rng.standard_normal((TUNING.generation_size // 2, len(moves)))
    mirrored_draws = np.vstack([draws, -draws])
    momentum = np.array([centre.momentum.get(name, 0.0) for name in moves])
    return Generation(centre, narrowed_moves, mirrored_draws + momentum)


def selection_shares(merits: Sequence[float]) -> np.ndarray:
    """Return each candidate's share in the next centre: the softmax of the merits."""
    scores = np.array(merits)
    softness = TUNING.merit_noise + TUNING.selection_softness * scores.std()
    weights = np.exp((scores - scores.max()) / softness)
    return weights / weights.sum()
