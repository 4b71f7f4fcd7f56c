"""Ray's real autoscaler, with its provider of fake nodes: they are Ray processes on this machine."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from alf_ray._tracking.mlflow.server import free_port
from tests.processes import finish, start, wait_until, write_sweep
from tests.support import assert_same_tables, run_here, sweep

pytestmark = pytest.mark.slow
HEAD = "fffffffffffffffffffffffffffffffffffffffffffffffffff00000"  # the id that the provider expects
# Prints the cores asked for and the cores up, until its input closes and once more.
WATCH = """
import select, sys
from ray._raylet import GcsClient
from ray.autoscaler.v2.sdk import get_cluster_resource_state
client, over = GcsClient(address=sys.argv[1]), False
while not over:
    over, state = select.select([sys.stdin], [], [], 0.3)[0], get_cluster_resource_state(client)
    asked = sum(one.count for limit in state.cluster_resource_constraints for one in limit.resource_requests)
    print([asked, sum(node.total_resources.get("CPU", 0) for node in state.node_states)], flush=True)
"""


@contextmanager
def autoscaled(folder):
    """Not Ray's AutoscalingCluster, which ends every Ray process on the machine."""
    address = f"127.0.0.1:{free_port(0)}"
    # As an external provider, because Ray's wheel lacks the file of defaults for `fake_multinode`.
    module = "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider"
    provider = {"type": "external", "module": module, "use_node_id_as_ip": True, "disable_node_updaters": True}
    provider |= {"disable_launch_config_check": True, "launch_multiple": True, "head_node_id": HEAD}
    worker = {"resources": {"CPU": 1, "object_store_memory": 10**8}, "node_config": {}, "max_workers": 6}
    types = {"ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0}, "one": worker}
    config = {"cluster_name": "fake", "max_workers": 6, "provider": provider | {"gcs_address": address}, "auth": {}}
    config |= {"available_node_types": types, "head_node_type": "ray.head.default", "upscaling_speed": 100}
    config |= {"idle_timeout_minutes": 0.1, "docker": {}, "file_mounts": {}, "cluster_synced_files": []}
    config |= {f"{stage}_commands": [] for stage in ("initialization", "setup", "head_setup", "worker_setup")}
    config |= {"head_start_ray_commands": [], "worker_start_ray_commands": []}
    (folder / "cluster.json").write_text(json.dumps(config))
    environment = {"RAY_FAKE_CLUSTER": "1", "AUTOSCALER_UPDATE_INTERVAL_S": "1", "RAY_enable_autoscaler_v2": "1"}
    environment |= {
        "RAY_CLOUD_INSTANCE_ID": HEAD,
        "RAY_OVERRIDE_NODE_ID_FOR_TESTING": HEAD,
        "RAY_AUTH_MODE": "disabled",
    }
    with tempfile.TemporaryDirectory(dir="/tmp") as scratch:
        command = [Path(sys.executable).with_name("ray"), "start", "--head", "--block", "--num-cpus=0"]
        command += [f"--port={address.split(':')[1]}", f"--autoscaling-config={folder}/cluster.json"]
        command += ["--include-dashboard=false", f"--temp-dir={scratch}", "--dashboard-agent-listen-port=0"]
        head = psutil.Popen(command, env=os.environ | environment, stdout=subprocess.DEVNULL)
        try:
            wait_until(Path(scratch, "ray_current_cluster").exists, head)
            yield address
        finally:
            family = [head, *head.children(recursive=True)]
            for process in family:
                with suppress(psutil.Error):
                    process.kill()
            psutil.wait_procs(family, timeout=10)


def test_from_zero_workers_up_to_the_cap_and_back(tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_MODE", "disabled")
    grid = {"kind": "grid", "mu": [0.5, 1, 2], "lambda": {"start": 0, "stop": 45, "step": 5}}
    keys = sweep({"grid": grid}, sampler={"reads": 16, "sweeps": 40_000}, fresh_reads=16)
    keys["instances"][0]["generate"] |= {"seed": [1, 2], "items": 12}  # their f* is searched for on the workers
    with autoscaled(tmp_path) as address:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        watcher = subprocess.Popen([sys.executable, "-c", WATCH, address], **pipes)
        first = watcher.stdout.readline()
        run = ["run", write_sweep(tmp_path / "s.yaml", keys), "--out", tmp_path / "out", "--no-report"]
        try:
            finish(start(*run, "--address", address, "--workers", 3), timeout=400)
        finally:
            asked, cores = zip(*map(json.loads, [first, *watcher.communicate()[0].splitlines()]), strict=True)
    assert cores[0] == 0 and 2 <= max(cores) <= 3
    assert max(asked) == 3 and asked[-1] == 0
    assert next(count for count, up in zip(asked, cores, strict=True) if count or up) == 2  # before any node was up
    run_here(keys, tmp_path / "here")
    assert_same_tables(tmp_path / "out", tmp_path / "here")
