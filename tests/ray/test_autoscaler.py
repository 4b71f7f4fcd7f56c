"""Ray's real autoscaler, with its provider of fake nodes, which are Ray processes on this machine."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil
import pytest

from alf_ray._tracking.mlflow.server import free_port
from tests.processes import finish, start_cli, wait_until, write_yaml
from tests.support import assert_same_tables, run_here, small_experiment

pytestmark = pytest.mark.slow

HEAD_ID = "fffffffffffffffffffffffffffffffffffffffffffffffffff00000"  # the id that the provider expects
HEAD_VARIABLES = {
    "RAY_FAKE_CLUSTER": "1",
    "AUTOSCALER_UPDATE_INTERVAL_S": "1",
    "RAY_enable_autoscaler_v2": "1",
    "RAY_CLOUD_INSTANCE_ID": HEAD_ID,
    "RAY_OVERRIDE_NODE_ID_FOR_TESTING": HEAD_ID,
    "RAY_AUTH_MODE": "disabled",
}

# This prints a `Sample` as JSON every 0.3 s until its input closes, and then once more.
WATCHER_SCRIPT = """
import json, select, sys
from ray._raylet import GcsClient
from ray.autoscaler.v2.sdk import get_cluster_resource_state

client = GcsClient(address=sys.argv[1])
closed_inputs = []
while not closed_inputs:
    closed_inputs, _, _ = select.select([sys.stdin], [], [], 0.3)
    state = get_cluster_resource_state(client)
    constraints = state.cluster_resource_constraints
    requested = sum(request.count for constraint in constraints for request in constraint.resource_requests)
    running = sum(node.total_resources.get("CPU", 0) for node in state.node_states)
    print(json.dumps({"requested_cores": requested, "running_cores": running}), flush=True)
"""


class Sample(NamedTuple):
    requested_cores: int
    running_cores: float


def autoscaler_config(address):
    """Return the configuration of a cluster whose head has no cores, with up to six workers of one core each."""
    return {
        "cluster_name": "fake",
        "max_workers": 6,
        "upscaling_speed": 100,
        "idle_timeout_minutes": 0.1,
        "provider": {
            # It is named as an external provider, because Ray's wheel lacks the file of defaults for `fake_multinode`.
            "type": "external",
            "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
            "use_node_id_as_ip": True,
            "disable_node_updaters": True,
            "disable_launch_config_check": True,
            "launch_multiple": True,
            "head_node_id": HEAD_ID,
            "gcs_address": address,
        },
        "head_node_type": "ray.head.default",
        "available_node_types": {
            "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
            "one": {"resources": {"CPU": 1, "object_store_memory": 10**8}, "node_config": {}, "max_workers": 6},
        },
        # The rest only has to be there.
        "auth": {},
        "docker": {},
        "file_mounts": {},
        "cluster_synced_files": [],
        "initialization_commands": [],
        "setup_commands": [],
        "head_setup_commands": [],
        "worker_setup_commands": [],
        "head_start_ray_commands": [],
        "worker_start_ray_commands": [],
    }


@contextmanager
def autoscaling_cluster(folder):
    """Run such a cluster, and give the block its address. Ray's `AutoscalingCluster` would end every Ray process."""
    port = free_port(0)
    address = f"127.0.0.1:{port}"
    config_file = folder / "cluster.json"
    config_file.write_text(json.dumps(autoscaler_config(address)))

    with tempfile.TemporaryDirectory(dir="/tmp") as scratch:
        command = [Path(sys.executable).with_name("ray"), "start", "--head", "--block", "--num-cpus=0"]
        command += [f"--port={port}", f"--autoscaling-config={config_file}", f"--temp-dir={scratch}"]
        command += ["--include-dashboard=false", "--dashboard-agent-listen-port=0"]
        head = psutil.Popen(command, env=os.environ | HEAD_VARIABLES, stdout=subprocess.DEVNULL)
        try:
            wait_until(Path(scratch, "ray_current_cluster").exists, head)
            yield address
        finally:
            processes = [head, *head.children(recursive=True)]
            for process in processes:
                with suppress(psutil.Error):
                    process.kill()
            psutil.wait_procs(processes, timeout=10)


@contextmanager
def sampling(address):
    """Give the block a list, which afterwards holds the cluster's samples from before its start to after its end."""
    command = [sys.executable, "-c", WATCHER_SCRIPT, address]
    watcher = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    first_line = watcher.stdout.readline()
    samples = []
    try:
        yield samples
    finally:
        other_lines, _ = watcher.communicate()
        for line in [first_line, *other_lines.splitlines()]:
            samples.append(Sample(**json.loads(line)))


def test_a_cluster_grows_from_no_workers_up_to_the_cap_and_is_then_released(tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_MODE", "disabled")
    grid = {"kind": "grid", "mu": [0.5, 1, 2], "lambda": {"start": 0, "stop": 45, "step": 5}}
    experiment = small_experiment({"grid": grid}, sampler={"reads": 16, "sweeps": 40_000}, fresh_reads=16)
    experiment["instances"][0]["generate"] |= {"seed": [1, 2], "items": 12}  # The workers search for both optima.
    run = ["run", write_yaml(tmp_path / "s.yaml", experiment), "--out", tmp_path / "out", "--no-report"]

    with autoscaling_cluster(tmp_path) as address, sampling(address) as samples:
        finish(start_cli(*run, "--address", address, "--workers", 3), timeout=400)

    assert samples[0].running_cores == 0
    assert 2 <= max(sample.running_cores for sample in samples) <= 3
    assert max(sample.requested_cores for sample in samples) == 3
    assert samples[-1].requested_cores == 0
    # A core for each optimum was requested before any node was up.
    first_activity = next(sample for sample in samples if sample.requested_cores or sample.running_cores)
    assert first_activity.requested_cores == 2

    run_here(experiment, tmp_path / "here")
    assert_same_tables(tmp_path / "out", tmp_path / "here")
