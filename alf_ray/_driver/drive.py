"""An experiment from start to finish: anneal what is missing, show the results, and bring the views up to date."""

import shlex
from contextlib import ExitStack
from pathlib import Path

from alf_ray._analysis.report.files import REPORT_FILE
from alf_ray._analysis.results import Results
from alf_ray._analysis.summarising import current_outlook, is_experiment_finished
from alf_ray._analysis.summary import Outlook
from alf_ray._config.profile import expand_placeholders
from alf_ray._config.spec import ExperimentSpec
from alf_ray._driver import prepare
from alf_ray._driver.cores import LazyPool
from alf_ray._driver.course import Course
from alf_ray._driver.forecast import known_point_count
from alf_ray._driver.options import RunOptions
from alf_ray._driver.progress import ProgressReporter
from alf_ray._driver.publishing import Publisher
from alf_ray._driver.services import Services
from alf_ray._errors import InputError, RunError
from alf_ray._interrupts import Interrupted, stoppable
from alf_ray._samplers.point import Study
from alf_ray._store.manifest import read_manifest
from alf_ray._store.record_file import holds_results
from alf_ray._store.store import POINTS_FILE, Store, driver_lock
from alf_ray._strategies.custom.strategy import with_function_loaded
from alf_ray._text import plural
from alf_ray._tracking.handle import WriterHandle, synced_experiment_id


def run_job(job: prepare.ExperimentJob, options: RunOptions) -> Results:
    """Run a job into its folder, on top of what that holds. This is the driver's one way in for new work."""
    folder = job.folder
    profile = options.profile_of(folder)
    with (
        stoppable(),
        ProgressReporter(options.progress) as reporter,
        driver_lock(folder),
        LazyPool(options, profile, reporter) as cores,
    ):
        if not _are_samplers_serialisable(job.settings):
            cores.stay_in_process()
        if not holds_results(folder / POINTS_FILE):  # The job may have been changed to mend those failures.
            (folder / POINTS_FILE).unlink(missing_ok=True)
        store = prepare.plan_store(job, profile, cores.search_optima)
        prepare.save_manifest(store, instances=True)
        return _Run(store, options, cores, reporter, job.optimum_rules).carry_out()


def resume_experiment(folder: Path, options: RunOptions) -> Results:
    """Finish an experiment from its output folder alone."""
    read_manifest(folder)  # This refuses a wrong folder before anything is written to it.
    with stoppable(), ProgressReporter(options.progress) as reporter, driver_lock(folder):
        store = Store(folder)
        if not _are_samplers_serialisable(store.settings) and not is_experiment_finished(Results(store)):
            raise InputError(
                f"{folder}: its sampler was a Python object, which is not stored. Make the same call again."
            )
        store.manifest.profile = options.profile_of(folder)
        strategies = store.settings.strategies
        strategies.update({label: with_function_loaded(label, strategy) for label, strategy in strategies.items()})
        prepare.save_manifest(store, instances=False)
        cores = LazyPool(options, store.manifest.profile, reporter)
        return _Run(store, options, cores, reporter, prepare.OptimumRules()).carry_out()


def sync_views(folder: Path, options: RunOptions, need_optuna: bool = True) -> str:
    """Go over everything in MLflow and Optuna's storage. Return the id of MLflow's experiment."""
    read_manifest(folder)
    with stoppable(), ProgressReporter(options.progress) as reporter, driver_lock(folder):
        store = Store(folder)
        store.manifest.profile = options.profile_of(folder)
        if options.conf:
            prepare.save_manifest(store, instances=False)
        results = Results(store)
        outlooks = {name: current_outlook(results, name, wants_summary=True) for name in store.instances}
        with WriterHandle(results, outlooks, reporter.warn) as writer:
            publisher = Publisher(results, writer, reporter, has_report=True)
            publisher.write_files()
            synced = publisher.wait_for_writer()
    if (synced.errors and need_optuna) or synced.experiment_id is None:
        raise RunError(_describe_view_errors(synced.errors))
    if synced.errors:
        ProgressReporter().warn(f"Warning: {_describe_view_errors(synced.errors)}")
    return synced.experiment_id


