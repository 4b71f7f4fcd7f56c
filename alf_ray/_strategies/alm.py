"""The penalty method and the augmented Lagrangian method (ALM)."""

import numpy as np
from pydantic import Field

from alf_ray._qubo.setting import Setting, weights_of
from alf_ray._samplers.point import Params, Point
from alf_ray._schema import Number
from alf_ray._strategies.picks import WithPicks
from alf_ray._strategies.space import Axes, Values
from alf_ray._strategies.strategy import Context, Count, Method

_OVERFLOW = 1e100  # a μ or λ past this ends the trajectory, long before floats do


def updated_multipliers(point: Point) -> np.ndarray:
    """λ − μ⟨r⟩, for each constraint."""
    mu, lam = weights_of(point.setting, len(point.mean_residual))
    return lam - mu * point.mean_residual


def _trajectory(mu: float, alpha: float, lambda0: float | None, steps: int) -> Method:
    """Up to the first point with a feasible read. Without `lambda0`, λ stays at 0."""
    lam = np.array([lambda0 or 0.0])
    for _ in range(steps):
        if abs(lam).max(initial=mu) > _OVERFLOW:
            break
        point = yield Setting(mu, lam)
        if point.feasibility:
            break
        mu, lam = alpha * mu, lam if lambda0 is None else updated_multipliers(point)
    return None


class Penalty(WithPicks):
    mu0: Values = Field(default=[1.0])
    alpha: Values = Field(default=[1.5])
    max_steps: Count = 30

    def axes(self) -> Axes:
        return {"mu0": self.mu0, "alpha": self.alpha} | super().axes()

    def steps(self) -> int:
        return self.max_steps

    def run(self, study: Context, params: Params) -> Method:
        return _trajectory(params["mu0"], params["alpha"], None, self.max_steps)


class Alm(Penalty):
    lambda0: Number = 0.0

    def run(self, study: Context, params: Params) -> Method:
        return _trajectory(params["mu0"], params["alpha"], self.lambda0, self.max_steps)
