"""Single points: every combination of listed values (`grid`), or those that Optuna picks (`tpe`)."""

from collections.abc import Iterator, Sequence
from typing import Self

from pydantic import Field, model_validator

from alf_ray._formulation.setting import Setting
from alf_ray._schema import mistake
from alf_ray._scoring.point import Params, Point
from alf_ray._search.space import Values, listed
from alf_ray._search.strategy import Axes, Context, Count, Optimizer, Strategy


class Grid(Strategy):
    exhaustive = True

    mu: Values
    lam: Values = Field(default=[0.0], alias="lambda")
    sweeps: Values | None = None
    hot: Values | None = None
    cold: Values | None = None

    def axes(self) -> Axes:
        axes = {"mu": self.mu, "lambda": self.lam, "sweeps": self.sweeps, "hot": self.hot, "cold": self.cold}
        return {key: values for key, values in axes.items() if values}

    def combinations(self) -> Iterator[Params]:
        """Those in which the schedule would warm up are left out."""
        return (params for params in super().combinations() if params.get("hot", 1e101) >= params.get("cold", 0))

    def advance(self, params: Params, history: Sequence[Point], context: Context) -> Setting | None:
        sweeps = int(params["sweeps"]) if "sweeps" in params else context.sweeps
        hot, cold = params.get("hot"), params.get("cold")
        # TPE picks each end by itself, and may put hot below cold. The read then stays at cold.
        return Setting(params["mu"], params["lambda"], sweeps, hot and max(hot, cold or 0), cold)

    @model_validator(mode="after")
    def _cools(self) -> Self:
        if self.hot and self.cold and max(listed(self.hot)) < min(listed(self.cold)):
            raise mistake("hot", "should not be below `cold`: these are temperatures, not their inverses")
        return self


class Tpe(Grid):
    exhaustive = False

    trials: Count
    optimizer: Optimizer = "tpe"
