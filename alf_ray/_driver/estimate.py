"""Counts the points that an experiment still needs, and estimates how long the run will take, for `--dry-run`.

The annealing and the searches for f* are timed on a few instances. The rest of a run is plain Python, whose costs are
taken from profiles and scaled by this machine's speed. A sampler that may cost money is never called, so for such an
experiment the estimate is the number of calls.
"""

import itertools
import math
import time
from dataclasses import dataclass, replace
from statistics import fmean, median
from typing import NamedTuple, TypeVar

from alf_ray._analysis.progress import study_progress
from alf_ray._analysis.report.files import MAX_DRAWN_INSTANCES
from alf_ray._driver.placement import USUAL_TRAJECTORY_STEPS, weighted_terms
from alf_ray._driver.pruning_estimate import PruningEstimate, estimate_pruning, rungs_to_come
from alf_ray._model.problem import Problem
from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.setting import Setting
from alf_ray._ray.pool import local_cores
from alf_ray._samplers import Sampler
from alf_ray._samplers.point import Study
from alf_ray._samplers.point_spec import PointSpec, as_spec
from alf_ray._solver import best_found
from alf_ray._solver.optimum import Optimum, OptimumLimits
from alf_ray._solver.proofs import PROOF_SECONDS, is_worth_proving, prove
from alf_ray._store.manifest import PENDING_OPTIMUM
from alf_ray._store.store import Store
from alf_ray._strategies.picks import is_adaptive, most_trials
from alf_ray._strategies.pruners import has_rungs_of_reads, mean_share_of_cost
from alf_ray._strategies.space import OPTION_PREFIX, options_of, values_of_axis
from alf_ray._strategies.strategy import Strategy, axis_combinations

_Item = TypeVar("_Item")

_TIMED_INSTANCES = 4  # the others are taken to be like these, for their size
_WORK_UNIT_SECONDS = 1.5e-9  # of one unit of work in the search for f*
_TRIAL_PROOF_SECONDS = 2.0  # a proof that is not over by then is taken to fail

# The costs of the rest of a run, from profiles of whole runs. They are CPU seconds on a machine that takes
# `_REFERENCE_LOOP_SECONDS` for the loop in `_slowness`.
_REFERENCE_LOOP_SECONDS = 0.05
_START_SECONDS = 8.0  # of starting the run, in all its processes
_WORKER_START_SECONDS = 1.0  # and of each worker
_SERIAL_START_SECONDS = 3.0  # the part of the start that more cores do not shorten
_POINT_SECONDS = 0.001  # of setting up, scoring and summing up each point
_PLANNED_POINT_SECONDS = 0.003  # and of each one that an optimizer or `fit` has to choose
_LOGGED_POINT_SECONDS = 0.001  # the writer's, for each point
_SERVED_POINT_SECONDS = 0.02  # the same, if each point goes to a tracking server
_STUDY_SUMMARY_SECONDS = 0.005
_INSTANCE_SUMMARY_SECONDS = 0.02
_FIGURE_SECONDS = 0.5
_FIGURES_BESIDE_MAPS = 2  # of each instance: its traces, and its result against cost


@dataclass(frozen=True)
class RunEstimate:
    """What is left to do in an experiment, and what it will take."""

    stored: int  # points
    missing: int
    exact: bool  # whether just so many are missing. Otherwise a budget or a search that stops early may need fewer
    cores: int
    cpu_seconds: float | None = None  # of annealing. Both times are None if a sampler may cost money
    seconds: float | None = None  # of the whole run, on the clock
    calls: int | None = None  # the most calls of samplers that may cost money
    pruning: tuple[PruningEstimate, ...] = ()  # for each strategy that has a pruner


@dataclass
class _Workload:
    """The work that is left, summed over studies."""

    cpu_seconds: float = 0.0
    longest_trial_seconds: float = 0.0  # a trial's generations follow one another, however many cores there are
    points: float = 0.0
    python_seconds: float = 0.0  # of planning and scoring, on the reference machine
    driver_seconds: float = 0.0  # the part of that which only the driver can do


class _Opening(NamedTuple):
    """The first generation of a trial, which is taken to be like the later ones."""

    points: int
    sweeps: float  # of a read, on average


def placeholder_optima(problems: list[Problem], limits: OptimumLimits) -> list[Optimum]:
    """Stand in for the searches for f*. The estimate knows these optima by their source, and counts their time."""
    return [PENDING_OPTIMUM] * len(problems)


