"""A Ray that has lost one of the private names with which it is kept on loopback."""

import subprocess
import sys

import pytest

from tests.processes import finish, write_sweep
from tests.support import sweep

SCRIPT = """
import ray
from alf_ray._cli.main import main
{change}
ray.init = lambda *_, **__: print("started")
main()
"""


@pytest.mark.parametrize(
    "change",
    [
        "del ray._raylet.AuthenticationTokenLoader",
        "ray._raylet.AuthenticationTokenLoader = type('Loader', (), {'instance': object})",
        "del ray._private.ray_constants.ENABLE_RAY_CLUSTER",
        "ray.util.get_node_ip_address = lambda: '192.0.2.1'  # the switch is there, and ignored",
    ],
)
def test_ray_is_not_started(tmp_path, change):
    arguments = ["run", write_sweep(tmp_path / "s.yaml", sweep()), "--out", tmp_path / "out"]
    command = [sys.executable, "-c", SCRIPT.format(change=change), *arguments]
    out, err = finish(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True), code=1)
    assert not out and "cannot be kept private" in err and "--address" in err
