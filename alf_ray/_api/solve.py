"""`solve`: the search on all cores against the clock, with HiGHS beside it where that may prove something."""

import math
import time
from collections import deque
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from alf_ray._driver.progress import Reporter
from alf_ray._errors import InputError
from alf_ray._interrupts import absorb_interrupt, stoppable, threads
from alf_ray._model.problem import Problem, Sense, links_of, own_constraint_count, rounding, sign, variables_on_grid
from alf_ray._model.reading import read_unchecked
from alf_ray._model.reductions.grids import Step, no_solution_on_grid
from alf_ray._model.reductions.integers import solutions
from alf_ray._qubo.encoding import encode
from alf_ray._ray.pool import Pool, thread_pool
from alf_ray._ray.task import Anneal
from alf_ray._solver.proofs import Proof, prove
from alf_ray._solver.search import Outcome, Plan, Search
from alf_ray._text import warn

_LEAST_SECONDS = 1.0  # of searching, or half the limit, however long the reading took
_GRACE_SECONDS = 0.5  # for the last anneals to come back
_PROOF_SHARE = 0.15  # of the time, if the model has products. A linear one gets it all
_CLUSTER_WORK = 100_000_000  # of the first anneals there, so that a task is worth sending
_NAMED = 5  # constraints


@dataclass(frozen=True)
class Solved:
    """The best solution found. It has been checked exactly on the model as it was given."""

    instance: str
    objective: float | None  # None if nothing was feasible
    proved: bool  # that it is optimal (on the grid, if there is one), or that the model has no feasible solution
    seconds_to_best: float | None
    solution: dict[Any, float] | None = field(repr=False)
    trace: list[tuple[float, float]] = field(repr=False)  # the seconds and the objective of each better solution
    seconds: float
    violated: list[str]  # without a solution: the constraints that broke most
    cut_short: bool  # by Ctrl-C


class Answer(NamedTuple):
    """A search's result, with what messages need to know beside it."""

    solved: Solved
    on_grid: bool  # whether a grid stood in for continuous variables
    failure: str  # why there is no solution and what to try, or "" if there is one


def _failure(solved: Solved, exhausted: bool, on_grid: list[str]) -> str:
    """Return the message for a search without a solution. `exhausted` says that the problem provably has none."""
    if exhausted and on_grid:
        return f"{solved.instance}: {no_solution_on_grid(on_grid)}"
    verdict = "exists" if exhausted else f"was found in {solved.seconds:.1f} s"
    worst = f" Broken most often: {', '.join(solved.violated)}." if solved.violated else ""
    advice = "Check the constraints"
    if on_grid:
        advice += ", try another --step"
    if not exhausted:
        advice += ", or allow more seconds"
    return f"{solved.instance}: no feasible solution {verdict}.{worst} {advice}."


def solve_model(
    model: Any, seconds: float, *, sense: Sense | None, step: Step, seed: int, address: str | None, progress: bool
) -> Answer:
    """The clock includes reading the model, but not compiling the search or loading it."""
    if not (isinstance(seconds, Real) and 0 < float(seconds) < math.inf):
        raise InputError(f"seconds should be a number above 0, not {seconds!r:.40}")
    if not isinstance(seed, Integral):
        raise InputError(f"seed should be a whole number, not {seed!r:.40}")
    with stoppable(), Reporter(progress, line_seconds=1) as reporter:
        began = time.monotonic()
        problem = read_unchecked(model, sense, step)[0]
        reading = time.monotonic() - began
        from alf_ray._solver.anneal import load_kernel  # Numba is slow to import

        load_kernel()
        race = _Race(problem, reading, max(seconds, reading + min(_LEAST_SECONDS, seconds / 2)), reporter)
        try:
            race.run(int(seed) % 2**64, address)
        except KeyboardInterrupt:
            absorb_interrupt()
            return race.result(cut_short=True)
        return race.result(cut_short=False)


