"""A candidate is a rule with corrections for single constraints. On an instance it gives a setting.

With ρ a constraint's slack in mean coefficients, its term in the Hamiltonian is

    (weight/2)·(ρ − target − margin)² − price·ρ.

That is the augmented Lagrangian with μ = weight and λ = price + weight·(target + margin). Holding the two parts of λ
apart lets μ change by itself.
"""

from dataclasses import dataclass, replace

import numpy as np

from alf_ray._limits import MAX_SWEEPS
from alf_ray._qubo.encoding import SLACK_MODES
from alf_ray._qubo.presolve import is_presolved
from alf_ray._qubo.rule import Rule
from alf_ray._qubo.setting import Setting
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._strategies.fit.scales import Scales

_WEIGHT_BITS = 20  # μ and λ to a millionth: more than an annealer can tell, and the store can compress the rest away
_TEMPERATURE_DIGITS = 4


@dataclass(frozen=True, eq=False)
class Candidate:
    """A rule and its corrections. Each correction is 0, or an array over the constraints of one instance."""

    rule: Rule
    log_weight_correction: float | np.ndarray = 0.0
    price_correction: float | np.ndarray = 0.0
    target_correction: float | np.ndarray = 0.0
    aim: np.ndarray | None = None  # the solution that the targets come from, if it is not the best so far

    @property
    def is_rule_alone(self) -> bool:
        """Whether it has no corrections, and so means something on other instances too."""
        corrections = (self.log_weight_correction, self.price_correction, self.target_correction)
        return not any(isinstance(correction, np.ndarray) for correction in corrections)

    def has_dropped_slack(self, scales: Scales) -> np.ndarray:
        """Return a mask of the constraints that need a target. Slack bits and the hinge take up slack themselves."""
        return (self._slack_words(scales) == "drop") & scales.is_loose

    def weights(self, scales: Scales) -> np.ndarray:
        """Return each constraint's weight."""
        kind_factors = self._by_constraint(scales, "mu", default=1.0)
        factors = kind_factors * scales.strength**self.rule.spread * np.exp(self.log_weight_correction)
        return scales.energy * scales.stiffness * factors

    def targets(self, scales: Scales) -> np.ndarray:
        """Return the slack that each constraint aims at, without the margin."""
        return np.where(self.has_dropped_slack(scales), scales.relaxed_slack + self.target_correction, 0.0)

    def spec(self, scales: Scales) -> PointSpec:
        """Return what to measure on the instance that has these scales."""
        sized = replace(self, rule=self.rule.for_size(scales.variable_count))
        return PointSpec(
            sized._setting(scales),
            presolve=is_presolved(scales.problem),
            by_label=True,
            rule=sized.rule if self.is_rule_alone else None,
        )

    def _setting(self, scales: Scales) -> Setting:
        """Return the setting, with μ and λ converted from mean coefficients to units of the residual r."""
        weights = self.weights(scales)
        prices = self._by_constraint(scales, "price", default=0.0) * scales.dual_values + self.price_correction
        margins = self._by_constraint(scales, "margin", default=0.0)
        multipliers = prices + weights * (self.targets(scales) + margins)
        return Setting(
            mu=_round_to_bits(np.where(scales.is_violable, weights / scales.mean_coefficients**2, 0.0)),
            lambda_=_round_to_bits(np.where(scales.is_violable, multipliers / scales.mean_coefficients, 0.0)),
            sweeps=_integer_sweeps(self.rule.sweeps),
            hot=_temperature(self.rule.hot, scales),
            cold=_temperature(self.rule.cold, scales),
            slack=self._slack_codes(scales),
        )

    def _slack_codes(self, scales: Scales) -> bytes | None:
        """Return each constraint's slack in the compact form of a setting, or None if there are no constraints."""
        words = self._slack_words(scales)
        loose_words = words[scales.is_loose]
        # `lean` and `drop` are the same for a constraint that is not loose. So it takes the loose constraints' word,
        # and the whole setting can often be told by one.
        all_qubo_terms_drop = "drop" in loose_words and "lean" not in loose_words
        words[~scales.is_loose] = "drop" if all_qubo_terms_drop else "lean"

        codes = np.zeros(len(words), np.uint8)
        for code, word in enumerate(SLACK_MODES):
            codes[words == word] = code
        return codes.tobytes() or None

    def _slack_words(self, scales: Scales) -> np.ndarray:
        return self._by_constraint(scales, "slack", default="lean")

    def _by_constraint(self, scales: Scales, field: str, default: float | str) -> np.ndarray:
        """Return a field of `KindRule` for each constraint. Those that have no kind get the default."""
        values = np.full(scales.constraint_count, default)
        for kind, mask in scales.kinds.items():
            values[mask] = getattr(self.rule.kinds[str(kind)], field)
        return values


def _integer_sweeps(sweeps: float | None) -> int | None:
    if sweeps is None:
        return None
    return min(MAX_SWEEPS, max(1, round(sweeps)))


def _temperature(factor: float | None, scales: Scales) -> float | None:
    if factor is None:
        return None
    return float(f"{scales.energy * factor:.{_TEMPERATURE_DIGITS}g}")


def _round_to_bits(values: np.ndarray) -> np.ndarray:
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2**_WEIGHT_BITS), exponent - _WEIGHT_BITS)
