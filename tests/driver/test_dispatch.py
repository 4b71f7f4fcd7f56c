"""How points become tasks. The pool here runs them in this process, and claims any number of cores."""

import time

import pytest

from alf_ray._driver import cores as cores_module
from alf_ray._driver import dispatch
from alf_ray._driver.dispatch import batch_size
from alf_ray._ray.pool import InProcess
from alf_ray._study.search import Search
from tests.support import GRID, assert_same_tables, records, run_here, sweep, untimed

ONE_POINT = sweep({"grid": {"kind": "grid", "mu": 1, "lambda": 20}}, sampler={"reads": 300, "sweeps": 60})


def use_pool(monkeypatch, cores, lost=()):
    """Returns the list that each task's piece is added to. Tasks with a number in `lost` fail."""
    pieces = []

    class Pool(InProcess):
        def submit(self, ticket, batch, encoding):
            super().submit(ticket, batch, encoding)
            if len(pieces) in lost:
                self._finished[-1] = ticket, ["lost"]
            pieces.append(batch.piece)

        def collect(self, seconds):
            return super().collect(seconds)[::-1]

    Pool.cores = cores
    monkeypatch.setattr(cores_module, "InProcess", Pool)
    return pieces


def test_batches_follow_measured_time():
    assert batch_size(None, 10**6, 2) == batch_size(5.0, 10**6, 2) == batch_size(1e-3, 900, 1000) == 1
    assert batch_size(1e-2, 10**6, 2) == 25


@pytest.mark.parametrize(
    ("cores", "workers", "lost", "tasks"), [(100, None, (), 5 + 19), (100, 3, (), 3 + 3), (2, None, (1,), 4 + 4 + 4)]
)
def test_a_costly_point_is_shared_by_idle_cores(tmp_path, monkeypatch, cores, workers, lost, tasks):
    run_here(ONE_POINT, tmp_path / "whole")
    pieces = use_pool(monkeypatch, cores, lost)
    monkeypatch.setattr(dispatch, "_TASK_SECONDS", 1e-9)  # every point is costly
    run_here(ONE_POINT, tmp_path / "shared", workers=workers)
    assert len(pieces) == tasks and len(records(tmp_path / "shared")) == 2
    assert_same_tables(tmp_path / "shared", tmp_path / "whole")
    for table in ("reads", "traces", "solutions"):
        assert untimed(tmp_path / "shared", table).equals(untimed(tmp_path / "whole", table))


def test_a_cheap_point_stays_whole(tmp_path, monkeypatch):
    pieces = use_pool(monkeypatch, 100)
    run_here(ONE_POINT | {"fresh_reads": 0}, tmp_path)
    assert pieces == [(0, 1)]


def test_tasks_in_flight_stay_under_the_cap_and_demand_is_told_at_once(tmp_path, monkeypatch):
    flights, demands = [], []

    class Growing(InProcess):
        fixed, cores = False, 3

        def want(self, cores):
            demands.append(cores)

        def collect(self, seconds):
            flights.append(len(self._finished))
            return super().collect(seconds)

    monkeypatch.setattr(cores_module, "InProcess", Growing)
    run_here(sweep({"grid": GRID | {"repeats": 4}}), tmp_path, workers=4)
    assert max(flights) == 4 and demands[0] == 24 and demands[-1] <= 4


def test_a_turn_does_not_look_at_every_study(tmp_path, monkeypatch):
    asked, ask = [], Search.ask
    monkeypatch.setattr(Search, "ask", lambda self, cores: asked.append(1) or ask(self, cores))
    monkeypatch.setattr(dispatch, "_TASK_SECONDS", 1e-9)
    run_here(sweep({"alm": {"kind": "alm", "mu0": 0.01, "repeats": 60}}, fresh_reads=0), tmp_path)
    assert len(asked) == len(records(tmp_path))


def test_workers_are_fed_between_slow_plans(tmp_path, monkeypatch):
    events, answered = use_pool(monkeypatch, 4), Search.answered
    monkeypatch.setattr(
        Search, "answered", lambda *arguments: events.append("plan") or time.sleep(0.06) or answered(*arguments)
    )
    monkeypatch.setattr(dispatch, "_TASK_SECONDS", 1e-9)
    run_here(sweep({"alm": {"kind": "alm", "mu0": 1e-9, "max_steps": 2, "repeats": 6}}, fresh_reads=0), tmp_path)
    assert [event == "plan" for event in events[:10]] == [False] * 6 + [True, False] * 2
