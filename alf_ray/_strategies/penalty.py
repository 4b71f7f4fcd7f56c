"""The strategy `penalty`: the penalty method, which raises μ at λ = 0 until a read is feasible."""

from typing import Annotated

from pydantic import Field

from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point import Params
from alf_ray._schema import Number
from alf_ray._strategies.picks import WithPicks
from alf_ray._strategies.pruners import WithPruner
from alf_ray._strategies.space import Axes, Values
from alf_ray._strategies.strategy import Count, StudyContext, TrialGenerator

MAX_WEIGHT = 1e100  # A μ or |λ| above this ends a trial, long before floats would overflow.


class Penalty(WithPicks, WithPruner):
    """In each trial μ starts at `mu0`, and grows by the factor `alpha` at each step."""

    mu0: Values = Field(default=[1.0])
    alpha: Values = Field(default=[1.5])
    max_steps: Count = 30
    stop_at: Annotated[Number, Field(gt=0, le=1)] | None = None  # a share of feasible reads. By default: one read

    def axes(self) -> Axes:
        return {"mu0": self.mu0, "alpha": self.alpha} | super().axes()

    def most_steps(self) -> int:
        return self.max_steps

    def run(self, study: StudyContext, params: Params) -> TrialGenerator:
        mu = params["mu0"]
        for _ in range(self.max_steps):
            if mu > MAX_WEIGHT:
                break
            point = yield Setting(mu)
            if self.is_last_step(point.feasibility):
                break
            mu = params["alpha"] * mu
        return None

    def is_last_step(self, feasibility: float) -> bool:
        """Return whether a point with this share of feasible reads ends its trial."""
        if self.stop_at is None:
            return feasibility > 0
        return feasibility >= self.stop_at
