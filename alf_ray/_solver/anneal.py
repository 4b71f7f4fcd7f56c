"""One anneal of the search. It is pure, so it can run on any core of a cluster."""

import math
import time
from contextlib import suppress

import numpy as np

from alf_ray._interrupts import stop_if_abandoned
from alf_ray._model.problem import Problem
from alf_ray._solver.kernel import BEST, BROKEN, LAST_FEASIBLE, REPAIRS, RESOLUTION, VALUE, walk
from alf_ray._solver.layout import Prepared, prepare
from alf_ray._solver.search import Outcome, Plan
from alf_ray._solver.walker import Walker

_STAGES, _STAGE_WORK = 30, 5_000_000  # at least so many temperatures, and at most 10 ms between looks at the clock
_MEMORY = 0.7  # of what each kind of move has earned, from one stage to the next
_EXPONENTIALS = np.round(-np.log((np.arange(4096) + 0.5) / 4096), 6)


def anneal(problem: Problem, plan: Plan) -> Outcome:
    prepared, began = prepare(problem), time.monotonic()
    walker, done, progress = _start(prepared, plan), 0, 0.0
    best, heat_then, time_then = walker.totals[BEST], None, began
    while progress < 1 and len(prepared.layout.movable):
        stop_if_abandoned()
        heat = float(f"{plan.hot * (plan.cold / plan.hot) ** progress:.6g}")
        done += walk(prepared.layout, walker, heat, plan.rise, plan.fall, min(plan.work // _STAGES + 1, _STAGE_WORK))
        walker.spent[:], walker.earned[:] = 1 + _MEMORY * walker.spent, _MEMORY * walker.earned
        if walker.totals[BEST] < best:
            best, heat_then, time_then = walker.totals[BEST], heat, time.monotonic()
        progress = max(done / plan.work, (time.monotonic() - began) / plan.seconds)
    blame, now = np.zeros(len(problem.constraints)), time.monotonic()
    if math.isfinite(best):
        return Outcome(walker.best, heat_then, now - time_then, done, now - began, None)
    blame[prepared.constraint] = walker.blame + (walker.place >= 0)
    return Outcome(None, None, 0.0, done, now - began, blame)


def load_kernel() -> None:
    """From the disk's cache, or by compiling it."""
    problem = Problem.from_arrays([1.0])
    with suppress(OSError):  # from saving the compiled kernel, which is in memory all the same
        anneal(problem, Plan(0, 1, 1.0, 1.0, 1.0, 0.0, 0.0, None))


def _start(prepared: Prepared, plan: Plan) -> Walker:
    layout, (m, n), random = prepared.layout, prepared.rows.shape, np.random.PCG64(plan.seed)
    members, x = layout.members, prepared.values.astype(np.uint8)
    if plan.start is None:
        sizes = np.diff(members.start)
        x[members.indices[members.start[:-1] + random.random_raw(len(sizes)) % sizes]] = 1
    else:
        x = plan.start.astype(np.uint8)
    while (wrong := x[prepared.links[:, 0]] != x[prepared.links[:, 1]] & x[prepared.links[:, 2]]).any():
        x[prepared.links[wrong, 0]] ^= 1
    pull, activity = prepared.couplings @ x, prepared.rows @ x
    broken = np.flatnonzero((activity < prepared.sides[:, 0]) | (activity > prepared.sides[:, 1]))
    place, totals = np.full(m, -1), np.zeros(6)
    place[broken] = np.arange(len(broken))
    totals[[VALUE, LAST_FEASIBLE]] = (x * (prepared.linear + pull / 2)).sum()
    totals[BROKEN], totals[BEST] = len(broken), np.inf if len(broken) else totals[VALUE]
    totals[RESOLUTION] = 1e-13 * (abs(prepared.linear).sum() + abs(prepared.couplings.data).sum())
    return Walker(
        random=random.random_raw(1) | np.uint64(1),
        exponentials=_EXPONENTIALS,
        x=x,
        fields=prepared.linear + pull,
        chosen=members.indices[x[members.indices] == 1].astype(np.int64),
        rows=np.column_stack([activity, prepared.sides, np.full(m, plan.weight)]),
        broken=np.resize(broken, m),
        place=place,
        blame=np.zeros(m),
        trail=np.zeros(2 * n + 4, np.int64),
        steps=np.zeros(2 * n + 4),
        stamp=np.zeros(n, np.int64),
        worsened=np.zeros(prepared.rows.nnz + 2, np.int64),
        best=x.copy(),
        totals=totals,
        spent=np.ones(len(REPAIRS)),
        earned=np.zeros(len(REPAIRS)),
    )
