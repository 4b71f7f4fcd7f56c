"""The search under `calls`, where the user's sampler may be called only a few times.

The whole search is *rehearsed* on the built-in annealer. The user's sampler then gets a few points around the
rehearsal's choice, which vary only the scale of the weights and the chain strength.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from alf_ray._qubo.expansion import expand
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._strategies.fit import moves
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.history import FitTask, History, Stage
from alf_ray._strategies.fit.measurement import measurement_of
from alf_ray._strategies.fit.method import SearchResult, search
from alf_ray._strategies.fit.tuning import TUNING

_Axis = Literal["chain_strength", "weights"]
_Offsets = Mapping[_Axis, float]  # along each axis, the logarithm of the factor on the starting value


@dataclass(frozen=True)
class SamplerPlan:
    """What the user's sampler is to be spent on."""

    points: int
    takes_chain_strength: bool
    rehearsal_takes_hinge: bool  # whether the built-in annealer, standing in for it, takes `slack: none`


def rehearse_and_adapt(task: FitTask, plan: SamplerPlan) -> Stage[tuple[History, PointSpec]]:
    """Return the rehearsal's history, and the spec that did best on the user's sampler."""
    rehearsal_task = replace(
        task,
        points=max(1, task.points - plan.points),
        reads=max(task.reads, TUNING.rehearsal_reads),
        sweeps=task.sweeps or TUNING.rehearsal_sweeps,
        takes_temperatures=True,
        takes_hinge=plan.rehearsal_takes_hinge,
    )
    rehearsal = yield from _marked_as_rehearsal(search(rehearsal_task))
    start = _without_unusable_schedule(task, rehearsal.choice.candidate)
    spec = yield from _adapt_to_sampler(task, plan, History(rehearsal.history.scorer), start)
    return rehearsal.history, spec


def _marked_as_rehearsal(stages: Stage[SearchResult]) -> Stage[SearchResult]:
    """Run the stages with every spec marked, so that the built-in annealer measures it."""
    try:
        specs = next(stages)
        while True:
            points = yield [replace(spec, rehearsal=True) for spec in specs]
            specs = stages.send(points)
    except StopIteration as end:
        return end.value


def _without_unusable_schedule(task: FitTask, candidate: Candidate) -> Candidate:
    """Return the candidate without its sweeps or its temperatures, if the user's sampler does not take them."""
    rule = candidate.rule
    if not task.sweeps:
        rule = replace(rule, sweeps=None)
    if not task.takes_temperatures:
        rule = rule.without_temperatures()
    return replace(candidate, rule=rule)


class _PatternSearch:
    """A search along one axis at a time.

    A step that helps is taken again. One that does not is turned round, and the next axis has its turn. After it has
    failed in both directions, it is shortened too.
    """

    def __init__(self, takes_chain_strength: bool) -> None:
        self._steps: dict[_Axis, float] = {}
        if takes_chain_strength:
            self._steps["chain_strength"] = math.log(TUNING.first_chain_strength_factor)
        self._steps["weights"] = math.log(TUNING.first_weights_factor)
        self._axes = itertools.cycle(self._steps)
        self._axis = next(self._axes)
        self._best = dict.fromkeys(self._steps, 0.0)

        self.offsets = self._best  # to be measured next
        self.is_at_start = True

    def advance(self, is_best_so_far: bool) -> None:
        """Learn how the present offsets did, and choose the next. The start has nothing to be compared with."""
        if self.is_at_start or is_best_so_far:
            self._best = self.offsets
        else:
            step = self._steps[self._axis]
            self._steps[self._axis] = -step if step > 0 else -step * TUNING.step_shortening
            self._axis = next(self._axes)
        self.is_at_start = False
        self.offsets = self._best | {self._axis: self._best[self._axis] + self._steps[self._axis]}


def _adapt_to_sampler(task: FitTask, plan: SamplerPlan, history: History, start: Candidate) -> Stage[PointSpec]:
    """Measure one point at a time on the user's sampler, and return the best spec.

    A sampler that gets nearer to the ground state may find it infeasible. So before the pattern search takes its first
    step, the constraints that the reads violate are stiffened.
    """
    pattern = _PatternSearch(plan.takes_chain_strength)
    if plan.points < 1:
        return _spec_at(task, start, pattern.offsets)

    for point_number in range(1, plan.points + 1):
        [point] = yield [_spec_at(task, start, pattern.offsets)]
        measurement = measurement_of(task.scales, start, point)
        history = history.extended([measurement])
        if history.scorer.success_rate(measurement) == 1:
            return measurement.spec

        means = measurement.constraint_means
        assert means, "only a history drops them"
        may_stiffen = pattern.is_at_start and point_number <= TUNING.most_stiffenings
        if may_stiffen and means.feasible_share < TUNING.seldom_feasible:
            start = moves.stiffened(start, means, times=point_number)
        else:
            pattern.advance(is_best_so_far=history.best().spec == measurement.spec)
    return history.best().spec


def _spec_at(task: FitTask, start: Candidate, offsets: _Offsets) -> PointSpec:
    """Return the spec that lies at these offsets from the start."""
    scale_all_weights = moves.scaling(start.rule.kinds)
    spec = scale_all_weights(start, offsets["weights"]).spec(task.scales)
    if "chain_strength" not in offsets:
        return spec
    chain_strength = _default_chain_strength(task, spec) * math.exp(offsets["chain_strength"])
    return spec.with_setting(options={"chain_strength": float(f"{chain_strength:.4g}")})


def _default_chain_strength(task: FitTask, spec: PointSpec) -> float:
    """Return D-Wave's default, "uniform torque compensation": √2 · the couplings' root mean square · √(mean degree)."""
    qubo = expand(spec.encoding(task.scales.encoding), spec.setting)
    ising = qubo.substituted(0.5, 0.5)  # x = (s + 1) / 2
    squares_per_spin = 2 * np.sum(ising.couplings**2) / len(ising.linear)  # a coupling has two spins
    return math.sqrt(2 * squares_per_spin) or 1.0
