import os
import shutil
import tempfile
from pathlib import Path

import pytest

# Before anything imports Ray: keep the tests' own clusters on loopback, and out of the user's home.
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


def pytest_collection_modifyitems(items):
    """Quick folders go first, so that results show at once. Then the slowest files, so that workers finish together."""
    order = ["qubo", "model", "analysis", "ray/test_hosts.py", "driver/test_survival.py"]
    order += ["ray", "tracking", "solver", "strategies/fit", "cli"]

    def place(item):
        path = item.path.relative_to(Path(__file__).parent).as_posix()
        return next((n for n, start in enumerate(order) if path.startswith(start)), len(order))

    items.sort(key=place)


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("ALF_RAY_DATA"):
        pytest.skip("ALF_RAY_DATA does not name the folder of benchmark instances")
    return Path(os.environ["ALF_RAY_DATA"])


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        yield playwright.chromium.launch(executable_path=path, args=flags)


@pytest.fixture(scope="module")
def cluster():
    """The flags that join one running Ray, which spares each command its start-up."""
    from tests.processes import ray_cluster

    with ray_cluster(cpus=2) as running:
        yield ["--address", running.address]
