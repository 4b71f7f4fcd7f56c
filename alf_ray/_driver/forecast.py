"""How many points are still to come, and how long they will take.

The size of a plain grid is known. That of a search which may stop early is taken to be the mean of its strategy's
studies that have ended. Until each strategy has such a study, there is no forecast.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from alf_ray._limits import MAX_POINTS
from alf_ray._samplers.point import Study
from alf_ray._store.store import Store
from alf_ray._strategies.budget import Budget
from alf_ray._strategies.picks import most_trials
from alf_ray._strategies.pruners import pruner_of


class Remainder(NamedTuple):
    points: int
    is_exact: bool
    share_of_work: float | None  # what is left ÷ what this run has done, in the workers' time. None until that is known


@dataclass
class _Tally:
    """One strategy's studies in this run. A study's *weight* is what one of its points is expected to cost."""

    points_per_study: int | None  # if that is known in advance
    open_count: int = 0
    open_points: int = 0  # that the studies which have not ended have got
    open_weight: float = 0.0  # the sum of their weights
    open_weighted_points: float = 0.0
    ended_count: int = 0
    ended_points: int = 0
    new_weighted_points: float = 0.0  # of this run
    seconds: float = 0.0  # that those took

    def expected_points(self) -> float | None:
        if self.points_per_study is not None:
            return self.points_per_study
        return self.ended_points / self.ended_count if self.ended_count else None


class Forecast:
    """The progress of a run's searches."""

    def __init__(self, store: Store, searches: Mapping[Study, int], point_seconds: Callable[[Study], float]) -> None:
        """`searches` has the studies to be searched, each with the number of points that it has."""
        self.study_count = len(searches)
        self.ended_count = 0
        self.new_points = 0
        self._points = dict(searches)
        self._weights = {study: point_seconds(study) for study in searches}
        self._tallies: dict[str, _Tally] = {}  # by label
        for study, points in searches.items():
            if study.strategy not in self._tallies:
                self._tallies[study.strategy] = _Tally(known_point_count(store, study))
            tally = self._tallies[study.strategy]
            tally.open_count += 1
            tally.open_weight += self._weights[study]
            self._add_open_points(study, points)

    def note_points(self, study: Study, count: int, seconds: float) -> None:
        tally = self._tallies[study.strategy]
        tally.new_weighted_points += count * self._weights[study]
        tally.seconds += seconds
        self.new_points += count
        self._points[study] += count
        self._add_open_points(study, count)

    def note_end(self, study: Study) -> None:
        tally = self._tallies[study.strategy]
        self._add_open_points(study, -self._points[study])
        tally.open_count -= 1
        tally.open_weight -= self._weights[study]
        tally.ended_count += 1
        tally.ended_points += self._points[study]
        self.ended_count += 1

    def remainder(self) -> Remainder | None:
        """Return what is likely to be left, or None if that cannot be told yet."""
        open_tallies = [tally for tally in self._tallies.values() if tally.open_count]
        seconds_done = sum(tally.seconds for tally in self._tallies.values())
        points = 0.0
        seconds_left = 0.0
        for tally in open_tallies:
            expected_points = tally.expected_points()
            if expected_points is None:
                return None
            points += max(0, expected_points * tally.open_count - tally.open_points)
            weighted_points = max(0, expected_points * tally.open_weight - tally.open_weighted_points)
            seconds_per_weight = tally.seconds / tally.new_weighted_points if tally.new_weighted_points else 1.0
            seconds_left += weighted_points * seconds_per_weight
        return Remainder(
            points=round(points),
            is_exact=all(tally.points_per_study is not None for tally in open_tallies),
            share_of_work=seconds_left / seconds_done if seconds_done else None,
        )

    def _add_open_points(self, study: Study, count: int) -> None:
        tally = self._tallies[study.strategy]
        tally.open_points += count
        tally.open_weighted_points += count * self._weights[study]


def known_point_count(store: Store, study: Study) -> int | None:
    """Return the number of points of a whole study, or None if a search, a pruner or a budget may end it early."""
    strategy = store.strategy(study)
    budget = store.settings.budget or Budget(points=MAX_POINTS)
    if strategy.most_steps() > 1 or pruner_of(strategy) or budget.sweeps:
        return None
    return min(most_trials(strategy), budget.points or MAX_POINTS)
