"""alf-ray inside a user's program: its threads, its random state and its temporary folder."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.processes import cli, finish, write_sweep
from tests.support import SIX, records, sweep

pytestmark = pytest.mark.slow


def printed(script, folder, *arguments):
    (folder / "six.txt").write_text(SIX)
    command = [sys.executable, "-c", script, *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return finish(subprocess.Popen(command, cwd=folder, **pipes))[0].splitlines()


THREADS = """
import os, sys, threading
import alf_ray

own_ray = sys.argv[1] == "own"
if own_ray:
    import ray
    ray.init("local", num_cpus=2, include_dashboard=False)
both_are_running = threading.Barrier(2 if own_ray else 1, timeout=120)
environment = dict(os.environ)
counts = {}

def meeting(study):
    both_are_running.wait()
    yield alf_ray.Setting(1)

def go(count):
    strategies = {"grid": {"kind": "grid", "mu": range(1, count)}, "meeting": {"kind": "custom", "function": meeting}}
    keys = {"name": "+" * count, "instances": ["six.txt"], "sampler": {"sweeps": 20}, "strategies": strategies}
    counts[count] = len(alf_ray.run(keys, f"out-{count}" if own_ray else None, progress=False))

threads = [threading.Thread(target=go, args=[count]) for count in (2, 5)]
for thread in threads:
    thread.start()
for thread in threads:
    thread.join()
print(sorted(counts.items()))
print(sys.modules["ray"].is_initialized())
print(os.environ["HOME"] == environment["HOME"])
"""


@pytest.mark.parametrize("ray", ["private", "own"])
def test_two_threads_both_finish(tmp_path, ray):
    assert printed(THREADS, tmp_path, ray) == ["[(2, 2), (5, 5)]", str(ray == "own"), "True"]
    assert len(list(tmp_path.rglob("report.html"))) == 2


RANDOM_STATE = """
import pickle, random, sys
import numpy
import alf_ray

picked = {"kind": "tpe", "trials": 12, "mu": {"low": 0.1, "high": 9}, "lambda": {"low": 0, "high": 9}}
strategies = {name: picked | {"optimizer": name} for name in ("tpe", "random", "cmaes")}
keys = {"instances": ["six.txt"], "sampler": {"reads": 4, "sweeps": 10}, "strategies": strategies}
calls = {
    "read_problem": lambda: alf_ray.read_problem("six.txt"),
    "to_qubo": lambda: alf_ray.to_qubo("six.txt", 1, machine={"coupling_bits": 4, "noise": 0.1}),
    "solve": lambda: alf_ray.solve("six.txt", 1, address=sys.argv[1]),
    "tune": lambda: alf_ray.tune("six.txt", sweeps=10),
    "fit": lambda: alf_ray.fit("six.txt", points=40).qubo("six.txt"),
    "run": lambda: alf_ray.run(keys, "out", report=False),
    "resume": lambda: alf_ray.resume("out", report=False),
    "status": lambda: alf_ray.status("out"),
    "export": lambda: alf_ray.export("out", "leaderboard"),
    "report": lambda: alf_ray.report("out"),
    "sync": lambda: alf_ray.sync("out"),
}
assert calls.keys() == {name for name in alf_ray.__all__ if name.islower()}
for name, call in calls.items():
    before = pickle.dumps([random.getstate(), numpy.random.get_state()])
    call()
    if pickle.dumps([random.getstate(), numpy.random.get_state()]) != before:
        print(name)
"""


def test_no_function_changes_the_global_random_states(tmp_path, cluster):
    assert printed(RANDOM_STATE, tmp_path, cluster[1]) == []


@pytest.mark.parametrize(("name", "is_used"), [("x" * 52, False), ("é荷", False), ("a,b'c", False), (None, True)])
def test_ray_starts_under_any_temporary_folder(tmp_path, name, is_used):
    with tempfile.TemporaryDirectory(dir="/tmp") as short:
        folder = Path(short, name or "x" * (34 - len(short)))  # without a name, the longest path that is used
        folder.mkdir()
        variables = {"TMPDIR": str(folder), "RAY_TMPDIR": ""}
        path = write_sweep(tmp_path / "e.yaml", sweep(fresh_reads=0))
        assert "Warning" not in cli("run", path, "--out", tmp_path / "out", "--no-report", env=variables)[1]
        assert len(records(tmp_path / "out")) == 6
        assert ("ray" in os.listdir(folder)) == is_used
