"""Candidates to start from. All come from the instance's scales, and need no ranges. tuning.py has their factors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from alf_ray._qubo.rule import Kind, KindRule, Rule, RuleSlack
from alf_ray._qubo.scales import default_temperatures
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.moves import scaling
from alf_ray._strategies.fit.relaxation import Constraints, relax
from alf_ray._strategies.fit.scales import Scales
from alf_ray._strategies.fit.tuning import TUNING, Start


@dataclass(frozen=True)
class Starts:
    """The starts for one instance, at one read length."""

    scales: Scales
    sweeps: float | None
    takes_temperatures: bool  # whether the sampler does

    def usual(self) -> list[Candidate]:
        """Return starts with the relaxation's dual values and weights over a range of 128, the likeliest first."""
        starts = TUNING.loose_starts if self._has_loose_constraints() else TUNING.tight_starts
        return [self._candidate(start, "drop") for start in starts]

    def hinged(self) -> list[Candidate]:
        """Return starts with `slack: none`. They are no QUBOs, but they often find better solutions."""
        if not self._has_loose_constraints():
            return []
        return [self._candidate(start, "none") for start in TUNING.hinge_starts]

    def aimed_at(self, solutions: Sequence[np.ndarray]) -> list[Candidate]:
        """Return starts in which each slack that `drop` leaves out is set to a solution's.

        The best solution comes first, and gets the most starts. The others may be easier to reach.
        """
        if not self._has_loose_constraints():
            return []
        candidates = []
        for index, solution in enumerate(solutions):
            slack = np.where(self.scales.is_loose, self.scales.constraints.slack_at(solution), 0.0)
            dual_values = self._dual_values_at(solution, slack)
            unaimed = [
                replace(self._candidate(start, "drop", priced=False), price_correction=dual_values)
                for start in TUNING.soft_aimed_starts
            ]
            if index == 0:
                unaimed += [self._candidate(start, "drop") for start in TUNING.stiff_aimed_starts]

            correction = np.where(self.scales.is_loose, slack - self.scales.relaxed_slack, 0.0)
            candidates += [replace(candidate, target_correction=correction, aim=solution) for candidate in unaimed]
        return candidates

    def feasibility_first(self) -> list[Candidate]:
        """Return starts in which equalities and tight constraints outweigh all else, loose constraints included."""
        if not self._has_loose_constraints():
            return []
        scale_loose_weights = scaling(str(kind) for kind in self.scales.kinds if kind.is_loose)
        candidates = []
        for start in TUNING.feasibility_starts:
            stiff = self._candidate(start, "drop", priced=False)
            for share in TUNING.feasibility_loose_shares:
                candidates.append(scale_loose_weights(stiff, math.log(share)))
        return candidates

    def plain_penalties(self) -> list[Candidate]:
        """Return starts with λ = 0, for where the relaxation has misled. They have slack bits if those are few enough.

        Their weights go from a typical gain up to one that no gain outweighs.
        """
        if not self.scales.kinds:
            return []
        slack: RuleSlack = "lean" if self.scales.takes_slack_bits else "drop"
        top_weight = max(TUNING.least_top_penalty_weight, self.scales.safe_weight)
        candidates = []
        for weight in np.geomspace(1, top_weight, TUNING.penalty_weight_count):
            start = Start(weight=float(weight), hot=TUNING.penalty_hot)
            candidates.append(self._hot_enough_for_slack_bits(self._candidate(start, slack, priced=False)))
        return candidates

    def _has_loose_constraints(self) -> bool:
        return bool(self.scales.is_loose.any())

    def _candidate(self, start: Start, slack: RuleSlack, priced: bool = True) -> Candidate:
        """Return a start as a candidate. `priced` says whether λ begins at the relaxation's dual values, or at 0."""
        kinds = {str(kind): _factors_of_kind(kind, start, slack, priced) for kind in self.scales.kinds}
        median_stiffnesses = [float(np.median(self.scales.stiffness[mask])) for mask in self.scales.kinds.values()]
        hot = start.hot * start.weight * max(median_stiffnesses, default=1.0)
        cold = hot / TUNING.start_cooling_ratio
        rule = Rule(kinds, spread=0.0, hot=hot, cold=cold, sweeps=self.sweeps, presolve=True)
        return Candidate(rule if self.takes_temperatures else rule.without_temperatures())

    def _dual_values_at(self, solution: np.ndarray, slack: np.ndarray) -> np.ndarray:
        """Return the dual values with the objective linearised at a solution, and each loose slack held to this one."""
        constraints = self.scales.constraints
        held = Constraints(
            matrix=constraints.matrix,
            constant=constraints.constant - slack,
            is_equality=constraints.is_equality | self.scales.is_loose,
        )
        no_couplings = sparse.csr_array((len(solution), len(solution)))
        return relax(self.scales.gradient_at(solution), no_couplings, held).dual_values

    def _hot_enough_for_slack_bits(self, candidate: Candidate) -> Candidate:
        """Return the candidate with `hot` raised, if need be, so that the largest slack bit can flip at the start."""
        if not candidate.rule.hot:
            return candidate
        setting = candidate.spec(self.scales).setting
        default_hot, _ = default_temperatures(self.scales.encoding.with_slack(setting.slack), setting.mu)
        least_hot = default_hot / TUNING.slack_bit_hot_divisor / self.scales.energy
        return Candidate(replace(candidate.rule, hot=max(candidate.rule.hot, least_hot)))


def _factors_of_kind(kind: Kind, start: Start, slack: RuleSlack, priced: bool) -> KindRule:
    """Return what a start means for one kind. Only a loose kind has a margin, or a choice of slack."""
    if kind.tight:
        return KindRule("lean", mu=start.weight, price=start.tight_price, margin=0.0)
    price = 1.0 if priced else 0.0
    if kind.is_loose:
        return KindRule(slack, mu=start.weight, price=price, margin=start.margin)
    return KindRule("lean", mu=start.weight, price=price, margin=0.0)
