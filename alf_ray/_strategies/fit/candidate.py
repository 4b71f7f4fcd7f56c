"""A candidate is a rule with corrections for single rows. On an instance it gives a setting.

With ρ a row's room in mean coefficients, its term is (weight/2)·(ρ − target)² − price·ρ. That is the augmented
Lagrangian with μ = weight and λ = price + weight·target. Holding λ's two parts apart lets μ change by itself.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from alf_ray._limits import MAX_SWEEPS
from alf_ray._qubo.encoding import SLACKS
from alf_ray._qubo.presolve import is_presolved
from alf_ray._qubo.rule import Rule
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._strategies.fit.scales import Scales

_LEAN, _DROP, _NONE = (SLACKS.index(slack) for slack in ("lean", "drop", "none"))


@dataclass(frozen=True, eq=False)
class Candidate:
    """Each correction is 0, or an array over the constraints."""

    rule: Rule
    weight: Any = 0.0  # a logarithm
    price: Any = 0.0
    target: Any = 0.0
    aim: np.ndarray | None = None  # the solution that the targets come from, if it is not the best so far

    @property
    def is_rule(self) -> bool:
        return not any(np.ndim(correction) for correction in (self.weight, self.price, self.target))

    def by_row(self, scales: Scales, factor: str, default: Any = 0.0) -> np.ndarray:
        """A factor of `KindRule`, for each constraint."""
        found = np.full(len(scales.size), default)
        for kind, flags in scales.members.items():
            found[flags] = getattr(self.rule.kinds[str(kind)], factor)
        return found

    def dropped(self, scales: Scales) -> np.ndarray:
        """The rows with a slack target. Slack bits and the hinge take up room themselves."""
        return (self.by_row(scales, "slack", "lean") == "drop") & scales.loose

    def weights(self, scales: Scales) -> np.ndarray:
        own = self.by_row(scales, "mu", 1.0) * scales.strength**self.rule.spread * np.exp(self.weight)
        return scales.energy * scales.stiffness * own

    def targets(self, scales: Scales) -> np.ndarray:
        """Without the margin."""
        return (scales.room + self.target) * self.dropped(scales)

    def spec(self, scales: Scales) -> PointSpec:
        """Return what to measure on the instance that has these scales."""
        if self.rule.variables:
            return replace(self, rule=self.rule.at(scales.rows.shape[1])).spec(scales)
        rule, weights = self.rule, self.weights(scales)
        prices = self.by_row(scales, "price") * scales.price + self.price
        lam = prices + weights * (self.targets(scales) + self.by_row(scales, "margin"))
        hot, cold = (end and float(f"{scales.energy * end:.4g}") for end in (rule.hot, rule.cold))
        setting = Setting(
            _rounded(weights / scales.size**2 * scales.used),
            _rounded(lam / scales.size * scales.used),
            min(MAX_SWEEPS, max(1, round(rule.sweeps))) if rule.sweeps else None,
            hot,
            cold,
            slack=self._slacks(scales),
        )
        presolve = is_presolved(scales.encoding.problem)
        return PointSpec(setting, presolve=presolve, by_label=True, rule=rule if self.is_rule else None)

    def _slacks(self, scales: Scales) -> bytes | None:
        words = self.by_row(scales, "slack", "lean")
        slacks = np.select([words == "drop", words == "none"], [_DROP, _NONE], _LEAN)
        shared = set(slacks[scales.loose]) - {_NONE}  # the other rows are the same under lean and drop
        slacks[~scales.loose] = _DROP if shared == {_DROP} else _LEAN
        return slacks.astype(np.uint8).tobytes() or None


def _rounded(values: np.ndarray) -> np.ndarray:
    """To 20 bits, a millionth: more than an annealer can tell, and the store can compress the rest away."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2**20), exponent - 20)
