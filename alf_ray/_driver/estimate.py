"""What `--dry-run` says."""

import itertools
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from statistics import fmean, median

from alf_ray._analysis.progress import study_progress
from alf_ray._analysis.report.files import DRAWN_INSTANCES
from alf_ray._model.problem import Problem
from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.setting import Setting
from alf_ray._ray.pool import local_cores
from alf_ray._samplers import Sampler
from alf_ray._samplers.point import Study
from alf_ray._samplers.point_spec import PointSpec, as_spec
from alf_ray._solver import best_found
from alf_ray._solver.proofs import PROOF_SECONDS, provable, prove
from alf_ray._store.store import Store
from alf_ray._strategies.picks import learns, trial_count
from alf_ray._strategies.space import OPTION, listed, options_of
from alf_ray._strategies.strategy import Strategy, combinations

UNKNOWN = "unknown"  # the source of an f* that is still to be searched for
_TIMED = 4  # instances that are timed. The others are taken to be like them, for their size
_WORK_SECONDS = 1.5e-9  # of one unit of the search for f*
_TRIED_PROOF_SECONDS = 2.0
_STEPS_IN_A_ROW = 12
# The rest of a run, in CPU seconds on a machine that takes 0.05 s for `_slowness`. From profiles of whole runs.
_START, _WORKER, _SERIAL_START = 8.0, 1.0, 3.0
_POINT, _LOGGED_POINT, _SERVED_POINT, _PLANNED_POINT = 0.001, 0.001, 0.02, 0.008
_STUDY, _INSTANCE, _FIGURE = 0.005, 0.02, 0.5


@dataclass(frozen=True)
class Estimate:
    stored: int
    missing: int
    exact: bool  # trajectories may stop early
    cores: int
    cpu_seconds: float | None  # of annealing. None for a sampler that may cost money to time
    seconds: float | None
    calls: int | None = None  # the most, of a sampler that is not the built-in


def estimate(store: Store, workers: int | None, report: bool = True) -> Estimate:
    cores, studies = workers or local_cores(), [study for study in store.studies() if store.active(study)]
    remaining = {study: left for study in studies if (left := study_progress(store, study).remaining)}
    held_out = [study for study in remaining if store.instances[study.instance].held_out]
    remaining = {
        study: _within_budget(store, study, left) * (study not in held_out) for study, left in remaining.items()
    }
    stored, missing = sum(len(store.log.entries(study)) for study in studies), sum(remaining.values())
    exact = not store.settings.budget and all(store.strategy(study).steps() == 1 for study in remaining)
    if not all(sampler.free for sampler in store.settings.samplers()):
        return Estimate(stored, missing, exact, cores, None, None, _calls(store, remaining))
    if not missing:
        return Estimate(stored, missing, exact, cores, 0.0, 0.0)

    encodings = {study.instance: store.encoding(study) for study in remaining}
    timed = {name: store.settings.samplers()[0].seconds_per_sweep(encodings[name]) for name in _spread(list(encodings))}
    per_term = median(seconds / _terms(encodings[name]) for name, seconds in timed.items())
    pace = {name: timed.get(name, per_term * _terms(encoding)) for name, encoding in encodings.items()}
    annealing = longest = planned = points = 0.0
    for study, left in remaining.items():
        strategy, sampler, (generation, sweeps) = store.strategy(study), store.sampler(study), _opening(store, study)
        # A search of one point at a time mostly ends early: a trajectory at its first feasible read.
        steps = min(strategy.steps(), _STEPS_IN_A_ROW) if generation == 1 else strategy.steps()
        count, read = left * steps / strategy.steps(), pace[study.instance] * sweeps
        count = min(count, store.context(study).budget.sweeps / (sweeps * sampler.reads))
        annealing += read * (count * sampler.reads + store.settings.fresh_reads_of(strategy))
        longest = max(longest, read * sampler.reads * steps / generation)
        points, planned = points + count, planned + count * (learns(strategy) or generation > 1)
    unknown = [store.problem(name) for name in encodings if store.instances[name].optimum_source == UNKNOWN]
    optima = _optima(unknown) / max(1, min(cores, len(unknown)))

    slowness, mlflow = _slowness(), store.manifest.profile.mlflow
    drawn = len(store.instances) * (len(store.instances) <= DRAWN_INSTANCES) * report
    mapped = sum(trial_count(strategy) * strategy.steps() > 1 for strategy in store.settings.strategies.values())
    writer = slowness * points * (_SERVED_POINT if mlflow.tracking_uri and mlflow.log == "all" else _LOGGED_POINT)
    driver = slowness * (points * _POINT + planned * _PLANNED_POINT)
    shared = (annealing + writer + driver + slowness * (_START + _WORKER * cores)) / cores
    after = len(studies) * _STUDY + len(store.instances) * _INSTANCE + drawn * (2 + mapped) * _FIGURE / min(cores, 2)
    seconds = optima + max(shared, slowness * _SERIAL_START + max(longest, writer, driver)) + slowness * after
    return Estimate(stored, missing, exact, cores, annealing, seconds)


