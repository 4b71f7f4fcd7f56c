"""Candidates to start from. All come from the instance's scales, and need no ranges."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from alf_ray._qubo.rule import Kind, KindRule, Rule
from alf_ray._qubo.scales import temperatures
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.moves import scaling
from alf_ray._strategies.fit.relaxation import relax
from alf_ray._strategies.fit.scales import Scales


class _Start(NamedTuple):
    weight: float  # a multiple of its scale
    hot: float  # a share of the weight, since breaking a row by one costs half the weight
    margin: float = 0.0  # for rows that are neither tight nor equalities
    tight_price: float = 0.0  # a tight row's term is exact at λ = 0, but a relaxation that is nearly whole knows better


# The likeliest come first, as found on generated models of twelve families. A capacity wants a soft weight and about
# half a coefficient to spare. Equalities and tight rows must outweigh a variable's gain.
_WITH_CAPACITIES = [
    _Start(0.35, 0.3, 0.6),
    _Start(1 / 16, 0.5, 1.0, 1.0),
    _Start(1 / 8, 0.3, 0.0, 1.0),
    _Start(1.4, 0.3, 0.5),
    _Start(1 / 32, 0.5, 0.0, 1.0),
    _Start(1 / 8, 0.5, 0.5, 1.0),
    _Start(0.5, 0.5),
    _Start(2.0, 0.15),
    _Start(1 / 32, 0.15, 0.5),
    _Start(0.7, 0.5, 1.0),
    _Start(4.0, 0.3, 0.5),
    _Start(0.5, 0.15, 0.25, 1.0),
]
_WITHOUT = [
    _Start(1.4, 0.4),
    _Start(2.0, 0.25),
    _Start(0.8, 0.4),
    _Start(1 / 8, 0.5, tight_price=1.0),
    _Start(0.4, 0.3),
    _Start(1 / 32, 0.5, tight_price=1.0),
    _Start(4.0, 0.15),
    _Start(0.5, 0.5, tight_price=1.0),
]
_SOFT = [_Start(weight, 0.4) for weight in (1 / 64, 1 / 16, 1 / 4)]
_STIFF = [_Start(weight, hot, 0.1) for weight in (0.5, 2, 8) for hot in (0.15, 0.5)]
_HINGES = [_Start(2, 0.2), _Start(8, 0.1), _Start(0.5, 0.2), _Start(32, 0.05)]  # one-sided, so far stiffer


@dataclass(frozen=True)
class Starts:
    scales: Scales
    sweeps: float | None
    temperatures: bool  # whether the sampler takes them

    def plain(self, slack: str = "drop") -> list[Candidate]:
        """The relaxation's prices, with weights over a range of 128."""
        return [self._one(slack, start) for start in (_WITH_CAPACITIES if self.scales.loose.any() else _WITHOUT)]

    def hinged(self) -> list[Candidate]:
        """`slack: none` is no QUBO, but it often finds better solutions."""
        return [self._one("none", start) for start in _HINGES if self.scales.loose.any()]

    def aimed_at(self, solutions: Sequence[np.ndarray]) -> list[Candidate]:
        """Each slack that `drop` leaves out is set to a solution's. The best comes first; another may be easier.

        With the relaxation's prices that bears stiffer weights. With the prices that the relaxation has when its rows
        are held to that slack, it needs hardly any.
        """
        scales, found = self.scales, list[Candidate]()
        for x in solutions if scales.loose.any() else ():
            room = (scales.constant + scales.rows @ x) * scales.loose
            held = scales.rows, scales.constant - room, scales.encoding.equality | scales.loose
            prices = relax(scales.gradient(x), sparse.csr_array((len(x), len(x))), *held).prices
            own = [replace(self._one("drop", start, priced=False), price=prices) for start in _SOFT]
            own += [] if found else [self._one("drop", start) for start in _STIFF]
            found += [replace(one, target=room - scales.room * scales.loose, aim=x) for one in own]
        return found

    def feasibility_first(self) -> list[Candidate]:
        """Equalities and tight rows outweigh all else. The other rows only push, toward room to spare."""
        loose = [str(kind) for kind in self.scales.members if kind.loose]
        starts = [self._one("drop", _Start(500, 0.05, margin), priced=False) for margin in (1, 4) if loose]
        return [scaling(loose)(start, math.log(share)) for start in starts for share in (1 / 16, 1 / 256)]

    def exact(self, slack: str) -> list[Candidate]:
        """The plain penalty, for where the relaxation has misled: from a typical gain up to one that none outweighs."""
        weights = np.geomspace(1, max(8.0, self.scales.safe_weight), 4) if self.scales.members else ()
        return [self._hot_for_slack(self._one(slack, _Start(float(weight), 0.3), priced=False)) for weight in weights]

    def _one(self, slack: Any, start: _Start, priced: bool = True) -> Candidate:
        def of(kind: Kind) -> KindRule:
            price = start.tight_price if kind.tight else float(priced)
            return KindRule(slack if kind.loose else "lean", start.weight, price, start.margin * kind.loose)

        scales = self.scales
        stiffness = max((float(np.median(scales.stiffness[flags])) for flags in scales.members.values()), default=1.0)
        hot = start.hot * start.weight * stiffness
        kinds = {str(kind): of(kind) for kind in scales.members}
        cold = hot / 10  # reads freeze within a decade
        rule = Rule(kinds, spread=0.0, hot=hot, cold=cold, sweeps=self.sweeps, presolve=True)
        return Candidate(rule if self.temperatures else replace(rule, hot=None, cold=None))

    def _hot_for_slack(self, start: Candidate) -> Candidate:
        """The largest slack bit must flip at the start. It costs half of `needed`, so it does once in e² tries."""
        if not start.rule.hot:
            return start
        setting = start.spec(self.scales).setting
        needed = temperatures(self.scales.encoding.with_slack(setting.slack), setting.mu)[0]
        return Candidate(replace(start.rule, hot=max(start.rule.hot, needed / 4 / self.scales.energy)))
