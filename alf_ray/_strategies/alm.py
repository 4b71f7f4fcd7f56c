"""The strategy `alm`: the augmented Lagrangian method (ALM), which moves λ and raises μ until a read is feasible."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, TypeAdapter

from alf_ray._qubo.setting import Setting, weights_of
from alf_ray._samplers.point import Params, Point
from alf_ray._schema import Number
from alf_ray._strategies.penalty import MAX_WEIGHT, Penalty
from alf_ray._strategies.space import Axes, Range, Steps, parse_values
from alf_ray._strategies.strategy import StudyContext, TrialGenerator

_NUMBER = TypeAdapter(Number)


def _parse_lambda0(given: Any) -> Any:
    """Return one number as it is, and anything else as an axis.

    A single λ⁰ is no axis of one value, because it has never been part of a trial's name, from which seeds are derived.
    """
    if isinstance(given, list | tuple | dict | Steps | Range):
        return parse_values(given)
    return _NUMBER.validate_python(given)


class Alm(Penalty):
    """The penalty method with a multiplier for each constraint, which starts at `lambda0` and moves at each step."""

    lambda0: Annotated[float | list[float] | Steps | Range, BeforeValidator(_parse_lambda0)] = 0.0

    def axes(self) -> Axes:
        if isinstance(self.lambda0, float):
            return super().axes()
        return super().axes() | {"lambda0": self.lambda0}

    def implied_params(self, usual_sweeps: int | None) -> Params:
        lambda0 = self.lambda0 if isinstance(self.lambda0, float) else 0.0
        return super().implied_params(usual_sweeps) | {"lambda0": lambda0}

    def fixed_keys(self, epsilon: float) -> dict[str, Any]:
        """Return what cannot change. A λ⁰ of 0 may become a list, since a list's trials at 0 have the same names."""
        fixed_keys = super().fixed_keys(epsilon)
        if not self.is_picked() and not fixed_keys.get("lambda0"):
            fixed_keys["lambda0"] = "0 or a list"
        return fixed_keys

    def run(self, study: StudyContext, params: Params) -> TrialGenerator:
        mu = params["mu0"]
        lam = np.array([params.get("lambda0", self.lambda0)])
        for _ in range(self.max_steps):
            largest_weight = abs(lam).max(initial=mu)
            if largest_weight > MAX_WEIGHT:
                break
            point = yield Setting(mu, lam)
            if self.is_last_step(point.feasibility):
                break
            lam = updated_multipliers(point)
            mu = params["alpha"] * mu
        return None


def updated_multipliers(point: Point) -> np.ndarray:
    """Return the ALM's next λ for each constraint: λ − μ⟨r⟩, where ⟨r⟩ is the mean residual of the point's reads."""
    mu, lam = weights_of(point.setting, len(point.mean_residual))
    return lam - mu * point.mean_residual
