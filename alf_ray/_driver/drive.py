"""An experiment from start to finish: anneal what is missing, write the report, bring the views level."""

import importlib
import shlex
from contextlib import ExitStack
from pathlib import Path

from alf_ray._analysis import fresh_reads
from alf_ray._analysis.progress import resume_search
from alf_ray._analysis.report.files import REPORT_FILE, figure_files
from alf_ray._analysis.results import Results
from alf_ray._config.profile import expand_placeholders
from alf_ray._config.spec import ExperimentSpec
from alf_ray._driver import prepare
from alf_ray._driver.agenda import Single
from alf_ray._driver.cores import LazyPool
from alf_ray._driver.held_out import conclude_held_out
from alf_ray._driver.options import RunOptions
from alf_ray._driver.progress import ProgressReporter
from alf_ray._errors import InputError, RunError
from alf_ray._interrupts import Interrupted, stoppable
from alf_ray._samplers.point import Study
from alf_ray._store.log import holds_results
from alf_ray._store.manifest import read_manifest
from alf_ray._store.store import POINTS_FILE, Store, driver_lock
from alf_ray._strategies.custom.strategy import with_function_loaded
from alf_ray._text import warn
from alf_ray._tracking.handle import SyncResult, WriterHandle, synced_experiment_id


def run_job(job: prepare.ExperimentJob, options: RunOptions) -> Results:
    """The driver's one way in for new work."""
    folder, profile = job.folder, options.profile_of(job.folder)
    with (
        stoppable(),
        ProgressReporter(options.progress) as reporter,
        driver_lock(folder),
        LazyPool(options, profile, reporter) as cores,
    ):
        if not _travels(job.settings):
            cores.stay_in_process()
        if not holds_results(folder / POINTS_FILE):  # the job may have changed, to mend those failures
            (folder / POINTS_FILE).unlink(missing_ok=True)
        store = prepare.plan_store(job, profile, cores.search_optima)
        prepare.save_manifest(store, instances=True)
        return _drive(store, options, cores, reporter)


def resume_experiment(folder: Path, options: RunOptions) -> Results:
    read_manifest(folder)  # refuse a wrong folder before anything is written to it
    with stoppable(), ProgressReporter(options.progress) as reporter, driver_lock(folder):
        store = Store(folder)
        if not _travels(store.settings) and not fresh_reads.is_experiment_finished(Results(store)):
            raise InputError(
                f"{folder}: its sampler was a Python object, which is not stored. Make the same call again."
            )
        store.manifest.profile = options.profile_of(folder)
        store.settings.strategies.update(
            {label: with_function_loaded(label, one) for label, one in store.settings.strategies.items()}
        )
        prepare.save_manifest(store, instances=False)
        return _drive(store, options, LazyPool(options, store.manifest.profile, reporter), reporter)


def sync_views(folder: Path, options: RunOptions, need_optuna: bool = True) -> str:
    """Go over everything in MLflow and Optuna's storage. Returns the experiment's id."""
    read_manifest(folder)
    with stoppable(), ProgressReporter(options.progress) as reporter, driver_lock(folder):
        store = Store(folder)
        store.manifest.profile = options.profile_of(folder)
        if options.conf:
            prepare.save_manifest(store, instances=False)
        with WriterHandle(results := Results(store), reporter.warn) as views:
            synced = _publish(results, views, reporter, report=True)
    if (synced.errors and need_optuna) or synced.experiment_id is None:
        raise RunError(_behind(synced.errors))
    if synced.errors:
        ProgressReporter().warn(f"Warning: {_behind(synced.errors)}")
    return synced.experiment_id


def _travels(settings: ExperimentSpec) -> bool:
    return all(sampler.is_serialisable() for sampler in settings.samplers())


def _drive(store: Store, options: RunOptions, cores: LazyPool, reporter: ProgressReporter) -> Results:
    folder, profile = shlex.quote(str(store.folder)), store.manifest.profile
    again = f"alf-ray resume {folder}" + (f" --address {shlex.quote(options.address)}" if options.address else "")
    again = again if options.resumable and _travels(store.settings) else "run the same command again"
    warned: set[str] = set()

    def warn_of(errors: dict[str, str]) -> None:
        if new := {view: error for view, error in errors.items() if view not in warned}:
            warned.update(new)
            reporter.warn(f"Warning: {_behind(new)} The results are safe; run `alf-ray sync {folder}` later.")

    for url in profile.addresses():  # a missing variable is an error now, not a warning later
        expand_placeholders(url)
    advice = f"Interrupted. Finished points are kept. To go on:\n  {again}" if options.keeps_folder else ""
    try:
        with stoppable(advice), ExitStack() as stack:
            if store.log.torn_bytes:
                torn = f"{store.log.path} ends in {store.log.torn_bytes:,} unreadable bytes; what they held is redone."
                reporter.warn(torn)
                store.log.append([])
            results = Results(store)
            unfinished = not fresh_reads.is_experiment_finished(results)
            drawn = (store.folder / REPORT_FILE).exists()
            stale = unfinished or not synced_experiment_id(store, profile) or (options.report and not drawn)
            if unfinished:
                prepare.save_manifest(store, instances=False, grows=True)
            else:
                reporter.say(f"Nothing to anneal: every point is in {store.folder}.")
            views = (
                stack.enter_context(WriterHandle(results, reporter.warn, warn_of)) if options.views and stale else None
            )
            with cores:
                if unfinished:
                    later = ["scipy.special", "alf_ray._analysis.tables"]
                    if options.report:
                        later.append("alf_ray._analysis.report.page")
                    _anneal(results, cores, reporter, later if views else [])
            if options.show:
                with reporter.paused():
                    options.show(results)
            if views:
                warn_of(_publish(results, views, reporter, options.report).errors)
    except SystemExit:  # Ray turns SIGTERM into this while it starts
        raise Interrupted(advice) from None
    except (RunError, OSError) as error:
        raise RunError(
            profile.without_passwords(str(error)) + f"\nTo go on:\n  {again}" * options.keeps_folder
        ) from None
    return results


