"""Studies that run whole on the workers of a real Ray, which are killed or stall."""

import os
import signal
from contextlib import suppress

import pytest

import alf_ray
from tests.processes import finish, run_cli, start_cli, wait_for_points, wait_until, write_yaml
from tests.support import assert_same_tables, record_lines, run_here, small_experiment

pytestmark = pytest.mark.slow

STEPS = 40
# It notes each process that runs it. The workers cannot import `steps`, so that has to travel with it.
SLOW_STRATEGY = """
import os
import time

from alf_ray import Setting
from steps import STEPS

def search(study):
    with open({processes!r}, "a") as file:
        print(os.getpid(), file=file)
    for step in range(STEPS):
        time.sleep(0.1)
        yield Setting(1 + step)
"""


def write_experiment(folder):
    """Write an experiment with one slow study. Return its file, and a function that lists the study's processes."""
    processes = folder / "processes"
    processes.touch()
    (folder / "steps.py").write_text(f"STEPS = {STEPS}")
    (folder / "mine.py").write_text(SLOW_STRATEGY.format(processes=str(processes)))
    mine = {"kind": "custom", "function": "mine.py:search", "on_workers": True, "max_points": STEPS}
    file = write_yaml(folder / "s.yaml", small_experiment({"mine": mine}))
    return file, lambda: [int(line) for line in processes.read_text().split()]


def assert_each_step_is_stored_once(folder):
    assert list(alf_ray.export(folder).mu) == list(range(1, STEPS + 1))
    assert sum(b'"fresh":false' in line for line in record_lines(folder)) == STEPS


def test_a_study_goes_on_from_its_stored_points_when_its_worker_is_killed(tmp_path, cluster):
    file, processes = write_experiment(tmp_path)
    out = tmp_path / "out"
    driver = start_cli("run", file, "--out", out, "--no-report", *cluster)
    wait_for_points(out, 1, driver)
    stored_before = record_lines(out)[:1]
    [worker] = processes()

    os.kill(worker, signal.SIGKILL)

    assert "Warning" not in finish(driver).stderr
    assert len(processes()) == 2
    assert driver.pid not in processes()
    assert record_lines(out)[:1] == stored_before
    assert_each_step_is_stored_once(out)


def test_a_study_that_is_sent_twice_stores_nothing_twice(tmp_path, cluster):
    file, processes = write_experiment(tmp_path)
    out = tmp_path / "out"
    driver = start_cli("run", file, "--out", out, "--no-report", *cluster)
    wait_for_points(out, 1, driver)
    [worker] = processes()

    os.kill(worker, signal.SIGSTOP)
    try:
        wait_until(lambda: len(processes()) == 2, driver)
    finally:
        with suppress(ProcessLookupError):
            os.kill(worker, signal.SIGCONT)  # Both copies now run.

    finish(driver)
    assert_each_step_is_stored_once(out)


def test_an_experiment_that_is_killed_before_its_optima_are_known_can_be_read_and_resumed(tmp_path, cluster):
    experiment = small_experiment(instances=[{"generate": {"items": 30, "seed": [1, 2, 3]}}])
    run_here(experiment, tmp_path / "unbroken")
    out = tmp_path / "out"
    driver = start_cli("run", write_yaml(tmp_path / "s.yaml", experiment), "--out", out, "--workers", 1, *cluster)
    wait_until((out / "manifest.json").exists, driver)
    driver.kill()
    driver.communicate()

    assert record_lines(out) == []
    assert list(alf_ray.status(out).points) == [0, 0, 0]
    run_cli("resume", out, "--no-report", *cluster)
    assert_same_tables(out, tmp_path / "unbroken")
