"""Ctrl-C, where Python alone would put it off or lose it. The work in each test would otherwise never end."""

import signal
import subprocess
import sys

import pytest

from tests.processes import finish, start, wait_until
from tests.support import SIX, run_here, sweep

PATIENCE = 10  # against a hang, on a busy machine

# Each is put in the place of drawing a figure.
TRAPS = {
    "swallowed": "try: wait()\n    except BaseException: pass\n    time.sleep(1000)",
    "in a finaliser": "type('Figure', (), {'__del__': lambda _: wait()})()\n    time.sleep(1000)",
    "turned into an error": "try: wait()\n    except BaseException: pass\n    raise ValueError('bad matrix')",
    "put off by C code": "print(flush=True)\n    hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)",
}
SCRIPT = """
import hashlib, sys, time, alf_ray
from alf_ray._cli.main import main
from matplotlib.figure import Figure
def wait():
    print(flush=True)
    time.sleep(1000)
def trap(*_, **__):
    {trap}
Figure.savefig = trap
{call}
"""
CALLS = {"command": "main()", "python": "try: alf_ray.report(sys.argv[2])\nexcept KeyboardInterrupt: sys.exit(130)"}


@pytest.mark.parametrize(
    ("trap", "call"), [*((trap, "command") for trap in TRAPS), ("swallowed", "python"), ("in a finaliser", "python")]
)
def test_interrupt_while_figures_are_drawn(tmp_path, trap, call):
    run_here(sweep(), tmp_path)
    command = [sys.executable, "-c", SCRIPT.format(trap=TRAPS[trap], call=CALLS[call]), "report", tmp_path]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    process.stdout.readline()
    process.send_signal(signal.SIGINT)
    assert finish(process, 130, PATIENCE)[1].strip() == ("Interrupted." if call == "command" else "")


def test_interrupt_of_tune_inside_the_kernel(tmp_path):
    (tmp_path / "six.txt").write_text(SIX)
    process = start("tune", tmp_path / "six.txt", "--sweeps", 10**9, "--out", tmp_path / "out")
    wait_until((tmp_path / "out/views.json").exists, process)
    process.send_signal(signal.SIGINT)
    assert "alf-ray resume" in finish(process, 130, PATIENCE)[1]


def test_interrupt_of_a_python_call_inside_the_kernel():
    script = """
import os, threading, alf_ray
problem = alf_ray.Problem.from_arrays([-1, -2], [1, 1], "<=", 1)
alf_ray.tune(problem)
threading.Timer(1, os.kill, [os.getpid(), 2]).start()
try: alf_ray.tune(problem, sweeps=10**9)
except KeyboardInterrupt: print(alf_ray.tune(problem).best_objective)
"""
    assert subprocess.check_output([sys.executable, "-c", script], timeout=60) == b"-2.0\n"
