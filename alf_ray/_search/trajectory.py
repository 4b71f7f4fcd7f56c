"""The penalty method and the augmented Lagrangian method (ALM)."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from alf_ray._annealing.reads import Setting
from alf_ray._schema import Number
from alf_ray._scoring.point import Params, Point
from alf_ray._search.space import Values
from alf_ray._search.strategy import Axes, Context, Count, Strategy

_OVERFLOW = 1e100  # a μ or λ past this ends the trajectory, long before floats do


def updated_multipliers(point: Point) -> np.ndarray:
    """λ − μ⟨r⟩, for each constraint."""
    setting, residual = point.request.setting, point.reads.residual
    return setting.multipliers(residual.shape[1]) - setting.mu * residual.mean(axis=0)


class Penalty(Strategy):
    walks = True

    mu0: Values = Field(default=[1.0])
    alpha: Values = Field(default=[1.5])
    max_steps: Count = 30
    trials: Count | None = None

    def axes(self) -> Axes:
        return {"mu0": self.mu0, "alpha": self.alpha}

    def steps(self) -> int:
        return self.max_steps

    def multipliers(self, history: Sequence[Point]) -> tuple[float, ...]:
        return (0.0,)

    def advance(self, params: Params, history: Sequence[Point], context: Context) -> Setting | None:
        if history and history[-1].reads.feasible.any():
            return None
        mu = params["alpha"] * history[-1].request.setting.mu if history else params["mu0"]
        lam = self.multipliers(history)
        return Setting(mu, lam, context.sweeps) if max(mu, *map(abs, lam)) <= _OVERFLOW else None


class Alm(Penalty):
    baseline = False  # it only starts at λ = 0, with a μ that is meant to fail

    lambda0: Number = 0.0

    def multipliers(self, history: Sequence[Point]) -> tuple[float, ...]:
        return tuple(updated_multipliers(history[-1]).tolist()) if history else (self.lambda0,)
