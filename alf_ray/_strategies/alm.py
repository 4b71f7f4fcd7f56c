"""The strategy `alm`: the augmented Lagrangian method (ALM), which moves λ and raises μ until a read is feasible."""

import numpy as np

from alf_ray._qubo.setting import Setting, weights_of
from alf_ray._samplers.point import Params, Point
from alf_ray._schema import Number
from alf_ray._strategies.penalty import MAX_WEIGHT, Penalty
from alf_ray._strategies.strategy import Context, TrialGenerator


class Alm(Penalty):
    """The penalty method with a multiplier for each constraint, which starts at `lambda0` and moves at each step."""

    lambda0: Number = 0.0

    def run(self, study: Context, params: Params) -> TrialGenerator:
        mu = params["mu0"]
        lam = np.array([self.lambda0])
        for _ in range(self.max_steps):
            largest_weight = abs(lam).max(initial=mu)
            if largest_weight > MAX_WEIGHT:
                break
            point = yield Setting(mu, lam)
            if point.feasibility > 0:
                break
            lam = updated_multipliers(point)
            mu = params["alpha"] * mu
        return None


def updated_multipliers(point: Point) -> np.ndarray:
    """Return the ALM's next λ for each constraint: λ − μ⟨r⟩, where ⟨r⟩ is the mean residual of the point's reads."""
    mu, lam = weights_of(point.setting, len(point.mean_residual))
    return lam - mu * point.mean_residual