def estimate_run(store: Store, workers: int | None, report: bool) -> RunEstimate:
    """Estimate what it takes to finish the store on so many cores, with or without the report."""
    cores = workers or local_cores()
    studies = [study for study in store.studies() if store.is_active(study)]
    missing = _missing_points(store, studies)
    counts = RunEstimate(
        stored=sum(len(store.log.entries(study)) for study in studies),
        missing=sum(missing.values()),
        exact=not store.settings.budget and all(store.strategy(study).most_steps() == 1 for study in missing),
        cores=cores,
        pruning=estimate_pruning(store, missing),
    )
    if not all(sampler.is_free for sampler in store.settings.samplers()):
        return replace(counts, calls=_most_calls(store, missing))
    if not counts.missing:
        return replace(counts, cpu_seconds=0.0, seconds=0.0)

    encodings = {study.instance: store.encoding(study) for study in missing}
    workload = _workload(store, missing, _seconds_per_sweep(store, encodings))
    without_optimum = [store.problem(name) for name in encodings if not store.instances[name].has_optimum]
    optima_seconds = _optima_seconds(without_optimum, cores)
    slowness = _slowness()
    search_seconds = _search_seconds(store, workload, cores, slowness)
    closing_seconds = slowness * _closing_seconds(store, len(studies), cores, report)
    return replace(counts, cpu_seconds=workload.cpu_seconds, seconds=optima_seconds + search_seconds + closing_seconds)


# Counts


def _missing_points(store: Store, studies: list[Study]) -> dict[Study, int]:
    """Return for each unfinished study an upper bound on the points that its search still needs.

    A budget of sweeps is left out here, since a point's cost may be the strategy's to choose.
    """
    missing = {}
    for study in studies:
        remaining = study_progress(store, study).remaining
        if not remaining:
            continue
        if store.instances[study.instance].held_out:
            missing[study] = 0  # it has no search, but will need its fresh reads
        else:
            missing[study] = int(min(remaining, store.context(study).budget.points))
    return missing


def _most_calls(store: Store, missing: dict[Study, int]) -> int:
    """Return an upper bound on the calls of samplers that may cost money, fresh and final reads included."""
    calls = 0
    final_calls: dict[str, int] = {}  # by instance: of one final measurement, on its costliest sampler
    for study, points in missing.items():
        strategy = store.strategy(study)
        sampler = store.sampler(study)
        if sampler.is_free:
            continue
        fresh_calls = _calls_per_point(strategy, sampler, store.settings.fresh_reads_of(strategy))
        if call_limit := strategy.most_calls():  # which includes its fresh reads
            calls += call_limit
        else:
            for rung in rungs_to_come(store, study, points):
                calls += rung.points * _calls_per_point(strategy, sampler, rung.new_reads)
            calls += fresh_calls
        final_calls[study.instance] = max(fresh_calls, final_calls.get(study.instance, 0))
    return calls + 2 * sum(final_calls.values())  # each instance's best setting, and its best penalty


def _calls_per_point(strategy: Strategy, sampler: Sampler, reads: int) -> int:
    """Return the most calls that so many reads take. An option such as `annealing_time` can make a call hold fewer."""
    if not reads:
        return 0
    option_axes = {
        key: values_of_axis(values) for key, values in strategy.axes().items() if key.startswith(OPTION_PREFIX)
    }
    calls = []
    for values in itertools.product(*option_axes.values()):
        params = dict(zip(option_axes, values, strict=True))
        calls.append(sampler.calls(reads, options_of(params)))
    return max(calls)


# The annealing


def _seconds_per_sweep(store: Store, encodings: dict[str, Encoding]) -> dict[str, float]:
    """Return by instance how long one sweep of one read takes. A few are timed, and the others follow by size."""
    sampler = store.settings.samplers()[0]
    timed = {name: sampler.seconds_per_sweep(encodings[name]) for name in _even_sample(list(encodings))}
    seconds_per_term = median(seconds / weighted_terms(encodings[name].problem) for name, seconds in timed.items())
    by_size = {name: seconds_per_term * weighted_terms(encoding.problem) for name, encoding in encodings.items()}
    return by_size | timed


def _workload(store: Store, missing: dict[Study, int], seconds_per_sweep: dict[str, float]) -> _Workload:
    """Return the work that these studies are likely to need."""
    workload = _Workload()
    for study, most_points in missing.items():
        strategy = store.strategy(study)
        reads = store.sampler(study).reads
        opening = _opening(store, study)
        likely_steps = strategy.most_steps()
        if opening.points == 1:
            likely_steps = min(likely_steps, USUAL_TRAJECTORY_STEPS)
        likely_points = most_points * likely_steps / strategy.most_steps()
        affordable_points = store.context(study).budget.sweeps / (opening.sweeps * reads)
        share = mean_share_of_cost(strategy, reads)
        search_reads: float
        if has_rungs_of_reads(strategy):
            points = min(likely_points, affordable_points / share)
            to_come = rungs_to_come(store, study, int(points))
            search_reads = sum(rung.points * _lanes(rung.new_reads) for rung in to_come)
        else:
            points = min(likely_points, most_points * share, affordable_points)
            search_reads = points * reads

        read_seconds = seconds_per_sweep[study.instance] * opening.sweeps
        workload.cpu_seconds += read_seconds * (search_reads + store.settings.fresh_reads_of(strategy))
        trial_seconds = read_seconds * reads * likely_steps / opening.points
        workload.longest_trial_seconds = max(workload.longest_trial_seconds, trial_seconds)
        workload.points += points
        is_planned = is_adaptive(strategy) or opening.points > 1
        python_seconds = points * (_POINT_SECONDS + (_PLANNED_POINT_SECONDS if is_planned else 0))
        workload.python_seconds += python_seconds
        if not strategy.runs_on_workers():
            workload.driver_seconds += python_seconds
    return workload


