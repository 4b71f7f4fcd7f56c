"""`solve`: run the search on all cores against the clock, with HiGHS beside it where that may prove something."""

import math
import time
from collections import deque
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from alf_ray._driver.progress import ProgressReporter
from alf_ray._errors import InputError
from alf_ray._interrupts import abandonable_threads, absorb_interrupt, stoppable
from alf_ray._model.problem import (
    Problem,
    Sense,
    objective_rounding,
    objective_sign,
    own_constraint_count,
    product_links,
    variables_on_grid,
)
from alf_ray._model.reading import read_unchecked
from alf_ray._model.reductions.grids import Step, no_solution_on_grid
from alf_ray._model.reductions.integers import decode_solutions
from alf_ray._qubo.encoding import encode
from alf_ray._ray.pool import Pool, thread_pool
from alf_ray._ray.task import SolverAnneal
from alf_ray._solver.proofs import Proof, prove
from alf_ray._solver.search import AnnealOutcome, AnnealPlan, AnnealPlanner
from alf_ray._solver.tuning import TUNING
from alf_ray._text import warn

_NAMED_CONSTRAINTS = 5  # in the message about a search without a solution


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
    violated: list[str]  # without a solution: the constraints that were violated most
    cut_short: bool  # by Ctrl-C


class SolveAnswer(NamedTuple):
    """A search's result, with what messages need to know beside it."""

    solved: Solved
    on_grid: bool  # whether a grid stood in for continuous variables
    failure: str  # why there is no solution and what to try, or "" if there is one


def solve_model(
    model: Any, seconds: float, *, sense: Sense | None, step: Step, seed: int, address: str | None, progress: bool
) -> SolveAnswer:
    """Solve a model within `seconds`. The clock includes reading it, but not compiling the search or loading it."""
    if not (isinstance(seconds, Real) and 0 < float(seconds) < math.inf):
        raise InputError(f"seconds should be a number above 0, not {seconds!r:.40}")
    if not isinstance(seed, Integral):
        raise InputError(f"seed should be a whole number, not {seed!r:.40}")

    with stoppable(), ProgressReporter(progress, line_seconds=1) as reporter:
        began = time.monotonic()
        problem = read_unchecked(model, sense, step)[0]
        reading_seconds = time.monotonic() - began

        from alf_ray._solver.anneal import load_kernel  # Numba is slow to import

        load_kernel()

        least_search_seconds = min(TUNING.least_search_seconds, seconds / 2)
        clock = _Clock(
            began=time.monotonic() - reading_seconds, limit=max(seconds, reading_seconds + least_search_seconds)
        )
        race = _Race(problem, seed=int(seed) % 2**64, clock=clock, reporter=reporter)
        try:
            race.run(address)
        except KeyboardInterrupt:
            absorb_interrupt()
            return race.answer(cut_short=True)
        return race.answer(cut_short=False)


@dataclass(frozen=True)
class _Clock:
    """A time limit."""

    began: float  # by `time.monotonic`
    limit: float  # in seconds

    def seconds_spent(self) -> float:
        return time.monotonic() - self.began

    def seconds_left(self) -> float:
        """Return the time that is left. It is negative once the limit has passed."""
        return self.limit - self.seconds_spent()


class _Improvement(NamedTuple):
    """A better solution's objective, in the model's own sense, and when it was found."""

    seconds: float
    objective: float


