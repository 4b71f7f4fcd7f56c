"""The strategy `grid`: one point for every combination of the listed values."""

from pydantic import Field

from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point import Params
from alf_ray._strategies.pruners import WithPruner
from alf_ray._strategies.space import Axes, Values
from alf_ray._strategies.strategy import StudyContext, TrialGenerator


class Grid(WithPruner):
    """Each trial is a single point, with one μ and one λ for all constraints."""

    mu: Values
    lam: Values = Field(default=[0.0], alias="lambda")

    def axes(self) -> Axes:
        return {"mu": self.mu, "lambda": self.lam} | super().axes()

    def run(self, study: StudyContext, params: Params) -> TrialGenerator:
        yield Setting(params["mu"], params["lambda"])
        return None