class _Run:
    """One run of the driver on an open store."""

    def __init__(
        self,
        store: Store,
        options: RunOptions,
        cores: LazyPool,
        reporter: ProgressReporter,
        optimum_rules: prepare.OptimumRules,
    ) -> None:
        self._store = store
        self._options = options
        self._cores = cores
        self._reporter = reporter
        self._optimum_rules = optimum_rules
        self._usage = options.usage
        self._wants_summaries = options.views or options.show is not None
        self._views_warned_of: set[str] = set()

    def carry_out(self) -> Results:
        """Do all that is left. An interruption or an error says how to go on."""
        profile = self._store.manifest.profile
        for url in profile.addresses():  # A missing variable is an error now, and not a warning later.
            expand_placeholders(url)
        how_to_go_on = f"To go on:\n  {self._command_to_go_on()}" if self._options.keeps_folder else ""
        advice = f"Interrupted. Finished points are kept. {how_to_go_on}" if how_to_go_on else ""
        try:
            with stoppable(advice), ExitStack() as stack:
                return self._anneal_and_publish(stack)
        except SystemExit:  # Ray turns SIGTERM into this while it starts.
            raise Interrupted(advice) from None
        except (RunError, OSError) as error:
            raise RunError(f"{profile.without_passwords(str(error))}\n{how_to_go_on}".strip()) from None

    def _command_to_go_on(self) -> str:
        if not self._options.resumable or not _are_samplers_serialisable(self._store.settings):
            return "run the same command again"
        command = ["alf-ray", "resume", str(self._store.folder)]
        if self._options.address:
            command += ["--address", self._options.address]
        return shlex.join(command)

    def _anneal_and_publish(self, stack: ExitStack) -> Results:
        store = self._store
        file = store.log.file
        if file.torn_bytes:
            self._reporter.warn(f"{file.path} ends in {file.torn_bytes:,} unreadable bytes; what they held is redone.")
            file.append(b"")
        results = Results(store)
        outlooks = {name: current_outlook(results, name, self._wants_summaries) for name in store.instances}
        is_finished = all(outlook.is_finished for outlook in outlooks.values())
        needs_views = self._options.views and not (is_finished and self._are_views_current())
        if is_finished:
            self._reporter.say(f"Nothing to anneal: every point is in {store.folder}.")
        else:
            prepare.save_manifest(store, instances=False, grows=True)

        publisher = None
        if needs_views:
            writer = stack.enter_context(WriterHandle(results, outlooks, self._reporter.warn, self._warn_of_views))
            publisher = Publisher(results, writer, self._reporter, self._options.report)
        with self._cores:
            if is_finished:
                self._show(results)
            else:
                self._anneal(results, outlooks, publisher)
        if publisher:
            publisher.write_files()
            self._usage.note_report()
            self._warn_of_views(publisher.wait_for_writer().errors)
            self._usage.note_writer()
        return results

    def _are_views_current(self) -> bool:
        lacks_report = self._options.report and not (self._store.folder / REPORT_FILE).exists()
        return not lacks_report and synced_experiment_id(self._store, self._store.manifest.profile) is not None

    def _anneal(self, results: Results, outlooks: dict[str, Outlook], publisher: Publisher | None) -> None:
        """Run the tasks. The results are shown as soon as the last instance is reviewed."""
        store = self._store
        searches = {study: points for outlook in outlooks.values() for study, points in outlook.searches}
        stored_points = sum(outlook.point_count for outlook in outlooks.values())
        self._reporter.say(_announcement(store, searches, stored_points))
        pool = self._cores.pool(all(sampler.runs_in_threads() for sampler in store.settings.samplers()))
        services = Services(results, searches, pool, self._cores.workers, self._reporter, self._usage)
        scheduler = services.scheduler
        self._usage.note_start()

        def publish(name: str) -> None:
            if publisher:
                publisher.enqueue(services, name)

        course = Course(services, outlooks, self._optimum_rules, self._wants_summaries, on_reviewed=publish)
        course.begin()
        for name in store.instances:
            if not course.is_unfinished(name):
                publish(name)
        while not course.is_over:
            task_count = scheduler.turn()
            course.save_optima(self._usage.clock())
            self._usage.note_turn(scheduler.cores, task_count)
            self._reporter.show_forecast(stored_points, services.forecast, pool.cores)

        store.log.file.append(b"")  # This flushes it to disk.
        store.log.file.keep_index()
        course.end()
        results.update()
        self._warn_of_new_engines(before=outlooks, after=course.outlooks)
        self._show(results)
        if publisher:
            publisher.enqueue_overview(services)
        self._reporter.show_stage("making the tables and figures")
        while scheduler.is_busy:
            scheduler.turn()

    def _show(self, results: Results) -> None:
        if self._options.show:
            with self._reporter.paused():
                self._options.show(results)

    def _warn_of_new_engines(self, before: dict[str, Outlook], after: dict[str, Outlook]) -> None:
        engines_before = {engine for outlook in before.values() for engine in outlook.engines}
        engines_after = {engine for outlook in after.values() for engine in outlook.engines}
        if engines_before and engines_after != engines_before:
            names = " and ".join(sorted(engines_after))
            self._reporter.warn(
                f"Warning: this experiment now holds points from {names}. The `engine` column tells them apart."
            )

    def _warn_of_views(self, errors: dict[str, str]) -> None:
        """Warn once of each view that cannot be written."""
        new_errors = {view: error for view, error in errors.items() if view not in self._views_warned_of}
        if new_errors:
            self._views_warned_of.update(new_errors)
            command = shlex.join(["alf-ray", "sync", str(self._store.folder)])
            cause = _describe_view_errors(new_errors)
            self._reporter.warn(f"Warning: {cause} The results are safe; run `{command}` later.")


def _announcement(store: Store, searches: dict[Study, int], stored_points: int) -> str:
    """Return the first line of a run. It counts the points only if their number is certain."""
    text = f"{store.settings.name}: "
    if stored_points:
        text += f"{plural(stored_points, 'point')} stored, "
    if not searches:
        return text + "only fresh reads to make"
    text += f"{len(searches):,} {'study' if len(searches) == 1 else 'studies'} to run"
    counts = [known_point_count(store, study) for study in searches]
    if None not in counts:
        text += f", of {plural(sum(filter(None, counts)), 'point')}"
    return text


def _are_samplers_serialisable(settings: ExperimentSpec) -> bool:
    return all(sampler.is_serialisable() for sampler in settings.samplers())


def _describe_view_errors(errors: dict[str, str]) -> str:
    return " ".join(f"{view} could not be brought up to date ({error})." for view, error in errors.items())
