"""A candidate setting: a rule of a few factors, and corrections for single rows.

With ρ a row's room in mean coefficients, its term is (weight/2)·(ρ − aim)² − price·ρ. That is the augmented Lagrangian
with μ = weight and λ = price + weight·aim. Holding the two parts of λ apart lets μ change without moving the aim.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from alf_ray._fitting.ground import Ground, Kind
from alf_ray._formulation.encoding import SLACKS
from alf_ray._formulation.setting import Setting
from alf_ray._limits import MAX_SWEEPS

# By name. All are numbers that mean the same on any instance:
#   "mu KIND"      ln(weight ÷ energy)          "price KIND"    a multiple of the relaxation's price
#   "margin KIND"  room added to the aim        "slack KIND"    an index into SLACKS, for a loose kind
#   "spread"       the power of a row's own strength in its weight
#   "hot", "cold"  ln(temperature ÷ energy)     "sweeps"        their logarithm
#   "size"         ln(the variables that those sweeps are for), if they are to grow in step
Rule = dict[str, float]
LEAN, DROP, HINGE = (float(SLACKS.index(slack)) for slack in ("lean", "drop", "none"))


@dataclass(frozen=True, eq=False)
class Candidate:
    rule: Rule
    rows: dict[str, Any] = field(default_factory=dict)  # "weight" (a logarithm), "price" and "aim", by constraint

    def moved(self, changes: dict[str, Any]) -> "Candidate":
        """Each change is added to the factor or to the correction that it names."""
        rule = {name: value + changes.get(name, 0.0) for name, value in self.rule.items()}
        rows = {name: self.rows.get(name, 0.0) + change for name, change in changes.items() if name in _CORRECTIONS}
        if "hot" in rule:
            rule["cold"] = min(rule["cold"], rule["hot"])
        return replace(self, rule=rule, rows=self.rows | rows)

    def by_kind(self, ground: Ground, factor: str) -> np.ndarray:
        values = np.zeros(len(ground.size))
        for kind, flags in ground.members.items():
            values[flags] = self.rule.get(f"{factor} {kind}", 0.0)
        return values

    def weights(self, ground: Ground) -> np.ndarray:
        powers = self.by_kind(ground, "mu") + self.rule["spread"] * np.log(ground.strength) + self.rows.get("weight", 0)
        return ground.energy * ground.stiffness * np.exp(powers)

    def aims(self, ground: Ground) -> np.ndarray:
        """Without the margin. Slack bits and the hinge take up room themselves, so only `drop` has an aim."""
        return (ground.room + self.rows.get("aim", 0.0)) * (self.by_kind(ground, "slack") == DROP)

    def setting(self, ground: Ground, sweeps: int | None) -> Setting:
        """`sweeps` holds where the rule has none."""
        rule, weights, used = self.rule, self.weights(ground), ground.of(list(ground.members))
        prices = self.by_kind(ground, "price") * ground.price + self.rows.get("price", 0.0)
        lam = prices + weights * (self.aims(ground) + self.by_kind(ground, "margin"))
        slacks = self.by_kind(ground, "slack")
        shared = set(slacks[ground.loose]) - {HINGE}  # the other rows are the same under lean and drop
        slacks[~ground.loose] = DROP if shared == {DROP} else LEAN
        hot, cold = (float(f"{ground.energy * math.exp(rule[end]):.4g}") if end in rule else None for end in _ENDS)
        if "sweeps" in rule:
            growth = ground.rows.shape[1] / math.exp(rule["size"]) if "size" in rule else 1.0
            sweeps = min(MAX_SWEEPS, max(1, round(math.exp(rule["sweeps"]) * growth)))
        return Setting(
            _rounded(weights / ground.size**2 * used),
            _rounded(lam / ground.size * used),
            sweeps,
            hot,
            cold,
            slacks.astype(np.uint8).tobytes() or None,
            by_label=True,
        )


def slack_of(rule: Rule, kind: Kind) -> str:
    return SLACKS[int(rule[f"slack {kind}"])] if kind.loose else "lean"


_CORRECTIONS = ("weight", "price", "aim")
_ENDS = ("hot", "cold")


def _rounded(values: np.ndarray) -> np.ndarray:
    """To 20 bits, a millionth: more than an annealer can tell, and the store can compress the rest away."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2**20), exponent - 20)
