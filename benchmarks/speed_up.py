"""Simulates an experiment's speed-up on up to 10,000 cores, and checks the simulation against real runs."""

import io
import itertools
import pickle
import re
import tempfile
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from typing import Any, NamedTuple
from unittest.mock import patch

from alf_ray._analysis.results import Results
from alf_ray._cli.show import print_summary
from alf_ray._driver.cores import LazyPool
from alf_ray._driver.experiment_file import run_experiment
from alf_ray._driver.options import RunOptions
from alf_ray._driver.usage import Usage
from alf_ray._qubo.encoding import Encoding
from alf_ray._qubo.setting import Setting
from alf_ray._ray.streaming import Parcel, Report
from alf_ray._samplers import Builtin
from alf_ray._samplers.point import Study
from alf_ray._samplers.reads import Piece, Samples
from alf_ray._store import records
from alf_ray._worker.shared import REPORT_SECONDS, Delivery
from alf_ray._worker.study_task import BatchTask
from alf_ray._worker.transfer_task import TransferTask
from benchmarks.common import print_row
from benchmarks.experiments import Experiment, run_and_discard, shipped_experiment
from benchmarks.simulation import RayCosts, Recorded, SimulatedPool, measure_ray

_CORES = (1, 16, 64, 256, 1024, 10_000)
_COPIES = 10  # of each instance of families.yaml. A copy's number is one digit.
_COPY_NAME = re.compile(r"(.*) copy \d")
_LONG_READ_SWEEPS = 1_000_000  # about a second on the paper's instances
_LONG_REPEATS = 10
_SHORTENED_SWEEPS = 20  # which stand in for them

_Memory = dict[tuple, tuple[str, list[Recorded]]]  # by kind of task: the instance that it ran on, and its reports


class _Outcome(NamedTuple):
    seconds: float  # up to the printed results
    points: int


class _RememberingPool(SimulatedPool):
    """Runs a task only the first time. Later runs, and the copies of its instance, are sent the recorded reports."""

    def __init__(self, cores: int, costs: RayCosts, memory: _Memory) -> None:
        super().__init__(cores, costs)
        self._memory = memory

    def record(self, task: Any, parcels: Sequence[Parcel]) -> list[Recorded]:
        if isinstance(task, BatchTask):  # Its studies are remembered one by one, since batches vary with the cores.
            return _in_lists([(one.study, self.record(one, parcels)) for one in task.tasks])
        if isinstance(task, TransferTask):  # It serves all copies at once.
            name = ""
            key: tuple = (tuple(task.held_out),)
        else:
            name = task.part.instances[0].name if hasattr(task, "part") else parcels[0].content.problem.name
            label = task.study.strategy if hasattr(task, "study") else None
            key = (type(task), _COPY_NAME.sub(r"\1", name), label, len(getattr(task, "tried", ())))
        if key not in self._memory:
            self._memory[key] = (name, super().record(task, parcels))
        recorded_name, reports = self._memory[key]
        return reports if name == recorded_name else [_renamed(report, recorded_name, name) for report in reports]


def _in_lists(reports_by_study: list[tuple[Study, list[Recorded]]]) -> list[Recorded]:
    """Return the reports that a batch of these studies would send."""
    lists = []
    reports = []
    seconds = 0.0
    for study, study_reports in reports_by_study:
        for recorded in study_reports:
            reports.append(pickle.loads(recorded.pickled_report)._replace(ticket=study))
            seconds += recorded.seconds
            if seconds > REPORT_SECONDS:
                lists.append(Recorded(seconds, pickle.dumps(Report(None, reports, is_last=False))))
                reports = []
                seconds = 0.0
    return [*lists, Recorded(seconds, pickle.dumps(Report(None, reports, is_last=True)))]


def _renamed(recorded: Recorded, old_name: str, new_name: str) -> Recorded:
    """Return the report as another copy would send it. The names have one length, so the pickle stays valid."""
    report = pickle.loads(recorded.pickled_report.replace(old_name.encode(), new_name.encode()))
    delivery = getattr(report.content, "delivery", report.content)
    if isinstance(delivery, Delivery):
        renamed_records = map(records.parse_intact, delivery.lines.splitlines(keepends=True))
        delivery.lines = b"".join(map(records.to_line, renamed_records))  # with new checksums
    return Recorded(recorded.seconds, pickle.dumps(report))


def _run(experiment: Experiment, pool: SimulatedPool | None, workers: int | None = None) -> _Outcome:
    """Run an experiment up to its printed results, without MLflow: on a simulated pool, or else on a real Ray."""
    clock = pool.now if pool else time.perf_counter
    began = clock()
    outcomes = []

    def show(results: Results) -> None:
        with redirect_stdout(io.StringIO()):
            print_summary(results)
        outcomes.append(_Outcome(clock() - began, results.store.log.file.finished_count))

    options = RunOptions(progress=False, views=False, workers=workers, show=show, usage=Usage(clock))
    start_pool = (lambda *_: pool.open()) if pool else LazyPool._start_pool
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(LazyPool, "_start_pool", start_pool),
        warnings.catch_warnings(action="ignore"),  # They are about the copies.
    ):
        run_experiment(experiment, folder, None, options)
    return outcomes[0]


