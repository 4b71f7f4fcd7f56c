"""Real processes for tests: the command line, Python scripts, Ray clusters and MLflow servers."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil
import yaml

from alf_ray._tracking.mlflow.server import free_port, serve
from tests.support import record_lines

COMMAND = [sys.executable, "-P", "-m", "alf_ray"]
ROOT = Path(__file__).parents[1]
CAPTURED = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}  # options of `subprocess.Popen`


class Output(NamedTuple):
    stdout: str
    stderr: str


def start_cli(*arguments, env=None, **popen_options):
    """Start `alf-ray` with these arguments, and return its process. `env` is added to the environment."""
    command = [*COMMAND, *map(str, arguments)]
    environment = os.environ | (env or {})
    return subprocess.Popen(command, env=environment, **(CAPTURED | popen_options))


def start_script(script, *arguments, cwd=None):
    """Start Python on the text of a script, and return its process."""
    return subprocess.Popen([sys.executable, "-c", script, *arguments], cwd=cwd, **CAPTURED)


def finish(process, code=0, timeout=240):
    """Wait for a process, check that it ends with this exit code and without a traceback, and return its output."""
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    finally:
        process.kill()
    assert process.returncode == code, stderr
    assert "Traceback" not in stderr
    return Output(stdout, stderr)


def run_cli(*arguments, code=0, **options):
    """Run `alf-ray` to its end, and return its output. The options are those of `start`."""
    return finish(start_cli(*arguments, **options), code)


def write_yaml(path, keys):
    """Write an experiment file or a configuration as YAML, and return its path."""
    path.write_text(yaml.safe_dump(keys, sort_keys=False, allow_unicode=True), encoding="utf-8")
    return path


def wait_until(condition, process=None, seconds=180):
    """Wait for the condition to hold. Fail if that takes too long, or if the process ends first."""
    deadline = time.monotonic() + seconds
    while not condition():
        if process is not None:
            assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)


def wait_for_points(folder, count, process):
    """Wait until the process has stored at least so many records in the output folder."""
    wait_until(lambda: len(record_lines(folder)) >= count, process)


def descendants(process):
    return psutil.Process(process.pid).children(recursive=True)


def survivors(processes, timeout):
    """Wait for these psutil processes to end, and return those that still run after so many seconds."""
    _, alive = psutil.wait_procs(processes, timeout=timeout)
    return [process for process in alive if process.status() != psutil.STATUS_ZOMBIE]


@contextmanager
def ray_cluster(cpus, token=False, dashboard=False):
    """Run a Ray cluster on loopback, whose head has so many CPUs. The block gets Ray's `Cluster`."""
    from ray.cluster_utils import Cluster

    head = {
        "num_cpus": cpus,
        "include_dashboard": dashboard,
        "dashboard_port": free_port(0),
        "dashboard_agent_listen_port": free_port(0),  # Jobs are submitted through the agent.
    }
    cluster = Cluster(initialize_head=True, head_node_args=head, enable_token_auth=token)
    try:
        yield cluster
    finally:
        cluster.shutdown()


@contextmanager
def mlflow_server(folder):
    """Run a tracking server on loopback, with an empty database in the folder. The block gets its URL."""
    from alf_ray._tracking.mlflow.database import empty_database

    (folder / "server.db").write_bytes(empty_database())
    port = free_port(0)
    with serve(folder, f"sqlite:///{folder}/server.db", port):
        yield f"http://127.0.0.1:{port}"