def failures(results: Results) -> str | None:
    """A message about the points that are still due and that failed, if any."""
    if not results.store.log.failures or fresh_reads.is_experiment_finished(results):
        return None
    due = [
        e
        for e in results.store.log.failures.values()
        if e.request.fresh or not fresh_reads.is_study_complete(results, e.request.study)
    ]
    if not due:
        return None
    folder, first = shlex.quote(str(results.store.folder)), due[0].request
    what = f"{len(due)} point{'s' * (len(due) != 1)} failed, the first with"
    if not first.reads:  # the strategy itself, which asked for no point
        what = f"the strategy {first.study.strategy} failed on {first.study.instance}"
    return (
        f"{what}: {due[0].error}\n"
        f"`alf-ray export {folder} --table failures` lists them, and `alf-ray resume {folder}` tries them again."
    )


def _is_held_out(store: Store, study: Study) -> bool:
    return store.instances[study.instance].held_out


def _needs_search(results: Results, study: Study) -> bool:
    """Return whether the study has points to anneal, or a conclusion to draw."""
    store = results.store
    if store.conclusion(study) or _is_held_out(store, study):
        return False
    return results.remaining_points(study) > 0 or store.strategy(study).most_steps() > 1


def _anneal(results: Results, cores: LazyPool, reporter: ProgressReporter, modules: list[str]) -> None:
    """`modules` are imported meanwhile."""
    from alf_ray._driver.conclude import conclude
    from alf_ray._driver.dispatch import Dispatcher

    store, engines = results.store, set(results.store.log.engines)
    studies = [study for study in results.studies if store.is_active(study)]
    stored = sum(len(store.log.entries(study)) for study in studies)
    searches = [resume_search(store, study) for study in studies if _needs_search(results, study)]
    for search in searches:
        conclude(store, search)  # if the last run ended between its last point and its conclusion
        if search.outdated and search.remaining:
            reporter.warn(
                f"{search.study.strategy} on {search.study.instance} was begun with another version of its method. "
                f"Its {search.outdated:,} points are kept, and count in its cost, but the search starts again."
            )
    missing = int(sum(min(search.remaining, store.context(search.study).budget.points) for search in searches))
    points = f"{missing:,}{' more' * bool(stored)} point{'s' * (missing != 1)}"
    reporter.say(f"{store.settings.name}: " + f"{stored:,} stored, " * bool(stored) + f"up to {points} to anneal")
    pool = cores.pool(all(sampler.runs_in_threads() for sampler in store.settings.samplers()))

    def progress(done: int, remaining: int, cpus: int) -> None:
        reporter.show_points(stored, done, max(0, min(remaining, missing - done)), cpus)
        while modules:  # now that the workers have work: after the last read, all cores would wait for these
            importlib.import_module(modules.pop())

    dispatcher = Dispatcher(store, pool, cores.workers, progress)
    dispatcher.run(searches)
    for search in searches:
        conclude(store, search)
    if diverged := [search for search in searches if search.diverged is not None]:
        study, more = diverged[0].study, f", as in {len(diverged) - 1:,} more studies" * (len(diverged) > 1)
        warn(
            f"{study.strategy} on {study.instance} asked for another setting at step {diverged[0].diverged} than the "
            f"stored one{more}. It has been edited, or is not deterministic: take random numbers from `study.rng`. "
            "The stored points are kept, and it was given those."
        )
    # Only now: a recommendation depends on f*, which any study of the instance may have beaten.
    results.update()
    conclude_held_out(results, [study for study in studies if _is_held_out(store, study)])
    tried: set[tuple] = set()
    while due := [
        request for request in fresh_reads.due_requests(results) if (request.study, request.trial_name) not in tried
    ]:
        tried.update((request.study, request.trial_name) for request in due)
        dispatcher.run(map(Single, due))
        results.update()
    store.log.append([])
    if engines and store.log.engines != engines:
        names = " and ".join(sorted(store.log.engines))
        reporter.warn(f"Warning: this experiment now holds points from {names}. The `engine` column tells them apart.")


def _publish(results: Results, views: WriterHandle, reporter: ProgressReporter, report: bool) -> SyncResult:
    reporter.show_stage("writing the summaries for MLflow")
    views.conclude()
    if report:
        from alf_ray._analysis.report.page import write_report

        reporter.show_stage("writing the report")
        write_report(results, progress=lambda done: reporter.show_stage(f"writing the report: figure {done:,}"))
    else:  # an earlier one would now be wrong
        (results.store.folder / REPORT_FILE).unlink(missing_ok=True)
        for path in (
            path for name in [None, *results.store.instances] for path in figure_files(results.store.folder, name)
        ):
            path.unlink()
    return views.finish(
        lambda behind: reporter.show_stage(f"MLflow: {behind:,} points to go" if behind else "writing to MLflow")
    )


def _behind(errors: dict[str, str]) -> str:
    return " ".join(f"{view} could not be brought up to date ({error})." for view, error in errors.items())
