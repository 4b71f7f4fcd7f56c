"""`calls`: the whole search is rehearsed on the built-in annealer, and the user's sampler gets only a few points."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from alf_ray._qubo.expansion import expand
from alf_ray._samplers.point_spec import PointSpec
from alf_ray._strategies.fit import moves
from alf_ray._strategies.fit.candidate import Candidate
from alf_ray._strategies.fit.history import History, Stage, Task
from alf_ray._strategies.fit.method import fit
from alf_ray._strategies.fit.scorer import measured

_SWEEPS = 1000  # of a rehearsal for a sampler that has none
_READS = 64
_SELDOM, _STIFFENINGS = 0.3, 4  # a share of feasible reads, and how often that is answered with more weight
_FIRST_STEPS = {"chain_strength": math.log(2), "weights": math.log(1.4)}


@dataclass(frozen=True)
class OnSampler:
    """What the user's sampler is to be spent on."""

    points: int
    chain_strength: bool  # whether it takes one
    hinge: bool  # whether its stand-in takes `slack: none`


def rehearsed(task: Task, sampler: OnSampler) -> Stage[tuple[History, PointSpec]]:
    points, reads = max(1, task.points - sampler.points), max(task.reads, _READS)
    stand_in = replace(
        task, points=points, reads=reads, sweeps=task.sweeps or _SWEEPS, temperatures=True, hinge=sampler.hinge
    )
    history, choice = yield from _on_the_built_in_annealer(fit(stand_in))
    rule = choice.candidate.rule
    rule = replace(rule, sweeps=rule.sweeps if task.sweeps else None)
    start = replace(choice.candidate, rule=rule if task.temperatures else replace(rule, hot=None, cold=None))
    return history, (yield from _pattern_search(task, sampler, History(history.scorer), start))


def _on_the_built_in_annealer(stages: Stage) -> Stage:
    points = None
    try:
        while True:
            points = yield [replace(spec, rehearsal=True) for spec in stages.send(points)]  # type: ignore[arg-type]
    except StopIteration as end:
        return end.value


def _pattern_search(task: Task, sampler: OnSampler, history: History, start: Candidate) -> Stage[PointSpec]:
    """One point at a time. A step that helps is taken again, and one that does not is turned round and shortened.

    A sampler that gets nearer to the ground state may find it infeasible. So the rows that break are stiffened first.
    """
    steps = {name: step for name, step in _FIRST_STEPS.items() if name == "weights" or sampler.chain_strength}
    best = trying = dict.fromkeys(steps, 0.0)
    names, name = itertools.cycle(steps), ""
    for call in range(1, sampler.points + 1):
        [point] = yield [_spec(task, start, trying)]
        last = measured(task.scales, start, point)
        history = History(history.scorer.after([point]), (*history.points, last))
        if history.scorer.success(last) == 1:
            return point.request.spec
        if not name and call <= _STIFFENINGS and last.rows and last.rows.feasible < _SELDOM:
            start = moves.stiffened(start, last.rows, times=call)
            continue
        if not name or history.ranked()[0].point.request.spec == point.request.spec:
            best = trying
        else:
            steps[name] *= -1 if steps[name] > 0 else -0.5
        name = name if name and best is trying else next(names)
        trying = best | {name: best[name] + steps[name]}
    return history.ranked()[0].point.request.spec if history.points else _spec(task, start, best)


def _spec(task: Task, start: Candidate, distances: dict[str, float]) -> PointSpec:
    spec = moves.scaling(start.rule.kinds)(start, distances["weights"]).spec(task.scales)
    if "chain_strength" not in distances:
        return spec
    # From D-Wave's default, "uniform torque compensation".
    ising = expand(spec.encoding(task.scales.encoding), spec.setting).substituted(0.5, 0.5)
    usual = math.sqrt(2 * np.sum(ising.couplings**2) * 2 / len(ising.linear)) or 1.0
    return spec.with_setting(options={"chain_strength": float(f"{usual * math.exp(distances['chain_strength']):.4g}")})
