"""How points become tasks. The pools here run them in this process, and claim any number of cores."""

import time

import pytest

from alf_ray._driver import cores as cores_module
from alf_ray._driver import dispatch
from alf_ray._driver.dispatch import batch_size
from alf_ray._ray.pool import FinishedTask, InProcessPool
from alf_ray._study.search import Search
from tests.support import GRID, assert_same_tables, record_lines, run_here, small_experiment, untimed_table

ONE_POINT = small_experiment({"grid": {"kind": "grid", "mu": 1, "lambda": 20}}, sampler={"reads": 300, "sweeps": 60})


def use_pool(monkeypatch, cores, lost=()):
    """Have runs use a pool that claims so many cores, and hands results back in reverse order.

    Return a list that gets each task's piece: its share of a point's reads. Tasks with a number in `lost` fail.
    """
    pieces = []

    class Pool(InProcessPool):
        def submit(self, ticket, batch, encoding):
            super().submit(ticket, batch, encoding)
            task_number = len(pieces)
            if task_number in lost:
                self._finished[-1] = FinishedTask(ticket, ["lost"])
            pieces.append(batch.piece)

        def collect(self, seconds):
            return list(reversed(super().collect(seconds)))

    Pool.cores = cores
    monkeypatch.setattr(cores_module, "InProcessPool", Pool)
    return pieces


def make_every_point_costly(monkeypatch):
    """Have the driver take each point to be worth a task of its own, or several."""
    monkeypatch.setattr(dispatch, "_TASK_SECONDS", 1e-9)


@pytest.mark.parametrize(
    ("seconds_per_point", "remaining", "cores", "size"),
    [(None, 10**6, 2, 1), (5.0, 10**6, 2, 1), (1e-3, 900, 1000, 1), (1e-2, 10**6, 2, 25)],
    ids=["not yet timed", "costly", "fewer points than cores", "cheap"],
)
def test_batches_follow_measured_time(seconds_per_point, remaining, cores, size):
    assert batch_size(seconds_per_point, remaining, cores) == size


# The tasks are those of the point, of its retry if a piece is lost, and of its fresh reads.
@pytest.mark.parametrize(
    ("cores", "workers", "lost", "tasks"), [(100, None, (), 5 + 19), (100, 3, (), 3 + 3), (2, None, (1,), 4 + 4 + 4)]
)
def test_a_costly_point_is_shared_by_idle_cores(tmp_path, monkeypatch, cores, workers, lost, tasks):
    whole = tmp_path / "whole"
    shared = tmp_path / "shared"
    run_here(ONE_POINT, whole)
    pieces = use_pool(monkeypatch, cores, lost)
    make_every_point_costly(monkeypatch)
    run_here(ONE_POINT, shared, workers=workers)

    assert len(pieces) == tasks
    assert len(record_lines(shared)) == 2
    assert_same_tables(shared, whole)
    for table in ("reads", "traces", "solutions"):
        assert untimed_table(shared, table).equals(untimed_table(whole, table))


def test_a_cheap_point_stays_whole(tmp_path, monkeypatch):
    pieces = use_pool(monkeypatch, cores=100)
    run_here(ONE_POINT | {"fresh_reads": 0}, tmp_path)
    assert pieces == [(0, 1)]


def test_tasks_in_flight_stay_under_the_cap_and_demand_is_told_at_once(tmp_path, monkeypatch):
    tasks_in_flight = []
    cores_wanted = []

    class GrowingPool(InProcessPool):
        has_fixed_size = False
        cores = 3

        def request_cores(self, cores):
            cores_wanted.append(cores)

        def collect(self, seconds):
            tasks_in_flight.append(len(self._finished))
            return super().collect(seconds)

    monkeypatch.setattr(cores_module, "InProcessPool", GrowingPool)
    run_here(small_experiment({"grid": GRID | {"repeats": 4}}), tmp_path, workers=4)
    assert max(tasks_in_flight) == 4
    assert cores_wanted[0] == 24  # one for each point
    assert cores_wanted[-1] <= 4


def test_a_turn_does_not_look_at_every_study(tmp_path, monkeypatch):
    asked_studies = []
    real_ask = Search.ask

    def counted_ask(search, cores):
        asked_studies.append(search.study)
        return real_ask(search, cores)

    monkeypatch.setattr(Search, "ask", counted_ask)
    make_every_point_costly(monkeypatch)
    run_here(small_experiment({"alm": {"kind": "alm", "mu0": 0.01, "repeats": 60}}, fresh_reads=0), tmp_path)
    assert len(asked_studies) == len(record_lines(tmp_path))


def test_workers_are_fed_between_slow_plans(tmp_path, monkeypatch):
    events = use_pool(monkeypatch, cores=4)  # the pool adds its tasks, and the searches add their plans
    real_answered = Search.answered

    def slowly_answered(*arguments):
        events.append("plan")
        time.sleep(0.06)  # longer than the driver plans for at a time
        return real_answered(*arguments)

    monkeypatch.setattr(Search, "answered", slowly_answered)
    make_every_point_costly(monkeypatch)
    run_here(
        small_experiment({"alm": {"kind": "alm", "mu0": 1e-9, "max_steps": 2, "repeats": 6}}, fresh_reads=0), tmp_path
    )
    kinds = ["plan" if event == "plan" else "task" for event in events]
    assert kinds[:6] == ["task"] * 6
    assert kinds[6:10] == ["plan", "task", "plan", "task"]
