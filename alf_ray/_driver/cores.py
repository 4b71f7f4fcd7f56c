"""The pool that a run works on. It starts when it is first needed, which may be for the searches for f*."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

from alf_ray._config.profile import Profile, expand
from alf_ray._driver.dispatch import flight_limit
from alf_ray._driver.options import Options
from alf_ray._driver.progress import Reporter
from alf_ray._errors import InputError
from alf_ray._model.problem import Problem
from alf_ray._qubo.encoding import encode
from alf_ray._ray.pool import InProcess, Pool, thread_pool
from alf_ray._ray.ray_pool import ray_pool
from alf_ray._ray.task import OptimumSearch
from alf_ray._solver.optimum import Limits, Optimum, search_optimum


class Cores(ExitStack):
    def __init__(self, options: Options, profile: Profile, reporter: Reporter) -> None:
        super().__init__()
        self._options, self._address, self._reporter = options, profile.ray.address, reporter
        self.workers = options.workers or profile.ray.workers
        self._pool: Pool | None = None

    def keep_here(self) -> None:
        """For a sampler that only this process has."""
        if self._options.address not in (None, "local"):
            raise InputError("a sampler object cannot be sent to a cluster. Give its class, or a function in a module")
        self._options = replace(self._options, in_process=True, threads=False)

    def pool(self, threads_allowed: bool = False) -> Pool:
        options = self._options
        if self._pool is None and (options.in_process or options.threads):
            self._pool = self.enter_context(thread_pool()) if options.threads and threads_allowed else InProcess()
        if self._pool is None:
            self._reporter.stage("starting Ray")
            self._pool = self.enter_context(ray_pool(options.address or expand(self._address), self.workers))
        return self._pool

    def optima(self, problems: Sequence[Problem], limits: Limits) -> list[Optimum]:
        """As tasks, if there are several and Ray. One search alone is faster here, where it has two threads."""
        if problems:
            which = problems[0].name if len(problems) == 1 else f"each of {len(problems):,} instances"
            self._reporter.say(f"Searching for the optimum of {which}, to score against")
        found: dict[int, Optimum] = {}
        as_tasks = len(problems) > 1 and not (self._options.in_process or self._options.threads)
        sent = 0
        while len(found) < len(problems):
            if not as_tasks:
                found[len(found)] = search_optimum(problems[len(found)], limits, self._reporter.best)
            else:
                pool = self.pool()
                pool.want(len(problems) - len(found))
                while sent < min(len(problems), len(found) + flight_limit(pool, self.workers)):
                    search = OptimumSearch(problems[sent].digest, limits)
                    pool.submit(sent, search, encode(problems[sent], *search.formulation))
                    sent += 1
                for index, [outcome] in pool.collect(0.25):
                    # After a failure the search runs here, where its error can be told properly.
                    found[index] = outcome if isinstance(outcome, Optimum) else search_optimum(problems[index], limits)
            self._reporter.stage(f"Searching: {len(found):,}/{len(problems):,} optima", len(found), len(problems))
        return [found[index] for index in range(len(problems))]
