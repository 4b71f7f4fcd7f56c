"""Serving the folder's MLflow database on loopback."""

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

from alf_ray._errors import RunError
from alf_ray._tracking.places import ARTIFACTS, ENVIRONMENT

_START_SECONDS = 120
# Runs MLflow, and ends its own process group when its input closes: so also if alf-ray is killed.
_KEEPER = """
import os, signal, subprocess, sys, threading
server = subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL)
threading.Thread(target=lambda: (server.wait(), os.killpg(0, signal.SIGKILL)), daemon=True).start()
sys.stdin.read()
os.killpg(0, signal.SIGKILL)
"""


def free_port(wanted: int) -> int:
    """The wanted port, or one that the system picks if that is taken."""
    with socket.socket() as caller:  # macOS lets a bind pass beside a listener on all addresses, as AirPlay is on 5000
        wanted = wanted if wanted and caller.connect_ex(("127.0.0.1", wanted)) else 0
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", wanted))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def serve(folder: Path, uri: str, port: int) -> Iterator[subprocess.Popen]:
    """Yield once the server answers. Nothing of it outlives the block."""
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--no-serve-artifacts"]
    command += [
        "--default-artifact-root",
        (folder / ARTIFACTS).resolve().as_uri(),  # MLflow would decode the % signs of a plain path
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
        "--workers",
        "1",
    ]
    with tempfile.TemporaryFile() as log:
        keeper = subprocess.Popen(
            [sys.executable, "-P", "-c", _KEEPER, *command],
            cwd=folder,
            env=os.environ | ENVIRONMENT | {"PYTHONSAFEPATH": "1", "MLFLOW_BACKEND_STORE_URI": uri},
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        try:
            deadline = time.monotonic() + _START_SECONDS
            while not _answers(port):
                if keeper.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    raise RunError(f"the MLflow server did not start:\n{log.read().decode(errors='replace')[-1500:]}")
                time.sleep(0.2)
            yield keeper
        finally:
            with suppress(ProcessLookupError, PermissionError):  # the second is macOS's, for a group that has ended
                os.killpg(keeper.pid, signal.SIGKILL)  # SQLite's journal makes this safe
            keeper.communicate()


def _answers(port: int) -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with suppress(OSError), direct.open(f"http://127.0.0.1:{port}/health", timeout=2):
        return True
    return False
