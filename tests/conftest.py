"""The environment of all tests, the order in which they run, and the fixtures that any of them may use."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest

# This must come before anything imports Ray. It keeps the tests' own clusters on loopback, and out of the user's home.
_HOME = tempfile.TemporaryDirectory(prefix="alf-ray-tests-")
Path(_HOME.name, "ray_bootstrap_config.yaml").write_text("{}")
os.environ.update(
    HOME=_HOME.name,
    XDG_CACHE_HOME=str(Path(__file__).parents[1] / ".pytest_cache" / "user"),
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    RAY_USAGE_STATS_ENABLED="0",
    MLFLOW_DISABLE_TELEMETRY="true",
    OMP_NUM_THREADS="1",
)
for name in ("RAY_ADDRESS", "RAY_AUTH_MODE", "RAY_AUTH_TOKEN", "MLFLOW_TRACKING_URI"):
    os.environ.pop(name, None)

# Quick folders go first, so that results show at once. The slowest come next, so that the workers finish together.
_QUICK_PATHS = ["qubo", "model", "analysis"]
_SLOWEST_PATHS = ["ray/test_hosts.py", "driver/test_survival.py", "ray", "tracking", "solver", "strategies/fit", "cli"]


def pytest_collection_modifyitems(items):
    items.sort(key=_position_in_run)


def _position_in_run(item):
    """Return the index of the first listed path that holds the test. All other tests come after those."""
    path = item.path.relative_to(Path(__file__).parent).as_posix()
    listed_paths = _QUICK_PATHS + _SLOWEST_PATHS
    for position, listed_path in enumerate(listed_paths):
        if path.startswith(listed_path):
            return position
    return len(listed_paths)


@pytest.fixture(scope="session")
def data():
    """Return the folder of public instances, or skip the test."""
    if not os.environ.get("ALF_RAY_DATA"):
        pytest.skip("ALF_RAY_DATA does not name the folder of benchmark instances")
    return Path(os.environ["ALF_RAY_DATA"])


@pytest.fixture(scope="module")
def browser():
    """Yield a Chromium that can reach only this machine, or skip the test."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        yield playwright.chromium.launch(executable_path=path, args=flags)


@pytest.fixture(scope="module")
def cluster():
    """Yield the flags with which a command joins one running Ray, which spares it the start-up of its own."""
    from tests.processes import ray_cluster

    with ray_cluster(cpus=2) as running:
        yield ["--address", running.address]
