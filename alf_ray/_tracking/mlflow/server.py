"""Serving MLflow's UI on loopback."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from alf_ray._errors import RunError
from alf_ray._tracking.places import ARTIFACTS, MLFLOW_ENVIRONMENT

_HOST = "127.0.0.1"
_START_SECONDS = 120
_POLL_SECONDS = 0.2
_SHOWN_LOG_CHARACTERS = 1500  # from the end of the log of a server that does not start

# The supervisor runs the command in its arguments. It kills its whole process group when that command ends, or when
# its own input closes. So no server is left behind even if alf-ray is killed.
_SUPERVISOR_SCRIPT = """
import os, signal, subprocess, sys, threading

def kill_group_after(wait):
    wait()
    os.killpg(0, signal.SIGKILL)

server = subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL)
threading.Thread(target=kill_group_after, args=[server.wait], daemon=True).start()
kill_group_after(sys.stdin.read)
"""


def free_port(wanted: int) -> int:
    """Return the wanted port if it is free. If it is taken, or 0, return one that the system picks."""
    # macOS allows a bind to loopback beside a listener on all addresses, as AirPlay is on 5000. So a bind is no proof.
    if wanted and _has_listener(wanted):
        wanted = 0
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((_HOST, wanted))
        except OSError:
            probe.bind((_HOST, 0))
        _, port = probe.getsockname()
        return port


def _has_listener(port: int) -> bool:
    with socket.socket() as client:
        error_number = client.connect_ex((_HOST, port))
    return error_number == 0


@contextmanager
def serve(folder: Path, uri: str, port: int) -> Iterator[subprocess.Popen]:
    """Run an MLflow server on the database at `uri` for the length of the block, which starts once it answers.

    The block gets a process that ends if the server does.
    """
    with tempfile.TemporaryFile() as log:
        supervisor = subprocess.Popen(
            [sys.executable, "-P", "-c", _SUPERVISOR_SCRIPT, *_server_command(folder, port)],
            cwd=folder,
            env=os.environ | MLFLOW_ENVIRONMENT | {"PYTHONSAFEPATH": "1", "MLFLOW_BACKEND_STORE_URI": uri},
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        try:
            _wait_until_healthy(supervisor, port, log)
            yield supervisor
        finally:
            with suppress(ProcessLookupError, PermissionError):  # macOS raises the second for a group that has ended.
                os.killpg(supervisor.pid, signal.SIGKILL)  # SQLite's journal makes this safe.
            supervisor.communicate()


def _server_command(folder: Path, port: int) -> list[str]:
    artifact_root = (folder / ARTIFACTS).resolve().as_uri()  # MLflow would decode the % signs of a plain path.
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--no-serve-artifacts"]
    command += ["--default-artifact-root", artifact_root]
    command += ["--host", _HOST, "--port", str(port), "--workers", "1"]
    return command


def _wait_until_healthy(supervisor: subprocess.Popen, port: int, log: IO[bytes]) -> None:
    """Wait for the server to answer. If it ends or takes too long, raise an error with the end of its log."""
    deadline = time.monotonic() + _START_SECONDS
    while not _is_healthy(port):
        has_ended = supervisor.poll() is not None
        if has_ended or time.monotonic() > deadline:
            log.seek(0)
            output = log.read().decode(errors="replace")
            raise RunError(f"the MLflow server did not start:\n{output[-_SHOWN_LOG_CHARACTERS:]}")
        time.sleep(_POLL_SECONDS)


def _is_healthy(port: int) -> bool:
    without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with without_proxy.open(f"http://{_HOST}:{port}/health", timeout=2):
            return True
    except OSError:
        return False
