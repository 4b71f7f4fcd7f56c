"""Single points: every combination of listed values (`grid`), or those that Optuna picks (`tpe`)."""

from pydantic import Field

from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point import Params
from alf_ray._strategies.picks import WithPicks
from alf_ray._strategies.space import Axes, Values
from alf_ray._strategies.strategy import Context, Count, Method, WithAxes


class Grid(WithAxes):
    mu: Values
    lam: Values = Field(default=[0.0], alias="lambda")

    def axes(self) -> Axes:
        return {"mu": self.mu, "lambda": self.lam} | super().axes()

    def run(self, study: Context, params: Params) -> Method:
        yield Setting(params["mu"], params["lambda"])
        return None


class Tpe(WithPicks, Grid):
    trials: Count