def _lanes(reads: int) -> int:
    """Return the reads that the kernel takes the time for, since it anneals them in groups."""
    from alf_ray._samplers.numba_sa.lanes import GROUP

    return math.ceil(reads / GROUP) * GROUP


def _opening(store: Store, study: Study) -> _Opening:
    """Return the size of the first generation that the study's strategy asks for."""
    strategy = store.strategy(study)
    context = store.context(study)
    listed_sweeps = strategy.axes().get("sweeps", [context.sweeps or 1])
    usual_sweeps = fmean(values_of_axis(listed_sweeps))

    asked = None
    if strategy.most_steps() > 1:
        first_params = next(axis_combinations(strategy), None)
        if first_params is not None:
            # It gets a copy of the context, so that it draws from a random generator of its own.
            asked = next(strategy.run(replace(context), first_params), None)
    if asked is None:
        return _Opening(points=1, sweeps=usual_sweeps)
    generation = [asked] if isinstance(asked, Setting | PointSpec) else asked
    sweeps = [as_spec(point).setting.sweeps or usual_sweeps for point in generation]
    return _Opening(points=len(generation), sweeps=fmean(sweeps))


# The stages of a run, in seconds on the clock


def _optima_seconds(problems: list[Problem], cores: int) -> float:
    """Return the time of the searches for these problems' f*. A few proofs are begun, to see whether they succeed."""
    if not problems:
        return 0.0
    # A lone problem's anneals run side by side on threads. Within a task they follow one another.
    anneals_in_a_row = 1 if len(problems) == 1 else best_found.SEARCH_COUNT
    sampled_seconds = []
    for problem in _even_sample(problems):
        began = time.monotonic()
        if prove(problem, _TRIAL_PROOF_SECONDS):
            sampled_seconds.append(time.monotonic() - began)
            continue
        proof_seconds = PROOF_SECONDS / 2 if is_worth_proving(problem) else 0.0  # it may yet succeed before its limit
        annealing_seconds = best_found.work_budget(problem) * _WORK_UNIT_SECONDS * anneals_in_a_row
        sampled_seconds.append(proof_seconds + annealing_seconds)
    return len(problems) * fmean(sampled_seconds) / min(cores, len(problems))


def _search_seconds(store: Store, workload: _Workload, cores: int, slowness: float) -> float:
    """Return the time up to the last read: all the work shared among the cores, or its longest serial part."""
    mlflow = store.manifest.profile.mlflow
    logs_points_to_server = mlflow.tracking_uri and mlflow.log == "all"
    seconds_to_write_point = _SERVED_POINT_SECONDS if logs_points_to_server else _LOGGED_POINT_SECONDS
    writer_seconds = slowness * workload.points * seconds_to_write_point
    driver_seconds = slowness * workload.driver_seconds
    start_seconds = slowness * (_START_SECONDS + _WORKER_START_SECONDS * cores)

    shared = (workload.cpu_seconds + writer_seconds + slowness * workload.python_seconds + start_seconds) / cores
    serial = slowness * _SERIAL_START_SECONDS + max(workload.longest_trial_seconds, writer_seconds, driver_seconds)
    return max(shared, serial)


def _closing_seconds(store: Store, study_count: int, cores: int, report: bool) -> float:
    """Return the time of the summaries and the report, on the reference machine."""
    instance_count = len(store.instances)
    busy_cores = min(cores, instance_count)  # One task sums an instance up, and one draws it.
    summary_seconds = (study_count * _STUDY_SUMMARY_SECONDS + instance_count * _INSTANCE_SUMMARY_SECONDS) / busy_cores
    if not report or instance_count > MAX_DRAWN_INSTANCES:
        return summary_seconds
    strategies = store.settings.strategies.values()
    maps = sum(most_trials(strategy) * strategy.most_steps() > 1 for strategy in strategies)  # a single point gets none
    figures = instance_count * (_FIGURES_BESIDE_MAPS + maps)
    return summary_seconds + figures * _FIGURE_SECONDS / busy_cores


def _slowness() -> float:
    """Return how many times longer this machine takes over plain Python than the reference machine."""
    timings = []
    for _ in range(5):
        began = time.perf_counter()
        sum(i * i for i in range(1_000_000))
        timings.append(time.perf_counter() - began)
    return median(timings) / _REFERENCE_LOOP_SECONDS


def _even_sample(items: list[_Item]) -> list[_Item]:
    """Return as many of the items as are timed, evenly spread over the list."""
    stride = math.ceil(len(items) / _TIMED_INSTANCES)
    return items[::stride]
