"""Gives a run its pool of workers. The pool starts when it is first needed."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

from alf_ray._config.profile import Profile, expand_placeholders
from alf_ray._driver.options import RunOptions
from alf_ray._driver.progress import ProgressReporter
from alf_ray._errors import InputError
from alf_ray._model.problem import Problem
from alf_ray._ray.pool import InProcessPool, Pool, thread_pool
from alf_ray._ray.ray_pool import ray_pool
from alf_ray._solver.optimum import Optimum, OptimumLimits, search_optimum
from alf_ray._store.manifest import PENDING_OPTIMUM


class LazyPool(ExitStack):
    """Starts the pool of workers on demand, and stops it when the `with` block ends."""

    def __init__(self, options: RunOptions, profile: Profile, reporter: ProgressReporter) -> None:
        super().__init__()
        self.workers = options.workers or profile.ray.workers  # the most cores to use, or None for all
        self._options = options
        self._configured_address = profile.ray.address
        self._reporter = reporter
        self._pool: Pool | None = None

    def stay_in_process(self) -> None:
        """Run all tasks in this process, one at a time. This is for a sampler object that only this process has."""
        if self._options.address not in (None, "local"):
            raise InputError("a sampler object cannot be sent to a cluster. Give its class, or a function in a module")
        self._options = replace(self._options, in_process=True, threads=False)

    def pool(self, threads_allowed: bool = False) -> Pool:
        """Return the pool, which the first call starts. `threads_allowed` says that the samplers can run in threads."""
        if self._pool is None:
            self._pool = self._start_pool(threads_allowed)
        return self._pool

    def search_optima(self, problems: Sequence[Problem], limits: OptimumLimits) -> list[Optimum]:
        """Search for each problem's f*, or leave them pending.

        Several searches become tasks, if the run uses Ray. One alone is faster here, where it has two threads.
        """
        if not problems:
            return []
        subject = problems[0].name if len(problems) == 1 else f"each of {len(problems):,} instances"
        self._reporter.say(f"Searching for the optimum of {subject}, to score against")
        if len(problems) > 1 and self._uses_ray():
            return [PENDING_OPTIMUM] * len(problems)
        optima = []
        for problem in problems:
            optima.append(search_optimum(problem, limits, self._reporter.show_best_objective))
            self._report_optima(len(optima), len(problems))
        return optima

    def _uses_ray(self) -> bool:
        return not (self._options.in_process or self._options.threads)

    def _start_pool(self, threads_allowed: bool) -> Pool:
        """Start Ray, a pool of threads, or neither, as the options say."""
        if self._uses_ray():
            self._reporter.show_stage("starting Ray")
            address = self._options.address or expand_placeholders(self._configured_address)
            return self.enter_context(ray_pool(address, self.workers))
        if self._options.threads and threads_allowed:
            return self.enter_context(thread_pool())
        return InProcessPool()

    def _report_optima(self, done: int, total: int) -> None:
        self._reporter.show_stage(f"Searching: {done:,}/{total:,} optima", done, total)
