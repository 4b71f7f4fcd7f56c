"""`fit`: a search over the whole setting. The method is in `_fitting`."""

from collections.abc import Iterator, Sequence
from typing import Annotated

from pydantic import Field

from alf_ray._annealing.sampler import Sweeps
from alf_ray._fitting.ground import ground_of
from alf_ray._fitting.method import Fitting, Terms
from alf_ray._scoring.point import Params, Point
from alf_ray._search.strategy import Context, Count, Probe, Strategy

DEFAULT_POINTS = 150


class Fit(Strategy):
    uses_epsilon = recommends = True
    baseline = False  # it has λ = 0 only where it finds that best
    formulated = ("drop", "equal")

    points: Annotated[Count, Field(ge=8)] = DEFAULT_POINTS
    sweeps: Sweeps | None = None

    def steps(self) -> int:
        return self.points

    def sets(self) -> set[str]:
        return {"sweeps"} if self.sweeps else set()

    def plan(self, params: Params, seen: Sequence[Point], context: Context) -> Iterator[list[Probe]]:
        for generation in self._fitting(seen, context).generations():
            yield [Probe(*ask) for ask in generation]

    def recommend(self, history: Sequence[Point], context: Context) -> Point:
        return self._fitting(history, context).best()

    def terms(self, context: Context) -> Terms:
        return Terms(
            self.points,
            context.reads,
            context.epsilon,
            context.seed,
            sweeps=self.sweeps or context.sweeps,
            free_sweeps=not self.sweeps and "sweeps" in context.dials,
            temperatures="hot" in context.dials,
            hinge="hinge" in context.dials,
        )

    def _fitting(self, seen: Sequence[Point], context: Context) -> Fitting:
        return Fitting(ground_of(context.encoding.problem), self.terms(context), seen)