def _measure_costs() -> RayCosts:
    costs = measure_ray()
    print("Ray's costs in ms:", ", ".join(f"{name} {1000 * cost:.3g}" for name, cost in costs._asdict().items()))
    return costs


def check() -> None:
    """Compare real runs of families.yaml on one core and on two with their simulations."""
    costs = _measure_costs()
    experiment = shipped_experiment("families")
    memory: _Memory = {}
    print_row("cores", "real s", "simulated s", "ratio")
    for cores in (1, 2):
        real = _run(experiment, pool=None, workers=cores).seconds
        simulated = _run(experiment, _RememberingPool(cores, costs, memory)).seconds
        print_row(cores, f"{real:.1f}", f"{simulated:.1f}", f"{simulated / real:.2f}×")


def short_reads() -> None:
    """Simulate families.yaml with ten copies of each instance."""
    costs = _measure_costs()
    experiment = shipped_experiment("families")
    writer_seconds = run_and_discard(experiment).cpu_seconds["writer"]
    experiment["instances"] = list(_copies_of_instances(experiment))
    memory: _Memory = {}
    outcomes = {cores: _run(experiment, _RememberingPool(cores, costs, memory)) for cores in _CORES}
    _print_speed_ups(outcomes, _COPIES * writer_seconds)


def _copies_of_instances(experiment: Experiment) -> Iterator[dict[str, Any]]:
    for entry in experiment["instances"]:
        keys = entry["generate"]
        for items, seed in itertools.product(_as_list(keys["items"]), _as_list(keys["seed"])):
            for copy in range(_COPIES):
                name = f"{keys['family']} {items} {seed} copy {copy}"
                yield entry | {"generate": keys | {"items": items, "seed": seed}, "name": name}


def _as_list(value: Any) -> list:
    return value if isinstance(value, list) else [value]


def long_reads() -> None:
    """Simulate ten repeats of the paper's grid, with reads of about a second."""
    costs = _measure_costs()
    experiment = shipped_experiment("paper-grid")
    experiment["strategies"]["grid"]["repeats"] = _LONG_REPEATS
    writer_seconds = run_and_discard(experiment | {"sampler": {"sweeps": _SHORTENED_SWEEPS}}).cpu_seconds["writer"]
    experiment["sampler"]["sweeps"] = _LONG_READ_SWEEPS
    paces: dict[str, float] = {}
    outcomes = {}
    for cores in _CORES:
        pool = SimulatedPool(cores, costs)
        with _shortened_reads(pool, paces):
            outcomes[cores] = _run(experiment, pool)
    print("Seconds of a read:", ", ".join(f"{pace * _LONG_READ_SWEEPS:.2f}" for pace in paces.values()))
    _print_speed_ups(outcomes, writer_seconds)


@contextmanager
def _shortened_reads(pool: SimulatedPool, paces: dict[str, float]) -> Iterator[None]:
    """Have the annealer make short reads, and bill the time of long ones, by each problem's measured pace."""
    real_sample = Builtin.sample_piece

    def sample(sampler: Builtin, encoding: Encoding, setting: Setting, reads: int, seed: int, piece: Piece) -> Samples:
        digest = encoding.problem.digest
        if digest not in paces:
            timed = real_sample(sampler, encoding, Setting(mu=5, lambda_=100, sweeps=2000), 50, seed, (0, 1))
            paces[digest] = timed.seconds / (50 * 2000)
        samples = real_sample(sampler, encoding, replace(setting, sweeps=_SHORTENED_SWEEPS), reads, seed, piece)
        seconds = paces[digest] * len(samples.states) * (setting.sweeps or 1)
        pool.skipped_seconds += seconds
        return replace(samples, seconds=seconds)

    with patch.object(Builtin, "sample_piece", sample):
        yield


def _print_speed_ups(outcomes: dict[int, _Outcome], writer_seconds: float) -> None:
    """Print the table. The writer has a core of its own, so a run takes at least as long as the writer's work."""
    on_one_core = outcomes[1]
    print(f"{on_one_core.points:,} records. The writer needs {writer_seconds:.0f} CPU seconds for them.")
    print_row("simulated cores", "s to the results", "speed-up", "speed-up with the wait for MLflow")
    for cores, outcome in outcomes.items():
        with_writer = max(on_one_core.seconds, writer_seconds) / max(outcome.seconds, writer_seconds)
        print_row(
            f"{cores:,}",
            f"{outcome.seconds:,.1f}",
            f"{on_one_core.seconds / outcome.seconds:,.1f}",
            f"{with_writer:,.1f}",
        )
