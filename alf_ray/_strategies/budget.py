"""What one study's search may cost."""

import math
from collections.abc import Iterable, Sequence
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from alf_ray._samplers.point import Request
from alf_ray._schema import Int, Section


def work(request: Request) -> int:
    """Its sweeps, summed over reads."""
    return request.reads * (request.setting.sweeps or 0)


class Allowance(NamedTuple):
    """Either may be infinite."""

    points: float = math.inf
    sweeps: float = math.inf  # summed over reads

    def less(self, requests: Iterable[Request]) -> "Allowance":
        each = list(map(work, requests))
        return Allowance(self.points - len(each), self.sweeps - sum(each))

    def shared(self, parts: int) -> "Allowance":
        """An equal share, but of at least one point."""
        return Allowance(max(1.0, self.points / parts), self.sweeps / parts)

    def affordable(self, requests: Sequence[Request]) -> list[Request]:
        """The first so many."""
        left = self
        for count, request in enumerate(requests):
            if min(left := left.less([request])) < 0:
                return list(requests[:count])
        return list(requests)

    def most_points(self, reads: int, sweeps: int | None, limit: int) -> int:
        return int(min(limit, self.points, self.sweeps / (reads * sweeps) if sweeps else limit))


UNLIMITED = Allowance()


class Budget(Section):
    """The `budget` of an experiment file."""

    points: Annotated[Int, Field(ge=1)] | None = None
    sweeps: Annotated[Int, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if not (self.points or self.sweeps):
            raise ValueError("should have `sweeps`, `points` or both")
        return self

    def allowance(self) -> Allowance:
        return Allowance(self.points or math.inf, self.sweeps or math.inf)
