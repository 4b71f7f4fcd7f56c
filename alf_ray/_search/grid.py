"""Single points: every combination of listed values (`grid`), or those that TPE picks (`tpe`)."""

from collections.abc import Sequence

from pydantic import Field

from alf_ray._annealing.reads import Setting
from alf_ray._scoring.point import Params, Point
from alf_ray._search.space import Values
from alf_ray._search.strategy import Axes, Context, Count, Strategy


class Grid(Strategy):
    exhaustive = True

    mu: Values
    lam: Values = Field(default=[0.0], alias="lambda")
    sweeps: Values | None = None

    def axes(self) -> Axes:
        return {"mu": self.mu, "lambda": self.lam} | ({"sweeps": self.sweeps} if self.sweeps else {})

    def advance(self, params: Params, history: Sequence[Point], context: Context) -> Setting | None:
        sweeps = int(params["sweeps"]) if "sweeps" in params else context.sweeps
        return Setting(params["mu"], (params["lambda"],), sweeps)


class Tpe(Grid):
    exhaustive = False

    trials: Count