class _Race:
    def __init__(self, problem: Problem, elapsed: float, seconds: float, reporter: Reporter) -> None:
        self._problem, self._began, self._seconds, self._reporter = (
            problem,
            time.monotonic() - elapsed,
            seconds,
            reporter,
        )
        self._search, self._trace = Search(problem, 0), list[tuple[float, float]]()
        self._offered, self._proof = deque[np.ndarray](), Future[Proof | None]()

    def run(self, seed: int, address: str | None) -> None:
        from alf_ray._solver.anneal import anneal

        problem, self._search = self._problem, Search(self._problem, seed)
        linear = not problem.quadratic.nnz and not len(links_of(problem))
        with ExitStack() as stack:
            allowed = self._left() * (1 if linear else _PROOF_SHARE)
            self._proof = stack.enter_context(threads(1)).submit(prove, problem, allowed, self._offered.append)
            plan = self._search.plan()._replace(seconds=max(self._left(), 0.01))
            self._take(plan, anneal(problem, plan))  # here, so that there is an answer however slow a cluster is
            if address:
                from alf_ray._ray.ray_pool import ray_pool

                self._search.lengthen(_CLUSTER_WORK)
            self._feed(stack.enter_context(ray_pool(address, None) if address else thread_pool()), local=not address)

    def _feed(self, pool: Pool, local: bool) -> None:
        encoding, running = encode(self._problem, *Anneal.formulation), 0
        while not self._proved() and (left := self._left()) > (-_GRACE_SECONDS if running else 0):
            cores = max(1, pool.cores - (local and not self._proof.done()))
            while running < cores and left > 0:
                plan = self._search.plan(cores)._replace(seconds=left)
                pool.submit(plan, Anneal(self._problem.digest, plan), encoding)
                running += 1
            for plan, [outcome] in pool.collect(0.02):
                running -= 1
                if isinstance(outcome, str):
                    warn(f"an anneal was lost: {outcome}")
                else:
                    self._take(plan, outcome)
            self._take_offered()
            self._reporter.best(self._trace[-1][1] if self._trace else None, 1 - max(left, 0) / self._seconds)

    def _take(self, plan: Plan, outcome: Outcome) -> None:
        if self._search.record(plan, outcome):
            self._note(outcome.age)

    def _take_offered(self) -> None:
        while self._offered:
            if self._search.offer(self._offered.popleft()):
                self._note(0.0)

    def _note(self, age: float) -> None:
        seconds = max(self._seconds - self._left() - age, self._trace[-1][0] if self._trace else 0.0)
        self._trace.append((round(seconds, 3), sign(self._problem) * self._search.value + 0.0))

    def _left(self) -> float:
        return self._began + self._seconds - time.monotonic()

    def _finished_proof(self) -> Proof | None:
        done = self._proof.done() and not self._proof.cancelled()
        return self._proof.result() if done and not isinstance(self._proof.exception(), KeyboardInterrupt) else None

    def _proved(self) -> bool:
        """HiGHS works to tolerances, so a better solution of our own refutes it."""
        problem, search, proof = self._problem, self._search, self._finished_proof()
        if proof is None or proof.x is None:
            return proof is not None and search.x is None
        value = float(problem.objective(proof.x)[0])
        return sign(problem) * value <= search.value + rounding(problem, value)

    def result(self, cut_short: bool) -> Answer:
        problem, search, proved = self._problem, self._search, self._proved()
        if proved and (proof := self._finished_proof()) and proof.x is not None:
            self._offered.append(proof.x)
        self._take_offered()
        blame = search.blame[: own_constraint_count(problem)]
        worst = [
            problem.constraints[k] for k in np.argsort(-blame, kind="stable")[:_NAMED] if blame[k] and search.x is None
        ]
        found, objective = self._trace[-1] if self._trace else (None, None)
        solution = None if search.x is None else solutions(problem, search.x, labelled=True)[0]
        spent = round(self._seconds - self._left(), 3)
        on_grid = variables_on_grid(problem)
        claimed = proved and not (on_grid and solution is None)  # an empty grid proves nothing about the model
        solved = Solved(problem.name, objective, claimed, found, solution, self._trace, spent, worst, cut_short)
        return Answer(solved, bool(on_grid), _failure(solved, proved, on_grid) if solution is None else "")
