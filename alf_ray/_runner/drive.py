"""A sweep from start to finish: anneal what is missing, write the report, bring the views level."""

import os
import shlex
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from alf_ray._cluster.pool import InProcess, Pool, ray_pool
from alf_ray._errors import InputError, RunError
from alf_ray._report.files import REPORT
from alf_ray._results.results import Results
from alf_ray._runner import prepare
from alf_ray._runner.dispatch import Dispatcher, Single
from alf_ray._runner.estimate import Estimate, estimate
from alf_ray._runner.progress import Reporter
from alf_ray._runner.views import Synced, Views, level_experiment
from alf_ray._store.manifest import read_manifest
from alf_ray._store.store import Store, driving
from alf_ray._sweep.profile import Profile, expand, load_profile
from alf_ray._sweep.spec import load_sweep
from alf_ray._text import slug

PathLike = str | os.PathLike


@dataclass(frozen=True)
class Options:
    conf: PathLike | None = None
    address: str | None = None
    workers: int | None = None
    progress: bool = True
    in_process: bool = False  # no Ray
    views: bool = True  # with the report

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"workers should be 1 or more, not {self.workers}")

    def profile(self, otherwise: Profile) -> Profile:
        return load_profile(self.conf) if self.conf else otherwise


class Interrupted(KeyboardInterrupt):
    """Its message says how to go on."""


def run_sweep(source: Any, out: PathLike | None, overrides: Mapping[str, Any] | None, options: Options) -> Results:
    with stoppable(), Reporter(options.progress) as reporter:
        sweep, document, base = load_sweep(source, overrides)
        folder, profile = _folder(out, sweep.name), options.profile(Profile())
        loaded = prepare.read_instances(sweep, document, base, prepare.existing(folder))
        with driving(folder):
            store = prepare.plan(folder, sweep, loaded, profile, reporter.say)
            prepare.save(store, instances=True)
            return _drive(store, options, reporter)


def dry_run(source: Any, out: PathLike | None, overrides: Mapping[str, Any] | None, options: Options) -> Estimate:
    sweep, document, base = load_sweep(source, overrides)
    folder, profile = _folder(out, sweep.name), options.profile(Profile())
    loaded = prepare.read_instances(sweep, document, base, prepare.existing(folder))
    store = prepare.plan(folder, sweep, loaded, profile, print, dry=True)
    return estimate(store, options.workers or profile.ray.workers)


def resume_sweep(folder: Path, options: Options) -> Results:
    read_manifest(folder)  # refuse a wrong folder before anything is written to it
    with stoppable(), Reporter(options.progress) as reporter, driving(folder):
        store = Store(folder)
        store.manifest.profile = options.profile(store.manifest.profile)
        for url in store.manifest.profile.addresses():
            expand(url)
        prepare.save(store, instances=False)
        return _drive(store, options, reporter)


def sync_views(folder: Path, options: Options) -> str:
    """Go over everything in MLflow and Optuna's storage. Returns the experiment's id."""
    read_manifest(folder)
    with stoppable(), Reporter(options.progress) as reporter, driving(folder):
        store = Store(folder)
        profile = options.profile(store.manifest.profile)
        with Views(store, profile) as views:
            synced = _publish(Results(store), views, reporter)
    if synced.errors or synced.experiment is None:
        raise RunError(_behind(synced))
    return synced.experiment


def _folder(out: PathLike | None, name: str) -> Path:
    return Path(out).expanduser() if out else Path("results", slug(name))