def _calls(store: Store, remaining: dict[Study, int]) -> int:
    """Those of the searches, of each study's fresh reads, and of each instance's best setting and best penalty."""
    total, final = 0, dict[str, int]()
    for study, left in remaining.items():
        strategy, sampler = store.strategy(study), store.sampler(study)
        if not sampler.free:
            fresh = _most_calls(strategy, sampler, store.settings.fresh_reads_of(strategy))
            total += strategy.most_calls() or left * _most_calls(strategy, sampler, sampler.reads) + fresh
            final[study.instance] = max(fresh, final.get(study.instance, 0))
    return total + 2 * sum(final.values())


def _most_calls(strategy: Strategy, sampler: Sampler, reads: int) -> int:
    """For one point. An option such as `annealing_time` can make a call hold fewer reads."""
    axes = {key: listed(values) for key, values in strategy.axes().items() if key.startswith(OPTION)}
    every = (options_of(dict(zip(axes, values, strict=True))) for values in itertools.product(*axes.values()))
    return max(sampler.calls(reads, options) for options in every) if reads else 0


def _spread(items: list) -> list:
    return items[:: -(-len(items) // _TIMED)] if items else []


def _terms(encoding: Encoding) -> float:
    """What an experiment's time is roughly proportional to. Products go through vectors, so they weigh little."""
    return 8 * encoding.size + encoding.rows.nnz + encoding.problem.quadratic.nnz / 10


def _within_budget(store: Store, study: Study, points: int) -> int:
    """A budget of sweeps is left out, since a point's cost may be the strategy's to choose."""
    return int(min(points, store.context(study).budget.points))


def _opening(store: Store, study: Study) -> tuple[int, float]:
    """The points in a trial's first generation, and the mean sweeps of a read."""
    strategy, context = store.strategy(study), store.context(study)
    settings = [Setting(0.0)]
    if strategy.steps() > 1:
        with suppress(StopIteration):
            asked = next(strategy.run(replace(context), next(combinations(strategy))))
            generation = [asked] if isinstance(asked, Setting | PointSpec) else asked
            settings = [as_spec(point).setting for point in generation]
    usual = fmean(listed(strategy.axes().get("sweeps", [context.sweeps or 1])))
    return len(settings), fmean(setting.sweeps or usual for setting in settings)


def _optima(problems: list[Problem]) -> float:
    """The seconds of all searches for f*. A few proofs are begun: one that is not over soon is taken to fail."""
    seconds = []
    for problem in _spread(problems):
        began = time.monotonic()
        if prove(problem, _TRIED_PROOF_SECONDS):
            seconds.append(time.monotonic() - began)
        else:
            annealing = best_found.work_of(problem) * _WORK_SECONDS * (1 if len(problems) == 1 else best_found.SEARCHES)
            seconds.append(PROOF_SECONDS / 2 * provable(problem) + annealing)
    return len(problems) * fmean(seconds or [0.0])


def _slowness() -> float:
    """How much longer this machine takes over plain Python."""

    def once() -> float:
        began = time.perf_counter()
        sum(i * i for i in range(1_000_000))
        return time.perf_counter() - began

    return median(once() for _ in range(5)) / 0.05
