"""How points become tasks. The pool here runs them in this process, and claims any number of cores."""

import pytest

from alf_ray._cluster.pool import InProcess
from alf_ray._runner import cores as cores_module
from alf_ray._runner import dispatch
from alf_ray._runner.dispatch import batch_size
from tests.support import assert_same_tables, records, run_here, sweep, untimed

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
