"""The penalty method and the augmented Lagrangian method (ALM)."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from alf_ray._formulation.setting import Setting
from alf_ray._schema import Number
from alf_ray._scoring.point import Params, Point
from alf_ray._search.space import Values
from alf_ray._search.strategy import Axes, Context, Count, Optimizer, Strategy

_OVERFLOW = 1e100  # a μ or λ past this ends the trajectory, long before floats do


def updated_multipliers(point: Point) -> np.ndarray:
    """λ − μ⟨r⟩, for each constraint."""
    setting, residual = point.request.setting, point.rows.mean_residual
    return setting.multipliers(len(residual)) - setting.mus(len(residual)) * residual


class Penalty(Strategy):
    walks = True

    mu0: Values = Field(default=[1.0])
    alpha: Values = Field(default=[1.5])
    max_steps: Count = 30
    trials: Count | None = None
    optimizer: Optimizer = "tpe"

    def axes(self) -> Axes:
        return {"mu0": self.mu0, "alpha": self.alpha}

    def steps(self) -> int:
        return self.max_steps

    def multipliers(self, history: Sequence[Point]) -> np.ndarray:
        return np.zeros(1)

    def advance(self, params: Params, history: Sequence[Point], context: Context) -> Setting | None:
        if history and history[-1].reads.feasible.any():
            return None
        mu = params["alpha"] * history[-1].request.setting.mean_mu if history else params["mu0"]
        lam = self.multipliers(history)
        return Setting(mu, lam, context.sweeps) if abs(lam).max(initial=mu) <= _OVERFLOW else None


class Alm(Penalty):
    baseline = False  # it only starts at λ = 0, with a μ that is meant to fail

    lambda0: Number = 0.0

    def multipliers(self, history: Sequence[Point]) -> np.ndarray:
        return updated_multipliers(history[-1]) if history else np.array([self.lambda0])
