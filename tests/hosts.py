"""A Ray cluster of several hosts on this machine, each in a network namespace whose link can be cut.

`run_sealed` runs a function in new network and mount namespaces that have no route out. Only there can a
`NamespaceCluster` be made.
"""

import json
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from tests.processes import ROOT

_SUBNET = "10.213.0"
_HEAD = 0  # the head's number among the hosts
_PORT = 6379

_NODE_SCRIPT = """
import json, signal, sys
from ray._private.node import Node
from ray._private.parameter import RayParams

options = json.loads(sys.argv[1])
node = Node(RayParams(num_gpus=0, object_store_memory=10**8, **options), head="gcs_server_port" in options)
print("ready", flush=True)
signal.pause()
"""

# conftest is imported for the environment that it sets up.
_CALL_SCRIPT = """
import pathlib, sys
import tests.conftest
from {module} import {function}

{function}(pathlib.Path(sys.argv[1]))
"""


def run_sealed(function, folder):
    """Call a module's function with the folder, in a sealed process. Skip the test if that cannot be done here."""
    if not _has_namespaces():
        pytest.skip("no network namespace can be had")
    script = _CALL_SCRIPT.format(module=function.__module__, function=function.__name__)
    command = [*_unshare_command(), sys.executable, "-c", script, folder]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr[-5000:]


def _unshare_command():
    command = ["unshare", "--net", "--mount"]
    if os.geteuid() != 0:
        command.append("--map-root-user")
    return command


def _has_namespaces():
    """Return whether this system lets a process make the namespaces, devices and mounts that a cluster needs."""
    if not all(shutil.which(program) for program in ("unshare", "nsenter", "ip")):
        return False
    trial = "ip link add lan type bridge && ip link add one type veth && mount --bind /tmp /tmp"
    result = subprocess.run([*_unshare_command(), "sh", "-c", trial], capture_output=True)
    return result.returncode == 0


class NamespaceCluster(ExitStack):
    """A context manager for a head with no cores, and hosts with one core each, which are numbered from 1."""

    def __init__(self, host_count):
        super().__init__()
        _assert_sealed()
        self.address = f"{_ip_address(_HEAD)}:{_PORT}"
        self._hosts = range(1, host_count + 1)

    def __enter__(self):
        super().__enter__()
        try:
            scratch = tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True)
            self._scratch = Path(self.enter_context(scratch))
            os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32), RAY_enable_autoscaler_v2="1")
            self._resolve_names_locally()
            self._start_head()
            for host in self._hosts:
                self._start_host(host)
        except BaseException:
            self.close()
            raise
        return self

    def cut_off(self, host):
        _shell(f"ip link set host{host} down")

    def reconnect(self, host):
        _shell(f"ip link set host{host} up")

    def _resolve_names_locally(self):
        """Ray asks for the names of its addresses. Keep those questions from this machine's name server."""
        lines = [f"127.0.0.1 localhost {socket.gethostname()}"]
        lines += [f"{_ip_address(host)} host{host}" for host in [_HEAD, *self._hosts]]
        (self._scratch / "hosts").write_text("\n".join(lines) + "\n")
        (self._scratch / "resolv.conf").write_text("nameserver 127.0.0.1\n")
        for name in ("hosts", "resolv.conf"):
            _shell(f"mount --bind {self._scratch / name} /etc/{name}")

    def _start_head(self):
        """Start the head in this namespace, on a bridge that the hosts are then plugged into."""
        _shell("ip link set lo up")
        _shell("ip link add lan type bridge")
        _shell(f"ip address add {_ip_address(_HEAD)}/24 dev lan")
        _shell("ip link set lan up")
        self._start_node(_HEAD, num_cpus=0, gcs_server_port=_PORT, include_dashboard=False, no_monitor=True)

    def _start_host(self, host):
        """Start a node in a namespace of its own, with a virtual cable to the bridge."""
        namespace_holder = self._start_process(["unshare", "--net", "sh", "-c", "echo ready; exec sleep 3600"])
        _shell(f"ip link add host{host} master lan up type veth peer name uplink netns {namespace_holder.pid}")

        on_host = ["nsenter", f"--net=/proc/{namespace_holder.pid}/ns/net"]
        _shell(f"ip address add {_ip_address(host)}/24 dev uplink", prefix=on_host)
        _shell("ip link set uplink up", prefix=on_host)
        _shell("ip link set lo up", prefix=on_host)
        self._start_node(host, prefix=on_host, num_cpus=1, gcs_address=self.address)

    def _start_node(self, host, prefix=(), **options):
        options |= {"node_ip_address": _ip_address(host), "temp_dir": str(self._scratch / str(host))}
        self._start_process([*prefix, sys.executable, "-c", _NODE_SCRIPT, json.dumps(options)])

    def _start_process(self, command):
        """Start a process that ends with the cluster, and wait until it prints "ready"."""
        process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True)
        self.callback(_kill_group, process)
        assert any(line == "ready\n" for line in process.stdout)
        return process


def _assert_sealed():
    """Refuse to go on in a namespace that has a route or a real network card."""
    routes = subprocess.check_output(["ip", "route"]).strip()
    network_cards = [name for _, name in socket.if_nameindex() if name.startswith(("eth", "en"))]
    assert not routes
    assert not network_cards


def _ip_address(host):
    return f"{_SUBNET}.{host + 1}"


def _shell(line, prefix=()):
    subprocess.run([*prefix, "sh", "-ec", line], check=True)


def _kill_group(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
