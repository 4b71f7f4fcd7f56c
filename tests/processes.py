"""Real processes for tests: the command line, Ray clusters and MLflow servers."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import yaml

from alf_ray._tracking.mlflow.server import free_port
from tests.support import records

COMMAND = [sys.executable, "-P", "-m", "alf_ray"]
ROOT = Path(__file__).parents[1]


def start(*arguments, env=None, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return subprocess.Popen([*COMMAND, *map(str, arguments)], env=os.environ | (env or {}), **options)


def finish(process, code=0, timeout=240):
    try:
        out, err = process.communicate(timeout=timeout)
    finally:
        process.kill()
    assert process.returncode == code, err
    assert "Traceback" not in err
    return out, err


def cli(*arguments, code=0, **options):
    return finish(start(*arguments, **options), code)


def write_sweep(path, keys):
    path.write_text(yaml.safe_dump(keys, sort_keys=False, allow_unicode=True), encoding="utf-8")
    return path


def wait_until(condition, process=None, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)


def wait_for_points(folder, count, process):
    wait_until(lambda: len(records(folder)) >= count, process)


@contextmanager
def ray_cluster(cpus, token=False, dashboard=False):
    from ray.cluster_utils import Cluster

    head = {"num_cpus": cpus, "include_dashboard": dashboard, "dashboard_port": free_port(0)}
    head["dashboard_agent_listen_port"] = free_port(0)  # jobs are submitted through it
    cluster = Cluster(True, head_node_args=head, enable_token_auth=token)
    try:
        yield cluster
    finally:
        cluster.shutdown()
