"""Ctrl-C, where Python alone would put it off or lose it. The work in each test would otherwise never end."""

import signal
import subprocess
import sys

import pytest

from tests.processes import finish, start_cli, wait_until
from tests.support import SIX_ITEM_KNAPSACK, run_here, small_experiment

PATIENCE_SECONDS = 10  # against a hang, on a busy machine
INTERRUPTED = 130  # the exit code

# It writes a folder's report, with a trap in place of saving a figure. A trap prints a line when it awaits Ctrl-C.
TRAPPED_REPORT = """
import hashlib
import sys
import time

from matplotlib.figure import Figure

import alf_ray
from alf_ray._cli.main import main

def wait():
    print(flush=True)
    time.sleep(1000)

def swallow_interrupt():
    try:
        wait()
    except BaseException:
        pass

class WaitsWhenDeleted:
    def __del__(self):
        wait()

def swallowed(*_, **__):
    swallow_interrupt()
    time.sleep(1000)

def in_a_finaliser(*_, **__):
    WaitsWhenDeleted()
    time.sleep(1000)

def turned_into_an_error(*_, **__):
    swallow_interrupt()
    raise ValueError("bad matrix")

def put_off_by_c_code(*_, **__):
    print(flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)

def from_the_command_line():
    main()

def from_python():
    try:
        alf_ray.report(sys.argv[2])
    except KeyboardInterrupt:
        sys.exit(130)

Figure.savefig = {trap}
{caller}()
"""
INTERRUPTED_TUNE = """
import os
import signal
import threading

import alf_ray

problem = alf_ray.Problem.from_arrays([-1, -2], [1, 1], "<=", 1)
alf_ray.tune(problem)  # so that the kernel is loaded before the timer starts
threading.Timer(1, os.kill, [os.getpid(), signal.SIGINT]).start()
try:
    alf_ray.tune(problem, sweeps=10**9)
except KeyboardInterrupt:
    print(alf_ray.tune(problem).best_objective)
"""


def interrupt_report(folder, trap, caller):
    """Send Ctrl-C to a report that is in this trap. It must exit as interrupted. Return what it printed on stderr."""
    run_here(small_experiment(), folder)
    command = [sys.executable, "-c", TRAPPED_REPORT.format(trap=trap, caller=caller), "report", folder]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    process.stdout.readline()
    process.send_signal(signal.SIGINT)
    _, err = finish(process, code=INTERRUPTED, timeout=PATIENCE_SECONDS)
    return err.strip()


@pytest.mark.parametrize("trap", ["swallowed", "in_a_finaliser", "turned_into_an_error", "put_off_by_c_code"])
def test_ctrl_c_stops_the_command_while_figures_are_drawn(tmp_path, trap):
    assert interrupt_report(tmp_path, trap, "from_the_command_line") == "Interrupted."


@pytest.mark.parametrize("trap", ["swallowed", "in_a_finaliser"])
def test_ctrl_c_stops_a_python_call_while_figures_are_drawn(tmp_path, trap):
    assert interrupt_report(tmp_path, trap, "from_python") == ""


def test_ctrl_c_stops_tune_inside_the_kernel(tmp_path):
    model = tmp_path / "six.txt"
    model.write_text(SIX_ITEM_KNAPSACK)
    process = start_cli("tune", model, "--sweeps", 10**9, "--out", tmp_path / "out")
    wait_until((tmp_path / "out/views.json").exists, process)
    process.send_signal(signal.SIGINT)
    _, err = finish(process, code=INTERRUPTED, timeout=PATIENCE_SECONDS)
    assert "alf-ray resume" in err


def test_python_can_go_on_after_ctrl_c_inside_the_kernel():
    assert subprocess.check_output([sys.executable, "-c", INTERRUPTED_TUNE], timeout=60) == b"-2.0\n"