def _drive(store: Store, options: Options, reporter: Reporter) -> Results:
    folder, profile = shlex.quote(str(store.folder)), store.manifest.profile
    again = f"alf-ray resume {folder}" + (f" --address {shlex.quote(options.address)}" if options.address else "")
    try:
        if store.log.torn:
            reporter.warn(f"The last record of {store.log.path} was cut short; its point is computed again.")
            store.log.append([])
        results = Results(store)
        unfinished = not all(map(results.complete, results.studies))
        stale = unfinished or not level_experiment(store, profile) or not (store.folder / REPORT).exists()
        if not unfinished:
            reporter.say(f"Nothing to anneal: every point is in {store.folder}.")
        with ExitStack() as stack:
            views = stack.enter_context(Views(store, profile)) if options.views and stale else None
            if unfinished:
                _anneal(results, options, reporter)
            if views and (synced := _publish(results, views, reporter)).errors:
                reporter.warn(f"Warning: {_behind(synced)} The results are safe; run `alf-ray sync {folder}` later.")
    except (KeyboardInterrupt, SystemExit):  # Ray turns SIGTERM into SystemExit while it starts
        raise Interrupted(f"Interrupted. Finished points are kept. To go on:\n  {again}") from None
    except (RunError, OSError) as error:
        raise RunError(f"{profile.scrub(str(error))}\nTo go on:\n  {again}") from None
    return results


def failures(results: Results) -> str | None:
    """A message about the points that are still due and that failed, if any."""
    due = [e for e in results.store.log.failures.values() if not results.complete(e.request.study)]
    if not due:
        return None
    folder = shlex.quote(str(results.store.folder))
    return (
        f"{len(due)} point{'s' * (len(due) != 1)} failed, the first with: {due[0].error}\n"
        f"`alf-ray export {folder} --table failures` lists them, and `alf-ray resume {folder}` tries them again."
    )


def _anneal(results: Results, options: Options, reporter: Reporter) -> None:
    store, ray = results.store, results.store.manifest.profile.ray
    workers, engines = options.workers or ray.workers, set(store.log.engines)
    studies = [study for study in results.studies if store.active(study)]
    stored = sum(len(store.log.entries(study)) for study in studies)
    searches = [store.search(study) for study in studies]
    missing = sum(search.remaining for search in searches)
    reporter.say(
        f"{store.settings.name}: up to {missing:,} points to anneal" + (f", {stored:,} stored" if stored else "")
    )
    with ExitStack() as stack:
        pool: Pool = InProcess()
        if not options.in_process:
            reporter.stage("starting Ray")
            pool = stack.enter_context(ray_pool(options.address or expand(ray.address), workers))
            stack.enter_context(stoppable())  # Ray has put in its own SIGTERM handler
        dispatcher = Dispatcher(store, pool, workers, partial(reporter.points, stored))
        dispatcher.run(searches)
        # Only now: a recommendation depends on f*, which any study of the instance may have beaten.
        results.update()
        due = [results.fresh_request(s) for s in studies if not results.remaining(s) and results.awaits_fresh(s)]
        dispatcher.run(Single(request) for request in due if request)
        store.log.append([])
    results.update()
    if engines and store.log.engines != engines:
        names = " and ".join(sorted(store.log.engines))
        reporter.warn(f"Warning: this sweep now holds points from {names}. The `engine` column tells them apart.")


def _publish(results: Results, views: Views, reporter: Reporter) -> Synced:
    from alf_ray._report.page import write_report

    reporter.stage("writing the report")
    write_report(results)
    return views.finish(lambda behind: reporter.stage(f"MLflow: {behind:,} points to go"))


def _behind(synced: Synced) -> str:
    return " ".join(f"{view} could not be brought up to date ({error})." for view, error in synced.errors.items())


@contextmanager
def stoppable() -> Iterator[None]:
    """Make SIGTERM stop the sweep as Ctrl-C does."""
    before = {}
    if threading.current_thread() is threading.main_thread():
        before = {
            number: signal.signal(number, signal.default_int_handler) for number in (signal.SIGINT, signal.SIGTERM)
        }
    try:
        yield
    finally:
        for number, handler in before.items():
            with suppress(TypeError):  # a handler that was not set from Python cannot be put back
                signal.signal(number, handler)
