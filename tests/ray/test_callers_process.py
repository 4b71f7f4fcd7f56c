"""alf-ray inside a user's program: its threads, its random state and its temporary folder."""

import os
import tempfile
from pathlib import Path

import pytest

from tests.processes import finish, run_cli, start_script, write_yaml
from tests.support import SIX_ITEM_KNAPSACK, record_lines, small_experiment

pytestmark = pytest.mark.slow

# With the caller's own Ray, the two experiments must run at the same time. With a private Ray they take turns.
TWO_THREADS_SCRIPT = """
import os, sys, threading
import alf_ray

has_own_ray = sys.argv[1] == "own"
if has_own_ray:
    import ray
    ray.init("local", num_cpus=2, include_dashboard=False)
all_are_running = threading.Barrier(2 if has_own_ray else 1, timeout=120)
home = os.environ["HOME"]
row_counts = {}

def meeting(study):
    all_are_running.wait()
    yield alf_ray.Setting(1)

def run_experiment(points):
    strategies = {"grid": {"kind": "grid", "mu": range(1, points)}, "meeting": {"kind": "custom", "function": meeting}}
    # The two names differ, but are alike once they are made safe for a folder.
    experiment = {"name": "+" * points, "instances": ["six.txt"], "sampler": {"sweeps": 20}, "strategies": strategies}
    folder = f"out-{points}" if has_own_ray else None
    row_counts[points] = len(alf_ray.run(experiment, folder, progress=False))

threads = [threading.Thread(target=run_experiment, args=[points]) for points in (2, 5)]
for thread in threads:
    thread.start()
for thread in threads:
    thread.join()
print(sorted(row_counts.items()))
print(sys.modules["ray"].is_initialized())
print(os.environ["HOME"] == home)
"""

# This prints the name of each public function that changes a global random state.
RANDOM_STATE_SCRIPT = """
import pickle, random, sys
import numpy
import alf_ray

def random_states():
    return pickle.dumps([random.getstate(), numpy.random.get_state()])

search = {"kind": "tpe", "trials": 12, "mu": {"low": 0.1, "high": 9}, "lambda": {"low": 0, "high": 9}}
strategies = {name: search | {"optimizer": name} for name in ("tpe", "random", "cmaes")}
experiment = {"instances": ["six.txt"], "sampler": {"reads": 4, "sweeps": 10}, "strategies": strategies}
calls = {
    "read_problem": lambda: alf_ray.read_problem("six.txt"),
    "to_qubo": lambda: alf_ray.to_qubo("six.txt", 1, machine={"coupling_bits": 4, "noise": 0.1}),
    "solve": lambda: alf_ray.solve("six.txt", 1, address=sys.argv[1]),
    "evaluate": lambda: alf_ray.evaluate("six.txt", alf_ray.Setting(1)),
    "tune": lambda: alf_ray.tune("six.txt", sweeps=10),
    "fit": lambda: alf_ray.fit("six.txt", points=40).qubo("six.txt"),
    "run": lambda: alf_ray.run(experiment, "out", report=False),
    "resume": lambda: alf_ray.resume("out", report=False),
    "status": lambda: alf_ray.status("out"),
    "export": lambda: alf_ray.export("out", "leaderboard"),
    "report": lambda: alf_ray.report("out"),
    "sync": lambda: alf_ray.sync("out"),
}
assert calls.keys() == {name for name in alf_ray.__all__ if name.islower()}
for name, call in calls.items():
    before = random_states()
    call()
    if random_states() != before:
        print(name)
"""

LONGEST_USED_PATH = 35  # characters


def printed_lines(script, folder, *arguments):
    """Run a script in a folder that has the model six.txt, and return the lines that it prints."""
    (folder / "six.txt").write_text(SIX_ITEM_KNAPSACK)
    return finish(start_script(script, *arguments, cwd=folder)).stdout.splitlines()


@pytest.mark.parametrize("ray", ["private", "own"])
def test_experiments_in_two_threads_both_finish(tmp_path, ray):
    row_counts, is_ray_running, is_home_unchanged = printed_lines(TWO_THREADS_SCRIPT, tmp_path, ray)

    assert row_counts == "[(2, 2), (5, 5)]"
    assert is_ray_running == str(ray == "own")
    assert is_home_unchanged == "True"
    assert len(list(tmp_path.rglob("report.html"))) == 2


def test_no_function_changes_the_global_random_states(tmp_path, cluster):
    _, address = cluster
    assert printed_lines(RANDOM_STATE_SCRIPT, tmp_path, address) == []


@pytest.mark.parametrize(
    ("name", "is_used"),
    [
        pytest.param("x" * 52, False, id="too long"),
        pytest.param("é荷", False, id="not ASCII"),
        pytest.param("a,b'c", False, id="with a quote"),
        pytest.param(None, True, id="just short enough"),
    ],
)
def test_ray_starts_under_any_temporary_folder(tmp_path, name, is_used):
    experiment_file = write_yaml(tmp_path / "e.yaml", small_experiment(fresh_reads=0))
    with tempfile.TemporaryDirectory(dir="/tmp") as parent:
        if name is None:
            name = "x" * (LONGEST_USED_PATH - len(f"{parent}/"))
        folder = Path(parent, name)
        folder.mkdir()

        variables = {"TMPDIR": str(folder), "RAY_TMPDIR": ""}
        output = run_cli("run", experiment_file, "--out", tmp_path / "out", "--no-report", env=variables)

        assert "Warning" not in output.stderr
        assert len(record_lines(tmp_path / "out")) == 6
        assert ("ray" in os.listdir(folder)) == is_used