class _Race:
    """The anneals and HiGHS, side by side, until the time is up or there is a proof."""

    def __init__(self, problem: Problem, seed: int, clock: _Clock, reporter: ProgressReporter) -> None:
        self._problem = problem
        self._clock = clock
        self._reporter = reporter
        self._search = AnnealPlanner(problem, seed)
        self._improvements: list[_Improvement] = []
        self._solutions_from_highs: deque[np.ndarray] = deque()  # HiGHS's thread appends, and this one takes
        self._proof: Future[Proof | None] = Future()  # this one stays unfinished, and `run` replaces it

    def run(self, address: str | None) -> None:
        """Search on this machine's cores, or on the Ray cluster at the address."""
        from alf_ray._solver.anneal import anneal

        with ExitStack() as stack:
            proof_thread = stack.enter_context(abandonable_threads(1))
            on_solution = self._solutions_from_highs.append
            self._proof = proof_thread.submit(prove, self._problem, self._proof_seconds(), on_solution)

            # The first anneal runs here, so that there is an answer however slow a cluster is.
            seconds = max(self._clock.seconds_left(), TUNING.least_first_anneal_seconds)
            plan = self._search.plan()._replace(seconds=seconds)
            self._record_anneal(plan, anneal(self._problem, plan))

            if address:
                from alf_ray._ray.ray_pool import ray_pool

                self._search.lengthen(TUNING.first_cluster_work)
                pool = stack.enter_context(ray_pool(address, None))
            else:
                pool = stack.enter_context(thread_pool())
            self._keep_pool_busy(pool, shares_cores_with_highs=not address)

    def answer(self, cut_short: bool) -> SolveAnswer:
        """Return the best that has been found so far."""
        has_proof = self._has_valid_proof()
        proof = self._finished_proof()
        if has_proof and proof and proof.x is not None:
            self._solutions_from_highs.append(proof.x)
        self._record_solutions_from_highs()

        x = self._search.best_x
        grid_variables = variables_on_grid(self._problem)
        # That a grid holds no solution proves nothing about the model.
        only_grid_is_empty = x is None and bool(grid_variables)
        best = self._improvements[-1] if self._improvements else None
        solved = Solved(
            instance=self._problem.name,
            objective=best.objective if best else None,
            proved=has_proof and not only_grid_is_empty,
            seconds_to_best=best.seconds if best else None,
            solution=None if x is None else decode_solutions(self._problem, x, labelled=True)[0],
            trace=[(seconds, objective) for seconds, objective in self._improvements],
            seconds=round(self._clock.seconds_spent(), 3),
            violated=self._most_violated() if x is None else [],
            cut_short=cut_short,
        )
        failure = _failure_message(solved, has_proof, grid_variables) if x is None else ""
        return SolveAnswer(solved, on_grid=bool(grid_variables), failure=failure)

    def _proof_seconds(self) -> float:
        """Return the time that HiGHS gets."""
        has_products = self._problem.quadratic.nnz > 0 or len(product_links(self._problem)) > 0
        share = TUNING.proof_share if has_products else 1
        return share * self._clock.seconds_left()

    def _keep_pool_busy(self, pool: Pool, shares_cores_with_highs: bool) -> None:
        """Give each core one anneal after another, until the time is up or there is a proof."""
        encoding = encode(self._problem, *SolverAnneal.formulation)
        running = 0
        while not self._has_valid_proof():
            seconds_left = self._clock.seconds_left()
            grace_seconds = TUNING.grace_seconds if running else 0
            if seconds_left + grace_seconds <= 0:
                return

            cores = pool.cores
            if shares_cores_with_highs and not self._proof.done():
                cores -= 1
            cores = max(1, cores)
            while running < cores and seconds_left > 0:
                plan = self._search.plan(cores)._replace(seconds=seconds_left)
                pool.submit(plan, SolverAnneal(self._problem.digest, plan), encoding)
                running += 1

            for plan, [outcome] in pool.collect(TUNING.poll_seconds):
                running -= 1
                if isinstance(outcome, str):
                    warn(f"an anneal was lost: {outcome}")
                else:
                    self._record_anneal(plan, outcome)
            self._record_solutions_from_highs()
            self._report_progress(seconds_left)

    def _report_progress(self, seconds_left: float) -> None:
        objective = self._improvements[-1].objective if self._improvements else None
        share_spent = 1 - max(seconds_left, 0) / self._clock.limit
        self._reporter.show_best_objective(objective, share_spent)

    def _record_anneal(self, plan: AnnealPlan, outcome: AnnealOutcome) -> None:
        is_better = self._search.record(plan, outcome)
        if is_better:
            self._note_improvement(seconds_ago=outcome.seconds_since_best)

    def _record_solutions_from_highs(self) -> None:
        while self._solutions_from_highs:
            is_better = self._search.offer(self._solutions_from_highs.popleft())
            if is_better:
                self._note_improvement(seconds_ago=0.0)

    def _note_improvement(self, seconds_ago: float) -> None:
        """Add the search's best objective to the trace. Anneals overlap, but the trace never goes back in time."""
        previous_seconds = self._improvements[-1].seconds if self._improvements else 0.0
        seconds = max(self._clock.seconds_spent() - seconds_ago, previous_seconds)
        objective = objective_sign(self._problem) * self._search.best_objective + 0.0  # adding 0 turns −0 into 0
        self._improvements.append(_Improvement(round(seconds, 3), objective))

    def _finished_proof(self) -> Proof | None:
        """Return HiGHS's proof, or None if it is still at work, was stopped, or has found none."""
        if not self._proof.done() or self._proof.cancelled():
            return None
        if isinstance(self._proof.exception(), KeyboardInterrupt):
            return None
        return self._proof.result()

    def _has_valid_proof(self) -> bool:
        """Return whether HiGHS has a proof that stands. It works to tolerances, so a better solution refutes it."""
        proof = self._finished_proof()
        if proof is None:
            return False
        if proof.x is None:  # it claims that nothing is feasible
            return self._search.best_x is None
        objective = float(self._problem.objective(proof.x)[0])
        return objective_sign(self._problem) * objective <= self._search.best_objective + objective_rounding(
            self._problem, objective
        )

    def _most_violated(self) -> list[str]:
        """Return the names of the user's own constraints that the anneals violated most often."""
        counts = self._search.violation_counts[: own_constraint_count(self._problem)]
        worst = np.argsort(-counts, kind="stable")[:_NAMED_CONSTRAINTS]
        return [self._problem.constraints[index] for index in worst if counts[index]]


def _failure_message(solved: Solved, is_infeasible: bool, grid_variables: list[str]) -> str:
    """Return the message for a search without a solution. `is_infeasible` says that provably there is none."""
    if is_infeasible and grid_variables:
        return f"{solved.instance}: {no_solution_on_grid(grid_variables)}"
    verdict = "exists" if is_infeasible else f"was found in {solved.seconds:.1f} s"
    worst = f" Broken most often: {', '.join(solved.violated)}." if solved.violated else ""
    advice = "Check the constraints"
    if grid_variables:
        advice += ", try another --step"
    if not is_infeasible:
        advice += ", or allow more seconds"
    return f"{solved.instance}: no feasible solution {verdict}.{worst} {advice}."
