"""What the search of one study may cost: a number of points, a number of sweeps summed over all reads, or both."""

import math
from collections.abc import Iterable, Sequence
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from alf_ray._samplers.point import Request
from alf_ray._schema import Int, Section


class Allowance(NamedTuple):
    """What may still be spent. Either part may be infinite, and a negative part has been overspent."""

    points: float = math.inf
    sweeps: float = math.inf  # summed over reads

    @property
    def is_overspent(self) -> bool:
        return self.points < 0 or self.sweeps < 0

    def after_spending(self, requests: Iterable[Request]) -> "Allowance":
        """Return what remains after these requests."""
        cost = _cost_of(requests)
        return Allowance(points=self.points - cost.points, sweeps=self.sweeps - cost.sweeps)

    def after_refund(self, requests: Iterable[Request]) -> "Allowance":
        """Undo `after_spending`."""
        cost = _cost_of(requests)
        return Allowance(points=self.points + cost.points, sweeps=self.sweeps + cost.sweeps)

    def at_most(self, other: "Allowance") -> "Allowance":
        """Return the lesser of the two, in each part."""
        return Allowance(points=min(self.points, other.points), sweeps=min(self.sweeps, other.sweeps))

    def equal_share(self, parts: int) -> "Allowance":
        """Return one of so many equal shares. It has at least one point."""
        return Allowance(points=max(1.0, self.points / parts), sweeps=self.sweeps / parts)

    def affordable(self, requests: Sequence[Request]) -> list[Request]:
        """Return the requests in order, up to but without the first that cannot be paid for."""
        paid_for = []
        remaining = self
        for request in requests:
            remaining = remaining.after_spending([request])
            if remaining.is_overspent:
                break
            paid_for.append(request)
        return paid_for

    def most_points(self, reads: int, sweeps: int | None, limit: int) -> int:
        """Return how many points with these reads and sweeps can be paid for, but no more than `limit`."""
        count = min(limit, self.points)
        if sweeps:
            count = min(count, self.sweeps / (reads * sweeps))
        return int(count)


UNLIMITED = Allowance()


def _cost_of(requests: Iterable[Request]) -> Allowance:
    """Return what the requests cost. More reads of a stored point are no further point."""
    points = 0
    sweeps = 0
    for request in requests:
        if not request.earlier_reads:
            points += 1
        sweeps += request.new_reads * (request.setting.sweeps or 0)
    return Allowance(points=points, sweeps=sweeps)


class Budget(Section):
    """The `budget` section of an experiment file."""

    points: Annotated[Int, Field(ge=1)] | None = None
    sweeps: Annotated[Int, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _check_has_a_limit(self) -> Self:
        if self.points is None and self.sweeps is None:
            raise ValueError("should have `sweeps`, `points` or both")
        return self

    def allowance(self) -> Allowance:
        """Return what a study may spend at its start."""
        return Allowance(points=self.points or math.inf, sweeps=self.sweeps or math.inf)
